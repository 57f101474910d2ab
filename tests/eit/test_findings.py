"""From an image of log σ to labels, objects and their confidence."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI

from inverse_fem.core.model import SolveCounts
from inverse_fem.core.result import Record, Result, State
from inverse_fem.eit.bodies.raster import PIXELS
from inverse_fem.eit.imaging.confidence import judge_inclusions, judge_patches, require_explained
from inverse_fem.eit.imaging.reconstruction import Finding, build_reconstruction, threshold
from tests.eit.test_shapes import disks, distance_from

SQUARE = SimpleNamespace(centre=np.array([1.0, -2.0]), radius=0.3)


def image_of(*described):
    """An image of log σ from each disk's x, y, radius and σ."""
    image = np.zeros(PIXELS**2)
    for x, y, radius, conductivity in described:
        image[distance_from(x, y) < radius] = np.log(conductivity)
    return image.reshape(PIXELS, PIXELS)


def result_of(vector):
    state = State(vector, vector, vector, (Record(0, 1.0),), SolveCounts())
    return Result(None, vector, True, "done", 0, None, state)


def found_in(image):
    return build_reconstruction(SQUARE, result_of(np.zeros(1)), 2.5, {}, image, image)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("contrasts", "labelled"),
    [
        ([0.6, 0.31, 0.29], [True, True, False]),
        ([0.6, -0.21, -0.19], [True, True, False]),
        ([0.06, 0.051, 0.049], [True, True, False]),
        ([0.04, -0.04, 0.0], [False, False, False]),
    ],
)
def test_a_label_needs_half_its_signs_extreme_a_third_of_any_and_a_floor(sign, contrasts, labelled):
    contrasts = sign * np.array(contrasts)
    labels = threshold(np.log((1 + contrasts) / (1 - contrasts))[None])
    assert labels[0].tolist() == (np.where(contrasts > 0, 2, 1) * labelled).tolist()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("area", "stays"), [(4, False), (6, True)])
def test_a_speck_of_a_twentieth_of_the_largest_patch_is_not_labelled(sign, area, stays):
    image = np.zeros((5, 100))
    image[0] = -1
    image[2, :area] = sign
    image[4] = np.nan
    assert np.count_nonzero(threshold(image), axis=1).tolist() == [100, 0, area * stays, 0, 0]


def test_objects_are_listed_largest_first_in_the_units_of_the_mesh():
    sharp = image_of((0.5, 0.25, 0.2, 0.25), (-0.25, -0.5, 0.3, 3), (-0.5, 0.5, 0.1, 1.01))
    free = image_of((0, 0, 0.5, 2))
    found = build_reconstruction(SQUARE, result_of(np.zeros(1)), 2.5, {}, free, sharp)
    listed = [(*finding.centre, finding.radius, finding.contrast) for finding in found.findings]
    expected = [(0.925, -2.15, 0.09, 3), (1.15, -1.925, 0.06, 0.25), (0.85, -1.85, 0.03, 1.01)]
    np.testing.assert_allclose(listed, expected, atol=3e-4)
    assert found.prior == "inclusions"
    assert (found.image[96, 192], found.free_image[128, 128]) == pytest.approx((0.625, 5))
    assert build_reconstruction(SQUARE, found.result, 2.5, {}, free).prior == "pixels"


@pytest.mark.parametrize(("lowest", "count"), [(-0.9, 2), (-0.7, 1)])
def test_in_three_dimensions_an_object_is_the_ball_of_its_strong_cells(lowest, count):
    points = np.array([[0.0, 0, 4], [4, 8, 0], [9, 9, 9], [1, 2, 3]])
    body = SimpleNamespace(
        comm=MPI.COMM_SELF,
        average=np.asarray,
        volumes=np.pi * np.array([27, 9, 5, 4 / 3]),
        cells=SimpleNamespace(points=points),
    )
    values = np.array([2, 1.2, 0.9, lowest])
    findings = build_reconstruction(body, result_of(values), 1.0, {}, None).findings
    listed = [(*finding.centre, finding.radius, finding.contrast) for finding in findings]
    expected = [(1, 2, 3, 3, np.exp(1.8)), (1, 2, 3, 1, np.exp(lowest))]
    np.testing.assert_allclose(listed, expected[:count])
    assert not build_reconstruction(body, result_of(values / 101), 1.0, {}, None).findings


def test_an_object_has_the_confidence_of_its_best_inclusion_of_its_own_sign():
    image = image_of((0.5, 0.2, 0.3, 3), (-0.1, 0.2, 0.2, 0.2), (-0.5, -0.5, 0.1, 3))
    inclusions = disks(
        (0.5, 0.2, 0.2, 1), (0.6, 0.2, 0.1, 1), (0.45, 0.2, 0.1, -1), (-0.5, -0.5, 0.1, 1)
    )
    found = judge_inclusions(found_in(image), SQUARE, inclusions, np.array([49.0, 25, 81, 4]))
    assert [finding.confidence for finding in found.findings] == [7, 9, 2]


def test_a_patchs_confidence_is_what_erasing_it_adds_to_the_misfit():
    """Each cell has a reading of its own, which is its log σ."""
    points = np.array([[1.0, 0], [1.9, 0], [2.1, 0], [0.5, 0]])
    body = SimpleNamespace(average=np.asarray, cells=SimpleNamespace(points=points))
    solver = SimpleNamespace(body=body, solve=lambda sigma: SimpleNamespace(resistance=sigma))
    readout = SimpleNamespace(at=lambda sigma: (np.log(sigma), None))
    values = np.array([3.0, 4, 7, -1])
    findings = Finding((1.0, 0.0), 0.5, 2.0), Finding((0.5, 0.0), 0.1, 0.5)
    found = replace(found_in(image_of()), result=result_of(values), findings=findings)
    judged = judge_patches(found, solver, readout, np.array([3.0, 4, 13, -1]), 2.0)
    assert [finding.confidence for finding in judged.findings] == pytest.approx([2.5, 0.5])


@pytest.mark.parametrize(
    ("change", "noise", "objects", "converged"),
    [
        (0.8, 0.15, [], False),
        (0.8, 0.17, [], True),
        (0.58, 0.01, [], True),
        (0.8, 0.15, [(0, 0, 0.3, 2)], True),
    ],
)
def test_a_clear_change_without_an_object_is_no_answer(change, noise, objects, converged):
    signs = np.array([1, -1, 1])
    errors = SimpleNamespace(change=change * signs, reference=20.0 * signs, noise=noise)
    result = require_explained(found_in(image_of(*objects)), errors).result
    assert result.converged is converged
    assert converged or "by 4%" in result.reason
