"""Measured frequencies meet their modes, on a membrane whose spectrum has a closed form."""

import warnings

import numpy as np
import pytest
import scipy
import ufl
from dolfinx import fem
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.fem.modes.pairing import with_pairing
from inverse_fem.fem.modes.pairing.cost import LEAST_SCATTER, Candidate, cost_of_errors
from inverse_fem.fem.modes.pairing.peaks import Spectrum
from inverse_fem.fem.modes.pairing.search import End

TENSIONS = np.array([3.1e9, 5.3e9])
START = TENSIONS * [0.8, 1.2]
WAVES = np.array([(m * m, n * n) for m in range(1, 16) for n in range(1, 16)], dtype=float)


class Membrane(ifem.ArrayModel):
    """The squared frequencies are a m² + b n², or a (m² + n²) for one unknown."""

    def __init__(self, modes, unknowns=2):
        self.modes = list(range(1, modes + 1)) if isinstance(modes, int) else list(modes)
        waves = WAVES if unknowns == 2 else WAVES.sum(axis=1, keepdims=True)

        def rows(x):
            return waves[np.argsort(waves @ x, kind="stable")[np.array(self.modes) - 1]]

        def slopes(x):
            return rows(x) / (2 * np.sqrt(rows(x) @ x))[:, None]

        super().__init__(
            lambda x: np.sqrt(rows(x) @ x),
            lambda x, h: slopes(x) @ h,
            lambda x, d: d @ slopes(x),
            unknowns,
            len(self.modes),
            positive=True,
        )

    def with_modes(self, modes):
        return Membrane(modes, self.parameter_space.size)

    def rough_model(self):
        return self

    def chosen_for(self, x):
        return self

    def prepare_fit(self, plan, fit):
        return with_pairing(plan, fit)


EXACT = Membrane(18)(TENSIONS)
MEASURED = np.sort(EXACT * (1 + 1e-3 * np.resize([1.0, -0.6, -1.2, 0.8, 0.1], 18)))


def solved(readings, model=None, initial=START, **options):
    model = model or Membrane(len(readings))
    model.data_space.units = {"value": "Hz"}
    with warnings.catch_warnings(action="ignore", category=ifem.ModelErrorWarning):
        return ifem.solve(model, readings, initial=initial, **options)


def holds_the_truth(result, truth=TENSIONS):
    estimates = result.estimates
    return np.all((estimates.low < truth) & (truth < estimates.high))


def test_a_complete_list_has_no_gap_and_no_warning():
    model = Membrane(18)
    result = solved(MEASURED, model)
    assert result.model is model
    assert result.pairing.modes == tuple(range(1, 19))
    assert result.pairing.is_certain
    assert not result.doubts
    assert holds_the_truth(result)
    misfits = MEASURED - result.fitted
    assert result.pairing.misfit == pytest.approx(np.sqrt(np.mean(misfits**2)))
    relative = np.sqrt(np.mean((misfits / MEASURED) ** 2))
    assert result.pairing.relative_misfit == pytest.approx(relative)


@pytest.mark.parametrize("gaps", [[1], [4], [2, 3, 11]])
def test_missing_modes_are_named(gaps):
    result = solved(np.delete(MEASURED, np.subtract(gaps, 1)))
    assert list(result.pairing.missing) == gaps
    assert result.model.modes == [mode for mode in range(1, 19) if mode not in gaps]
    assert result.vector == pytest.approx(TENSIONS, rel=3e-3)
    for mode, doubt in zip(gaps, result.doubts, strict=True):
        near = result.pairing.missing[mode]
        assert near == pytest.approx(EXACT[mode - 1], rel=2e-3)
        assert (
            doubt == f"a resonance near {near / 1e3:.4g} kHz, mode {mode}, is missing from the data"
        )


def test_a_stray_in_an_unsorted_list_is_set_aside_and_each_reading_keeps_its_place():
    order = np.random.default_rng(1).permutation(18)
    readings = np.insert(MEASURED[order], 5, 115e3)
    deviations = np.linspace(200.0, 400.0, 19)
    result = solved(readings, noise_std=deviations)
    assert result.pairing.modes == (*(order[:5] + 1), None, *(order[5:] + 1))
    assert "the reading 115 kHz fits no mode, and is left out" in result.doubts
    assert np.flatnonzero(result.set_aside).tolist() == [5]

    def misfits(x):
        return (Membrane(order + 1)(1e9 * x) - MEASURED[order]) / np.delete(deviations, 5)

    best = scipy.optimize.least_squares(misfits, TENSIONS / 1e9).x
    assert result.vector == pytest.approx(1e9 * best, rel=1e-6)


@pytest.mark.parametrize("mark", ["nan", "zero", "falling", "modes"])
def test_a_marked_gap_is_no_warning(mark):
    readings = MEASURED.copy()
    readings[6] = 0.0 if mark == "zero" else np.nan
    model = None
    if mark == "falling":
        readings = readings[::-1]
    if mark == "modes":
        readings = np.delete(readings, 6)
        model = Membrane(np.delete(np.arange(1, 19), 6))
    result = solved(readings, model, budget=False)
    assert result.pairing.marked == (7,)
    assert list(result.pairing.missing) == [7]
    assert not result.doubts


def test_a_wrong_mark_is_overruled_with_a_warning():
    result = solved(np.insert(MEASURED, 4, np.nan), budget=False)
    assert not result.pairing.missing
    (doubt,) = result.doubts
    assert f"marks a gap below {MEASURED[4] / 1e3:.4g} kHz" in doubt


def test_equal_modes_may_share_one_peak():
    exact = Membrane(20, unknowns=1)([4e9])
    peaks = np.unique(exact)
    noisy = peaks * (1 + 1e-3 * np.random.default_rng(2).normal(size=len(peaks)))
    result = solved(noisy, Membrane(len(peaks), unknowns=1), [3.2e9])
    assert not result.pairing.missing
    assert not result.doubts
    assert result.pairing.merged[:3] == (3, 6, 8)
    assert result.vector == pytest.approx([4e9], rel=2e-3)


def test_two_pairings_that_fit_alike_are_both_within_the_limits():
    # Modes 4 and 5 are 0.56% apart, and one reading lies midway between them.
    tensions = np.array([3e9, 4.88e9])
    exact = Membrane(10)(tensions)
    readings = np.delete(exact, 4) * (1 + 2e-4 * np.resize([1, -1], 9))
    readings[3] = exact[3:5].mean()
    result = solved(readings, initial=tensions)
    assert not result.pairing.is_certain
    assert any(doubt.startswith("another pairing fits about as well") for doubt in result.doubts)
    assert "pairing" in result.estimates.budget
    for missing in (4, 5):
        model = Membrane(np.delete(np.arange(1, 11), missing - 1))
        model.prepare_fit = lambda plan, _: plan
        alone = solved(readings, model, tensions).estimates
        slack = 0.5 * alone.std
        assert np.all(result.estimates.low < alone.low + slack)
        assert np.all(result.estimates.high > alone.high - slack)


def test_a_last_reading_above_two_crossing_modes_does_not_stall_the_fit():
    # For b = 1.4 a, the modes (3, 3) and (4, 2) both have 21.6 a. They are the 10th and 11th.
    tensions = np.array([3e9, 4.2e9])
    exact = Membrane(11)(tensions)
    assert exact[9] == pytest.approx(exact[10])
    readings = exact[:10].copy()
    readings[-1] = 1.001 * exact[10]
    result = solved(np.sort(readings), initial=tensions, budget=False)
    assert result.converged
    assert result.pairing.modes[-1] == 11
    assert result.pairing.merged == (10,)
    assert not result.pairing.missing


@pytest.mark.slow
def test_random_frequencies_fit_no_pairing():
    readings = np.sqrt(np.random.default_rng(0).uniform(0.1, 1, 18)) * EXACT[-1]
    result = solved(readings)
    assert result.explains_data is False
    assert not result.pairing.is_certain
    assert any("no pairing of the readings" in doubt for doubt in result.doubts)


def test_a_thousandfold_error_is_suspected():
    result = solved(MEASURED / 1e3, budget=False)
    assert result.vector == pytest.approx(TENSIONS / 1e6, rel=3e-3)
    assert "1000 times lower" in result.doubts[0]


def test_bounds_and_fixed_numbers_hold_in_the_search():
    bounds = (np.array([TENSIONS[0], 4e9]), np.array([TENSIONS[0], 6e9]))
    result = solved(np.delete(MEASURED, 2), bounds=bounds, budget=False)
    assert list(result.pairing.missing) == [3]
    assert result.vector[0] == TENSIONS[0]


def test_too_few_readings_are_taken_in_order_and_the_result_says_so():
    result = solved(EXACT[[2, 0, 1]])
    assert result.vector == pytest.approx(TENSIONS)
    assert result.pairing is None
    assert any("they are too few to find a gap" in note for note in result.notes)


@pytest.mark.parametrize("readings", [[1.0, -2.0, 3.0], [0.0, np.nan, 0.0], [1.0, 2.0, np.inf]])
def test_impossible_lists_are_refused(readings):
    with pytest.raises(ifem.InputError, match="frequenc"):
        solved(readings)


def test_the_cost_of_errors_is_that_of_cauchys_density():
    errors = np.array([1e-3, -2e-3, 4e-4])
    # In three dimensions, Cauchy's density is 1 / (π² s³ (1 + r²/s²)²).
    density = 1 / (np.pi**2 * LEAST_SCATTER**3 * (1 + errors @ errors / LEAST_SCATTER**2) ** 2)
    assert cost_of_errors(errors @ errors, 3) == pytest.approx(-2 * np.log(density))


def bar(cells):
    mesh = ifem.box_mesh(MPI.COMM_WORLD, [cells]).mesh
    return ifem.EigenModel(
        lambda u, modulus, v: modulus * u.dx(0) * v.dx(0) * ufl.dx,
        lambda u, modulus, v: u * v * ufl.dx,
        fem.functionspace(mesh, ("Lagrange", 2)),
        ifem.ScalarSpace(mesh),
        modes=6,
        initial=30.0,
        positive=True,
    )


def test_a_mesh_with_hardly_a_mode_to_spare_is_still_fitted():
    model = bar(4)
    result = ifem.solve(model, model(36.0), budget=False)
    assert result.pairing.modes == (1, 2, 3, 4, 5, 6)
    assert result.estimates.values == pytest.approx([36.0])


def test_a_fit_of_derived_data_says_that_no_gap_is_sought():
    model = bar(4)
    with pytest.warns(ifem.ModelErrorWarning, match="no missed or spurious resonance is sought"):
        ifem.solve(ifem.LogData(model), np.log(model(36.0)), budget=False)


@pytest.mark.ranks
def test_an_eigen_model_finds_a_gap_and_checks_its_mesh_on_the_same_modes():
    modes = np.array([1, 2, 4, 5, 6, 7])
    readings = 3.0 * modes * (1 + 1e-3 * np.resize([1, -1, -1, 1], 6))
    with pytest.warns(ifem.ModelErrorWarning, match="mode 3, is missing"):
        result = ifem.solve(bar(40), readings, finer=bar(80))
    assert result.model.labels()["mode"].tolist() == modes.tolist()
    assert result.estimates.values == pytest.approx([36.0], rel=1e-3)
    assert abs(result.estimates.budget["mesh"].shift[0]) < 0.01


@pytest.mark.parametrize(
    ("costs", "places", "chosen"), [([0, 1, 6.5], [0, 1, 30], 0), ([0, 0.5, 1], [0, 1, 2], 1)]
)
def test_only_likely_pairings_decide_which_is_central(costs, places, chosen):
    one = np.ones(1)
    candidates = [Candidate(one, x * one, cost, one) for cost, x in zip(costs, places, strict=True)]
    assert End(Spectrum(one, one, one[None]), candidates).most_central() is candidates[chosen]
