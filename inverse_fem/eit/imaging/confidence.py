"""How much the data need each object, and whether anything at all explains them."""

from dataclasses import replace

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.raster import pixel_centres
from inverse_fem.eit.forward.electrodes import ElectrodeSolver, Readout
from inverse_fem.eit.imaging.inclusions.shapes import Inclusions
from inverse_fem.eit.imaging.noise import ErrorModel
from inverse_fem.eit.imaging.reconstruction import Finding, Reconstruction
from inverse_fem.eit.imaging.settings import FREE_IMAGE, VERDICT


def judge_inclusions(
    found: Reconstruction, body: Body, inclusions: Inclusions, support: Vector
) -> Reconstruction:
    """Give each finding the confidence of the best supported inclusion that lies in it."""
    pixels = pixel_centres()
    gains = np.zeros(len(found.findings))
    all_depths = inclusions.depths(pixels)
    for depths, sign, gain in zip(all_depths, inclusions.signs, support, strict=True):
        # An inclusion that covers no pixel is taken to lie at the nearest one.
        middle = pixels[depths >= min(depths.max(), 0)].mean(axis=0)
        distances = [_distance(body, finding, middle, sign) for finding in found.findings]
        if np.isfinite(distances).any():
            nearest = np.argmin(distances)
            gains[nearest] = max(gains[nearest], gain)
    return _with_confidence(found, gains)


def _distance(body: Body, finding: Finding, place: Vector, sign: float) -> float:
    """Return how many of its radii a finding is from a scaled place; ∞ for the other sign."""
    if (finding.contrast > 1) != (sign > 0):
        return np.inf
    offset = body.centre + body.radius * place - finding.centre
    return float(np.linalg.norm(offset)) / finding.radius


def judge_patches(
    found: Reconstruction,
    solver: ElectrodeSolver,
    readout: Readout,
    data: Vector,
    noise_factor: float,
) -> Reconstruction:
    """Give each patch of a free image the confidence that erasing it shows. Collective."""
    body = solver.body
    logarithm = body.average(found.result.vector)

    def misfit(image: Vector) -> float:
        predicted, _ = readout.at(solver.solve(np.exp(image)).resistance)
        residual = data - predicted
        return float(residual @ residual) / noise_factor**2

    with_all = misfit(logarithm)
    gains = []
    for finding in found.findings:
        distances = np.linalg.norm(body.cells.points - finding.centre, axis=1)
        is_near = distances < FREE_IMAGE.blur_reach * finding.radius
        has_its_sign = (logarithm > 0) == (finding.contrast > 1)
        erased = np.where(is_near & has_its_sign, 0.0, logarithm)
        gains.append(misfit(erased) - with_all)
    return _with_confidence(found, np.array(gains))


def _with_confidence(found: Reconstruction, gains: Vector) -> Reconstruction:
    """Give each finding the root of what the squared misfit gains without it."""
    confidences = np.sqrt(np.maximum(gains, 0)).tolist()
    findings = tuple(
        replace(finding, confidence=confidence)
        for finding, confidence in zip(found.findings, confidences, strict=True)
    )
    return replace(found, findings=findings)


def require_explained(found: Reconstruction, errors: ErrorModel) -> Reconstruction:
    """Withdraw convergence from an image with no object, if the frame is far from the reference."""
    change = np.sqrt(np.mean(errors.change**2))
    share = change / np.sqrt(np.mean(errors.reference**2))
    is_large = share > VERDICT.large_change and change > VERDICT.beyond_noise * errors.noise
    if found.findings or not is_large or not found.result.converged:
        return found
    reason = f"no image fits: the frame differs from the reference by {share:.0%}, with no object"
    return replace(found, result=replace(found.result, converged=False, reason=reason))
