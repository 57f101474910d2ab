"""Several starts: the best minimum is the result, and the others are its rivals."""

import numpy as np
import pytest
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.methods.stopping import StoppingRule, Verdict
from inverse_fem.report.summary import summarize

TIMES = np.linspace(0.1, 3, 40)
NOISE = np.random.default_rng(0).normal(0, 0.02, 40)
WAVE = np.sin(7 * TIMES) + NOISE
SQUARE = 4 * TIMES + NOISE


def one_number(forward, slope):
    return ifem.ArrayModel(forward, lambda x, h: slope(x) * h, lambda x, d: [d @ slope(x)], 1, 40)


def wave():
    return one_number(lambda x: np.sin(x * TIMES), lambda x: TIMES * np.cos(x * TIMES))


def square():
    return one_number(lambda x: x**2 * TIMES, lambda x: 2 * x * TIMES)


@pytest.mark.ranks
@pytest.mark.filterwarnings("error")
def test_the_best_minimum_is_found_on_any_ranks_and_worse_ones_are_no_doubt():
    options = {"initial": 2.0, "bounds": (1, 10), "budget": False}
    assert abs(ifem.solve(wave(), WAVE, **options).vector[0] - 7) > 1
    alone = ifem.solve(wave(), WAVE, starts=9, **options)
    assert alone.vector[0] == pytest.approx(7, abs=0.01)
    assert alone.rivals
    assert not any(rival.fits_as_well for rival in alone.rivals)
    for rival in alone.rivals:
        residual = np.linalg.norm(np.sin(rival.values["parameter"] * TIMES) - WAVE)
        assert rival.excess == pytest.approx(80 * np.log(residual / alone.residual))

    model = wave()
    model.copies = MPI.COMM_WORLD
    shared = ifem.solve(model, WAVE, starts=9, **options)
    assert (shared.vector, shared.rivals) == (alone.vector, alone.rivals)
    assert model.copies is MPI.COMM_WORLD


def test_a_rival_that_fits_as_well_is_a_doubt():
    with pytest.warns(ifem.ModelErrorWarning, match="another minimum fits about as well"):
        result = ifem.solve(square(), SQUARE, starts=[1.0, -1.0, 5.0, -3.0, -9.0])
    (rival,) = summarize(result, {})["rivals"]
    assert rival["values"]["parameter"] == pytest.approx(-result.vector[0])
    assert rival["starts"] == 3
    assert "of 5 starts, 2 led here, 3 to another minimum" in result.notes


def test_the_prior_keeps_its_mean_and_counts_in_the_comparison():
    method = ifem.MAP(ifem.Gaussian(deviation=0.5))
    result = ifem.solve(
        square(), SQUARE, noise_std=0.02, method=method, initial=-1.0, starts=[2.0, -3.0]
    )
    assert result.vector[0] == pytest.approx(-2, abs=0.01)
    assert result.rivals[0].excess == pytest.approx((3**2 - 1**2) / 0.5**2, rel=0.01)
    assert not result.rivals[0].fits_as_well


def test_a_robust_fit_takes_the_best_start():
    data = WAVE.copy()
    data[5] += 3
    result = ifem.solve(wave(), data, starts=[2.0, 7.2], robust=ifem.Huber())
    assert result.vector[0] == pytest.approx(7, abs=0.01)
    assert np.flatnonzero(result.set_aside).tolist() == [5]


def test_the_callback_sees_the_best_run_which_can_be_resumed():
    states = []
    whole = ifem.solve(wave(), WAVE, starts=[2.0, 7.4], callback=states.append)
    assert [state.iteration for state in states] == list(range(whole.iterations + 1))
    later = []
    resumed = ifem.solve(wave(), WAVE, starts=[2.0, 7.4], resume=states[1], callback=later.append)
    assert later[0].iteration == 1
    assert (resumed.vector, resumed.rivals) == (whole.vector, whole.rivals)


def test_an_interrupted_search_is_not_converged_and_resumes_to_the_best():
    class AtOnce(StoppingRule):
        def check(self, progress):
            return Verdict.of(ifem.Status.INTERRUPTED)

    stopped = ifem.solve(wave(), WAVE, starts=[2.0, 7.4], interrupt=AtOnce(), budget=False)
    assert (stopped.status, stopped.converged) == (ifem.Status.INTERRUPTED, False)
    resumed = ifem.solve(wave(), WAVE, starts=[2.0, 7.4], resume=stopped.state)
    assert resumed.vector[0] == pytest.approx(7, abs=0.01)


def test_a_start_at_which_the_model_fails_is_counted():
    model = one_number(lambda x: np.sqrt(x) * TIMES, lambda x: TIMES / (2 * np.sqrt(x)))
    result = ifem.solve(model, SQUARE, starts=[-1.0, 9.0])
    assert "of 2 starts, 1 led here, 1 to no minimum" in result.notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"starts": 0}, "starts"),
        ({"starts": 2.5}, "starts"),
        ({"starts": []}, "at least one start"),
        ({"starts": 3, "method": ifem.Landweber()}, "seeks a minimum"),
    ],
)
def test_wrong_starts_are_refused(options, message):
    with pytest.raises(ifem.InputError, match=message):
        ifem.solve(wave(), WAVE, initial=2.0, **options)
