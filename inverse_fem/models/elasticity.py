"""Linear isotropic elasticity: −∇·σ = f, or −∇·σ − ρω²u = f at a frequency.

The moduli and the loads are terms, as ``models.terms`` describes. ``models.solid`` has σ.
"""

from collections.abc import Sequence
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
from inverse_fem.models.oscillation import Frequency, oscillating_model
from inverse_fem.models.solid import Solid
from inverse_fem.models.terms import (
    Arguments,
    Body,
    Expression,
    Term,
    field_space,
    integrate,
    the_unknown,
)

ELASTIC_UNKNOWNS = ("young", "shear")
"""These words make one modulus the unknown field."""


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
    shear: Term = None,
    frequency: Frequency = None,
    density: Term = None,
    loss: Term = None,
    loss_factor: Term = None,
    **options: Any,
) -> StationaryModel:
    """Build the model of an elastic body's displacement, in 2D or 3D. Collective.

    A body without a ``Dirichlet`` condition is free. Its loads must then balance, and its
    displacement has no rigid motion in it.

    With a frequency, the body vibrates. The displacement, the loads and the readings are then
    complex amplitudes, with the time factor exp(+iωt), and any load may act on a free body.

    Args:
        domain: The mesh with its regions.
        unknown: "young" or "shear" makes that modulus a field. Or any unknowns that a
            ``StationaryModel`` takes, which terms then read as in ``young=lambda m: m.E``.
        young: Young's modulus E.
        poisson: Poisson's ratio ν.
        body_force: A force on each volume, as a vector.
        boundary: Displacements and tractions. A boundary without a condition has no load.
        plane: In 2D, what vanishes across the plane: the "stress" in a thin plate, or the
            "strain" in a long body.
        thickness: The thickness of a plate; it matters for a total force.
        axisymmetric: Whether x is the distance from an axis, which y runs along.
        degree: The degree of the displacement's elements. Linear ones are too stiff in bending.
        parameter_degree: The degree of a field that a word names; 0 is constant in each cell.
        shear: The shear modulus G, in place of Young's.
        frequency: Cycles per unit of time: a number or a list, or a function of the experiment
            that returns either. The data's first axis counts each experiment's frequencies.
        density: The mass ρ of a unit of volume, which a frequency needs.
        loss: The loss modulus, which is the imaginary part of whichever modulus is given.
        loss_factor: The ratio of the loss modulus to that modulus, in place of ``loss``.
        options: Further keywords of `StationaryModel`, such as ``observe`` and ``initial``.

    Returns:
        The model from the unknown to what is observed.
    """
    require_count("degree", degree)
    body = Body(domain, thickness, axisymmetric)
    if isinstance(unknown, str):
        if unknown not in ELASTIC_UNKNOWNS:
            advice = suggestion(unknown, ELASTIC_UNKNOWNS)
            raise InputError(f"no term is called '{unknown}'; {advice}")
        if unknown == "young":
            young = the_unknown
        else:
            shear = the_unknown
        unknown = field_space(domain, parameter_degree)
        options.setdefault("positive", True)
    if shear is not None and not (isinstance(young, float) and young == 1.0):
        raise InputError("give or seek either Young's modulus or the shear modulus, and not both")
    _require_vibration(frequency, {"density": density, "loss": loss, "loss_factor": loss_factor})
    vibrates = frequency is not None
    solid = Solid(body, young, poisson, plane, shear, loss, loss_factor, degree, vibrates)
    solid.warn_of_locking()
    states = fem.functionspace(body.mesh, ("Lagrange", degree, (domain.dim,)))

    for condition in boundary:
        if not isinstance(condition, Dirichlet | Traction):
            raise InputError(f"{condition!r} is no boundary condition of an elastic body")
    supports = [condition for condition in boundary if isinstance(condition, Dirichlet)]
    loads = [condition for condition in boundary if isinstance(condition, Traction)]
    if not supports and frequency is None:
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

    def vibration(at: Arguments, v: Expression, i_omega: Expression) -> ufl.Form:
        mass = body.weight(at) * body.evaluate(density, at, "density")
        inertia = mass * ufl.dot(i_omega * (i_omega * at.u), v) * ufl.dx
        return inertia + _virtual_work(solid, body_force, loads, at, v)

    if vibrates:
        model = oscillating_model(
            body, vibration, states, unknown, frequency=frequency, bcs=fixed, **options
        )
    else:
        model = StationaryModel(residual, states, unknown, bcs=fixed, **options)
    if solid.may_lock_in_a_fit():
        model.further_doubts = solid.doubts_of_locking
    return model


def _require_vibration(frequency: Frequency, terms: dict[str, Term]) -> None:
    """Refuse the terms of a vibration without a frequency, and a frequency without a density."""
    given = [name for name, term in terms.items() if term is not None]
    if frequency is None and given:
        raise InputError(f"the {given[0]} has no effect without a frequency")
    if frequency is not None and "density" not in given:
        raise InputError("a frequency needs the body's density")


def _virtual_work(
    solid: Solid, body_force: Term, loads: Sequence[Traction], at: Arguments, v: Expression
) -> ufl.Form:
    """Return the work of the stress on a virtual displacement v, less that of the loads."""
    body = solid.body
    parts = solid.work(at, v)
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
