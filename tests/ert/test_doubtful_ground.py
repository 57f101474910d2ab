"""Positions that can be read in two ways get the likelier reading, and a doubt."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.ert import simulated
from inverse_fem.ert.ground import make_ground
from inverse_fem.ert.quality import layout_of, screen
from tests.ert.made_up import survey_of, wenner


def along(degrees):
    """Return electrodes 2 m apart on a cable whose steps have these slopes."""
    angles = np.radians(degrees)
    steps = 2 * np.column_stack([np.cos(angles), 0 * angles, np.sin(angles)])
    return np.vstack([[5, 0, 300], steps]).cumsum(axis=0)


def survey_at(electrodes):
    return survey_of(electrodes, wenner(len(electrodes)))


@pytest.mark.parametrize("slope", [62, 80])
def test_a_steep_valley_keeps_its_relief(slope):
    electrodes = along([0, 5, *[-slope] * 4, 0, *[slope] * 3, 10, 0])
    ground = make_ground(survey_at(electrodes))
    assert_allclose(ground.height(electrodes[:, :1]), electrodes[:, 2])
    assert "follow the ground" in ground.doubts[0]
    assert not make_ground(replace(survey_at(electrodes), buried=np.zeros(13))).doubts


def test_a_cliff_that_is_taken_for_a_borehole_is_a_doubt():
    layout = layout_of(survey_at(along([0, 0, 0, -90, -90, -90, 0, 0, 0])))
    assert "cliff" in layout.doubts[0]


@pytest.mark.parametrize("lean", [0.0, 0.3])
@pytest.mark.parametrize("surface_count", [0, 12])
def test_boreholes_stay_buried_and_only_leaning_ones_are_a_doubt(lean, surface_count):
    holes = simulated.boreholes([2.5, 7.5], 8)
    holes[:, 0] -= lean * holes[:, 2]
    electrodes = np.vstack([holes, simulated.line(12)[:surface_count]])
    layout = layout_of(survey_at(electrodes))
    assert_allclose(layout.depths, -electrodes[:, 2])
    assert bool(layout.doubts) == bool(lean)


def test_a_lakes_bed_is_a_doubt_until_the_water_is_given():
    electrodes = simulated.line(10, 2.0)
    electrodes[:, 2] = -np.round(2 * np.sin(np.linspace(0, np.pi, 10)), 3)
    survey = survey_at(electrodes)
    assert "under water" in make_ground(survey).doubts[0]
    assert not make_ground(survey, regions="water=0 resistivity=25").doubts
    assert not screen(survey).doubts


def test_the_doubts_of_a_file_are_passed_on():
    survey = replace(survey_at(simulated.line(10)), doubts=["the unit may be wrong"])
    assert screen(survey).doubts == ("the unit may be wrong",)


def test_heights_that_only_the_reciprocals_have_are_not_lost_silently():
    survey = survey_at(simulated.line(10))
    second = survey_of(along([10] * 9), survey.quadrupoles[:, [2, 3, 0, 1]])
    assert "other positions or heights" in " ".join(screen(survey, second).notes)


def test_chargeabilities_in_two_units_are_not_averaged():
    survey = replace(survey_at(simulated.line(10)), chargeabilities=np.full(12, 4.0))
    second = replace(survey, quadrupoles=survey.quadrupoles[:, [2, 3, 0, 1]])
    second = replace(second, chargeabilities=np.full(12, 8.0))
    assert_allclose(screen(survey, second).readings.chargeabilities, 6)
    in_ms = replace(second, chargeability_unit="ms")
    assert_allclose(screen(survey, in_ms).readings.chargeabilities, 4)
