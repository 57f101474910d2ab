"""Steady diffusion and heat conduction: c ∂u/∂t − ∇·(k∇u) + qu = f.

Each coefficient, source and boundary value is a term, as ``models.terms`` describes.
``Manufactured`` stands for the term that makes a chosen solution exact.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from inverse_fem.core.errors import InputError, require_count, suggestion
from inverse_fem.fem.boundary import Conditions
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.fem.stationary import StationaryModel
from inverse_fem.fem.stepping.scheme import require_theta, weighted_in_time
from inverse_fem.fem.transient import TransientModel
from inverse_fem.fem.unknowns.binding import UnknownSpaces
from inverse_fem.models.conditions import (
    Dirichlet,
    Flux,
    LumpedCapacity,
    PointSource,
    Radiation,
    Robin,
)
from inverse_fem.models.terms import (
    Arguments,
    Body,
    Expression,
    Term,
    field_space,
    integrate,
    needs,
    the_unknown,
)

STEADY_UNKNOWNS = ("conductivity", "orthotropic", "reaction", "source")
"""These words make one term of a steady model the unknown field."""
HEAT_UNKNOWNS = (*STEADY_UNKNOWNS, "initial-state")
"""These words do so in a model of heat conduction."""

type Condition = Dirichlet | Flux | Robin | Radiation | LumpedCapacity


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


def elliptic_model(
    domain: TaggedMesh,
    unknown: str | UnknownSpaces = "reaction",
    *,
    conductivity: Term = 1.0,
    reaction: Term = 0.0,
    source: Term | Manufactured = 0.0,
    boundary: Sequence[Condition] = (Dirichlet("all"),),
    degree: int = 1,
    parameter_degree: int = 1,
    nodal: bool = False,
    point_sources: Sequence[PointSource] = (),
    thickness: Term = None,
    axisymmetric: bool = False,
    **options: Any,
) -> StationaryModel:
    """Build the model −∇·(k∇u) + qu = f. Collective.

    Args:
        domain: The mesh with its regions.
        unknown: "conductivity", "orthotropic" (a diagonal k), "reaction" or "source" makes that
            term a field, in place of its argument. Or any unknowns that a ``StationaryModel``
            takes, which terms then read as in ``conductivity=lambda m: m.k``.
        conductivity: k, as a scalar, a list for a diagonal tensor, or a tensor.
        reaction: The coefficient q.
        source: The source f.
        boundary: The boundary conditions. A boundary without one is insulated.
        degree: The degree of the state's Lagrange elements.
        parameter_degree: The degree of a field that is named by a word; 0 is constant in cells.
        nodal: Whether that field is measured by the Euclidean norm of its nodal values, not in L².
        point_sources: Inflows at points, which add to f.
        thickness: What a 1D or 2D mesh leaves out, such as an aquifer's thickness.
        axisymmetric: Whether x is the distance from an axis, which y runs along.
        options: Further keywords of `StationaryModel`, such as ``observe`` and ``experiments``.

    Returns:
        The model from the unknown to what is observed.
    """
    medium = Medium(
        Body(domain, thickness, axisymmetric),
        conductivity=conductivity,
        reaction=reaction,
        source=source,
        boundary=tuple(boundary),
        point_sources=tuple(point_sources),
    )
    medium, states, unknowns = medium.prepared(unknown, degree, parameter_degree, nodal, options)

    def residual(u: Expression, m: object, v: Expression, experiment: object = None) -> ufl.Form:
        return medium.spatial(Arguments(0.0, u, m, experiment), v)

    return StationaryModel(residual, states, unknowns, bcs=medium.fixing(states), **options)


def heat_model(
    domain: TaggedMesh,
    unknown: str | UnknownSpaces = "conductivity",
    *,
    times: ArrayLike,
    capacity: Term = 1.0,
    conductivity: Term = 1.0,
    reaction: Term = 0.0,
    source: Term | Manufactured = 0.0,
    initial_state: Term | Manufactured = 0.0,
    boundary: Sequence[Condition] = (),
    theta: float = 0.5,
    degree: int = 1,
    parameter_degree: int = 1,
    nodal: bool = False,
    point_sources: Sequence[PointSource] = (),
    thickness: Term = None,
    axisymmetric: bool = False,
    **options: Any,
) -> TransientModel:
    """Build the model c ∂u/∂t − ∇·(k∇u) + qu = f, by the theta scheme. Collective.

    Args:
        domain: The mesh with its regions.
        unknown: "initial-state", or anything that `elliptic_model` takes.
        times: The start, and the end of each time step.
        capacity: The heat capacity c per volume.
        conductivity: k, as a scalar, a list for a diagonal tensor, or a tensor.
        reaction: The coefficient q, such as Pennes' perfusion.
        source: The source f.
        initial_state: The state at the first of the times.
        boundary: The boundary conditions. A boundary without one is insulated.
        theta: The weight of each step's end: 0.5 is Crank–Nicolson, and 1 is implicit Euler.
        degree: The degree of the state's Lagrange elements.
        parameter_degree: The degree of a field that is named by a word; 0 is constant in cells.
        nodal: Whether that field is measured by the Euclidean norm of its nodal values, not in L².
        point_sources: Inflows at points, which add to f.
        thickness: What a 1D or 2D mesh leaves out, such as a plate's thickness.
        axisymmetric: Whether x is the distance from an axis, which y runs along.
        options: Further keywords of `TransientModel`, such as ``observe`` and ``observe_at``.

    Returns:
        The model from the unknown to what is observed.
    """
    require_theta(theta)
    medium = Medium(
        Body(domain, thickness, axisymmetric),
        conductivity=conductivity,
        reaction=reaction,
        source=source,
        boundary=tuple(boundary),
        point_sources=tuple(point_sources),
        capacity=capacity,
    )
    medium, states, unknowns = medium.prepared(unknown, degree, parameter_degree, nodal, options)
    options |= medium.start_options(initial_state, start=float(np.ravel(times)[0]))

    def residual(
        u: Expression,
        before: Expression,
        m: object,
        v: Expression,
        t: Expression,
        dt: Expression,
        case: object = None,
    ) -> ufl.Form:
        middle = Arguments(t - (1 - theta) * dt, theta * u + (1 - theta) * before, m, case)
        return medium.storage(middle, (u - before) / dt * v) + weighted_in_time(
            lambda state, time: medium.spatial(Arguments(time, state, m, case), v),
            theta,
            (u, before),
            (t, dt),
        )

    bcs = medium.fixing(states)
    return TransientModel(residual, states, unknowns, times=times, bcs=bcs, **options)


@dataclass(frozen=True)
class Medium:
    """A medium holds the terms of the equation on a body.

    Attributes:
        capacity: The capacity c, or None in a steady state.
        unknown: The word that names the unknown term, if one does.
    """

    body: Body
    conductivity: Term
    reaction: Term = 0.0
    source: Term | Manufactured = 0.0
    boundary: tuple[Condition, ...] = ()
    point_sources: tuple[PointSource, ...] = ()
    capacity: Term = None
    unknown: str | None = None

    def prepared(
        self,
        unknown: str | UnknownSpaces,
        degree: int,
        parameter_degree: int,
        nodal: bool,
        options: dict[str, Any],
    ) -> tuple["Medium", fem.FunctionSpace, UnknownSpaces]:
        """Return the medium with its unknown term, the state's space, and the unknown's.

        An unknown conductivity is kept positive, unless ``options`` says otherwise.
        """
        require_count("degree", degree)
        for condition in self.boundary:
            if not isinstance(condition, Condition.__value__):
                raise InputError(f"{condition!r} is no boundary condition of a diffusion model")
        states = fem.functionspace(self.body.mesh, ("Lagrange", degree))
        if not isinstance(unknown, str):
            return self, states, unknown

        known = STEADY_UNKNOWNS if self.capacity is None else HEAT_UNKNOWNS
        if unknown not in known:
            raise InputError(f"no term is called '{unknown}'; {suggestion(unknown, known)}")
        options.setdefault("positive", unknown in ("conductivity", "orthotropic"))
        field = field_space(self.body.domain, parameter_degree, nodal)
        medium = replace(self, unknown=unknown)
        if unknown == "orthotropic":
            diagonal = {f"k{i}{i}": field for i in range(1, self.body.mesh.geometry.dim + 1)}
            return medium.given(lambda m: list(m)), states, diagonal
        return medium.given(the_unknown), states, field

    def given(self, term: Term) -> "Medium":
        """Return the medium with a term in the place of the unknown one."""
        if self.unknown in ("conductivity", "orthotropic"):
            return replace(self, conductivity=term)
        if self.unknown == "reaction":
            return replace(self, reaction=term)
        if self.unknown == "source":
            return replace(self, source=term)
        return self

    def start_options(self, initial_state: Term | Manufactured, start: float) -> dict[str, Any]:
        """Return the keyword that gives a `TransientModel` its state at the time ``start``."""
        term: Term
        if self.unknown == "initial-state":
            term = the_unknown
        elif isinstance(initial_state, Manufactured):
            term = initial_state.solution
        else:
            term = initial_state

        def from_unknown(m: object, experiment: object = None) -> Expression:
            return self.body.evaluate(term, Arguments(start, None, m, experiment), "initial state")

        if needs(term) & {"m", "experiment"} or isinstance(term, Mapping):
            return {"initial_state_from": from_unknown}
        return {"initial_state": self.body.call(term, Arguments(start), "initial state")}

    def flux(self, at: Arguments) -> Expression:
        """Return the flux −k∇u."""
        conductivity = self.body.evaluate(self.conductivity, at, "conductivity")
        if len(conductivity.ufl_shape) == 1:
            conductivity = ufl.diag(conductivity)
        if set(conductivity.ufl_shape) - {self.body.mesh.geometry.dim}:
            raise InputError("the conductivity needs one component, or one for each axis")
        return -conductivity * ufl.grad(at.u)

    def spatial(self, at: Arguments, v: Expression) -> ufl.Form:
        """Return the weak form of all but the storage."""
        body = self.body
        reaction = body.evaluate(self.reaction, at, "reaction")
        source = body.evaluate(self._term(self.source, None), at, "source")
        parts = [
            (-ufl.inner(self.flux(at), ufl.grad(v)), ufl.dx),
            (reaction * at.u * v, ufl.dx),
            (-source * v, ufl.dx),
        ]
        for number, condition in enumerate(self.boundary, start=1):
            if isinstance(condition, Flux | Robin | Radiation):
                inflow = self._inflow(condition, at, f"boundary {number}")
                parts.append((-inflow * v, body.ds(condition.region)))

        parts = [(body.weight(at) * integrand, measure) for integrand, measure in parts]
        for number, well in enumerate(self.point_sources, start=1):
            place = body.point_source(v.ufl_function_space(), well.point, at)
            rate = body.evaluate(well.rate, at, f"rate {number}")
            parts.append((-rate * place * v, ufl.dx))
        return integrate(parts)

    def storage(self, at: Arguments, rate: Expression) -> ufl.Form:
        """Return the weak form of the storage, where ``rate`` is v ∂u/∂t."""
        body = self.body
        parts = [(body.evaluate(self.capacity, at, "capacity"), ufl.dx)]
        for number, condition in enumerate(self.boundary, start=1):
            if isinstance(condition, LumpedCapacity):
                capacity = self._per_area(condition, at, f"boundary {number}")
                parts.append((capacity, body.ds(condition.region)))
        weight = body.weight(at)
        return integrate([(weight * capacity * rate, measure) for capacity, measure in parts])

    def fixing(self, states: fem.FunctionSpace) -> Callable[..., Conditions]:
        """Return the function that gives the Dirichlet conditions of an experiment."""
        held = [condition for condition in self.boundary if isinstance(condition, Dirichlet)]

        def conditions(experiment: object = None) -> Conditions:
            fixed = []
            for condition in held:
                value = self._term(condition.value, condition)
                fixed.append(self.body.fix(states, condition.region, value, experiment))
            return fixed

        return conditions

    def _inflow(self, condition: Flux | Robin | Radiation, at: Arguments, name: str) -> Expression:
        """Return the flux into the domain that a condition gives."""
        if isinstance(condition, Flux):
            return self._per_area(condition, at, name)
        outside = self.body.evaluate(self._term(condition.value, condition), at, name)
        if isinstance(condition, Robin):
            transfer = self.body.evaluate(condition.transfer, at, f"{name}'s transfer")
            return transfer * (outside - at.u)

        emissivity = self.body.evaluate(condition.emissivity, at, f"{name}'s emissivity")
        zero = self.body.evaluate(condition.absolute_zero, at, f"{name}'s absolute zero")
        sigma = self.body.evaluate(condition.stefan_boltzmann, at, f"{name}'s σ")
        return emissivity * sigma * ((outside - zero) ** 4 - (at.u - zero) ** 4)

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
        if isinstance(condition, Radiation | LumpedCapacity):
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
        return storage + outflow + self.body.evaluate(self.reaction, at, "reaction") * at.u

    def boundary_value_of(self, at: Arguments, condition: Flux | Robin) -> Expression:
        """Return the value for which ``at.u`` meets a condition."""
        inflow = -ufl.dot(self.flux(at), ufl.FacetNormal(self.body.mesh))
        if isinstance(condition, Robin):
            return at.u + inflow / self.body.evaluate(condition.transfer, at, "transfer")
        return inflow
