"""The files for ParaView are standard XML, and are replaced whole or not at all."""

import resource
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from dolfinx import fem, mesh
from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.fem.spaces import FieldSpace
from inverse_fem.io.paraview import write_xdmf

COMM = MPI.COMM_WORLD
pytestmark = pytest.mark.ranks


@pytest.fixture
def path(tmp_path):
    return COMM.bcast(tmp_path) / "a.xdmf"


def write(path, value, shape=()):
    square = mesh.create_unit_square(COMM, 40, 40)
    space = FieldSpace(fem.functionspace(square, ("Lagrange", 1, shape)))
    write_xdmf(path, [("field", space, np.full(space.size, value))])


def contents(folder):
    found = {file.name: file.read_bytes() for file in folder.iterdir()}
    COMM.barrier()
    return found


def test_the_xml_has_standard_includes_and_names_its_data(path):
    write(path, 2.0)
    root = ElementTree.parse(path).getroot()
    assert len(root.findall(".//{http://www.w3.org/2001/XInclude}include")) == 1
    assert {item.text.partition(":")[0] for item in root.iter("DataItem")} == {"a.h5"}
    assert contents(path.parent).keys() == {"a.xdmf", "a.h5"}


def test_a_viewer_keeps_the_old_fields_while_new_ones_are_written(path):
    write(path, 2.0)
    with h5py.File(path.with_suffix(".h5")) as viewer:
        write(path, 3.0)
        assert np.all(viewer["Function/field/0"][:] == 2)
    with h5py.File(path.with_suffix(".h5")) as viewer:
        assert np.all(viewer["Function/field/0"][:] == 3)


@pytest.mark.parametrize("shape", [(), (2,), (2, 2)])
def test_a_lack_of_one_byte_leaves_the_old_files_and_prints_nothing(path, shape, capfd):
    write(path, 2.0, shape)
    before = contents(path.parent)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before["a.h5"]) - 1, limits[1]))
    try:
        with pytest.raises((OSError, InputError), match="File too large"):
            write(path, 3.0, shape)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    COMM.barrier()
    assert contents(path.parent) == before
    assert capfd.readouterr() == ("", "")
