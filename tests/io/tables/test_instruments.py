"""Each instrument's habits apply to its own files, and to no others."""

import numpy as np
import pytest

from inverse_fem.io.tables import read_table
from inverse_fem.io.tables.cells.sheet import Row
from inverse_fem.io.tables.instruments.labview import LabView


@pytest.mark.parametrize("code", [6999, -6999, 7999, -7999, 888.88, -888.88])
def test_an_instruments_code_is_a_gap(read, code):
    readings = read(f"x,value|1,20.5|2,{code}|3,21.5")
    np.testing.assert_array_equal(readings.values, [20.5, np.nan, 21.5])


def test_campbells_placeholders_leave_a_row_of_units_whole(tmp_path, write):
    write({"d.dat": "TOA5,site|TIMESTAMP,RECORD,a|TS,RN,|,,Avg|2023-03-17 14:05,0,20.5"})
    table = read_table(tmp_path / "d.dat")
    assert table.columns == ("timestamp", "record", "a")
    assert list(table.column("a")) == [20.5]


def test_only_a_toa5_file_has_a_row_of_processing(tmp_path, write):
    write({"d.csv": "site,north|Min,Max|1.5,2.5|3.5,4.5"})
    assert read_table(tmp_path / "d.csv").columns == ("min", "max")


@pytest.mark.parametrize(
    ("name", "steps", "expected"),
    [
        ("X_Value", ["0.5", "", "0.5"], [0, 0.5, 1]),
        ("X_Value", ["0.5", "0.25"], None),
        ("X_Value", ["fast"], None),
        ("Comment", ["0.5"], None),
    ],
)
def test_labview_implies_times_only_by_one_step(name, steps, expected):
    cells = LabView().implied_cells(name, [Row(1, ["Delta_X", *steps])], 3)
    assert (cells and [float(cell) for cell in cells]) == expected
