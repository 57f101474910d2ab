"""Noise along an axis whitens without a dense matrix, exactly as its covariance would."""

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.noise.correlation.candidates import Candidates
from inverse_fem.noise.correlation.record import Record

TIMES = np.array([7.0, 0.5, 3.0, 3.0, 0.1, 9.0, 4.0, 2.0])
SERIES = np.array([1, 1, 1, 1, 2, 2, 1, 2])
STD = np.linspace(2e-3, 5e-3, 8)
LENGTHS = np.where(SERIES == 1, 2.5, 6.0)
KERNEL = np.exp(-np.abs(TIMES - TIMES[:, None]) / LENGTHS) * np.equal.outer(SERIES, SERIES)
COVARIANCE = np.outer(STD, STD) * KERNEL + 1e-6 * np.eye(8)


def noise_model():
    drift = ifem.SerialNoise(STD, LENGTHS, TIMES, SERIES)
    return ifem.NoiseModel({"white": ifem.IndependentNoise(1e-3), "drift": drift})


def test_the_precision_is_the_inverse_of_the_covariance_with_a_reading_missing():
    noise = noise_model()
    assert noise.covariance(8) == pytest.approx(COVARIANCE, rel=1e-12)
    residuals = np.arange(8.0)
    residuals[6] = np.nan
    kept = ~np.isnan(residuals)
    expected = np.linalg.solve(COVARIANCE[np.ix_(kept, kept)], residuals[kept])
    assert noise.precision(residuals)[kept] == pytest.approx(expected, rel=1e-10)


def test_a_long_series_is_drawn_and_whitened():
    count = 200_000
    noise = ifem.NoiseModel(
        {"serial": ifem.SerialNoise(3.0, -2 / np.log(0.8), 2 * np.arange(count))}
    )
    draw = noise.sample(count)
    assert draw[1:] @ draw[:-1] / count == pytest.approx(9 * 0.8, rel=0.03)
    assert noise.whiten(draw)[1:] == pytest.approx((draw[1:] - 0.8 * draw[:-1]) / 1.8, abs=1e-9)


@pytest.mark.parametrize(
    ("length", "message"), [(-1.0, "not negative"), (TIMES, "same within"), (1.0, "same place")]
)
def test_impossible_noise_is_refused(length, message):
    with pytest.raises(ifem.InputError, match=message):
        ifem.NoiseModel({"serial": ifem.SerialNoise(1.0, length, TIMES)}).sample(8)


@pytest.mark.parametrize("dimensions", [1, 2])
def test_every_candidate_agrees_with_dense_algebra(dimensions):
    rng = np.random.default_rng(1)
    series = np.repeat([0, 1], [7, 5])
    places = np.sort(rng.uniform(3, 40, (12, dimensions)), axis=0)
    record = Record(series, places, rng.normal(size=(12, 3)), rng.normal(size=(12, 2)))
    candidates = Candidates.suited_to(record)
    products, log_determinants = candidates.whitened_products(record)
    covariances = candidates.covariances(record, np.arange(len(products)))

    walked = places[:, 0] - places[7 * series, 0] + candidates.spacing
    for index, length in enumerate(candidates.lengths):
        kernel = np.exp(-np.linalg.norm(places - places[:, None], axis=2) / length)
        if np.isinf(length):
            kernel = np.minimum.outer(walked, walked) / candidates.extent
        if np.isnan(length):
            lags = np.abs(np.arange(12) - np.arange(12)[:, None])
            kernel = candidates.alternations[index] ** lags
        white = candidates.white[index]
        matrix = white * np.eye(12) + (1 - white) * kernel * np.equal.outer(series, series)
        expected = record.columns.T @ np.linalg.solve(matrix, record.columns)
        assert products[index] == pytest.approx(expected, rel=1e-7)
        assert log_determinants[index] == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-8)
        assert covariances[index] == pytest.approx(record.gain.T @ matrix @ record.gain)
