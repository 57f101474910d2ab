"""Diffusion and transport of one state or several: c ∂u/∂t + v·∇u − ∇·(k∇u) + qu = f.

Each coefficient, source and boundary value is a term, as ``models.terms`` describes.
``models.medium`` has the weak form of one state, and this module joins the states into a model.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from inverse_fem.core.errors import InputError, require_count
from inverse_fem.fem.boundary import Conditions
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.fem.stationary import StationaryModel
from inverse_fem.fem.stepping.scheme import require_theta, weighted_in_time
from inverse_fem.fem.transient import TransientModel
from inverse_fem.fem.unknowns.binding import UnknownSpaces
from inverse_fem.models.conditions import Dirichlet, PointSource, Radiation
from inverse_fem.models.medium import Condition, Manufactured, Medium
from inverse_fem.models.oscillation import NONLINEAR, Frequency, oscillating_model
from inverse_fem.models.terms import Arguments, Body, Expression, Term, integrate, needs

_HELD_AT_ZERO = (Dirichlet("all"),)
"""This is the boundary of a steady model that states none."""


@dataclass(frozen=True, kw_only=True)
class Species:
    """This holds the terms of one state, which obeys c ∂u/∂t + v·∇u − ∇·(k∇u) + qu = f.

    With several states, the ``u`` that a term or an observation takes is the vector of them all,
    in their order. So ``source=lambda u: u[0] - u[1]`` feeds the second from the first.

    Args:
        conductivity: k, which is 0 for a state that does not spread.
        capacity: The capacity c. A steady model without a frequency does not use it.
        velocity: v, with a component for each axis. The capacity does not multiply it.
        reaction: The coefficient q of this state.
        source: The source f.
        initial_state: The state at the start. A steady model does not use it.
        boundary: The boundary conditions. A boundary without one conducts nothing.
        point_sources: Inflows at points, which add to f.
    """

    conductivity: Term
    capacity: Term = 1.0
    velocity: Term = None
    reaction: Term = 0.0
    source: Term | Manufactured = 0.0
    initial_state: Term | Manufactured = 0.0
    boundary: Sequence[Condition] = ()
    point_sources: Sequence[PointSource] = ()


def elliptic_model(
    domain: TaggedMesh,
    unknown: str | UnknownSpaces = "reaction",
    *,
    conductivity: Term = 1.0,
    reaction: Term = 0.0,
    source: Term | Manufactured = 0.0,
    boundary: Sequence[Condition] = _HELD_AT_ZERO,
    degree: int = 1,
    parameter_degree: int = 1,
    nodal: bool = False,
    point_sources: Sequence[PointSource] = (),
    thickness: Term = None,
    axisymmetric: bool = False,
    velocity: Term = None,
    states: Mapping[str, Species] | None = None,
    frequency: Frequency = None,
    capacity: Term = 1.0,
    **options: Any,
) -> StationaryModel:
    """Build the model v·∇u − ∇·(k∇u) + qu = f. Collective.

    With a frequency, the equation gains the term iωcu. The state, the loads and the readings are
    then complex amplitudes, with the time factor exp(+iωt).

    Args:
        domain: The mesh with its regions.
        unknown: "conductivity", "orthotropic" (a diagonal k), "reaction" or "source" makes that
            term a field, in place of its argument. Or any unknowns that a ``StationaryModel``
            takes, which terms then read as in ``conductivity=lambda m: m.k``.
        conductivity: k, as a scalar, a list for a diagonal tensor, or a tensor.
        reaction: The coefficient q.
        source: The source f.
        boundary: The boundary conditions. A boundary without one conducts nothing.
        degree: The degree of the state's Lagrange elements.
        parameter_degree: The degree of a field that is named by a word; 0 is constant in cells.
        nodal: Whether that field is measured by the Euclidean norm of its nodal values, not in L².
        point_sources: Inflows at points, which add to f.
        thickness: What a 1D or 2D mesh leaves out, such as an aquifer's thickness.
        axisymmetric: Whether x is the distance from an axis, which y runs along.
        velocity: v, with a component for each axis. The capacity does not multiply it.
        states: Several states by name, each with its terms, in place of the terms above.
        frequency: Cycles per unit of time: a number or a list, or a function of the experiment
            that returns either. The data's first axis counts each experiment's frequencies.
        capacity: The capacity c, which counts only with a frequency.
        options: Further keywords of `StationaryModel`, such as ``observe`` and ``experiments``.

    Returns:
        The model from the unknown to what is observed.
    """
    only = Species(
        conductivity=conductivity,
        capacity=capacity,
        velocity=velocity,
        reaction=reaction,
        source=source,
        boundary=() if states is not None and boundary is _HELD_AT_ZERO else boundary,
        point_sources=point_sources,
    )
    body = Body(domain, thickness, axisymmetric)
    media = media_of(body, _listed(only, states))
    if frequency is not None:
        return _oscillating(media, unknown, frequency, degree, parameter_degree, nodal, options)
    media = [replace(medium, capacity=None) for medium in media]
    media, unknowns = _with_unknown(media, unknown, parameter_degree, nodal, options)
    space = _state_space(media, degree)

    def residual(u: Expression, m: object, v: Expression, experiment: object = None) -> ufl.Form:
        return _spatial(media, Arguments(0.0, u, m, experiment), v)

    return StationaryModel(residual, space, unknowns, bcs=_fixing(media, space), **options)


@overload
def heat_model(
    domain: TaggedMesh, unknown: str | UnknownSpaces = ..., *, times: ArrayLike, **options: Any
) -> TransientModel: ...


@overload
def heat_model(
    domain: TaggedMesh, unknown: str | UnknownSpaces = ..., *, frequency: Frequency, **options: Any
) -> StationaryModel: ...


def heat_model(
    domain: TaggedMesh,
    unknown: str | UnknownSpaces = "conductivity",
    *,
    times: ArrayLike | None = None,
    frequency: Frequency = None,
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
    velocity: Term = None,
    states: Mapping[str, Species] | None = None,
    **options: Any,
) -> TransientModel | StationaryModel:
    """Build the model c ∂u/∂t + v·∇u − ∇·(k∇u) + qu = f, by the theta scheme. Collective.

    Args:
        domain: The mesh with its regions.
        unknown: "initial-state", or anything that `elliptic_model` takes.
        times: The start, and the end of each time step.
        frequency: In place of the times, the frequencies of a steady oscillation, as for
            `elliptic_model`. The model is then a `StationaryModel` of complex amplitudes.
        capacity: The heat capacity c per volume.
        conductivity: k, as a scalar, a list for a diagonal tensor, or a tensor.
        reaction: The coefficient q, such as Pennes' perfusion.
        source: The source f.
        initial_state: The state at the first of the times.
        boundary: The boundary conditions. A boundary without one conducts nothing.
        theta: The weight of each step's end: 0.5 is Crank–Nicolson, and 1 is implicit Euler.
        degree: The degree of the state's Lagrange elements.
        parameter_degree: The degree of a field that is named by a word; 0 is constant in cells.
        nodal: Whether that field is measured by the Euclidean norm of its nodal values, not in L².
        point_sources: Inflows at points, which add to f.
        thickness: What a 1D or 2D mesh leaves out, such as a plate's thickness.
        axisymmetric: Whether x is the distance from an axis, which y runs along.
        velocity: v, with a component for each axis. The capacity does not multiply it.
        states: Several states by name, each with its terms, in place of the terms above.
        options: Further keywords of `TransientModel`, such as ``observe`` and ``observe_at``.

    Returns:
        The model from the unknown to what is observed.
    """
    require_theta(theta)
    if (times is None) == (frequency is None):
        raise InputError("heat_model needs either times or a frequency, and not both")
    only = Species(
        conductivity=conductivity,
        capacity=capacity,
        velocity=velocity,
        reaction=reaction,
        source=source,
        initial_state=initial_state,
        boundary=boundary,
        point_sources=point_sources,
    )
    media = media_of(Body(domain, thickness, axisymmetric), _listed(only, states))
    if times is None:
        return _oscillating(media, unknown, frequency, degree, parameter_degree, nodal, options)
    media, unknowns = _with_unknown(media, unknown, parameter_degree, nodal, options)
    space = _state_space(media, degree)
    options |= _start_options(media, start=float(np.ravel(times)[0]))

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
        rates = (u - before) / dt
        storage = integrate([part for medium in media for part in medium.storage(middle, rates, v)])
        return storage + weighted_in_time(
            lambda state, time: _spatial(media, Arguments(time, state, m, case), v),
            theta,
            (u, before),
            (t, dt),
        )

    bcs = _fixing(media, space)
    return TransientModel(residual, space, unknowns, times=times, bcs=bcs, **options)


def _oscillating(
    media: list[Medium],
    unknown: str | UnknownSpaces,
    frequency: Frequency,
    degree: int,
    parameter_degree: int,
    nodal: bool,
    options: dict[str, Any],
) -> StationaryModel:
    """Return the model of the states' complex amplitudes at some frequencies."""
    for medium in media:
        _require_oscillation(medium)
    if isinstance(unknown, str) and unknown == "initial-state":
        raise InputError("a steady oscillation has no initial state to seek")
    media, unknowns = _with_unknown(media, unknown, parameter_degree, nodal, options)
    space = _state_space(media, degree)

    def weak_form(at: Arguments, v: Expression, i_omega: Expression) -> ufl.Form:
        storage = [part for medium in media for part in medium.storage(at, i_omega * at.u, v)]
        return integrate(storage + [part for medium in media for part in medium.spatial(at, v)])

    bcs = _fixing(media, space)
    body = media[0].body
    return oscillating_model(
        body, weak_form, space, unknowns, frequency=frequency, bcs=bcs, **options
    )


def _require_oscillation(medium: Medium) -> None:
    """Refuse what has no meaning at a frequency."""
    if any(isinstance(condition, Radiation) for condition in medium.boundary):
        raise InputError(f"{NONLINEAR}; radiation is then a Robin condition with transfer 4εσT³")
    if not (isinstance(medium.initial_state, int | float) and medium.initial_state == 0):
        raise InputError("a steady oscillation has no initial state; u is the amplitude alone")


def media_of(body: Body, states: Sequence[Species]) -> list[Medium]:
    """Return the equation of each state on a body."""
    return [
        Medium(
            body,
            conductivity=state.conductivity,
            capacity=state.capacity,
            velocity=state.velocity,
            reaction=state.reaction,
            source=state.source,
            initial_state=state.initial_state,
            boundary=tuple(state.boundary),
            point_sources=tuple(state.point_sources),
            component=index if len(states) > 1 else None,
        )
        for index, state in enumerate(states)
    ]


def _listed(only: Species, states: Mapping[str, Species] | None) -> list[Species]:
    """Return the named states, or else the one that the model's keywords describe."""
    if states is None:
        return [only]
    is_mapping = isinstance(states, Mapping) and len(states) > 0
    if not is_mapping or not all(isinstance(state, Species) for state in states.values()):
        raise InputError("states must be a dict that has a Species for each name")
    for name, default in vars(Species(conductivity=1.0)).items():
        value = getattr(only, name)
        if not (isinstance(value, int | float | tuple | None) and value == default):
            raise InputError(f"with states, the {name} belongs in each Species")
    return list(states.values())


def _with_unknown(
    media: list[Medium],
    unknown: str | UnknownSpaces,
    parameter_degree: int,
    nodal: bool,
    options: dict[str, Any],
) -> tuple[list[Medium], UnknownSpaces]:
    """Return the media with the term that a word makes unknown, and the unknown's space.

    An unknown conductivity is kept positive, unless ``options`` says otherwise.
    """
    if not isinstance(unknown, str):
        return media, unknown
    if len(media) > 1:
        raise InputError(f"with several states, give the unknowns' spaces in place of '{unknown}'")
    medium, spaces = media[0].seeking(unknown, parameter_degree, nodal)
    options.setdefault("positive", unknown in ("conductivity", "orthotropic"))
    return [medium], spaces


def _state_space(media: list[Medium], degree: int) -> fem.FunctionSpace:
    """Return the space of a scalar state, or of a vector with a component for each state."""
    require_count("degree", degree)
    shape = (len(media),) if len(media) > 1 else None
    return fem.functionspace(media[0].body.mesh, ("Lagrange", degree, shape))


def _spatial(media: list[Medium], at: Arguments, v: Expression) -> ufl.Form:
    """Return the weak form of all but the storage."""
    return integrate([part for medium in media for part in medium.spatial(at, v)])


def _fixing(media: list[Medium], space: fem.FunctionSpace) -> Callable[..., Conditions]:
    """Return the function that gives the Dirichlet conditions of an experiment."""

    def conditions(experiment: object = None) -> Conditions:
        return [fixed for medium in media for fixed in medium.fixed(space, experiment)]

    return conditions


def _start_options(media: list[Medium], start: float) -> dict[str, Any]:
    """Return the keyword that gives a `TransientModel` its state at the time ``start``."""
    body = media[0].body
    terms = [medium.start for medium in media]

    def evaluated(m: object = None, experiment: object = None) -> Expression:
        at = Arguments(start, None, m, experiment)
        values = [body.evaluate(term, at, "initial state") for term in terms]
        return ufl.as_vector(values) if len(values) > 1 else values[0]

    if needs(terms) & {"m", "experiment"} or any(isinstance(term, Mapping) for term in terms):
        return {"initial_state_from": evaluated}
    if len(terms) == 1:
        return {"initial_state": body.call(terms[0], Arguments(start), "initial state")}
    state = evaluated()
    return {"initial_state": 0.0 if isinstance(state, ufl.classes.Zero) else state}
