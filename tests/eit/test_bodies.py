"""Meshes of tanks and outlines have their stated shape, with the electrodes where they belong."""

import numpy as np
import pytest
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.eit.bodies.outline import Outline, thorax
from inverse_fem.eit.bodies.raster import COARSE, PIXELS, Raster, coarsened, pixel_centres

COMM = MPI.COMM_SELF

# A rectangle of 4 by 2 around (12, -5), and an L that is not convex.
RECTANGLE = [(10, -6), (14, -6), (14, -4), (10, -4)]
ELL = [(0, 0), (3, 0), (3, 1), (1, 1), (1, 2.2), (0, 2.2)]


def electrode_centres(body):
    return body.footprints @ body.nodes.points / body.areas[:, None]


def corners_of_cells(body):
    return body.mesh.geometry.x[body.mesh.geometry.dofmaps[0]][:, :, : body.dim]


def side_lengths(body):
    corners = corners_of_cells(body)
    return np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)


def assert_well_shaped(body, size):
    """No triangle is a sliver, inner ones have the stated size, and outer ones are finer."""
    sides = side_lengths(body)
    equilateral_area = 3**0.5 / 4 * np.mean(sides**2, axis=1)
    assert (body.volumes / equilateral_area).min() > 0.45
    assert np.median(body.volumes / equilateral_area) > 0.93
    assert 0.85 * size < np.median(sides) < 1.1 * size
    assert sides.max() < 1.9 * size
    assert np.median(sides[body.spread(np.ones(body.electrodes)) > 0]) < 0.85 * size


@pytest.fixture(scope="module")
def plate():
    outline = Outline.even(RECTANGLE[::-1], 6, 0.5, first=90, clockwise=True)
    return outline.body(COMM, 0.08)


def test_a_belt_is_spaced_evenly_from_its_first_electrode(plate):
    expected = [(12, -4), (13.9375, -4.0625), (13.9375, -5.9375), (12, -6)]
    np.testing.assert_allclose(electrode_centres(plate)[:4], expected, atol=0.01)
    np.testing.assert_allclose(plate.areas, 0.5)
    assert plate.volumes.sum() == pytest.approx(8)
    assert_well_shaped(plate, 0.08 * 2)


def test_a_body_measures_itself_in_radii_from_its_centre(plate):
    np.testing.assert_allclose([*plate.centre, plate.radius], [12, -5, 2])
    np.testing.assert_allclose(plate.scaled(np.array([[14.0, -6.0]])), [[1, -0.5]])
    assert plate.shares.sum() == pytest.approx(2)
    distances_to_walls = -(plate.walls @ [0.25, 0.1, 1])
    assert set(distances_to_walls.round(9)) == {0.4, 0.6, 0.75, 1.25}
    middle = np.linalg.norm(plate.midpoints, axis=1).argmin()
    assert plate.depths[middle] == pytest.approx(0.5, abs=0.05)


def test_the_mean_on_cells_is_exact_for_a_ramp_and_has_its_transpose(plate):
    ramp = plate.nodes.points @ [2, -3]
    np.testing.assert_allclose(plate.average(ramp), plate.cells.points @ [2, -3])
    dual = np.random.default_rng(0).normal(size=plate.cells.size)
    assert plate.distribute(dual) @ ramp == pytest.approx(dual @ plate.average(ramp))


def test_fine_and_coarse_images_show_a_ramp_where_the_body_is(plate):
    raster = Raster(plate)
    ramp = plate.nodes.points @ [2, -3]
    x, y = pixel_centres().T.reshape(2, PIXELS, PIXELS)
    expected = np.where(np.abs(y) < 0.5, 2 * (12 + 2 * x) - 3 * (-5 + 2 * y), np.nan)
    np.testing.assert_allclose(raster(ramp), expected)

    blocks = expected.reshape(COARSE, 4, COARSE, 4).mean(axis=(1, 3))
    np.testing.assert_allclose(coarsened(expected), blocks)
    matrix, inside = raster.coarse()
    np.testing.assert_allclose(np.where(inside, matrix @ ramp, np.nan), blocks.ravel())


def test_electrodes_move_onto_an_outline_that_is_not_convex_and_its_corners_stay():
    places = [(1.5, -0.1), (2.2, 1.1), (1.05, 1.7), (-0.1, 0.8)]
    body = Outline.through(ELL, places, [0.2, 0.3, 0.25, 0.4]).body(COMM, 0.07)
    np.testing.assert_allclose(
        electrode_centres(body), [(1.5, 0), (2.2, 1), (1, 1.7), (0, 0.8)], atol=1e-9
    )
    np.testing.assert_allclose(body.areas, [0.2, 0.3, 0.25, 0.4])
    assert body.volumes.sum() == pytest.approx(4.2)
    assert_well_shaped(body, 0.07 * 1.5)


def test_the_first_electrode_is_where_a_ray_from_the_centre_leaves_the_outline():
    outline = Outline.even(RECTANGLE, 4, first=np.degrees(np.arctan(0.25)))
    np.testing.assert_allclose(outline.places, [5.5, 8.5, 11.5, 2.5])
    np.testing.assert_allclose(outline.widths, 1)


def test_the_thorax_is_symmetric_of_the_stated_size_and_widest_behind_its_middle():
    points = thorax(0.4, 0.6)
    np.testing.assert_allclose(
        [points.min(axis=0), points.max(axis=0)], [[-0.2, -0.12], [0.2, 0.12]]
    )
    np.testing.assert_allclose(points[1:], points[:0:-1] * [-1, 1], atol=1e-12)
    assert points[points[:, 0].argmax(), 1] < 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Outline.even([(0, 0), (2, 1), (2, 0), (0, 3)], 4), "crosses itself"),
        (lambda: Outline.even([(0, 0), (100, 0), (50, 0.01)], 4), "encloses no area"),
        (lambda: Outline.even([(0, 0), (1, 0)], 4), "three or more rows"),
        (lambda: Outline.even([(0, 0), (1, 0), (1, np.nan)], 4), "three or more rows"),
        (lambda: Outline.even(RECTANGLE, 4, [1, 1]), "one positive width, or 4"),
        (lambda: Outline.even(RECTANGLE, 4, -1), "one positive width"),
        (lambda: Outline.even(RECTANGLE, 4, [1, 2.5, 3.6, 1]), "electrodes 2 and 3 touch"),
        (lambda: Outline.through(RECTANGLE, [(11, -6), (12, -3.6), (14, -5)]), "2 is 0.2 radii"),
        (lambda: ifem.Tank(1, (0, 350, 180), (12, 9, 5)), "electrodes 2 and 1 touch"),
        (lambda: ifem.Tank(1, (0, 90, 180), (5, 5)), "each with an angle and a width"),
        (
            lambda: ifem.Tank.even(1, 4, 9, height=1, rings=(0.3, 0.5), electrode_height=0.2),
            "rings",
        ),
        (lambda: ifem.Tank.even(1, 4, 9, height=1, rings=(0.95,), electrode_height=0.2), "rings"),
    ],
)
def test_an_impossible_body_is_refused(make, message):
    with pytest.raises(ifem.InputError, match=message):
        make()


def test_electrodes_may_come_close_without_touching():
    assert Outline.even(RECTANGLE, 4, [1, 2.5, 3.4, 1]).electrodes == 4
    assert ifem.Tank(1, (0, 350, 180), (12, 7, 5)).electrodes == 3


def test_a_round_tank_is_meshed_evenly_and_alike_under_every_electrode():
    body = ifem.Tank.even(0.3, 8, 20, first=30, clockwise=True).body(COMM, 0.08)
    centres = electrode_centres(body) @ [1, 1j]
    np.testing.assert_allclose(
        centres / abs(centres), np.exp(1j * np.radians(30 - 45 * np.arange(8)))
    )
    assert_well_shaped(body, 0.08 * 0.3)
    nodes = body.nodes.points @ [1, 1j]
    outer = nodes[abs(nodes) > 0.75 * 0.3]
    turned = outer * np.exp(0.25j * np.pi)
    assert np.abs(turned[:, None] - outer).min(axis=1).max() < 1e-9


def test_the_rings_of_a_cylinder_are_at_their_heights_and_numbered_in_their_order():
    tank = ifem.Tank.even(2, 4, 30, first=0, height=3, rings=(2.5, 0.75), electrode_height=0.5)
    body = tank.body(COMM, 0.3)
    centres = electrode_centres(body)
    np.testing.assert_allclose(centres[:, 2], np.repeat([2.5, 0.75], 4))
    np.testing.assert_allclose(centres[[1, 5], :2], [[0, 2]] * 2, atol=0.04)
    np.testing.assert_allclose(body.areas, 0.5 * 2 * np.radians(30), rtol=0.01)
    assert body.volumes.sum() == pytest.approx(np.pi * 4 * 3, rel=0.01)
    layers = np.diff(np.unique(body.nodes.points[:, 2].round(9)))
    assert 0.4 < np.median(layers) <= layers.max() <= 0.63
