"""The rigid motions that place an instance, and the nodes of a local coordinate system."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from inverse_fem.io.meshes.abaqus.cards import Card, reals


class Frame(NamedTuple):
    """A frame has an origin and, as rows, three axes, all in the coordinates around it."""

    origin: NDArray[np.float64]
    axes: NDArray[np.float64]

    def place(self, local: ArrayLike) -> NDArray[np.float64]:
        """Return the coordinates of points that are given in this frame."""
        return self.origin + np.asarray(local, np.float64) @ self.axes


GLOBAL = Frame(np.zeros(3), np.eye(3))
"""This frame moves nothing."""


def instance_frame(card: Card) -> Frame:
    """Read *INSTANCE: a translation, and after it a rotation about the line from a to b."""
    rows = list(card.rows())
    if not rows:
        return GLOBAL
    if len(rows) > 2 or len(rows[0]) > 3:
        raise ValueError("it takes a line with a translation, and then one with a rotation")
    shift = np.array(reals(rows[0], 3))
    turn = np.array(reals(rows[1] if len(rows) == 2 else [], 7))
    degrees = turn[6]
    if degrees == 0:
        return Frame(shift, GLOBAL.axes)
    pivot = turn[:3]
    direction = _unit(turn[3:6] - pivot)
    axes = Rotation.from_rotvec(degrees * direction, degrees=True).as_matrix().T
    return Frame(pivot + (shift - pivot) @ axes, axes)


def system_frame(card: Card) -> Frame:
    """Read *SYSTEM: the origin, a point on the x axis, and a point in the plane of x and y."""
    rows = list(card.rows())
    if not rows:
        return GLOBAL
    origin, on_x_axis = np.reshape(reals(rows[0], 6), (2, 3))
    if len(rows[0]) <= 3:
        return Frame(origin, GLOBAL.axes)
    z_axis = GLOBAL.axes[2]
    if len(rows) > 1:
        z_axis = _unit(np.cross(on_x_axis - origin, reals(rows[1], 3) - origin))
    y_axis = _unit(np.cross(z_axis, on_x_axis - origin))
    return Frame(origin, np.array([np.cross(y_axis, z_axis), y_axis, z_axis]))


def _unit(vector: NDArray[np.float64]) -> NDArray[np.float64]:
    length = float(np.linalg.norm(vector))
    if length == 0:
        raise ValueError("its points do not define an axis")
    return vector / length
