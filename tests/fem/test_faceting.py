"""What flat facets cut off a curved body, against the volumes of discs, cylinders and spheres."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI
from scipy.spatial import ConvexHull

import inverse_fem as ifem
from inverse_fem.fem.domains.faceting import share_cut_off

pytestmark = pytest.mark.ranks


def rounded(cells, axes, cell_type):
    """Return the box from −1 to 1, with its first ``axes`` mapped to a ball of radius 0.003."""
    size = [2.0] * len(cells)
    mesh = ifem.box_mesh(MPI.COMM_WORLD, cells, size, cell_type, origin=[-1.0] * len(cells)).mesh
    x = mesh.geometry.x[:, :axes]
    radii = np.abs(x).max(axis=1, keepdims=True)
    directions = np.tan(np.pi / 4 * x / np.maximum(radii, 1e-9))
    x[:] = radii * directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-9)
    mesh.geometry.x[:] *= 3e-3
    return mesh


@pytest.mark.parametrize("cell_type", ["simplex", "tensor"])
@pytest.mark.parametrize("cells", [[6, 6], [6, 6, 2]])
def test_a_disc_and_a_cylinder_lose_the_segments_of_their_circle(cells, cell_type):
    angle = 2 * np.pi / 24
    share = share_cut_off(rounded(cells, 2, cell_type))
    assert share == pytest.approx(angle / np.sin(angle) - 1, rel=0.03)


def test_a_sphere_loses_its_caps():
    mesh = rounded([6, 6, 6], 3, "tensor")
    nodes = np.vstack(mesh.comm.allgather(mesh.geometry.x))
    lost = 4 / 3 * np.pi * 3e-3**3 / ConvexHull(nodes).volume - 1
    assert share_cut_off(mesh) == pytest.approx(lost, rel=0.15)


@pytest.mark.parametrize("cells", [[3], [3, 1], [1, 2, 3]])
def test_a_box_loses_nothing(cells):
    assert share_cut_off(ifem.box_mesh(MPI.COMM_WORLD, cells).mesh) < 1e-14


@pytest.mark.parametrize(("cells", "words"), [(6, "about 1.1"), (24, None)])
def test_a_coarsely_meshed_drum_is_doubted(cells, words):
    mesh = rounded([cells, cells], 2, "simplex")
    drum = ifem.EigenModel(
        lambda u, tension, v: tension * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx,
        lambda u, tension, v: u * v * ufl.dx,
        fem.functionspace(mesh, ("Lagrange", 1)),
        ifem.ScalarSpace(mesh),
        modes=1,
    )
    doubts = " ".join(drum.doubts_at(drum.initial))
    assert words in doubts if words else not doubts
