"""A map of coloured cells keeps its scale, and fades where it is told to."""

import numpy as np
import pytest

from inverse_fem.report.charts import Axis, Cells, Panel
from tests.report.test_charts import HIGHEST, LOWEST, draw, where

BAR = 900
"""The colour bar of a long map stands to the right of this column."""


def box(left, right, bottom, top):
    return np.array([[left, bottom], [right, bottom], [right, top], [left, top]], float)


def extent(pixels, colour):
    places = where(pixels[:, : BAR - 5], colour, tolerance=2)
    return places.min(axis=0), places.max(axis=0) + 1


def long_map(values, strengths=None, *, downward=False, exaggeration=1.0):
    polygons = [box(100, 160, 7, 9), box(160, 180, 5, 9), box(100, 160, 5, 7)]
    cells = Cells(polygons, np.array(values, float), strengths)
    colours = Axis(logarithmic=True)
    panel = Panel("", Axis(), Axis(downward=downward), [cells], colours, exaggeration=exaggeration)
    return draw([[panel]])


@pytest.mark.parametrize("exaggeration", [1, 3])
def test_a_long_map_fills_the_width_at_the_stated_scale(exaggeration):
    low, high = extent(long_map([1, 100, np.nan], exaggeration=exaggeration), HIGHEST)
    width, height = high - low
    assert width > 190
    assert height == pytest.approx(width * exaggeration * 4 / 20, abs=3)


@pytest.mark.parametrize("downward", [False, True])
def test_a_downward_axis_has_its_large_values_below(downward):
    pixels = long_map([1, np.nan, 100], downward=downward)
    assert (extent(pixels, LOWEST)[0][1] > extent(pixels, HIGHEST)[0][1]) == downward


def test_a_weak_cell_is_mixed_with_white_and_one_without_a_value_is_blank():
    pixels = long_map([1, 100, np.nan], np.array([0.25, 1, 1]))
    low, high = extent(pixels, "#d0c0d4")
    assert high[0] - low[0] > 590
    assert pixels[high[1] + 8, low[0] + 100].tolist() == [255, 255, 255]
