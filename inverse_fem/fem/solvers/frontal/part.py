"""One rank's part of a matrix: its inner unknowns, and the seams between all ranks."""

import numpy as np
from dolfinx import fem, la
from numpy.typing import NDArray
from scipy import sparse

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.matrices import Matrix, owned_size


class Part:
    """The parts of all ranks add up to the matrix. Every member is collective.

    Its unknowns are first those of all seams, and then this rank's inner ones.

    Attributes:
        owned: The unknown of each of this rank's rows.
        points: Near each inner unknown.
    """

    def __init__(self, matrix: Matrix, space: fem.FunctionSpace) -> None:
        self.matrix = matrix
        points, shared = _places(space)
        self.points, shared = points[matrix.dofs], shared[matrix.dofs]
        self.seam_size, self.owned = 0, np.arange(len(shared))
        if matrix.comm.size > 1:
            self._separate(shared)

    def entries(self) -> sparse.csr_array:
        """The part, with the matrix's present values."""
        starts, columns, values = self.matrix.mat.getValuesCSR()
        if self.matrix.comm.size > 1:
            received = self.matrix.comm.allgather(values[self._sent])
            values = np.concatenate([values, *received])[self._sources.data]
            starts, columns = self._sources.indptr, self._sources.indices
        return sparse.csr_array((values, columns, starts), shape=(len(starts) - 1,) * 2)

    def _separate(self, shared: NDArray[np.bool_]) -> None:
        comm, (first, last) = self.matrix.comm, self.matrix.mat.getOwnershipRange()
        starts, columns, values = self.matrix.mat.getValuesCSR()
        foreign = np.flatnonzero((columns < first) | (columns >= last))
        here, there = np.searchsorted(starts, foreign, "right") - 1, columns[foreign]

        # Terms on facets couple unknowns that share no cell. The lower one joins the seam.
        seams = np.concatenate(comm.allgather(first + np.flatnonzero(shared)))
        lower = np.minimum(first + here, there)[~(shared[here] | np.isin(there, seams))]
        seams = np.union1d(seams, np.concatenate(comm.allgather(lower)))
        shared[seams[(seams >= first) & (seams < last)] - first] = True
        self.seam_size, self.points = len(seams), self.points[~shared]
        self.owned = len(seams) + np.cumsum(~shared) - 1
        self.owned[shared] = np.searchsorted(seams, first + np.flatnonzero(shared))

        # A seam's row has entries for other ranks' inner unknowns, and those ranks get them.
        is_sent = ~np.isin(there, seams)
        self._sent = foreign[is_sent]
        theirs = np.hstack(comm.allgather(np.array([self.owned[here[is_sent]], there[is_sent]])))
        taken = np.flatnonzero((theirs[1] >= first) & (theirs[1] < last))

        # Each entry's place among this rank's values and then the received ones.
        shape, owned = (len(seams) + len(self.points),) * 2, self.owned.astype(np.int32)
        local = owned.take(columns - first, mode="clip")
        local[foreign] = np.searchsorted(seams, there).clip(max=len(seams) - 1)
        sources = np.arange(1, len(values) + 1, dtype=np.int32)
        sources[self._sent] = 0
        own = sparse.csr_array((sources, local, starts), (len(owned), shape[1]))
        own.eliminate_zeros()
        on_seams = own[shared].tocoo()
        rows = np.append(owned[shared][on_seams.row], theirs[0, taken])
        local = np.append(on_seams.col, owned[theirs[1, taken] - first])
        sources = np.append(on_seams.data, len(values) + 1 + taken)
        top = sparse.csr_array((sources, (rows, local)), (len(seams), shape[1]))
        self._sources = sparse.vstack([top, own[~shared]], format="csr")
        self._sources.data -= 1


def _places(space: fem.FunctionSpace) -> tuple[Vector, NDArray[np.bool_]]:
    """For each owned entry: the mean corner of its cells, and whether several ranks own those."""
    mesh, dofmap = space.mesh, space.dofmap
    cells = mesh.topology.index_map(mesh.topology.dim).size_local
    dofs, corners = dofmap.list[:cells], mesh.geometry.dofmaps[0][:cells]
    ranks = la.vector(dofmap.index_map)
    counts = np.bincount(dofs.ravel(), minlength=len(ranks.array))
    ranks.array[:] = counts > 0
    ranks.scatter_reverse(la.InsertMode.add)

    sums = [
        np.bincount(dofs.ravel(), x[corners].mean(axis=1).repeat(dofs.shape[1]), len(counts))
        for x in mesh.geometry.x.T[: mesh.geometry.dim]
    ]
    points = (sums / np.maximum(counts, 1)).T
    shared = (ranks.array > 1) | (counts == 0)
    block, size = dofmap.index_map_bs, owned_size(space)
    return points.repeat(block, axis=0)[:size], shared.repeat(block)[:size]
