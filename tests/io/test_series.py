"""A series of many frames is the file that DOLFINx writes frame by frame."""

import h5py
import numpy as np
import pytest
from dolfinx import fem, io, mesh
from mpi4py import MPI

from inverse_fem.fem.spaces import FieldSpace
from inverse_fem.io.paraview import with_standard_includes, write_series


@pytest.mark.parametrize("count", [0, 1, 12])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_series_equals_that_of_dolfinx(tmp_path, count, dim):
    make = mesh.create_unit_square if dim == 2 else mesh.create_unit_cube
    domain = make(MPI.COMM_SELF, *[3, 2, 2][:dim])
    space = FieldSpace(fem.functionspace(domain, ("Lagrange", 1)))
    frames = np.random.default_rng(0).normal(size=(count, space.size))
    write_series(tmp_path / "ours.xdmf", "sigma", space, frames.__getitem__, count)

    with io.XDMFFile(MPI.COMM_SELF, tmp_path / "plain.xdmf", "w") as file:
        file.write_mesh(domain)
        for time, frame in enumerate(frames, 1):
            function = space.function(frame)
            function.name = "sigma"
            file.write_function(function, time)
    plain_text = with_standard_includes((tmp_path / "plain.xdmf").read_text())
    assert (tmp_path / "ours.xdmf").read_text() == plain_text.replace("plain.h5", "ours.h5")
    with h5py.File(tmp_path / "ours.h5") as ours, h5py.File(tmp_path / "plain.h5") as plain:
        for time in range(1, count + 1):
            name = f"Function/sigma/{time}"
            np.testing.assert_array_equal(ours[name][()], plain[name][()])
