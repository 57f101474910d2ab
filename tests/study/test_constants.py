"""A constant, or a formula of constants, stands wherever a number may."""

import numpy as np
import pytest

import inverse_fem as ifem

NAMES = """
units = { length = "m", temperature = "degC" }
unknowns.k = 1
series.air = { times = [0], values = [1] }
experiments.first.Q = 2
[constants]
L = "30 cm"
half = "L / 2"
h = 0.1
scatter = "0.2 K"
pause = "2 s"
doubtful = { value = 4, deviation = 1 }
loop = "2 * loop"
"""

ROD = """
unknowns.k = { start = "guess", lower = "guess / 10", truth = 2 }
mesh = { dimension = 1, cells = "2 * n", size = "L" }
sensors.probe = { at = "place", std = "scatter" }
check.enabled = false
[model]
kind = "elliptic"
conductivity = "k"
source = 8
degree = 2
[constants]
guess = 1.5
n = 3
scatter = 1e-6
L = 3
place = 1
"""


def test_numbers_and_counts_are_worked_out(settings_of):
    keys = 'mesh = { size = ["L", "3 * half", 2], cells = 3 }|time.steps = "L / h"|noise.std = '
    settings = settings_of({}, keys + '"2 * scatter"|time.end = "doubtful * pi"' + NAMES)
    assert settings.numeric("mesh.size", like="length") == pytest.approx([0.3, 0.45, 2])
    assert settings.integer("time.steps") == 3
    assert settings.number("noise.std", like="difference") == pytest.approx(0.4)
    assert settings.number("time.end") == pytest.approx(4 * np.pi)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("haf", "did you mean 'half'"),
        ("2 * k", "'k' is an unknown"),
        ("Q", "differs between experiments"),
        ("air", "is a series"),
        ("loop", "made of each other"),
        ("pause", "length"),
    ],
)
def test_what_is_no_fixed_length_is_refused(settings_of, text, complaint):
    with pytest.raises(ifem.InputError, match=f"mesh.scale .*{complaint}"):
        settings_of({}, f'mesh.scale = "{text}"' + NAMES).number("mesh.scale", like="length")


def test_a_model_takes_its_numbers_from_constants(problem):
    loaded = problem(ROD)
    assert loaded.data == pytest.approx([4], rel=1e-5)
    assert loaded.model.initial == pytest.approx([1.5])
    assert loaded.bounds[0] == pytest.approx([0.15])
    assert loaded.noise_std == pytest.approx([1e-6])


@pytest.mark.parametrize(("name", "value", "slope"), [("L", 3, 2), ("place", 1, 2)])
def test_a_deviation_reaches_the_budget_from_a_size_or_a_place(problem, name, value, slope):
    """The reading is 4 x (L − x) / k, and changes by 2 with either."""
    loaded = problem(ROD, {}, f"constants.{name}={{ value = {value}, deviation = 0.03 }}")
    effects = loaded.inputs[name].effects(loaded.model, loaded.truth)
    assert effects.ravel() == pytest.approx([0.03 * slope], rel=1e-6)
    estimates = loaded.solve().estimates
    assert np.ptp([estimates.low, estimates.high]) == pytest.approx(2 * 1.96 * 0.03, rel=0.05)


def test_a_jump_that_is_a_readings_time_but_for_rounding_gets_no_step(problem):
    keys = ROD.replace("elliptic", "heat") + "[time]|jumps = [0.3]|steps = 2|observe = "
    assert np.diff(problem(keys + f"[{0.1 + 0.2}, 0.6]").model.times) == pytest.approx(0.3)
