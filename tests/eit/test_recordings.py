"""Frames and references are picked from plain arrays as the user says, and then screened."""

import numpy as np
import PIL.Image
import pytest

import inverse_fem as ifem
from inverse_fem.eit import screening
from inverse_fem.eit.instruments.diagnosis import Diagnosis, diagnose
from inverse_fem.eit.options import Options
from inverse_fem.eit.outputs.stores import CompactStore
from inverse_fem.eit.recordings.selection import selected
from tests.eit.test_instrument_formats import resistance

PROTOCOL = ifem.Protocol.named(16)
FRAME = PROTOCOL.voltages(resistance(16))
GROWTH = 1 + 0.01 * np.arange(6)
DEVICE = """
tank.radius = 1
electrodes = { count = 16, width_degrees = 5 }
protocol.currents = "adjacent"
"""


@pytest.fixture
def read(tmp_path):
    def read(array, reference=None, keys="", **options):
        (tmp_path / "device.toml").write_text(DEVICE + keys)
        np.save(tmp_path / "frames.npy", array)
        device = ifem.read_device(tmp_path / "device.toml")
        return ifem.read_frames(device, tmp_path / "frames.npy", reference, **options)

    return read


@pytest.mark.parametrize(
    ("selection", "indices"),
    [("4", [4]), ("1:6:2", [1, 3, 5]), ("3, -6", [3, 0]), (5, [5]), (slice(4, None), [4, 5])],
)
def test_frames_are_picked_as_in_python(selection, indices):
    assert selected(selection, 6).tolist() == indices


@pytest.mark.parametrize("selection", ["6", "-7", "6:", "two", []])
def test_a_frame_that_is_not_there_is_refused(selection):
    with pytest.raises(ifem.InputError, match="frame"):
        selected(selection, 6)


@pytest.mark.parametrize(
    ("reference", "factor"),
    [("mean", 1.025), ("0:3", 1.01), (4, 1.04), ("{}/frames.npy:4:", 1.045)],
)
def test_a_reference_is_the_mean_of_the_named_frames(read, tmp_path, reference, factor):
    reference = reference.format(tmp_path) if isinstance(reference, str) else reference
    recording = read(np.outer(GROWTH, FRAME), reference, frames="5,1")
    np.testing.assert_allclose(recording.reference, factor * FRAME)
    np.testing.assert_allclose(recording.frames, np.outer([1.05, 1.01], FRAME))


def test_the_mean_of_a_long_recording_skips_missing_readings(read):
    frames = np.outer(np.linspace(1, 1.2, 601), FRAME)
    frames[301:, 7] = np.nan
    expected = np.where(np.arange(256) == 7, 1.05, 1.1) * FRAME
    np.testing.assert_allclose(read(frames).mean(), expected)


@pytest.mark.parametrize(
    ("layout", "array"),
    [
        ("interleaved", np.column_stack([FRAME, 0.1 * FRAME]).ravel()),
        ("halves", np.append(FRAME, 0.1 * FRAME)),
        ("alternating", np.array([FRAME, 0.1 * FRAME])),
        (None, np.array([FRAME, 0.1 * FRAME] * 2)),
    ],
)
def test_real_and_imaginary_parts_are_found_in_a_real_table(read, layout, array):
    keys = f'protocol.complex = "{layout}"' if layout else ""
    np.testing.assert_allclose(read(array, keys=keys).frames[-1], FRAME)
    np.testing.assert_allclose(read(array, keys=keys, quantity="imaginary").frames[0], 0.1 * FRAME)


@pytest.mark.parametrize("factor", [0.1, -1, 3])
def test_a_second_column_that_is_unlike_the_first_is_not_guessed_at(read, factor):
    with pytest.raises(ifem.InputError, match="too unlike column 1"):
        read(np.column_stack([FRAME, factor * FRAME]))
    assert read(np.column_stack([FRAME, 1.2 * FRAME])).count == 2


@pytest.mark.parametrize(("left_out", "missing"), [("driven", 48), ("near_driven", 80)])
def test_zeros_in_place_of_readings_that_are_left_out_are_missing(read, left_out, missing):
    frame = read(np.where(getattr(PROTOCOL, left_out)(), 0, FRAME)).frame(0)
    assert np.isnan(frame).sum() == missing


def test_the_diagnosis_measures_what_no_body_and_no_uniform_body_explains():
    table = FRAME.reshape(16, 16)
    skew = np.roll(np.eye(16), 4, axis=1) - np.roll(np.eye(16), -4, axis=1)
    skew *= 0.005 * np.linalg.norm(table) / np.linalg.norm(skew)
    report = diagnose(PROTOCOL, resistance(16), 3 * (table + skew).ravel(), "frame")
    assert report.reciprocity_error == pytest.approx(0.005, rel=1e-3)
    assert report.uniform_misfit == pytest.approx(0.005, rel=1e-3)
    assert (report.dead_electrodes, report.warnings(uniform=True)) == ((), [])
    report = diagnose(PROTOCOL, resistance(16), np.where(PROTOCOL.driven(), np.nan, FRAME), "")
    assert report.summary().startswith("208 of 256 readings; reciprocity error 0.0%")


@pytest.mark.parametrize(
    ("misfit", "reciprocity", "uniform", "words"),
    [
        (0.4, None, False, ""),
        (0.4, None, True, "far from a uniform"),
        (0.7, 0.05, False, "far from a uniform"),
        (0.1, 0.2, False, "reciprocity error is large"),
    ],
)
def test_a_frame_that_looks_wrong_gets_a_warning(misfit, reciprocity, uniform, words):
    warnings = Diagnosis(256, 0, misfit, reciprocity, ()).warnings(uniform)
    assert [words in warning for warning in warnings] == [True] * bool(words)


@pytest.mark.parametrize("drop", [None, "dead"])
def test_an_electrode_that_dies_late_is_named_with_its_frame(read, monkeypatch, drop):
    monkeypatch.setattr(screening, "FRAMES_AT_ONCE", 2)
    frames = np.outer(GROWTH, FRAME)
    frames[4:, PROTOCOL.meters[:, 6] != 0] *= 1e-4
    options = Options(data=["frames.npy"], drop=drop)
    found = screening.Screening(read(frames), resistance(16), options, is_chest=False)
    advice = "" if drop else "; leave it out with --drop dead"
    assert found.warnings == [f"electrode 7 looks dead, first in frame 5{advice}"]
    lost = PROTOCOL.involves()[:, 6] & bool(drop)
    np.testing.assert_array_equal(np.isnan(found.recording.frame(0)), lost)


@pytest.mark.parametrize("drop", ["0", "17", "3,x"])
def test_only_electrodes_that_exist_can_be_dropped(read, drop):
    with pytest.raises(ifem.InputError, match="electrodes from 1 to 16"):
        screening.Screening(read(FRAME), resistance(16), Options(["a"], drop=drop), is_chest=False)


def test_a_compact_store_keeps_log_ratios_and_animates_them_on_one_scale(tmp_path):
    image = np.full((256, 256), 4.0)
    image[:128, :128] = 8
    image[128:, :128] = 2
    store = CompactStore(tmp_path, 4)
    store.add(image=image, background=4)
    store.add()
    store.add(image=2 * image**0.5, background=4)
    store.write_views()
    changes = np.load(tmp_path / "change.npy")
    np.testing.assert_allclose(changes[:, 5, 5] / np.log(2), [1, np.nan, 0.5], rtol=1e-3)
    with PIL.Image.open(tmp_path / "animation.gif") as animation:
        assert animation.n_frames == 2
        first = np.asarray(animation.convert("RGB"), dtype=int)
    red, blue, white = first[[60, 200, 60], [60, 60, 200]]
    np.testing.assert_allclose([red, blue, white], [[103, 0, 31], [5, 48, 97], [247] * 3], atol=4)
