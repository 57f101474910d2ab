"""The sections of measured surveys stay in the bands of their benchmark."""

import pytest

from benchmarks.ert import quality


@pytest.fixture
def folder(shared_data):
    return shared_data / "ert"


def test_the_hillslope_keeps_its_boxes_among_outliers(folder):
    assert quality.boxes(folder, ["hillslope, May"], outlier_seed=1).misses == []


@pytest.mark.slow
@pytest.mark.parametrize("name", quality.JUDGED)
def test_the_boxes_and_the_held_out_error_are_in_their_bands(folder, name):
    assert quality.boxes(folder, [name]).misses == []
    assert quality.held_out(folder, [name]).misses == []


@pytest.mark.slow
def test_outliers_leave_the_boxes_of_the_bedrock(folder):
    assert quality.boxes(folder, ["bedrock"], outlier_seed=1).misses == []


@pytest.mark.slow
def test_the_hillslope_dries_at_its_top(folder):
    assert quality.time_lapse(folder).misses == []
