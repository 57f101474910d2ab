"""The instrument's circuit and errors, against Kirchhoff's laws and dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.eit.forward.electrodes import ElectrodeSolver, pack, unpack
from inverse_fem.eit.forward.uniform import UniformBody, ripple_fields, vertical_waves
from inverse_fem.eit.imaging.calibration import calibrate
from inverse_fem.eit.imaging.circuit import Circuit, Instrument
from inverse_fem.eit.imaging.contacts import fit_contact
from inverse_fem.eit.imaging.noise import ErrorModel
from inverse_fem.eit.imaging.settings import WITH_REFERENCE, Errors, Proportional
from inverse_fem.eit.imaging.whitening import FrameProjection

COUNT = 8
PROTOCOL = ifem.Protocol.named(COUNT, amplitude=0.01)
RANDOM = np.random.default_rng(0)
FAULTY = Instrument(
    resistivity=7.0,
    gains=RANDOM.normal(1, 0.01, COUNT),
    strays=RANDOM.uniform(0, 0.004, COUNT),
    amplitudes=RANDOM.normal(1, 0.03, COUNT),
)
ZERO = Proportional(drift=0.0, of_change=0.0)
NO_ERRORS = Errors(0.0, ZERO, ZERO, ZERO, ZERO, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@pytest.fixture(scope="module")
def body():
    return ifem.Tank.even(0.3, COUNT, 15).body(MPI.COMM_SELF, 0.1)


@pytest.fixture(scope="module")
def solver(body):
    return ElectrodeSolver(body, 0.003)


@pytest.fixture(scope="module")
def uniform(solver):
    return UniformBody(solver)


def kirchhoff(instrument, resistance):
    """The frame, from the balance of currents at each electrode. The ground is the sink."""
    network = np.linalg.pinv(resistance, rcond=1e-10) + np.diag(instrument.strays)
    frame = []
    for currents, amplitude in zip(PROTOCOL.currents.T, instrument.amplitudes, strict=True):
        free = np.arange(COUNT) != currents.argmin()
        potentials = np.zeros(COUNT)
        potentials[free] = np.linalg.solve(network[np.ix_(free, free)], amplitude * currents[free])
        frame.append(instrument.resistivity * instrument.gains * potentials @ PROTOCOL.measurements)
    return np.ravel(frame)


def test_a_circuit_with_a_grounded_sink_obeys_kirchhoffs_laws(uniform):
    instrument = replace(FAULTY, grounded_sink=True)
    found = Circuit(instrument, PROTOCOL, uniform.resistance).frame
    np.testing.assert_allclose(found, kirchhoff(instrument, uniform.resistance), rtol=1e-8)


@pytest.mark.parametrize("grounded", [False, True])
def test_a_calibration_reproduces_the_frame_and_finds_the_sources(uniform, solver, grounded):
    instrument = replace(FAULTY, grounded_sink=grounded)
    frame = Circuit(instrument, PROTOCOL, uniform.resistance).frame
    flaws = 1e-3 * uniform.smooth
    found = calibrate(PROTOCOL, uniform.resistance, flaws, vertical_waves(solver), frame)
    assert np.linalg.norm(found.residual) < 2e-3 * np.linalg.norm(frame)
    assert not found.waves.any()
    products = found.instrument.resistivity * found.instrument.amplitudes
    np.testing.assert_allclose(products, 7 * FAULTY.amplitudes, rtol=0.015)


def test_a_calibration_finds_the_vertical_wave_of_a_deep_tank(uniform, solver):
    waves = vertical_waves(solver)
    frame = 3 * PROTOCOL.voltages(uniform.resistance + unpack(0.8 * waves[:, 0]))
    found = calibrate(PROTOCOL, uniform.resistance, 1e-3 * uniform.smooth, waves[:, :1], frame)
    assert found.waves == pytest.approx([0.8], rel=0.25)


@pytest.mark.parametrize("length", [0.0013, 0.03, 0.06, 0.2])
def test_the_contact_length_of_a_frame_is_found(body, length):
    water = np.ones(body.cells.size)
    frame = PROTOCOL.voltages(ElectrodeSolver(body, length).solve(water).resistance)
    solver = ElectrodeSolver(body, 1.0)
    assert fit_contact(solver, PROTOCOL, 5 * frame, water) == pytest.approx((length, 5), rel=0.01)
    assert solver.contact_impedance.tolist() == [1.0] * COUNT


def test_the_uniform_bodys_covariances_are_those_of_its_derivative(body, solver, uniform):
    def response(change):
        ahead, behind = (solver.solve(np.exp(step * change)).resistance for step in (1e-4, -1e-4))
        return pack(ahead - behind) / 2e-4

    ripples = ripple_fields(body)
    np.testing.assert_allclose(np.sum(ripples**2, axis=1), 1)
    np.testing.assert_allclose(uniform.smooth[:, 3], response(ripples[:, 3]), atol=1e-7)

    by_cell = solver.solve(np.ones(body.cells.size)).sensitivity(np.eye(len(uniform.rough)))
    white = by_cell / np.sqrt(body.shares)
    for columns, cells in ((uniform.rough, body.depths < 9), (uniform.skin, body.depths < 0.06)):
        expected = white[:, cells] @ white[:, cells].T
        np.testing.assert_allclose(columns @ columns.T, expected, atol=1e-9)
    patches = uniform.contacts[:, :, 1].sum(axis=0)
    np.testing.assert_allclose(patches, response(1.0 * (body.depths < 0.06)), atol=1e-7)


def errors_of(uniform, usual, frame=None, noise=0.0):
    circuit = Circuit(FAULTY, PROTOCOL, uniform.resistance)
    frame = circuit.frame if frame is None else frame
    waves = np.zeros((len(uniform.rough), 0))
    left = np.zeros(PROTOCOL.size)
    return ErrorModel(PROTOCOL, circuit, uniform, waves, circuit.frame, left, frame, usual, noise)


def covariance(errors):
    return errors.noise_model().covariance(PROTOCOL.size)


def drifts(uniform, name):
    """The change of the frame by each of the instrument's numbers of one kind, as columns."""

    def frame(step):
        changed = replace(FAULTY, **{name: getattr(FAULTY, name) + step})
        return Circuit(changed, PROTOCOL, uniform.resistance).frame

    return np.transpose(
        [(frame(1e-6 * unit) - frame(-1e-6 * unit)) / 2e-6 for unit in np.eye(COUNT)]
    )


@pytest.mark.parametrize("kind", ["reading", "current", "gain", "stray", "offset", "skin", "rough"])
def test_each_error_has_the_covariance_of_the_drift_that_it_names(uniform, kind):
    base = replace(NO_ERRORS, floor=1e-4)
    size = Proportional(0.02, 0.0) if kind in ("reading", "current", "gain", "stray") else 0.02
    errors = errors_of(uniform, replace(base, **{kind: size}))
    frame = errors.reference
    offsets = np.column_stack([PROTOCOL.meters, np.ones(PROTOCOL.size)])
    columns = {
        "reading": np.diag(frame),
        "current": drifts(uniform, "amplitudes") * FAULTY.amplitudes,
        "gain": drifts(uniform, "gains"),
        "stray": drifts(uniform, "strays") * COUNT / np.trace(uniform.resistance),
        "offset": np.sqrt(np.mean(frame**2)) * offsets,
        "skin": errors.rows @ uniform.skin,
        "rough": errors.rows @ uniform.rough,
    }[kind]
    expected = 0.02**2 * columns @ columns.T
    added = covariance(errors) - covariance(errors_of(uniform, base))
    np.testing.assert_allclose(added, expected, atol=1e-6 * expected.max())


def test_a_contacts_drift_shows_only_on_driven_electrodes_with_the_size_of_ohms_law(uniform):
    base = replace(NO_ERRORS, floor=1e-4)
    with_contacts = covariance(errors_of(uniform, replace(base, contact=0.02)))
    added = np.diag(with_contacts - covariance(errors_of(uniform, base)))
    volts = 0.02 * np.trace(uniform.resistance) / COUNT * 7 * 0.01
    contacts_read = np.sum((PROTOCOL.meters != 0) & (PROTOCOL.drives != 0), axis=1)
    np.testing.assert_allclose(added, volts**2 * contacts_read, rtol=0.1, atol=1e-12)


def test_the_noise_is_the_stated_one_but_never_below_its_floor(uniform):
    errors = errors_of(uniform, WITH_REFERENCE, noise=1e-3)
    errors.fit()
    assert errors.noise == pytest.approx(1e-3)
    floor = WITH_REFERENCE.floor * np.sqrt(np.mean(errors.reference**2))
    assert errors_of(uniform, WITH_REFERENCE, noise=1e-12).noise == pytest.approx(floor)


def test_drifting_currents_are_blamed_on_the_currents(uniform):
    clean = errors_of(uniform, WITH_REFERENCE).reference
    drift = np.random.default_rng(1).normal(1, 0.03, COUNT)[PROTOCOL.injection]
    errors = errors_of(uniform, WITH_REFERENCE, 2 * drift * clean, noise=None)
    errors.fit()
    stated = errors.factors["current drift"] * WITH_REFERENCE.current.drift * WITH_REFERENCE.leeway
    assert 0.01 < stated < 0.04
    assert errors.factors["gain drift"] == errors.factors["reading drift"] == 1


def test_whitened_data_has_unit_noise_and_ignores_a_common_gain(uniform):
    errors = errors_of(uniform, WITH_REFERENCE, noise=1e-4)
    whitening = FrameProjection(errors)
    whitened = whitening.projection @ covariance(errors) @ whitening.projection.T
    np.testing.assert_allclose(whitened, np.eye(len(whitened)), atol=1e-5)

    resistance = 1.5 * (uniform.resistance + unpack(0.01 * uniform.smooth[:, 0]))
    frame = errors.reference + errors.rows @ pack(2 * resistance - uniform.resistance)
    np.testing.assert_allclose(
        whitening.data(frame), whitening.readout.at(resistance)[0], atol=1e-6
    )
    assert whitening.gain(frame, resistance) == pytest.approx(2)
