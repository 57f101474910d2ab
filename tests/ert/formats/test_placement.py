"""A table of electrodes is matched to a file's, or refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from inverse_fem.core.errors import InputError
from tests.ert.formats import writing
from tests.ert.formats.writing import MIXED, WENNER, X, read, resistances

TRUE = np.column_stack([2.5 * X, 0 * X, 80 + 0.01 * X**2])
ROWS = [writing.row(*point, delimiter=",") for point in TRUE]
SHUFFLE = [5, 2, 7, 0, 3, 6, 1, 4]


@pytest.mark.parametrize(
    "lines",
    [writing.syscal(), writing.r2(), writing.r2()[1:], writing.unified({"rhoa": 37})],
)
@pytest.mark.parametrize(
    "table",
    [
        ["x,y,z", *ROWS],
        ["Electrode,X,Y,Elevation", *(f"{place + 1},{ROWS[place]}" for place in SHUFFLE)],
        ["x (ft),z (cm)", *(f"{x / 0.3048},{100 * z}" for x, _, z in TRUE)],
    ],
)
def test_electrodes_move_and_resistances_stay(tmp_path, lines, table):
    survey = read(tmp_path, lines, table)
    assert_allclose(survey.electrodes, TRUE)
    assert_allclose(survey.resistances, resistances(MIXED))


def test_rows_in_any_order_match_by_position(tmp_path):
    table = ["x,z", *(f"{X[place]},{TRUE[place, 2]}" for place in SHUFFLE), "40,3"]
    assert_allclose(read(tmp_path, writing.syscal(), table).electrodes[:, 2], TRUE[:, 2])


def test_an_unused_electrode_keeps_its_row(tmp_path):
    lines = writing.syscal([(0, 3, 1, 2), (3, 7, 5, 6)])
    survey = read(tmp_path, lines, ["x,y,z", *ROWS])
    assert_allclose(survey.electrodes, np.delete(TRUE, 4, axis=0))


def test_buried_electrodes(tmp_path):
    table = ["x,z,buried", *(f"0,{-depth},{depth > 0}" for depth in range(8))]
    assert_array_equal(read(tmp_path, writing.r2(), table).buried, np.arange(8) > 0)


def test_spacing(tmp_path):
    survey = read(tmp_path, writing.wenner(), spacing=0.5)
    assert_allclose(survey.electrodes[:, 0], X / 4)
    assert_allclose(survey.resistances, resistances(WENNER))


@pytest.mark.parametrize(
    ("lines", "table", "cause"),
    [
        (writing.syscal(), ["x,y,z", *ROWS[:-1]], "has 7 electrodes, but the survey has 8"),
        (writing.r2(), ["x,y,z", *ROWS[:-1]], "a reading has electrode 8"),
        (writing.syscal(), ["x,y,z", *np.take(ROWS, SHUFFLE)], "do not follow each other"),
        (writing.r2(), ["x,y,z", *np.take(ROWS, SHUFFLE)], "are negative"),
        (writing.syscal(), ["x,z", *(f"{x},{x / 9}" for x in X[::-1])], "turned round"),
        (writing.syscal(), ["x,y", *(f"{x},1" for x in X)], "column named z"),
        (writing.syscal(), ROWS, "name the columns"),
        (writing.syscal(), ["electrode,x,y,z", *(f"2,{line}" for line in ROWS)], "count from 1"),
    ],
)
def test_a_table_that_may_not_fit_is_refused(tmp_path, lines, table, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, lines, table)


def on_strings(length):
    """Return a 3D protocol of R2, whose strings have so many electrodes."""
    lines = ["10"]
    for place, (numbers, value) in enumerate(zip(MIXED, resistances(MIXED), strict=True), 1):
        names = np.column_stack(np.divmod(numbers, length)) + 1
        lines.append(writing.row(place, *names.ravel(), value))
    return lines


ON_STRINGS = [f"{place // 3 + 1},{place % 3 + 1},{ROWS[place]}" for place in SHUFFLE]


@pytest.mark.parametrize(
    ("length", "table"),
    [
        (3, ["string,electrode,x,y,z", *ON_STRINGS]),
        (3, ["label,x,y,z", *(line.replace(",", " ", 1) for line in ON_STRINGS)]),
        (8, ["x,y,z", *ROWS]),
    ],
)
def test_electrodes_on_strings(tmp_path, length, table):
    survey = read(tmp_path, on_strings(length), table)
    assert_allclose(survey.electrodes[survey.quadrupoles], TRUE[np.array(MIXED)])
    assert_allclose(survey.resistances, resistances(MIXED))


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (["x,y,z", *ROWS], "needs the columns 'string' and 'electrode'"),
        (["string,electrode,x,y,z", *ON_STRINGS[1:]], "0 rows for electrode 3 of string 2"),
    ],
)
def test_strings_are_not_guessed(tmp_path, table, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, on_strings(3), table)
