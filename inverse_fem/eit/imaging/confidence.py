"""How much the data need each object, and whether anything at all explains them."""

from dataclasses import replace

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.raster import pixel_centres
from inverse_fem.eit.forward.electrodes import ElectrodeSolver, Readout
from inverse_fem.eit.imaging.inclusions import Inclusions
from inverse_fem.eit.imaging.noise import ErrorModel
from inverse_fem.eit.imaging.reconstruction import Finding, Reconstruction

_REACH = 2.0
"""A patch's blur reaches this many of its radii from its centre."""

_LARGE_CHANGE, _BEYOND_NOISE = 0.03, 5.0
"""A change needs a cause if it is that share of the reference, and this many times the noise."""


def judge_inclusions(
    found: Reconstruction, body: Body, inclusions: Inclusions, support: Vector
) -> Reconstruction:
    """Give each finding the confidence of the best supported inclusion that lies in it."""
    findings = found.findings
    best = np.zeros(len(findings))
    pixels = pixel_centres()
    for depths, sign, gain in zip(
        inclusions.depths(pixels), inclusions.signs, support, strict=True
    ):
        middle = pixels[depths >= min(depths.max(), 0)].mean(axis=0)
        distances = [_distance(body, each, middle, sign) for each in findings]
        if np.isfinite(distances).any():
            nearest = np.argmin(distances)
            best[nearest] = max(best[nearest], gain)
    return _with_confidence(found, best)


def _distance(body: Body, finding: Finding, place: Vector, sign: float) -> float:
    if (finding.contrast > 1) != (sign > 0):
        return np.inf
    return (
        float(np.linalg.norm(body.centre + body.radius * place - finding.centre)) / finding.radius
    )


def judge_patches(
    found: Reconstruction, solver: ElectrodeSolver, readout: Readout, data: Vector, noise: float
) -> Reconstruction:
    """Give each patch of a free image the confidence that erasing it shows. Collective."""
    body = solver.body
    logarithm = body.average(found.result.vector)

    def misfit(values: Vector) -> float:
        left = data - readout.at(solver.solve(np.exp(values)).resistance)[0]
        return float(left @ left) / noise**2

    gains, whole = [], misfit(logarithm)
    for each in found.findings:
        near = np.linalg.norm(body.cells.points - each.centre, axis=1) < _REACH * each.radius
        own = near & ((logarithm > 0) == (each.contrast > 1))
        gains.append(misfit(np.where(own, 0.0, logarithm)) - whole)
    return _with_confidence(found, np.array(gains))


def _with_confidence(found: Reconstruction, gains: Vector) -> Reconstruction:
    pairs = zip(found.findings, np.sqrt(np.maximum(gains, 0)).tolist(), strict=True)
    return replace(found, findings=tuple(replace(each, confidence=sure) for each, sure in pairs))


def require_explained(found: Reconstruction, errors: ErrorModel) -> Reconstruction:
    """Withdraw convergence from an image with no object, if the frame is far from the reference."""
    change = np.sqrt(np.mean(errors.change**2))
    share = change / np.sqrt(np.mean(errors.reference**2))
    is_large = share > _LARGE_CHANGE and change > _BEYOND_NOISE * errors.noise
    if found.findings or not is_large or not found.result.converged:
        return found
    reason = f"no image fits: the frame differs from the reference by {share:.0%}, with no object"
    return replace(found, result=replace(found.result, converged=False, reason=reason))
