"""The arrays, the optional lines and the topography of Res2DInv."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.ert.formats.writing import WENNER, X, notes, read, resistances, row, wenner

NAN = np.nan
ERRORS = ["Error estimate for data present", "Type of error estimate (0=same unit as data)", "0"]


def places(survey):
    return np.append(survey.electrodes[:, 0], NAN)[survey.quadrupoles]


@pytest.mark.parametrize("is_midpoint", [0, 1])
@pytest.mark.parametrize(
    ("code", "sizes", "offsets"),
    [
        (1, "2", [0, 6, 2, 4]),
        (2, "2", [0, NAN, 2, NAN]),
        (3, "2,3", [2, 0, 8, 10]),
        (4, "2", [2, 0, 4, 6]),
        (5, "2", [0, 4, 2, 6]),
        (6, "2,3", [0, NAN, 6, 8]),
        (6, "2,-3", [8, NAN, 2, 0]),
        (7, "2,3", [0, 14, 6, 8]),
    ],
)
def test_fixed_arrays(tmp_path, code, sizes, offsets, is_midpoint):
    x = 10 + is_midpoint * np.nanmax(offsets) / 2
    lines = ["", "2", str(code), "1", str(is_midpoint), "0", f"{x},{sizes},55", "0"]
    survey = read(tmp_path, lines)
    assert_allclose(places(survey), [np.add(offsets, 10)])
    assert_allclose(survey.apparent_resistivities, [55])


def test_rounded_n_makes_no_further_electrodes(tmp_path):
    rows = ["0 3 1.333 50", "0 1 2 50", "3 1 3 50", "7 1 1 50"]
    survey = read(tmp_path, ["Line", "1", "3", "4", "0", "0", *rows, "0"])
    assert_allclose(survey.electrodes[:, 0], [0, 1, 3, 4, 7, 8, 9, 10])


def test_general_array_with_poles_ip_and_errors(tmp_path):
    header = ["Line", "1", "11", "0", "Type", "1", "3", "1", "1", "IP", "msec", "0.1,1", *ERRORS]
    rows = ["4 0 0 3 0 1 0 2 0 8 7 0.4", "3 0 0 1 0 2 0 4 6 0.4", "2 3 0 1 0 2 5 0.4"]
    survey = read(tmp_path, [*header, *rows, "0"])
    assert_allclose(places(survey), [[0, 3, 1, 2], [0, NAN, 1, 2], [3, NAN, 1, NAN]])
    assert_allclose(survey.resistances, [8, 4, 2])
    assert_allclose(survey.errors, [0.05, 0.1, 0.2])
    assert_allclose(survey.chargeabilities, [7, 6, 5])
    assert survey.chargeability_unit == "msec"


@pytest.mark.parametrize("kind", ["Exact", "Ideal"])
def test_remote_electrodes_with_positions(tmp_path, kind):
    remote = ["C2 remote electrode", "-8,6,0", "P2 remote electrode", "22,0,0"]
    header = ["Line", "1", "2", "Remote electrodes included", *remote, f"{kind} Geometric factor"]
    share = 2 * (1 / 2 - 1 / 22 - 1 / np.hypot(10, 6) + 1 / np.hypot(30, 6))
    value = 40 if kind == "Exact" else 40 * share
    survey = read(tmp_path, [*header, "1", "0", "0", f"0 2 {value}", "0"])
    assert_allclose(places(survey), [[0, NAN, 2, NAN]])
    if kind == "Exact":
        assert_allclose(survey.apparent_resistivities, [40])
    else:
        assert_allclose(survey.resistances, [40 / (4 * np.pi)])


@pytest.mark.parametrize(("flag", "run"), [(1, 1.0), (2, 0.8)])
@pytest.mark.parametrize("origin", [0, 100])
def test_topography_in_a_list(tmp_path, flag, run, origin):
    points = [row(origin + x, 20 + 0.6 * x) for x in (-2, 3, 30)]
    end = ["Topography in separate list", str(flag), "3", *points, "2", "0", "0"]
    survey = read(tmp_path, wenner(end))
    assert_allclose(survey.electrodes[:, 0], origin + 3 + run * (X - 3))
    assert_allclose(survey.electrodes[:, 2], 20 + 0.6 * X)
    assert_allclose(survey.ground[:, 0], origin + 3 + run * np.array([-5, 27]))
    assert_allclose(survey.resistances, resistances(WENNER))
    assert ("moved by 100 m" in notes(survey)) == bool(origin)


@pytest.mark.parametrize(("kind", "run"), [(1, 1.0), (2, 0.8)])
def test_heights_in_the_rows(tmp_path, kind, run):
    points = np.column_stack([X, 0.6 * X])
    rows = [row(4, *points[list(quadrupole)].ravel(), 37) for quadrupole in WENNER]
    survey = read(tmp_path, ["Line", "2", "11", "1", "Type", "0", "5", str(kind), "0", *rows, "0"])
    assert_allclose(survey.electrodes[:, ::2], np.column_stack([3 + run * (X - 3), 0.6 * X]))
    assert_allclose(survey.resistances, resistances(WENNER))
