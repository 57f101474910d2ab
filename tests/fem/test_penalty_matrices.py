"""Each penalty equals its formula, by dense algebra on an uneven line and closed forms in 2D."""

import inverse_fem as ifem  # isort: skip
import numpy as np
import pytest
import ufl
from dolfinx import fem

from inverse_fem.core.spaces import ArraySpace
from inverse_fem.fem.penalties.sparsity import SparseVariation
from tests.problems import COMM

pytestmark = pytest.mark.ranks

NODES = np.array([2.0, 2.2, 2.6, 3.4, 5.0])
WIDTHS = np.diff(NODES)
SIZE = 3.0
DIFFERENCE = np.diff(np.eye(5), axis=0)
MEAN = np.abs(DIFFERENCE) / 2
OFFSET = np.array([0.5, -1.0, 2.0, 2.5, 0.0])


def stiffness(weights=1.0):
    return DIFFERENCE.T @ np.diag(weights / WIDTHS) @ DIFFERENCE


MASS = MEAN.T @ np.diag(WIDTHS) @ MEAN + stiffness(WIDTHS**2 / 12)


def matern_operator(reach):
    return MASS + reach**2 * stiffness() + np.diag([1, 0, 0, 0, 1]) * reach / 1.42


@pytest.fixture(scope="module")
def mesh():
    return ifem.box_mesh(COMM, [4], [SIZE], origin=2.0, grading=16.0).mesh


@pytest.fixture(scope="module")
def line(mesh):
    return ifem.FieldSpace(fem.functionspace(mesh, ("Lagrange", 1)))


def places(space):
    """The place of each of this rank's entries, from left to right."""
    everyone = np.sort(np.concatenate(COMM.allgather(space.points[:, 0])))
    return np.searchsorted(everyone, space.points[:, 0])


def matrix_of(operator, space):
    units = np.eye(space.dimension)[:, places(space)]
    return COMM.allreduce(np.array([operator(unit.copy()) for unit in units]) @ units.T)


def assert_matrix(operator, space, expected, tolerance=1e-10):
    scale = np.abs(expected).max()
    np.testing.assert_allclose(matrix_of(operator, space), expected, atol=tolerance * scale, rtol=0)


def cost(penalty, space, function):
    x = space.vector(function)
    return space.pair(penalty.metric(space).apply(x), x)


@pytest.mark.parametrize(("given", "length"), [(None, SIZE / 3), (0.7, 0.7)])
def test_h1(line, given, length):
    metric = ifem.H1(given, weight=3.0).metric(line)
    expected = 3 * (MASS + length**2 * stiffness())
    assert_matrix(metric.apply, line, expected)
    assert_matrix(lambda d: metric.covariance(d[None])[0], line, np.linalg.inv(expected))
    assert not metric.null_space


def test_a_first_order_seminorm_leaves_constants_free(line):
    metric = ifem.Seminorm(1, weight=3.0).metric(line)
    assert_matrix(metric.apply, line, 3 * stiffness())
    definite = 3 * (stiffness() + 0.1 / SIZE**2 * MASS)
    assert_matrix(metric.solve, line, np.linalg.inv(definite), 1e-5)
    assert len(metric.null_space) == 1


def test_a_second_order_seminorm_weighs_kinks_by_the_distance_of_centres(line):
    metric = ifem.Seminorm(2, weight=3.0).metric(line)
    kinks = np.diff(DIFFERENCE / WIDTHS[:, None], axis=0)
    assert_matrix(metric.apply, line, 3 * kinks.T @ np.diag(1 / np.diff(MEAN @ NODES)) @ kinks)
    assert len(metric.null_space) == 2


def test_jumps_stand_in_for_the_slope_of_a_cellwise_field(mesh):
    space = ifem.FieldSpace(fem.functionspace(mesh, ("DG", 0)))
    jumps = np.diff(np.eye(4), axis=0)
    expected = jumps.T @ np.diag(1 / np.diff(MEAN @ NODES)) @ jumps
    assert_matrix(ifem.Seminorm(1).metric(space).apply, space, expected)
    with pytest.raises(ifem.InputError, match="order 2 needs continuous"):
        ifem.Seminorm(2).metric(space)
    with pytest.raises(ifem.InputError, match="continuous"):
        SparseVariation().metric(space)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_differences_ignore_the_spacing(line, order):
    metric = ifem.Differences(order, weight=3.0).metric(line)
    rows = np.diff(np.eye(5), order, axis=0)
    assert_matrix(metric.apply, line, 3 * rows.T @ rows)
    assert len(metric.null_space) == order
    if order < 4:
        definite = 3 * (rows.T @ rows + 0.1 / 5 ** (2 * order) * np.eye(5))
        assert_matrix(metric.solve, line, np.linalg.inv(definite), 1e-5)


@pytest.mark.parametrize("shift", [0.0, 4.0, -7.0])
def test_total_variation_lags_its_weights(line, shift):
    metric = ifem.TotalVariation(smoothing=0.4, weight=3.0).metric(line)
    assert_matrix(metric.apply, line, 3 * (SIZE**2 * stiffness() + 0.1 * MASS))
    offset = OFFSET + shift
    metric.update(offset[places(line)])
    gentle = 0.4 * np.ptp([0, *offset]) / SIZE
    weights = 1 / np.hypot(1, np.diff(offset) / WIDTHS / gentle)
    expected = 3 * (SIZE**2 * stiffness(weights) + 0.1 * MASS)
    assert_matrix(metric.apply, line, expected)
    assert_matrix(metric.solve, line, np.linalg.inv(expected), 1e-5)


@pytest.mark.parametrize(("given", "length"), [(None, SIZE / 2), (0.7, 0.7)])
def test_sparse_variation_lags_its_weights(line, given, length):
    metric = SparseVariation(sparsity=3.0, smoothing=0.4, length=given).metric(line)
    metric.update(OFFSET[places(line)])
    edges = length**2 * stiffness(1 / np.hypot(length * np.diff(OFFSET) / WIDTHS, 5 * 0.4))
    gauss_points = [MEAN + side * DIFFERENCE / np.sqrt(12) for side in (-1, 1)]
    values = sum(
        at.T @ np.diag(WIDTHS / 2 / np.hypot(at @ OFFSET, 0.4)) @ at for at in gauss_points
    )
    assert_matrix(metric.apply, line, (edges + 3 * values) / length)

    metric = SparseVariation(3.0, 0.4, given, sharpness=0.7, enclosed=True).metric(line)
    metric.update(OFFSET[places(line)])
    rises = length * np.abs(np.diff(OFFSET)) / WIDTHS
    edges = length**2 * stiffness(1 / np.hypot(rises, 5 * 0.4) / (1 + 0.7 * rises))
    ends = [0, -1]
    edges[ends, ends] += length / np.hypot(OFFSET[ends], 0.4)
    assert_matrix(metric.apply, line, (edges + 3 * values) / length)


@pytest.mark.parametrize(("given", "length"), [(None, SIZE / 3), (1.7, 1.7)])
def test_a_matern_prior_is_the_square_of_its_operator(line, given, length):
    reach = length / np.sqrt(12)
    root = np.linalg.inv(matern_operator(reach))
    lumped = np.diag(MASS.sum(axis=1))
    expected = 3.0**2 * 4 * reach * root @ lumped @ root  # on the whole line the variance is 1/4r
    metric = ifem.Matern(given, 3.0).metric(line)
    assert_matrix(metric.apply, line, np.linalg.inv(expected))
    assert_matrix(metric.solve, line, expected, 1e-5)
    np.testing.assert_allclose(metric.variance(), np.diag(expected)[places(line)], rtol=1e-5)


def test_a_level_prior_still_falls_towards_a_pinned_end(line):
    space = line.function_space
    left = fem.locate_dofs_geometrical(space, lambda x: x[0] < 2.01)
    pinned = ifem.FieldSpace(space, bcs=[fem.dirichletbc(0.0, left, space)])
    variance = ifem.Matern(1.0, 3.0, level=True).metric(pinned).variance()
    operator = matern_operator(1 / np.sqrt(12))
    free = np.linalg.inv(operator) ** 2 @ MASS.sum(axis=1)
    kept = MASS[1:, 1:]
    lumped = np.diag(kept) * kept.sum() / np.trace(kept)
    expected = 3.0**2 * (np.linalg.inv(operator[1:, 1:]) ** 2 @ lumped) / free[1:]
    np.testing.assert_allclose(variance, expected[places(pinned)], rtol=1e-5)
    assert expected[0] < expected[-1] / 2


def test_the_mean_of_a_prior(line):
    mean = ifem.Matern(mean=lambda x: 2 * x[0]).metric(line).mean
    np.testing.assert_allclose(mean, 2 * line.points[:, 0])
    assert ifem.Matern().metric(line).mean is None
    with pytest.raises(ifem.InputError, match="finite"):
        ifem.Matern(mean=np.inf).metric(line)


@pytest.mark.parametrize(
    ("penalty", "expected"),
    [
        (ifem.H1(weight=5.0), 5 * SIZE),
        (ifem.Seminorm(1, 5.0), 5 / SIZE),
        (ifem.Seminorm(2, 5.0), 5 / SIZE**3),
        (ifem.Differences(2, 5.0), 5),
        (ifem.TotalVariation(weight=5.0), 5 * SIZE),
        (SparseVariation(5.0, 0.4, 2.0), 5 / 0.4 / 2 * SIZE),
        (ifem.Matern(deviation=5.0), 1 / 25),
    ],
    ids=repr,
)
def test_what_a_number_costs(mesh, penalty, expected):
    assert cost(penalty, ifem.ScalarSpace(mesh), 2.0) == pytest.approx(4 * expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda line: ifem.Seminorm(3).metric(line), "order 1 or 2"),
        (lambda line: ifem.Differences(5).metric(line), "more than 5 nodes"),
        (lambda line: ifem.Matern((1.0, 2.0)).metric(line), "2 lengths"),
        (lambda line: ifem.H1().metric(ArraySpace(3)), "finite element unknown"),
        (lambda line: ifem.H1(length=0.0), "length"),
        (lambda line: ifem.Matern((1.0, -2.0)), "length"),
        (lambda line: ifem.TotalVariation(smoothing=0.0), "smoothing"),
        (lambda line: SparseVariation(length=-1.0), "length"),
    ],
)
def test_impossible_penalties(line, make, message):
    with pytest.raises(ifem.InputError, match=message):
        make(line)


@pytest.fixture(scope="module")
def plate():
    return fem.functionspace(ifem.box_mesh(COMM, [3, 2], [3.0, 2.0]).mesh, ("Lagrange", 1))


def test_on_the_boundary_only_the_slope_along_it_costs(plate):
    space = ifem.FieldSpace(plate, measure=ufl.ds)
    expected = 5**2 * 2 * 3 + 7**2 * 2 * 2
    assert cost(ifem.Seminorm(1), space, lambda x: 5 * x[0] + 7 * x[1]) == pytest.approx(expected)


def test_differences_run_along_both_axes(plate):
    space = ifem.FieldSpace(plate)
    expected = 5**2 * 3 * 3 + 7**2 * 4 * 2
    assert cost(ifem.Differences(1), space, lambda x: 5 * x[0] + 7 * x[1]) == pytest.approx(
        expected
    )
    assert len(ifem.Differences(2).metric(space).null_space) == 4


def test_a_positive_angle_turns_from_x_towards_y():
    mesh = ifem.box_mesh(COMM, [12, 12], [2.0, 2.0], origin=-1.0).mesh
    space = ifem.FieldSpace(fem.functionspace(mesh, ("Lagrange", 1)))
    centre, rising, falling = (
        1.0 * np.isclose(space.points, point).all(axis=1)
        for point in ([0, 0], [0.5, 0.5], [0.5, -0.5])
    )
    column = ifem.Matern((1.5, 0.4), angle=45).metric(space).covariance(centre[None])[0]
    assert space.pair(rising, column) > 10 * abs(space.pair(falling, column))
