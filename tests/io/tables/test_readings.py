"""Readings come from arrays too, and take their places from a file of sensors."""

import numpy as np
import pytest
from mpi4py import MPI

from inverse_fem import InputError
from inverse_fem.study.data.files import DataFiles
from inverse_fem.study.data.matching import match
from tests.study.array_models import listed

NAN = np.nan
PAIR = {"x": [0, 200]}


def test_times_that_differ_by_rounding_are_one(read):
    readings = read("time,value|1100,1|1000.5,2|1000.500009,3|1000.50002,4")
    assert list(readings.times(1000)) == [1000.5, 1000.50002, 1100]
    with pytest.raises(InputError, match="row 3: the time is before the start"):
        readings.times(1001)


def test_places_that_nearly_agree_are_one_sensor_for_each_quantity(read):
    readings = read("x,value|200,1|0.03,2|0,3|200.01,4")
    assert readings.sensors().points.ravel().tolist() == [0, 0.03, 200]

    readings = read("x,quantity,value|2000,u,1|0,flux,2|0,u,3|2000,u,4")
    sensors = readings.sensors()
    assert sensors.points.ravel().tolist() == [0, 2000, 0]
    assert sensors.quantities == ["u", "u", "flux"]
    readings.place(sensors)
    assert list(readings.sensor) == [1, 2, 0, 1]


@pytest.fixture
def arrays(read, tmp_path):
    def arrays(keys="", **content):
        np.savez(tmp_path / "d.npz", **content)
        return read({}, 'data.file = "d.npz"|' + keys)

    return arrays


def test_arrays_make_a_long_table_in_the_problems_units(arrays):
    keys = """
        units = { time = "s", length = "m", temperature = "K" }
        data.units = { time = "min", length = "mm", value = "degC" }
        data.missing = 0
    """
    readings = arrays(keys, x=[5, 8], t=[1, 2], value=[20, 0], std=[0.5, 2])
    assert list(readings.labels["x"]) == pytest.approx([0.005, 0.008])
    assert list(readings.labels["time"]) == [60, 120]
    np.testing.assert_array_equal(readings.values, [293.15, NAN])
    assert list(readings.deviations) == [0.5, 2]
    assert list(readings.rows) == [1, 2]


@pytest.mark.parametrize(
    ("keys", "content"),
    [
        ('data.variable = "b"', {"x": [200, 0], "a": [8, 9], "b": [4, 3]}),
        ('data.variable = "head"', {"x": [200, 0], "value": [8, 9], "head": [4, 3]}),
        ('data.columns.x = "a"', {"a": [200, 0], "pos_x": [8, 9], "x_m": [1, 2], "value": [4, 3]}),
        ("", {"x": [200, 0], "pos_x": [8, 9], "value": [4, 3]}),
        ("", {"T": [3, 4]}),
    ],
)
def test_arrays_get_their_roles(arrays, keys, content):
    readings = arrays(keys, **content)
    assert list(match(readings, listed(PAIR))[0]) == [3, 4]
    assert "time" not in readings.labels


def test_the_start_applies_to_arrays(arrays):
    readings = arrays("data.start = 15|time.start = 1", x=[0, 0], time=[10, 20], value=[3, 4])
    assert list(readings.labels["time"]) == [6]
    assert list(readings.values) == [4]

    readings = arrays("data.start = 4", t=[10, 20], u=np.ones((2, 3)))
    assert list(readings.labels["time"]) == [6, 16]
    assert list(readings.rows) == [1, 2]


@pytest.mark.parametrize(
    ("keys", "content", "message"),
    [
        ("", {"time": [2, 2], "u": [3, 4]}, "'time' must increase"),
        ("", {"x": [0, NAN], "value": [3, 4]}, "'x' must hold finite numbers"),
        ("", {"x": [0, 1], "value": [3, 4], "std": [1]}, "one entry for each reading"),
        ("", {"x_m": [0], "pos_x": [0], "value": [3]}, "could both be the x"),
        ('data.variable = "heat"', {"head": [3]}, "did you mean 'head'"),
        ('data.columns.x = "a"', {"b_a": [0], "value": [3]}, "has no 'a'"),
        ("data.where.x = 1", {"x": [0, 1], "value": [3, 4]}, "needs a table"),
        ("data.start = 1.5", {"time": [1, 2], "u": [3, 4]}, "after the first time"),
        ('data.start = "10:00"', {"time": [1, 2], "u": [3, 4]}, "is a clock time"),
    ],
)
def test_doubtful_arrays_are_refused(arrays, keys, content, message):
    with pytest.raises(InputError, match=message):
        arrays(keys, **content)


@pytest.fixture
def sensors(settings_of):
    def sensors(table, keys="", name="s.csv"):
        settings = settings_of({"s.csv": table}, f'observe.sensors = "{name}"|{keys}')
        return DataFiles(settings, MPI.COMM_SELF).sensors()

    return sensors


@pytest.mark.parametrize(
    ("table", "keys", "names", "points", "quantities"),
    [
        ("y,x,name|2,1,A", "", ["A"], [[1, 2]], None),
        ("tag,x (mm),z (cm)|A,1,2", 'units.length = "mm"', ["A"], [[1, 20]], None),
        ("name,depth|A,3", "", ["A"], [[3]], None),
        ("name,x,depth,colour|A,1,3,red", "", ["A"], [[1]], None),
        ("maker,colour,x|A,red,1", "", None, [[1]], None),
        ("id,x|7,1|9,2", "", ["7", "9"], [[1], [2]], None),
        ("A 1 2|B 3 4", "", ["A", "B"], [[1, 2], [3, 4]], None),
        ("1 2 3", "", None, [[1, 2, 3]], None),
        ("7 2 1", "observe.columns = { sensor = 1, x = 3, y = 2 }", ["7"], [[1, 2]], None),
        ("name,x,kind|A,1,K", "", ["A"], [[1]], None),
        ("name,x,kind|A,1,u", 'observe.columns.quantity = "kind"', ["A"], [[1]], ["u"]),
        (
            "name,x,quantity|A,1,u|A,1,flux|B,2,u",
            "",
            ["A u", "A flux", "B"],
            [[1], [1], [2]],
            ["u", "flux", "u"],
        ),
    ],
)
def test_a_table_of_sensors(sensors, table, keys, names, points, quantities):
    found = sensors(table, keys)
    assert found.names == names
    assert found.points.tolist() == points
    assert found.quantities == quantities


@pytest.mark.parametrize(
    ("shape", "expected"), [((2, 4), (4, 2)), ((2, 3), (2, 3)), ((4, 2), (4, 2))]
)
def test_an_array_of_sensors_has_at_most_three_axes(sensors, tmp_path, shape, expected):
    np.save(tmp_path / "s.npy", np.ones(shape))
    found = sensors("", name="s.npy")
    assert found.points.shape == expected
    assert list(found.rows) == list(range(1, expected[0] + 1))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("name,x|A,1|A,2", "row 3.*repeats the name of row 2"),
        ("name,x,y|A,1,", "row 2.*'y' needs a number"),
        ("name,height|A,1", "needs a column 'x'"),
        ("1 2 3 4", "needs a header"),
    ],
)
def test_doubtful_sensors_are_refused(sensors, table, message):
    with pytest.raises(InputError, match=message):
        sensors(table)


def test_named_readings_take_the_places_and_the_order_of_their_sensors(read, sensors):
    readings = read("time,b (m),a (s)|1,4,3")
    readings.place(sensors("name,x,y|A,1,2|C,5,6|B,3,4"))
    assert list(readings.sensor) == [2, 0]
    assert list(readings.labels["y"]) == [4, 2]
    assert readings.sensor_units == ["s", "", "m"]

    readings = read("sensor,value|2,4")
    readings.place(sensors("x|7|9"))
    assert list(readings.labels["x"]) == [9]
    with pytest.raises(InputError, match="no sensor '3'; they are numbered"):
        read("sensor,value|3,4").place(sensors("x|7|9"))
