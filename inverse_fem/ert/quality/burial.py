"""Which electrodes are buried, and where the surface above them is.

Few files mark buried electrodes. An electrode is in a borehole if another stands steeply above or
below it. The surface then passes through the other electrodes. Where there are none, it is at the
height 0 if the boreholes are below that, and otherwise at the top of each borehole.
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
    covered = _is_below(points, np.vstack([points, ground]), spacing)
    upside_down = np.ones(points.shape[1])
    upside_down[-1] = -1
    is_top = ~covered & _is_below(points * upside_down, points * upside_down, spacing)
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
    doubts = _water_doubts(points) if stated is None and not buried.any() else ()
    return Burial(np.maximum(depths, 0.0), surface, tuple(notes), doubts)


def _is_below(points: Points, others: Points, spacing: float) -> Mask:
    """Return whether each point has one of the others steeply above it."""
    apart = scipy.spatial.distance.cdist(points[:, :-1], others[:, :-1])
    rise = others[:, -1] - points[:, -1:]
    return np.asarray(np.any(rise > np.maximum(_STEEP * apart, _SHALLOW * spacing), axis=1))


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


def _water_doubts(points: Points) -> tuple[str, ...]:
    """Return a doubt if the heights look like depths below a water level of 0."""
    heights = points[np.argsort(points[:, 0]), -1]
    is_basin = heights[0] == heights[-1] == heights.max() == 0 and heights.min() < 0
    is_sunk = heights.max() < 0
    if not (is_basin or is_sunk):
        return ()
    doubt = (
        "the heights look like depths under water or soil; the electrodes are taken to stand on "
        "dry ground, unless a region 'water=0' is given or a table marks them as buried"
    )
    return (doubt,)
