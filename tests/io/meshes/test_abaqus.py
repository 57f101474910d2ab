"""Abaqus files of a plate with two cells, from x = 0 to 1 and from 1 to 3, and of single solids."""

import numpy as np
import pytest
from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.io.meshes import read_mesh
from tests.io.meshes.centres import centres

NODES = "*Node\n1, 0, 0\n2, 1, 0\n3, 3, 0\n11, 0, 1\n12, 1, 1\n13, 3, 1\n"
FIRST = "5, 1, 2, 12, 11\n"
SECOND = "7, 2, 3, 13, 12\n"
PLATE = f"{NODES}*Element, type=CPS4R\n{FIRST}{SECOND}"
SETS = "*Elset, elset=foam\n7\n*Nset, nset=hot\n1, 2, 3\n"
ENDS = "*Surface, name=start\n5, S4\n*Surface, name=end\n7, S2\n"
PART = f"*Part, name=Plate\n{PLATE}{SETS}{ENDS}*End Part\n"
CELLS = [[0.5, 0.5], [2, 0.5]]


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "a.inp").write_text(text, "utf-8")
        return read_mesh(tmp_path / "a.inp", MPI.COMM_SELF)

    return read


def assembly(*placements, rest=""):
    instances = [
        f"*Instance, name=P-{number}, part=PLATE\n{placement}\n*End Instance\n"
        for number, placement in enumerate(placements, 1)
    ]
    return f"{PART}*Assembly, name=A\n{''.join(instances)}{rest}*End Assembly\n"


SPELLINGS = {
    "comments": (PLATE + SETS).replace("\n", "\n** a remark, 1\n\n"),
    "capitals": (PLATE + SETS).upper().replace(", ", " ,\t").replace("\n", ",\r\n"),
    "exponents": PLATE.replace("3, 3, 0", "3, 0.3D+1").replace("11, 0,", "11, ,") + SETS,
    "continued": PLATE.replace(", 12,", ",\n12,").replace(", type", ",\n type") + SETS,
    "two lists of nodes": PLATE.replace("11, 0, 1", "*Node, nset=top\n11, 0, 1") + SETS,
    "named block": f"{NODES}*Element, type=CAX4\n{FIRST}*Element, type=DCAX4, elset=foam\n{SECOND}"
    "*Nset, nset=hot, generate\n1, 3\n",
    "sets of sets": PLATE + '*Elset, elset="a, b", generate\n7, 9, 2\n*Elset, elset=foam\n"A, B"\n'
    "*Nset, nset=c\n1\n*Nset, nset=hot\nC, 2\n*Nset, nset=HOT\n3\n",
    "surface": PLATE + "*Elset, elset=foam\n7\n*Surface, name=hot\nfoam, S1\n5, s1\n",
    "surface of nodes": PLATE + SETS.replace("hot", "n") + "*Surface, type=node, name=hot\nn, 1.\n",
    "union": PLATE + "*Elset, elset=foam\n7\n*Surface, name=a\n5, S1\n*Surface, name=b\n7, S1\n"
    "*Surface, name=hot, combine=union\na, b\n",
    "shell": PLATE.replace("CPS4R", "S4R5") + "*Elset, elset=foam\n7\n"
    "*Surface, name=hot\n5, E1\n7, E1\n*Surface, name=top\nfoam, SPOS\n",
    "lines": PLATE + "*Node\n4, 0.5\n6, 2\n*Element, type=T2D3, elset=hot\n1, 1, 4, 2\n2, 2, 6, 3\n"
    "*Elset, elset=foam\n7\n*Element, type=MASS\n9, 1\n",
    "nodes of elements": PLATE + "*Element, type=B31, elset=e\n1, 1, 2, 11\n2, 2, 3, 11\n"
    "*Elset, elset=foam\n7\n*Nset, nset=hot, elset=e\n",
    "step": PLATE + SETS + "*Step\n*Node Output\nU\n*Element Output\nS\n*End Step\n",
    "part alone": PART,
    "sets in the part": assembly(""),
    "sets in the assembly": assembly(
        "", rest="*Node\n1, 9, 9\n*Elset, elset=foam, instance=p-1\n7\n*Nset, nset=hot\nP-1.hot\n"
    ).replace("foam\n7", "foam\n5"),
    "mesh in the instance": "*Part, name=P\n*End Part\n*Assembly\n*Instance, name=I, part=P\n"
    f"{PLATE}*End Instance\n*Elset, elset=foam\nI.7\n*Nset, nset=hot, instance=I\n1, 2, 3\n",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_gives_the_same_plate(read, spelling):
    plate = read(SPELLINGS[spelling])
    assert centres(plate, 2) == CELLS
    assert centres(plate, 2, "foam") == [[2, 0.5]]
    assert centres(plate, 1, "hot") == [[0.5, 0], [2, 0]]


def test_regions_are_numbered_by_kind_and_a_surface_adds_no_cell_region(read):
    text = PLATE.replace("CPS4R", "CPS4R, elset=whole") + SETS
    plate = read(text + "*Elset, elset=_hot_S2, internal\n7\n*Surface, name=hot\n_hot_S2, S2\n")
    assert plate.names == {2: {"foam": 1, "whole": 3}, 1: {"hot": 4, "hot surface": 5}}
    assert centres(plate, 1, "hot surface") == [[3, 0.5]]


def test_included_files_stand_in_for_their_lines(read, tmp_path):
    (tmp_path / "Mesh").mkdir()
    (tmp_path / "Mesh/nodes.txt").write_text(NODES.removeprefix("*Node\n"))
    (tmp_path / "Mesh/second.inp").write_text(SECOND)
    (tmp_path / "Mesh/all.inp").write_text(
        f"*Node, input=nodes.txt\n*Element, type=CPS4\n{FIRST}*Include, input=Mesh/second.inp\n"
    )
    plate = read('*INCLUDE, INPUT="Mesh\\all.inp"\n' + SETS)
    assert centres(plate, 2) == CELLS
    assert centres(plate, 2, "foam") == [[2, 0.5]]


def test_an_instance_is_moved_and_then_turned(read):
    plate = read(assembly("10, 20, 0\n10, 0, 0, 10, 0, 5, 90"))
    assert centres(plate, 2) == [[-10.5, 0.5], [-10.5, 2]]
    assert centres(plate, 2, "P-1.foam") == [[-10.5, 2]]


def test_instances_that_touch_stay_apart_with_a_warning(read):
    with pytest.warns(UserWarning, match="no .TIE joins the instances 'P-1' and 'P-2'"):
        plate = read(assembly("", "3, 0"))
    assert centres(plate, 1).count([3, 0.5]) == 2
    assert centres(plate, 2, "foam") == [[2, 0.5], [5, 0.5]]
    assert centres(plate, 2, "P-2.foam") == [[5, 0.5]]


def test_a_rigid_tool_is_left_out_with_a_warning(read):
    tool = "*Part, name=Tool\n*Node\n1, 0, 2\n2, 3, 2\n*Element, type=R2D2, elset=tip\n1, 1, 2\n"
    text = assembly("", rest="*Instance, name=Tool-1, part=Tool\n*End Instance\n")
    with pytest.warns(UserWarning, match="'Tool-1' has no cells in 2D"):
        assert centres(read(f"{tool}*End Part\n{text}"), 2) == CELLS


@pytest.mark.filterwarnings("error")
def test_a_tie_joins_meshes_that_match(read):
    tie = "*Tie, name=glue\nP-2.start, P-1.end\n"
    plate = read(assembly("", "3.0000001, 0", rest=tie))
    assert len(plate.facets()) == 10
    with pytest.raises(InputError, match=r"\*Tie: the meshes of 'start' and 'end' do not match"):
        read(assembly("", "3, 0.01", rest=tie))


@pytest.mark.parametrize(
    ("system", "wanted"),
    [
        ("10, 20, 0", [[10.5, 20.5], [12, 20.5]]),
        ("10, 20, 0, 10, 25, 0", [[9.5, 20.5], [9.5, 22]]),
        ("10, 20, 0, 10, 25, 0\n12, 29, 0", [[10.5, 20.5], [10.5, 22]]),
        ("10, 20, 0\n*System", CELLS),
    ],
)
def test_nodes_are_given_in_the_local_system(read, system, wanted):
    assert centres(read(f"*System\n{system}\n{PLATE}"), 2) == wanted


def test_cylindrical_nodes(read):
    text = "*Node, system=C\n1, 0, 0\n2, 3, 90\n3, 6, 180\n*Element, type=DC2D3\n1, 1, 2, 3\n"
    assert centres(read(text), 2) == [[-2, 1]]


def test_generated_nodes_and_elements(read):
    plate = read(
        "*Node\n1, 0, 0\n7, 6, 0\n11, 0, 1\n17, 6, 1\n21, 0, 4\n27, 6, 4\n"
        "*Ngen, nset=hot\n1, 7, 2\n*Ngen\n11, 17, 2\n21, 27, 2\n"
        "*Element, type=CPE4\n1, 1, 3, 13, 11\n*Elgen, elset=body\n1, 3, 2, 1, 2, 10, 100\n"
        "*Elset, elset=corner\n103\n"
    )
    assert centres(plate, 2, "body") == [[x, y] for x in (1, 3, 5) for y in (0.5, 2.5)]
    assert centres(plate, 2, "corner") == [[5, 2.5]]
    assert centres(plate, 1, "hot") == [[1, 0], [3, 0], [5, 0]]


TRIANGLE = [[0, 0], [2, 0], [0, 4]]
TETRAHEDRON = [[0, 0, 0], [3, 0, 0], [0, 6, 0], [0, 0, 9]]
BRICK = [[x, y, z] for z in (0, 6) for x, y in [(0, 0), (2, 0), (2, 4), (0, 4)]]


@pytest.mark.parametrize(
    ("name", "count", "corners", "faces"),
    [
        ("CAX6M", 6, TRIANGLE, [[1, 0], [1, 2], [0, 2]]),
        ("DC3D10", 10, TETRAHEDRON, [[1, 2, 0], [1, 0, 3], [1, 2, 3], [0, 2, 3]]),
        ("C3D20RT", 20, BRICK, [[1, 2, 0], [1, 2, 6], [1, 0, 3], [2, 2, 3], [1, 4, 3], [0, 2, 3]]),
    ],
)
def test_faces_are_numbered_as_in_abaqus(read, name, count, corners, faces):
    points = np.resize(corners, (count, len(corners[0])))
    text = "*Node\n" + "".join(f"{n}, {', '.join(map(str, x))}\n" for n, x in enumerate(points, 1))
    labels = ", ".join(map(str, range(1, count + 1))).replace(" 16", "\n16")
    text += f"*Element, type={name}\n1, {labels}\n*Surface, name=skin\n1,\n"
    text += "".join(f"*Surface, name=f{n}\n1, S{n + 1}\n" for n in range(len(faces)))
    solid = read(text)
    assert [centres(solid, solid.dim - 1, f"f{n}")[0] for n in range(len(faces))] == faces
    assert centres(solid, solid.dim - 1, "skin") == sorted(faces)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLATE + "*Nmap, nset=a\n", r"line 11, \*Nmap: this keyword is not supported"),
        (PLATE + "*Ngen, line=C\n1, 3\n", "only straight lines"),
        (PLATE + "*Ngen\n1, 4\n", "do not lead from a node 1 to a node 4"),
        (PLATE + "*Elset, elset=a\nb\n", "no .ELSET named 'b'"),
        (PLATE + "*Elset, elset=a, generate\n1, 999999999999\n", "the limit is"),
        (PLATE + "*Surface, name=a\n5, S5\n", "quadrilateral elements have no face S5"),
        (PLATE + "*Node\n2, 5, 5\n", "node 2 is defined twice"),
        (PLATE + "5, 2, 3, 13, 12\n", "element 5 is defined twice"),
        (PLATE + "8, 2, 3\n", "element 8 does not have 4 nodes"),
        (PLATE + "8, 2, 3, 4, 12\n", "element 8 uses node 4"),
        (PLATE + "*Include, input=a.inp\n", "a.inp includes itself"),
        (PLATE + "*Include, input=b.inp\n", "there is no file .*b.inp"),
        (PLATE.replace("CPS4R", "CPS3"), "element 5 does not have 3 nodes"),
        (PLATE.replace("CPS4R", "CINPE4"), "type CINPE4 are not supported"),
        (PLATE.replace("3, 3, 0", "3, <width>, 0"), "'<width>' is not a number"),
        (NODES, r"has no \*ELEMENT lines"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
