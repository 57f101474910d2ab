"""The electrode model's derivative, and the evidence by which a search counts inclusions."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy import stats

import inverse_fem as ifem
from inverse_fem.core.errors import SolveError
from inverse_fem.eit.bodies.raster import pixel_centres
from inverse_fem.eit.forward import electrodes
from inverse_fem.eit.forward.electrodes import ElectrodeSolver, Readout, Wave, pack, reading_rows
from inverse_fem.eit.imaging.inclusions.candidate import Candidate
from inverse_fem.eit.imaging.inclusions.model import InclusionModel
from inverse_fem.eit.imaging.inclusions.search import Search
from tests.eit.test_shapes import PRIOR, disks

PROTOCOL = ifem.Protocol.named(8)
READOUT = Readout(2e3 * reading_rows(PROTOCOL.meters, PROTOCOL.drives))
METAL = (0.4, 0.3, 0.22, 1)
PLASTIC = (-0.4, -0.2, 0.25, -1)


@pytest.fixture(scope="module")
def solver():
    return ElectrodeSolver(ifem.Tank.even(0.3, 8, 15).body(MPI.COMM_SELF, 0.1), 0.003)


def frame_of(solver, inclusions):
    fields = solver.solve(np.exp(inclusions.on_cells(solver.body)[0]))
    return READOUT.at(fields.resistance)[0]


def search_for(solver, truth, peaks, noise=0.0):
    data = frame_of(solver, truth) + noise * np.random.default_rng(0).normal(size=PROTOCOL.size)
    return Search(solver, READOUT, data, PRIOR, peaks)


def test_the_derivative_with_vertical_waves_is_that_of_differences(solver):
    waves = Wave(0.0, 1.0), Wave(7.0, 0.4)
    random = np.random.default_rng(1)
    sigma = random.uniform(0.5, 3, solver.body.cells.size)
    change = random.normal(size=len(sigma)) * (random.random(len(sigma)) < 0.3)
    higher = solver.solve(sigma + 1e-5 * change, waves).resistance
    lower = solver.solve(sigma - 1e-5 * change, waves).resistance
    expected = pack(higher - lower) / 2e-5
    fields = solver.solve(sigma, waves)
    rows = random.normal(size=(2, len(expected)))
    np.testing.assert_allclose(fields.tangent(change), expected, atol=1e-8)
    np.testing.assert_allclose(fields.sensitivity(rows) @ change, rows @ expected, atol=1e-7)
    assert fields.transpose(rows[0]) @ change == pytest.approx(rows[0] @ expected, abs=1e-7)


def test_short_electrodes_have_the_cosine_series_of_their_current():
    heights = (np.arange(1000) + 0.5) * 0.5 / 1000
    current = (np.abs(heights - 0.25) < 0.06) * 0.5 / 0.12
    waves = electrodes.short_electrodes(depth=0.5, height=0.12, count=3)
    assert [wave.wavenumber for wave in waves] == pytest.approx(4 * np.pi * np.arange(4))
    for wavenumber, weight in waves:
        mode = np.cos(wavenumber * heights)
        assert weight == pytest.approx(np.mean(current * mode) ** 2 / np.mean(mode**2), rel=1e-4)


@pytest.mark.parametrize("value", [0.0, np.inf])
def test_a_conductivity_and_a_contact_must_be_positive_and_finite(solver, value):
    with pytest.raises(SolveError, match="positive and finite"):
        solver.solve(np.append(np.ones(solver.body.cells.size - 1), value))
    with pytest.raises(ifem.InputError, match="contact impedance"):
        solver.set_contact_impedance([1.0] * 7 + [value])


def test_the_cost_of_a_set_is_the_gaussian_evidence_of_its_linearisation(solver):
    guess = disks((0.38, 0.3, 0.25, 1))
    search = search_for(solver, disks(METAL), guess, noise=3.0)
    candidate = Candidate(search, guess, ())
    np.testing.assert_allclose(candidate.residual, search.data - frame_of(solver, guess), atol=1e-8)
    start = InclusionModel(solver, READOUT, PRIOR, guess).initial
    mean = frame_of(solver, guess) - candidate.jacobian @ start
    covariance = candidate.jacobian @ candidate.jacobian.T + candidate.covariance
    evidence = stats.multivariate_normal(mean, covariance).logpdf(search.data)
    constant = search.prices(guess).sum() - PROTOCOL.size * np.log(2 * np.pi)
    assert candidate.cost == pytest.approx(constant - 2 * evidence)
    assert candidate.noise_factor == pytest.approx(3, rel=0.3)
    whitening = candidate.whiten(np.eye(PROTOCOL.size))
    np.testing.assert_allclose(whitening @ covariance @ whitening.T, np.eye(64), atol=1e-7)


def test_a_lone_inclusion_is_supported_by_the_misfit_of_the_empty_tank(solver):
    search = search_for(solver, disks(METAL), disks(METAL))
    best = Candidate(search, disks(METAL), ())
    change = search.data - READOUT.at(solver.solve(np.ones(solver.body.cells.size)).resistance)[0]
    assert search.support(best) == pytest.approx([change @ change / best.noise_factor**2])
    freely = change @ np.linalg.solve(best.covariance, change)
    assert search.support(best, freely=True) == pytest.approx([freely])


def test_sets_that_were_tried_vote_by_their_cost(solver):
    search = search_for(solver, disks(METAL), disks(METAL))
    search.tried.append((530.0, disks(METAL, PLASTIC)))
    search.tried.append((500.0, disks(METAL)))
    search.tried.append((700.0, disks(PLASTIC)))
    for (x, y, _, sign), share in (METAL, 1), (PLASTIC, 1 / (1 + np.e)):
        pixel = np.hypot(*(pixel_centres() - [x, y]).T).argmin()
        assert search.agreement(sign)[pixel] == pytest.approx(share)
        assert search.agreement(-sign)[pixel] == 0


@pytest.mark.parametrize(
    ("truth", "peaks"),
    [
        ([PLASTIC, METAL], [METAL]),
        ([METAL], [METAL, PLASTIC]),
        ([(-0.36, 0.3, 0.2, 1), (0.36, 0.3, 0.2, 1)], [(0, 0.3, 0.3, 1)]),
    ],
    ids=["missed", "surplus", "merged"],
)
def test_a_search_mends_a_first_guess_with_the_wrong_count(solver, truth, peaks):
    search = search_for(solver, disks(*truth), disks(*peaks), noise=1.0)
    found = search.run(np.zeros((256, 256))).inclusions
    order = found.rows[:, 0].argsort()
    assert found.signs[order].tolist() == [sign for *_, sign in truth]
    np.testing.assert_allclose(found.rows[order, :2], np.array(truth)[:, :2], atol=0.05)
