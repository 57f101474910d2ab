"""The user's own mesh, as arrays."""

from dataclasses import dataclass
from os import PathLike

import dolfinx
import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.ert.ground.meshed import Floats
from inverse_fem.ert.ground.simplices import Mask, Simplices
from inverse_fem.ert.ground.site import Site
from inverse_fem.fem.domains.points import are_inside
from inverse_fem.fem.domains.tagged import TaggedMesh

type MeshSource = str | PathLike[str] | TaggedMesh | Mesh

_ON_SURFACE = 0.05
"""An electrode is on the mesh's surface within this share of the electrodes' spacing."""


@dataclass(frozen=True, eq=False)
class GivenMesh:
    """This is a mesh that the user made.

    Attributes:
        cells: Its vertices and cells.
        named: For each region that was asked for, whether each cell is in it.
        buried: Whether each electrode is inside the mesh, and not on its surface.
        notes: What the user should know.
    """

    cells: Simplices
    named: dict[str, Mask]
    buried: Mask
    notes: tuple[str, ...]


def given_mesh(source: MeshSource, site: Site, names: list[str]) -> GivenMesh:
    """Return the user's mesh, after checking that it fits the survey."""
    domain = _domain(source)
    mesh = domain.mesh
    shape = "triangle" if site.dim == 2 else "tetrahedron"
    if mesh.comm.size > 1:
        raise InputError("the mesh must be whole on every rank; make it on MPI.COMM_SELF")
    if mesh.topology.cell_type.name != shape or mesh.geometry.dim != site.dim:
        axes = "x and height" if site.dim == 2 else "x, y and height"
        raise InputError(
            f"this survey needs a mesh whose cell is the {shape}, in {axes}; the one given has "
            f"the {mesh.topology.cell_type.name}, with {mesh.geometry.dim} coordinates"
        )
    points = np.array(mesh.geometry.x[:, : site.dim], dtype=float)
    cells = Simplices.of(points, mesh.geometry.dofmaps[0][:, : site.dim + 1])
    named = {name: np.isin(cells.parents, domain.cells(name)) for name in names}

    slack = _ON_SURFACE * site.spacing * np.eye(site.dim)[-1]
    tolerance = 1e-9
    inside = are_inside(mesh, site.electrodes - slack, tolerance)
    if not inside.all():
        place = ", ".join(f"{value:.6g}" for value in site.electrodes[~inside][0])
        raise InputError(f"the electrode at ({place}) is outside the mesh")
    buried = are_inside(mesh, site.electrodes + slack, tolerance)
    return GivenMesh(cells, named, buried, _notes(points, site, buried))


def _domain(source: MeshSource) -> TaggedMesh:
    if isinstance(source, TaggedMesh):
        return source
    if isinstance(source, dolfinx.mesh.Mesh):
        return TaggedMesh(source, {}, {}, lambda _: {})
    if not isinstance(source, str | PathLike):
        raise InputError(f"a mesh is a file, a DOLFINx mesh or a TaggedMesh, not {source!r}")
    from inverse_fem.io.meshes import read_mesh

    return read_mesh(source, MPI.COMM_SELF)


def _notes(points: Floats, site: Site, buried: Mask) -> tuple[str, ...]:
    notes = []
    covered = np.count_nonzero(buried & ~site.buried)
    if covered:
        notes.append(f"{covered} electrodes of the survey's surface are below that of the mesh")
    before = site.electrodes.min(axis=0) - points.min(axis=0)
    after = points.max(axis=0) - site.electrodes.max(axis=0)
    reach = min(*before, *after[:-1])
    if reach < site.size:
        notes.append(
            f"the mesh ends {reach:.3g} m from the electrodes, where open ground is assumed; "
            f"it should reach {site.size:.3g} m or more for the widest readings to be right"
        )
    return tuple(notes)
