"""What is measured of a state.

Sensor and electrode data is small, and every rank holds all of it. Field and boundary data is
spread over the ranks like the mesh.
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from inverse_fem.core.errors import InputError, require_range
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import ArraySpace
from inverse_fem.fem.domains.points import as_coordinates
from inverse_fem.fem.equation import highest_degree
from inverse_fem.fem.forms import (
    Expression,
    Precomputed,
    as_numbers,
    call_with,
    compile_form,
    fix_quadrature,
    required_names,
)
from inverse_fem.fem.forms.regions import require_regions
from inverse_fem.fem.forms.spreading import OBSERVATION, Spreading
from inverse_fem.fem.geometry.displacement import Displacement
from inverse_fem.fem.geometry.rest import keep_at_rest, keep_off_moving_boundaries
from inverse_fem.fem.maps import Gathering
from inverse_fem.fem.observations.experiments import as_arguments
from inverse_fem.fem.observations.moving import MovingSensors
from inverse_fem.fem.observations.observers import (
    ExpressionAtPoints,
    FieldObserver,
    FormObserver,
    LinearObserver,
    Observer,
    StateAtPoints,
)
from inverse_fem.fem.places import MovingPoints, as_places, known_coordinates
from inverse_fem.fem.pointwise import NO_VALUES_AT_POINTS, Points, PointValues, at_quadrature_points
from inverse_fem.fem.solvers.matrices import FormVector, owned_size
from inverse_fem.fem.spaces import FieldSpace

_NO_SCALAR_FORM = "an integral must be a scalar form, such as u * ufl.dx"


class Symbols(NamedTuple):
    """An observation may be written in the state, the unknown, the time and the experiment.

    Attributes:
        names: What the residual calls the state and the unknown.
        spreading: What spreads the model's moving jumps.
        real_part: Turns an expression or a form into the real one that is to be read.
    """

    u: fem.Function
    m: Any
    t: Expression | float = 0.0
    experiment: Any = None
    names: tuple[str, str] = ("u", "m")
    spreading: Spreading | None = None
    real_part: Callable[[Any], Any] = lambda formula: formula

    @property
    def displacement(self) -> Displacement | None:
        """Return how far the model's geometry moves the mesh's nodes, if it has a geometry."""
        return None if self.spreading is None else self.spreading.displacement

    def give(self, function: Callable[..., Any]) -> Any:
        """Call a function of u, of m, or of both. It may ask for the others by name."""
        named = {"t": self.t, **as_arguments(self.experiment)}
        return call_with(function, *self._ordered(required_names(function, named)), **named)

    def _ordered(self, wanted: list[str]) -> tuple[Any, ...]:
        """Return the state and then the unknown, unless a function's names say otherwise."""
        state_name, unknown_name = self.names
        state_names = {state_name, "u"} - {unknown_name}
        unknown_names = {unknown_name, "m"} - {state_name}
        if wanted and wanted[0] in unknown_names and state_names.issuperset(wanted[1:]):
            return self.m, self.u
        parts = self.m._asdict() if isinstance(self.m, tuple) else {}  # type: ignore[attr-defined]
        if wanted and all(name in parts and name not in state_names for name in wanted):
            return tuple(parts[name] for name in wanted)
        return self.u, self.m


class Observation(ABC):
    """Says what is measured, for any model."""

    @abstractmethod
    def bind(self, symbols: Symbols) -> Observer:
        """Return the observer for one model's ``symbols``. Collective."""

    @property
    def by_experiment(self) -> bool:
        """Return whether each experiment needs an observer of its own."""
        return False

    @property
    def sensors(self) -> "PointSensors | None":
        """Return the point sensors that give the readings, if it is they that do."""
        return None


@dataclass(frozen=True, eq=False)
class WholeField(Observation):
    """Measures the state everywhere, in the L² norm.

    Args:
        component: Measure only this subspace of a vector or mixed state.
        measure: Measure only on this part of the mesh, such as ``dx(2)``.
        bcs: Leave out the nodes that these conditions fix.
        nodal: Use the Euclidean norm of the nodal values.
        riding: Whether the data belong to the nodes, wherever a geometry moves them. Without it,
            a model refuses to move those nodes.
    """

    component: int | None = None
    measure: ufl.Measure | None = None
    bcs: Sequence[fem.DirichletBC] = ()
    nodal: bool = False
    riding: bool = False

    def bind(self, symbols: Symbols) -> Observer:
        if symbols.displacement is not None and not self.riding:
            keep_at_rest(symbols.displacement, self.measure)
        part, dofs = _collapse(symbols.u.function_space, self.component)
        field = FieldSpace(part, measure=self.measure, bcs=self.bcs, nodal=self.nodal)
        return FieldObserver(symbols.u, field, field.select(dofs))


@dataclass(frozen=True, eq=False)
class Boundary(Observation):
    """Measures the state on the boundary, in the L² norm there.

    Args:
        measure: The part of the boundary, such as ``ds(1)``.
        component: Measure only this subspace of a vector or mixed state.
        zero_mean: Subtract the mean, for a potential that is known up to a constant.
        riding: Whether the data belong to the nodes, wherever a geometry moves them. Without it,
            a model refuses to move those nodes.
    """

    measure: ufl.Measure = ufl.ds
    component: int | None = None
    zero_mean: bool = False
    riding: bool = False

    def bind(self, symbols: Symbols) -> Observer:
        if symbols.displacement is not None and not self.riding:
            keep_at_rest(symbols.displacement, self.measure)
        part, dofs = _collapse(symbols.u.function_space, self.component)
        if self.zero_mean and part.value_shape:
            raise InputError("zero_mean needs a scalar state, or one component")
        field = FieldSpace(part, measure=self.measure)
        return FieldObserver(symbols.u, field, field.select(dofs), self.zero_mean)


@dataclass(frozen=True, eq=False)
class PointSensors(Observation):
    """Measures the state, or an expression, at points.

    The data has the shape (points,), or (points, components). The docstring of
    ``StationaryModel`` has an example.

    Args:
        points: One row of coordinates for each sensor, the same on every rank. Or a function
            of m that returns such rows, for places that are unknown: ``lambda m: [[m.depth]]``.
        component: Measure only this subspace of a vector or mixed state.
        tolerance: How far outside the mesh a sensor may lie, as a share of the mesh's size.
        expression: Measure the UFL expression that this returns, as in
            ``lambda u, m: -m * u.dx(0)``. It may also take ``t``, ``experiment`` and ``frequency``.
        riding: Whether the points are those of the given mesh, which a geometry moves, and not
            places in space; or one such flag for each. By default the sensors stay in space, and
            one on a boundary that moves is refused. A shape that leaves one outside is a failed
            trial.
    """

    points: ArrayLike | Callable[..., Any]
    component: int | None = None
    tolerance: float = 1e-4
    expression: Callable[..., Expression] | None = None
    riding: bool | Sequence[bool | None] | None = None

    @property
    def by_experiment(self) -> bool:
        return _takes_experiment(self.expression) or _takes_experiment(self.points)

    @property
    def sensors(self) -> "PointSensors":
        return self

    def bind(self, symbols: Symbols) -> Observer:
        require_range("tolerance", self.tolerance)
        if self.expression is not None and self.component is not None:
            raise InputError("give a sensor either a component or an expression")
        if callable(self.points) or symbols.displacement is not None:
            return self._bind_moving(symbols)
        space = symbols.u.function_space
        coordinates = as_coordinates(self.points, space.mesh.geometry.dim, "sensor positions")
        points = Points(space.mesh, coordinates, self.tolerance)
        points.locate()  # a sensor outside the mesh is reported before any other fault
        if self.expression is not None:
            return ExpressionAtPoints(PointValues(self._reading(symbols), points), coordinates)

        if at_quadrature_points(_subspace(space, self.component)).any():
            raise InputError(NO_VALUES_AT_POINTS)
        if self.component is None:
            return StateAtPoints(symbols.u, points.values(space), coordinates)
        return StateAtPoints(symbols.u, points.values_of_part(space, self.component), coordinates)

    def _reading(self, symbols: Symbols) -> Expression:
        """Return what is measured, as a real expression on the given mesh."""
        expression = symbols.u
        if self.expression is not None:
            expression = symbols.give(self.expression)
        elif self.component is not None:
            _subspace(symbols.u.function_space, self.component)
            expression = ufl.split(symbols.u)[self.component]
        expression = symbols.real_part(expression)
        if symbols.spreading is None:
            return expression
        return symbols.spreading.at_points(expression, OBSERVATION)

    def _bind_moving(self, symbols: Symbols) -> Observer:
        """Return the observer of sensors that the unknown moves through the mesh."""
        mesh = symbols.u.function_space.mesh
        name = "sensor positions"
        if callable(self.points):
            given = call_with(self.points, symbols.m, t=symbols.t, experiment=symbols.experiment)
        else:
            given = as_coordinates(self.points, mesh.geometry.dim, name)
        places = as_places(given, mesh.geometry.dim, name)
        known = known_coordinates(places)

        flags = np.array(self.riding, dtype=float)  # None becomes NaN.
        if flags.shape not in ((), (len(known),)):
            raise InputError(f"riding must be one flag, or one for each of {len(known)} sensors")
        riding = flags > 0
        if symbols.displacement is not None:
            unstated = np.where(np.isnan(flags)[..., None], known, np.nan)
            advice = "set riding to true if it moves along, or to false if it stays in space"
            keep_off_moving_boundaries(symbols.displacement, unstated, "sensor {number}", advice)
        moving = MovingPoints(mesh, places, self.tolerance, "sensor", symbols.displacement, riding)
        return MovingSensors(self._reading(symbols), moving, known)


@dataclass(frozen=True, eq=False)
class Integrals(Observation):
    """Measures scalar forms, such as the flow through a wall. The data has an entry for each.

    Args:
        forms: Returns one form or a list of them, as in ``lambda u, m: m * u**2 * ds(1)``. It may
            also take ``t``, ``experiment`` and ``frequency``.
        mean: Divide each by the size of the region that it integrates over.
    """

    forms: Callable[..., ufl.Form | Sequence[ufl.Form]]
    mean: bool = False

    @property
    def by_experiment(self) -> bool:
        return _takes_experiment(self.forms)

    def bind(self, symbols: Symbols) -> Observer:
        space = symbols.u.function_space
        given = symbols.give(self.forms)
        forms = list(given) if isinstance(given, list | tuple) else [given]
        if not forms:
            raise InputError(_NO_SCALAR_FORM)
        for form in forms:
            if not isinstance(form, ufl.Form) or form.arguments() or form.empty():
                raise InputError(_NO_SCALAR_FORM)
            require_regions(form, space.mesh, "an observation")
        sizes = [_size_of_region(form) if self.mean else 1.0 for form in forms]
        exact = [fix_quadrature(symbols.real_part(form), highest_degree(space)) for form in forms]
        if self.mean and symbols.displacement is not None:
            exact = [_mean_as_moved(form, size) for form, size in zip(exact, sizes, strict=True)]
            sizes = [1.0] * len(forms)
        if symbols.spreading is not None:
            exact = [symbols.spreading.form(form, OBSERVATION) for form in exact]
        return FormObserver(exact, np.diag(1 / np.array(sizes)))


@dataclass(frozen=True, eq=False)
class Electrodes(Observation):
    """Measures the mean of a scalar state over each of several patches, or combinations of those.

    Args:
        measures: One for each patch, such as ``[ds(1), ds(2)]``.
        patterns: A matrix with a row for each patch and a column for each measurement.
    """

    measures: Sequence[ufl.Measure]
    patterns: ArrayLike | None = None

    def bind(self, symbols: Symbols) -> Observer:
        space = symbols.u.function_space
        if space.value_shape:
            raise InputError("electrodes measure a scalar state")
        rows = []
        for number, measure in enumerate(self.measures, start=1):
            row = FormVector(ufl.TestFunction(space) * measure)()
            area = total(space.mesh.comm, row.sum())
            if area <= 0:
                raise InputError(f"electrode {number} has no area; is its tag right?")
            rows.append(sparse.csr_array(row[None] / area))
        matrix = sparse.vstack(rows, format="csr")
        patterns = np.eye(len(rows))
        if self.patterns is not None:
            patterns = as_numbers(self.patterns, "patterns")
            if patterns.ndim != 2 or len(patterns) != len(rows):
                raise InputError(f"patterns has shape {patterns.shape}; it needs {len(rows)} rows")
            matrix = sparse.csr_array(patterns.T) @ matrix
        if symbols.spreading is not None and symbols.displacement is not None:
            forms = [symbols.real_part(symbols.u * measure) for measure in self.measures]
            moved = [_mean_as_moved(form, _size_of_region(form)) for form in forms]
            exact = [symbols.spreading.form(form, OBSERVATION) for form in moved]
            return FormObserver(exact, patterns.T)
        means = Gathering(matrix, space.mesh.comm)
        return LinearObserver(symbols.u, means, ArraySpace(matrix.shape[0]))


def _takes_experiment(function: object) -> bool:
    names = inspect.signature(function).parameters if callable(function) else ()
    return "experiment" in names or "frequency" in names


def _region_of(form: ufl.Form) -> ufl.Form:
    """Return the integral of 1 over all that a form integrates over, with each region once."""
    by_region = {(term.integral_type(), term.subdomain_id()): term for term in form.integrals()}
    ones = [term.reconstruct(ufl.as_ufl(1.0), metadata={}) for term in by_region.values()]
    return ufl.Form(ones)


def _size_of_region(form: ufl.Form) -> float:
    compiled = compile_form(_region_of(form))
    return float(total(compiled.mesh.comm, fem.assemble_scalar(compiled)))


def _mean_as_moved(form: ufl.Form, size: float) -> ufl.Form:
    """Divide a form by the size of its region, as a constant that a geometry keeps up to date."""
    mesh = form.ufl_domains()[0]
    return 1 / Precomputed(mesh, size, _region_of(form)) * form


def _subspace(space: fem.FunctionSpace, component: int | None) -> fem.FunctionSpace:
    if component is None:
        return space
    if component not in range(space.num_sub_spaces):
        parts = space.num_sub_spaces or "no"
        raise InputError(f"no component {component}: the state has {parts} parts, counted from 0")
    return space.sub(component)


def _collapse(
    space: fem.FunctionSpace, component: int | None
) -> tuple[fem.FunctionSpace, NDArray[np.intp]]:
    """Return a component as a space of its own, and where its owned entries are in the state."""
    if component is None:
        return space, np.arange(owned_size(space))
    part, dofs = _subspace(space, component).collapse()
    return part, np.ravel(dofs)[: owned_size(part)]
