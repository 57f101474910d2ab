"""One rank's part of a matrix: its inner unknowns, and the seams between all ranks."""

import numpy as np
from dolfinx import fem, la
from numpy.typing import NDArray
from scipy import sparse

from inverse_fem.core.parallel import anywhere
from inverse_fem.fem.solvers.matrices import Matrix, owned_size


class Part:
    """The parts of all ranks add up to the matrix. Every member is collective.

    Its unknowns are first those of all seams, and then this rank's inner ones.

    Attributes:
        owned: The unknown of each of this rank's rows.
        seam_size: The number of unknowns on all seams.
    """

    def __init__(self, matrix: Matrix, space: fem.FunctionSpace) -> None:
        self.matrix = matrix
        self._is_shared = _shared_entries(space)[matrix.dofs]
        self._read_pattern()

    def follow_pattern(self) -> bool:
        """Find the seams again if the sparsity pattern has changed, and return whether it has."""
        starts, columns, _ = self.matrix.mat.getValuesCSR()
        same = np.array_equal(starts, self._starts) and np.array_equal(columns, self._columns)
        changed = anywhere(self.matrix.comm, not same)
        if changed:
            self._read_pattern()
        return changed

    def _read_pattern(self) -> None:
        self._starts, self._columns, _ = self.matrix.mat.getValuesCSR()
        self.seam_size = 0
        self.owned = np.arange(len(self._is_shared))
        if self.matrix.comm.size > 1:
            self._separate(self._is_shared.copy())

    def entries(self) -> sparse.csr_array:
        """Return the part with the matrix's present values, whose pattern it must have followed."""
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
        self.seam_size = len(seams)
        self.owned = len(seams) + np.cumsum(~shared) - 1
        self.owned[shared] = np.searchsorted(seams, first + np.flatnonzero(shared))

        # A seam's row has entries for other ranks' inner unknowns, and those ranks get them.
        is_sent = ~np.isin(there, seams)
        self._sent = foreign[is_sent]
        theirs = np.hstack(comm.allgather(np.array([self.owned[here[is_sent]], there[is_sent]])))
        taken = np.flatnonzero((theirs[1] >= first) & (theirs[1] < last))

        # Each entry's place among this rank's values and then the received ones.
        size = len(seams) + np.count_nonzero(~shared)
        owned = self.owned.astype(np.int32)
        local = owned.take(columns - first, mode="clip")
        local[foreign] = np.searchsorted(seams, there).clip(max=len(seams) - 1)
        sources = np.arange(1, len(values) + 1, dtype=np.int32)
        sources[self._sent] = 0
        own = sparse.csr_array((sources, local, starts), (len(owned), size))
        own.eliminate_zeros()
        on_seams = own[shared].tocoo()
        rows = np.append(owned[shared][on_seams.row], theirs[0, taken])
        local = np.append(on_seams.col, owned[theirs[1, taken] - first])
        sources = np.append(on_seams.data, len(values) + 1 + taken)
        top = sparse.csr_array((sources, (rows, local)), (len(seams), size))
        self._sources = sparse.vstack([top, own[~shared]], format="csr")
        self._sources.data -= 1


def _shared_entries(space: fem.FunctionSpace) -> NDArray[np.bool_]:
    """Return a mask of the owned entries whose cells do not all belong to this rank."""
    topology = space.mesh.topology
    dofmap = space.dofmap
    cells = topology.index_map(topology.dim).size_local
    ranks = la.vector(dofmap.index_map)
    ranks.array[dofmap.list[:cells]] = 1
    is_elsewhere = ranks.array == 0
    ranks.scatter_reverse(la.InsertMode.add)
    shared = (ranks.array > 1) | is_elsewhere
    return np.asarray(shared.repeat(dofmap.index_map_bs)[: owned_size(space)])
