"""Lines are told from areas, and electrodes get their distances, heights and depths."""

import numpy as np
import pytest

from benchmarks.ert import simulated
from inverse_fem.core.errors import InputError
from inverse_fem.ert.quality import flat_factors, layout_of
from inverse_fem.ert.survey import Survey

UTM = np.array([412345.6, 5712345.7, 0.0])
X = 2.0 * np.arange(24)
RELIEF = 3 * np.sin(X / 9) + 0.1 * X


def layout(electrodes, **more):
    return layout_of(Survey(np.array(electrodes, dtype=float), np.zeros((0, 4), int), **more))


def turned(points, degrees):
    angle = np.radians(degrees)
    rotation = [[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0], [0, 0, 1]]
    return points @ np.array(rotation)


@pytest.mark.parametrize("degrees", [0, 17, 90, 135, 180, 250])
def test_a_line_in_any_direction_on_the_map_has_its_distances_and_heights(degrees):
    electrodes = turned(np.column_stack([X, 0 * X, 540 + RELIEF]), degrees) + UTM
    found = layout(electrodes)
    assert found.is_line
    assert not found.buried.any()
    np.testing.assert_allclose(found.points, np.column_stack([X, 540 + RELIEF]), atol=1e-6)
    np.testing.assert_allclose(found.on_map(found.distances), electrodes[:, :2], rtol=0, atol=1e-6)
    assert "bearing" in found.notes[0]


@pytest.mark.parametrize("column", [1, 2])
def test_a_line_along_x_keeps_its_x_and_has_its_height_in_y_or_z(column):
    electrodes = np.zeros((24, 3))
    electrodes[:, 0] = 30 - X
    electrodes[:, column] = RELIEF
    found = layout(electrodes)
    np.testing.assert_array_equal(found.points, np.column_stack([30 - X, RELIEF]))
    np.testing.assert_array_equal(found.surface, found.points[::-1])
    assert len(found.notes + found.doubts) == (column == 1)


def test_a_bend_that_may_be_a_hill_gets_a_doubt_that_a_height_settles():
    bend = np.column_stack([X, 0.5 * np.abs(X - 20), 0 * X])
    assert "y is taken as the height" in layout(bend).doubts[0]
    assert not layout(bend + np.array([0, 0, 1.0])).is_line


def test_a_crooked_line_is_projected_with_a_note():
    found = layout(np.column_stack([X, 0.5 * np.cos((X - 23) / 4), RELIEF]))
    assert found.is_line
    np.testing.assert_allclose(found.distances, X, atol=1e-9)
    assert "crooked" in found.notes[0]


def areas():
    row = simulated.line(40)
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    ring = 10 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return {
        "grid": simulated.grid(6, 5),
        "two close lines": simulated.grid(100, 2),
        "staggered lines": np.vstack([row, row + np.array([0.5, 0.7, 0])]),
        "distant lines": np.vstack([row, row + np.array([0, 60, 0])]),
        "L": np.vstack([row, turned(row[1:], 90)]),
        "L with a short leg": np.vstack([row, turned(row[1:3], 90)]),
        "one electrode beside a long line": np.vstack([simulated.line(100), (50, 15, 0)]),
        "ring": ring,
        "half ring": ring[:17],
    }


@pytest.mark.parametrize("name", areas())
def test_an_area_is_never_a_line(name):
    for degrees in range(0, 360, 15):
        for shift in (0, UTM):
            found = layout(turned(areas()[name], degrees) + shift)
            assert not found.is_line
            assert not found.buried.any()
            assert not found.remote.any()


def test_boreholes_are_a_line_only_if_they_are_in_one_plane():
    electrodes = simulated.boreholes([1.0, 4.0, 7.0], 8, 0.5)
    found = layout(electrodes)
    assert found.is_line
    np.testing.assert_array_equal(found.depths, -electrodes[:, 2])
    np.testing.assert_array_equal(found.surface, [[1, 0], [4, 0], [7, 0]])
    electrodes[8:16, 1] = 2.0
    assert not layout(electrodes).is_line
    np.testing.assert_array_equal(layout(electrodes).depths, -electrodes[:, 2])


def test_a_borehole_under_a_slope_has_depths_below_the_slope():
    slope = np.column_stack([X, 0 * X, 100 + 0.2 * X])
    hole = simulated.boreholes([11.0], 6, 2.0) + np.array([0, 0, 102.2])
    found = layout(np.vstack([slope, hole]))
    np.testing.assert_allclose(found.depths, [0] * 24 + [2, 4, 6, 8, 10, 12])


def test_a_lakes_bed_is_ground_unless_it_is_marked_as_buried():
    depths = np.round(2 * np.sin(np.pi * X / X[-1]), 3)
    electrodes = np.column_stack([X, 0 * X, -depths])
    assert not layout(electrodes).buried.any()
    marked = layout(electrodes, buried=depths > 0)
    np.testing.assert_allclose(marked.depths, depths)
    assert not marked.doubts


@pytest.mark.parametrize("far", [(9999999, 0, 0), (-300, 0, 0), (20, 35, 0)])
def test_a_remote_electrode_does_not_make_a_line_an_area(far):
    found = layout(np.vstack([simulated.line(24, 2.0), far]))
    assert found.is_line
    assert list(np.flatnonzero(found.remote)) == [24]
    np.testing.assert_array_equal(found.distances[:24], X)


def test_electrodes_without_positions_are_refused():
    with pytest.raises(InputError, match="at one place"):
        layout(np.zeros((8, 3)))


@pytest.mark.parametrize(
    ("electrodes", "quadrupoles"),
    [
        (simulated.line(12, 2.5), simulated.wenner(12)),
        (simulated.line(12, 2.5), simulated.dipole_dipole(12)),
        (simulated.line(12, 2.5), simulated.pole_dipole(12)),
        (simulated.grid(6, 5, 0.5), simulated.grid_dipole_dipole(6, 5)),
        (simulated.boreholes([0.0, 3.0], 6), simulated.crosshole(2, 6)),
    ],
)
def test_flat_factors_give_the_resistivity_of_a_half_space(electrodes, quadrupoles):
    survey = simulated.half_space(electrodes, quadrupoles, 37.0)
    np.testing.assert_allclose(flat_factors(survey) * survey.resistances, 37.0)


def test_flat_factors_are_those_of_the_textbooks():
    quadrupoles = [(0, 3, 1, 2), (0, 1, 3, 4), (0, -1, 2, 3), (0, -1, 2, -1), (0, 1, 1, 2)]
    factors = flat_factors(Survey(simulated.line(6, 2.5), np.array(quadrupoles)))
    np.testing.assert_allclose(factors, 2.5 * np.pi * np.array([2, -24, 12, 4, np.nan]))
