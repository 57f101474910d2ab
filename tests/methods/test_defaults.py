"""What ``solve`` decides by itself: the method, the weights, the balance, the start's level."""

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.core.spaces import ProductSpace
from tests.problems import linear_model


def with_weak_columns(count, weak):
    """Independent columns, of which some are almost copies of the first."""
    matrix = np.eye(count + 5, count)
    matrix[0, 1 : 1 + weak] = 1000
    return matrix


def chosen(matrix, space=None, **options):
    options.setdefault("stop", ifem.FixedSteps(0))
    return ifem.solve(linear_model(matrix, space), 0.0, **options).method


@pytest.mark.parametrize(
    ("count", "weak", "method"),
    [
        (4, 3, "least-squares"),
        (12, 4, "least-squares"),
        (12, 5, "range-relaxed"),
        (13, 0, "least-squares"),
        (13, 1, "range-relaxed"),
        (100, 0, "least-squares"),
        (101, 0, "range-relaxed"),
    ],
)
def test_least_squares_is_chosen_for_numbers_that_the_data_determines(count, weak, method):
    assert chosen(with_weak_columns(count, weak)) == method


def test_the_choice_depends_on_spare_readings_names_and_the_stopping_rule():
    named = ProductSpace({name: ifem.ArraySpace(1) for name in "abc"})
    assert chosen(np.eye(3)) == "range-relaxed"
    assert chosen(np.eye(3), noise_std=1) == "least-squares"
    assert chosen(np.eye(3), named) == "least-squares"
    assert chosen(np.eye(2, 3), named, noise_std=1) == "range-relaxed"
    assert chosen(np.eye(5, 3), stop=ifem.FixedSteps(0) | ifem.Plateau()) == "range-relaxed"
    assert chosen(np.eye(20, 8) * (np.arange(8) < 2)) == "least-squares"


def test_a_balanced_step_gives_each_unknown_the_damping_of_its_own_sensitivity():
    random = np.random.default_rng(0)
    matrix = random.normal(size=(9, 4)) * [1e6, 1e6, 1e-5, 1e-5]
    data = 7 * random.normal(size=9)
    space = ProductSpace({"stiff": ifem.ArraySpace(2), "soft": ifem.ArraySpace(2)})
    method = ifem.GeometricLM(damping=30.0, balanced=True, krylov=ifem.Krylov(1e-10))
    result = ifem.solve(linear_model(matrix, space), data, method=method, stop=ifem.FixedSteps(1))

    sizes = []
    for block in np.hsplit(matrix, 2):
        gradient = data @ block
        sizes += [
            np.linalg.norm(data) * np.linalg.norm(gradient) / np.linalg.norm(block @ gradient)
        ]
    sizes = np.repeat(sizes, 2)
    scaled = matrix * sizes
    step = np.linalg.solve(scaled.T @ scaled + 30 * np.eye(4), data @ scaled)
    np.testing.assert_allclose(result.vector, sizes * step, rtol=1e-6)


def test_the_natural_step_of_a_nonlinear_unknown_is_shortened_until_it_is_linear():
    space = ProductSpace({"plain": ifem.ArraySpace(1), "rate": ifem.ArraySpace(1)})

    def slopes(x):
        return np.array([2, np.exp(x[1])])

    model = ifem.ArrayModel(
        lambda x: np.array([2 * x[0], np.expm1(x[1])]),
        lambda x, h: slopes(x) * h,
        lambda x, d: slopes(x) * d,
        space,
        2,
    )
    method = ifem.GeometricLM(balanced=True)
    result = ifem.solve(model, [3, 4], method=method, stop=ifem.FixedSteps(1))
    assert result.state.memory["sizes"] == pytest.approx([5 / 2, 5 / 16])


@pytest.mark.parametrize("logarithmic", [False, True])
@pytest.mark.parametrize(
    ("level", "start"), [(45, 45), (2.6, 2.6), (2.4, 1), (0.38, 0.38), (0.42, 1)]
)
def test_a_positive_start_that_is_far_off_is_first_scaled(level, start, logarithmic):
    matrix = np.random.default_rng(0).uniform(size=(4, 6))
    space = ifem.ArraySpace(6)
    space.logarithmic = logarithmic
    model = ifem.ArrayModel(
        lambda x: matrix @ space.physical(x),
        lambda x, h: matrix @ (space.physical_slope(x) * h),
        lambda x, d: space.physical_slope(x) * (d @ matrix),
        space,
        4,
        positive=not logarithmic,
    )
    shape = np.arange(2.0, 8.0)
    data = matrix @ (level * shape)
    result = ifem.solve(model, data, initial=shape.tolist(), stop=ifem.FixedSteps(0))
    np.testing.assert_allclose(result.parameter, start * shape)
    assert any("first scaled" in note for note in result.notes) == (start != 1)


def test_bounds_by_name_hold_only_their_unknown_and_move_the_start_inside():
    space = ProductSpace({name: ifem.ArraySpace(1) for name in "abc"})
    model = linear_model(np.eye(3), space)
    bounds = {"c": (2, None), "a": (None, -1)}
    begun = ifem.solve(model, [5, -6, -7], bounds=bounds, stop=ifem.FixedSteps(0))
    assert begun.vector.tolist() == [-1, 0, 2]
    assert ifem.solve(model, [5, -6, -7], bounds=bounds).vector == pytest.approx([-1, -6, 2])
    with pytest.raises(ifem.InputError, match="no unknown 'd'"):
        ifem.solve(model, 1, bounds={"d": (0, 1)})
