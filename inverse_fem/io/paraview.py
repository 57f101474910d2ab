"""Fields as XDMF, which ParaView opens. Every rank writes its own part."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dolfinx import fem, io

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.spaces import FieldSpace, interpolated


def write_xdmf(path: Path, fields: Sequence[tuple[str, Any, Vector]]) -> None:
    """Write named vectors of field spaces on one mesh. Collective."""
    mesh = fields[0][1].mesh
    with io.XDMFFile(mesh.comm, path, "w") as file:
        file.write_mesh(mesh)
        for name, space, x in fields:
            function = displayable(space, x)
            function.name = name
            file.write_function(function)


def displayable(space: FieldSpace, x: Vector) -> fem.Function:
    """The field with one value in each cell, or at each vertex. Collective."""
    element, shape = space.function_space.ufl_element(), space.function_space.value_shape
    constant = element.embedded_superdegree == 0 or element.is_quadrature
    is_lagrange = element.family_name == "P" and not element.is_symmetric
    if is_lagrange and (constant or (element.degree == 1 and not element.discontinuous)):
        return space.function(x)

    family = ("DG", 0) if constant else ("Lagrange", 1)
    shown = fem.functionspace(space.mesh, (*family, shape))
    if not element.is_quadrature:
        return interpolated(space.function(x), shown, "the field")
    means = fem.Function(shown)
    cells = space.function_space.dofmap.list
    values = space.function(x).x.array.reshape(-1, shown.dofmap.bs)[cells].mean(axis=1)
    means.x.array.reshape(values.shape)[shown.dofmap.list[:, 0]] = values
    return means
