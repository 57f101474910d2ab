"""Reciprocals are paired and give the errors, and bad readings are dropped with their reasons."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.ert import simulated
from inverse_fem.core.errors import InputError
from inverse_fem.ert.formats import read_survey
from inverse_fem.ert.quality import flat_factors, screen
from inverse_fem.ert.quality.faults import Reason
from inverse_fem.ert.survey import Survey

COUNT = 24


def uneven(quadrupoles, count=COUNT):
    """Return a survey whose readings are reciprocal, but differ along the line."""
    survey = simulated.half_space(simulated.line(count, 2.0), quadrupoles, 50.0)
    return replace(survey, resistances=survey.resistances * np.exp(quadrupoles.mean(axis=1) / 20))


def scaled(survey, scales):
    return replace(survey, resistances=survey.resistances * scales)


def swapped(survey):
    return replace(survey, quadrupoles=survey.quadrupoles[:, [2, 3, 0, 1]], name="second")


def joined(*surveys):
    quadrupoles = np.vstack([survey.quadrupoles for survey in surveys])
    resistances = np.concatenate([survey.resistances for survey in surveys])
    return Survey(surveys[0].electrodes, quadrupoles, resistances)


def noisy(survey, relative, absolute, seed):
    first, second = np.random.default_rng(seed).normal(size=(2, len(survey.index)))
    return scaled(survey, 1 + relative * first + absolute * second / survey.resistances)


def reasons(screened):
    return {place: reason for place, reason in enumerate(screened.dropped) if reason}


@pytest.fixture
def survey():
    return uneven(simulated.dipole_dipole(COUNT))


def test_a_clean_survey_is_left_as_it_is(survey):
    screened = screen(survey)
    np.testing.assert_array_equal(screened.survey.resistances, survey.resistances)
    assert screened.survey.errors is None
    assert screened.notes == screened.doubts == ()


def test_each_bad_reading_is_dropped_with_its_reason(survey):
    survey.resistances[[3, 30, 55, 70]] *= [np.nan, 0, -1, np.inf]
    survey.quadrupoles[[10, 40, 90]] = [(4, 5, 5, 6), (7, 7, 1, 2), (-1, -1, 3, 4)]
    survey.quadrupoles[100] = (5, -1, 3, 7)
    assert reasons(screen(survey)) == {
        3: Reason.NOT_FINITE,
        10: Reason.USED_TWICE,
        30: Reason.ZERO,
        40: Reason.USED_TWICE,
        55: Reason.WRONG_SIGN,
        70: Reason.NOT_FINITE,
        90: Reason.NO_PAIR,
        100: Reason.HUGE_FACTOR,
    }


def test_a_pair_of_distant_electrodes_is_a_pair_of_remote_ones(survey):
    electrodes = np.vstack([survey.electrodes, (-500, 0, 0), (600, 0, 0)])
    survey.quadrupoles[8] = (COUNT, COUNT + 1, 3, 9)
    assert reasons(screen(replace(survey, electrodes=electrodes))) == {8: Reason.NO_PAIR}


def test_a_survey_with_nothing_to_fit_is_refused_with_the_cause(survey):
    with pytest.raises(InputError, match=r"no reading to fit.*a value of 0"):
        screen(scaled(survey, 0.0))


def test_numerical_factors_decide_the_sign(survey):
    factors = flat_factors(survey)
    survey.resistances[[5, 60]] *= -1
    factors[[5, 20, 60]] *= [-1, -1, np.nan]
    assert list(reasons(screen(survey, factors=factors))) == [20, 60]


@pytest.mark.parametrize("dead", [[1], [11], [5, 17], [4, 11, 19]])
@pytest.mark.parametrize("kind", ["noise", "tiny", "nan"])
def test_a_dead_electrode_loses_all_of_its_readings(survey, dead, kind):
    uses = np.isin(survey.quadrupoles, dead).any(axis=1)
    noise = np.random.default_rng(1).random(uses.sum()) * (-1) ** np.arange(uses.sum())
    survey.resistances[uses] *= {"noise": noise, "tiny": 1e-4, "nan": np.nan}[kind]
    screened = screen(survey)
    np.testing.assert_array_equal(screened.kept, ~uses)
    named = [doubt.split()[1] for doubt in screened.doubts if "dead" in doubt]
    assert named == [str(number + 1) for number in dead]


def test_scattered_bad_readings_blame_no_electrode(survey):
    for seed in range(20):
        bad = np.random.default_rng(seed).random(len(survey.index)) < 0.08
        np.testing.assert_array_equal(screen(scaled(survey, np.where(bad, -1, 1))).kept, ~bad)


@pytest.mark.parametrize("in_one_file", [True, False])
def test_reciprocals_are_averaged_in_any_order_and_polarity(survey, in_one_file):
    second = scaled(swapped(survey), 1.04)
    second.quadrupoles[::2] = second.quadrupoles[::2][:, [1, 0, 2, 3]]
    second.quadrupoles[::3] = second.quadrupoles[::3][:, [0, 1, 3, 2]]
    second.resistances[::2] *= -1
    second.resistances[::3] *= -1
    second = second.selected(np.random.default_rng(0).permutation(len(second.index)))
    screened = screen(joined(survey, second)) if in_one_file else screen(survey, second)
    np.testing.assert_allclose(screened.survey.resistances, 1.02 * survey.resistances)
    assert "111 pairs of reciprocals differ by a median of 3.92%" in screened.notes[0]
    assert not screened.doubts


def test_reciprocals_disagree_beyond_ten_percent(survey):
    scales = np.full(len(survey.index), 1.001)
    scales[[7, 50, 80]] = [1.104, 1.106, -1]
    screened = screen(survey, scaled(swapped(survey), scales))
    assert reasons(screened) == {50: Reason.DISAGREES, 80: Reason.DISAGREES}


def test_repeats_outvote_an_outlier_and_count_as_one_side(survey):
    one = survey.selected([9])
    screened = screen(joined(scaled(one, 3), one, scaled(one, 1.02), scaled(swapped(one), 1.05)))
    assert screened.dropped == (Reason.DISAGREES, "", Reason.AVERAGED, Reason.AVERAGED)
    np.testing.assert_allclose(screened.survey.resistances, 1.03 * one.resistances)


def test_chargeabilities_are_averaged_too(survey):
    values = np.arange(len(survey.index), dtype=float)
    second = replace(swapped(survey), chargeabilities=values + 3).selected(np.arange(50))
    screened = screen(replace(survey, chargeabilities=values), second)
    np.testing.assert_allclose(screened.survey.chargeabilities, values + 1.5 * (values < 50))


@pytest.mark.parametrize("is_turned", [True, False])
def test_a_turned_cable_is_recognised_by_the_values(survey, is_turned):
    second = scaled(swapped(survey), 1.02)
    if is_turned:
        second = replace(second, quadrupoles=COUNT - 1 - second.quadrupoles)
    screened = screen(survey, second)
    np.testing.assert_allclose(screened.survey.resistances, 1.01 * survey.resistances)
    assert ("turned round" in screened.notes[0]) == is_turned


def test_a_second_file_that_does_not_pair_is_refused(survey):
    with pytest.raises(InputError, match="only 0 of its"):
        screen(survey, uneven(simulated.wenner(COUNT)))
    with pytest.raises(InputError, match="differ by a median of"):
        screen(survey, scaled(swapped(survey), 2.0))
    with pytest.raises(InputError, match="30 electrodes are not among"):
        screen(survey, uneven(simulated.dipole_dipole(30), 30))
    with pytest.raises(InputError, match="the same values"):
        screen(survey, survey)


@pytest.mark.parametrize("unit", [1.0, 1e4])
def test_the_error_model_finds_both_parts_in_spite_of_outliers(unit):
    exact = scaled(uneven(simulated.dipole_dipole(96, 20), 96), unit)
    first = noisy(exact, 0.01, 2e-3 * unit, seed=1)
    first.resistances[::33] *= 5
    screened = screen(first, noisy(swapped(exact), 0.01, 2e-3 * unit, seed=2))
    assert screened.error_model.relative == pytest.approx(0.01, rel=0.15)
    assert screened.error_model.absolute == pytest.approx(2e-3 * unit, rel=0.15)
    assert not screened.kept[::33].any()
    noise = np.hypot(0.01, 2e-3 * unit / screened.survey.resistances)
    np.testing.assert_allclose(screened.survey.errors, np.hypot(0.02, noise / 2**0.5), rtol=0.15)


def test_stated_errors_of_zero_are_not_believed(survey):
    errors = np.full(len(survey.index), 0.03)
    errors[:5] = 0
    np.testing.assert_array_equal(screen(replace(survey, errors=errors)).survey.errors, 0.03)
    assert screen(replace(survey, errors=0 * errors)).survey.errors is None


@pytest.mark.parametrize("in_one_file", [True, False])
def test_held_out_readings_have_no_effect_on_those_that_are_fitted(survey, in_one_file):
    def screened(scales):
        first = scaled(noisy(survey, 0.01, 1e-3, seed=1), scales)
        second = noisy(swapped(survey), 0.01, 1e-3, seed=2)
        if in_one_file:
            return screen(joined(first, second), hold_out=5)
        return screen(first, second, hold_out=5)

    is_held = survey.index % 5 == 2
    plain = screened(1.0)
    changed = screened(np.where(is_held, 1.04, 1.0))
    np.testing.assert_array_equal(plain.held_out, plain.readings.index % 5 == 2)
    np.testing.assert_array_equal(plain.survey.resistances, changed.survey.resistances)
    np.testing.assert_array_equal(plain.survey.errors, changed.survey.errors)
    fitted = {frozenset(row) for row in plain.survey.quadrupoles}
    assert not fitted & {frozenset(row) for row in plain.readings.quadrupoles[plain.held_out]}


def test_distant_electrodes_and_a_crooked_line_keep_their_apparent_resistivities():
    electrodes = np.vstack([(10, 70, 0), simulated.line(COUNT, 2.0)])
    electrodes[1:, 1] = 0.6 * np.sin(electrodes[1:, 0] / 3)
    survey = simulated.half_space(electrodes, simulated.pole_dipole(COUNT) + 1, 50.0)
    modelled = screen(replace(survey, electrodes=electrodes + np.array([0, 0, 80.0]))).survey
    np.testing.assert_array_equal(modelled.quadrupoles, simulated.pole_dipole(COUNT))
    straight = simulated.half_space(simulated.line(COUNT, 2.0), modelled.quadrupoles, 50.0)
    np.testing.assert_allclose(modelled.resistances, straight.resistances, rtol=2e-3)


def test_a_measured_line_pairs_with_its_turned_cable(shared_data):
    folder = shared_data / "ert" / "syscal"
    normal = read_survey(folder / "data_normal.txt")
    screened = screen(normal, read_survey(folder / "data_reciprocal.txt"))
    assert "turned round" in screened.notes[0]
    agreement = "990 pairs of reciprocals differ by a median of 1.15%, and 19 by over 10%"
    assert screened.notes[1] == agreement
    assert screened.used.sum() == 971
