"""Posteriors of two kinds of data, of which one has too few readings to tell its noise well."""

import numpy as np
import pytest
from scipy import stats

import inverse_fem as ifem
from inverse_fem.core.spaces import ProductSpace
from inverse_fem.uncertainty.sampling.start import assumed, target_of

VAGUE = ifem.Gaussian(0.0, 1e4)
HEADS = 3 + np.random.default_rng(0).normal(0, 1e-3, 30)


def two_means(flows):
    """Return a model whose heads read its first number and whose flows its second, and data."""
    matrix = np.repeat(np.eye(2), [len(HEADS), len(flows)], axis=0)
    kinds = {"head": ifem.ArraySpace(len(HEADS)), "flow": ifem.ArraySpace(len(flows))}
    model = ifem.ArrayModel(
        lambda x: matrix @ x,
        lambda x, h: matrix @ h,
        lambda x, d: d @ matrix,
        2,
        ProductSpace(kinds),
    )
    return model, {"head": HEADS, "flow": flows}


def test_map_withholds_deviations_that_rest_on_one_reading():
    result = ifem.solve(*two_means([1.1]), method=ifem.MAP(VAGUE))

    assert np.isnan(result.estimates.std[1])
    assert any(note.startswith("for flow, no readings") for note in result.notes)
    with pytest.warns(UserWarning, match="noise"):
        ifem.laplace(result)


@pytest.mark.parametrize("prior", [None, VAGUE])
def test_sampling_needs_the_noise_of_one_reading(prior):
    with pytest.raises(ifem.InputError, match="estimate the noise"):
        ifem.sample(*two_means([1.1]), prior=prior)


def test_the_limits_of_map_follow_the_freedom_of_each_kind():
    flows = np.array([1.1, 0.9, 1.3])
    result = ifem.solve(*two_means(flows), method=ifem.MAP(VAGUE))

    expected = [stats.t.ppf(0.975, len(kind) - 1) * stats.sem(kind) for kind in (HEADS, flows)]
    assert result.estimates.high - result.vector == pytest.approx(expected, rel=0.02)
    assert not result.notes
    _, high = ifem.laplace(result).interval()
    assert high[1] - flows.mean() == pytest.approx(expected[1], rel=0.02)


def test_a_kind_that_is_missing_needs_no_noise():
    result = ifem.solve(*two_means([np.nan]), method=ifem.MAP(VAGUE))

    assert result.estimates.std == pytest.approx([stats.sem(HEADS), 1e4], rel=0.02)


def test_chains_see_students_t_for_each_kind():
    flows = np.array([1.1, 0.9, 1.3])
    result = ifem.solve(*two_means(flows))
    target, _ = target_of(result)
    laws = [stats.t(len(kind) - 1, kind.mean(), stats.sem(kind)) for kind in (HEADS, flows)]

    def potential(x):
        return -sum(law.logpdf(entry) for law, entry in zip(laws, x, strict=True))

    x = result.vector + np.array([4e-4, -0.5])
    rise = target.at(x).potential - target.at(result.vector).potential
    assert rise == pytest.approx(potential(x) - potential(result.vector))
    slopes = [(potential(x - step) - potential(x + step)) / 2e-7 for step in 1e-7 * np.eye(2)]
    assert target.at(x).descent == pytest.approx(slopes, rel=1e-5)
    assert not assumed(target, result)


def test_chains_say_if_a_kind_is_too_small_for_a_noise_of_its_own():
    result = ifem.solve(*two_means([1.1, 0.9]))
    (note,) = assumed(target_of(result)[0], result)
    assert "ratio" in note
