"""The imagers and the files of a run, on a small tank whose conductivity is known."""

import json

import numpy as np
import pytest
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.eit.chest.difference import DifferenceImager
from inverse_fem.eit.chest.ventilation import coarse_images, ventilation
from inverse_fem.eit.forward.electrodes import ElectrodeSolver
from inverse_fem.eit.imaging.baseline import Baseline, own_gains, require_comparable
from inverse_fem.eit.imaging.imager import Imager
from inverse_fem.eit.imaging.linear import LinearImager
from inverse_fem.eit.job import image_files
from inverse_fem.eit.options import Options
from inverse_fem.eit.outputs.charts import change_chart, curve_chart
from inverse_fem.eit.outputs.pictures import plot_image
from inverse_fem.eit.session import Session

PROTOCOL = ifem.Protocol.named(8, amplitude=0.01)
WATER = 0.2
CONTACT = 0.015
PLACE = (0.12, -0.09)
DEVICE = """
tank = { radius = 0.3, height = 0.05, cell_size = 0.1 }
electrodes = { count = 8, width_degrees = 15 }
protocol = { currents = "adjacent", amplitude = 0.01, frame_rate = 4 }
"""
# Breaths of four seconds, which are deepest in frames 8, 24 and 40.
DEPTHS = np.sin(np.pi * np.arange(-3, 52) / 16) ** 2


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tank")
    (folder / "tank.toml").write_text(DEVICE)
    return folder


@pytest.fixture(scope="module")
def body(folder):
    return ifem.read_device(folder / "tank.toml").body(MPI.COMM_SELF)


@pytest.fixture(scope="module")
def measure(body):
    """Return the frame for a factor on σ in a disk at ``PLACE``."""
    solver = ElectrodeSolver(body, CONTACT)
    inside = np.hypot(*(body.cells.points - PLACE).T) < 0.08

    def measure(factor=1.0):
        return PROTOCOL.voltages(solver.solve(WATER * np.where(inside, factor, 1.0)).resistance)

    return measure


@pytest.fixture(scope="module")
def imager(body, measure):
    return Imager(body, PROTOCOL, measure(), prior="pixels", noise=2e-6)


@pytest.fixture(scope="module")
def found(imager, measure):
    return imager.reconstruct(1.02 * measure(3.0))


@pytest.fixture(scope="module")
def chest(body, measure):
    return DifferenceImager(body, PROTOCOL, measure(), [measure(0.8)])


@pytest.fixture(scope="module")
def files(folder, measure):
    """The options of a run. Beside its reference lie a frame with a rod, and some breaths."""
    np.save(folder / "water.npy", measure())
    np.save(folder / "rod.npy", measure(3.0))
    np.save(folder / "breaths.npy", measure() + np.outer(DEPTHS, measure(0.8) - measure()))
    return {"device": folder / "tank.toml", "reference": folder / "water.npy"}


@pytest.mark.parametrize(
    ("ratio", "is_refused"), [(0.09, True), (0.11, False), (9, False), (11, True), (-1, True)]
)
def test_a_frame_is_comparable_within_a_factor_of_ten(ratio, is_refused):
    reference = np.array([2.0, -3, np.nan, 5])
    with pytest.raises(ifem.InputError, match="too few readings"):
        require_comparable(reference, ratio * reference, electrodes=4)
    if is_refused:
        with pytest.raises(ifem.InputError, match=f"is {ratio} times the reference"):
            require_comparable(reference, ratio * reference, electrodes=3)
    else:
        require_comparable(reference, ratio * reference, electrodes=3)


def test_a_readings_gain_is_its_ratio_to_the_model_where_the_model_can_tell():
    gains = own_gains(np.array([20.0, -20, 20, 0, 2]), np.array([60.0, -10, -20, 7, 6]))
    np.testing.assert_allclose(gains, [3, 0.5, 0.02, 1, 2], rtol=0.011)


def test_without_a_reference_the_baseline_is_the_best_uniform_body(body, measure):
    frame = measure()
    frame[5] = np.nan
    baseline = Baseline(body, PROTOCOL, frame, is_reference=False)
    assert baseline.instrument.resistivity == pytest.approx(1 / WATER, rel=2e-3)
    np.testing.assert_allclose(baseline.reference, measure(), rtol=2e-3)
    assert np.flatnonzero(~baseline.usable(frame)).tolist() == [5]


@pytest.mark.parametrize(("length", "factor"), [(0.0017, 1.0), (0.06, 1.0), (0.018, 3.0)])
def test_without_a_reference_any_contact_is_told_from_the_background(body, length, factor):
    inside = np.hypot(*(body.cells.points - PLACE).T) < 0.08
    fields = ElectrodeSolver(body, length / WATER).solve(WATER * np.where(inside, factor, 1.0))
    found = Imager(body, PROTOCOL).reconstruct(PROTOCOL.voltages(fields.resistance))
    assert found.result.converged
    assert found.background == pytest.approx(WATER, rel=0.015)
    assert found.figures["contact_impedance"] == pytest.approx(length / WATER, rel=0.03)


def test_an_image_states_the_water_the_contacts_and_the_gain(found):
    assert found.background == pytest.approx(WATER / 1.02, rel=0.01)
    assert found.figures["gain"] == pytest.approx(1.02, abs=0.01)
    assert found.figures["contact_impedance"] == pytest.approx(CONTACT, rel=0.02)
    assert found.figures["readings_used"] == 64
    (rod,) = found.findings
    assert rod.centre == pytest.approx(PLACE, abs=0.02)
    assert rod.contrast > 1.5 and rod.confidence > 10


def test_each_frame_reports_its_own_work(imager, measure, found):
    again = imager.reconstruct(1.02 * measure(3.0)).result
    assert again.counts.forward == found.result.counts.forward > 0
    assert [record.iteration for record in again.history] == [*range(again.iterations + 1)]
    assert again.history[-1].pde_solves == again.counts.pde_solves
    assert again.noise_level**2 == pytest.approx(again.model.data_space.size)


def test_a_linear_images_residual_is_what_its_linearisation_leaves(imager, measure):
    frame = measure(1.1)
    found = LinearImager(imager, smoothing=0.05).reconstruct(frame)
    result = found.result
    whitening = imager.baseline.whitening(np.ones(64, bool), None, imager.noise)
    data = whitening.projection @ (frame - measure())
    step = 1e-4 * result.vector / np.abs(result.vector).max()
    slope = result.model.linearize(step).value - result.model.linearize(-step).value
    left = data - slope * np.abs(result.vector).max() / 2e-4
    residuals = [record.residual for record in result.history]
    assert residuals == pytest.approx([np.linalg.norm(data), np.linalg.norm(left)], rel=0.03)
    assert found.background == pytest.approx(WATER, rel=0.01)


@pytest.mark.parametrize("shape", [(8, 8), (1, 64), (64, 1)])
def test_a_linear_imager_takes_a_frame_of_any_shape_as_the_full_one_does(imager, measure, shape):
    linear = LinearImager(imager)
    frame = measure(2.0)
    frame[11] = np.nan
    found = linear.reconstruct(frame.reshape(shape))
    np.testing.assert_allclose(found.result.vector, linear(frame), atol=1e-12)
    assert found.figures["readings_used"] == 63


def test_a_difference_image_holds_the_change_at_its_place_in_any_unit(body, chest, measure):
    found = chest.reconstruct(measure(0.8))
    (lung,) = found.findings
    assert lung.centre == pytest.approx(PLACE, abs=0.03)
    integral = body.volumes @ body.average(found.result.vector)
    assert integral == pytest.approx(np.log(0.8) * np.pi * 0.08**2, rel=0.3)
    assert found.background == pytest.approx(WATER, rel=0.05)
    assert chest.fits and chest.unexplained < 0.05
    in_millivolts = DifferenceImager(body, PROTOCOL, 1e3 * measure(), [1e3 * measure(0.8)])
    np.testing.assert_allclose(in_millivolts(1e3 * measure(0.8))[0], found.result.vector, atol=1e-5)


def test_readings_with_gains_of_their_own_are_compared_as_ratios(body, chest, measure):
    gains = np.random.default_rng(0).uniform(0.5, 2, 64)
    imager = DifferenceImager(body, PROTOCOL, gains * measure(), [gains * measure(0.8)])
    assert imager.comparison == "ratios"
    assert np.corrcoef(imager(gains * measure(0.8)), chest(measure(0.8)))[0, 1] > 0.97


def test_a_bad_reading_is_named_and_does_not_reach_the_image(body, measure):
    change = measure(0.8) - measure()
    frames = measure() + np.outer(np.linspace(0.1, 1, 20), change)
    frames[3, 20] += 50 * np.abs(change).max()
    imager = DifferenceImager(body, PROTOCOL, measure(), frames)
    assert np.flatnonzero(imager.bad_readings).tolist() == [20]
    clean, spoilt = imager(frames[-1] + np.outer([0, np.abs(change).max()], np.arange(64) == 20))
    assert np.abs(spoilt - clean).max() < 0.01 * np.abs(clean).max()


def test_a_frame_with_gaps_is_imaged_from_the_rest_unless_too_few_are_left(chest, measure):
    frames = np.tile(measure(0.8), (4, 1))
    frames[1, 10] = np.nan
    frames[2, 8:] = np.nan
    frames[3, 7:] = np.nan
    images = chest(frames)
    assert np.isnan(images).any(axis=1).tolist() == [False, False, False, True]
    assert np.abs(images[1] - images[0]).max() < 0.05 * np.abs(images[0]).max()


def test_the_curve_and_the_tidal_image_are_the_rise_of_impedance(folder, files, chest, measure):
    device = ifem.read_device(files["device"])
    recording = ifem.read_frames(device, folder / "breaths.npy")
    curve = np.concatenate([part for _, part in coarse_images(chest, recording)])
    breathing = ventilation(chest, recording, curve)
    full = -chest.raster(chest(measure(0.8))[0])
    np.testing.assert_allclose(breathing.curve, DEPTHS * np.nanmean(full), rtol=0.05, atol=1e-12)
    starts, ends = np.transpose(breathing.breaths)
    np.testing.assert_allclose(breathing.tidal, np.mean(DEPTHS[ends] - DEPTHS[starts]) * full)
    assert breathing.figures()["breaths_a_minute"] == pytest.approx(15)
    ((panel,),) = curve_chart(breathing)
    line, _, peaks = panel.marks
    np.testing.assert_allclose(line.y, 100 * breathing.curve)
    np.testing.assert_allclose(peaks.x, [2.75, 6.75, 10.75])


def test_a_chart_of_a_change_is_upright_in_per_cent_and_rings_the_first_electrode(body):
    ((panel,),) = change_chart(body, np.array([[0.1, 0.2], [0.3, 0.4]]), "")
    image, dots, ring = panel.marks
    np.testing.assert_allclose(image.values, [[30, 40], [10, 20]])
    np.testing.assert_allclose([*ring.x, *ring.y, dots.x[2]], [0, 1, -1], atol=0.02)


@pytest.mark.parametrize(("depth", "scale", "unit"), [(0.05, 20, "(S/m)"), (None, 1, "(S)")])
def test_a_picture_is_centred_on_the_water_in_its_unit(body, found, depth, scale, unit):
    free, labels, bar = plot_image(body, found, depth, np.arange(8) != 2).axes
    (shown,) = free.images
    np.testing.assert_allclose(shown.get_array().filled(np.nan), scale * found.free_image)
    np.testing.assert_allclose(shown.get_extent(), [-0.3, 0.3, -0.3, 0.3], atol=0.003)
    assert shown.norm(scale * found.background) == pytest.approx(0.5)
    assert shown.norm.vmax == pytest.approx(scale * np.nanmax(found.free_image))
    assert bar.get_ylabel().endswith(unit)
    np.testing.assert_allclose(bar.get_yticks(), np.geomspace(shown.norm.vmin, shown.norm.vmax, 5))
    assert labels.collections[0].get_facecolors()[:, 0].tolist() == [0, 0, 1, 0, 0, 0, 0, 0]
    numbers = {text.get_text(): text.get_position() for text in labels.texts}
    assert [*numbers] == ["1", "2", "3", "5", "7"]
    assert numbers["3"] == pytest.approx((-0.33, 0), abs=0.005)
    assert labels.get_xlim() == pytest.approx((-0.351, 0.351), abs=0.005)


@pytest.mark.parametrize(
    ("options", "engine"),
    [({}, Imager), ({"linear": True}, LinearImager), ({"subject": "chest"}, DifferenceImager)],
)
def test_the_options_choose_the_imager(folder, files, options, engine):
    session = Session(Options([folder / "rod.npy"], **files, **options), MPI.COMM_SELF)
    assert type(session.engine()) is engine
    if options:
        with pytest.raises(ifem.InputError, match="needs --reference"):
            Session(Options([folder / "rod.npy"], None, files["device"], **options), MPI.COMM_SELF)


def test_a_lone_frame_is_written_in_siemens_a_metre(folder, files, tmp_path):
    run = image_files(folder / "rod.npy", **files, linear=True, out=tmp_path)
    summary = json.loads((tmp_path / "result.json").read_text())
    assert summary["conductivity_unit"] == "S/m"
    assert summary["background_conductivity"] == pytest.approx(4, rel=0.01)
    np.testing.assert_allclose(np.load(tmp_path / "image.npy"), run.found.image / 0.05)
    page = (tmp_path / "report.html").read_text()
    assert "Converged" in page and "conductive" in page and "resistive" not in page
    assert "The image." in page and "Ventilation" not in page and "Of each frame" not in page


def test_a_sequence_sums_its_frames_and_names_the_one_that_it_skips(files, measure, tmp_path):
    np.save(tmp_path / "frames.npy", [measure(3.0), 20 * measure(), measure(0.5)])
    warnings = []
    options = files | {"linear": True, "out": tmp_path / "out", "store": "compact"}
    summary = image_files(tmp_path / "frames.npy", warn=warnings.append, **options).summary
    first, skipped, last = summary["frames"]
    assert any(line.startswith("frame 2 is skipped") for line in warnings)
    assert "20 times" in skipped["skipped"]
    assert not summary["converged"] and summary["reason"] == "frames [2] have no image that fits"
    assert (summary["frame_count"], summary["iterations"]) == (3, 2)
    assert summary["residual"] == max(first["residual"], last["residual"])
    assert first["inclusions"][0]["contrast"] > 1 > last["inclusions"][0]["contrast"]
    assert "inclusions" not in summary


def test_a_chests_files_count_frames_as_the_recording_does(folder, files, tmp_path):
    options = {"device": files["device"], "subject": "chest", "store": "compact", "frames": "1::2"}
    summary = image_files(folder / "breaths.npy", out=tmp_path, **options).summary
    assert [end for _, end in summary["breaths"]] == [11, 27, 43]
    assert summary["lost_frames"] == []
    curve = np.genfromtxt(tmp_path / "curve.csv", delimiter=",", names=True)
    np.testing.assert_allclose(curve["time"], np.arange(1, 55, 2) / 4)
    assert curve["impedance_change"].mean() == pytest.approx(0, abs=1e-8)
    assert np.load(tmp_path / "tidal.npy")[166, 179] > 0.05
    assert "breaths a minute" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("frames", [np.zeros((0, 64)), np.full(64, np.inf)])
def test_a_linear_imager_refuses_no_frames_and_infinite_ones(imager, frames):
    with pytest.raises(ifem.InputError, match="must not be empty or infinite"):
        LinearImager(imager)(frames)
