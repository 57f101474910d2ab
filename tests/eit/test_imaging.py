"""From frames to images: simulated tanks, and the measured ones where they are at hand."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from mpi4py import MPI
from scipy import ndimage

import inverse_fem as ifem
from benchmarks import eit_quality, phantoms
from inverse_fem.eit.bodies.raster import pixel_centres, score
from inverse_fem.eit.forward.electrodes import pack
from inverse_fem.eit.forward.model import NodalModel
from inverse_fem.eit.imaging.circuit import Circuit, Instrument
from inverse_fem.eit.instruments.diagnosis import diagnose, nominal_resistance

TANK = ifem.Tank.even(0.1, 16, 10)
PROTOCOL = ifem.Protocol.named(16, "skip-2")
TARGETS = (
    phantoms.Target("polygon", (0.4, 0.3), 0.25, 100.0),
    phantoms.Target("ellipse", (-0.35, -0.3), 0.28, 1e-3),
)

# Model-labelled from the archive's photographs, in radii and good to about 0.1; +1 is metal.
KIT4 = {
    "1_0": [],
    "1_1": [(-1, -0.12, 0.50)],
    "1_2": [(1, -0.12, 0.30)],
    "2_3": [(1, 0.37, 0.40), (1, 0.17, -0.38)],
    "4_1": [(1, -0.13, 0.67), (-1, 0.22, -0.20)],
}


@pytest.fixture(scope="module")
def body():
    return TANK.body(MPI.COMM_SELF, 0.06)


@pytest.fixture(scope="module")
def rig():
    return phantoms.SimulatedRig(TANK, PROTOCOL, seed=5)


@pytest.fixture(scope="module")
def imager(body, rig):
    return ifem.Imager(body, PROTOCOL, rig.measure([], 0), contrast="high")


def assert_found(found, expected, radius, within):
    assert len(found.findings) == len(expected)
    for sign, *place in expected:
        same = [f.centre for f in found.findings if np.sign(f.contrast - 1) == sign]
        assert np.linalg.norm(np.array(same) / radius - place, axis=1).min() < within


def test_a_faulty_instrument_still_gives_the_shapes(imager, rig):
    found = imager.reconstruct(rig.measure(TARGETS, 1))
    assert found.result.converged and found.prior == "inclusions"
    assert_found(found, [(1, 0.4, 0.3), (-1, -0.35, -0.3)], 0.1, 0.04)
    assert score(phantoms.phantom_labels(TARGETS), found.labels) > 0.85


def test_water_alone_gives_no_inclusion(body, imager, rig):
    for seed in range(1, 4):
        assert not imager.reconstruct(rig.measure([], seed)).labels.any()
    assert not ifem.Imager(body, PROTOCOL).reconstruct(rig.measure([], 4)).labels.any()


def test_units_and_a_drift_of_the_gain_do_not_change_the_image(body, imager, rig):
    frame = rig.measure(TARGETS, 1)
    scaled = ifem.Imager(body, PROTOCOL, 1e3 * rig.measure([], 0), contrast="high")
    one, other = imager.reconstruct(frame), scaled.reconstruct(0.93e3 * frame)
    assert score(one.labels, other.labels) > 0.97
    assert other.background == pytest.approx(one.background / 0.93e3, rel=0.005)


def test_an_absolute_image_fits_the_background_and_the_contacts(body):
    model = ifem.ElectrodeModel(TANK.body(MPI.COMM_SELF, 0.03), PROTOCOL, 0.01 / 0.2)
    inside = np.hypot(*(model.parameter_space.points - [0.04, 0]).T) < 0.025
    found = ifem.Imager(body, PROTOCOL).reconstruct(model(np.where(inside, 0.05, 0.2)))
    assert found.background == pytest.approx(0.2, rel=0.03)
    assert found.figures["contact_impedance"] == pytest.approx(0.05, rel=0.2)
    assert_found(found, [(-1, 0.4, 0.0)], 0.1, 0.06)


@pytest.mark.parametrize("currents", ["trigonometric", "opposite"])
def test_uneven_electrodes_and_other_patterns(currents):
    angles = 22.5 * np.arange(16) + np.random.default_rng(0).uniform(-5, 5, 16)
    tank, protocol = ifem.Tank(1.0, tuple(-angles), (6, 10) * 8), ifem.Protocol.named(16, currents)
    model = ifem.ElectrodeModel(tank.body(MPI.COMM_SELF, 0.03), protocol, 0.02)
    inside = np.hypot(*(model.parameter_space.points - [-0.2, 0.5]).T) < 0.2
    water, frame = model(1.0), model(1 + 1.0 * inside)
    frame = frame + 1e-3 * water.std() * model.data_space.random(0)
    found = ifem.Imager(tank.body(MPI.COMM_SELF, 0.06), protocol, water).reconstruct(frame)
    assert_found(found, [(1, -0.2, 0.5)], 1.0, 0.04)


def test_a_change_that_is_no_set_of_inclusions_keeps_its_free_image(body):
    model = ifem.ElectrodeModel(TANK.body(MPI.COMM_SELF, 0.03), PROTOCOL, 1e-4)
    slope = np.exp(10 * model.parameter_space.points[:, 0])
    found = ifem.Imager(body, PROTOCOL, model(1.0), contrast="high").reconstruct(model(slope))
    inside = ~np.isnan(found.image.ravel())
    assert found.prior == "pixels"
    assert np.corrcoef(np.log(found.image.ravel()[inside]), pixel_centres()[inside, 0])[0, 1] > 0.9


def test_the_calibration_finds_the_instruments_faults(imager, rig):
    instrument = imager.baseline.instrument
    assert instrument.grounded_sink and imager.baseline.misfit < 2e-3
    assert np.corrcoef(instrument.amplitudes, rig.sources)[0, 1] > 0.9
    assert np.corrcoef(instrument.gains, rig.gains)[0, 1] > 0.9


@pytest.mark.parametrize("grounded", [False, True])
def test_the_circuits_derivatives(body, grounded):
    random, resistance = np.random.default_rng(1), nominal_resistance(body)
    gains, strays, amplitudes = random.normal([[1], [0.02], [1]], 0.01, (3, 16))
    step, change = 1e-6 * random.normal(size=16), 1e-6 * np.cov(random.normal(size=(16, 4)))

    def circuit(gains=gains, strays=strays, resistance=resistance):
        return Circuit(Instrument(2.0, gains, strays, amplitudes, grounded), PROTOCOL, resistance)

    at = circuit()
    for moved, predicted in [
        (circuit(gains=gains + step), at.by_gains(at.potentials) @ step),
        (circuit(strays=strays + step), at.by_strays(at.potentials) @ step),
        (circuit(resistance=resistance + change), at.by_resistance() @ pack(change)),
        (circuit(resistance=resistance + change), at.read(at.response(change))),
    ]:
        assert np.linalg.norm(moved.frame - at.frame - predicted) < 1e-3 * np.linalg.norm(predicted)


def test_the_noise_is_estimated_from_reciprocity(body):
    model = ifem.ElectrodeModel(body, ifem.Protocol.named(16).undriven(), 1e-3)
    frame = model(1 + (body.nodes.points[:, 0] > 0.05)) + 1e-3 * model.data_space.random(0)
    found = ifem.Imager(body, model.protocol, model(1.0), prior="pixels").reconstruct(frame)
    assert found.figures["noise_std"] == pytest.approx(1e-3, rel=0.25)


def test_the_linear_image_is_the_drivers_first_step(imager, rig):
    frame, linear = rig.measure(TARGETS, 2), ifem.LinearImager(imager)
    found, baseline = linear.reconstruct(frame), imager.baseline
    whitening = baseline.whitening(baseline.usable(frame), None, None)
    model = NodalModel(baseline.solver, whitening.readout)
    data = model(0.0) + whitening.projection @ (frame - baseline.reference)
    damping, krylov = found.result.history[1].damping, ifem.Krylov(tolerance=1e-8)
    method = ifem.GeometricLM(damping=damping, penalty=linear.penalty, krylov=krylov)
    step = ifem.solve(model, data, method=method, stop=ifem.FixedSteps(1)).vector
    np.testing.assert_allclose(found.result.vector, step, atol=2e-3 * np.abs(step).max())
    assert_found(found, [(1, 0.4, 0.3), (-1, -0.35, -0.3)], 0.1, 0.12)


def test_linear_frames_may_miss_different_readings(imager, rig):
    linear, frames = ifem.LinearImager(imager), np.tile(rig.measure(TARGETS, 2), (3, 1))
    frames[1, PROTOCOL.involves()[:, 9]] = np.nan
    images = linear(frames)
    np.testing.assert_allclose(images[[0, 2]], linear(frames[[0, 2]]), atol=1e-12)
    assert 0.9 < np.corrcoef(images[0], images[1])[0, 1] < 1 - 1e-6


@pytest.mark.parametrize(
    "protocol", [PROTOCOL, ifem.Protocol.named(16).undriven()], ids=["all", "208"]
)
@pytest.mark.parametrize("dead", [(), (5,), (2, 11)])
@pytest.mark.parametrize("fault", [1.0, 1e-3, 0.0], ids=["floating", "unplugged", "zero"])
def test_dead_electrodes_are_named_and_an_inclusion_at_the_wall_is_not(body, protocol, dead, fault):
    model = ifem.ElectrodeModel(body, protocol, 1e-3)
    frame = model(1 + 200 * (np.hypot(*(body.nodes.points - [0, -0.07]).T) < 0.028))
    size, noise = np.sqrt(np.mean(frame**2)), model.data_space.random(0)
    hit = protocol.involves()[:, np.array(dead, dtype=int) - 1].any(axis=1)
    frame = np.where(hit, size * noise * fault, frame + 1e-3 * size * noise)
    report = diagnose(protocol, nominal_resistance(body), frame, "the frame")
    assert report.dead_electrodes == dead
    assert dead or (report.reciprocity_error < 2e-3 and not report.warnings())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda frame: -frame, "sign .* sign = -1"),
        (lambda frame: frame[PROTOCOL.from_source().reading + 16 * PROTOCOL.injection], '"source"'),
        (lambda frame: frame.reshape(16, 16).T.ravel(), "transposed"),
        (lambda frame: np.nan * frame, "too few readings"),
        (lambda frame: frame[:-1], "the protocol has 256 readings"),
    ],
)
def test_a_wrong_sign_or_order_is_refused_with_its_remedy(imager, rig, spoil, message):
    with pytest.raises(ifem.InputError, match=message):
        imager.reconstruct(spoil(rig.measure(TARGETS, 1)))


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_phantoms_are_separate_inside_the_tank_and_of_their_stated_size(seed):
    targets, pixels = phantoms.random_phantom(seed), pixel_centres()
    assert targets == phantoms.random_phantom(seed)
    labels = phantoms.phantom_labels(targets)
    assert ndimage.label(labels > 0, np.ones((3, 3)))[1] == len(targets) <= 4
    assert np.hypot(*pixels[labels.ravel() > 0].T).max() < 0.93
    for target in targets:
        assert 4 * target.covers(pixels).mean() == pytest.approx(np.pi * target.size**2, rel=0.08)


def test_the_score_against_scipys_gaussian_filter():
    truth = phantoms.phantom_labels(TARGETS)
    other, similarities = np.roll(truth, 9, axis=1), []

    def mean(image):
        blur = [
            ndimage.gaussian_filter(each, 80, mode="constant", truncate=2)
            for each in (image, np.ones(image.shape))
        ]
        return blur[0] / blur[1]

    for a, b in ((1.0 * (truth == k), 1.0 * (other == k)) for k in (1, 2)):
        ma, mb = mean(a), mean(b)
        va, vb, both = mean(a * a) - ma**2, mean(b * b) - mb**2, mean(a * b) - ma * mb
        top = (2 * ma * mb + 1e-4) * (2 * both + 9e-4)
        similarities.append(np.mean(top / ((ma**2 + mb**2 + 1e-4) * (va + vb + 9e-4))))
    assert score(truth, other) == pytest.approx(np.mean(similarities), rel=1e-9)
    assert score(truth, truth) == pytest.approx(1)


def test_the_challenges_levels_keep_the_published_numbers_of_readings():
    protocol = phantoms.challenge_protocol()
    frames = [phantoms.at_level(protocol, np.ones(protocol.size), level) for level in range(1, 8)]
    assert np.nansum(frames, axis=1).tolist() == [2356, 1624, 1404, 1200, 1012, 630, 513]


@pytest.mark.slow
def test_simulated_challenge_targets_at_every_level():
    cases = list(eit_quality.simulated(range(2000, 2007)))
    assert np.mean([score(truth, found.labels) for _, truth, found in cases]) > 0.75


@pytest.mark.slow
def test_measured_challenge_targets_at_the_easiest_and_the_hardest_level(shared_data):
    scores = eit_quality.scores_by_level(eit_quality.measured(shared_data / "ktc2023", (1, 7)))
    assert sum(scores[1]) > 3.6
    assert sum(scores[7]) > 3.3


def kit4_images(folder, device, with_reference):
    recording = ifem.read_frames(device, [folder / f"kit4/datamat_{case}.mat" for case in KIT4])
    reference = recording.frames[0] if with_reference else None
    body = device.body(MPI.COMM_SELF)
    imager = ifem.Imager(body, recording.protocol, reference, contrast=device.contrast)
    return [imager.reconstruct(frame) for frame in recording.frames]


@pytest.mark.parametrize("with_reference", [True, False])
@pytest.mark.slow
def test_kit4_shows_every_target_and_nothing_else(shared_data, with_reference):
    images = kit4_images(shared_data, ifem.read_device("kit4"), with_reference)
    for found, expected in zip(images, KIT4.values(), strict=True):
        assert found.result.converged
        assert_found(found, expected, 0.14, 0.15)
    assert images[0].background == pytest.approx(1.32e-3, rel=0.03)


@pytest.mark.slow
def test_the_third_party_kit4_mesh(shared_data, tmp_path):
    (tmp_path / "kit4.toml").write_text(
        f'base = "kit4"\n[mesh]\nfile = "{shared_data}/meshes/KIT4_mesh_coarse.msh"\n'
        'electrodes = "Elektrode{1..16}"\nscale = 0.14\n'
    )
    images = kit4_images(shared_data, ifem.read_device(tmp_path / "kit4.toml"), True)
    for found, expected in zip(images, KIT4.values(), strict=True):
        assert_found(found, expected, 0.14, 0.15)


@pytest.mark.slow
def test_the_third_party_challenge_mesh(shared_data, tmp_path):
    (tmp_path / "ktc.toml").write_text(
        f'base = "ktc2023"\n[mesh]\nfile = "{shared_data}/meshes/KTC2023_mesh.msh"\n'
        'electrodes = "Elektrode{0..31}"\nrotation = -2.8125\n'
    )
    device, folder = ifem.read_device(tmp_path / "ktc.toml"), shared_data / "ktc2023"
    recording = ifem.read_frames(device, folder / "data1.mat", folder / "ref.mat")
    body = device.body(MPI.COMM_SELF)
    imager = ifem.Imager(body, recording.protocol, recording.reference, contrast=device.contrast)
    truth = eit_quality.read_array(folder / "true1.mat")
    assert score(truth, imager.reconstruct(recording.frames[0]).labels) > 0.85


@pytest.mark.parametrize("level", [3, 5, 6, 7])
def test_withheld_readings_make_no_sound_electrode_look_dead(shared_data, level):
    device = ifem.read_device("ktc2023")
    paths = [shared_data / f"ktc2023/data{number}.mat" for number in (1, 4)]
    read, resistance = ifem.read_frames(device, paths), nominal_resistance(device.body())
    floating = read.protocol.involves()[:, 19] * np.random.default_rng(level).normal(size=2356)
    for frame in read.frames:
        frame = phantoms.at_level(read.protocol, frame, level)
        assert not diagnose(read.protocol, resistance, frame, "the frame").warnings()
        frame = frame + np.nanstd(frame) * floating
        assert diagnose(read.protocol, resistance, frame, "the frame").dead_electrodes == (20,)


def test_frames_of_other_patterns_are_refused(body):
    frame = ifem.ElectrodeModel(body, ifem.Protocol.named(16), 1e-3)(1.0)
    with pytest.raises(ifem.InputError, match="reciprocity error is"):
        diagnose(ifem.Protocol.named(16, "opposite"), nominal_resistance(body), frame, "the frame")
