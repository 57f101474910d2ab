"""A reconstruction as images, labels and a list of inclusions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import ndimage

from inverse_fem.core.parallel import total
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.raster import CONDUCTIVE, PIXELS, RESISTIVE, Labels, pixel_centres

_LEAST_CONTRAST = 0.05
"""A weaker (σ − 1)/(σ + 1) is not labelled in a tank."""


@dataclass(frozen=True)
class Finding:
    """One inclusion, in the mesh's units.

    Attributes:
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
    """The conductivity behind one frame.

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
    """

    result: Result
    background: float
    prior: str
    image: Vector | None
    labels: Labels | None
    free_image: Vector | None
    findings: tuple[Finding, ...]
    figures: dict[str, Any]
    doubtful: tuple[Finding, ...] = ()


def present(
    body: Body,
    result: Result,
    background: float,
    figures: dict[str, Any],
    free: Vector | None,
    sharp: Vector | None = None,
    least: float = _LEAST_CONTRAST,
) -> Reconstruction:
    """From images of log(σ/background): a free one unless in 3D, and one of fitted inclusions."""
    if free is None:
        findings = _strongest(body, result.vector)
        return Reconstruction(result, background, "pixels", None, None, None, findings, figures)
    logarithm, labels = (
        (free, threshold(free, least)) if sharp is None else (sharp, label_signs(sharp))
    )
    return Reconstruction(
        result,
        background,
        "pixels" if sharp is None else "inclusions",
        background * np.exp(logarithm),
        labels,
        background * np.exp(free),
        patches(body, logarithm, labels),
        figures,
    )


def label_signs(logarithm: Vector) -> Labels:
    """Every change is an inclusion."""
    return np.asarray(RESISTIVE * (logarithm < 0) + CONDUCTIVE * (logarithm > 0), dtype=np.uint8)


def threshold(logarithm: Vector, least: float = _LEAST_CONTRAST) -> Labels:
    """Where (σ − 1)/(σ + 1) passes half of its sign's extreme, a third of any, and ``least``.

    Specks with less than a twentieth of the largest patch's area are left out.
    """
    contrast = np.tanh(np.nan_to_num(logarithm) / 2)
    floor = max(least, np.abs(contrast).max() / 3)
    low, high = min(contrast.min() / 2, -floor), max(contrast.max() / 2, floor)
    (lows, count), (highs, _) = ndimage.label(contrast < low), ndimage.label(contrast > high)
    numbers = np.where(highs, highs + count, lows)
    areas = np.bincount(numbers.ravel())
    areas[0] = 0
    return label_signs(contrast * (areas > areas.max() / 20)[numbers])


def patches(body: Body, logarithm: Vector, labels: Labels) -> tuple[Finding, ...]:
    """The connected parts of each label, largest first."""
    points, findings = pixel_centres(), []
    for label in (RESISTIVE, CONDUCTIVE):
        numbers, count = ndimage.label(labels == label)
        for patch in (np.flatnonzero(numbers == number) for number in range(1, count + 1)):
            centre = body.centre + body.radius * points[patch].mean(axis=0)
            radius = body.radius * 2 / PIXELS * np.sqrt(len(patch) / np.pi)
            contrast = np.exp(np.median(logarithm.ravel()[patch]))
            findings.append(Finding(tuple(centre.tolist()), float(radius), float(contrast)))
    return tuple(sorted(findings, key=lambda finding: -finding.radius))


def _strongest(body: Body, nodal: Vector) -> tuple[Finding, ...]:
    """For each sign, the cells beyond half of its extreme, unless that is weak."""
    values, findings = body.average(nodal), []
    peaks = {s: body.comm.allreduce((s * values).max(initial=0), MPI.MAX) for s in (-1, 1)}
    for sign in sorted(peaks, key=lambda s: -peaks[s]):
        if peaks[sign] > max(0.02, 0.4 * max(peaks.values())):
            weights = body.volumes * (sign * values > peaks[sign] / 2)
            sums = [weights.sum(), weights @ values, *weights @ body.cells.points]
            volume, mass, *moments = total(body.comm, sums).tolist()
            centre = tuple(moment / volume for moment in moments)
            radius = (0.75 * volume / np.pi) ** (1 / 3)
            findings.append(Finding(centre, radius, float(np.exp(mass / volume))))
    return tuple(findings)
