"""The units of readings and of their deviations, and the codes that mean no reading."""

import numpy as np
import pytest

from inverse_fem import InputError
from inverse_fem.io.units import UnitWarning

KELVIN = 'units.temperature = "K"|'
CELSIUS = 'units.temperature = "degC"|'
METRES = 'units.length = "m"|'
NAN = np.nan


@pytest.mark.parametrize(
    ("table", "keys", "values", "deviations"),
    [
        ("x,value (°C),std|1,20,0.5", KELVIN, [293.15], [0.5]),
        ("x,value (°C),std (°C)|1,20,0.5", KELVIN, [293.15], [0.5]),
        ("x,value (K),std (K)|1,300,0.5", CELSIUS, [26.85], [0.5]),
        ("x,value (°F),std|1,212,0.9", CELSIUS, [100], [0.5]),
        ("x,value (°F),std (K)|1,212,0.9", KELVIN, [373.15], [0.9]),
        ("x,value (°C),std (%)|1,-20,2", KELVIN, [253.15], [0.4]),
        ("x,value (cm),std (%)|1,50,2", METRES, [0.5], [0.01]),
        ("x,value,std (%)|1,50,4", METRES, [50], [2]),
        ("x,value (%),std (%)|1,50,4", METRES, [0.5], [0.04]),
        ("x,value (cm),std (mm)|1,50,2", METRES, [0.5], [0.002]),
        ("x,value,std|1,50 cm,2 mm", METRES, [0.5], [0.002]),
        ("x,value (m),std|1,50,2", METRES + 'data.units.value = "cm"', [0.5], [0.02]),
        ("x,value (cm),sd|1,50,2", METRES + 'data.units.sd = "mm"', [0.5], [0.002]),
        ("x,value,std,unit|1,50,2,cm|2,50,2,mm", METRES, [0.5, 0.05], [0.02, 0.002]),
        ("x,value,std,unit|1,50,2,cm", METRES + 'data.units.value = "mm"', [0.05], [0.002]),
        ("x,value,sigma|1,5,2", "", [5], [2]),
        ("x,u,v,std|1,5,6,2", "", [5, 6], [2, 2]),
        ("x,value,std|1,5,2|3,,", "noise.std = 3", [5, NAN], [2, 3]),
        ("A,B|212,20", KELVIN + 'sensors = { A = { unit = "degF", std = "0.9 degF" }, B.std = 2 }',
         [373.15, 20], [0.5, 2]),
        ("A,B|5,6", KELVIN + 'sensors = { A.std = 2, B = 0 }|noise.std = "0.5 degC"',
         [5, 6], [2, 0.5]),
        ("A (°C),e|20,0.5", KELVIN + 'sensors.A.std = "e"', [293.15], [0.5]),
        ("sensor,value,std|A,5,3|B,6,3", METRES + 'sensors = { A.std = 2, B.unit = "cm" }',
         [5, 0.06], [2, 0.03]),
    ],
)  # fmt: skip
def test_values_and_deviations_are_converted(read, table, keys, values, deviations):
    readings = read(table, keys)
    assert list(readings.values) == pytest.approx(values, nan_ok=True)
    assert list(readings.deviations) == pytest.approx(deviations)


def test_the_units_are_recorded(read):
    keys = 'units = { time = "h", length = "m", temperature = "K" }|sensors = { A = 0, B = 1 }'
    readings = read("time (min),A (cm),B (°C)|30,50,20|90,,25", keys)
    assert readings.units == {"time": "h"}
    assert readings.sensor_units == ["m", "K"]
    assert [(c.role, c.unit, c.converted_to, c.missing) for c in readings.sources[0].columns] == [
        ("time", "min", "h", 0),
        ("sensor A", "cm", "m", 1),
        ("sensor B", "°C", "K", 0),
    ]
    assert readings.sources[0].describe()[0].startswith("d.csv: 2 rows; time from 'time (min)' 0.5")

    readings = read("x (m),u (m),v (m)|1,2,3")
    assert readings.units == {"length": "m", "value": "m"}
    assert [column.role for column in readings.sources[0].columns] == ["x", "value 1", "value 2"]


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        ("x (cm),value|2,5", "", "is in cm, and is left as it is"),
        ("x (Ellen),value|2,5", METRES, "'Ellen' in .* is not understood"),
    ],
)
def test_a_unit_that_is_not_converted_gets_a_warning(read, table, keys, message):
    with pytest.warns(UnitWarning, match=message):
        assert list(read(table, keys).labels["x"]) == [2]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("heading", "keys"), [("x (m)", ""), ("x (Ellen)", ""), ("x", METRES), ("x (m)", METRES)]
)
def test_a_plain_unit_gets_none(read, heading, keys):
    assert list(read(f"{heading},value|2,5", keys).labels["x"]) == [2]


@pytest.mark.parametrize(
    ("cells", "missing", "expected"),
    [
        ([20, -9999, 21], None, [20, NAN, 21]),
        ([20, 999.9, -127], None, [20, NAN, NAN]),
        ([20, 9.9e37], None, [20, NAN]),
        ([1e29, 2e29, 2e30, 1e37], None, [1e29, 2e29, 2e30, NAN]),
        ([1e29, 2e29, -2e30], None, [1e29, 2e29, -2e30]),
        ([100, 399, 999], None, [100, 399, NAN]),
        ([100, 400, 999], None, [100, 400, 999]),
        ([832, 999], None, [832, NAN]),
        ([833, 999], None, [833, 999]),
        ([-39, -10, -99], None, [-39, -10, NAN]),
        ([-40, -10, -99], None, [-40, -10, -99]),
        ([0, 5000, -999, -99], None, [0, 5000, NAN, -99]),
        ([-1, 5000, -999], None, [-1, 5000, -999]),
        ([999, 999], None, [999, 999]),
        ([-999, -999], None, [NAN, NAN]),
        ([9.9e37, 9.9e37], None, [NAN, NAN]),
        ([1e40, 1e40], None, [1e40, 1e40]),
        ([-999, 999], None, [-999, 999]),
        ([20, -9999], "[]", [20, -9999]),
        ([20, -9999, 0], "0", [20, -9999, NAN]),
        ([20, -9999, "dry"], '["dry"]', [20, NAN, NAN]),
    ],
)
def test_codes_for_no_reading(read, cells, missing, expected):
    table = "|".join(["x,value", *(f"{row},{cell}" for row, cell in enumerate(cells))])
    readings = read(table, "" if missing is None else f"data.missing = {missing}")
    np.testing.assert_array_equal(readings.values, expected)


def test_a_code_is_found_before_its_column_is_converted_and_is_noted(read):
    readings = read("x,value (°C)|1,20|2,-9999|3,-9999", KELVIN)
    np.testing.assert_array_equal(readings.values, [293.15, NAN, NAN])
    assert readings.sources[0].notes == ["In 'value (°C)', taken for no reading: -9999 (2 times)"]


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        ("x,value,std|1,5,-1", "", "row 2: the standard deviation must be a positive"),
        ("A,B|5,6", "sensors = { A.std = 2, B = 0 }", "has no standard deviation, but other"),
        ("A,B|5,6", "sensors.A.std = 0", "must be positive"),
        ("A (°C),B (°F)|5,6", METRES + "sensors = { A = 0, B = 1 }", "and other temperatures in"),
        ("t (s),A,t (min),B|1,5,1,6", "sensors = { A = 0, B = 1 }", "is in min, but .* in s"),
        ("x,value|1,5", "data.missing = true", "must list numbers or texts"),
    ],
)
def test_doubtful_values_are_refused(read, table, keys, message):
    with pytest.raises(InputError, match=message):
        read(table, keys)
