"""Readings are grouped into series, along time or space."""

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.noise.series import find_series


def series_of(shape, labels=None, missing=()):
    model = ifem.ArrayModel(None, None, None, 1, shape, labels=labels)
    present = np.ones(model.data_space.size, dtype=bool)
    present[list(missing)] = False
    return find_series(model, present)


def test_each_sensor_is_a_series_in_the_order_of_time():
    labels = {"time": [5, 1, 2, 0.5, 3, 9], "sensor": [1, 2, 1, 1, 2, 2]}
    first, second = series_of(6, labels, missing=[4])
    assert first.axis == "time"
    assert first.readings.tolist() == [3, 2, 0]
    assert first.places[:, 0].tolist() == [0.5, 2, 5]
    assert second.readings.tolist() == [1, 5]
    assert second.labels == {"sensor": 2}


def test_profiles_at_a_few_times_run_along_space():
    first, second = series_of(6, {"time": [0, 0, 0, 1, 1, 1], "y": [3, 1, 2] * 2, "x": 7})
    assert first.axis == "space"
    assert first.readings.tolist() == [1, 2, 0]
    assert second.places.tolist() == [[1], [2], [3]]


@pytest.mark.parametrize(
    ("shape", "first"), [(4, [0, 1, 2, 3]), ((3, 2), [0, 2, 4]), ((2, 3), [0, 1, 2])]
)
def test_data_without_labels_runs_in_its_order(shape, first):
    series = series_of(shape)[0]
    assert series.axis == "order"
    assert series.readings.tolist() == first


def test_a_cloud_of_points_is_ordered_in_patches():
    x, y = np.divmod(np.random.default_rng(0).permutation(64), 8)
    (series,) = series_of(64, {"x": x, "y": y})
    assert np.all(np.ptp(series.places.reshape(16, 4, 2), axis=1) == 1)


def test_an_unknown_label_is_refused():
    with pytest.raises(ifem.InputError, match="no label 'times'"):
        series_of(3, {"times": [1, 2, 3]})
