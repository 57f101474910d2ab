"""Meshes and checks that the tests of geometries share."""

import inverse_fem as ifem  # isort: skip
import numpy as np

from inverse_fem.fem.domains.tagged import mesh_from_arrays
from tests.problems import COMM


def assert_exact_derivatives(model, at):
    """Hold the tangent to central differences, and the adjoint to the transpose."""
    space = model.parameter_space
    x = space.vector(at)
    direction = 0.1 * space.random(3)
    linearization = model.linearize(x)
    step = 1e-6
    ahead = model.linearize(x + step * direction).value
    behind = model.linearize(x - step * direction).value
    tangent = linearization.apply(direction)
    error = model.data_space.norm((ahead - behind) / (2 * step) - tangent)
    assert error < 1e-6 * model.data_space.norm(tangent)
    assert ifem.adjoint_test(model, x).passed


def ring(inner, outer, rings=6, sectors=32, turn=1.0):
    """Return a ring of triangles, or a share of a turn, with the regions "hole" and "rim"."""
    is_closed = turn == 1.0
    spokes = sectors if is_closed else sectors + 1
    radii = np.geomspace(inner, outer, rings + 1)
    angles = 2 * np.pi * turn * np.arange(spokes) / sectors
    points = (radii[:, None] * np.exp(1j * angles)).ravel()
    nodes = np.arange(len(points)).reshape(rings + 1, spokes)
    here = nodes[:, :sectors]
    beside = np.roll(nodes, -1, axis=1)[:, :sectors]
    triangles = [[here[:-1], here[1:], beside[1:]], [here[:-1], beside[1:], beside[:-1]]]
    return mesh_from_arrays(
        COMM,
        np.column_stack([points.real, points.imag]),
        np.moveaxis(triangles, 1, -1).reshape(-1, 3),
        "triangle",
        facets=np.stack([here[[0, -1]], beside[[0, -1]]], axis=-1).reshape(-1, 2),
        facet_tags=np.repeat([1, 2], sectors),
        names={1: {"hole": 1, "rim": 2}},
    )


def whole(model, parameter):
    """Return a model's data as one flat array."""
    return model.linearize(model.parameter_space.vector(parameter)).value
