"""Each observation reads a known plane rightly, and says where each reading stands."""

import inverse_fem as ifem  # isort: skip
import warnings

import numpy as np
import pytest
import ufl
from dolfinx import fem

from inverse_fem.fem.domains.points import as_coordinates
from inverse_fem.fem.observations import Symbols
from inverse_fem.fem.observations.layout import DataLayout
from inverse_fem.fem.solvers.matrices import owned
from tests.problems import COMM

pytestmark = pytest.mark.ranks


def plane(x):
    return 1 + 5 * x[0] - 7 * x[1]


@pytest.fixture(scope="module")
def plate():
    return ifem.box_mesh(COMM, [6, 4], [3.0, 2.0])


@pytest.fixture(scope="module")
def symbols(plate):
    state = fem.Function(fem.functionspace(plate.mesh, ("Lagrange", 1)))
    state.interpolate(plane)
    return Symbols(state, None)


def test_electrodes_give_means_and_their_combinations(plate, symbols):
    sides = [plate.ds(tag) for tag in (1, 2, 4)]
    means = np.array([plane([0, 1]), plane([3, 1]), plane([1.5, 2])])
    np.testing.assert_allclose(ifem.Electrodes(sides).bind(symbols).read(), means)
    patterns = np.array([[1, 0], [-1, 2], [0, 3]])
    np.testing.assert_allclose(
        ifem.Electrodes(sides, patterns).bind(symbols).read(), means @ patterns
    )
    with pytest.raises(ifem.InputError, match="needs 3 rows"):
        ifem.Electrodes(sides, patterns.T).bind(symbols)


def test_a_trace_without_its_mean_and_the_transpose_of_that(plate, symbols):
    observer = ifem.Boundary(plate.ds(2), zero_mean=True).bind(symbols)
    labels = observer.labels()
    np.testing.assert_allclose(labels["x"], 3.0)
    np.testing.assert_allclose(observer.read(), -7 * (labels["y"] - 1), atol=1e-12)
    dual = observer.derivative(symbols.u).transposed(labels["y"] ** 2)
    heights = np.linspace(0, 2, 5)
    assert COMM.allreduce(dual @ owned(symbols.u)) == pytest.approx(-7 * (heights - 1) @ heights**2)


@pytest.mark.parametrize(
    ("point", "nearest"),
    [([3.1, 0.8], [3.0, 0.8]), ([-0.1, 2.1], [0, 2]), ([1.2, -0.14], [1.2, 0])],
)
def test_a_sensor_just_outside_reads_the_nearest_place(symbols, point, nearest):
    with warnings.catch_warnings(action="error"):
        observer = ifem.PointSensors([point], tolerance=0.05).bind(symbols)
    assert observer.read() == pytest.approx([plane(nearest)])


def test_a_sensor_far_outside_warns_or_is_refused(symbols):
    with pytest.warns(UserWarning, match="more than a cell's size"):
        ifem.PointSensors([[3.6, 0.8]], tolerance=0.25).bind(symbols)
    message = r"sensor 2 at \(3.16, 1\) .* \(as are 1 more\), which spans \[0, 3\] × \[0, 2\]"
    with pytest.raises(ifem.InputError, match=message):
        ifem.PointSensors([[1, 1], [3.16, 1], [1, -5]], tolerance=0.05).bind(symbols)


@pytest.mark.parametrize(
    ("given", "dimension", "expected"),
    [([1, 2], 1, [[1], [2]]), ([1, 2], 2, [[1, 2]]), ([[1, 2, 0]], 2, [[1, 2]])],
)
def test_positions_in_any_plain_shape(given, dimension, expected):
    assert as_coordinates(given, dimension, "positions").tolist() == expected


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([[1, 2, 3]], "shape"),
        ([1, 2, 3], "shape"),
        (np.zeros((0, 2)), "shape"),
        ([[1, 2], [3]], "table of numbers"),
        ([[1, 2], [3, np.nan]], "sensor 2 "),
    ],
)
def test_impossible_positions(given, message):
    with pytest.raises(ifem.InputError, match=message):
        as_coordinates(given, 2, "positions")


@pytest.mark.parametrize(
    ("observation", "message"),
    [
        (ifem.PointSensors([[1, 1]], component=0), "no component 0"),
        (ifem.PointSensors([[1, 1]], component=0, expression=abs), "either"),
        (ifem.Integrals(lambda u: u), "scalar form"),
        (ifem.Integrals(lambda u: []), "scalar form"),
        (ifem.Integrals(lambda u: ufl.TestFunction(u.function_space) * ufl.dx), "scalar form"),
        (ifem.Integrals(lambda u, m, x: u * ufl.dx), "cannot take 'x'"),
    ],
)
def test_impossible_observations(symbols, observation, message):
    with pytest.raises(ifem.InputError, match=message):
        observation.bind(symbols)


def test_data_is_ordered_by_kind_experiment_time_place_and_component(plate, symbols):
    vector = Symbols(fem.Function(fem.functionspace(plate.mesh, ("Lagrange", 1, (2,)))), None)
    observers = [
        ifem.PointSensors([[0.1, 0.2], [0.3, 0.4]]).bind(vector),
        ifem.Electrodes([plate.ds(1)]).bind(symbols),
    ]
    axes = {"experiment": np.array([1, 2]), "time": np.array([0.5, 0.7, 0.9])}
    layout = DataLayout(observers, ["motion", "voltage"], axes, COMM)
    labels = layout.labels()
    np.testing.assert_array_equal(labels["experiment"], np.repeat([1, 2, 1, 2], [12, 12, 3, 3]))
    np.testing.assert_array_equal(labels["time"][:12], np.repeat(axes["time"], 4))
    np.testing.assert_array_equal(labels["y"], [0.2, 0.2, 0.4, 0.4] * 6 + [np.nan] * 6)
    np.testing.assert_array_equal(labels["component"], [1, 2] * 12 + [1] * 6)
    np.testing.assert_array_equal(labels["sensor"], [np.nan] * 24 + [1] * 6)

    rows = np.arange(60.0).reshape(2, 30)
    motion, voltage = layout.unpack(rows)
    assert motion[1, 1, 2, 3] == 30 + 12 + 8 + 3
    assert voltage[0, 1, 1, 0] == 24 + 3 + 1
    np.testing.assert_array_equal(layout.pack([motion, voltage]), rows)


def test_a_field_names_its_components_from_one(plate):
    state = fem.Function(fem.functionspace(plate.mesh, ("Lagrange", 1, (2,))))
    state.interpolate(lambda x: [plane(x), 2 * plane(x)])
    observer = ifem.WholeField().bind(Symbols(state, None))
    labels = observer.labels()
    expected = labels["component"] * plane([labels["x"], labels["y"]])
    np.testing.assert_allclose(observer.read(), expected, atol=1e-12)
