"""A reconstruction as images, labels and a list of inclusions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy import ndimage

from inverse_fem import Result
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.raster import CONDUCTIVE, PIXELS, RESISTIVE, Labels, pixel_centres
from inverse_fem.eit.imaging.settings import FREE_IMAGE
from inverse_fem.eit.instruments.protocol import Mask


@dataclass(frozen=True)
class Finding:
    """A finding is one object in an image.

    Attributes:
        centre: Its centre, in the mesh's units.
        radius: The radius of a disk or a ball of its size, in the mesh's units.
        contrast: Its σ over the background's.
        confidence: By how many deviations of all errors the data need it: the root of what the
            squared misfit would gain without it. None for a linearised image.
    """

    centre: tuple[float, ...]
    radius: float
    contrast: float
    confidence: float | None = None


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """A reconstruction is the conductivity behind one frame.

    Attributes:
        result: All steps of the driver that led here. Its parameter is log(σ/``background``).
        background: σ of the background: in S for a 2D body, and in S/m for a 3D one.
        prior: ``inclusions`` or ``pixels``, whichever gave the image.
        image: σ on 256 × 256 pixels with row 0 at the top and NaN outside; None in 3D.
        labels: 0 for background, 1 for resistive and 2 for conductive; None in 3D.
        free_image: σ before any inclusions were fitted; None in 3D.
        findings: The inclusions; in 3D only the strongest of each sign.
        figures: What was fitted besides the image.
        doubtful: Objects that the data favour, but too little to be told from ghosts. The image
            lacks them, and ``result.notes`` names them.
        fitted: A function that returns the model's value of each reading in volts, with NaN for
            those that the image is not made from. Collective.
    """

    result: Result
    background: float
    prior: str
    image: Vector | None
    labels: Labels | None
    free_image: Vector | None
    findings: tuple[Finding, ...]
    figures: dict[str, float]
    doubtful: tuple[Finding, ...] = ()
    fitted: Callable[[], Vector] | None = None


def build_reconstruction(
    body: Body,
    result: Result,
    background: float,
    figures: dict[str, float],
    free: Vector | None,
    sharp: Vector | None = None,
    least: float = FREE_IMAGE.least_contrast,
) -> Reconstruction:
    """Label an image, find its objects, and return all that as a reconstruction. Collective.

    Args:
        body: The body that was imaged.
        result: The steps that led to the image.
        background: σ of the background.
        figures: What was fitted besides the image.
        free: The free image of log(σ/background) on the pixels; None in 3D.
        sharp: The image of the fitted inclusions, if they have replaced the free one.
        least: The weakest (σ − 1)/(σ + 1) that is labelled in a free image.
    """
    if free is None:
        findings = _strongest(body, result.vector)
        return Reconstruction(result, background, "pixels", None, None, None, findings, figures)
    logarithm = free if sharp is None else sharp
    labels = threshold(free, least) if sharp is None else label_signs(sharp)
    return Reconstruction(
        result=result,
        background=background,
        prior="pixels" if sharp is None else "inclusions",
        image=background * np.exp(logarithm),
        labels=labels,
        free_image=background * np.exp(free),
        findings=patches(body, logarithm, labels),
        figures=figures,
    )


def whole_frame(usable: Mask, readings: Vector) -> Vector:
    """Return a frame with these values for its usable readings, and NaN for the others."""
    frame = np.full(len(usable), np.nan)
    frame[usable] = readings
    return frame


def label_signs(logarithm: Vector) -> Labels:
    """Return labels by which every change is an inclusion."""
    return np.asarray(RESISTIVE * (logarithm < 0) + CONDUCTIVE * (logarithm > 0), dtype=np.uint8)


def threshold(logarithm: Vector, least: float = FREE_IMAGE.least_contrast) -> Labels:
    """Return labels for the places where (σ − 1)/(σ + 1) nears its extremes and passes ``least``.

    Specks that are far smaller than the largest patch are left out.
    """
    contrast = np.tanh(np.nan_to_num(logarithm) / 2)
    floor = max(least, FREE_IMAGE.label_share_of_any * np.abs(contrast).max())
    low = min(FREE_IMAGE.label_share * contrast.min(), -floor)
    high = max(FREE_IMAGE.label_share * contrast.max(), floor)

    resistive, resistive_count = ndimage.label(contrast < low)
    conductive, _ = ndimage.label(contrast > high)
    patch_numbers = np.where(conductive, conductive + resistive_count, resistive)
    areas = np.bincount(patch_numbers.ravel())
    areas[0] = 0  # That is the background.
    is_kept = areas > FREE_IMAGE.speck_area * areas.max()
    return label_signs(contrast * is_kept[patch_numbers])


def patches(body: Body, logarithm: Vector, labels: Labels) -> tuple[Finding, ...]:
    """Return the connected parts of each label, largest first."""
    points = pixel_centres()
    findings = []
    for label in (RESISTIVE, CONDUCTIVE):
        patch_numbers, count = ndimage.label(labels == label)
        for number in range(1, count + 1):
            patch = np.flatnonzero(patch_numbers == number)
            centre = body.centre + body.radius * points[patch].mean(axis=0)
            radius = body.radius * 2 / PIXELS * np.sqrt(len(patch) / np.pi)
            contrast = np.exp(np.median(logarithm.ravel()[patch]))
            findings.append(Finding(tuple(centre.tolist()), float(radius), float(contrast)))
    return tuple(sorted(findings, key=lambda finding: -finding.radius))


def _strongest(body: Body, nodal: Vector) -> tuple[Finding, ...]:
    """Return, for each sign, the cells of a 3D body near its extreme, unless that is weak."""
    values = body.average(nodal)
    peaks = {sign: body.comm.allreduce((sign * values).max(initial=0), MPI.MAX) for sign in (-1, 1)}
    least = max(FREE_IMAGE.least_peak_in_3d, FREE_IMAGE.peak_share_in_3d * max(peaks.values()))
    findings = []
    for sign in sorted(peaks, key=lambda sign: -peaks[sign]):
        if peaks[sign] <= least:
            continue
        volumes = body.volumes * (sign * values > FREE_IMAGE.label_share * peaks[sign])
        sums = [volumes.sum(), volumes @ values, *volumes @ body.cells.points]
        volume, integral, *moments = total(body.comm, sums).tolist()
        centre = tuple(moment / volume for moment in moments)
        radius = (3 * volume / (4 * np.pi)) ** (1 / 3)
        findings.append(Finding(centre, radius, float(np.exp(integral / volume))))
    return tuple(findings)
