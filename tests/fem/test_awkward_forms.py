"""Stiff, singular and loosely written problems give their closed form, or a clear error."""

import inverse_fem as ifem  # isort: skip
import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

from inverse_fem.io.paraview import write_xdmf
from tests.problems import COMM, assert_derivatives, dirichlet, grid, laplace, square, taylor_hood

pytestmark = pytest.mark.ranks
dx = ufl.dx


def at(*point, **options):
    return ifem.PointSensors([point], **options)


def rod(residual, **options):
    """A model on (0, 1) with u = 0 at the ends, and a sensor in the middle."""
    domain = ifem.box_mesh(COMM, [20])
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    bcs = dirichlet(domain, space)
    return ifem.StationaryModel(residual, space, space, bcs=bcs, observe=at(0.5), **options)


def test_a_change_of_the_matrix_is_followed_beside_a_stiff_robin_term():
    domain, space, _ = square(20)

    def residual(u, k, v):
        return laplace(u, v, k) - 80 * v * dx + 1e11 * (u - 300) * v * domain.ds((1, 2))

    model = ifem.StationaryModel(residual, space, space, observe=at(0.5, 0.5))
    assert [model(k)[0] - 300 for k in (1.0, 2.0)] == pytest.approx([10, 5], rel=1e-8)
    assert model.counts.factorizations == 2


def test_newton_is_not_fooled_by_stiff_rows():
    domain, space, _ = square(20)

    def residual(u, k, v):
        ends = u * v * domain.ds(1) + (u - 2) * v * domain.ds(2)
        return laplace(u, v, k + u**2) + 1e14 * ends

    (u,) = ifem.StationaryModel(residual, space, space, observe=at(0.5, 0.5))(1.0)
    assert u + u**3 / 3 == pytest.approx((2 + 8 / 3) / 2, rel=2e-3)  # Kirchhoff's transform


@pytest.mark.parametrize(("width", "origin"), [(1e-6, 0.0), (1e5, 0.0), (10.0, 5e6)])
def test_sensors_are_found_at_any_scale_and_at_map_coordinates(width, origin):
    cube = ifem.box_mesh(COMM, [4] * 3, size=[width] * 3, cell_type="tensor").mesh
    cube.geometry.x[:] += origin
    space, places = (
        fem.functionspace(cube, ("Lagrange", 1)),
        np.random.default_rng(0).random((50, 3)),
    )
    sensors = ifem.PointSensors(origin + width * places)
    model = ifem.StationaryModel(lambda u, m, v: (u - m) * v * dx, space, space, observe=sensors)
    np.testing.assert_allclose(model(lambda x: (x[0] - origin) / width), places[:, 0], atol=1e-7)


def insulated(**options):
    domain, space, _ = square(8)

    def residual(u, k, v):
        return laplace(u, v, k) + v * domain.ds(1) - v * domain.ds(2)

    return ifem.StationaryModel(residual, space, space, initial=1.0, **options)


def test_a_pure_neumann_problem_has_zero_mean_and_right_derivatives():
    model = insulated(observe=ifem.PointSensors(grid(3)), null_space="constant")
    np.testing.assert_allclose(model(2.0), (grid(3)[:, 0] - 0.5) / 2, atol=1e-10)
    assert_derivatives(model)


def test_an_undeclared_null_space_is_found_and_named():
    with pytest.warns(UserWarning, match="null_space"):
        assert insulated(observe=at(0.75, 0.5))(2.0)[0] == pytest.approx(0.125)


def test_enclosed_flow_has_a_pressure_of_zero_mean():
    domain = ifem.box_mesh(COMM, [6, 6])
    space, bcs = taylor_hood(domain, domain.facets("all"))

    def residual(w, m, z):
        (u, p), (v, q) = ufl.split(w), ufl.split(z)
        return laplace(u, v, m) + (m * v[1] - p * ufl.div(v) - q * ufl.div(u)) * dx

    model = ifem.StationaryModel(
        residual,
        space,
        fem.functionspace(domain.mesh, ("DG", 0)),
        bcs=bcs,
        observe=ifem.PointSensors(grid(2), component=1),
        null_space="constant",
        initial=1.0,
    )
    np.testing.assert_allclose(model(1.0), 0.5 - grid(2)[:, 1], atol=1e-9)
    assert_derivatives(model)


def test_a_free_plate_stretches_about_its_centre():
    pull = [ifem.Traction("left", 3e8), ifem.Traction("right", 3e8)]
    sensors = ifem.PointSensors(grid(2))
    model = ifem.elasticity_model(
        ifem.box_mesh(COMM, [4, 4]), boundary=pull, poisson=0.25, observe=sensors, initial=2e11
    )
    np.testing.assert_allclose(model(2e11), 1.5e-3 * (grid(2) - 0.5) * [1, -0.25], atol=1e-12)
    assert_derivatives(model)


def test_a_failed_trial_leaves_the_model_usable():
    model = rod(lambda u, k, v: laplace(u, v, k) - 8 * v * dx)
    model(1.0)
    with pytest.raises(ifem.SolveError):
        model(0.0)
    assert model(2.0)[0] == pytest.approx(0.5)


def test_a_bare_measure_takes_the_tags_of_the_tagged_one():
    domain, space, _ = square(8, 2)

    def residual(u, k, v):
        return laplace(u, v, k) + u * v * dx - v * domain.ds(1) + 5 * u * v * ufl.ds(2)

    found = ifem.StationaryModel(residual, space, space, observe=at(1.0, 0.5))(1.0)[0]
    assert found == pytest.approx(1 / (np.sinh(1) + 5 * np.cosh(1)), rel=1e-4)


def test_a_tag_that_marks_nothing_is_refused():
    domain, space, bcs = square()
    with pytest.raises(ifem.InputError, match="77"):
        ifem.StationaryModel(
            lambda u, k, v: laplace(u, v, k) - v * domain.ds(77), space, space, bcs=bcs
        )(1.0)


def test_one_constant_for_all_experiments_keeps_each_load_or_is_refused():
    constants = []

    def residual(u, k, v, load):
        constants.append(constants[0] if constants else fem.Constant(u.function_space.mesh, 0.0))
        constants[0].value = load
        return laplace(u, v, k) - constants[0] * v * dx

    try:
        np.testing.assert_allclose(rod(residual, experiments=[8, 16])(1.0).ravel(), [1, 2])
    except ifem.InputError as error:
        assert "onstant" in str(error)


def test_a_mesh_that_moved_is_refused():
    model = rod(lambda u, k, v: laplace(u, v, k) - 8 * v * dx)
    model(1.0)
    model.mesh.geometry.x[:, 0] *= 2
    with pytest.raises(ifem.InputError, match="mesh"):
        model(1.0)


def test_a_mixed_state_starts_from_a_function():
    plate = ifem.box_mesh(COMM, [3, 3]).mesh
    parts = [basix.ufl.element("Lagrange", "triangle", degree) for degree in (2, 1)]
    model = ifem.TransientModel(
        ifem.theta_scheme(lambda u, m, v, t: laplace(u, v) + m * ufl.inner(u, v) * dx, theta=1),
        fem.functionspace(plate, basix.ufl.mixed_element(parts)),
        ifem.ScalarSpace(plate),
        times=[0, 1],
        initial_state=lambda x: np.outer([1.0, 2.0], np.ones(x.shape[1])),
        observe=at(0.3, 0.4),
    )
    np.testing.assert_allclose(model(1.0).ravel(), [0.5, 1.0])


def test_a_constant_tensor_comes_back_from_exact_readings():
    domain, space, bcs = square(8)
    tensors = fem.functionspace(
        domain.mesh, basix.ufl.real_element(domain.mesh.basix_cell(), (2, 2))
    )
    model = ifem.StationaryModel(
        lambda u, k, v: ufl.inner(ufl.sym(k) * ufl.grad(u), ufl.grad(v)) * dx - 10 * v * dx,
        space,
        tensors,
        bcs=bcs,
        observe=ifem.PointSensors(np.random.default_rng(0).random((20, 2))),
    )
    truth, method = np.array([[2.0, 0.3], [0.3, 1.5]]), ifem.RangeRelaxedLM(penalty=ifem.H1())
    result = ifem.solve(model, model(truth), noise_level=1e-8, initial=np.eye(2), method=method)
    np.testing.assert_allclose(np.concatenate(COMM.allgather(result.vector)), truth.flat, atol=1e-3)


def test_total_variation_without_ghost_cells_is_right_or_asks_for_them():
    def residual_after_two_steps(ghosts):
        plate = mesh.create_unit_square(COMM, 6, 6, ghost_mode=ghosts)
        spaces = [fem.functionspace(plate, each) for each in (("Lagrange", 1), ("DG", 0))]
        model = ifem.StationaryModel(
            lambda u, f, v: laplace(u, v, 0.01) + (u - f) * v * dx, *spaces
        )
        method = ifem.GaussNewton(penalty=ifem.TotalVariation(), damping=0.01)
        data = model(lambda x: 1.0 * (x[0] + x[1] > 0.9))
        return ifem.solve(model, data, method=method, stop=ifem.FixedSteps(2)).residual

    expected = residual_after_two_steps(mesh.GhostMode.shared_facet)
    try:
        assert residual_after_two_steps(mesh.GhostMode.none) == pytest.approx(expected, rel=1e-4)
    except ifem.InputError as error:
        assert COMM.size > 1
        assert "ghost" in str(error)


@pytest.mark.parametrize("element", [("CR", 1), ("BDM", 1), ("RT", 1), ("N1curl", 1)])
def test_any_element_is_written_for_paraview_and_has_distinct_keys(element, tmp_path):
    space = ifem.FieldSpace(fem.functionspace(ifem.box_mesh(COMM, [3, 3]).mesh, element))
    path = COMM.bcast(tmp_path) / "field.xdmf"
    write_xdmf(path, [("field", space, np.ones(space.size))])
    assert path.stat().st_size > 0
    assert len(set(np.concatenate(COMM.allgather(space.keys)))) == space.dimension
