"""Series that start late, are delayed, have flaws, or run along an axis."""

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.study.data.series_flaws import find_flaws

ROD = """
unknowns.k = { start = 1, truth = 1e-12 }
mesh = { dimension = 1, cells = 6, size = 3 }
model = { kind = "heat", conductivity = "k", degree = 2 }
time = { steps = 8, observe = [1, 2.5, 4] }
sensors.probe.at = 1.25
"""
LATE = {"s.csv": "time,value|2,10|2.5,20|4,20"}
TIMES = np.arange(200.0)
WAVE = 12 + 3 * np.sin(TIMES / 10) + np.random.default_rng(1).normal(0, 0.05, 200)


def table(heading, knots, values):
    return heading + "".join(f"|{knot},{value}" for knot, value in zip(knots, values, strict=True))


def flaws(times, values, end=1e9):
    return " ".join(find_flaws(times, values, 0, end, "{:g}".format))


@pytest.mark.parametrize(("before", "value"), [("3", 3), ("hold", 10), ("mean", 18.75)])
def test_a_late_series_takes_what_the_file_says_before_it(problem, before, value):
    keys = ROD + 'series.P.file = "s.csv"|sensors.probe.quantity = "u + P"'
    assert problem(keys, LATE, f"series.P.before={before}").data == pytest.approx([value, 20, 20])


def test_a_late_series_is_refused_with_the_key_that_it_needs(problem):
    with pytest.raises(ifem.InputError, match=r"covers the times 2 to 4.*series\.P\.before"):
        problem(ROD + 'series.P.file = "s.csv"', LATE)


def test_a_long_series_may_be_delayed(problem):
    times = np.linspace(0, 4, 401)
    keys = 'series.P.file = "s.csv"|constants.lag = 0.7|sensors.probe.quantity = "u + P(t - lag)"'
    loaded = problem(ROD + keys, {"s.csv": table("time,value", times, times**2)})
    assert loaded.data == pytest.approx([0.3**2, 1.8**2, 3.3**2])


def test_a_long_profile_in_other_units_is_the_initial_state(problem):
    depths = np.linspace(300, 0, 301)
    files = {"p.csv": table("depth [cm],T", depths, np.sin(depths / 100))}
    keys = ROD + 'units.length = "m"|series.log0 = { over = "x", file = "p.csv" }'
    assert problem(keys, files, "model.initial_state=log0").data == pytest.approx(np.sin(1.25))
    mirrored = problem(keys, files, "model.initial_state=log0(3 - x)")
    assert mirrored.data == pytest.approx(np.sin(1.75))


def test_a_profile_joins_the_first_values_of_series(problem):
    keys = ROD + "series.top = { times = [-1, 1], values = [2, 6] }|"
    keys += 'series.T0 = { over = "x", knots = [2, 0], values = [12, "top"] }'
    loaded = problem(keys, {}, "model.initial_state=T0")
    assert loaded.data == pytest.approx(9)
    assert any("stays level" in note for note in loaded.notes)


def test_a_gap_counts_if_it_is_long_and_within_the_run():
    def without(count):
        return np.delete(TIMES, range(50, 50 + count)), np.delete(WAVE, range(50, 50 + count))

    assert "from 49 to 60" in flaws(*without(10))
    assert not flaws(*without(8))
    assert not flaws(*without(10), end=49)


def test_steps_slopes_and_growing_intervals_are_no_flaws():
    assert not flaws(TIMES, WAVE + 50 * (TIMES > 80))
    assert not flaws(TIMES, np.exp(-TIMES))
    assert not flaws(np.geomspace(1, 1e5, 20), WAVE[:20])


def test_a_spike_is_warned_of_unless_the_file_vouches_for_it(problem):
    files = {"s.csv": table("time,value", TIMES / 40, np.where(TIMES == 80, 85, WAVE))}
    with pytest.warns(UserWarning, match="series.P has a spike to 85 at time 2,"):
        problem(ROD + 'series.P.file = "s.csv"', files)
    assert not problem(ROD + 'series.P = { file = "s.csv", check = false }', files).setup.cautions


@pytest.mark.parametrize(
    ("between", "expected"),
    [("line", [15, 35, 20]), ("previous", [10, 20, 50]), ("next", [20, 50, 20])],
)
@pytest.mark.parametrize(
    "series", ['file = "s.csv"', "times = [0, 2, 3, 4], values = [10, 20, 50, 20]"]
)
def test_a_series_may_be_a_staircase(problem, series, between, expected):
    keys = ROD + f'series.P = {{ {series}, between = "{between}" }}|'
    files = {"s.csv": "time,value|0,10|2,20|3,50|4,20"}
    loaded = problem(keys + 'sensors.probe.quantity = "u + P"', files)
    assert loaded.data == pytest.approx(expected)


def test_names_that_python_reserves_may_be_used(problem):
    keys = ROD + "constants.lambda = 3|constants.yield = 'lambda / 4'|constants.in = 2|"
    keys += "series.from = { times = [0, 4], values = [0, 8] }|"
    keys += "sensors.probe.quantity = 'u + yield * from(t) if t < lambda else in'"
    assert problem(keys).data == pytest.approx([1.5, 3.75, 2])
    with pytest.raises(ifem.InputError, match="Python reserves; call it lambda_1"):
        problem(ROD + "unknowns.lambda = 2")
