"""The built-in model of scattering: Δu + k²εu = −δ, with the time factor exp(−iωt)."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mpi4py import MPI
from numpy.typing import ArrayLike

from inverse_fem.core.model import ForwardModel
from inverse_fem.core.spaces import VectorLike
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.fem.unknowns.binding import UnknownSpaces
from inverse_fem.models.conditions import Dirichlet, Flux
from inverse_fem.models.terms import Term

LIGHT_SPEED = 299_792_458.0
"""This is the speed of light in a vacuum, in m/s."""


def helmholtz_model(
    domain: TaggedMesh | float,
    unknown: str | UnknownSpaces = "permittivity",
    *,
    frequencies: ArrayLike,
    receivers: ArrayLike,
    sources: ArrayLike | None = None,
    directions: ArrayLike | None = None,
    paired: bool = False,
    total: bool = False,
    permittivity: Term = None,
    speed: Term = None,
    background: complex | None = None,
    light_speed: float = LIGHT_SPEED,
    boundary: Sequence[Dirichlet | Flux] = (),
    geometry: Callable[..., Any] | None = None,
    layer: float | None = None,
    densest: float = 4.0,
    refinement: float = 1.0,
    degree: int | None = None,
    cell_size: float | None = None,
    parameter_degree: int = 0,
    initial: VectorLike | None = None,
    positive: bool | Mapping[str, bool] | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> ForwardModel:
    """Build the model of waves that a body scatters: Δu + k²εu = −δ. Collective.

    The time factor is exp(−iωt), so a lossy ε has a positive imaginary part. The readings are
    complex, in the shape (frequencies, sources, receivers), or flat if they are ``paired``.

    The model has ``domain``, ``mesh``, ``frequencies``, ``labels()``, ``state(m, experiment)``,
    and ``at_frequencies(some)``: a cheap copy whose other readings are 0 and cost nothing.

    Args:
        domain: The mesh of the region in which the medium may differ from the background. Or
            the radius of a disc or a ball about the origin, which is filled with square cells.
        unknown: "permittivity" or "speed" makes that term a field. Or any unknowns that a
            ``StationaryModel`` takes, which terms then read as in ``permittivity=lambda m: m``.
        frequencies: The frequencies, in cycles per unit of time.
        receivers: A row of coordinates for each receiver, inside the domain or outside it.
        sources: A row of coordinates for each unit point source, likewise.
        directions: In place of sources, the direction in which each plane wave travels.
        paired: Whether frequencies, sources and receivers each have a row for each reading.
            Otherwise every receiver reads every source at every frequency.
        total: Whether a reading is the total field. Otherwise it is the scattered field.
        permittivity: The relative permittivity ε, as a real or complex term.
        speed: In place of a permittivity, the speed of sound. Then k²ε is (ω/speed)².
        background: The permittivity or the speed around the domain. A permittivity's is 1.
        light_speed: The speed of the waves where ε is 1, in the problem's units.
        boundary: The walls of holes in the mesh: ``Dirichlet`` for metal, where u = 0, and
            ``Flux`` for a hard wall, where ∂u/∂n = 0.
        geometry: A function ``(x, m)`` that returns where the point x of the mesh is.
        layer: With walls or a geometry, the outer part of the domain absorbs the waves. This
            is that layer's thickness, which by default the model chooses.
        densest: The largest k²ε that the waves are to be resolved in, over the background's.
        refinement: How many times finer than by default the waves are resolved.
        degree: The degree of the waves' elements. By default the model chooses it.
        cell_size: The size of the cells that fill a radius. By default it is a twelfth of the
            shortest wavelength in the background.
        parameter_degree: The degree of a field that is named by a word; 0 is constant in cells.
        initial: The default initial guess. A field that is named by a word has the background's.
        positive: Whether m must stay positive; or a dict that says so for each unknown.
        comm: The ranks that share the cells that fill a radius.

    Returns:
        The model from the unknown to the readings.
    """
    raise NotImplementedError
