"""The table ``[check]``: which finer models a fit is checked on, and what they may cost.

Costs are judged by sizes and never by the clock, so that a run gives the same limits each time.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.numbers import are_few
from inverse_fem.core.spaces import Vector
from inverse_fem.io.settings import Settings
from inverse_fem.study.refined import Refined, refined
from inverse_fem.study.setup import MESH, STEPS, Refinement, Setup
from inverse_fem.uncertainty.budget.finer import Counterpart, Evaluate, Finer, Level, not_checked
from inverse_fem.uncertainty.forecast import reader

_STEP_OVERHEAD = 500
"""Work is counted in steps of one degree of freedom. Any step costs this much beside its size."""

_PREPARATION = {1: 10, 2: 30, 3: 100}
"""Making a mesh of each dimension and factorising on it costs as much as this many steps."""

_FIT_SOLVES = 16
"""A fit costs about as much as this many forward solves."""

_SMALL_FOR_NUMBERS = 3e6
"""This much work takes a second or two. The check of a few numbers may always spend it."""

_SMALL_FOR_FIELDS = 3e5
"""The check of a field may spend only this much work."""

_MOST_STATE_SIZE = 1e6
"""An unasked check makes no model with more degrees of freedom, which might not fit in memory."""

_MOST_FACTOR = 64
"""A run that refines by itself stops at this many times finer than the file."""

_MOST_REFIT_WORK = 3e7
"""Nor does it fit a model of which one solve is more work than this."""


class RefinementIgnoredError(InputError):
    """A user's own model does not become finer with the mesh or the steps that it is given."""


@dataclass(frozen=True)
class CheckRequest:
    """This holds the table ``[check]``.

    Attributes:
        factor: How many times finer the check's mesh and time steps are.
        is_enabled: Whether there is any check.
        is_asked: Whether the file asks for the check, which is then made whatever it costs.
        until_fine: Whether the run refines and refits until the mesh no longer matters.
    """

    factor: int
    is_enabled: bool
    is_asked: bool
    until_fine: bool

    @classmethod
    def of(cls, settings: Settings) -> "CheckRequest":
        """Read the table."""
        is_given = "check" in settings
        table = settings.table("check")
        factor = table.integer("refine")
        is_enabled = table.boolean("enabled")
        until_fine = table.boolean("until_fine")
        if factor < 2:
            raise table.error("refine", "must be at least 2")
        if until_fine and not is_enabled:
            raise table.error("until_fine", "needs the check, which check.enabled turns off")
        return cls(factor, is_enabled, is_given and is_enabled, until_fine)


class Refinements:
    """This makes the finer models of one problem, each once and only when it is needed.

    Args:
        setup: What the problem's model was built from.
        model: That model.
        request: The table ``[check]``.
        predictions: The problem's observation for each name in ``[predict]``.
        has_own_data: Whether this very model has simulated the problem's data.

    Attributes:
        parts: Which of the mesh and the time steps the model takes from the file.
    """

    def __init__(
        self,
        setup: Setup,
        model: ForwardModel,
        request: CheckRequest,
        predictions: dict[str, Any],
        has_own_data: bool,
    ) -> None:
        self.request = request
        self.parts = tuple(part for part in (MESH, STEPS) if part in setup.refinable)
        self._setup = setup
        self._model = model
        self._predictions = predictions
        self._has_own_data = has_own_data
        self._made: dict[Refinement, Refined] = {}

    def finer(self, is_other_data: bool = False) -> Finer | None:
        """Return the argument ``finer`` of ``solve``; None if the model knows best. Collective.

        Args:
            is_other_data: Whether other data is fitted than the problem's.
        """
        request = self.request
        stated = self._model.fineness()
        all_parts = [part for part in (MESH, STEPS) if part in stated or part in self.parts]
        if not request.is_enabled:
            return Finer(unchecked=not_checked(all_parts, "check.enabled is false"))
        if self._has_own_data and not (request.is_asked or is_other_data):
            return Finer(unchecked=not_checked(all_parts, "this model has simulated the data"))
        if not request.is_asked and self._model.finer_models():
            return None

        parts = self.parts
        why = "the model does not follow the file's [mesh] and [time]"
        if not (request.is_asked or self._is_affordable(parts, request.factor)):
            why = "too large to do unasked; run with --check-mesh"
            has_cheap_steps = STEPS in parts and self._is_affordable((STEPS,), request.factor)
            parts = (STEPS,) if has_cheap_steps else ()
        unchecked = not_checked([part for part in all_parts if part not in parts], why)
        if not parts:
            return Finer(unchecked=unchecked)

        levels = [self.level(parts, request.factor)]
        if self._is_affordable(parts, request.factor**2):
            levels.append(self.level(parts, request.factor**2))
        steps_alone = self.level((STEPS,), request.factor).readings if len(parts) == 2 else None
        return Finer(
            levels=levels,
            ratio=request.factor,
            parts=parts,
            steps_alone=steps_alone,
            unchecked=unchecked,
            remedies=self._remedies(),
            other_remedy="" if request.until_fine else "run with --refine-mesh",
        )

    def level(
        self, parts: tuple[str, ...], factor: int, counterpart: Counterpart | None = None
    ) -> Level:
        """Return the model with some parts finer by a factor. It is made at its first use."""
        space = self._model.parameter_space

        def readings(x: Vector) -> Vector:
            finer = self._refined(parts, factor)
            if counterpart is not None:
                return counterpart(finer.model).linearize(finer.parameter(space, x)).value
            return finer.data(finer.parameter(space, x))

        def observing(what: Any, changes: dict[str, Any]) -> Evaluate:
            finer = self._refined(parts, factor)
            names = [name for name, stated in self._predictions.items() if stated is what]
            if changes or not names or finer.case.observe is None:
                raise InputError("the prediction is not one of the file's")
            observation = finer.case.observe(self._setup.settings.table("predict"), names[0])
            model = reader(finer.model, observation, {})
            return lambda x: model.linearize(finer.parameter(space, x)).value

        return Level(readings, observing, partial(self.level, parts, factor))

    def prepare(self, factor: int) -> None:
        """Make the model that is finer by a factor, so that it is refused early. Collective."""
        self._refined(self.parts, factor)

    def next_refinement(self, too_coarse: tuple[str, ...]) -> Refinement | None:
        """Return the refinement of the next fit, or None if that would be too large."""
        refinement = self._setup.factors.times(self.request.factor, too_coarse)
        if max(refinement) > _MOST_FACTOR:
            return None
        too_large = self._work(too_coarse, self.request.factor) > _MOST_REFIT_WORK
        return None if too_large else refinement

    def describe(self) -> list[str]:
        """Return a remark that says how much finer than its file the model is, if it is."""
        factors = zip((MESH, STEPS), self._setup.factors, strict=True)
        words = [f"the {part} {factor} times finer" for part, factor in factors if factor > 1]
        return [f"fitted with {' and '.join(words)} than in the file"] if words else []

    def _refined(self, parts: tuple[str, ...], factor: int) -> Refined:
        refinement = self._setup.factors.times(factor, parts)
        if refinement not in self._made:
            finer = refined(self._setup, self._model, refinement, "check")
            if not parts:
                raise RefinementIgnoredError("the model takes no mesh and no steps from the file")
            before = self._model.fineness()
            after = finer.model.fineness()
            for part in parts:
                if part in before and after.get(part, 0) <= before[part]:
                    raise RefinementIgnoredError(f"the model ignores the file's {part}")
            self._made[refinement] = finer
        return self._made[refinement]

    def _remedies(self) -> dict[str, str]:
        settings = self._setup.settings
        keys = " (mesh.cells, mesh.grading)"
        if "file" in settings.table("mesh"):
            keys = ""
        elif "radius" in settings.table("model").keys():  # noqa: SIM118  (this uses no key)
            keys = " (model.cell_size)"
        return {MESH: f"refine the mesh{keys}", STEPS: "raise time.steps"}

    def _is_affordable(self, parts: tuple[str, ...], factor: int) -> bool:
        """Return whether one solve of a finer model is cheap, or at most half a fit."""
        work = self._work(parts, factor)
        if not are_few(self._model.parameter_space):
            return work <= _SMALL_FOR_FIELDS
        if self._state_size(parts, factor) > _MOST_STATE_SIZE:
            return False
        return work <= max(_SMALL_FOR_NUMBERS, _FIT_SOLVES / 2 * self._work((), 1))

    def _work(self, parts: tuple[str, ...], factor: int) -> float:
        """Estimate the work of making a finer model and solving it once."""
        model = self._model
        steps = model.fineness().get(STEPS, 1) * (factor if STEPS in parts else 1)
        solves = steps * len(getattr(model, "cases", [()]))
        size = self._state_size(parts, factor)
        preparation = size * _PREPARATION[self._dimension]
        if self._dimension == 3 and MESH in parts:
            preparation *= factor  # Factors in 3D grow faster than the mesh.
        return float(solves * (size + _STEP_OVERHEAD) + preparation)

    def _state_size(self, parts: tuple[str, ...], factor: int) -> float:
        states = getattr(self._model, "states", None)
        size = getattr(states, "dimension", self._model.parameter_space.dimension)
        return float(size * (factor**self._dimension if MESH in parts else 1))

    @property
    def _dimension(self) -> int:
        topology = getattr(getattr(self._model, "mesh", None), "topology", None)
        return int(getattr(topology, "dim", 1))
