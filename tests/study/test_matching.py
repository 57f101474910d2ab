"""Readings reach the right entries of a model's data, despite repeats and gaps."""

import numpy as np
import pytest

from inverse_fem import InputError
from inverse_fem.study.data.matching import match
from tests.study.array_models import listed

NAN = np.nan
ROD = {"x": [0, 200, 0, 200], "time": [0.01, 0.01, 0.03, 0.03]}
PAIR = {"x": [0, 200]}
STRIP = {"x": [0, 200], "y": [0, 1]}
MEAN = 'data.repeats = "mean"|'


@pytest.mark.parametrize(
    ("labels", "files", "keys", "expected"),
    [
        (ROD, "x,time,value|200,0.03,4|0,0.01,1|200,0.01,2", "", [1, 2, NAN, 4]),
        (ROD, "x,time,value|200.019,0.0300019,4", "", [NAN, NAN, NAN, 4]),
        (STRIP, "x,y,value|200,1.019,4", "", [NAN, 4]),
        (PAIR, "x,y,time,value|200,7,5,4|0,7,5,3", "", [3, 4]),
        (PAIR | {"time": [2, 2]}, "x,value|200,4", "", [NAN, 4]),
        (PAIR | {"sensor": [1, 2]}, "x,value|200,4", "", [NAN, 4]),
        ({"x": [7]}, "x,value|7.00009,4", "", [4]),
        ({"x": [7]}, "time,value|1,4|2,5", MEAN, [4.5]),
        (PAIR, "value|3|4", "", [3, 4]),
        ({"x": [0, 1, 2]}, "3|4|5", "", [3, 4, 5]),
        (PAIR, "x,name,value|200,A,4|0,B,3", "sensors = { A = 200, B = 0 }", [3, 4]),
        (PAIR, "x,value|0,1|0,|200,4", "", [1, 4]),
        (PAIR, "x,value|0,1|200,7|0,2|0,|0,6", MEAN, [3, 7]),
        (PAIR, "x,time,value|0,1,1|0,2,4", MEAN, [2.5, NAN]),
        ({"sensor": [1, 2, 3]}, "sensor,value|3,7|1,5", "", [5, NAN, 7]),
        (PAIR | {"sensor": [1, 2]}, "B,A|4,3", "sensors = { A = 0, B = 200 }", [3, 4]),
        ({"x": [0, 0], "sensor": [1, 2]}, "x,name,value|9,B,4|9,A,3", "sensors={A=0,B=0}", [3, 4]),
        ({"x": [0, 0], "component": [1, 2]}, "x,v,u|0,4,3", "", [3, 4]),
        ({"experiment": [1, 2]}, "experiment,value|2,4", "", [NAN, 4]),
        (PAIR, {"a.csv": "x,T|0,3|200,4", "b.csv": "x,T|0,3"}, 'data.file = "*.csv"', [3, 4]),
    ],
)
def test_rows_find_their_entries(read, labels, files, keys, expected):
    data, deviations = match(read(files, keys), listed(labels))
    np.testing.assert_array_equal(data, expected)
    assert deviations is None


def test_the_mean_of_repeats_has_a_smaller_deviation(read):
    readings = read("x,value,std|0,1,3|200,7,2|0,2,4", MEAN)
    data, deviations = match(readings, listed(PAIR))
    assert list(data) == [1.5, 7]
    assert list(deviations) == [2.5, 2]


@pytest.mark.parametrize(
    ("labels", "files", "keys", "message"),
    [
        (ROD, "x,time,value|200.021,0.03,4", "", "row 2: the model measures nothing at x = 200"),
        (ROD, "x,time,value|200,0.0300021,4", "", "measures nothing"),
        ({"sensor": [1, 100_000]}, "sensor,value|2,4", "", "measures nothing at sensor = 2"),
        (ROD, "x,value|0,4", "", "needs a column 'time'"),
        (PAIR, "x,time,value|0,1,1|200,2,4", "", "'time' varies.*for a steady state"),
        (PAIR, "x,y,value|0,1,1|200,2,4", MEAN, "'y' varies, but the model has none$"),
        (PAIR, "value|3|4|5", "", "has 3 values, but the model needs 2"),
        (PAIR | {"sensor": [1, 2]}, "sensor,value|2,4", "", "has no coordinates"),
        (PAIR, "x,value|200,4|0,3|200,4", "", "row 4: repeats the place and time of row 2;"),
        (
            PAIR,
            {"a.csv": "x,T|0,3", "b.csv": "x,T|200,4|0,3.5"},
            'data.file = "*.csv"',
            "b.csv, row 3: repeats the place and time of row 2 of a.csv",
        ),
    ],
)
def test_rows_without_an_entry_of_their_own_are_refused(read, labels, files, keys, message):
    with pytest.raises(InputError, match=message):
        match(read(files, keys), listed(labels))
