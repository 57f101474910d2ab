"""A damaged or ambiguous file gets a message with the cause and the line."""

import numpy as np
import pytest

from inverse_fem.core.errors import InputError
from tests.ert.formats import writing
from tests.ert.formats.writing import MIXED, X, read, resistances, wenner

UNIFIED = writing.unified({"rhoa": 37.5})
STING = writing.supersting(np.outer(X, [1, 0, 0]), MIXED, resistances(MIXED))
SYSCAL = writing.syscal()
TERRAMETER = writing.terrameter()


def changed(lines, number, text):
    return [*lines[: number - 1], text, *lines[number:]]


def with_commas(lines, start):
    return [*lines[:start], *(line.replace(".", ",") for line in lines[start:])]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (UNIFIED[:-2], "line 21: line 12 announces 10 readings, but the file ends after 8"),
        (UNIFIED[:11], "line 11: .* ends before the number of readings"),
        (changed(UNIFIED, 12, "9"), "line 23: line 12 announces 9 readings, but 10 rows"),
        (changed(UNIFIED, 2, "9"), "line 12: line 2 announces 9 electrodes"),
        (changed(UNIFIED, 15, "1 9 2 3 37"), "line 15: there is no electrode 9"),
        (changed(UNIFIED, 15, "1 4 2 3 high"), "line 15: 'high' is not a number"),
        (changed(UNIFIED, 13, ""), "line 12: .* to name the columns"),
        (changed(UNIFIED, 13, "# a b m n u/kg"), "line 13: .*'kg'"),
        (with_commas(UNIFIED, 0), "line 4: has decimal commas"),
        (with_commas(wenner(), 0), "line 7: has decimal commas"),
        (changed(wenner(), 3, "9"), "line 3: the code .* is 9"),
        (changed(wenner(), 4, "4"), "line 11: line 4 announces 4 readings, but 5"),
        (changed(wenner(), 4, "6"), "line 12: line 4 announces 6 readings"),
        (changed(wenner(), 8, "5 2"), "line 8: .* takes 3 numbers"),
        (wenner(["2", "3", "0 0", "9 1"]), "line 15: .* 3 topography points, but the file ends"),
        (wenner(["2", "2", "0 0", "20 21", "1"]), "line 13: x is said to run along the ground"),
        (wenner(["0", "2", "0 5", "20 6"]), "line 13: .* topography needs the flag"),
        (changed(SYSCAL, 11, SYSCAL[10][:25]), "line 11: .* cut short"),
        (with_commas(SYSCAL, 1), "line 2: .* decimal commas"),
        (changed(SYSCAL, 1, SYSCAL[0].replace("Spa.3", "S")), "line 1: .* no column 'spa.3'"),
        (changed(TERRAMETER, 5, TERRAMETER[4][:40]), "line 5: .* cut short"),
        (changed(SYSCAL, 3, ",,#DIV/0!,2,3,4,1,1,1,1"), "line 3: '#DIV/0!' is not a number"),
        (changed(SYSCAL, 3, ",,inf,2,3,4,1,1,1,1"), "line 3: a coordinate .* is missing"),
        ([*SYSCAL, "Total,,70,90,80,99,1,1,1,1"], "line 12: .* is no reading"),
        (changed(writing.r2(), 2, "1 1 4 two 3 0.5"), "line 2: 'two' is not a number"),
        (changed(UNIFIED, 3, "# x d"), "line 3: give heights"),
        (STING[:-1], "line 2: announces 10 records, but 9"),
        (changed(STING, 3, "Unit: chain"), "line 3: expected 'Unit: meter'"),
        (with_commas(STING, 3), "line 4: .* decimal commas"),
        (writing.r2(), "holds no positions"),
        (with_commas(writing.r2(), 0), "line 2: has decimal commas"),
        (["time,level", "0,1.5"], "none of the formats"),
    ],
)
def test_message(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, lines)
