"""Tables as people save them read like clean ones, and ambiguous ones are refused."""

import numpy as np
import openpyxl
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from inverse_fem.core.errors import InputError
from inverse_fem.io.tables import read_table

NAN = np.nan
VALUES = [[0.5, -1.25, 293.15], [1.5, 2, 1e-5]]


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    file = tmp_path_factory.mktemp("tables") / "data.csv"

    def read(text, encoding="utf-8"):
        file.write_bytes(text.encode(encoding))
        return read_table(file)

    return read


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "data.xlsx")
    return folder / "data.xlsx"


SAVED = {
    "clean": "x,y,value\n0.5,-1.25,293.15\n1.5,2,1e-5\n",
    "decimal commas": "x;y;value\n0,5;-1,25;293,15\n1,5;2;1,0E-05\n",
    "quoted decimal commas": 'x,y,value\n"0,5","-1,25","293,15"\n"1,5",2,1e-5\n',
    "tabs and decimal commas": "x\ty\tvalue\n0,5\t-1,25\t293,15\n1,5\t2\t1e-5\n",
    "blanks and decimal commas": "x y value\n0,5 -1,25 293,15\n1,5 2 1e-5\n",
    "comma and tab": "x,\ty,\tvalue\n0.5,\t-1.25,\t293.15\n1.5,\t2,\t1e-5\n",
    "aligned, with units": "  X (m)  Y [m]  Value\n  0.5  -1.25  293.15\n  1.5   2   1D-5",
    "declared": "sep=|\nx|y|value\n0.5|-1.25|293.15\n1.5|2|1e-5\n",
    "titles": "Tank 3; run 2, Monday\nRate,5\n\nx,y,value\n0.5,-1.25,293.15\n1.5,2,1e-5\n",
    "long title": "Run 3 of 12 at 20 C\nx y value\n0.5 -1.25 293.15\n1.5 2 1e-5\n",
    "padded title": "Readings;;\n;;\nx;y;value\n0,5;-1,25;293,15\n;;\n1,5;2;1e-5\n",
    "comments": "# 1,2,3\nx,y,value\n0.5,-1.25,293.15\n\n% later\n1.5,2,1e-5\n",
    "header as comment": "# x y value\n0.5 -1.25 293.15\n1.5 2 1e-5\n",
    "trailing delimiters": "x,y,value,\n0.5,-1.25,293.15,,\n1.5,2,1e-5\n",
    "units row": "x,y,value\nm,m,°C\n0.5,-1.25,293.15\n1.5,2,1e-5\n",
    "dashes for units": "x,y,value\n-,,-\n0.5,-1.25,293.15\n1.5,2,1e-5\n",
    "pandas index": ",x,y,value\n0,0.5,-1.25,293.15\n1,1.5,2,1e-5\n",
    "typeset": "x,y,value\r.5,−1.25,\u00a0+293.15\r1.5,2.,1e−5\r",
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_read_like_the_clean_file(table, form):
    result = table(SAVED[form])
    assert result.columns == ("x", "y", "value")
    assert_array_equal(result.values, VALUES)


@pytest.mark.parametrize(
    ("text", "columns", "values"),
    [
        ("1.5,2\n3,4\n", (), [[1.5, 2], [3, 4]]),
        ("1,-1\n0,1\n", (), [[1, -1], [0, 1]]),
        ("1,2,3\n4,5,6\n", (), [[1, 2, 3], [4, 5, 6]]),
        ("1,5 2,5\n3,5 4\n", (), [[1.5, 2.5], [3.5, 4]]),
        ("sep=,\n1,5\n2,5\n", (), [[1, 5], [2, 5]]),
        ("sep=;\n1,5\n2,5\n", (), [[1.5], [2.5]]),
        ("a,b\n1,5\n2,5\n", ("a", "b"), [[1, 5], [2, 5]]),
        ("a\n1,5\n2\n", ("a",), [[1.5], [2]]),
        ("a;b\n1,234;2,345\n", ("a", "b"), [[1.234, 2.345]]),
        ('a\n1.5\n""\n2\n', ("a",), [[1.5], [NAN], [2]]),
        ("Readings of run 7\n1.5 2\n3 4\n", (), [[1.5, 2], [3, 4]]),
        ("Readings\n1.5,2\n3,4\n", (), [[1.5, 2], [3, 4]]),
        ("NA,,2\n#N/A,-,nan\n1.5,,4\n", (), [[NAN, NAN, 2], [NAN, NAN, NAN], [1.5, NAN, 4]]),
        ("time,1,2\n0.5,7,6\n1,9,8\n", ("time", "1", "2"), [[0.5, 7, 6], [1, 9, 8]]),
        ("Sensor 1\n1.5\n2\n", ("sensor_1",), [[1.5], [2]]),
        ("Sensor 1\tSensor 2\n1.5\t2\n", ("sensor_1", "sensor_2"), [[1.5, 2]]),
        ("x pos  y pos\n1.5    2\n", ("x_pos", "y_pos"), [[1.5, 2]]),
        ("42", (), [[42]]),
        ("-,-\n1.5,2\n", (), [[NAN, NAN], [1.5, 2]]),
    ],
)
def test_columns_and_values(table, text, columns, values):
    result = table(text)
    assert result.columns == columns
    assert_array_equal(result.values, values)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_labels_aliases_and_row_numbers(table, encoding):
    text = "Title\r\nSensor Name\tTemperature (°C)\r\nSüd 1\t\r\n\r\nNord 2\t20,5\r\nOst 3\t21\r\n"
    result = table(text, encoding)
    assert result.text_column("name", "SensorName") == ["Süd 1", "Nord 2", "Ost 3"]
    assert_array_equal(result.column("value", "temperature"), [NAN, 20.5, 21])
    assert result.rows.tolist() == [3, 5, 6]
    assert result.column("time") is None
    assert result.text_column("time") is None
    with pytest.raises(InputError, match="row 3: 'Süd 1' in column 'sensor_name' is not a"):
        result.column("sensor name")
    with pytest.raises(InputError, match="'sensor_name' and 'temperature' mean the same"):
        result.column("sensor name", "temperature")


def test_a_quoted_cell_may_span_lines(table):
    result = table('name,x\n"well\nA",0.5\n"B, deep",1.5\n')
    assert result.text_column("name") == ["well\nA", "B, deep"]
    assert result.rows.tolist() == [2, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5\n2,5\n", "row 1: the comma in '1,5' may part two columns or mark decimals"),
        ('x,y\n"1,234",2\n', "row 2: '1,234' may mean 1.234 or 1234"),
        ("x\n1,234\n567\n", "row 2: '1,234' may mean 1.234 or 1234"),
        ("x;y\n1.234;567\n", "row 2: '1.234' may mean 1.234 or 1234"),
        ("x;y\n1,5;2,5\n3.5;2\n", "row 3: '3.5' and '1,5' in row 2 use different marks"),
        ("x,y\n1,5,2,5\n", "row 2: has 4 cell.*decimal commas need semicolons"),
        ("x,y,z\n1,2,3\n4,5\n", r"row 3: has 2 cell\(s\), but the header in row 1 has 3"),
        ("1 2 3\n4 5 6 7\n8 9 10\n", r"row 2: has 4 cell\(s\), but row 1 has 3"),
        ("x (m),X (cm)\n1,2\n", "row 1: the headings .* name the same column"),
        ("x,y\n1,2\n3,4x\n5,6\n", "row 3: '4x' in column 'y' is not a finite number"),
        ("x,y\n1.5,broken\n3,4\n5,6\n", "row 2: 'broken' in column 'y'"),
        ("about 0.5,2\n3.5,4\n5,6\n", "row 1: 'about 0.5' in column 1"),
        ("x,y\nbroken,2\n3.5,4\n5,6\n", "row 2: 'broken' in column 'x'"),
        ("x\nabout 0.5\n3.5\n4\n", "row 2: 'about 0.5' in column 'x'"),
        ("inf,2\n3.5,4\n5,6\n", "row 1: 'inf' in column 1"),
        ("x\n#DIV/0!\n3.5\n4\n", "row 2: '#DIV/0!'"),
        ("x,y\n1,1e999\n", "row 2: '1e999'"),
        ("name,y\nA,1\nB,2\nTotal,3\n", "row 4: 'Total' sums up the rows above it"),
        ('name,y\nA,1\n"B,2\nC,3\n', "row 3: a quotation mark is not closed"),
        ("x,y\n", "holds no rows of numbers"),
    ],
)
def test_ambiguous_or_faulty_files_are_refused(table, text, message):
    with pytest.raises(InputError, match=rf"data\.csv[,:] {message}"):
        table(text)


def test_too_many_cells_are_refused(table, monkeypatch):
    monkeypatch.setattr("inverse_fem.io.tables.cells.sheet.MAX_TABLE_CELLS", 5)
    with pytest.raises(InputError, match="limit of 5 cells"):
        table("1,2,3\n4,5,6\n")


def test_workbook(tmp_path):
    rows = [["Readings"], [], [None, "X (m)", "y", "Value"], *([None, *row] for row in VALUES)]
    result = read_table(workbook(tmp_path, notes=[["Read me"]], data=[*rows, [None, 3]]))
    assert result.columns == ("x", "y", "value")
    assert result.rows.tolist() == [4, 5, 6]
    assert_array_equal(result.values, [*VALUES, [3, NAN, NAN]])


def test_workbook_with_several_sheets_of_numbers(tmp_path):
    file = workbook(tmp_path, first=[[1]], second=[[2]])
    assert read_table(file, sheet="second").values.tolist() == [[2]]
    with pytest.raises(InputError, match=r"several sheets hold numbers \(first, second\)"):
        read_table(file)


def test_damaged_and_uncomputed_workbooks_are_refused(tmp_path):
    file = workbook(tmp_path, data=[["x", "y"], [1, "=A2*2"]])
    with pytest.raises(InputError, match="row 2: a formula has no stored result"):
        read_table(file)
    file.write_bytes(file.read_bytes()[:500])
    with pytest.raises(InputError, match="cannot be read as an XLSX workbook"):
        read_table(file)


@given(
    values=arrays(
        float, st.tuples(st.integers(1, 5), st.integers(2, 4)), elements=st.floats(-1e9, 1e9)
    ),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,", "|."]),
    header=st.booleans(),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
)
def test_any_matrix_survives_any_dialect(table, values, marks, header, ending):
    delimiter, decimal = marks
    rows = [[f"{value:.17e}".replace(".", decimal) for value in row] for row in values]
    names = [list("abcd"[: values.shape[1]])] if header else []
    assert_array_equal(table(ending.join(map(delimiter.join, names + rows))).values, values)


@given(st.lists(st.sampled_from([*'01,.;\t \n\n"-#', "x", "1.5", "NA"]), max_size=25).map("".join))
def test_any_text_gives_a_table_or_one_line(table, text):
    try:
        result = table(text)
    except InputError as error:
        assert "data.csv" in str(error) and "\n" not in str(error)
    else:
        assert len(result.rows) == len(result.values) > 0
        assert len(result.columns) in (0, result.values.shape[1])


@pytest.mark.parametrize("text", ["x;y\n1.234,5;2\n", 'x,y\n"1,234.5",2\n'])
def test_thousands_separators_beside_a_decimal_mark_are_read(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    assert read_table(tmp_path / "t.csv").values.tolist() == [[1234.5, 2]]
