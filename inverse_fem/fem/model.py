"""What stationary and time-dependent models have in common."""

import warnings
import zlib
from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import anywhere, stretch, together, total
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Vector, VectorLike
from inverse_fem.fem.boundary import bind_conditions
from inverse_fem.fem.complex.conditions import paired_conditions, paired_null_space
from inverse_fem.fem.complex.observers import bind_parts, require_one_type
from inverse_fem.fem.complex.pairs import PairSpace
from inverse_fem.fem.complex.splitting import Splitting
from inverse_fem.fem.complex.values import ComplexStates
from inverse_fem.fem.derivatives.stage import Sensitivity
from inverse_fem.fem.equation import Equation, highest_degree
from inverse_fem.fem.forms import (
    Expression,
    Input,
    Precomputed,
    Variable,
    involves,
)
from inverse_fem.fem.forms.snapshot import Snapshot
from inverse_fem.fem.geometry.mapped import bind_geometry
from inverse_fem.fem.geometry.quality import distortion
from inverse_fem.fem.inputs import ExperimentInputs, inputs_of_equation, numbers_in
from inverse_fem.fem.maps import LinearMap
from inverse_fem.fem.observations import Integrals, Observation, Symbols
from inverse_fem.fem.observations.layout import DataLayout
from inverse_fem.fem.observations.observers import FieldObserver, Labels, Observer
from inverse_fem.fem.observations.positions import SensorSlopes, sensor_slopes
from inverse_fem.fem.solvers.garbage import collect_garbage, watch
from inverse_fem.fem.spaces import FieldSpace, mesh_fineness
from inverse_fem.fem.specification import Observe, Specification, Statement, names_in
from inverse_fem.fem.stepping.clock import Scheduled
from inverse_fem.fem.unknowns.coefficients import Coefficient

_OTHER_EQUATIONS = (
    "the residual or bcs gives other equations than when the model was made, so these readings "
    "belong to another model; has a Python variable that it reads changed, as in a loop?"
)

_IS_A_VARIANT = ContextVar("is_a_variant", default=False)
"""A variant may ignore an unknown that only the first model's sensors need, such as a depth."""


class WeakFormModel(ForwardModel):
    """Holds a state, unknowns and observations on one mesh, for one experiment or several.

    Args:
        specification: The arguments that the user gave.
        t: The time in the forms.
        times: The times at which the state is observed, if it has a time.

    Attributes:
        states: The state's space.
        geometry: How the unknown moves the mesh, or None if it does not.
        symbols: The state and the unknown as the forms have them. A complex state is the pair of
            its parts there.
        cases: For each experiment, the further arguments of the user's functions.
        equations: The equation of each experiment.
        observations: What is measured, for each kind of data.
        observers: For each experiment, an observer for each kind of data.
        assembled_for: The token of the linearisation that the matrices now belong to.
        derived_from: The model whose ``observing`` made this one, with the arguments of that call.
        further_doubts: A built-in's part of ``doubts_at``. It gets the model, at that parameter.
    """

    derived_from: "tuple[WeakFormModel, Observe, dict[str, Any]] | None" = None
    further_doubts: "Callable[[WeakFormModel], tuple[str, ...]] | None" = None

    def __init__(
        self, specification: Specification, t: Expression | float = 0.0, times: Vector | None = None
    ) -> None:
        self._specification = specification
        state_space = specification.state_space
        self.mesh = state_space.mesh
        self.geometry = specification.geometry
        watch(self.mesh)
        names = names_in(specification.residual, is_timed=times is not None)
        clock = t.clock if isinstance(t, Scheduled) else None
        self.unknowns, self._spreading = bind_geometry(
            specification.geometry,
            specification.parameter_space,
            self.mesh,
            clock,
            highest_degree(state_space),
        )
        self._written = Symbols(
            Variable(state_space), self.unknowns.symbol, t, names=names, spreading=self._spreading
        )

        self.cases: list[tuple[Any, ...]] = [()]
        axes: dict[str, NDArray[Any]] = {}
        if specification.experiments is not None:
            self.cases = [(experiment,) for experiment in specification.experiments]
            axes["experiment"] = np.arange(1, len(self.cases) + 1)
        if not self.cases:
            raise InputError("experiments is empty; leave it out for a single experiment")
        if times is not None:
            axes["time"] = times

        self._splitting = Splitting()
        self._statements = self._write_equations()
        if self._has_complex_state():
            self.symbols = self._written._replace(u=self._splitting.pair(self._written.u))
            self.states: FieldSpace = ComplexStates(self.symbols.u.function_space)
        else:
            self.symbols = self._written
            self.states = FieldSpace(state_space)

        observe = specification.observe
        self.observations = specification.observations()
        self.observers = self._bind_observations(self.observations)
        kinds = list(observe) if isinstance(observe, Mapping) else None
        self.layout = DataLayout(
            self.observers[0], kinds, axes, self.mesh.comm, specification.experiments
        )
        super().__init__(
            self.unknowns.space,
            self.layout.space,
            initial=specification.initial,
            positive=specification.positive,
            comm=self.mesh.comm,
        )
        self.needs_short_steps |= isinstance(self.states, ComplexStates)
        self.equations: list[Equation] = []
        self.assembled_for: object = None
        self._checked_for_jumps = False

        # Sensors are located at once. Without them, the mesh may move until the first solve.
        only_fields = all(isinstance(observer, FieldObserver) for observer in self.observers[0])
        self._geometry = None if only_fields else self._geometry_checksum()

    def labels(self) -> Labels:
        """Return columns that say where and when each of this rank's readings is measured."""
        return self.layout.labels()

    def fineness(self) -> dict[str, float]:
        return {"mesh": mesh_fineness(self.states.function_space)}

    def displacement(self, parameter: VectorLike) -> fem.Function | None:
        """Return how far the model's geometry moves each node of the mesh. Collective.

        Args:
            parameter: The value of m.

        Returns:
            A vector field on the mesh as it was given; None if the model has no geometry.
        """
        moves = self._spreading.displacement
        if moves is None:
            return None
        self.enter(self.parameter_space.vector(parameter, "the parameter"))
        return moves.copy_as_function()

    def doubts_at(self, parameter: Vector) -> tuple[str, ...]:
        moves = self.displacement(parameter)
        doubts = () if moves is None else distortion(moves)
        if self.further_doubts is not None:
            self.enter(parameter)
            doubts += self.further_doubts(self)
        return doubts

    def observing(self, observe: Observe | Callable[..., Any], **changes: Any) -> "WeakFormModel":
        """Make the same model with other observations. Collective.

        The residual is called again, and a warning says if that gives other equations.

        Args:
            observe: What the new model measures. A bare function stands for its ``Integrals``.
            **changes: Other arguments of the constructor to replace, such as ``times``.

        Returns:
            The new model.
        """
        if callable(observe):
            observe = Integrals(observe)
        other = self._rebuilt(observe=observe, **changes)
        other.derived_from = (self, observe, changes)
        if set(changes) <= {"times", "observe_at"}:
            other_numbers = other._numbers_in_equations()  # noqa: SLF001  (a model)
            if anywhere(self.comm, self._numbers_in_equations() != other_numbers):
                warnings.warn(_OTHER_EQUATIONS, stacklevel=2)
        return other

    def rebuilder_for(self, value: object) -> Callable[[], "WeakFormModel"] | None:
        """Return what makes the model anew, if only that shows a change of an object. Collective.

        Each solve reads the forms' constants and functions. But a curve or an array is read when
        the forms are written, and so is what a ``Precomputed`` constant is made from.

        Args:
            value: The object whose values will change.
        """
        precomputed = [item for item in self._user_inputs.inputs if isinstance(item, Precomputed)]
        is_in_forms = isinstance(value, fem.Constant | fem.Function)
        if is_in_forms and not any(involves(item.sources, [value]) for item in precomputed):
            return None
        copy = self.observing(self._specification.observe)  # It warns of other equations.
        return self._rebuilt if type(copy) is type(self) else None

    def sensor_slopes(
        self, observation: Observation, x: Vector, steps: Vector, branch: Any = None
    ) -> SensorSlopes:
        """Return how the readings change with the positions of some sensors. Collective.

        Args:
            observation: One of ``observations``. Any other has no readings.
            x: A vector of the parameter space.
            steps: How far to move each sensor each way, in the shape of its points.
            branch: The solution to follow.
        """
        return sensor_slopes(self, observation, x, steps, branch)

    @property
    def own_experiments(self) -> range:
        """Return the experiments that this copy solves: its share, if there are enough."""
        count = len(self.cases)
        if count < self.copies.size or not shortcuts_allowed():
            return range(count)
        return stretch(self.copies, count)

    def joined(self, task: Callable[[], Vector]) -> Vector:
        """Run a task on each copy of the model, and add up the results. Collective.

        Args:
            task: Computes the part of a vector that comes from ``own_experiments``.

        Returns:
            The vector for all experiments.
        """
        with self._failing_together():
            part = task()
        return self._sum_over_copies(part)

    def enter(self, parameter: Vector) -> None:
        """Put the vector ``parameter`` into the forms. Collective."""
        geometry = self._geometry_checksum()
        if self._geometry is None:
            self._geometry = geometry
            self._spreading.shares.follow_mesh()
        if anywhere(self.comm, geometry != self._geometry):
            raise InputError("the mesh has moved since the model was made; make the model anew")
        collect_garbage(self.comm)
        self.assembled_for = None
        self._splitting.refresh()
        self.unknowns.assign(parameter)

    @cached_property
    def sensitivities(self) -> list[list[Sensitivity]]:
        """Return the derivatives of ``observers``. Collective on first use."""
        made: dict[int, Sensitivity] = {}

        def copy_if_it_varies(linear_map: LinearMap) -> LinearMap:
            return linear_map.copy() if linear_map.inputs else linear_map

        def sensitivity_of(observer: Observer) -> Sensitivity:
            if id(observer) in made:  # each experiment has its own state, and so its own values
                return made[id(observer)].replacing(copy_if_it_varies)
            sensitivity = Sensitivity.of(observer, self.symbols.u, self.unknowns.coefficients)
            made[id(observer)] = sensitivity
            return sensitivity

        return [[sensitivity_of(observer) for observer in row] for row in self.observers]

    def check_for_jumps(self) -> None:
        """Warn, once, if the derivative misses a moving jump that was not spread. Collective.

        The check waits for the first derivative, since the model's values are right regardless.
        """
        if self._checked_for_jumps:
            return
        self._checked_for_jumps = True
        flaw = self._spreading.flaw(self._variables())
        if flaw:
            self.derivative_flaw = flaw
            warnings.warn(flaw, stacklevel=2)

    @abstractmethod
    def _residual_arguments(self) -> tuple[Expression, ...]:
        """Return what the residual takes before the experiment. It is called once."""

    @abstractmethod
    def _variant(self, **changes: Any) -> "WeakFormModel":
        """Make a model from this one's specification, with some of its fields replaced."""

    def _rebuilt(self, **changes: Any) -> "WeakFormModel":
        """Make a variant that has this model's initial guess and copies."""
        token = _IS_A_VARIANT.set(True)
        try:
            other = self._variant(**changes)
        finally:
            _IS_A_VARIANT.reset(token)
        other.initial = self.initial
        other.copies = self.copies
        other.time_sign = self.time_sign
        other.further_doubts = self.further_doubts
        return other

    def _failing_together(self) -> AbstractContextManager[None]:
        """Open a block whose errors reach all copies, if they share out the experiments."""
        if len(self.own_experiments) == len(self.cases):
            return nullcontext()
        return together(self.copies)

    def _sum_over_copies(self, part: Vector) -> Vector:
        """Add up what the copies have found, if they share out the experiments."""
        if len(self.own_experiments) == len(self.cases):
            return part
        return total(self.copies, part)

    def _matrix_lenders(self) -> list[Equation]:
        """List the equations whose matrix would be the same in any experiment with their form."""
        return self.equations

    def _variables(self) -> list[fem.Function]:
        """List the functions whose values follow the unknown."""
        return [self.symbols.u, *self.unknowns.coefficients]

    def _numbers_in_equations(self) -> list[set[Hashable]]:
        """Return each equation's literal numbers, and a checksum of each of the user's inputs."""
        self._splitting.refresh()
        return [numbers_in(equation, self._is_internal) for equation in self.equations]

    def _bind_observations(self, observations: list[Observation]) -> list[list[Observer]]:
        """Return each experiment's observers. One that is the same for all is shared."""
        experiment_inputs = ExperimentInputs(self.mesh.comm, len(self.cases))
        rows: list[list[Observer]] = []
        for case in self.cases:
            symbols = self._written._replace(experiment=case[0] if case else None)
            row = []
            for index, observation in enumerate(observations):
                if rows and not observation.by_experiment:
                    row.append(rows[0][index])
                else:
                    row.append(bind_parts(observation, symbols, self.symbols.u, self._splitting))
            experiment_inputs.check_and_add([item for observer in row for item in observer.inputs])
            rows.append(row)
        require_one_type(rows)
        return rows

    def _write_equations(self) -> list[Statement]:
        """Call the user's functions for each experiment's residual and conditions."""
        arguments = self._residual_arguments()
        experiment_inputs = ExperimentInputs(self.mesh.comm, len(self.cases))
        statements = []
        for case in self.cases:
            statements.append(self._specification.statement(arguments, self._written, case))
            experiment_inputs.check_and_add(statements[-1].inputs())
        return statements

    def _has_complex_state(self) -> bool:
        """Return whether any residual or condition holds a complex number."""
        formulas = [item for statement in self._statements for item in statement.formulas()]
        return any(map(self._splitting.applies_to, formulas))

    def _add_equations(self, equation_type: type[Equation] = Equation) -> None:
        """Make each experiment's equation, in real parts if the state is complex."""
        specification = self._specification
        symbols = self.symbols
        splitting = self._splitting
        space = symbols.u.function_space
        null_space = specification.null_space
        if isinstance(space, PairSpace):
            null_space = paired_null_space(null_space, space)
            splitting.copy_inputs(item for given in self._statements for item in given.inputs())
        for form, conditions in self._statements:
            if isinstance(space, PairSpace):
                form = splitting.residual(form, space)
                bcs, moving = paired_conditions(conditions, space, splitting, self._spreading)
            else:
                bcs, moving = bind_conditions(conditions, space, self._spreading)
            equation = equation_type(
                self._spreading.form(form, "the residual"),
                symbols.u,
                bcs,
                specification.petsc_options,
                self.counts,
                self._matrix_lenders(),
                null_space,
                moving,
            )
            self.equations.append(equation)

    def _seal(self, further_inputs: Sequence[Input] = ()) -> None:
        """End the construction: list the unknowns' coefficients, and the user's inputs.

        Args:
            further_inputs: What the model reads outside its equations and observers.
        """
        used = [*further_inputs, *self._splitting.sources, *self.unknowns.further_inputs()]
        for row in self.observers:
            for observer in row:
                used += observer.inputs
        for equation in self.equations:
            used += inputs_of_equation(equation)
        if _IS_A_VARIANT.get():
            self.unknowns.seal()
            used += self.unknowns.coefficients
        self.unknowns.seal(used)
        self.notes = self._spreading.notes() + self._specification.notes_on_null_space()
        user_inputs = {id(item): item for item in used if not self._is_internal(item)}
        self._user_inputs = Snapshot(list(user_inputs.values()))

    def _is_internal(self, item: Input) -> bool:
        """Return whether the model sets this function or constant, and not the user."""
        return item is self.symbols.u or isinstance(item, Coefficient)

    def _snapshot(self) -> Snapshot:
        """Return the present values of the user's functions and constants."""
        self._user_inputs = Snapshot(self._user_inputs.inputs, self._user_inputs)
        return self._user_inputs

    def _geometry_checksum(self) -> int:
        return zlib.crc32(self.mesh.geometry.x)
