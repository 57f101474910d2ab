"""Whether the image that is returned explains the frame, and what it may lack."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from inverse_fem import CorrelatedNoise, NoiseModel, Result
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.raster import PIXELS, pixel_centres
from inverse_fem.eit.imaging.inclusions.shapes import Inclusions
from inverse_fem.eit.imaging.reconstruction import Finding, Reconstruction, label_signs, patches
from inverse_fem.eit.imaging.settings import VERDICT


def excess_of(residual: Vector, covariance: Vector) -> float:
    """Return the size of a residual over that of errors with this covariance."""
    whitened = NoiseModel({"errors": CorrelatedNoise(covariance)}).whiten(residual)
    return float(np.sqrt(np.mean(whitened**2)))


def judge_fit(result: Result, excess: float, free_excess: float | None, absolute: bool) -> Result:
    """Return the result with the verdict on its image.

    Args:
        result: The run. A free image also needs its iteration to have converged.
        excess: What the image leaves of the frame, over the expected errors.
        free_excess: The same for the free image, if inclusions have replaced it.
        absolute: Whether there is no reference.
    """
    result = replace(result, remarks=())
    if excess > VERDICT.image_excess:
        reason = f"no image fits: the residual is {excess:.0f} times the expected errors"
        return replace(result, converged=False, reason=reason)
    leaves = f"the image leaves {excess:.1f} times the expected errors"
    if free_excess is not None:
        if excess > VERDICT.inclusions_excess * max(free_excess, 1):
            reason = f"uniform objects do not fit: {leaves}; try the prior 'pixels'"
            return replace(result, converged=False, reason=reason)
        result = replace(result, converged=True, reason=f"{leaves} of the readings and the edges")
    if absolute and excess > VERDICT.absolute_excess:
        remark = f"{leaves}, so it may lack objects; a reference would show more"
        result = replace(result, remarks=(remark,))
    return result


def mention_dropped(found: Reconstruction, body: Body, favoured: Inclusions) -> Reconstruction:
    """Return the reconstruction with a remark on each favoured object that its image lacks."""
    logarithm = favoured.at(pixel_centres()).reshape(PIXELS, PIXELS)
    objects = patches(body, logarithm, label_signs(logarithm))
    doubtful = _unmatched(objects, found.findings)
    remarks = (*found.result.remarks, *map(_remark, doubtful))
    return replace(found, doubtful=doubtful, result=replace(found.result, remarks=remarks))


def _unmatched(objects: tuple[Finding, ...], shown: tuple[Finding, ...]) -> tuple[Finding, ...]:
    """Return the objects that are left when each shown one has taken one that it overlaps."""
    overlaps = np.zeros((len(objects), len(shown)))
    for row, one in enumerate(objects):
        for column, other in enumerate(shown):
            distance = np.linalg.norm(np.subtract(one.centre, other.centre))
            if (one.contrast > 1) == (other.contrast > 1):
                overlaps[row, column] = max(one.radius + other.radius - float(distance), 0)
    rows, columns = linear_sum_assignment(overlaps, maximize=True)
    matched = rows[overlaps[rows, columns] > 0]
    return tuple(one for row, one in enumerate(objects) if row not in matched)


def _remark(dropped: Finding) -> str:
    """Return the warning about an object that the image lacks."""
    kind = "conductive" if dropped.contrast > 1 else "resistive"
    centre = ", ".join(f"{coordinate:.3g}" for coordinate in dropped.centre)
    return (
        f"a {kind} object at ({centre}), of radius {dropped.radius:.2g}, would improve the fit; "
        "it is left out of the image, since an error of the model could mimic it"
    )
