"""Models on submeshes, and unknowns on another mesh than the state's."""

import inverse_fem as ifem  # isort: skip
import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI

from inverse_fem.fem.unknowns.kinds import on_mesh
from tests.problems import COMM, laplace

pytestmark = pytest.mark.ranks


def left_half(comm):
    whole = ifem.box_mesh(comm, [4, 3]).mesh
    cells = dolfinx.mesh.locate_entities(whole, 2, lambda x: x[0] < 0.51)
    return dolfinx.mesh.create_submesh(whole, 2, cells)[0]


@pytest.mark.slow
def test_a_model_on_a_submesh_is_read_and_fitted():
    mesh = left_half(COMM)
    space = fem.functionspace(mesh, ("Lagrange", 1))
    sides = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
    places = np.array([[0.25, 0.3], [0.1, 0.7]])
    x = ufl.SpatialCoordinate(mesh)
    model = ifem.StationaryModel(
        lambda u, k, v: laplace(u, v, k) - ufl.conditional(x[0] > 0.499, v, 0) * ufl.ds,
        space,
        ifem.ScalarSpace(mesh),
        bcs=[fem.dirichletbc(0.0, sides, space)],
        observe=ifem.PointSensors(places),
    )
    assert ifem.solve(model, places[:, 0] / 3, initial=1.0).parameter == pytest.approx(3)


def test_random_fields_on_a_submesh_do_not_depend_on_the_ranks():
    def draw(comm):
        space = ifem.FieldSpace(fem.functionspace(left_half(comm), ("Lagrange", 1)))
        table = np.vstack(comm.allgather(np.column_stack([space.points, space.random(3)])))
        return table[np.lexsort(table[:, :2].round(9).T)]

    alone = draw(MPI.COMM_SELF)
    assert len(np.unique(alone[:, 2])) == 12
    np.testing.assert_allclose(draw(COMM), alone, atol=1e-12)


def broken(centres, nodes):
    """A field that is linear in each cell of a 2 × 2 grid on [0, 6] × [0, 2], with jumps."""
    block = 1 + (centres[..., 0] > 3) + 4 * (centres[..., 1:].sum(axis=-1) > 1)
    return block * (10 + nodes[..., 0]) - block**2 * nodes[..., 1]


def broken_field(space):
    nodes = space.tabulate_dof_coordinates()[space.dofmap.list]
    values = np.zeros(len(space.tabulate_dof_coordinates()))
    values[space.dofmap.list] = broken(nodes.mean(axis=1, keepdims=True), nodes)
    return values


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize(("coarse", "fine"), [([2], [6]), ([2, 2], [6, 4])])
def test_a_coarse_field_keeps_its_jumps(coarse, fine, degree):
    sizes = [6.0, 2.0][: len(coarse)]
    meshes = [ifem.box_mesh(COMM, cells, sizes).mesh for cells in (coarse, fine)]
    space = ifem.FieldSpace(fem.functionspace(meshes[0], ("DG", degree)))
    values = broken_field(space.function_space)[: space.size]
    got = on_mesh(space, values, meshes[1])
    if degree:
        np.testing.assert_allclose(got.x.array, broken_field(got.function_space), atol=1e-11)
    else:
        given = np.concatenate(COMM.allgather(values))
        assert np.isin(got.x.array, given).all()


def test_a_coarse_field_that_is_not_nested_stays_within_its_values():
    meshes = [ifem.box_mesh(COMM, [cells]).mesh for cells in (2, 7)]
    space = ifem.FieldSpace(fem.functionspace(meshes[0], ("DG", 1)))
    values = 1e-6 + np.abs(space.points[:, 0] - 0.5)
    got = on_mesh(space, values, meshes[1])
    nodes = got.function_space.tabulate_dof_coordinates()[:, 0]
    np.testing.assert_allclose(got.x.array, 1e-6 + np.abs(nodes - 0.5), atol=1e-12)
