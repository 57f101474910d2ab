"""Round meshes and checks for the tests of waves."""

import dolfinx
import numpy as np
from mpi4py import MPI
from scipy.spatial import ConvexHull

import inverse_fem as ifem
from inverse_fem.fem.domains.tagged import mesh_from_arrays


def disc(radius, centre=(0.0, 0.0), cells=16, dimension=2, comm=MPI.COMM_WORLD):
    """Return a box that is pressed into a disc or a ball, with the exact volume of that."""
    domain = ifem.box_mesh(comm, [cells] * dimension, [2.0] * dimension, origin=-1.0)
    x = domain.mesh.geometry.x[:, :dimension]
    x *= (np.abs(x).max(axis=1) / np.fmax(np.linalg.norm(x, axis=1), 1e-9))[:, None]
    corners = x[
        domain.mesh.geometry.dofmaps[0][: domain.mesh.topology.index_map(dimension).size_local]
    ]
    boxes = comm.allreduce(np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum())
    exact = 2 * np.pi if dimension == 2 else 8 * np.pi
    x[:] = centre + radius * (exact / boxes) ** (1 / dimension) * x
    return domain


def shell(inner, outer, cells, steps):
    """Return hexahedra between two spheres. The inner one is the region "hole"."""
    cube = ifem.box_mesh(MPI.COMM_SELF, [cells] * 3, [2.0] * 3, "tensor", origin=-1.0)
    squares = dolfinx.mesh.entities_to_geometry(cube.mesh, 2, cube.facets())[:, [0, 1, 3, 2]]
    nodes, squares = np.unique(squares, return_inverse=True)
    ball = np.tan(cube.mesh.geometry.x[nodes] * np.pi / 4)
    ball /= np.linalg.norm(ball, axis=1, keepdims=True)
    ball *= (4 * np.pi / 3 / ConvexHull(ball).volume) ** (1 / 3)
    points = np.vstack([radius * ball for radius in np.linspace(inner, outer, steps + 1)])
    innermost = np.hstack([squares, squares + len(ball)])
    hexahedra = np.vstack([innermost + len(ball) * step for step in range(steps)])
    wall = {"facets": squares, "facet_tags": np.ones(len(squares), int), "names": {2: {"hole": 1}}}
    return mesh_from_arrays(MPI.COMM_WORLD, points, hexahedra, "hexahedron", **wall)


def errors(readings, series):
    """Return the relative error at each frequency."""
    return np.linalg.norm(readings - series, axis=(1, 2)) / np.linalg.norm(series, axis=(1, 2))


def check_derivative(model, parameter, tolerance=1e-6):
    """Hold the tangent to a central difference, and the transpose to the tangent."""
    space = model.parameter_space
    x = space.vector(parameter)
    direction = np.abs(x) * space.random(3)
    linearization = model.linearize(x)
    ahead, behind = (model.linearize(x + step * direction).value for step in (1e-5, -1e-5))
    tangent = linearization.apply(direction)
    assert np.linalg.norm((ahead - behind) / 2e-5 - tangent) < tolerance * np.linalg.norm(tangent)
    dual = model.data_space.random(4)
    gradient = linearization.transpose(dual)
    assert np.isclose(space.pair(gradient, direction), dual @ tangent, rtol=1e-10, atol=0)
