"""MED, VTU, Abaqus and Exodus files of one plate: steel of area 1, foam of area 2, a hot edge."""

import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI
from scipy.io import netcdf_file

from inverse_fem.core.errors import InputError
from inverse_fem.io.meshes import read_mesh
from inverse_fem.io.meshes.blocks import region_numbers

POINTS = np.array([[0, 0], [1, 0], [3, 0], [0, 1], [1, 1], [3, 1.0]])
QUADS, HOT = np.array([[0, 1, 4, 3], [1, 2, 5, 4]]), np.array([[3, 0]])


def med(path):
    cells = [("quad", QUADS), ("line", HOT)]
    plate = meshio.Mesh(
        POINTS, cells, cell_data={"cell_tags": [np.array([-1, -2]), np.array([-3])]}
    )
    plate.cell_tags = {-1: ["steel"], -2: ["foam"], -3: ["hot"]}
    plate.write(path)
    return "steel", "foam", "hot"


def vtu(path):
    points, tags = np.pad(POINTS, [(0, 0), (0, 1)]), [np.array([1, 2]), np.array([3])]
    meshio.Mesh(points, [("quad", QUADS), ("line", HOT)], cell_data={"zone": tags}).write(path)
    return 1, 2, 3


def inp(path):
    nodes = "".join(f"{n}, {x}, {y}\n" for n, (x, y) in enumerate(POINTS, 1))
    path.write_text(
        f"*Heading\n*Node\n{nodes}*Element, type=CPS4\n1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n"
        "*Elset, elset=steel\n1\n*Elset, elset=foam\n2\n*Nset, nset=hot\n1, 4\n"
    )
    return "steel", "foam", "hot"


def exo(path):
    with netcdf_file(path, "w") as file:
        sizes = {"num_dim": 2, "num_nodes": 6, "num_elem": 2, "num_el_blk": 2, "one": 1, "four": 4}
        for name, size in sizes.items():
            file.createDimension(name, size)

        def store(name, axes, values):
            variable = file.createVariable(name, "d" if "coord" in name else "i", axes)
            variable[:] = values
            return variable

        store("coord", ("num_dim", "num_nodes"), POINTS.T)
        store("eb_prop1", ("num_el_blk",), [10, 20])
        for number, corners in enumerate(QUADS, 1):
            store(f"connect{number}", ("one", "four"), [corners + 1]).elem_type = "QUAD4"
        for name, value in {"ss_prop1": 7, "elem_ss1": 1, "side_ss1": 4}.items():
            store(name, ("one",), [value])
    return 10, 20, 7


@pytest.mark.parametrize("write", [med, vtu, inp, exo])
def test_regions_and_boundaries_keep_their_names_and_sizes(write, tmp_path):
    path = tmp_path / f"plate.{write.__name__}"
    steel, foam, hot = write(path)
    plate = read_mesh(path, MPI.COMM_SELF)
    x = ufl.SpatialCoordinate(plate.mesh)[0]
    forms = [1 * plate.dx(plate.tag(steel, 2)), 1 * plate.dx(plate.tag(foam, 2))]
    forms.append((1 + x) * plate.ds(plate.tag(hot, 1)))
    assert [fem.assemble_scalar(fem.form(form)) for form in forms] == pytest.approx([1, 2, 1])


def test_exodus_sets_find_the_sides_of_a_later_block(tmp_path):
    exo(tmp_path / "plate.exo")
    with netcdf_file(tmp_path / "plate.exo", "a") as file:
        file.variables["elem_ss1"][:] = [2]
        file.variables["side_ss1"][:] = [3]
        file.createDimension("two", 2)
        file.createVariable("node_ns1", "i", ("two",))[:] = [3, 6]
    plate = read_mesh(tmp_path / "plate.exo", MPI.COMM_SELF)
    x, y = ufl.SpatialCoordinate(plate.mesh)
    forms = [x * y * plate.ds(7), x * y * plate.ds(8), x * plate.ds(plate.tag("nodeset1", 1))]
    assert [fem.assemble_scalar(fem.form(form)) for form in forms] == pytest.approx([4, 1.5, 3])


@pytest.mark.parametrize(
    ("stored", "regions"),
    [([-1, -2], [1, 2]), ([-1, 4], [-1, 4]), ([2.0, 3.0], [2, 3]), ([2.5, 3.0], [-1, -1])],
)
def test_whole_numbers_on_cells_are_their_regions(stored, regions):
    values = {"zone": np.array(stored), "temperature": np.array([0.5, 1.0])}
    assert region_numbers("plate.vtu", values, 2).tolist() == regions


def test_rival_or_clashing_region_numbers_are_refused():
    with pytest.raises(InputError, match="any of zone, part may be its regions"):
        region_numbers("plate.vtu", {"zone": np.array([1, 2]), "part": np.array([1, 1])}, 2)
    with pytest.raises(InputError, match="has a region 2 and a negative -2"):
        region_numbers("plate.vtu", {"zone": np.array([-2, 2])}, 2)
