"""MED files, as Salome and Gmsh write them.

meshio's reader fails on a family that is in no group, and Gmsh writes such families.
"""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.io.meshes.blocks import NO_REGION, Block, MeshFile
from inverse_fem.io.meshes.sets import with_sets
from inverse_fem.io.text import decode

_TYPES = {
    "point": ("PO1",),
    "interval": ("SE2", "SE3", "SE4"),
    "triangle": ("TR3", "TR6", "TR7"),
    "quadrilateral": ("QU4", "QU8", "QU9"),
    "tetrahedron": ("TE4", "T10"),
    "hexahedron": ("HE8", "H20", "H27"),
    "prism": ("PE6", "P15", "P18"),
    "pyramid": ("PY5", "P13"),
}
"""Each kind of element has several of MED's types."""

_KINDS = {name: kind for kind, names in _TYPES.items() for name in names}
"""MED's name for a type leads to its kind."""


def read_med(file: Path) -> MeshFile:
    """Read a MED file. Its regions are the groups that each element's family lists."""
    import h5py

    with h5py.File(file, "r") as store:
        name, mesh = _only(store.get("ENS_MAA", {}), "meshes")
        _check_coordinates(file, mesh.attrs)
        step = mesh if "NOE" in mesh else _only(mesh, "steps of its mesh")[1]
        points = _table(step["NOE/COO"]).astype(np.float64)
        point_families = _family_numbers(step["NOE"], len(points))
        blocks = []
        families = []
        for type_name, elements in step.get("MAI", {}).items():
            if type_name not in _KINDS:
                raise ValueError(f"elements of type {type_name} are not supported")
            nodes = _table(elements["NOD"]).astype(np.int64) - 1
            blocks.append(Block(_KINDS[type_name], nodes, np.full(len(nodes), NO_REGION)))
            families.append(_family_numbers(elements, len(nodes)))
        listed = step["FAS"] if "FAS" in step else store.get(f"FAS/{name}", {})
        element_groups = _groups(listed.get("ELEME", {}), families)
        point_groups = _groups(listed.get("NOEUD", {}), [])

    cell_sets = {
        group: [np.flatnonzero(np.isin(in_block, numbers)) for in_block in families]
        for group, numbers in element_groups.items()
    }
    node_sets = {
        group: np.flatnonzero(np.isin(point_families, numbers))
        for group, numbers in point_groups.items()
    }
    return with_sets(points, blocks, cell_sets, node_sets)


def _only(group: Any, what: str) -> tuple[str, Any]:
    if len(group) != 1:
        raise ValueError(f"it holds {len(group)} {what}, but exactly one is needed")
    (name,) = group
    return name, group[name]


def _check_coordinates(file: Path, attributes: Any) -> None:
    """Refuse all but Cartesian points of an unstructured mesh, and warn of a unit of length."""
    if attributes.get("TYP", 0) != 0:
        raise ValueError("its mesh is a structured grid; export it as an unstructured one")
    if attributes.get("REP", 0) in (1, 2):
        raise ValueError("its coordinates are cylindrical or spherical; export Cartesian ones")
    stated = attributes.get("UNI")
    units = _text(stated).split() if isinstance(stated, bytes) else []
    # Salome writes m whatever the geometry was drawn in.
    if units and units[0].upper() not in ("M", "INCONNU", "UNKNOWN"):
        message = f"{file}: its coordinates are in {units[0]}, and they are not converted"
        warnings.warn(message, stacklevel=2)


def _table(dataset: Any) -> NDArray[Any]:
    """Return a row for each node or element. The file has one column after another."""
    return np.asarray(dataset[()]).reshape(-1, int(dataset.attrs["NBR"])).T


def _family_numbers(entities: Any, count: int) -> NDArray[np.int64]:
    return np.asarray(entities["FAM"][()] if "FAM" in entities else np.zeros(count), np.int64)


def _groups(listed: Any, families: list[NDArray[np.int64]]) -> dict[str, list[int]]:
    """Return the families of each group. A family in no group forms one, named by its number."""
    names: dict[int, list[str]] = {}
    for family in listed.values():
        rows = family["GRO/NOM"][()] if "GRO/NOM" in family else []
        names[int(family.attrs["NUM"])] = [_text(row.tobytes()) for row in rows]

    groups: dict[str, list[int]] = {}
    used = {int(number) for in_block in families for number in np.unique(in_block)} - {0}
    for number in sorted(used | names.keys(), key=abs):
        for name in names.get(number) or [str(abs(number))]:
            groups.setdefault(name, []).append(number)
    return groups


def _text(padded: bytes) -> str:
    return decode(padded.partition(b"\0")[0]).strip()
