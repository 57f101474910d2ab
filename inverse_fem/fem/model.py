"""What stationary and time-dependent models have in common."""

import inspect
import warnings
import zlib
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_type

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.parallel import anywhere, share_out, stretch, together, total
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.boundary import Conditions, bind_conditions
from inverse_fem.fem.derivatives.stage import Sensitivity
from inverse_fem.fem.equation import Equation
from inverse_fem.fem.forms import Variable, inputs_of, required_names, values_of
from inverse_fem.fem.forms.discontinuities import has_moving_jump
from inverse_fem.fem.forms.snapshot import Snapshot
from inverse_fem.fem.observations import Integrals, Observation, Symbols, WholeField
from inverse_fem.fem.observations.layout import DataLayout
from inverse_fem.fem.observations.observers import FieldObserver, Labels, Observer
from inverse_fem.fem.solvers.garbage import collect_garbage, watch
from inverse_fem.fem.spaces import FieldSpace
from inverse_fem.fem.unknowns.binding import Unknowns, UnknownSpaces
from inverse_fem.fem.unknowns.coefficients import Coefficient

type Observe = Observation | Mapping[str, Observation] | None

_BLOCK_ENTRIES = 2_000_000
"""The most entries of states that are swept at once: 16 MB, of which a sweep holds a few."""

_MOVING_JUMP = (
    "{place} jumps at a condition on the unknown or the state, and the derivative misses the "
    "jump's movement, so fits and their limits are wrong; write a smooth step in its place, such "
    "as (1 + tanh((a - x) / width)) / 2 for x < a, with a width of a cell or a time step"
)

_OTHER_EQUATIONS = (
    "the residual or bcs gives other equations than when the model was made, so these readings "
    "belong to another model; has a Python variable that it reads changed, as in a loop?"
)


class WeakFormModel(ForwardModel):
    """A state, unknowns and observations on one mesh, in one experiment or several.

    Args:
        t: The time in the forms.
        times: Those at which the state is observed, if it has a time.

    Attributes:
        states: The state's space.
        symbols: The state and the unknown as the forms have them.
        cases: For each experiment, the further arguments of the user's functions.
        equations: One for each experiment.
        observers: For each experiment, one for each kind of data.
        assembled_for: The mark of the linearisation that the matrices now belong to.
    """

    def __init__(
        self,
        state_space: fem.FunctionSpace,
        parameter_space: UnknownSpaces,
        observe: Observe,
        experiments: Sequence[Any] | None,
        initial: Any,
        positive: Any,
        t: Any = 0.0,
        times: Vector | None = None,
    ) -> None:
        self.states = FieldSpace(state_space)
        self.mesh = state_space.mesh
        watch(self.mesh)
        self.unknowns = Unknowns(parameter_space, self.mesh)
        names = _names_in(self._recipe[1]["residual"], is_timed=times is not None)
        self.symbols = Symbols(Variable(state_space), self.unknowns.symbol, t, names=names)
        self.cases: list[tuple[Any, ...]] = [()]
        self._axes: dict[str, Vector] = {} if times is None else {"time": times}
        if experiments is not None:
            self._recipe[1]["experiments"] = experiments = list(experiments)
            self.cases = [(experiment,) for experiment in experiments]
            numbers: Any = np.arange(1, len(self.cases) + 1)
            self._axes = {"experiment": numbers, **self._axes}
        if not self.cases:
            raise InputError("experiments is empty; leave it out for a single experiment")

        self._observe(observe)
        super().__init__(
            self.unknowns.space,
            self.layout.space,
            initial=initial,
            positive=positive,
            comm=self.mesh.comm,
        )
        self.equations: list[Equation] = []
        self.assembled_for: object = None
        self._checked_for_jumps = False
        only_fields = all(isinstance(each, FieldObserver) for each in self.observers[0])
        self._geometry = None if only_fields else self._fingerprint()

    def labels(self) -> Labels:
        """Columns that say where and when each of this rank's data entries is measured."""
        return self.layout.labels()

    def observing(self, observe: Observe | Callable[..., Any], **changes: Any) -> "WeakFormModel":
        """The same model with other observations, and perhaps other arguments. Collective.

        A bare function stands for its ``Integrals``. The residual is called again, and a warning
        says if that gives other equations.
        """
        kind, arguments = self._recipe
        observe = Integrals(observe) if callable(observe) else observe
        other = kind(**arguments | changes | {"observe": observe})
        other.initial, other.copies = self.initial, self.copies
        if set(changes) <= {"times", "observe_at"}:
            differs = self._numbers_in_equations() != other._numbers_in_equations()  # noqa: SLF001  (a model)
            if anywhere(self.comm, differs):
                warnings.warn(_OTHER_EQUATIONS, stacklevel=2)
        return other

    @property
    def own_experiments(self) -> range:
        """Those that this copy of the model solves: a share, if there are enough to share."""
        count = len(self.cases)
        if count < self.copies.size or not shortcuts_allowed():
            return range(count)
        return stretch(self.copies, count)

    def joined(self, task: Callable[[], Vector]) -> Vector:
        """The sum over all copies of what each finds for its own experiments. Collective."""
        if len(self.own_experiments) == len(self.cases):
            return task()
        with together(self.copies):
            own = task()
        return total(self.copies, own)

    def enter(self, parameter: Vector) -> None:
        """Put a parameter into the forms. Collective."""
        geometry = self._fingerprint()
        self._geometry = geometry if self._geometry is None else self._geometry
        if anywhere(self.comm, geometry != self._geometry):
            raise InputError("the mesh has moved since the model was made; make the model anew")
        collect_garbage(self.comm)
        self.assembled_for = None
        self.unknowns.assign(parameter)

    @cached_property
    def sensitivities(self) -> list[list[Sensitivity]]:
        """The derivatives of ``observers``. Collective on first use."""
        made: dict[int, Sensitivity] = {}

        def of(observer: Observer) -> Sensitivity:
            if id(observer) in made:  # each experiment has its own state, and so its own values
                return made[id(observer)].replacing(lambda m: m.copy() if m.inputs else m)
            made[id(observer)] = Sensitivity.of(
                observer, self.symbols.u, self.unknowns.coefficients
            )
            return made[id(observer)]

        return [[of(observer) for observer in own] for own in self.observers]

    def check_for_jumps(self) -> None:
        """Warn, once, if the derivative misses a jump that moves with the unknown. Collective.

        The check waits for the first derivative, since the model's values are right regardless.
        """
        if self._checked_for_jumps:
            return
        self._checked_for_jumps = True
        variables = self._variables()
        for place, formulas in self._formulas().items():
            if any(has_moving_jump(formula, variables, self.mesh) for formula in formulas):
                self.derivative_flaw = _MOVING_JUMP.format(place=place)
                warnings.warn(self.derivative_flaw, stacklevel=2)
                return

    def _variables(self) -> list[fem.Function]:
        """List the functions whose values follow the unknown."""
        return [self.symbols.u, *self.unknowns.coefficients]

    def _formulas(self) -> dict[str, list[Any]]:
        """List the user's forms and expressions by their place in the model."""
        observers = dict.fromkeys(observer for row in self.observers for observer in row)
        conditions = [condition for equation in self.equations for condition in equation.moving]
        return {
            "the residual": [equation.form for equation in self.equations],
            "a boundary value": [condition.values.expression for condition in conditions],
            "an observation": [formula for observer in observers for formula in observer.formulas],
        }

    def _numbers_in_equations(self) -> list[set[Any]]:
        """Return each equation's literal numbers, and a checksum of each of the user's inputs."""
        found = []
        for equation in self.equations:
            formulas = [equation.form, *(each.values.expression for each in equation.moving)]
            literals = [
                each for item in formulas for each in extract_type(item, ufl.classes.ScalarValue)
            ]
            inputs = [each for each in _inputs_of_equation(equation) if not self._is_internal(each)]
            checksums = {("input", zlib.crc32(values_of(each))) for each in inputs}
            found.append({float(each) for each in literals} | checksums)
        return found

    def _remember(self, kind: Callable[..., "WeakFormModel"], arguments: dict[str, Any]) -> None:
        """Keep the constructor's arguments, for ``observing``."""
        names = inspect.signature(kind).parameters
        arguments = {
            name: value.copy() if isinstance(value, list | dict | np.ndarray) else value
            for name, value in arguments.items()
            if name in names
        }
        self._recipe = kind, arguments

    def _observe(self, observe: Observe) -> None:
        kinds = observe if isinstance(observe, Mapping) else {"": observe or WholeField()}
        for each in kinds.values() or [observe]:
            if not isinstance(each, Observation):
                raise InputError(f"observe must be like PointSensors(points), not {each!r}")

        self.observers: list[list[Observer]] = []
        seen: list[tuple[Any, Vector]] = []
        for case in self.cases:
            symbols = self.symbols._replace(experiment=case[0] if case else None)
            self.observers.append(
                [
                    self.observers[0][index]
                    if self.observers and not each.by_experiment
                    else each.bind(symbols)
                    for index, each in enumerate(kinds.values())
                ]
            )
            read = [each for observer in self.observers[-1] for each in observer.inputs]
            seen = self._require_unchanged(seen, read)
        names = list(kinds) if isinstance(observe, Mapping) else None
        self.layout = DataLayout(self.observers[0], names, self._axes, self.mesh.comm)

    def _add_equations(
        self,
        form: Callable[..., ufl.Form],
        bcs: Conditions | Callable[[Any], Conditions],
        make: Callable[..., Equation],
    ) -> None:
        """One for each experiment, from ``form(*case)`` and ``make(form, bcs, moving)``."""
        u, m, t = self.symbols[:3]
        seen: list[tuple[Vector, Vector]] = []
        for case in self.cases:
            residual = form(*case)
            conditions = bcs(*case) if callable(bcs) else bcs
            plain, moving = bind_conditions(conditions, u.function_space, m, t)
            self.equations.append(make(residual, plain, moving))
            seen = self._require_unchanged(seen, _inputs_of_equation(self.equations[-1]))

    def _require_unchanged(
        self, seen: list[tuple[Any, Vector]], inputs: list[Any]
    ) -> list[tuple[Any, Vector]]:
        """Refuse an experiment that has changed an earlier one's values, and note its own."""
        if len(self.cases) == 1:
            return seen
        same = all(np.array_equal(values_of(each), then, equal_nan=True) for each, then in seen)
        if anywhere(self.mesh.comm, not same):
            raise InputError(
                "one experiment changes a Constant or a Function that another has in its form, "
                "conditions, start or observations; make a new one for each experiment"
            )
        known = {id(each) for each, _ in seen}
        return seen + [(each, values_of(each).copy()) for each in inputs if id(each) not in known]

    def _seal(self, further: Sequence[Any] = ()) -> None:
        """End the construction. ``further`` are functions that the model reads elsewhere."""
        used = [*further, *(each for own in self.observers for o in own for each in o.inputs)]
        for equation in self.equations:
            used += _inputs_of_equation(equation)
        self.unknowns.seal(used)
        given = {id(each): each for each in used if not self._is_internal(each)}
        self._inputs = Snapshot(list(given.values()))

    def _is_internal(self, item: Any) -> bool:
        """Return whether the model sets this function or constant, and not the user."""
        return item is self.symbols.u or isinstance(item, Coefficient)

    def _snapshot(self) -> Snapshot:
        """Return the present values of the user's functions and constants."""
        self._inputs = Snapshot(self._inputs.inputs, self._inputs)
        return self._inputs

    def _fingerprint(self) -> int:
        return zlib.crc32(self.mesh.geometry.x)


def _inputs_of_equation(equation: Equation) -> list[Any]:
    """List the functions and constants in an equation's form and conditions."""
    inputs = inputs_of(equation.form)
    for condition in equation.moving:
        inputs += inputs_of(condition.values.expression)
    return inputs + [condition.g for condition in equation.bcs]


def _names_in(residual: Callable[..., ufl.Form], is_timed: bool) -> tuple[str, str]:
    """Return what a residual calls the state and the unknown."""
    if hasattr(residual, "spatial"):  # that of ``theta_scheme``
        return _names_in(residual.spatial, is_timed=False)
    names = required_names(residual) if callable(residual) else []
    place = 2 if is_timed else 1
    return (names[0], names[place]) if len(names) > place + 1 else ("u", "m")


class WeakFormLinearization(Linearization):
    """Shares the model's matrices with its other linearisations, and reassembles them on need."""

    model: WeakFormModel

    def __init__(self, model: WeakFormModel, parameter: Vector, value: Vector) -> None:
        super().__init__(model, value)
        self.parameter = parameter
        self._mark = object()
        self._experiments = model.own_experiments

    def apply(self, direction: Vector) -> Vector:
        return np.asarray(self.apply_many(direction[None])[0])

    def transpose(self, dual: Vector) -> Vector:
        return np.asarray(self.transpose_many(dual[None])[0])

    def apply_many(self, directions: Vector) -> Vector:
        self.model.counts.tangent += len(directions) * len(self.model.cases)
        return self._shared_out(self._tangents, directions, self.model.data_space.size)

    def transpose_many(self, duals: Vector) -> Vector:
        self.model.counts.adjoint += len(duals) * len(self.model.cases)
        return self._shared_out(self._gradients, duals, self.model.parameter_space.size)

    @abstractmethod
    def _tangents(self, directions: Vector) -> Vector:
        """Jh for each row, with zeros for the experiments of other copies."""

    @abstractmethod
    def _gradients(self, duals: Vector) -> Vector:
        """This copy's experiments' part of Jᵀd, for each row."""

    def _take_over(self) -> bool:
        """Put this parameter into the forms. False if the matrices already belong to it."""
        if self.model.own_experiments != self._experiments:
            raise InputError(
                "the model's copies shared out the experiments in another way when this "
                "linearisation was made, as across no_shortcuts(); linearise again"
            )
        if self.model.assembled_for is self._mark and shortcuts_allowed():
            return False
        self.model.enter(self.parameter)
        return True

    def _claim_matrices(self) -> None:
        """Note that the matrices belong to this linearisation. The plain path keeps none."""
        self.model.assembled_for = self._mark if shortcuts_allowed() else None

    def _shared_out(self, sweep: Callable[[Vector], Vector], rows: Vector, size: int) -> Vector:
        """Copies share out the experiments, or else the rows. Wide blocks go in parts."""
        model = self.model
        model.check_for_jumps()
        width = max(_BLOCK_ENTRIES // (model.states.dimension * len(model.cases)), 1)

        def images(mine: range) -> Vector:
            if 0 < len(mine) <= width:
                return sweep(rows[mine.start : mine.stop])
            parts = [sweep(rows[first : min(first + width, mine.stop)]) for first in mine[::width]]
            return np.vstack([np.zeros((0, size)), *parts])

        is_alone = model.copies.size == 1 or not shortcuts_allowed()
        if len(rows) < 2 or is_alone or len(model.own_experiments) < len(model.cases):
            return model.joined(lambda: images(range(len(rows))))
        return np.array(share_out(model.copies, len(rows), lambda mine: list(images(mine))))
