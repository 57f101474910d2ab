"""Finer versions of a model, by which the error of its mesh and its time steps is measured."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.numbers import are_few
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import Vector
from inverse_fem.uncertainty.forecast import Forecast, reader

type Evaluate = Callable[[Vector], Vector]
"""A function from a vector of the fitted model's parameter to readings. It is collective."""

type Counterpart = Callable[[ForwardModel], ForwardModel]
"""A function that does to a finer model what ``prepare_fit`` has done to the fitted one."""

_USUAL_RATIO = 2.0
"""A finer model that does not state its fineness is taken to be this many times finer."""


@dataclass(frozen=True)
class Level:
    """A level is one finer model, seen through the fitted model's parameter and data.

    Attributes:
        readings: The finer model's values for the fitted data.
        observing: Returns the same for the observation and the changes of a prediction.
        through: Returns the level of the finer model's counterpart.
    """

    readings: Evaluate
    observing: Callable[[Any, dict[str, Any]], Evaluate]
    through: "Callable[[Counterpart], Level] | None" = None


@dataclass(frozen=True)
class Unchecked:
    """This says which of "mesh" and "time steps" a check leaves out, and why."""

    parts: tuple[str, ...]
    why: str


@dataclass(frozen=True, kw_only=True)
class Finer:
    """This says how a fit's mesh and time steps are checked, or why they are not.

    Attributes:
        levels: Up to two models, each ``ratio`` times finer than the one before it. The second
            is used only if the first shows an error that matters.
        ratio: How many times finer each level is.
        parts: What the levels refine: "mesh", "time steps", or both.
        steps_alone: The readings with only the first level's time steps, if both are refined.
        unchecked: What the levels leave out, if anything.
        remedies: What the user can do about each part that is too coarse.
        other_remedy: What the user can do whichever part it is.
    """

    levels: Sequence[Level] = ()
    ratio: float = _USUAL_RATIO
    parts: tuple[str, ...] = ("mesh",)
    steps_alone: Evaluate | None = None
    unchecked: Unchecked | None = None
    remedies: Mapping[str, str] | None = None
    other_remedy: str = ""


type FinerLike = ForwardModel | Sequence[ForwardModel] | Finer | None
"""This is what ``solve`` takes as ``finer``."""


def as_finer(
    model: ForwardModel, given: FinerLike, counterpart: Counterpart | None = None
) -> Finer:
    """Return the check that the argument ``finer`` of ``solve`` asks for. Collective."""
    if isinstance(given, Finer):
        levels = [
            level.through(counterpart) if level.through and counterpart else level
            for level in given.levels
        ]
        return replace(given, levels=levels)
    fineness = model.fineness()
    if given is None:
        given = model.finer_models() or None
        counterpart = None  # These are made from the fitted model itself.
    if given is None:
        return Finer(unchecked=not_checked(list(fineness), "give solve a finer model"))

    models: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    if not 1 <= len(models) <= 2 or not all(isinstance(item, ForwardModel) for item in models):
        raise InputError("finer must be a model on a finer mesh, or a list of two ever finer ones")
    if counterpart is not None:
        models = [counterpart(finer) for finer in models]
    levels = [_level(model, finer) for finer in models]

    ratios = _ratios(model, models[0])
    if not ratios:
        return Finer(levels=levels)
    refined = {part: ratio for part, ratio in ratios.items() if ratio > 1}
    if not refined or min(ratios.values()) < 1:
        raise InputError("finer must have more cells or more time steps, and fewer of neither")
    if len(models) == 2 and max(_ratios(*models).values(), default=_USUAL_RATIO) <= 1:
        raise InputError("the second model in finer must be finer than the first")
    kept = [part for part in ratios if part not in refined]
    return Finer(
        levels=levels,
        ratio=min(refined.values()),
        parts=tuple(refined),
        unchecked=not_checked(kept, "the same in the finer model"),
    )


def not_checked(parts: Sequence[str], why: str) -> Unchecked | None:
    """Return the parts that are not checked with the reason, or None if there are no such parts."""
    return Unchecked(tuple(parts), why) if parts else None


def _ratios(coarse: ForwardModel, fine: ForwardModel) -> dict[str, float]:
    """Return how many times finer each part is that both models state. Collective."""
    before = coarse.fineness()
    after = fine.fineness()
    return {part: after[part] / before[part] for part in before if part in after}


def _level(model: ForwardModel, finer: ForwardModel) -> Level:
    """Return a user's finer model as a level, if it has the same unknowns and data. Collective."""
    space = model.parameter_space
    if finer.parameter_space.dimension != space.dimension:
        advice = "" if are_few(space) else "; a field's mesh is checked from a problem file"
        raise InputError(f"finer must have the same unknowns as the model{advice}")
    if anywhere(model.comm, finer.data_space.shape != model.data_space.shape):
        raise InputError(
            "finer must give the same readings as the model: the same sensors, and the same "
            "times in observe_at"
        )

    def evaluate(other: ForwardModel) -> Evaluate:
        forecast = Forecast(space, other, branch=None)
        return lambda x: forecast.linearize(x).value

    def observing(what: Any, changes: dict[str, Any]) -> Evaluate:
        if changes or isinstance(what, ForwardModel):
            raise InputError("the prediction has a model or times of its own")
        return evaluate(reader(finer, what, changes))

    return Level(evaluate(finer), observing)
