"""Continuation from low frequencies, on a delay that the high ones see only up to their period."""

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.core.complex import ComplexSpace
from inverse_fem.core.metric import Metric
from inverse_fem.methods.continuation import highest_frequencies

FREQUENCIES = np.array([4.0, 1.0, 8.0, 2.0, 7.0])
DELAY = 2.1


class Echo(ifem.ForwardModel):
    def __init__(self):
        super().__init__(ifem.ArraySpace(1), ComplexSpace(ifem.ArraySpace(5)))

    def labels(self):
        return {"frequency": FREQUENCIES.repeat(2)}

    def linearize(self, x):
        value = np.exp(1j * FREQUENCIES * x[0])
        column = (1j * FREQUENCIES * value).view(float)
        line = ifem.ArrayModel(
            lambda _: value.view(float), lambda _, h: h * column, lambda _, d: [d @ column], 1, 10
        )
        return line.linearize(x)


@pytest.mark.parametrize(
    ("frequencies", "tops"),
    [([2], []), ([2, 4, 6], [2, 4]), ([2, 3, 4, 5, 8, 9], [2, 4, 8]), ([1, 5, 6], [1, 5])],
)
def test_each_stage_adds_an_octave_or_at_least_one_frequency(frequencies, tops):
    assert highest_frequencies(np.array(frequencies, float)) == tops


def test_continuation_passes_a_local_minimum():
    model = Echo()
    data = model(DELAY)
    assert ifem.solve(model, data, budget=False).vector[0] < 1
    result = ifem.solve(model, data, continuation=True)
    assert result.vector == pytest.approx([DELAY])
    assert result.remarks[-1].endswith("the lowest 1, then 2, then 3 of the 5 frequencies")


def test_a_prior_keeps_its_mean_and_a_resumed_fit_ends_alike():
    model = Echo()
    arguments = {
        "noise_std": 0.5,
        "continuation": True,
        "initial": 1.5,
        "budget": False,
    }
    data = model(DELAY)
    whole = ifem.solve(model, data, method=ifem.MAP(ifem.L2(50.0), tolerance=1e-6), **arguments)
    delays = np.linspace(1.9, 2.2, 30001)
    costs = np.sum(abs(np.exp(1j * np.outer(delays, FREQUENCIES)) - data) ** 2, axis=1) / 0.25
    best = delays[np.argmin(costs + 50 * (delays - 1.5) ** 2)]
    assert whole.vector == pytest.approx([best], abs=1e-4)

    first = ifem.solve(model, data, method=ifem.MAP(ifem.L2(50.0), max_iterations=1), **arguments)
    method = ifem.MAP(ifem.L2(50.0), tolerance=1e-6)
    resumed = ifem.solve(model, data, method=method, resume=first.state, **arguments)
    assert resumed.vector == pytest.approx(whole.vector, abs=1e-7)


def test_a_lagged_penalty_follows_the_distance_from_the_initial_guess():
    offsets = []

    class Lagged(Metric):
        def update(self, offset):
            offsets.append(offset[0])

    class Penalty:
        metric = Lagged

    model = Echo()
    method = ifem.MAP(Penalty())
    arguments = {"noise_std": 0.5, "initial": 1.5, "budget": False}
    ifem.solve(model, model(DELAY), method=method, continuation=True, **arguments)
    assert offsets[-1] == pytest.approx(DELAY - 1.5, abs=0.05)


def test_a_model_without_frequencies_is_refused():
    line = ifem.ArrayModel(lambda x: x, lambda x, h: h, lambda x, d: d, 1, 1)
    with pytest.raises(ifem.InputError, match="no label 'frequency'"):
        ifem.solve(line, [1.0], continuation=True)
