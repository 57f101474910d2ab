"""A load vector or a mass matrix is used again only where assembling would give the same."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import inverse_fem as ifem
from inverse_fem.fem.solvers.matrices import FormVector
from tests.problems import COMM

pytestmark = pytest.mark.ranks


def linear_space(mesh):
    return fem.functionspace(mesh, ("Lagrange", 1))


@pytest.fixture
def mesh():
    return ifem.box_mesh(COMM, [4], size=[3.0]).mesh


@pytest.fixture
def load(mesh):
    return fem.Constant(mesh, 6.0)


def quotient_model(mesh, load, **options):
    """Return the model whose state is load/m."""

    def residual(u, m, v):
        return (m * u - load) * v * ufl.dx

    return ifem.StationaryModel(residual, linear_space(mesh), ifem.ScalarSpace(mesh), **options)


def test_the_load_is_assembled_only_when_it_changes(mesh, load, monkeypatch):
    model = quotient_model(mesh, load)
    model(1.0)
    calls = []
    assemble = FormVector.__call__
    monkeypatch.setattr(FormVector, "__call__", lambda self: calls.append(self) or assemble(self))
    np.testing.assert_allclose(model(2.0), 3.0)
    assert not calls
    load.value = 10.0
    np.testing.assert_allclose(model(2.0), 5.0)
    assert len(calls) == 1
    with ifem.no_shortcuts():
        np.testing.assert_allclose(model(2.0), 5.0)
    assert len(calls) == 2


def test_a_guess_that_is_not_zero_gets_a_new_residual(mesh, load):
    model = quotient_model(mesh, load, state_guess=lambda x: 1.0 * (x[0] > 2.9))
    np.testing.assert_allclose(model(2.0), 3.0)
    np.testing.assert_allclose(model(4.0), 1.5)


def test_an_overflowing_coefficient_does_not_spoil_later_solves(mesh, load):
    def residual(u, m, v):
        return (ufl.exp(m) * u - load) * v * ufl.dx

    model = ifem.StationaryModel(residual, linear_space(mesh), ifem.ScalarSpace(mesh))
    for _ in range(2):
        with pytest.raises(ifem.SolveError, match="not finite"):
            model(1000.0)
        np.testing.assert_allclose(model(np.log(2.0)), 3.0)


def squared_norm_of_one(space):
    return space.norm(space.vector(1.0)) ** 2


def test_equal_spaces_share_a_mass_matrix(mesh):
    first = ifem.FieldSpace(linear_space(mesh))
    assert first.mass is ifem.FieldSpace(linear_space(mesh)).mass
    with ifem.no_shortcuts():
        assert first.mass is not ifem.FieldSpace(linear_space(mesh)).mass


def test_a_moved_mesh_gets_a_new_mass_matrix(mesh):
    space = linear_space(mesh)
    before = ifem.FieldSpace(space)
    assert squared_norm_of_one(before) == pytest.approx(3.0)
    mesh.geometry.x[mesh.geometry.x[:, 0] > 2.9, 0] = 5.0
    assert squared_norm_of_one(ifem.FieldSpace(space)) == pytest.approx(5.0)


def test_another_weight_gets_another_mass_matrix(mesh, load):
    space = linear_space(mesh)
    fields = [ifem.FieldSpace(space, weight=weight) for weight in (1.0, 2.0, load)]
    assert [squared_norm_of_one(field) for field in fields] == pytest.approx([3.0, 6.0, 18.0])
    load.value = 7.0
    assert squared_norm_of_one(ifem.FieldSpace(space, weight=load)) == pytest.approx(21.0)


def test_other_cells_under_one_tag_get_another_mass_matrix():
    domain = ifem.box_mesh(COMM, [4], size=[4.0])
    space = linear_space(domain.mesh)
    fields = []
    for gap, length in ((0.0, 4.0), (0.5, 3.0)):  # either region touches every node
        tagged = domain.with_regions(1, {"part": lambda x, gap=gap: abs(x[0] - 1.5) >= gap})
        fields.append(ifem.FieldSpace(space, measure=tagged.dx(1)))
        assert squared_norm_of_one(fields[-1]) == pytest.approx(length)
