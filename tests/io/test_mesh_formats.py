"""One small mesh, written by hand in each dialect of MSH and XDMF."""

import struct

import h5py
import numpy as np
import pytest

from inverse_fem.core.errors import InputError
from inverse_fem.io.meshes.msh import read_msh
from inverse_fem.io.meshes.xdmf import can_share, read_xdmf

POINTS = [[0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0]]
ELEMENTS = [("interval", [1, 2], 7), ("triangle", [0, 1, 2], 3), ("triangle", [0, 2, 3], -1)]

# Each record is the types of its numbers for the module struct, and then the numbers.
VERSION_4 = {
    "Entities": [
        ("4Q", 1, 1, 2, 0),
        ("i3dQ", 1, 0, 0, 0, 0),
        ("i6dQiQ2i", 1, 2, 0, 0, 2, 1, 0, 1, -7, 2, 1, -1),
        ("i6dQiQi", 1, 0, 0, 0, 2, 1, 0, 1, 3, 1, 1),
        ("i6dQQ", 2, 0, 0, 0, 2, 1, 0, 0, 0),
    ],
    "Nodes": [
        ("4Q", 2, 4, 5, 40),
        ("3iQ2Q6d", 0, 1, 0, 2, 40, 5, 0, 0, 0, 2, 0, 0),
        ("3iQ2Q10d", 2, 1, 1, 2, 30, 9, 2, 1, 0, 0.5, 0.5, 0, 1, 0, 0.5, 0.5),
    ],
    "Elements": [
        ("4Q", 3, 3, 1, 3),
        ("3iQ3Q", 1, 1, 1, 1, 1, 5, 30),
        ("3iQ4Q", 2, 1, 2, 1, 2, 40, 5, 30),
        ("3iQ4Q", 2, 2, 2, 1, 3, 40, 30, 9),
    ],
}
VERSION_2 = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n2\n1 7 "east side"\n2 3 "plate"\n$EndPhysicalNames
$Nodes\n4\n40 0 0 0\n5 2 0 0\n30 2 1 0\n9 0 1 0\n$EndNodes
$Elements\n3\n1 1 2 -7 1 5 30\n2 2 3 3 1 8 40 5 30\n3 2 0 40 30 9\n$EndElements
"""
MIXED = """<?xml version="1.0"?><Xdmf><Domain><Grid Name="plate">
<Geometry GeometryType="XY"><DataItem Dimensions="4 2">0 0 2 0 2 1 0 1</DataItem></Geometry>
<Topology TopologyType="Mixed"><DataItem>2 2 1 2 4 0 1 2 4 0 2 3</DataItem></Topology>
<Attribute Name="tags" Center="Cell"><DataItem>7 3 -1</DataItem></Attribute>
</Grid></Domain></Xdmf>"""


def elements_of(mesh):
    return [
        (block.kind, nodes.tolist(), tag)
        for block in mesh.blocks
        for nodes, tag in zip(block.nodes, block.tags, strict=True)
    ]


def packed(records):
    return b"".join(struct.pack(f"<{types}", *numbers) for types, *numbers in records)


def as_text(records):
    return "\n".join(" ".join(map(str, numbers)) for _, *numbers in records).encode()


def msh(version, is_binary, sections):
    header = f"{version} {is_binary:d} 8\n".encode()
    if is_binary:
        header += struct.pack("<i", 1)
    parts = {"MeshFormat": header, **sections}.items()
    return b"".join(b"$%b\n%b\n$End%b\n" % (k.encode(), v, k.encode()) for k, v in parts)


def binary_version_2():
    nodes = [("i3d", label, *point) for label, point in zip([40, 5, 30, 9], POINTS, strict=True)]
    elements = [
        ("8i", 1, 1, 2, 1, 7, 1, 5, 30),
        ("8i", 2, 1, 1, 2, 3, 40, 5, 30),
        ("7i", 2, 1, 0, 3, 40, 30, 9),
    ]
    sections = {"Nodes": b"4\n" + packed(nodes), "Elements": b"3\n" + packed(elements)}
    return msh("2.2", True, sections)


@pytest.mark.parametrize(
    "content",
    [
        VERSION_2.encode(),
        VERSION_2.replace("\n", "\r\n").encode("utf-16"),
        binary_version_2(),
        msh("4.1", False, {name: as_text(records) for name, records in VERSION_4.items()}),
        msh("4.1", True, {name: packed(records) for name, records in VERSION_4.items()}),
    ],
    ids=["2.2", "2.2 from Windows", "2.2 binary", "4.1", "4.1 binary"],
)
def test_every_dialect_of_msh_gives_the_same_mesh(tmp_path, content):
    (tmp_path / "a.msh").write_bytes(content)
    mesh = read_msh(tmp_path / "a.msh")
    assert mesh.points.tolist() == POINTS
    assert elements_of(mesh) == ELEMENTS


def test_names_belong_to_their_dimension(tmp_path):
    (tmp_path / "a.msh").write_text(VERSION_2)
    assert read_msh(tmp_path / "a.msh").names == {1: {"east side": 7}, 2: {"plate": 3}}


@pytest.mark.parametrize(
    ("sound", "damaged", "message"),
    [
        ("9 0 1 0", "5 0 1 0", "node 5 is listed twice"),
        ("40 30 9", "40 30 41", "node 41, which is not listed"),
        ("$Nodes\n4", "$Nodes\n5", r"\$Nodes is cut short"),
        ("$Nodes\n4", "$Nodes\n-1", r"\$Nodes is cut short"),
        ("$Elements\n3", "$Elements\n4", r"\$Elements is cut short"),
        ("$EndElements", "", r"cut short in \$Elements"),
        ("$EndElements", "$EndElements\n$Nodes\n", r"more than one \$Nodes"),
        ("3 2 0 40", "3 99 0 40", "type 99"),
        ("2.2 0", "4.0 0", "version 4.0"),
        ("2.2 0", "2.2 1", "big-endian"),
    ],
)
def test_damage_to_an_msh_file_is_named(tmp_path, sound, damaged, message):
    (tmp_path / "a.msh").write_text(VERSION_2.replace(sound, damaged))
    with pytest.raises((ValueError, InputError), match=message):
        read_msh(tmp_path / "a.msh")


def test_a_mixed_list_gives_each_element_its_tag(tmp_path):
    (tmp_path / "a.xdmf").write_text(MIXED)
    mesh = read_xdmf(tmp_path / "a.xdmf")
    np.testing.assert_array_equal(mesh.points, np.array(POINTS)[:, :2])
    assert elements_of(mesh) == ELEMENTS
    assert not can_share(tmp_path / "a.xdmf")


@pytest.mark.parametrize(
    ("sound", "damaged", "message"),
    [
        ('"4 2"', '"5 2"', "stated number of values"),
        ("2 2 1 2 4", "2 2 1 2 3", "type 3 are not supported"),
        ("Mixed", "Polygon", "type 'polygon' are not supported"),
        ("Dimensions=", 'Format="Binary" Dimensions=', "format 'BINARY'"),
        ("</Grid>", "<Geometry/></Grid>", "holds 2 meshes"),
    ],
)
def test_damage_to_an_xdmf_file_is_named(tmp_path, sound, damaged, message):
    (tmp_path / "a.xdmf").write_text(MIXED.replace(sound, damaged))
    with pytest.raises(InputError, match=message):
        read_xdmf(tmp_path / "a.xdmf")


@pytest.mark.parametrize("second_tag", [0, 4])
def test_two_sets_of_tags_on_flat_arrays_need_numbers_of_their_own(tmp_path, second_tag):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(x=np.ravel(POINTS), a=[0, 1, 2], b=[0, 2, 3], a_tags=[0], b_tags=[second_tag])
    item = '<DataItem Format="HDF">a.h5:/{}</DataItem>'.format
    grids = [
        f'<Grid Name="{name}">{geometry}<Topology Type="Triangle">{item(name)}</Topology>'
        f'<Attribute Name="tags" Center="Cell">{item(name + "_tags")}</Attribute></Grid>'
        for name, geometry in {"a": f"<Geometry>{item('x')}</Geometry>", "b": ""}.items()
    ]
    path = tmp_path / "a.xdmf"
    path.write_text(f"<Xdmf><Domain>{''.join(grids)}</Domain></Xdmf>")
    assert can_share(path)
    if second_tag == 0:
        with pytest.raises(InputError, match="'a' and 'b' both have a region 0"):
            read_xdmf(path)
    else:
        mesh = read_xdmf(path)
        assert mesh.points.tolist() == POINTS
        assert elements_of(mesh) == [("triangle", [0, 1, 2], 0), ("triangle", [0, 2, 3], 4)]
