"""Linear isotropic elasticity: −∇·σ = f, with σ = λ tr(ε) I + 2μ ε and ε = (∇u + ∇uᵀ)/2.

The moduli and the loads are terms, as ``models.terms`` describes. Strain and stress are 3 × 3
tensors in every dimension, and the third direction of an axisymmetric body is the hoop.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from inverse_fem.core.errors import InputError, require_count, suggestion
from inverse_fem.fem.boundary import Conditions
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.fem.stationary import StationaryModel
from inverse_fem.fem.unknowns.binding import UnknownSpaces
from inverse_fem.models.conditions import Dirichlet, Traction
from inverse_fem.models.terms import (
    Arguments,
    Body,
    Expression,
    Term,
    field_space,
    integrate,
    the_unknown,
)

PLANES = ("stress", "strain")
"""One of these vanishes across the plane of a 2D body."""


def elasticity_model(
    domain: TaggedMesh,
    unknown: str | UnknownSpaces = "young",
    *,
    young: Term = 1.0,
    poisson: Term = 0.3,
    body_force: Term = None,
    boundary: Sequence[Dirichlet | Traction] = (),
    plane: str = "stress",
    thickness: Term = None,
    axisymmetric: bool = False,
    degree: int = 2,
    parameter_degree: int = 1,
    **options: Any,
) -> StationaryModel:
    """Build the model of an elastic body's displacement, in 2D or 3D. Collective.

    A body without a ``Dirichlet`` condition is free. Its loads must then balance, and its
    displacement has no rigid motion in it.

    Args:
        domain: The mesh with its regions.
        unknown: "young" makes Young's modulus a field. Or any unknowns that a ``StationaryModel``
            takes, which terms then read as in ``young=lambda m: m.E``.
        young: Young's modulus E.
        poisson: Poisson's ratio ν.
        body_force: A force on each volume, as a vector.
        boundary: Displacements and tractions. A boundary without a condition has no load.
        plane: In 2D, what vanishes across the plane: the "stress" in a thin plate, or the
            "strain" in a long body.
        thickness: The thickness of a plate; it matters for a total force.
        axisymmetric: Whether x is the distance from an axis, which y runs along.
        degree: The degree of the displacement's elements. Linear ones are too stiff in bending.
        parameter_degree: The degree of the field "young"; 0 is constant in each cell.
        options: Further keywords of `StationaryModel`, such as ``observe`` and ``initial``.

    Returns:
        The model from the unknown to what is observed.
    """
    require_count("degree", degree)
    body = Body(domain, thickness, axisymmetric)
    if isinstance(unknown, str):
        if unknown != "young":
            raise InputError(f"no term is called '{unknown}'; {suggestion(unknown, ['young'])}")
        unknown = field_space(domain, parameter_degree)
        young = the_unknown
        options.setdefault("positive", True)
    solid = Solid(body, young, poisson, plane)
    states = fem.functionspace(body.mesh, ("Lagrange", degree, (domain.dim,)))

    for condition in boundary:
        if not isinstance(condition, Dirichlet | Traction):
            raise InputError(f"{condition!r} is no boundary condition of an elastic body")
    supports = [condition for condition in boundary if isinstance(condition, Dirichlet)]
    loads = [condition for condition in boundary if isinstance(condition, Traction)]
    if not supports:
        if axisymmetric:
            raise InputError("an axisymmetric body must be held somewhere along its axis")
        options.setdefault("null_space", "rigid")

    def residual(u: Expression, m: object, v: Expression, experiment: object = None) -> ufl.Form:
        return _virtual_work(solid, body_force, loads, Arguments(0.0, u, m, experiment), v)

    def fixed(experiment: object = None) -> Conditions:
        return [
            body.fix(states.sub(axis), support.region, value, experiment)
            for support in supports
            for axis, value in enumerate(support_components(support, domain.dim))
            if value is not None
        ]

    return StationaryModel(residual, states, unknown, bcs=fixed, **options)


@dataclass(frozen=True)
class Solid:
    """A solid is a body that obeys Hooke's law."""

    body: Body
    young: Term
    poisson: Term
    plane: str = "stress"

    def __post_init__(self) -> None:
        if self.plane not in PLANES:
            raise InputError(f"plane cannot be '{self.plane}'; {suggestion(self.plane, PLANES)}")
        if self.body.domain.dim == 1 or self.body.domain.dim != self.body.mesh.geometry.dim:
            raise InputError("an elastic body needs a flat 2D mesh or a 3D one")
        if isinstance(self.poisson, int | float) and not -1 < self.poisson <= 0.5:
            raise InputError(f"Poisson's ratio must lie between −1 and 0.5, not {self.poisson}")
        if isinstance(self.poisson, float) and self.poisson == 0.5 and not self._is_thin():
            raise InputError("Poisson's ratio must be below 0.5, except in plane stress")

    def gradient(self, u: Expression) -> Expression:
        """Return ∇u as a 3 × 3 tensor. On the axis, the hoop strain u/r has the limit ∂u/∂r."""
        plain = ufl.grad(u)
        if self.body.domain.dim == 3:
            return plain
        hoop = 0
        if self.body.axisymmetric:
            on_axis = ufl.conditional(self.body.on_axis(), 1.0, 0.0)
            curvature = ufl.conditional(self.body.on_axis(), 0.0, 1 / self.body.x[0])
            hoop = curvature * u[0] + on_axis * plain[0, 0]
        rows = [[plain[i, 0], plain[i, 1], 0] for i in range(2)]
        return ufl.as_matrix([*rows, [0, 0, hoop]])

    def strain(self, at: Arguments) -> Expression:
        """Return ε. A thin plate contracts so that σ₃₃ = 0: ε₃₃ = −ν (ε₁₁ + ε₂₂)/(1 − ν)."""
        strain = ufl.sym(self.gradient(at.u))
        if not self._is_thin():
            return strain
        poisson = self.body.evaluate(self.poisson, at, "Poisson's ratio")
        across = -poisson / (1 - poisson) * ufl.tr(strain)
        return strain + ufl.diag(ufl.as_vector([0, 0, across]))

    def stress(self, at: Arguments) -> Expression:
        """Return the stress σ."""
        young = self.body.evaluate(self.young, at, "Young's modulus")
        poisson = self.body.evaluate(self.poisson, at, "Poisson's ratio")
        strain = ufl.sym(self.gradient(at.u))
        if self._is_thin():
            swelling = poisson / (1 - poisson) * ufl.diag(ufl.as_vector([1, 1, 0]))
        else:
            swelling = poisson / (1 - 2 * poisson) * ufl.Identity(3)
        return young / (1 + poisson) * (strain + ufl.tr(strain) * swelling)

    def _is_thin(self) -> bool:
        return self.body.domain.dim == 2 and self.plane == "stress" and not self.body.axisymmetric


def _virtual_work(
    solid: Solid, body_force: Term, loads: Sequence[Traction], at: Arguments, v: Expression
) -> ufl.Form:
    """Return the work of the stress on a virtual displacement v, less that of the loads."""
    body = solid.body
    parts = [(ufl.inner(solid.stress(at), solid.gradient(v)), ufl.dx)]
    if body_force is not None:
        force = _vector(body, body.evaluate(body_force, at, "body force"), "the body force")
        parts.append((-ufl.dot(force, v), ufl.dx))
    for number, load in enumerate(loads, start=1):
        traction = _traction(body, load, at, f"load {number}")
        parts.append((-ufl.dot(traction, v), body.ds(load.region)))
    return integrate([(body.weight(at) * integrand, measure) for integrand, measure in parts])


def _traction(body: Body, load: Traction, at: Arguments, name: str) -> Expression:
    """Return a load as a vector of force per area."""
    value = body.evaluate(load.value, at, name)
    normal = ufl.FacetNormal(body.mesh)
    traction = _vector(body, value, name) if value.ufl_shape else value * normal
    if load.total:
        return traction / body.size(body.ds(load.region), at)
    return traction


def _vector(body: Body, value: Expression, name: str) -> Expression:
    if value.ufl_shape != (body.domain.dim,):
        raise InputError(f"{name} needs {body.domain.dim} components")
    return value


def support_components(support: Dirichlet, dim: int) -> list[Term]:
    """Return a support's value for each axis. A single one holds for all of them."""
    value = support.value
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1):
        if len(value) != dim:
            raise InputError(f"the displacement on '{support.region}' needs {dim} components")
        return list(value)
    return [value] * dim
