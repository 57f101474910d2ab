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
            starts = self._sources.indptr
            columns = self._sources.indices
        size = len(starts) - 1
        return sparse.csr_array((values, columns, starts), shape=(size, size))

    def _separate(self, shared: NDArray[np.bool_]) -> None:
        """Find the seams, number the part's unknowns, and find where its entries come from.

        Args:
            shared: A mask of the owned rows on the seams, which is completed in place.
        """
        comm = self.matrix.comm
        first, last = self.matrix.mat.getOwnershipRange()
        # A foreign entry lies in a row here, and in a column that another rank owns.
        foreign = np.flatnonzero((self._columns < first) | (self._columns >= last))
        here = np.searchsorted(self._starts, foreign, "right") - 1
        there = self._columns[foreign]

        # Terms on facets couple unknowns that share no cell. The lower one joins the seam.
        seams = np.concatenate(comm.allgather(first + np.flatnonzero(shared)))
        touches_seam = shared[here] | np.isin(there, seams)
        lower = np.minimum(first + here, there)[~touches_seam]
        seams = np.union1d(seams, np.concatenate(comm.allgather(lower)))
        owned_seams = seams[(seams >= first) & (seams < last)]
        shared[owned_seams - first] = True
        self.seam_size = len(seams)
        self.owned = len(seams) + np.cumsum(~shared) - 1
        self.owned[shared] = np.searchsorted(seams, first + np.flatnonzero(shared))

        # A seam's row has entries for other ranks' inner unknowns, and those ranks get them.
        is_sent = ~np.isin(there, seams)
        self._sent = foreign[is_sent]
        sent = np.array([self.owned[here[is_sent]], there[is_sent]])
        sent_by_all = np.hstack(comm.allgather(sent))
        self._sources = self._find_sources(shared, seams, foreign, sent_by_all)

    def _find_sources(
        self,
        shared: NDArray[np.bool_],
        seams: NDArray[np.intp],
        foreign: NDArray[np.intp],
        sent_by_all: NDArray[np.intp],
    ) -> sparse.csr_array:
        """Return the part's pattern, with each entry's place among the local and the sent values.

        Args:
            shared: A mask of the owned rows on the seams.
            seams: The global indices of the unknowns on all seams, in order.
            foreign: The local entries whose columns other ranks own.
            sent_by_all: The seam rows, and the global columns, of the entries that all ranks send.
        """
        first, last = self.matrix.mat.getOwnershipRange()
        entry_count = len(self._columns)
        size = len(seams) + np.count_nonzero(~shared)
        owned = self.owned.astype(np.int32)

        columns = owned.take(self._columns - first, mode="clip")
        columns[foreign] = np.searchsorted(seams, self._columns[foreign]).clip(max=len(seams) - 1)
        # Places count from 1 until the end, so that 0 can mark the entries to drop.
        places = np.arange(1, entry_count + 1, dtype=np.int32)
        places[self._sent] = 0
        starts = self._starts.copy()  # Dropping entries changes this array in place.
        local = sparse.csr_array((places, columns, starts), (len(owned), size))
        local.eliminate_zeros()

        sent_rows, sent_columns = sent_by_all
        received = np.flatnonzero((sent_columns >= first) & (sent_columns < last))
        on_seams = local[shared].tocoo()
        seam_rows = np.append(owned[shared][on_seams.row], sent_rows[received])
        seam_columns = np.append(on_seams.col, owned[sent_columns[received] - first])
        seam_places = np.append(on_seams.data, entry_count + 1 + received)
        top = sparse.csr_array((seam_places, (seam_rows, seam_columns)), (len(seams), size))

        sources = sparse.vstack([top, local[~shared]], format="csr")
        sources.data -= 1
        return sources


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
