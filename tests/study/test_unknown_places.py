"""A problem file may leave the position of a source, or a complex number, to be found."""

import numpy as np
import pytest

from inverse_fem import InputError

STRING = """
mesh = { dimension = 1, size = "2 m", cells = 8 }
units = { length = "mm" }
sensors = { A = "0.25 m", B = "1.75 m" }
[model]
kind = "elliptic"
sources = [{ at = "PLACE", rate = "q" }]
[unknowns]
a = { start = "1.4 m", lower = "0.3 m" }
q = 1
"""


def test_the_place_and_the_rate_of_a_source_are_found(problem):
    # For −u″ = q δ(x − a) on (0, L), u = q·min(x, a)·(L − max(x, a))/L.
    readings = f"A,B|{3 * 250 * (2000 - 610) / 2000},{3 * 610 * 250 / 2000}"
    keys = "data.file = 'd.csv'|" + STRING.replace("PLACE", "a")
    result = problem(keys, {"d.csv": readings}).solve(budget=False)
    assert tuple(result.parameter) == pytest.approx((610, 3))


@pytest.mark.parametrize("place", ["a * x", "a + u"])
def test_a_place_cannot_vary_in_space(problem, place):
    with pytest.raises(InputError, match="numbers, constants, unknowns and t alone"):
        problem(STRING.replace("PLACE", place))


def test_a_complex_unknown_takes_each_part_and_a_real_bound_leaves_the_other_free(problem):
    keys = """
        mesh = { dimension = 1, cells = 2 }
        model = { kind = "elliptic", source = "f" }
        [unknowns.f]
        over = "cells"
        complex = true
        lower = -1
        start = "x"
        truth = { real = 3, imag = "2 * x" }
    """
    loaded = problem(keys)
    x = loaded.model.parameter_space.parts["f"].base.points[:, 0]
    np.testing.assert_allclose(loaded.truth.view(complex), 3 + 2j * x)
    np.testing.assert_allclose(loaded.model.initial.view(complex), x)
    np.testing.assert_array_equal(loaded.bounds[0], [-1, -np.inf] * 3)


def test_a_whole_complex_field_is_simulated_on_a_finer_mesh(problem):
    keys = """
        mesh = { dimension = 1, cells = 2 }
        model = { kind = "elliptic", source = "f" }
        unknowns.f = { complex = true, truth = { real = 3, imag = -2 } }
        simulation.refine = 2
    """
    loaded = problem(keys)
    x = loaded.model.labels()["x"][::2]
    np.testing.assert_allclose(loaded.data.view(complex), (3 - 2j) * x * (1 - x) / 2, atol=1e-12)
