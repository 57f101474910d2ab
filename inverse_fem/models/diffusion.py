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
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.fem.stationary import StationaryModel
from inverse_fem.fem.stepping.scheme import require_theta, weighted_in_time
from inverse_fem.fem.transient import TransientModel
from inverse_fem.models.conditions import (
    Dirichlet,
    Flux,
    LumpedCapacity,
    PointSource,
    Radiation,
    Robin,
)
from inverse_fem.models.terms import Arguments, Body, field_space, integrate, needs

STEADY_UNKNOWNS = ("conductivity", "orthotropic", "reaction", "source")
HEAT_UNKNOWNS = (*STEADY_UNKNOWNS, "initial-state")

type Condition = Dirichlet | Flux | Robin | Radiation | LumpedCapacity


@dataclass(frozen=True)
class Manufactured:
    """Derive a source or boundary value from a ``solution`` u(x, t).

    ``truth`` is the unknown for which that solution is exact; for an orthotropic conductivity,
    a mapping with k11, k22 (and k33).
    """

    solution: Callable[[Any, Any], Any]
    truth: Any


def elliptic_model(
    domain: TaggedMesh,
    unknown: Any = "reaction",
    *,
    conductivity: Any = 1.0,
    reaction: Any = 0.0,
    source: Any = 0.0,
    boundary: Sequence[Condition] = (Dirichlet("all"),),
    degree: int = 1,
    parameter_degree: int = 1,
    nodal: bool = False,
    point_sources: Sequence[PointSource] = (),
    thickness: Any = None,
    axisymmetric: bool = False,
    **options: Any,
) -> StationaryModel:
    """−∇·(k∇u) + qu = f. Collective.

    Args:
        unknown: "conductivity", "orthotropic" (a diagonal k), "reaction" or "source" makes that
            term a field, in place of its argument. Or any unknowns that a ``StationaryModel``
            takes, which terms then read as in ``conductivity=lambda m: m.k``.
        conductivity: A scalar, a list for a diagonal tensor, or a tensor.
        degree: That of the state's Lagrange elements.
        parameter_degree: That of a field that is named by a word; 0 is constant in each cell.
        nodal: Measure that field by the Euclidean norm of its nodal values, not in L².
        thickness: What a 1D or 2D mesh leaves out, such as an aquifer's thickness.
        axisymmetric: Whether x is the distance from an axis, which y runs along.
        options: ``observe``, ``experiments`` and the like, for ``StationaryModel``.
    """
    body = Body(domain, thickness, axisymmetric)
    medium = Medium(body, conductivity, reaction, source, tuple(boundary), tuple(point_sources))
    medium, states, unknowns = medium.prepared(unknown, degree, parameter_degree, nodal, options)

    def residual(u: Any, m: Any, v: Any, experiment: Any = None) -> ufl.Form:
        return medium.spatial(Arguments(0.0, u, m, experiment), v)

    return StationaryModel(residual, states, unknowns, bcs=medium.fixing(states), **options)


def heat_model(
    domain: TaggedMesh,
    unknown: Any = "conductivity",
    *,
    times: ArrayLike,
    capacity: Any = 1.0,
    conductivity: Any = 1.0,
    reaction: Any = 0.0,
    source: Any = 0.0,
    initial_state: Any = 0.0,
    boundary: Sequence[Condition] = (),
    theta: float = 0.5,
    degree: int = 1,
    parameter_degree: int = 1,
    nodal: bool = False,
    point_sources: Sequence[PointSource] = (),
    thickness: Any = None,
    axisymmetric: bool = False,
    **options: Any,
) -> TransientModel:
    """c ∂u/∂t − ∇·(k∇u) + qu = f by the theta scheme. Collective.

    Pennes' perfusion is the "reaction" q. The unknown may also be the "initial-state". The other
    arguments are those of ``elliptic_model`` and ``TransientModel``.
    """
    require_theta(theta)
    body, start = Body(domain, thickness, axisymmetric), float(np.ravel(times)[0])
    terms = (conductivity, reaction, source, tuple(boundary), tuple(point_sources), capacity)
    medium = Medium(body, *terms)
    medium, states, unknowns = medium.prepared(unknown, degree, parameter_degree, nodal, options)

    first = initial_state.solution if isinstance(initial_state, Manufactured) else initial_state
    first = (lambda m: m) if medium.unknown == "initial-state" else first
    if needs(first) & {"m", "experiment"} or isinstance(first, Mapping):
        options["initial_state_from"] = lambda m, experiment=None: body.evaluate(
            first, Arguments(start, None, m, experiment), "initial state"
        )
    else:
        options["initial_state"] = body.call(first, Arguments(start), "initial state")

    def residual(u: Any, before: Any, m: Any, v: Any, t: Any, dt: Any, case: Any = None) -> Any:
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
    """The terms of the equation on a body.

    Attributes:
        capacity: None in a steady state.
        unknown: The word that names the unknown term, if one does.
    """

    body: Body
    conductivity: Any
    reaction: Any = 0.0
    source: Any = 0.0
    boundary: tuple[Condition, ...] = ()
    point_sources: tuple[PointSource, ...] = ()
    capacity: Any = None
    unknown: str | None = None

    def prepared(
        self, unknown: Any, degree: int, parameter_degree: int, nodal: bool, options: dict[str, Any]
    ) -> tuple["Medium", fem.FunctionSpace, Any]:
        """The medium with its unknown term, the state's space, and the unknown's."""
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
        return medium.given(lambda m: m), states, field

    def given(self, term: Any) -> "Medium":
        """The medium with a term in the place of the unknown one."""
        name = {"orthotropic": "conductivity", "initial-state": None}.get(
            self.unknown or "", self.unknown
        )
        return self if name is None else replace(self, **{name: term})

    def flux(self, at: Arguments) -> Any:
        """−k∇u."""
        conductivity = self.body.evaluate(self.conductivity, at, "conductivity")
        if len(conductivity.ufl_shape) == 1:
            conductivity = ufl.diag(conductivity)
        if set(conductivity.ufl_shape) - {self.body.mesh.geometry.dim}:
            raise InputError("the conductivity needs one component, or one for each axis")
        return -conductivity * ufl.grad(at.u)

    def spatial(self, at: Arguments, v: Any) -> ufl.Form:
        """The weak form of all but the storage."""
        body = self.body
        reaction = body.evaluate(self.reaction, at, "reaction")
        source = body.evaluate(self._term(self.source, None), at, "source")
        parts = [(-ufl.inner(self.flux(at), ufl.grad(v)), ufl.dx)]
        parts += [(reaction * at.u * v, ufl.dx), (-source * v, ufl.dx)]
        for number, condition in enumerate(self.boundary, start=1):
            if isinstance(condition, Flux | Robin | Radiation):
                inflow = self._inflow(condition, at, f"boundary {number}")
                parts.append((-inflow * v, body.ds(condition.region)))

        parts = [(body.weight(at) * integrand, measure) for integrand, measure in parts]
        for number, well in enumerate(self.point_sources, start=1):
            place = body.point_source(v.ufl_function_space(), well.point, at)
            parts.append((-body.evaluate(well.rate, at, f"rate {number}") * place * v, ufl.dx))
        return integrate(parts)

    def storage(self, at: Arguments, rate: Any) -> ufl.Form:
        """The weak form of the storage, where ``rate`` is v ∂u/∂t."""
        body = self.body
        parts = [(body.evaluate(self.capacity, at, "capacity"), ufl.dx)]
        for number, condition in enumerate(self.boundary, start=1):
            if isinstance(condition, LumpedCapacity):
                capacity = self._per_area(condition, at, f"boundary {number}")
                parts.append((capacity, body.ds(condition.region)))
        return integrate([(body.weight(at) * each * rate, measure) for each, measure in parts])

    def fixing(self, states: fem.FunctionSpace) -> Callable[..., list[Any]]:
        """The Dirichlet conditions, for an experiment."""
        held = [each for each in self.boundary if isinstance(each, Dirichlet)]
        return lambda experiment=None: [
            self.body.fix(states, each.region, self._term(each.value, each), experiment)
            for each in held
        ]

    def _inflow(self, condition: Flux | Robin | Radiation, at: Arguments, name: str) -> Any:
        if isinstance(condition, Flux):
            return self._per_area(condition, at, name)
        outside = self.body.evaluate(self._term(condition.value, condition), at, name)
        if isinstance(condition, Robin):
            return self.body.evaluate(condition.transfer, at, f"{name}'s transfer") * (
                outside - at.u
            )

        emissivity = self.body.evaluate(condition.emissivity, at, f"{name}'s emissivity")
        zero = self.body.evaluate(condition.absolute_zero, at, f"{name}'s absolute zero")
        sigma = self.body.evaluate(condition.stefan_boltzmann, at, f"{name}'s σ")
        return emissivity * sigma * ((outside - zero) ** 4 - (at.u - zero) ** 4)

    def _per_area(self, condition: Flux | LumpedCapacity, at: Arguments, name: str) -> Any:
        value = self.body.evaluate(self._term(condition.value, condition), at, name)
        if not condition.total or isinstance(condition.value, Manufactured):
            return value
        return value / self.body.size(self.body.ds(condition.region), at)

    def _term(self, value: Any, condition: Condition | None) -> Any:
        """A condition's value, or without one the source, with ``Manufactured`` worked out."""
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
        exact, evaluate = self.given(truth), self.body.evaluate

        def derived(t: Any) -> Any:
            time = ufl.variable(t)
            u = evaluate(value.solution, Arguments(time), "solution")
            if isinstance(condition, Dirichlet):
                return u
            at = Arguments(t, u)
            if condition is None:
                storage = evaluate(
                    0.0 if self.capacity is None else self.capacity, at, "capacity"
                ) * ufl.diff(u, time)
                section = self.body.weight(at)
                outflow = ufl.div(section * exact.flux(at)) / section
                return storage + outflow + evaluate(exact.reaction, at, "reaction") * u
            inflow = -ufl.dot(exact.flux(at), ufl.FacetNormal(self.body.mesh))
            if isinstance(condition, Robin):
                return u + inflow / evaluate(condition.transfer, at, "transfer")
            return inflow

        return derived
