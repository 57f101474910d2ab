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
    """Return the field with one value in each cell, or one at each vertex. Collective."""
    function = space.function(x)
    element = space.function_space.ufl_element()
    is_by_cell = element.embedded_superdegree == 0 or element.is_quadrature
    is_lagrange = element.family_name == "P" and not element.is_symmetric
    if is_lagrange and (is_by_cell or (element.degree == 1 and not element.discontinuous)):
        return function

    family = ("DG", 0) if is_by_cell else ("Lagrange", 1)
    target = fem.functionspace(space.mesh, (*family, space.function_space.value_shape))
    if element.is_quadrature:
        return _cell_means(function, target)
    return interpolated(function, target, "the field")


def _cell_means(function: fem.Function, target: fem.FunctionSpace) -> fem.Function:
    """Return the mean over each cell's quadrature points, in a space of constants by cell."""
    at_points = function.x.array.reshape(-1, target.dofmap.bs)
    values = at_points[function.function_space.dofmap.list].mean(axis=1)
    means = fem.Function(target)
    means.x.array.reshape(values.shape)[target.dofmap.list[:, 0]] = values
    return means
