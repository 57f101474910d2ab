"""Deviations of constants, series and positions in a file, against closed forms."""

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.study import geometry
from inverse_fem.uncertainty.budget.contribution import budget_of

# A flux q enters a rod on the left, and u = T0 on the right: u = T0 + q (2 - x) / k.
ROD = """
units = { length = "m", time = "s" }
mesh = { dimension = 1, size = 2, cells = 4 }
unknowns.k = { start = 2, truth = 3 }
noise.std = 1e-7
sensors.a = { at = 0.3 }
sensors.b = { at = 1.1 }
constants.q = 6
constants.T0 = 1
[model]
kind = "elliptic"
conductivity = "k"
boundary = [
    { region = "left", kind = "flux", value = "q" },
    { region = "right", kind = "dirichlet", value = "T0" },
]
"""
SLOPES = -6 * (2 - np.array([0.3, 1.1])) / 3**2
GAIN = SLOPES / (SLOPES @ SLOPES)


def lines(loaded):
    return {name: line.std[0] for name, line in loaded.solve().estimates.budget.items()}


def rod(problem, *changes):
    return problem(ROD, None, *changes)


def test_each_constant_and_the_sensors_have_their_lines(problem, monkeypatch):
    loaded = rod(
        problem,
        'constants.q={ value = "600 cm", deviation = ["3%", "24 cm"] }',
        "constants.T0={ value = 1, deviation = 0.05 }",
        'observe.position_deviation="2 cm"',
        'sensors.b.position_deviation="5 mm"',
    )
    found = lines(loaded)
    assert found["q"] == pytest.approx(3 * np.hypot(0.03, 0.04), rel=1e-5)
    assert found["T0"] == pytest.approx(abs(GAIN.sum()) * 0.05, rel=1e-5)
    expected = np.linalg.norm(GAIN * 2 * [0.02, 0.005])
    assert found["sensor positions"] == pytest.approx(expected, rel=1e-5)

    monkeypatch.setattr(geometry, "box_mesh", None)  # The mesh is kept.
    effects = loaded.inputs["T0"].effects(loaded.model, loaded.truth)
    assert effects == pytest.approx(np.full((1, 2), 0.05))


def test_a_formula_and_a_constant_inside_it_may_both_err(problem):
    found = lines(
        rod(
            problem,
            'constants.q={ value = "2 * noise", deviation = "1%" }',
            "constants.noise={ value = 3, deviation = 0.06 }",
        )
    )
    assert found["q"] == pytest.approx(0.03, rel=1e-5)
    assert found["input noise"] == pytest.approx(0.06, rel=1e-5)


def test_a_constant_of_one_experiment_errs_in_that_one_alone(problem):
    changes = ["experiments.one={}", 'experiments.two.q={ value = 12, deviation = "5%" }']
    found = lines(rod(problem, *changes))
    assert found["q in two"] == pytest.approx(3 * 0.05 * 4 / 5, rel=1e-5)


def test_a_constant_may_place_a_source(problem):
    changes = ['model.sources=[{ at = "s", rate = 9 }]', "constants.q=0"]
    loaded = rod(problem, *changes, "constants.s={ value = 0.7, deviation = 0.1 }")
    effects = loaded.inputs["s"].effects(loaded.model, loaded.truth)
    assert effects == pytest.approx(np.array([[-9 * 0.1 / 3, 0.0]]), abs=1e-12)


def test_a_prediction_is_served_with_the_same_causes(problem):
    loaded = rod(
        problem,
        'constants.q={ value = 6, deviation = "3%" }',
        'predict.scaled={ at = 0.5, quantity = "q * u" }',
    )
    result = loaded.solve()
    (line,) = [line for line in budget_of(result).contributions if line.name == "q"]
    forecast = loaded.model.observing(loaded.uncertainty.predictions["scaled"])
    expected = 0.18 * (1 + 2 * 6 * 1.5 / 3)
    assert line.effects_on(forecast, result.vector) == pytest.approx(expected, rel=1e-5)
    with pytest.raises(ifem.InputError, match="not made from the problem file's model"):
        line.effects_on(rod(problem).model, result.vector)


def test_a_series_has_an_error_of_scale_and_an_offset(problem):
    loaded = problem("""
        mesh = { dimension = 1, cells = 2 }
        time = { end = 2, steps = 2 }
        unknowns.c = { start = 1, truth = 4 }
        noise.std = 1e-7
        sensors.a = 0.3
        series.f = { times = [0, 2], values = [5, 5], deviation = ["2%", 0.3] }
        model = { kind = "heat", capacity = "c", source = "f" }
    """)
    effects = loaded.inputs["f"].effects(loaded.model, loaded.truth)
    assert effects == pytest.approx(np.outer([0.1, 0.3], [1, 2]) / 4)
    assert lines(loaded)["f"] == pytest.approx(4 * np.hypot(0.02, 0.06), rel=1e-5)


def test_a_constant_in_no_formula_is_reported(problem):
    loaded = rod(problem, "constants.idle={ value = 1, deviation = 0.1 }")
    with pytest.warns(ifem.ModelErrorWarning, match="do not change with the uncertain input idle"):
        loaded.solve()


def test_a_deviation_of_zero_is_no_input(problem):
    assert not rod(problem, "constants.q={ value = 6, deviation = 0 }").inputs


def test_a_prior_on_one_unknown_chooses_map_and_needs_no_other(problem):
    prior = "unknowns.q={ start = 6, truth = 6, prior = { mean = 6, deviation = 0.3 } }"
    result = rod(problem, prior, "noise.std=1e-4").solve()
    assert result.method == "map"
    assert result.estimates.std == pytest.approx([0.15, 0.3], rel=1e-3)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ("constants.q={ deviation = 1 }", "constants.q.value is missing"),
        ("constants.q={ value = 6, deviaton = 1 }", "did you mean 'deviation'"),
        ("constants.q={ value = 6, deviation = -1 }", "at least 0"),
        ('constants.q={ value = 6, deviation = "100%" }', "less than 100%"),
        ('constants.q={ value = 6, deviation = "q / two" }', "must be a number, a quantity"),
        ('constants.q={ value = "6 cm", deviation = 1 }', "have a unit like cm"),
        ('constants.q={ value = "6 cm", deviation = "1 s" }', "have a unit like cm"),
        ('constants.q={ value = "60%", deviation = "1%" }', "two meanings"),
        ("constants.k={ value = 2, deviation = 1 }", "give k a prior"),
        ("experiments.one.q={ deviation = 1 }", "experiments.one.q.value is missing"),
        ("sensors.a.position_deviation=[1, 2]", "one for each of the 1 axes"),
        ('sensors.c={ over = "left", position_deviation = 1 }', "has no effect"),
    ],
)
def test_a_wrong_deviation_is_refused(problem, change, complaint):
    with pytest.raises(ifem.InputError, match=complaint):
        rod(problem, change)
