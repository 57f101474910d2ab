"""The built-in model of scattering: Δu + k²εu = −δ, with the time factor exp(−iωt)."""

import cmath
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from numbers import Number, Real
from typing import Any

import numpy as np
from dolfinx import fem
from mpi4py import MPI
from numpy.typing import ArrayLike

from inverse_fem.core.errors import InputError, require_count, require_range, suggestion
from inverse_fem.core.spaces import VectorLike
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.fem.forms import Expression, as_numbers
from inverse_fem.fem.geometry.mapped import Geometry
from inverse_fem.fem.unknowns.binding import UnknownSpaces
from inverse_fem.fem.unknowns.kinds import Complex
from inverse_fem.models.conditions import Dirichlet, Flux
from inverse_fem.models.terms import Arguments, Body, Term, field_space, needs, the_unknown
from inverse_fem.models.waves.domains import pixels
from inverse_fem.models.waves.model import HelmholtzModel
from inverse_fem.models.waves.scene import Resolution, Scene
from inverse_fem.models.waves.table import ReadingTable

LIGHT_SPEED = 299_792_458.0
"""This is the speed of light in a vacuum, in m/s."""

_CELLS_PER_WAVELENGTH = 12
"""By default, this many cells of a radius's mesh make the background's shortest wavelength."""

_CELLS_PER_RADIUS = 8
"""By default, at least this many make the radius."""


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
    geometry: Geometry = None,
    layer: float | None = None,
    densest: float = 4.0,
    refinement: float = 1.0,
    degree: int | None = None,
    cell_size: float | None = None,
    parameter_degree: int = 0,
    initial: VectorLike | None = None,
    positive: bool | Mapping[str, bool] | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> HelmholtzModel:
    """Build the model of waves that a body scatters: Δu + k²εu = −δ. Collective.

    The time factor is exp(−iωt), so a lossy ε has a positive imaginary part. The readings are
    complex, in the shape (frequencies, sources, receivers), or flat if they are ``paired``.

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
        permittivity: The relative permittivity ε, as a real or complex term. It may depend on
            ``x``, ``m`` and the ``frequency``.
        speed: In place of a permittivity, the speed of sound. Then k²ε is (ω/speed)².
        background: The permittivity or the speed around the domain. By default it is a
            permittivity of 1, or a speed that is a plain number.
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

    Example:
        ```python
        model = ifem.helmholtz_model(
            0.01, frequencies=3e9, sources=[[1.0, 0.0]], receivers=[[0.0, 1.0], [0.0, -1.0]]
        )
        left, right = model(2.0)[0, 0]
        assert np.isclose(left, right)
        ```
    """
    dimension = _dimension(domain, receivers)
    table = ReadingTable(dimension, frequencies, sources, directions, receivers, paired)
    material = _Material.of(unknown, permittivity, speed, background, light_speed)
    resolution = Resolution(layer=layer, densest=densest, refinement=refinement, degree=degree)
    _check(resolution, boundary, has_grids=not boundary and geometry is None)

    if not isinstance(domain, TaggedMesh):
        if cell_size is None:
            wavelength = abs(material.background_speed) / table.sweeps[-1].frequency
            cell_size = min(wavelength / _CELLS_PER_WAVELENGTH, domain / _CELLS_PER_RADIUS)
        domain = pixels(comm, domain, cell_size, dimension)
    elif cell_size is not None:
        raise InputError("cell_size is for a domain that is a radius; a mesh has its cells")

    spaces: Any = unknown
    if isinstance(unknown, str):
        spaces = field_space(domain, parameter_degree)
        if material.background.imag:
            spaces = Complex(spaces)
        initial = material.background if initial is None else initial
        positive = unknown == "speed" if positive is None else positive

    body = Body(domain)
    scene = Scene(
        domain,
        spaces,
        table=table,
        speed=material.background_speed,
        formulas=lambda m: material.contrasts(body, m, table),
        walls=boundary,
        geometry=geometry,
        resolution=resolution,
    )
    remake = partial(
        helmholtz_model,
        domain,
        unknown,
        **table.excitation,
        total=total,
        permittivity=permittivity,
        speed=speed,
        background=background,
        light_speed=light_speed,
        boundary=boundary,
        geometry=geometry,
        **asdict(resolution),
        parameter_degree=parameter_degree,
        initial=initial,
        positive=positive,
    )
    return HelmholtzModel(scene, remake, total, initial, positive or False)


@dataclass(frozen=True)
class _Material:
    """A material is stated by its permittivity or by its speed.

    Attributes:
        name: Which of the two it is.
        term: Its value in the domain, or None if that is the background's.
        background: Its value around the domain.
        background_speed: The speed of the waves there.
    """

    name: str
    term: Term
    background: complex
    background_speed: complex

    @classmethod
    def of(
        cls,
        unknown: object,
        permittivity: Term,
        speed: Term,
        background: complex | None,
        light_speed: float,
    ) -> "_Material":
        """Return the material that the arguments of `helmholtz_model` state."""
        terms = {"permittivity": permittivity, "speed": speed}
        if isinstance(unknown, str):
            if unknown not in terms:
                raise InputError(f"no term is called '{unknown}'; {suggestion(unknown, terms)}")
            if terms[unknown] is not None:
                raise InputError(f"the {unknown} is given and unknown; state the unknown's space")
            terms[unknown] = the_unknown
        if terms["permittivity"] is not None and terms["speed"] is not None:
            raise InputError("a medium has either a permittivity or a speed, and not both")

        name = "permittivity" if terms["speed"] is None else "speed"
        if background is not None and terms[name] is None:
            raise InputError("say what the background is: give its value as permittivity or speed")
        if background is None and isinstance(speed, int | float | complex):
            background = speed
        if background is None and name == "speed":
            raise InputError("a speed needs the background's speed as background")
        value = 1.0 if background is None else background
        if not isinstance(value, Number) or not cmath.isfinite(value) or value.real <= 0:
            raise InputError(f"the background's {name} must be a positive number, not {value!r}")
        require_range("light_speed", light_speed)
        wave_speed = value if name == "speed" else light_speed / cmath.sqrt(value)
        if wave_speed.imag > 0:
            raise InputError(
                f"the background's {name} amplifies the waves; with the time factor exp(−iωt), "
                "a loss is a positive imaginary permittivity, or a negative imaginary speed"
            )
        is_uniform = isinstance(terms[name], Number) and terms[name] == value
        return cls(
            name,
            None if is_uniform else terms[name],
            value if value.imag else value.real,
            wave_speed,
        )

    def contrasts(self, body: Body, m: Any, table: ReadingTable) -> list[Expression]:
        """Return k²ε/k_b² − 1 at each frequency, or once if that is the same for all."""
        if self.term is None:
            return []
        background = fem.Constant(body.mesh, np.array(self.background + 0.0))
        frequencies: list[Any] = [None]
        if "frequency" in needs(self.term):
            frequencies = [fem.Constant(body.mesh, sweep.frequency) for sweep in table.sweeps]
        contrasts = []
        for frequency in frequencies:
            value = body.evaluate(self.term, Arguments(m=m, frequency=frequency), self.name)
            if value.ufl_shape:
                raise InputError(f"the {self.name} must be a scalar")
            ratio = (background / value) ** 2 if self.name == "speed" else value / background
            contrasts.append(ratio - 1)
        return contrasts


def _dimension(domain: TaggedMesh | float, receivers: ArrayLike) -> int:
    """Return the dimension of the mesh, or else that of the receivers."""
    if isinstance(domain, TaggedMesh):
        dimension = domain.dim if domain.dim == domain.mesh.geometry.dim else 0
    elif isinstance(domain, Real):
        dimension = np.atleast_1d(as_numbers(receivers, "the receivers")).shape[-1]
    else:
        raise InputError("the domain must be a radius, or come from read_mesh or box_mesh")
    if dimension not in (2, 3):
        raise InputError("waves need a domain and receivers with two or three coordinates")
    return dimension


def _check(resolution: Resolution, boundary: Sequence[object], has_grids: bool) -> None:
    """Refuse settings that are out of range or would have no effect, and other kinds of wall."""
    require_range("refinement", resolution.refinement)
    require_range("densest", resolution.densest)
    if resolution.densest < 1:
        raise InputError("densest must be at least 1, since the background must be resolved too")
    if resolution.degree is not None:
        require_count("degree", resolution.degree)
    if has_grids and resolution.layer is not None:
        raise InputError("without walls or a geometry, the layer lies outside the domain by itself")
    if not has_grids and resolution.refinement != 1:
        raise InputError("with walls or a geometry, refine the domain's mesh, or raise degree")
    for wall in boundary:
        is_plain = isinstance(wall, Dirichlet | Flux) and isinstance(wall.value, Real)
        if not is_plain or wall.value != 0:  # type: ignore[attr-defined]
            raise InputError(f"a wall is Dirichlet(region) or Flux(region), not {wall!r}")
