"""Spaces, their named numbers, and seeded random vectors."""

import numpy as np
import pytest
from scipy import stats

import inverse_fem as ifem
from inverse_fem.core.numbers import Numbers, RootSpace
from inverse_fem.core.spaces import ProductSpace, Space, StackedSpace, part_masks
from tests.problems import COMM

WEIGHTS = np.array([2.0, 0.5, 3.0])
X = np.array([1.0, -4.0, 0.5])


def weighted():
    return ifem.ArraySpace(3, WEIGHTS)


def product():
    rates = ifem.ArraySpace(2)
    rates.logarithmic = True
    return ProductSpace({"shape": weighted(), "rates": rates, "level": ifem.ArraySpace(1)})


@pytest.mark.parametrize(
    ("space", "weights"),
    [
        (ifem.ArraySpace((2, 2)), np.ones(4)),
        (weighted(), WEIGHTS),
        (StackedSpace(weighted(), 2, 2), np.tile(WEIGHTS, 4)),
        (product(), np.append(WEIGHTS, np.ones(3))),
    ],
    ids=["plain", "weighted", "stacked", "product"],
)
def test_inner_products_and_riesz_maps_are_those_of_the_weights(space, weights):
    x, y = np.random.default_rng(0).normal(size=(2, len(weights)))
    assert space.inner(x, y) == pytest.approx(np.sum(weights * x * y))
    assert space.norm(x) == pytest.approx(np.sqrt(weights @ x**2))
    np.testing.assert_allclose(space.riesz(x), x / weights)
    np.testing.assert_allclose(space.rough_riesz(x), x / weights)
    np.testing.assert_allclose(space.diagonal(), weights)
    assert len(set(space.keys)) == space.dimension == len(weights)


def test_a_vector_is_a_copy_of_a_number_an_array_or_masked_readings():
    space = ifem.ArraySpace((2, 3))
    table = np.arange(6.0).reshape(2, 3)
    assert space.vector(7).tolist() == [7] * 6
    for value in (table, table.ravel(), table[None], table.tolist()):
        assert space.vector(value).tolist() == [0, 1, 2, 3, 4, 5]
    assert not np.shares_memory(space.vector(table), table)
    assert np.isnan(space.vector(np.ma.masked_equal(table, 4))).tolist() == [0, 0, 0, 0, 1, 0]
    np.testing.assert_array_equal(space.wrap(table.ravel()), table)


@pytest.mark.parametrize(
    ("space", "value", "message"),
    [
        (ifem.ArraySpace((2, 3)), np.ones((3, 2)), r"shape \(3, 2\); the model needs \(2, 3\)"),
        (weighted(), [1j, 0, 0], "must be real numbers"),
        (weighted(), "three", "this str is not"),
        (product(), {"shape": 1, "rates": 1}, "lacks the unknown 'level'"),
        (product(), {"shap": 1}, "no unknown 'shap'; did you mean 'shape'"),
        (product(), {"z": 1}, "choose from level, rates, shape"),
    ],
)
def test_a_value_that_does_not_fit_is_refused(space, value, message):
    with pytest.raises(ifem.InputError, match=message):
        space.vector(value)


def test_spaces_that_make_no_sense_are_refused():
    with pytest.raises(ifem.InputError, match="must be positive"):
        ifem.ArraySpace(2, [1, 0])
    with pytest.raises(ifem.InputError, match="at least one unknown"):
        ProductSpace({})
    with pytest.raises(ifem.InputError, match="no keywords"):
        ProductSpace({"lambda": weighted()})


def test_only_the_logarithmic_part_of_a_product_holds_logarithms():
    space = product()
    x = space.vector({"level": -3, "shape": X, "rates": [2, 5]})
    np.testing.assert_allclose(x, [*X, np.log(2), np.log(5), -3])
    np.testing.assert_allclose(space.vector([*X, 2, 5, -3]), x)
    np.testing.assert_allclose(space.vector(space.wrap(x)), x)
    np.testing.assert_allclose(space.wrap(x).rates, [2, 5])
    np.testing.assert_allclose(space.physical_slope(x), [1, 1, 1, 2, 5, 1])
    np.testing.assert_array_equal(space.holds_logarithms(), part_masks(space)["rates"])
    assert space.holds_logarithms().tolist() == [0, 0, 0, 1, 1, 0]


def test_a_stack_takes_one_value_for_each_copy():
    assert StackedSpace(weighted(), 2).vector([X, 7]).tolist() == [*X, 7, 7, 7]


@pytest.mark.ranks
def test_numbers_keep_their_declared_order_wherever_their_entries_are():
    class Shuffled(Space):
        keys = np.array([30, 10, 40, 20])[COMM.rank :: COMM.size]

    shuffled = Shuffled(Shuffled.keys.shape, COMM)
    space = ProductSpace({"k": RootSpace((1,), COMM), "q": shuffled, "r": RootSpace((2,), COMM)})
    x = space.vector({"k": 5, "q": 1.0 * shuffled.keys, "r": [6, 7]})
    numbers = Numbers(space)
    assert numbers.names == ["k", "q[0]", "q[1]", "q[2]", "q[3]", "r[0]", "r[1]"]
    assert numbers.gather(x).tolist() == [5, 10, 20, 30, 40, 6, 7]
    np.testing.assert_array_equal(numbers.scatter(numbers.gather(x)), x)
    assert space.wrap(x).r.tolist() == [6, 7]


@pytest.mark.ranks
def test_random_entries_are_independent_normal_and_the_same_on_any_ranks():
    whole = Space((6000,))
    draws = whole.random(1)
    assert stats.kstest(draws, "norm").pvalue > 0.001
    for other in (np.roll(draws, 1), np.roll(draws, 2), whole.random(2)):
        assert abs(np.corrcoef(draws, other)[0, 1]) < 4 / np.sqrt(6000)
    spread = Space((6000 // COMM.size,), COMM)
    np.testing.assert_array_equal(np.concatenate(COMM.allgather(spread.random(1))), draws)
