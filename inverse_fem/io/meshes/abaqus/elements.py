"""Abaqus's types of element: their shapes, their counts of nodes and the numbers of their faces."""

import re
from functools import cache
from typing import NamedTuple

_SOLIDS = {
    "4": ("tetrahedron", 4),
    "10": ("tetrahedron", 10),
    "8": ("hexahedron", 8),
    "20": ("hexahedron", 20),
    "27": ("hexahedron", 27),
    "6": ("prism", 6),
    "15": ("prism", 15),
    "5": ("pyramid", 5),
}
"""The number in the name of a solid element leads to its kind and its count of nodes."""

_SHEETS = {
    "3": ("triangle", 3),
    "6": ("triangle", 6),
    "4": ("quadrilateral", 4),
    "8": ("quadrilateral", 8),
    "9": ("quadrilateral", 9),
}
"""The same holds for plane and axisymmetric elements, shells and membranes."""

_LINKS = {"2": ("interval", 2), "3": ("interval", 3)}
"""The same holds for trusses and links."""

_BEAMS = {"1": ("interval", 2), "2": ("interval", 3), "3": ("interval", 2)}
"""The number in the name of a beam or an axisymmetric shell is its degree."""

_FAMILIES = (
    (r"(?:(?:C|DC|DCC|AC|EC|EMC|FC|Q|COH)3D|SC|CSS)(\d+)", _SOLIDS, False),
    (r"(?:CPS|CPEG?|CG?AX|(?:DCC?|AC|COH)(?:2D|AX)|EMC2D)(\d)", _SHEETS, False),
    (r"(?:D?S|STRI|(?:M|R|SFM)3D)(\d)", _SHEETS, True),
    (r"(?:T[23]D|(?:DCC?|AC)1D|R2D|RB[23]D|RAX|DCCAX)(\d)", _LINKS, True),
    (r"(?:B[23]|PIPE[23]|D?SAX|MG?AX)(\d)", _BEAMS, True),
)
"""A family has a pattern for the start of its names, its shapes, and whether it is structural."""

_WITHOUT_EXTENT = re.compile("MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN[23]D|DCOUP|JOINTC|D?GAP")
"""Elements whose names start like this are attached to a body, and are no part of it."""

FACES = {
    "interval": [[0], [1]],
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quadrilateral": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetrahedron": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    "hexahedron": [
        [0, 1, 2, 3],
        [4, 7, 6, 5],
        [0, 4, 5, 1],
        [1, 5, 6, 2],
        [2, 6, 7, 3],
        [3, 7, 4, 0],
    ],
}
"""These are the corners of the faces S1, S2, ..., or of a shell's edges E1, E2, ..."""


class ElementType(NamedTuple):
    """This is a type of element. A structural one, such as a shell, is a surface by itself."""

    kind: str
    node_count: int
    is_structural: bool


@cache
def element_type(name: str) -> ElementType | None:
    """Return the type with a name such as CAX8R, or None for a mass, a spring or the like."""
    if _WITHOUT_EXTENT.match(name):
        return None
    for pattern, shapes, is_structural in _FAMILIES:
        match = re.match(pattern, name)
        if match and match[1] in shapes:
            return ElementType(*shapes[match[1]], is_structural)
    raise ValueError(f"elements of type {name} are not supported")
