"""MED's families, and the numbers that Exodus gives the sides of shells."""

import h5py
import meshio
import numpy as np
import pytest
from mpi4py import MPI
from scipy.io import netcdf_file

from inverse_fem.core.errors import InputError
from inverse_fem.io.meshes import read_mesh
from tests.io.meshes.centres import centres

POINTS = np.array([[0, 0, 0], [2, 0, 0], [2, 4, 0], [0, 4, 0], [0, 0, 6.0]])
QUAD = [[1, 2, 3, 4]]
TRIANGLES = [[1, 2, 3], [1, 3, 4]]


@pytest.fixture
def med(tmp_path):
    cells = [("quad", np.array(QUAD) - 1), ("line", np.array([[0, 1], [1, 2]]))]
    tags = [np.array([-1]), np.array([-2, -3])]
    plate = meshio.Mesh(POINTS, cells, cell_data={"cell_tags": tags})
    plate.cell_tags = {-1: ["steel"], -2: ["cold"], -3: ["hot"]}
    plate.write(tmp_path / "a.med")
    return tmp_path / "a.med"


def test_med_with_a_family_in_no_group_and_a_block_in_no_family(med):
    with h5py.File(med, "r+") as file:
        (step,) = file["ENS_MAA/mesh"].values()
        del step["MAI/QU4/FAM"]
        del file["FAS/mesh/ELEME/FAM_-2_cold/GRO"]
        name = np.frombuffer("côté".encode().ljust(80), np.int8)
        file["FAS/mesh/ELEME/FAM_-3_hot/GRO/NOM"][0] = name
    plate = read_mesh(med, MPI.COMM_SELF)
    assert centres(plate, 1, "côté") == [[2, 2]]
    assert centres(plate, 1, "2") == [[1, 0]]
    assert not plate.numbers[2]


def test_med_tells_of_its_unit_and_refuses_other_coordinates(med):
    with h5py.File(med, "r+") as file:
        file["ENS_MAA/mesh"].attrs["UNI"] = np.bytes_("mm".ljust(16) * 3)
    with pytest.warns(UserWarning, match="coordinates are in mm"):
        read_mesh(med, MPI.COMM_SELF)
    with h5py.File(med, "r+") as file:
        file["ENS_MAA/mesh"].attrs["REP"] = 1
    with pytest.raises(InputError, match="cylindrical"):
        read_mesh(med, MPI.COMM_SELF)


def exodus(folder, blocks, sides, axis_count=3, number=7):
    """Read a file with one side set, given as pairs of an element and a side."""
    with netcdf_file(folder / "a.exo", "w") as file:

        def store(name, values, kind="i"):
            axes = [f"{name}_{axis}" for axis in range(np.ndim(values))]
            for axis, length in zip(axes, np.shape(values), strict=True):
                file.createDimension(axis, length)
            variable = file.createVariable(name, kind, axes)
            variable[:] = values
            return variable

        store("coord", POINTS.T[:axis_count], "d")
        for position, (word, nodes) in enumerate(blocks.items(), 1):
            store(f"connect{position}", nodes).elem_type = word
        store("node_ns1", [3, 4])
        store("ss_prop1", [number])
        store("elem_ss1", [element for element, _ in sides])
        store("side_ss1", [side for _, side in sides])
    return read_mesh(folder / "a.exo", MPI.COMM_SELF)


@pytest.mark.parametrize(
    ("blocks", "sides", "axis_count", "wanted"),
    [
        ({"SHELL4": QUAD}, [(1, 1), (1, 3), (1, 6)], 3, [[0, 2], [1, 0]]),
        ({"QUAD4": QUAD}, [(1, 3)], 3, [[1, 4]]),
        ({"trishell3": TRIANGLES}, [(1, 3)], 3, [[1, 0]]),
        ({"SHELL3": TRIANGLES}, [(1, 4)], 3, [[2, 2]]),
        ({"TRI3": TRIANGLES}, [(1, 3), (2, 5)], 3, [[0, 2], [1, 0]]),
        ({"TRI3": TRIANGLES}, [(1, 1), (2, 3)], 3, [[0, 2], [1, 0]]),
        ({"TRI3": TRIANGLES}, [(1, 3)], 3, [[1, 0]]),
        ({"TRI3": TRIANGLES}, [(2, 3)], 3, [[0, 2]]),
        ({"TRI3": TRIANGLES[:1]}, [(1, 3)], 2, [[1, 2]]),
        ({"TETRA": [[1, 2, 4, 5]], "TRISHELL": [[1, 2, 5]]}, [(2, 2)], 3, [[0.666666667, 0, 2]]),
    ],
)
def test_the_edges_of_an_exodus_shell_follow_its_faces(tmp_path, blocks, sides, axis_count, wanted):
    found = exodus(tmp_path, blocks, sides, axis_count)
    assert centres(found, found.dim - 1, 7) == wanted


def test_an_exodus_node_set_does_not_take_the_number_of_a_block_of_facets(tmp_path):
    plate = exodus(tmp_path, {"QUAD4": QUAD, "BAR2": [[1, 2]]}, [(1, 2)], number=1)
    assert centres(plate, 1, 2) == [[1, 0]]
    assert centres(plate, 1, "nodeset1") == [[1, 4]]


@pytest.mark.parametrize(
    ("blocks", "sides", "message"),
    [
        ({"TRI3": TRIANGLES[:1]}, [(1, 3)], "may be a shell's first edge"),
        ({"QUAD4": QUAD}, [(1, 0)], "a side that QUAD4 elements do not have"),
        ({"QUAD4": QUAD}, [(2, 1)], "an element that it does not have"),
        ({"QUAD4": QUAD, "BAR2": [[1, 2]]}, [(1, 3)], "both have the number 2"),
    ],
)
def test_unclear_exodus_sides_are_refused(tmp_path, blocks, sides, message):
    with pytest.raises(InputError, match=message):
        exodus(tmp_path, blocks, sides, number=2)
