"""The weak form of one state's equation, c ∂u/∂t + v·∇u − ∇·(k∇u) + qu = f.

``Manufactured`` stands for the term that makes a chosen solution exact.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import ufl
from dolfinx import fem

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.fem.boundary import Conditions
from inverse_fem.fem.unknowns.binding import UnknownSpaces
from inverse_fem.models.conditions import (
    Dirichlet,
    Flux,
    Inflow,
    LumpedCapacity,
    Outflow,
    PointSource,
    Radiation,
    Robin,
)
from inverse_fem.models.streamlines import conduction_in_cells, upwind_time
from inverse_fem.models.terms import Arguments, Body, Expression, Term, field_space, the_unknown

STEADY_UNKNOWNS = ("conductivity", "orthotropic", "reaction", "source")
"""These words make one term of a steady model the unknown field."""
HEAT_UNKNOWNS = (*STEADY_UNKNOWNS, "initial-state")
"""These words do so in a model of heat conduction."""

type Condition = Dirichlet | Flux | Robin | Radiation | LumpedCapacity | Inflow | Outflow
type Integrands = list[tuple[Expression, ufl.Measure]]


@dataclass(frozen=True)
class Manufactured:
    """This stands for the source or boundary value that makes a chosen solution exact.

    Args:
        solution: The solution u(x, t), in UFL.
        truth: The unknown for which that solution is exact. For an orthotropic conductivity it
            is a mapping with k11 and k22, and with k33 in 3D.
    """

    solution: Callable[[Expression, Expression], Expression]
    truth: Term


@dataclass(frozen=True)
class Medium:
    """A medium holds the terms of one state's equation on a body.

    Attributes:
        capacity: The capacity c, or None in a steady state.
        unknown: The word that names the unknown term, if one does.
        velocity: The velocity, or None if nothing flows.
        component: The state's place among several, or None if it is the only one.
    """

    body: Body
    conductivity: Term
    reaction: Term = 0.0
    source: Term | Manufactured = 0.0
    boundary: tuple[Condition, ...] = ()
    point_sources: tuple[PointSource, ...] = ()
    capacity: Term = None
    unknown: str | None = None
    velocity: Term = None
    initial_state: Term | Manufactured = 0.0
    component: int | None = None

    def __post_init__(self) -> None:
        for condition in self.boundary:
            if not isinstance(condition, Condition.__value__):
                raise InputError(f"{condition!r} is no boundary condition of a diffusion model")
            if isinstance(condition, Inflow) and self.velocity is None:
                raise InputError(f"the inflow on '{condition.region}' needs a velocity")

    def seeking(
        self, unknown: str, parameter_degree: int, nodal: bool
    ) -> tuple["Medium", UnknownSpaces]:
        """Return the medium in which a word makes one term the unknown, and the unknown's space."""
        known = STEADY_UNKNOWNS if self.capacity is None else HEAT_UNKNOWNS
        if unknown not in known:
            raise InputError(f"no term is called '{unknown}'; {suggestion(unknown, known)}")
        field = field_space(self.body.domain, parameter_degree, nodal)
        medium = replace(self, unknown=unknown)
        if unknown == "orthotropic":
            diagonal = {f"k{i}{i}": field for i in range(1, self.body.mesh.geometry.dim + 1)}
            return medium.given(lambda m: list(m)), diagonal
        return medium.given(the_unknown), field

    def given(self, term: Term) -> "Medium":
        """Return the medium with a term in the place of the unknown one."""
        if self.unknown in ("conductivity", "orthotropic"):
            return replace(self, conductivity=term)
        if self.unknown == "reaction":
            return replace(self, reaction=term)
        if self.unknown == "source":
            return replace(self, source=term)
        return self

    @property
    def start(self) -> Term:
        """Return the term that gives the initial state."""
        if self.unknown == "initial-state":
            return the_unknown
        if isinstance(self.initial_state, Manufactured):
            return self.initial_state.solution
        return self.initial_state

    def part(self, function: Expression) -> Expression:
        """Return this state's part of a function that holds all states."""
        return function if self.component is None else function[self.component]

    def flux(self, at: Arguments) -> Expression:
        """Return the conducted flux −k∇u."""
        return -self._conductivity(at) * ufl.grad(self.part(at.u))

    def total_flux(self, at: Arguments) -> Expression:
        """Return the flux vu − k∇u, which is carried and conducted."""
        return self._velocity(at) * self.part(at.u) + self.flux(at)

    def spatial(self, at: Arguments, tests: Expression) -> Integrands:
        """Return the weak form of all but the storage. ``tests`` is all states' test function."""
        body = self.body
        u = self.part(at.u)
        test = self.part(tests)
        reaction = body.evaluate(self.reaction, at, "reaction")
        source = body.evaluate(self._term(self.source, None), at, "source")
        advection = ufl.dot(self._velocity(at), ufl.grad(u))
        parts = [
            (-ufl.inner(self.flux(at), ufl.grad(test)), ufl.dx),
            (reaction * u * test, ufl.dx),
            (-source * test, ufl.dx),
            (advection * test, ufl.dx),
        ]
        for number, condition in enumerate(self.boundary, start=1):
            if isinstance(condition, Flux | Robin | Radiation | Inflow):
                inflow = self._inflow(condition, at, f"boundary {number}")
                parts.append((-inflow * test, body.ds(condition.region)))

        weight = body.weight(at)
        parts = [(weight * integrand, measure) for integrand, measure in parts]
        for number, well in enumerate(self.point_sources, start=1):
            place = body.point_source(tests.ufl_function_space(), well.point, at)
            rate = body.evaluate(well.rate, at, f"rate {number}")
            parts.append((-rate * place * test, ufl.dx))

        if self.velocity is not None:
            conduction = conduction_in_cells(weight, self._conductivity(at), u)
            residual = weight * (advection + reaction * u - source) - conduction
            parts += self._along_streamlines(residual, at, tests)
        return parts

    def storage(self, at: Arguments, rates: Expression, tests: Expression) -> Integrands:
        """Return the weak form of the storage, where ``rates`` is ∂u/∂t of all states."""
        body = self.body
        capacity = body.evaluate(self.capacity, at, "capacity")
        stores = [(capacity, ufl.dx)]
        for number, condition in enumerate(self.boundary, start=1):
            if isinstance(condition, LumpedCapacity):
                per_area = self._per_area(condition, at, f"boundary {number}")
                stores.append((per_area, body.ds(condition.region)))

        weight = body.weight(at)
        rate = self.part(rates)
        tested = rate * self.part(tests)
        parts = [(weight * store * tested, measure) for store, measure in stores]
        return parts + self._along_streamlines(weight * capacity * rate, at, tests)

    def fixed(self, states: fem.FunctionSpace, experiment: object) -> Conditions:
        """Return the Dirichlet conditions of an experiment, on the space of all states."""
        space = states if self.component is None else states.sub(self.component)
        held = [condition for condition in self.boundary if isinstance(condition, Dirichlet)]
        fixed = []
        for condition in held:
            value = self._term(condition.value, condition)
            fixed.append(self.body.fix(space, condition.region, value, experiment))
        return fixed

    def _conductivity(self, at: Arguments) -> Expression:
        """Return k, as a scalar or a matrix."""
        conductivity = self.body.evaluate(self.conductivity, at, "conductivity")
        if len(conductivity.ufl_shape) == 1:
            conductivity = ufl.diag(conductivity)
        if set(conductivity.ufl_shape) - {self.body.mesh.geometry.dim}:
            raise InputError("the conductivity needs one component, or one for each axis")
        return conductivity

    def _velocity(self, at: Arguments) -> Expression:
        """Return the velocity as a vector, which is zero if nothing flows."""
        dimension = self.body.mesh.geometry.dim
        term = 0.0 if self.velocity is None else self.velocity
        velocity = self.body.evaluate(term, at, "velocity")
        if velocity.ufl_shape == (dimension,):
            return velocity
        if not velocity.ufl_shape and (dimension == 1 or isinstance(velocity, ufl.classes.Zero)):
            return ufl.as_vector([velocity] * dimension)
        raise InputError(f"the velocity needs one component for each axis, so {dimension} here")

    def _along_streamlines(
        self, residual: Expression, at: Arguments, tests: Expression
    ) -> Integrands:
        """Return the stabilising term for a part of the equation's residual in the cells."""
        velocity = self._velocity(at)
        if isinstance(velocity, ufl.classes.Zero):
            return []
        degree = tests.ufl_element().embedded_subdegree
        time = upwind_time(self.body.mesh, degree, velocity, self._conductivity(at))
        upwind = time * ufl.dot(velocity, ufl.grad(self.part(tests)))
        return [(residual * upwind, ufl.dx(degree=2 * degree))]

    def _inflow(
        self, condition: Flux | Robin | Radiation | Inflow, at: Arguments, name: str
    ) -> Expression:
        """Return the conducted flux into the domain that a condition gives."""
        u = self.part(at.u)
        if isinstance(condition, Flux):
            return self._per_area(condition, at, name)
        outside = self.body.evaluate(self._term(condition.value, condition), at, name)
        if isinstance(condition, Robin):
            transfer = self.body.evaluate(condition.transfer, at, f"{name}'s transfer")
            return transfer * (outside - u)
        if isinstance(condition, Inflow):
            entering = -ufl.dot(self._velocity(at), ufl.FacetNormal(self.body.mesh))
            return ufl.max_value(entering, 0) * (outside - u)

        emissivity = self.body.evaluate(condition.emissivity, at, f"{name}'s emissivity")
        zero = self.body.evaluate(condition.absolute_zero, at, f"{name}'s absolute zero")
        sigma = self.body.evaluate(condition.stefan_boltzmann, at, f"{name}'s σ")
        return emissivity * sigma * ((outside - zero) ** 4 - (u - zero) ** 4)

    def _per_area(self, condition: Flux | LumpedCapacity, at: Arguments, name: str) -> Expression:
        """Return a condition's value, with a total spread over its region."""
        value = self.body.evaluate(self._term(condition.value, condition), at, name)
        if not condition.total or isinstance(condition.value, Manufactured):
            return value
        return value / self.body.size(self.body.ds(condition.region), at)

    def _term(self, value: Term | Manufactured, condition: Condition | None) -> Term:
        """Work out a condition's `Manufactured` value or, without a condition, the source's."""
        if not isinstance(value, Manufactured):
            return value
        if self.unknown is None or self.body.axisymmetric:
            raise InputError("a manufactured solution needs a plane body and a named unknown term")
        if isinstance(condition, Radiation | LumpedCapacity | Inflow | Outflow):
            kind = type(condition).__name__
            raise InputError(f"a manufactured solution gives no value for a {kind}; state one")
        truth = value.truth
        if isinstance(truth, Mapping) and self.unknown == "orthotropic":
            truth = [truth[name] for name in sorted(truth)]
        exact = self.given(truth)

        def derived(t: Expression) -> Expression:
            time = ufl.variable(t)
            u = self.body.evaluate(value.solution, Arguments(time), "solution")
            if isinstance(condition, Dirichlet):
                return u
            if condition is None:
                return exact.source_of(Arguments(t, u), ufl.diff(u, time))
            return exact.boundary_value_of(Arguments(t, u), condition)

        return derived

    def source_of(self, at: Arguments, rate: Expression) -> Expression:
        """Return the source f for which ``at.u``, with ∂u/∂t = ``rate``, solves the equation."""
        capacity = 0.0 if self.capacity is None else self.capacity
        storage = self.body.evaluate(capacity, at, "capacity") * rate
        section = self.body.weight(at)
        outflow = ufl.div(section * self.flux(at)) / section
        advection = ufl.dot(self._velocity(at), ufl.grad(at.u))
        reaction = self.body.evaluate(self.reaction, at, "reaction")
        return storage + outflow + advection + reaction * at.u

    def boundary_value_of(self, at: Arguments, condition: Flux | Robin) -> Expression:
        """Return the value for which ``at.u`` meets a condition."""
        inflow = -ufl.dot(self.flux(at), ufl.FacetNormal(self.body.mesh))
        if isinstance(condition, Robin):
            return at.u + inflow / self.body.evaluate(condition.transfer, at, "transfer")
        return inflow
