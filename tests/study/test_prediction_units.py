"""A prediction has the unit of the sensors that read the same quantity."""

import pytest

from inverse_fem.core.measure import Measure
from inverse_fem.report.legend import Legend
from inverse_fem.study.prediction_units import unit_of_prediction

SENSORS = """
model.kind = "heat"
sensors.head = 1
sensors.flow = { at = 2, quantity = "2 * flux" }
sensors.all = { over = "all", total = true }
"""
LEGEND = Legend(
    sensors=["head", "flow", "all"],
    quantities=["", "2 * flux", ""],
    sensor_units=["m", "m/s", "m^3"],
    measures={"k": Measure("m/day", "cm/s")},
)


@pytest.mark.parametrize(
    ("probe", "unit"),
    [
        ("3", "m"),
        ('{ over = "all", quantity = "drawdown" }', "m"),
        ('{ at = 3, quantity = "2*flux" }', "m/s"),
        ('{ at = 3, quantity = "k" }', "m/day"),
        ('{ at = 3, quantity = "u^2" }', ""),
        ('{ over = "left", total = true }', ""),
    ],
)
def test_a_prediction_has_a_unit_only_where_it_is_known(settings_of, probe, unit):
    settings = settings_of({}, f"{SENSORS}predict.p = {probe}")
    assert unit_of_prediction(settings, LEGEND, "p") == unit


@pytest.mark.parametrize(("shared", "unit"), [("", "K"), ('observe.quantity = "flux"', "")])
def test_unnamed_readings_give_their_unit_to_the_same_quantity(settings_of, shared, unit):
    settings = settings_of({}, f'predict.p = {{ at = 3, quantity = "u" }}|predict.q = 3|{shared}')
    legend = Legend(units={"value": "K"})
    assert unit_of_prediction(settings, legend, "p") == unit
    assert unit_of_prediction(settings, legend, "q") == "K"
