"""Which electrodes are buried, and where the surface above them is.

Few files mark buried electrodes. An electrode is in a borehole if another stands steeply above or
below it. The surface then passes through the other electrodes. Where there are none, it is at the
height 0 if the boreholes are below that, and otherwise at the top of each borehole.

A line that runs down a steep slope has no borehole: in the order of x, each of its electrodes is
near the one before it. Positions alone cannot prove that, so either reading of them is a doubt.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError

type Points = NDArray[np.float64]
type Mask = NDArray[np.bool_]

_STEEP = 1.7
"""Two electrodes are in a borehole if the slope between them is above this, which is 60°."""

_UPRIGHT = 10.0
"""A slope above this, which is 84°, is that of a plain borehole and not of the ground."""

_LONGEST_STEP = 4.0
"""On steep ground, neighbouring electrodes are at most this many spacings apart."""

_SHALLOW = 0.25
"""A difference in height below this share of the spacing does not show that one is buried."""

_SAME_PLACE = 1e-3
"""Points of the surface that are closer than this share of the spacing are one point."""


@dataclass(frozen=True, eq=False)
class Burial:
    """These are the electrodes' depths, the known points of the surface, and remarks on them."""

    depths: NDArray[np.float64]
    surface: Points
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


def find_burial(points: Points, ground: Points, stated: Mask | None, spacing: float) -> Burial:
    """Return the depth of each electrode, and the surface.

    Args:
        points: A row for each electrode, with the height last.
        ground: Rows for further points of the surface.
        stated: Whether each electrode is buried, if the survey says so.
        spacing: The usual distance between neighbouring electrodes.
    """
    known = np.vstack([points, ground])
    covered = _is_below(points, known, spacing, _STEEP)
    if stated is None and covered.any() and _is_steep_profile(known, spacing):
        doubt = (
            "the line is steeper than 60° in places, and is taken to follow the ground; if it "
            "enters a borehole, give a table of electrodes with a column 'buried'"
        )
        return Burial(np.zeros(len(points)), _distinct(known, spacing), doubts=(doubt,))
    is_top = ~covered & _is_above(points, spacing, _STEEP)
    notes = []

    if stated is not None:
        buried = stated.copy()
        surface = np.vstack([points[~buried], ground])
    else:
        buried = covered | is_top
        surface = np.vstack([points[~buried], ground])
        if len(surface):
            cover = _heights_at(points, surface) - points[:, -1]
            buried &= covered | (cover > _SHALLOW * spacing)
        elif points[:, -1].max() > 0:
            buried = covered
            notes.append("the surface is taken to pass through the top electrode of each borehole")
        else:
            buried &= points[:, -1] < 0
        surface = np.vstack([points[~buried], ground])

    if not len(surface):
        surface = points.copy()
        surface[:, -1] = 0.0
        notes.append("the surface above the buried electrodes is taken to be flat, at the height 0")
    surface = _distinct(surface, spacing)
    depths = np.where(buried, _heights_at(points, surface) - points[:, -1], 0.0)
    if depths.min() < -_SHALLOW * spacing:
        raise InputError(
            f"electrode {np.argmin(depths) + 1} is buried, but {-depths.min():.3g} m above the "
            "surface; give points of the ground, or heights below a surface at 0"
        )
    if buried.any():
        notes.append(f"{buried.sum()} of the {len(points)} electrodes are buried")
    doubts = []
    if stated is None and buried.any() and not _are_boreholes(points, buried, surface, spacing):
        doubts.append(
            f"{buried.sum()} electrodes are taken as buried, though they may stand on a cliff, "
            "whose relief is then lost; give a table of electrodes with a column 'buried'"
        )
    return Burial(np.maximum(depths, 0.0), surface, tuple(notes), tuple(doubts))


def _is_steep_profile(points: Points, spacing: float) -> bool:
    """Return whether points follow the ground along a line, of which only a part is steep."""
    if points.shape[1] != 2:
        return False
    runs, rises = np.abs(np.diff(np.unique(points, axis=0), axis=0)).T
    is_steep = rises > np.maximum(_STEEP * runs, _SHALLOW * spacing)
    is_jump = (rises > _UPRIGHT * runs) | (np.hypot(runs, rises) > _LONGEST_STEP * spacing)
    return bool(np.sum(~is_steep) > 1 and not np.any(is_steep & is_jump))


def _are_boreholes(points: Points, buried: Mask, surface: Points, spacing: float) -> bool:
    """Return whether the buried electrodes are in upright holes, under a surface with no cliff."""
    is_upright = _is_below(points, points, spacing, _UPRIGHT) | _is_above(points, spacing, _UPRIGHT)
    return bool(is_upright[buried].all() and not _is_below(surface, surface, spacing, _STEEP).any())


def _is_above(points: Points, spacing: float, slope: float) -> Mask:
    """Return whether each point has another below it, at more than a slope."""
    upside_down = np.column_stack([points[:, :-1], -points[:, -1]])
    return _is_below(upside_down, upside_down, spacing, slope)


def _is_below(points: Points, others: Points, spacing: float, slope: float) -> Mask:
    """Return whether each point has one of the others above it, at more than a slope."""
    apart = scipy.spatial.distance.cdist(points[:, :-1], others[:, :-1])
    rise = others[:, -1] - points[:, -1:]
    return np.asarray(np.any(rise > np.maximum(slope * apart, _SHALLOW * spacing), axis=1))


def _distinct(surface: Points, spacing: float) -> Points:
    """Return the points in the order of x, keeping the first of any that are at one place."""
    places = surface[:, :-1]
    close = scipy.spatial.KDTree(places).query_pairs(_SAME_PLACE * spacing, output_type="ndarray")
    kept = np.delete(surface, close[:, 1], axis=0)
    return kept[np.argsort(kept[:, 0], kind="stable")]


def _heights_at(points: Points, surface: Points) -> NDArray[np.float64]:
    """Return the height of the surface above each point; in 3D it is that of the nearest."""
    if points.shape[1] == 2:
        order = np.argsort(surface[:, 0])
        return np.asarray(np.interp(points[:, 0], surface[order, 0], surface[order, 1]))
    _, nearest = scipy.spatial.KDTree(surface[:, :2]).query(points[:, :2])
    return np.asarray(surface[nearest, 2])
