"""The fit that finds its own regularisation, against dense algebra."""

import numpy as np
import pytest
import scipy
from dolfinx import fem
from mpi4py import MPI

import inverse_fem as ifem

TIMES = np.linspace(0, 1, 300)
PLACES = np.linspace(0, 1, 120)
BLUR = np.exp(-(((TIMES[:, None] - PLACES) / 0.03) ** 2)) / 7
TRUTH = 3 * np.sin(7 * PLACES) + 4 * (PLACES > 0.6)
NOISE = np.random.default_rng(3).normal(0, 0.2, len(TIMES))
DATA = BLUR @ TRUTH + NOISE
L = np.vstack([np.diff(np.eye(len(PLACES)), axis=0), 0.02 * np.eye(len(PLACES))])


def linear(matrix=BLUR):
    rows, columns = matrix.shape
    return ifem.ArrayModel(
        lambda x: matrix @ x, lambda x, h: matrix @ h, lambda x, d: d @ matrix, columns, rows
    )


def fit(data=DATA, model=None, settings=None, **arguments):
    method = ifem.Evidence(penalty=ifem.MatrixPenalty(L), **(settings or {}))
    return ifem.solve(model or linear(), data, method=method, **arguments)


def penalised(damping, matrix=BLUR, data=DATA):
    return np.linalg.solve(matrix.T @ matrix + damping * L.T @ L, matrix.T @ data)


def test_it_finds_the_maximum_of_the_evidence():
    signal = BLUR @ np.linalg.solve(L.T @ L, BLUR.T)
    values, vectors = np.linalg.eigh(signal)
    squares = (DATA @ vectors) ** 2

    def cost(logarithm):
        variances = 1 + values / np.exp(logarithm)
        return len(DATA) * np.log(np.sum(squares / variances)) + np.log(variances).sum()

    best = np.exp(scipy.optimize.minimize_scalar(cost, bounds=(-8, 4)).x)
    result = fit(settings={"tolerance": 0.02})
    damping = result.history[-1].damping
    assert result.converged
    assert damping == pytest.approx(best, rel=0.1)
    assert result.vector == pytest.approx(penalised(damping), abs=0.01)
    assert result.noise_std == pytest.approx(NOISE.std(), rel=0.05)


@pytest.mark.parametrize("stated", [0.002, 50.0])
def test_a_wrong_size_of_the_stated_noise_changes_nothing_but_a_note(stated):
    result = fit(noise_std=stated)
    assert result.vector == pytest.approx(fit().vector, abs=1e-6)
    assert result.noise_std == pytest.approx(0.2, rel=0.1)
    assert any("times the stated noise" in note for note in result.notes)
    assert not any("stated" in note for note in fit(noise_std=0.2).notes)


def test_outliers_and_missing_readings_do_not_move_a_robust_fit():
    data = DATA.copy()
    data[5::17] += 40 * (-1.0) ** np.arange(len(data[5::17]))
    data[::23] = np.nan
    clean = fit().vector
    robust = fit(data, settings={"robust": ifem.StudentT()})
    assert robust.converged
    assert np.std(robust.vector - clean) < 0.1
    assert np.nanmedian(robust.noise_std) == pytest.approx(0.2, rel=0.2)
    assert np.std(fit(data).vector - clean) > 0.4


def test_the_least_noise_holds_for_exact_data():
    exact = fit(BLUR @ TRUTH, settings={"least_noise": 0.5}, noise_std=0.1)
    assert exact.converged
    assert exact.noise_std == pytest.approx(0.05)


def test_pure_noise_gives_no_structure():
    result = fit(NOISE)
    assert result.converged
    assert np.abs(result.vector).max() < 0.06


def test_entries_with_equal_bounds_stay_and_the_rest_minimises():
    fixed = PLACES < 0.2
    bounds = (np.where(fixed, 1.5, -np.inf), np.where(fixed, 1.5, np.inf))
    result = fit(settings={"tolerance": 0.02}, bounds=bounds, initial=1.5)
    damping = result.history[-1].damping
    normal = (BLUR.T @ BLUR + damping * L.T @ L)[np.ix_(~fixed, ~fixed)]
    expected = 1.5 + np.linalg.solve(normal, (DATA - 1.5 * BLUR.sum(axis=1)) @ BLUR[:, ~fixed])
    assert np.all(result.vector[fixed] == 1.5)
    assert result.vector[~fixed] == pytest.approx(expected, abs=0.03)


def test_a_nonlinear_model_comes_to_rest_near_the_truth():
    model = ifem.ArrayModel(
        lambda x: BLUR @ np.exp(x),
        lambda x, h: BLUR @ (np.exp(x) * h),
        lambda x, d: np.exp(x) * (d @ BLUR),
        len(PLACES),
        len(TIMES),
    )
    truth = 2 * np.sin(7 * PLACES)
    result = fit(np.log(model(truth)) + NOISE / 10, ifem.LogData(model))
    assert result.converged
    assert result.iterations <= 8
    assert np.std(result.vector - truth) < 0.04


def test_a_seminorm_is_refused():
    method = ifem.Evidence(penalty=ifem.MatrixPenalty(L[: len(PLACES) - 1]))
    with pytest.raises(ifem.InputError, match="definite penalty"):
        ifem.solve(linear(), DATA, method=method)


@pytest.mark.ranks
def test_a_split_field_gives_the_answer_of_a_whole_one():
    def integral_of_the_answer(comm):
        mesh = ifem.box_mesh(comm, [60]).mesh
        space = ifem.FieldSpace(fem.functionspace(mesh, ("Lagrange", 1)))
        data = space.vector(lambda x: np.sin(5 * x[0]) + 0.1 * np.cos(4000 * x[0] ** 2))
        method = ifem.Evidence(penalty=ifem.H1(), robust=ifem.StudentT())
        return space.norm(ifem.solve(Identity(space), data, method=method).vector)

    whole = integral_of_the_answer(MPI.COMM_SELF)
    assert integral_of_the_answer(MPI.COMM_WORLD) == pytest.approx(whole, rel=1e-6)
    assert whole == pytest.approx(np.sqrt(0.5 - np.sin(10) / 20), rel=0.05)


class Identity(ifem.ForwardModel):
    def __init__(self, space):
        super().__init__(space, space, comm=space.comm)

    def linearize(self, parameter):
        return Unchanged(self, parameter)


class Unchanged(ifem.Linearization):
    def apply(self, direction):
        return direction

    def transpose(self, dual):
        return dual
