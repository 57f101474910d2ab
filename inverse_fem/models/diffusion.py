"""Steady diffusion and heat conduction: c ∂u/∂t − ∇·(k∇u) + qu = f, with one term unknown.

A coefficient or boundary value is a number, a UFL expression, or a function of (x, t) that
returns one. ``Manufactured`` stands for the value that makes a chosen solution exact.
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
from inverse_fem.fem.forms import compile_expression
from inverse_fem.fem.spaces import FieldSpace, UnknownSpaces
from inverse_fem.fem.stationary import StationaryModel
from inverse_fem.fem.transient import TransientModel, theta_scheme

STEADY_UNKNOWNS = ("conductivity", "orthotropic", "reaction", "source")
HEAT_UNKNOWNS = (*STEADY_UNKNOWNS, "initial-state")


@dataclass(frozen=True)
class Manufactured:
    """Derive a source or boundary value from a ``solution`` u(x, t).

    ``truth`` is the unknown for which that solution is exact; for an orthotropic conductivity,
    a mapping with k11, k22 (and k33).
    """

    solution: Callable[[Any, Any], Any]
    truth: Any


@dataclass(frozen=True)
class Dirichlet:
    """u = value on a region of the boundary, given by name or number."""

    region: str | int
    value: Any = 0.0


@dataclass(frozen=True)
class Flux:
    """k ∂u/∂n = value, the flux into the domain. A boundary without a condition has none."""

    region: str | int
    value: Any = 0.0


@dataclass(frozen=True)
class Robin:
    """k ∂u/∂n = transfer · (value − u), with the ambient temperature as value."""

    region: str | int
    value: Any = 0.0
    transfer: Any = 1.0


type Condition = Dirichlet | Flux | Robin


def elliptic_model(
    domain: TaggedMesh,
    unknown: str = "reaction",
    *,
    conductivity: Any = 1.0,
    reaction: Any = 0.0,
    source: Any = 0.0,
    boundary: Sequence[Condition] = (Dirichlet("all"),),
    degree: int = 1,
    parameter_degree: int = 1,
    nodal: bool = False,
    **options: Any,
) -> StationaryModel:
    """−∇·(k∇u) + qu = f. Collective.

    Args:
        unknown: "conductivity", "orthotropic" (a diagonal k), "reaction" or "source". That
            term's own argument is not used.
        degree: That of the state's Lagrange elements.
        parameter_degree: That of the unknown's; 0 is constant in each cell.
        nodal: Measure the unknown by the Euclidean norm of its nodal values, not in L².
        options: ``observe``, ``initial`` and the like, for ``StationaryModel``.
    """
    terms = _Terms(domain, unknown, conductivity, reaction, source, tuple(boundary), None)
    states, parameters = terms.spaces(degree, parameter_degree, nodal)
    bcs, _ = terms.dirichlet(states)
    options.setdefault("positive", unknown in ("conductivity", "orthotropic"))
    return StationaryModel(terms.spatial, states, parameters, bcs=bcs, **options)


def heat_model(
    domain: TaggedMesh,
    unknown: str = "conductivity",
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
    **options: Any,
) -> TransientModel:
    """c ∂u/∂t − ∇·(k∇u) + qu = f by the theta scheme. Collective.

    Pennes' perfusion is the "reaction" q. The unknown may also be the "initial-state". The other
    arguments are those of ``elliptic_model`` and ``TransientModel``.
    """
    start = float(np.ravel(times)[0])
    terms = _Terms(domain, unknown, conductivity, reaction, source, tuple(boundary), capacity)
    states, parameters = terms.spaces(degree, parameter_degree, nodal)
    bcs, update = terms.dirichlet(states)
    if unknown == "initial-state":
        options["initial_state_from"] = lambda m: m
    else:
        first = initial_state.solution if isinstance(initial_state, Manufactured) else initial_state
        options["initial_state"] = terms.evaluate(first, start)
    options.setdefault("positive", unknown in ("conductivity", "orthotropic"))
    residual = theta_scheme(terms.spatial, theta, terms.evaluate(capacity, start))
    return TransientModel(
        residual, states, parameters, times=times, bcs=bcs, on_step=update, **options
    )


@dataclass(frozen=True)
class _Terms:
    domain: TaggedMesh
    unknown: str
    conductivity: Any
    reaction: Any
    source: Any
    boundary: tuple[Condition, ...]
    capacity: Any

    def __post_init__(self) -> None:
        known = STEADY_UNKNOWNS if self.capacity is None else HEAT_UNKNOWNS
        if self.unknown not in known:
            raise InputError(
                f"no term is called '{self.unknown}'; {suggestion(self.unknown, known)}"
            )
        if not isinstance(self.domain, TaggedMesh):
            raise InputError("the domain must come from read_mesh or box_mesh")

    def spaces(
        self, degree: int, parameter_degree: int, nodal: bool
    ) -> tuple[fem.FunctionSpace, UnknownSpaces]:
        require_count("degree", degree)
        require_count("parameter_degree", parameter_degree, 0)
        mesh = self.domain.mesh
        element = ("Lagrange", parameter_degree) if parameter_degree else ("DG", 0)
        field = FieldSpace(fem.functionspace(mesh, element), nodal=nodal)
        diagonal = {f"k{i}{i}": field for i in range(1, mesh.geometry.dim + 1)}
        states = fem.functionspace(mesh, ("Lagrange", degree))
        return states, diagonal if self.unknown == "orthotropic" else field

    def evaluate(self, value: Any, t: Any) -> Any:
        if callable(value) and not isinstance(value, ufl.core.expr.Expr):
            value = value(ufl.SpatialCoordinate(self.domain.mesh), t)
        value = ufl.as_ufl(value)
        return (
            float(value)
            if isinstance(value, ufl.classes.ConstantValue) and not value.ufl_shape
            else value
        )

    def given(self, m: Any) -> "_Terms":
        """The terms with m in the place of the unknown."""
        if self.unknown == "orthotropic":
            return replace(self, conductivity=ufl.diag(ufl.as_vector(list(m))))
        return self if self.unknown == "initial-state" else replace(self, **{self.unknown: m})

    def spatial(self, u: Any, m: Any, v: Any, t: Any = 0.0) -> ufl.Form:
        terms = self.given(m)
        k, q = (self.evaluate(c, t) for c in (terms.conductivity, terms.reaction))
        parts = [(ufl.inner(k * ufl.grad(u), ufl.grad(v)), ufl.dx), (q * u * v, ufl.dx)]
        parts.append((-self._value(terms.source, None, t) * v, ufl.dx))
        for condition in self.boundary:
            if isinstance(condition, Dirichlet):
                continue
            ds = self.domain.ds(self.domain.tag(condition.region, self.domain.dim - 1))
            value = self._value(condition.value, condition, t)
            if isinstance(condition, Robin):
                transfer = self.evaluate(condition.transfer, t)
                parts += [(transfer * u * v, ds), (-transfer * value * v, ds)]
            else:
                parts.append((-value * v, ds))
        forms = [f * measure for f, measure in parts if not isinstance(f, ufl.classes.Zero)]
        return sum(forms[1:], forms[0])

    def dirichlet(
        self, space: fem.FunctionSpace
    ) -> tuple[list[fem.DirichletBC], Callable[[float], None] | None]:
        """The conditions, and a function that moves them to a time if they depend on it."""
        t = fem.Constant(space.mesh, 0.0)
        bcs, moving = [], []
        for condition in self.boundary:
            if not isinstance(condition, Dirichlet):
                continue
            facets = self.domain.facets(condition.region)
            dofs = fem.locate_dofs_topological(space, self.domain.dim - 1, facets)
            value = self._value(condition.value, condition, t)
            if isinstance(value, float):
                bcs.append(fem.dirichletbc(value, dofs, space))
                continue
            function, expression = fem.Function(space), compile_expression(value, space)
            function.interpolate(expression)
            bcs.append(fem.dirichletbc(function, dofs))
            if t in ufl.algorithms.analysis.extract_constants(value):
                moving.append((function, expression))

        def update(time: float) -> None:
            t.value = time
            for function, expression in moving:
                function.interpolate(expression)

        return bcs, update if moving else None

    def _value(self, value: Any, condition: Condition | None, t: Any) -> Any:
        """A boundary condition's value, or without one the source."""
        if not isinstance(value, Manufactured):
            return self.evaluate(value, t)
        truth = value.truth
        if isinstance(truth, Mapping):
            terms = self.given([self.evaluate(truth[name], t) for name in sorted(truth)])
        else:
            terms = self.given(self.evaluate(truth, t))
        time = ufl.variable(t)
        u = self.evaluate(value.solution, time)
        if isinstance(condition, Dirichlet):
            return u
        flux = self.evaluate(terms.conductivity, t) * ufl.grad(u)
        if condition is None:
            storage = (
                0 if self.capacity is None else self.evaluate(self.capacity, t) * ufl.diff(u, time)
            )
            return storage - ufl.div(flux) + self.evaluate(terms.reaction, t) * u
        inflow = ufl.dot(flux, ufl.FacetNormal(self.domain.mesh))
        if isinstance(condition, Robin):
            return u + inflow / self.evaluate(condition.transfer, t)
        return inflow
