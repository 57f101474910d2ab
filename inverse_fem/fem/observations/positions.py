"""How the readings of point sensors change with their positions.

A reading depends on its own sensor's position alone. So one solve, with a further sensor on each
side of each sensor along each axis, gives the slopes of all.
"""

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import are_inside, as_coordinates, diameter
from inverse_fem.fem.observations import Observation

if TYPE_CHECKING:
    from inverse_fem.fem.model import WeakFormModel


@dataclass(frozen=True, eq=False)
class SensorSlopes:
    """These are the derivatives of this rank's readings by the positions of their sensors.

    Attributes:
        slopes: A row of readings for each axis.
        sensors: The index of each reading's sensor, and −1 for the readings of other observations.
        shape: The number of sensors, and of the mesh's axes.
    """

    slopes: Vector
    sensors: NDArray[np.intp]
    shape: tuple[int, int]

    def by_sensor(self, values: Vector) -> Vector:
        """Return values in the form of the user's points with a row for each sensor."""
        return _by_sensor(values, self.shape)


def sensor_slopes(
    model: "WeakFormModel", observation: Observation, x: Vector, steps: Vector, branch: Any
) -> SensorSlopes:
    """Return the slopes of some sensors; ``WeakFormModel`` has the arguments. Collective."""
    sensors = observation.sensors
    assert sensors is not None
    if callable(sensors.points):
        raise InputError("sensors whose places are unknown take priors, and no uncertain positions")
    mesh = model.mesh
    points = as_coordinates(sensors.points, mesh.geometry.dim, "sensor positions")
    count, axes = points.shape
    steps = _by_sensor(steps, (count, axes))
    places, spans = _places_beside(model, points, steps)

    tolerance = sensors.tolerance + 2 * steps.max() / diameter(mesh)
    riding = np.resize(np.array(sensors.riding, dtype=bool), 2 * axes * count).tolist()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "a sensor lies more than")
        beside = model.observing(
            replace(sensors, points=places.reshape(-1, axes), tolerance=tolerance, riding=riding)
        )
    beside.follow(branch)

    # The axes are the experiment, the time, the side, the direction, the sensor and the component.
    slope_blocks = model.layout.zeros(axes)
    number_blocks = model.layout.zeros(1)
    _, experiments, times, _ = slope_blocks[0].shape
    readings = beside.linearize(x).value.reshape(experiments, times, 2, axes, count, -1)
    slopes = (readings[:, :, 0] - readings[:, :, 1]) / np.where(spans > 0, spans, 1.0)[..., None]
    for kind, observed in enumerate(model.observations):
        if observed is observation:
            slope_blocks[kind][...] = np.moveaxis(slopes, 2, 0).reshape(slope_blocks[kind].shape)
            number_blocks[kind][...] = np.arange(1, count + 1).repeat(readings.shape[-1])
    (numbers,) = model.layout.pack(number_blocks)
    return SensorSlopes(model.layout.pack(slope_blocks), numbers.astype(np.intp) - 1, (count, axes))


def _places_beside(model: "WeakFormModel", points: Vector, steps: Vector) -> tuple[Vector, Vector]:
    """Return the places by side, axis and sensor, and the distance between the two sides.

    A place outside the mesh is replaced by the sensor's own. If both are outside, as along a
    curved boundary, they stay, and are read at the nearest places in the mesh.
    """
    axes = points.shape[1]
    moves = np.eye(axes)[:, None, :] * steps
    places = points + np.array([moves, -moves])
    inside = are_inside(model.mesh, places.reshape(-1, axes)).reshape(places.shape[:-1])
    is_taken = inside | ~inside.any(axis=0)
    return np.where(is_taken[..., None], places, points), is_taken.sum(axis=0) * steps.T


def _by_sensor(values: Vector, shape: tuple[int, int]) -> Vector:
    count, axes = shape
    return values.reshape(count, -1)[:, :axes]
