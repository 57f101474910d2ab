"""The terms of the built-in models: their coefficients, sources and boundary values.

A term is one of these:

- a number or a UFL expression, which may be complex in a model with a frequency;
- a function that returns one. It names what it needs among ``x``, ``t``, the state ``u``, the
  unknown ``m``, the ``experiment`` and its ``frequency``, as in ``lambda u, m: m.k(u)``;
- a list of terms, which is a vector;
- a mapping from regions of cells to terms, in which later regions cover earlier ones.
"""

import inspect
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from inverse_fem.core.errors import InputError, require_count
from inverse_fem.core.parallel import anywhere, largest, total
from inverse_fem.fem.boundary import BoundaryValue
from inverse_fem.fem.domains.tagged import Region, TaggedMesh
from inverse_fem.fem.forms import (
    Precomputed,
    SymmetryAxis,
    as_numbers,
    compile_form,
    holds_ufl,
    inputs_of,
    values_of,
)
from inverse_fem.fem.observations.experiments import AtFrequency, as_arguments
from inverse_fem.fem.sources import dirac
from inverse_fem.fem.spaces import FieldSpace
from inverse_fem.fem.unknowns.curves import Curve

_AXIS_ROUNDING = 1e-9
"""A mesh may reach across the axis by this share of its width."""

type Expression = ufl.core.expr.Expr
type Term = (
    complex
    | Expression
    | Callable[..., Any]
    | Sequence[Term]
    | np.ndarray
    | Mapping[Any, Term]
    | None
)
"""A term is any of the things that this module's docstring lists. None stands for no term."""


class Arguments(NamedTuple):
    """A term may depend on these, beside x. Those that are None are not available.

    Attributes:
        t: The time.
        u: The state.
        m: The unknown, or a named tuple of several.
        experiment: Whatever the user has listed as the experiment.
        frequency: The frequency, in cycles per unit of time.
    """

    t: float | Expression = 0.0
    u: Expression = None
    m: Any = None
    experiment: Any = None
    frequency: float | None = None


@dataclass(frozen=True, eq=False)
class Dependent:
    """This function of keyword arguments lists those that it needs, in place of a signature."""

    function: Callable[..., Any]
    needs: frozenset[str]

    def __call__(self, **arguments: Any) -> Any:
        return self.function(**arguments)


def needs(term: object) -> frozenset[str]:
    """Return the names of the arguments that a term takes."""
    if isinstance(term, Mapping | list | tuple):
        parts = term.values() if isinstance(term, Mapping) else term
        return frozenset().union(*map(needs, parts))
    return _dependent(term).needs if _is_function(term) else frozenset()


def the_unknown(m: Expression) -> Expression:
    """Return the unknown itself. As a term, this puts the unknown in that term's place."""
    return m


def field_space(domain: TaggedMesh, degree: int, nodal: bool = False) -> FieldSpace:
    """Return the space of an unknown field. One of degree 0 is constant in each cell."""
    require_count("parameter_degree", degree, 0)
    element = ("Lagrange", degree) if degree else ("DG", 0)
    return FieldSpace(fem.functionspace(domain.mesh, element), nodal=nodal)


class Body:
    """A body is a domain with its thickness and symmetry. It turns terms into UFL. Collective.

    Numbers become ``Constant``s, so that a model with other numbers compiles no new form.

    Args:
        domain: The mesh with its regions.
        thickness: What a 1D or 2D mesh leaves out: a plate's thickness, or a rod's section.
        axisymmetric: Whether x is the distance from an axis, which y runs along.
    """

    def __init__(self, domain: TaggedMesh, thickness: Term = None, axisymmetric: bool = False):
        if not isinstance(domain, TaggedMesh):
            raise InputError("the domain must come from read_mesh or box_mesh")
        self.domain = domain
        self.mesh = domain.mesh
        self.x = ufl.SpatialCoordinate(domain.mesh)
        self.axisymmetric = axisymmetric
        self._thickness = thickness
        self._constants: dict[tuple[str, float], fem.Constant] = {}
        self._region_numbers: dict[tuple[Region, ...], fem.Function] = {}
        self._sizes: dict[tuple[Any, ...], fem.Constant] = {}
        self._sources: dict[tuple[float, ...], fem.Function] = {}
        if axisymmetric:
            self._require_one_side_of_the_axis()
            self._radius = self.x[0] - SymmetryAxis(self.mesh, 0.0)

    def evaluate(self, term: Term, at: Arguments, name: str) -> Expression:
        """Return a term in UFL. Equal numbers under one ``name`` give the same ``Constant``."""
        value = self.call(term, at, name)
        if isinstance(value, Mapping):
            return self._by_region(value, at, name)
        if _is_collection(value):
            parts = [self.evaluate(part, at, f"{name} {i + 1}") for i, part in enumerate(value)]
            return ufl.as_tensor(parts)
        if isinstance(value, complex):
            return self.constant(name, value.real) + 1j * self.constant(f"i {name}", value.imag)
        if not isinstance(value, float):
            return value
        if value == 0 and not needs(term) & {"experiment", "frequency"}:
            return ufl.zero()
        return self.constant(name, value)

    def constant(self, name: str, value: float) -> fem.Constant:
        """Return the one ``Constant`` that has this name and this value."""
        if (name, value) not in self._constants:
            self._constants[name, value] = fem.Constant(self.mesh, value)
        return self._constants[name, value]

    def call(self, term: Term, at: Arguments, name: str) -> Any:
        """Return a term with its function called, if it is one. A number comes as Python's."""
        if _is_function(term):
            dependent = _dependent(term)
            known = {"x": self.x, **at._asdict()}
            if isinstance(at.experiment, AtFrequency):
                known |= {"t": None, **as_arguments(at.experiment)}
            missing = sorted(argument for argument in dependent.needs if known[argument] is None)
            if missing:
                raise InputError(
                    f"the {name} asks for '{missing[0]}', which it cannot depend on here"
                )
            term = dependent(**{argument: known[argument] for argument in dependent.needs})
        if _is_collection(term):
            return term
        try:
            value = ufl.as_ufl(term)
        except (TypeError, ValueError):
            raise InputError(
                f"the {name} must be a number, a function or UFL, not {term!r}"
            ) from None
        if isinstance(value, ufl.classes.ComplexValue):
            return complex(value.value())
        is_number = isinstance(value, ufl.classes.ConstantValue) and not value.ufl_shape
        return float(value) if is_number else value

    def weight(self, at: Arguments) -> Expression:
        """Return the factor that turns the mesh's measures into the body's volumes and areas."""
        weight = 1 if self._thickness is None else self.evaluate(self._thickness, at, "thickness")
        return 2 * np.pi * self._radius * weight if self.axisymmetric else weight

    def on_axis(self) -> Expression:
        """Return the UFL condition that a point of an axisymmetric body lies on its axis."""
        return ufl.le(self._radius, self.evaluate(self._axis_rounding, Arguments(), "axis"))

    def ds(self, region: Region) -> ufl.Measure:
        """Return the measure of a region of the boundary."""
        return self.domain.ds(self.domain.tag(region, self.domain.dim - 1))

    def size(self, measure: ufl.Measure, at: Arguments) -> fem.Constant:
        """Return the volume of a region of the body, or the area of one of its surface."""
        if needs(self._thickness) & {"u", "m"}:
            raise InputError("a total or a mean over a region needs a thickness that is known")
        weight = self.weight(Arguments(experiment=at.experiment, frequency=at.frequency))
        sources = inputs_of(ufl.as_ufl(weight))
        checksums = self.mesh.comm.allgather([zlib.crc32(values_of(item)) for item in sources])
        key = (measure.integral_type(), measure.subdomain_id(), weight, str(checksums))
        if key not in self._sizes:
            local = fem.assemble_scalar(compile_form(weight * measure))
            size = float(total(self.mesh.comm, local))
            if not size > 0:
                raise InputError("a region with no area has no total and no mean; is it the axis?")
            self._sizes[key] = Precomputed(self.mesh, size, weight * measure)
        return self._sizes[key]

    def fix(
        self, space: fem.FunctionSpace, region: Region, term: Term, experiment: object
    ) -> fem.DirichletBC | BoundaryValue:
        """Return the condition that gives a scalar space, or a component, a term's value."""
        name = f"value on '{region}'"
        facets = self.domain.facets(region)
        dofs = fem.locate_dofs_topological(space, self.domain.dim - 1, facets)

        def value(m: object, t: float | Expression = 0.0) -> Expression:
            return self.evaluate(term, Arguments(t, None, m, experiment), name)

        if not needs(term) & {"m", "t"}:
            given = self.call(term, Arguments(experiment=experiment), name)
            if isinstance(given, float):
                return fem.dirichletbc(given, dofs, space)
        return BoundaryValue(value, dofs, space)

    def point_source(self, space: fem.FunctionSpace, point: Term, at: Arguments) -> Expression:
        """Return the δ of `dirac`, which is made once for each point."""
        position = self._coordinates(point, at._replace(u=None))
        if holds_ufl(position):
            return dirac(space, position)
        place = tuple(np.ravel(as_numbers(position, "the source's position")))
        if place not in self._sources:
            self._sources[place] = dirac(space, place)
        return self._sources[place]

    def _coordinates(self, point: Term, at: Arguments) -> Any:
        """Return a point with its function, or those of its coordinates, called."""
        position = self.call(point, at, "source's position")
        if isinstance(position, list | tuple):
            return [self._coordinates(coordinate, at) for coordinate in position]
        return position

    def _by_region(self, terms: Mapping[Region, Term], at: Arguments, name: str) -> Expression:
        """Return the expression that equals each term on its region."""
        regions = tuple(terms)
        if regions not in self._region_numbers:
            self._region_numbers[regions] = self._number_cells(regions, name)
        region_number = self._region_numbers[regions]

        values = [self.evaluate(terms[region], at, f"{name} in {region}") for region in regions]
        shapes = {value.ufl_shape for value in values}
        if len(shapes) > 1:
            raise InputError(f"the {name} must have as many components in each region")
        nothing = ufl.zero(*shapes)
        parts = [
            ufl.conditional(ufl.eq(region_number, number), value, nothing)
            for number, value in enumerate(values, start=1)
        ]
        return sum(parts[1:], parts[0])

    def _number_cells(self, regions: Sequence[Region], name: str) -> fem.Function:
        """Give each cell the place, from 1, of the last of these regions that holds it."""
        numbers = fem.Function(fem.functionspace(self.mesh, ("DG", 0)))
        for number, region in enumerate(regions, start=1):
            dofs = numbers.function_space.dofmap.list[self.domain.cells(region), 0]
            numbers.x.array[dofs] = number
        if anywhere(self.mesh.comm, not numbers.x.array.all()):
            raise InputError(f"the {name} leaves cells out; start with the region 'all'")
        return numbers

    def _require_one_side_of_the_axis(self) -> None:
        if self.mesh.geometry.dim == 3:
            raise InputError("an axisymmetric body needs a 1D or 2D mesh, with x as the radius")
        radii = self.mesh.geometry.x[:, 0]
        self._axis_rounding = _AXIS_ROUNDING * float(largest(self.mesh.comm, radii.max(initial=0)))
        if anywhere(self.mesh.comm, (radii < -self._axis_rounding).any()):
            raise InputError("an axisymmetric body needs x ≥ 0, as x is the radius")


def integrate(parts: list[tuple[Expression, ufl.Measure]]) -> ufl.Form:
    """Return the sum of integrands over their measures, without those that are zero."""
    forms = [f * measure for f, measure in parts if not isinstance(f, ufl.classes.Zero)]
    if not forms:
        raise InputError("every term of the equation is zero")
    return sum(forms[1:], forms[0])


def _is_collection(term: object) -> bool:
    return isinstance(term, Mapping | list | tuple | np.ndarray)


def _is_function(term: object) -> bool:
    return callable(term) and not isinstance(term, ufl.core.expr.Expr)


def _dependent(function: Any) -> Dependent:
    """Find what a function needs from its arguments' names. Two with other names are x and t."""
    if isinstance(function, Dependent):
        return function
    if isinstance(function, Curve):
        raise InputError("a curve needs its argument, as in lambda t: curve(t)")
    known = ("x", *Arguments._fields)
    parameters = inspect.signature(function).parameters.values()
    required = {parameter.name for parameter in parameters if parameter.default is parameter.empty}
    optional = {parameter.name for parameter in parameters} & {"x", "t"}
    if required <= set(known):
        return Dependent(function, frozenset(required | optional))
    try:
        inspect.signature(function).bind("x", "t")
    except TypeError:
        wanted = ", ".join(known)
        raise InputError(f"a term's function may take {wanted}; not {sorted(required)}") from None
    return Dependent(lambda x, t: function(x, t), frozenset({"x", "t"}))
