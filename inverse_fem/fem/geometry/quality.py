"""How much a displacement of the nodes squeezes and skews the cells."""

import basix
import numpy as np
from dolfinx import fem

from inverse_fem.core.errors import SolveError
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import extent
from inverse_fem.fem.places import moved_by

_FLAT = 1e-9
"""A cell that keeps less than this share of the mean cell's growth in volume is folded."""

_NEARLY_FLAT = 0.02
"""One that keeps less than this share is about to fold."""

_SKEWED = 12.0
"""A cell is badly distorted if the map makes it this many times more slender than it was."""


def require_unfolded(displacement: fem.Function) -> None:
    """Raise a `SolveError` if a displacement turns some cell inside out. Collective."""
    given, moved = _jacobians(displacement)
    share, place = _least(displacement, _volume_shares(displacement, given, moved))
    if not np.isfinite(share):
        raise SolveError(f"the geometry is not finite near {place} for this parameter")
    if share <= _FLAT:
        raise SolveError(f"the geometry folds the mesh near {place} for this parameter")


def require_positive_radii(displacement: fem.Function) -> None:
    """Raise a `SolveError` if a displacement takes a node across the axis x = 0. Collective."""
    mesh = displacement.function_space.mesh
    with moved_by(displacement):
        low, high = extent(mesh)
    if low[0] < -_FLAT * abs(high[0]):
        raise SolveError("the geometry moves the body across its axis for this parameter")


def distortion(displacement: fem.Function) -> tuple[str, ...]:
    """Say where the moved mesh is about to fold or is badly distorted, if it is. Collective."""
    given, moved = _jacobians(displacement)
    advice = "make a mesh that is nearer to the shape that was found, and fit again"
    share, place = _least(displacement, _volume_shares(displacement, given, moved))
    if share < _NEARLY_FLAT:
        return (
            f"the mesh is about to fold near {place}, where a cell keeps {share:.2g} of its "
            f"volume, so the fold and not the data may have decided the shape; {advice}",
        )
    roundness, place = _least(displacement, np.linalg.cond(given) / np.linalg.cond(moved))
    if roundness < 1 / _SKEWED:
        return (
            f"the mesh is badly distorted near {place}, where a cell has become "
            f"{1 / roundness:.0f} times as slender, so the model may be inaccurate; {advice}",
        )
    return ()


def _jacobians(displacement: fem.Function) -> tuple[Vector, Vector]:
    """Return the Jacobians before and after the move, by cell and by some points in the cell."""
    space = displacement.function_space
    mesh = space.mesh
    element = space.element.basix_element
    if mesh.ufl_domain().is_piecewise_linear_simplex_domain():
        points = element.points[:1]
    else:
        points = basix.create_lattice(element.cell_type, 2, basix.LatticeType.equispaced, True)
    slopes = element.tabulate(1, points)[1:, :, :, 0]

    dimension = mesh.geometry.dim
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0], :dimension]
    moves = displacement.x.array.reshape(-1, dimension)[space.dofmap.list]
    given = np.einsum("dpn,cng->cpgd", slopes, nodes - nodes[:, :1])
    return given, given + np.einsum("dpn,cng->cpgd", slopes, moves)


def _volume_shares(displacement: fem.Function, given: Vector, moved: Vector) -> Vector:
    """Return each point's growth in volume, as a share of that of the whole mesh."""
    mesh = displacement.function_space.mesh
    owned_count = mesh.topology.index_map(mesh.topology.dim).size_local
    with np.errstate(all="ignore"):
        before = np.linalg.det(given)
        after = np.linalg.det(moved)
        volumes = np.array([np.nansum(np.abs(part[:owned_count])) for part in (before, after)])
        volume_before, volume_after = mesh.comm.allreduce(volumes)
        return np.asarray(after / before * volume_before / volume_after)


def _least(displacement: fem.Function, values: Vector) -> tuple[float, str]:
    """Return the least value on all ranks, or −∞ if one is not finite, and where its cell is."""
    mesh = displacement.function_space.mesh
    by_cell = np.where(np.isfinite(values), values, -np.inf).min(axis=1)
    least: tuple[float, list[float]] = (np.inf, [])
    if len(by_cell):
        cell = by_cell.argmin()
        centre = mesh.geometry.x[mesh.geometry.dofmaps[0][cell], : mesh.geometry.dim].mean(axis=0)
        least = (float(by_cell[cell]), centre.tolist())
    value, place = min(mesh.comm.allgather(least))
    return value, "(" + ", ".join(f"{coordinate:.4g}" for coordinate in place) + ")"
