"""The names by which messages call sensors and experiments."""

import numpy as np

from inverse_fem.io.tables.clocks.calendar import Calendar
from inverse_fem.report.legend import Legend


def test_a_sensor_is_named_by_its_number_or_its_place():
    legend = Legend(["near", "far"], np.array([[3.0, 1.0], [1.0, 9.0]]), experiments=["dry", "wet"])
    assert legend.name_of("sensor", {"x": 1.0, "y": 9.0, "experiment": 1.0}) == "far"
    assert legend.name_of("sensor", {"sensor": 1.0}) == "near"
    assert legend.name_of("experiment", {"x": 3.0, "experiment": 2.0}) == "wet"
    assert legend.name_of("sensor", {"time": 2.0}) == Legend().name_of("sensor", {"x": 1.0}) == ""


def test_only_a_record_of_an_hour_or_more_is_drawn_against_dates():
    legend = Legend(units={"time": "min"}, calendar=Calendar(origin=1e9, unit=60))
    axis, places = legend.time_axis(np.array([100.0, 159.0]))
    assert (axis.label, axis.dates, places.tolist()) == ("time (min)", False, [100, 159])
    axis, places = legend.time_axis(np.array([100.0, 161.0]))
    assert axis.dates and places.tolist() == [1e9 + 6000, 1e9 + 9660]
