"""Devices with staggered rings, and with junk for the readings on driven electrodes."""

import tomllib
from functools import cache

import numpy as np
import pytest
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.eit.instruments.device import describe
from inverse_fem.eit.instruments.diagnosis import diagnose, nominal_resistance

CYLINDER = """
tank = { radius = 2, height = 3, cell_size = 0.3 }
protocol.currents = "adjacent"
[electrodes]
count = 4
width_degrees = 30
first = 10
rings = [2.25, 0.75]
height = 0.5
"""

DISK = """
tank = { radius = 0.1, cell_size = 0.15 }
electrodes = { count = 16, width_degrees = 8 }
[protocol]
currents = "adjacent"
"""

PROTOCOL = ifem.Protocol.named(16)


def device_of(text):
    return describe("", tomllib.loads(text))


@pytest.mark.parametrize(
    ("keys", "angles", "is_upper"),
    [
        ("offsets = [0, 45]", [10, 100, 190, 280, 55, 145, 235, 325], "11110000"),
        (
            "offsets = [5, 20]\nnumbering = 'zigzag'",
            [15, 30, 105, 120, 195, 210, 285, 300],
            "10101010",
        ),
        (
            "offsets = [0, -30.001]\nnumbering = 'zigzag'\ndirection = 'clockwise'",
            [10, 340, 280, 250, 190, 160, 100, 70],
            "10101010",
        ),
        ("numbering = 'square'", [10, 10, 100, 100, 190, 190, 280, 280], "10011001"),
        (
            "numbering = [[2, 3, 6, 8], [7, 1, 4, 5]]",
            [100, 10, 100, 190, 280, 190, 10, 280],
            "01100101",
        ),
    ],
)
def test_each_electrode_is_meshed_where_its_number_says(keys, angles, is_upper):
    body = device_of(CYLINDER + keys).body(MPI.COMM_SELF)
    x, y, z = (body.footprints @ body.nodes.points).T / body.areas
    np.testing.assert_allclose(np.degrees(np.arctan2(y, x)) % 360, angles, atol=0.02)
    np.testing.assert_allclose(z, [2.25 if digit == "1" else 0.75 for digit in is_upper])
    np.testing.assert_allclose(body.areas, 2 * np.radians(30) * 0.5, rtol=2e-3)


def test_named_patterns_follow_the_numbers_across_the_rings():
    across = device_of(CYLINDER + "numbering = 'square'").currents
    within = device_of(CYLINDER + "offsets = [0, 45]").currents
    assert (across.argmin(axis=0) + 1).tolist() == [2, 3, 4, 5, 6, 7, 8, 1]
    assert (within.argmin(axis=0) + 1).tolist() == [2, 3, 4, 1, 6, 7, 8, 5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CYLINDER + "offsets = 45", "one angle for each of the 2 rings"),
        (CYLINDER + "numbering = 'zigzg'", "zigzag"),
        (CYLINDER + "numbering = [1, 2]", "a list of 4 whole numbers for each of 2 rings"),
        (CYLINDER + "numbering = [[1, 2, 3, 4], [4, 5, 6, 7]]", "from 1 to 8 once"),
        (CYLINDER + "numbering = 'zigzag'\noffsets = [0, -45]", "change their sign"),
        (DISK.replace("count", "offsets = [1], count"), "offsets needs 'rings'"),
    ],
)
def test_rings_that_make_no_sense_are_refused(text, message):
    with pytest.raises(ifem.InputError, match=message):
        device_of(text)


@cache
def simulated():
    """Return the nominal resistance, and a frame with an object and poor contacts."""
    body = device_of(DISK).body(MPI.COMM_SELF)
    model = ifem.ElectrodeModel(body, PROTOCOL, contact_impedance=0.02)
    frame = model(lambda x: np.where(np.hypot(x[0] - 0.04, x[1]) < 0.03, 0.2, 1.0))
    return nominal_resistance(body), np.ravel(frame)


def complaints(frame):
    try:
        return " ".join(diagnose(PROTOCOL, simulated()[0], frame, "the frame").warnings())
    except ifem.InputError as error:
        return str(error)


JUNK = {
    "upper rail": lambda frame, noise: 5.0,
    "lower rail": lambda frame, noise: -5.0,
    "large noise": lambda frame, noise: 10 * noise,
    "small noise": lambda frame, noise: 1e-4 * noise,
    "clipped": lambda frame, noise: np.clip(frame, -0.1, 0.1),
    "negated": lambda frame, noise: -frame,
    "magnitude": lambda frame, noise: -np.abs(frame),
}


@pytest.mark.parametrize("kind", JUNK)
def test_junk_on_driven_electrodes_is_recognised(kind):
    _, frame = simulated()
    junk = JUNK[kind](frame, np.random.default_rng(1).normal(size=256))
    said = complaints(np.where(PROTOCOL.driven(), junk, frame))
    assert 'set ignore = "driven" in' in said
    assert "sign" not in said


@pytest.mark.parametrize("rail", [5.0, -5.0])
def test_junk_is_recognised_on_the_neighbours_and_in_another_order(rail):
    _, frame = simulated()
    assert 'ignore = "near-driven" in' in complaints(np.where(PROTOCOL.near_driven(), rail, frame))
    rotated = np.where(PROTOCOL.driven(), rail, frame)[PROTOCOL.from_source().positions()]
    assert 'ignore = "driven" and order = "source"' in complaints(rotated)


def test_other_faults_are_not_taken_for_junk():
    _, frame = simulated()
    assert complaints(frame) == ""
    assert "set sign = -1" in complaints(-frame)
    assert "electrode 3 looks dead" in complaints(np.where(PROTOCOL.involves()[:, 2], 0, frame))


@pytest.mark.parametrize("word", ["driven", "near-driven"])
@pytest.mark.parametrize("order", ["electrode", "source"])
def test_ignored_readings_are_missing_whatever_the_files_hold(tmp_path, word, order):
    protocol = PROTOCOL.from_source() if order == "source" else PROTOCOL
    frames = np.outer([1.0, 1.1, 1.2, 1.3], simulated()[1][protocol.positions()])
    junk = protocol.driven() if word == "driven" else protocol.near_driven()
    # Junk that alternates must not make every second frame look like an imaginary part.
    np.save(tmp_path / "v.npy", np.where(junk, [[9.0], [np.inf], [9.0], [-99.0]], frames))
    device = device_of(DISK + f"order = '{order}'\nignore = '{word}'")
    recording = ifem.read_frames(device, tmp_path / "v.npy", tmp_path / "v.npy")
    expected = np.where(junk, np.nan, frames)
    np.testing.assert_allclose(recording.frames, expected)
    np.testing.assert_allclose(recording.reference, expected.mean(axis=0))


def test_the_reader_names_the_key_for_overloads_and_refuses_to_ignore_everything(tmp_path):
    np.save(tmp_path / "v.npy", np.where(PROTOCOL.driven(), np.inf, 1.0))
    with pytest.raises(ifem.InputError, match='ignore = "driven"'):
        ifem.read_frames(device_of(DISK), tmp_path / "v.npy")
    device = device_of(DISK + "ignore = 'near-driven'\nmeasurements = 'trigonometric'")
    np.save(tmp_path / "v.npy", np.ones(240))
    with pytest.raises(ifem.InputError, match="leaves no reading"):
        ifem.read_frames(device, tmp_path / "v.npy")
