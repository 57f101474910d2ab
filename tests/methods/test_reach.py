"""How far one number may move before its linearisation fails."""

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.methods.reach import Reach
from inverse_fem.noise import Misfit, Point


@pytest.mark.parametrize(("step", "expected"), [(1.0, np.inf), (1.5, np.inf), (3.0, 1.2)])
def test_a_number_whose_effect_fades_is_held_to_the_move_that_is_foreseen(step, expected):
    # A move d of exp(−x) achieves (1 − exp(−d))/d of the foreseen change, which is half at 1.59.
    model = ifem.ArrayModel(
        lambda x: np.exp(-x), lambda x, h: -h * np.exp(-x), lambda x, d: -d * np.exp(-x), 1, 1
    )
    misfit = Misfit(model, [0.0])

    def moved(change):
        return Point(misfit, 2.0 + change)

    reach = Reach(moved(np.zeros(1)), moved, np.ones(1))
    assert reach.along(np.array([step]), moved(np.array([step]))) == pytest.approx([expected])
