"""A model may prepare its fit from the data."""

from dataclasses import replace

import numpy as np
import pytest

import inverse_fem as ifem

TIMES = np.linspace(0.0, 3.0, 40)


class Sine(ifem.ArrayModel):
    """This model fits its first readings before all, which leads past the false minima."""

    def __init__(self, times=TIMES):
        super().__init__(
            lambda x: np.sin(x[0] * times),
            lambda x, h: times * np.cos(x[0] * times) * h[0],
            lambda x, d: np.array([d @ (times * np.cos(x[0] * times))]),
            1,
            len(times),
        )

    def prepare_fit(self, plan, fit):
        early = fit(replace(plan, data=np.where(TIMES < 0.25, plan.data, np.nan)), steps=10)
        return replace(plan, initial=early.vector, conclude=lambda r: r.replacing(remarks=("a",)))


def test_the_fit_follows_the_plan_and_only_it_calls_back():
    states = []
    result = ifem.solve(Sine(), np.sin(5 * TIMES), initial=1.0, callback=states.append)
    assert result.vector == pytest.approx([5.0])
    assert result.remarks == ("a",)
    assert [state.iteration for state in states] == list(range(len(states)))


def test_a_prior_keeps_the_users_guess_as_its_mean():
    class Moving(ifem.ArrayModel):
        def prepare_fit(self, plan, fit):
            return replace(plan, initial=np.array([40.0]))

    model = Moving(lambda x: x, lambda x, h: h, lambda x, d: d, 1, 1)
    result = ifem.solve(model, [6.0], noise_std=1.0, initial=2.0, method=ifem.MAP(ifem.L2()))
    assert result.vector == pytest.approx([4.0])
