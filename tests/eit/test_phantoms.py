"""The simulated objects and instrument, on which the benchmarks' figures rest."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy import ndimage

import inverse_fem as ifem
from benchmarks.phantoms import (
    CROWDED_KINDS,
    Flaws,
    SimulatedRig,
    Target,
    crowded_phantom,
    phantom_labels,
)
from inverse_fem.eit.bodies.raster import CONDUCTIVE, PIXELS, RESISTIVE, pixel_centres

PLANE = pixel_centres()
TANK = ifem.Tank.even(0.2, 8, 10)
PROTOCOL = ifem.Protocol.named(8).undriven()


@pytest.mark.parametrize("kind", sorted(set(CROWDED_KINDS)))
def test_every_shape_has_about_the_area_of_its_disk_and_turns_about_its_centre(kind):
    upright = Target(kind, (0, 0), 0.3, 1, corners=5)
    assert 4 * upright.covers(PLANE).mean() == pytest.approx(np.pi * 0.3**2, rel=0.07)
    moved = Target(kind, (0.2, -0.1), 0.3, 1, turn=0.5, corners=5)
    places = (PLANE @ [1, 1j]) * np.exp(0.5j) + (0.2 - 0.1j)
    found = moved.covers(np.column_stack([places.real, places.imag]))
    np.testing.assert_array_equal(found, upright.covers(PLANE))


@pytest.mark.parametrize("kind", ["ellipse", "rectangle"])
def test_the_aspect_is_the_short_side_over_the_long_one(kind):
    covered = PLANE[Target(kind, (0, 0), 0.4, 1, aspect=0.5).covers(PLANE)]
    width, height = np.ptp(covered, axis=0)
    assert height / width == pytest.approx(0.5, abs=0.01)


def test_labels_tell_insulators_from_metals():
    labels = phantom_labels(
        [Target("disk", (-0.5, 0.5), 0.2, 0.1), Target("disk", (0.5, 0), 0.2, 9)]
    )
    assert [labels[64, 64], labels[128, 192], labels[192, 64]] == [RESISTIVE, CONDUCTIVE, 0]


@pytest.mark.parametrize("seed", range(3))
def test_crowded_objects_nearly_touch_but_never_overlap(seed):
    masks = [target.covers(PLANE) for target in crowded_phantom(seed)]
    assert np.sum(masks, axis=0).max() == 1
    assert np.hypot(*PLANE[np.any(masks, axis=0)].T).max() < 0.92
    distance = ndimage.distance_transform_edt(~masks[0].reshape(PIXELS, PIXELS)).ravel()
    assert distance[masks[1]].min() * 2 / PIXELS < 0.06


@pytest.fixture(scope="module")
def sound():
    """A frame of water from a rig with only the usual faults."""
    return SimulatedRig(TANK, PROTOCOL, noise=0).measure([], 1)


def test_with_equal_gains_and_sources_a_rig_is_within_a_few_percent_of_the_ideal_one():
    rig = SimulatedRig(TANK, PROTOCOL, noise=0)
    rig.gains[:] = 1
    rig.sources[:] = 2
    ideal = ifem.ElectrodeModel(TANK.body(MPI.COMM_SELF, 0.1), PROTOCOL, contact_impedance=2e-4)
    expected = 2 * ideal(1.0).ravel()
    assert np.linalg.norm(rig.measure([], 1) - expected) < 0.06 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("flaws", "noise", "change"),
    [
        (Flaws(), 0.01, 0.01),
        (Flaws(reading_gain=0.02, oval=1e-9), 0, 0.02),
        (Flaws(offset=0.02), 0, 0.028),
        (Flaws(compression=0.1), 0, 0.023),
    ],
)
def test_a_flaw_changes_the_readings_by_its_stated_size(sound, flaws, noise, change):
    frame = SimulatedRig(TANK, PROTOCOL, noise=noise, flaws=flaws).measure([], 1)
    assert np.linalg.norm(frame - sound) / np.linalg.norm(sound) == pytest.approx(change, rel=0.3)
    assert not flaws.compression or (np.abs(frame) < np.abs(sound)).all()
