"""Shapes and places that have closed forms, and what a geometry refuses."""

import inverse_fem as ifem  # isort: skip
import numpy as np
import pytest
import ufl
from dolfinx import fem

from tests.fem.geometry.bodies import assert_exact_derivatives, ring
from tests.problems import COMM

pytestmark = pytest.mark.ranks


def slab(observe, geometry=lambda x, m: m * x, **terms):
    """Return a slab with u = 3(L − x), whose thickness L is the unknown."""
    domain = ifem.box_mesh(COMM, [4])
    boundary = [ifem.Flux("left", 3.0), ifem.Dirichlet("right", 0.0)]
    unknown = ifem.ScalarSpace(domain.mesh)
    return ifem.elliptic_model(
        domain, unknown, boundary=boundary, observe=observe, geometry=geometry, initial=1.0, **terms
    )


def test_a_slabs_thickness_is_found_with_its_standard_error():
    result = ifem.solve(slab(ifem.PointSensors([0.0, 0.3])), [5.1, 4.2], noise_std=0.06)
    assert result.converged
    assert not result.doubts
    assert result.parameter == pytest.approx(1.7)
    assert np.sqrt(result.covariance[0, 0]) == pytest.approx(0.02 / np.sqrt(2))


def test_sensors_stay_in_space_unless_they_ride():
    model = slab(ifem.PointSensors([0.4, 0.4, 1.0], riding=[False, True, False]))
    np.testing.assert_allclose(model(2.0), [4.8, 3.6, 3.0])
    assert_exact_derivatives(model, 2.1)
    with pytest.raises(ifem.SolveError, match=r"sensor 3 at \(1\) is outside .* present shape"):
        model(0.9)


def test_sensors_that_move_through_the_mesh_compile_only_once(monkeypatch):
    model = slab(ifem.PointSensors([0.0, 0.3]))
    model(1.5)
    monkeypatch.setattr("inverse_fem.fem.pointwise.compile_at", None)
    np.testing.assert_allclose(model(2.0), [6.0, 5.1])


def test_a_sensor_on_a_boundary_that_moves_must_say_whether_it_rides():
    with pytest.raises(ifem.InputError, match=r"sensor 2 lies on a boundary .* set riding"):
        slab(ifem.PointSensors([0.0, 1.0]))


def test_a_boundary_that_moves_only_for_some_values_is_caught_when_it_does():
    model = slab(ifem.PointSensors([1.0]), lambda x, m: ufl.max_value(m - 9, 1) * x)
    model(5.0)
    with pytest.raises(ifem.InputError, match="sensor 1 lies on a boundary"):
        model(11.0)


def test_a_sensors_depth_is_found():
    model = slab(ifem.PointSensors(lambda m: [[0.1], [m**2]]), geometry=None)
    np.testing.assert_allclose(model(0.6), [2.7, 1.92])
    assert ifem.solve(model, [2.7, 1.92], initial=0.9).parameter == pytest.approx(0.6)
    np.testing.assert_array_equal(model.labels()["sensor"], [1, 2])


def test_a_prediction_need_not_depend_on_a_sensors_depth():
    model = slab(ifem.PointSensors(lambda m: [m]), geometry=None)
    elsewhere = model.observing(ifem.PointSensors([0.2]))
    assert elsewhere(0.6)[0] == pytest.approx(2.4)
    x = elsewhere.parameter_space.vector(0.6)
    assert not elsewhere.linearize(x).apply(x).any()


def test_field_data_on_nodes_that_move_must_say_that_it_rides():
    with pytest.raises(ifem.InputError, match="moves the nodes at which a field is observed"):
        slab(ifem.Boundary())


@pytest.mark.parametrize("thickness", [-1.0, 0.0, np.nan])
def test_a_fold_is_a_failed_solve(thickness):
    with pytest.raises(ifem.SolveError, match="the geometry"):
        slab(ifem.PointSensors([0.0])).linearize(np.full(int(COMM.rank == 0), thickness))


def test_a_fit_that_ends_against_a_fold_says_so():
    def shortened(x, m):
        return x + (m - 1) * ufl.max_value(4 * x[0] - 3, 0) * ufl.as_vector([1.0])

    model = slab(ifem.PointSensors([0.0]), shortened)
    with pytest.raises(ifem.SolveError, match=r"folds the mesh near \(0.875\)"):
        model(0.7)
    assert model.doubts_at(model.parameter_space.vector(0.76)) == ()
    with pytest.warns(UserWarning):
        result = ifem.solve(model, [1.5], noise_std=0.01)
    assert any("about to fold" in doubt for doubt in result.doubts)


@pytest.mark.slow
def test_a_jump_that_stays_in_space_has_its_derivative():
    model = slab(
        ifem.PointSensors([0.0]), conductivity=lambda x: ufl.conditional(x[0] < 0.9, 1.0, 4.0)
    )
    assert model(1.5)[0] == pytest.approx(3 * (0.9 + 0.6 / 4), rel=0.03)
    assert_exact_derivatives(model, 1.5)
    assert model.derivative_flaw is None


@pytest.mark.slow
def test_the_hessian_of_a_map_that_is_linear_in_the_unknown_is_exact():
    model = slab(ifem.Boundary(riding=True), source=2.0)  # u(0) = 3L + L²
    linearization = model.linearize(model.parameter_space.vector(1.5))
    dual = (model.labels()["x"] == 0).astype(float)
    product = linearization.hessian(dual, lambda image: 0 * image)
    assert COMM.allreduce(product(model.parameter_space.vector(1.0)).sum()) == pytest.approx(2.0)


@pytest.mark.slow
def test_a_rings_inner_radius_is_found_from_a_third_of_it():
    domain = ring(0.01, 0.1, rings=16, sectors=12, turn=0.25)
    model = ifem.elliptic_model(
        domain,
        ifem.ScalarSpace(domain.mesh),
        boundary=[ifem.Dirichlet("hole", 0.0), ifem.Flux("rim", 10.0)],
        degree=2,
        geometry=ifem.MovingBoundary(domain, "hole", lambda m: 0.01 - m),
        observe=ifem.PointSensors([[0.1, 0.0], [0.0, 0.06]]),
        initial=0.01,
    )
    result = ifem.solve(model, np.log(np.array([0.1, 0.06]) / 0.03), noise_std=0.01)
    assert result.parameter == pytest.approx(0.03, rel=3e-3)
    assert not result.doubts


@pytest.mark.slow
def test_a_pipes_inner_radius_is_exact_and_cannot_cross_the_axis():
    domain = ifem.box_mesh(COMM, [8], origin=1.0)
    model = ifem.elliptic_model(
        domain,
        ifem.ScalarSpace(domain.mesh),
        boundary=[ifem.Dirichlet("left", 0.0), ifem.Flux("right", 0.5)],
        axisymmetric=True,
        degree=2,
        geometry=ifem.MovingBoundary(domain, "left", lambda m: 1 - m),
        observe=ifem.PointSensors([2.0]),
    )
    assert model(0.6)[0] == pytest.approx(np.log(2 / 0.6), rel=1e-5)
    with pytest.raises(ifem.SolveError, match="across its axis"):
        model(-0.01)


@pytest.mark.slow
def test_a_geometry_that_on_step_might_change_is_refused():
    domain = ifem.box_mesh(COMM, [2])
    swelling = fem.Constant(domain.mesh, 1.0)
    with pytest.raises(ifem.InputError, match="the geometry holds a Constant"):
        ifem.heat_model(
            domain,
            ifem.ScalarSpace(domain.mesh),
            times=[0.0, 1.0],
            on_step=lambda t: None,
            geometry=lambda x, m: m * swelling * x,
        )


def test_what_a_geometry_cannot_do_is_refused():
    domain = ifem.box_mesh(COMM, [2, 2], cell_type="tensor")
    mesh = domain.mesh
    space = fem.functionspace(mesh, ("Lagrange", 1))

    def build(geometry, weight=1.0, **options):
        def residual(u, m, v):
            return weight * u * v * ufl.dx

        ifem.StationaryModel(residual, space, ifem.ScalarSpace(mesh), geometry=geometry, **options)

    with pytest.raises(ifem.InputError, match="cannot move CellVolume in these cells"):
        build(lambda x, m: m * x, ufl.CellVolume(mesh))
    with pytest.raises(ifem.InputError, match="needs 2 components"):
        build(lambda x, m: m * x[0])
    with pytest.raises(ifem.InputError, match="must be continuous"):
        build(lambda x, m: m * ufl.CellDiameter(mesh) * x)
    with pytest.raises(ifem.InputError, match="geometry must be a function"):
        build("top")
    with pytest.raises(ifem.InputError, match="the null space can only be 'constant'"):
        build(lambda x, m: m * x, null_space="rigid")
