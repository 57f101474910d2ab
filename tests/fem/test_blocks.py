"""The square that several ranks make, against the one that DOLFINx makes on one."""

import sys

import pytest

COMPARISON = """
from mpi4py import MPI
import dolfinx, numpy as np, ufl
from dolfinx import fem
from inverse_fem.fem.domains.blocks import square_in_blocks

comm = MPI.COMM_WORLD

def corners(mesh):
    nodes = mesh.geometry.dofmaps[0]
    numbers = np.asarray(mesh.geometry.input_global_indices)[nodes]
    return np.asarray(mesh.topology.original_cell_index), numbers, mesh.geometry.x[nodes]

def inner_length(mesh):
    return mesh.comm.allreduce(fem.assemble_scalar(fem.form(1 * ufl.dS(mesh))))

for shape in ("triangle", "quadrilateral"):
    for counts in ([7, 5], [2, 9], [8, 1], [4, 4]):
        kind = dolfinx.mesh.CellType[shape]
        whole = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, *counts, kind)
        split = square_in_blocks(comm, counts, shape)

        (cells, numbers, points), (own, own_numbers, own_points) = corners(whole), corners(split)
        rows = np.argsort(cells)[own]
        assert np.array_equal(own_numbers, numbers[rows])
        assert np.allclose(own_points, points[rows], rtol=0, atol=1e-15)
        owned = split.topology.index_map(2)
        assert owned.size_global == len(cells) and owned.size_local > 0

        diagonals = np.hypot(*counts) * (shape == "triangle")
        assert np.isclose(inner_length(split), sum(counts) - 2 + diagonals)
"""


@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_numbers_and_ghost_cells_are_those_of_dolfinx(mpirun, ranks):
    run = mpirun(ranks, sys.executable, "-c", COMPARISON)
    assert run.returncode == 0, run.stderr
