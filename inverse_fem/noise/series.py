"""The readings of a model as series, in which neighbours may share their errors.

A series holds the readings of one kind, component, complex part and experiment. It runs along time
for one sensor, or, where there are few times, along space for one time.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.complex import ComplexSpace, labels_of_parts
from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.spaces import Space, Vector, part_masks
from inverse_fem.noise.whitening import Mask

type Indices = NDArray[np.intp]
type Axis = Literal["time", "space", "order"]

_ENOUGH_TIMES = 8
"""With this many times, series run along time however many places there are."""

_PLACE = ("sensor", "x", "y", "z")
"""These labels say where a reading is taken."""

_QUANTITY = ("component", "part")
"""These labels say what is read there. The two parts of a complex reading are no neighbours."""


@dataclass(frozen=True, eq=False)
class Series:
    """Some readings in the order in which they neighbour each other.

    Attributes:
        kind: The name of their kind of data.
        axis: What they run along. It is "order" if the model does not say where they are taken.
        readings: Their indices in an array that ``gathered`` returns.
        places: Their coordinates, with a row for each. One column is ascending. With more, each
            run of 2ᵏ readings that starts at a multiple of 2ᵏ is a compact patch.
        labels: What they have in common, such as the experiment and the sensor's position.
    """

    kind: str
    axis: Axis
    readings: Indices
    places: Vector
    labels: Mapping[str, float]


def gathered(space: Space, values: NDArray) -> NDArray:
    """Return the entries of all ranks along the last axis, in the declared order. Collective.

    Every rank gets the same array, whatever the partition. ``space.declared_places`` picks this
    rank's entries from it.
    """
    pieces = space.comm.allgather((space.declared_places, values))
    places = np.concatenate([piece[0] for piece in pieces])
    joined = np.concatenate([piece[1] for piece in pieces], axis=-1)
    return joined[..., np.argsort(places, kind="stable")]


def find_series(model: ForwardModel, present: Mask) -> list[Series]:
    """Return the series of all ranks' readings, the same on every rank. Collective.

    A model without ``labels`` has one series in the order of its data. If its data has several
    axes, the first is taken for time.

    Args:
        model: The model that says where and when its readings are taken.
        present: Which of this rank's readings to use. Each of them is in exactly one series.
    """
    space = model.data_space
    stated = stated_labels(model)
    labels = stated or _labels_by_shape(space)
    labels = {name: gathered(space, np.asarray(column, float)) for name, column in labels.items()}
    found = []
    for kind, mask in part_masks(space).items():
        readings = np.flatnonzero(gathered(space, mask & present))
        if len(readings):
            columns = {name: column[readings] for name, column in labels.items()}
            known = {name: column for name, column in columns.items() if np.isfinite(column).all()}
            found += _series_of_kind(kind, readings, known, is_located=bool(stated))
    return found


def stated_labels(model: ForwardModel) -> Mapping[str, Vector]:
    """Return the labels of this rank's readings, if the model has any. Collective."""
    if not hasattr(model, "labels"):
        return {}
    try:
        return dict(model.labels())
    except InputError:  # A whole mixed state has none.
        return {}


def _labels_by_shape(space: Space) -> Mapping[str, Vector]:
    """Return the row of each entry as its time, and its column as its place."""
    if isinstance(space, ComplexSpace):
        return labels_of_parts(_labels_by_shape(space.base), space)
    if len(space.shape) < 2 or space.comm.size > 1 or space.samples_a_function:
        return {}
    rows, columns = np.divmod(np.arange(space.size), space.size // space.shape[0])
    return {"time": rows.astype(float), "x": columns.astype(float)}


def _series_of_kind(
    kind: str, readings: Indices, labels: Mapping[str, Vector], is_located: bool
) -> list[Series]:
    """Split the readings of one kind of data, and order each part."""
    count = len(readings)
    varying = {name: column for name, column in labels.items() if np.ptp(column) > 0}
    time_count = len(np.unique(labels.get("time", [0.0])))
    place_count = int(_numbered(labels, _PLACE, count).max()) + 1
    coordinates = [varying[name] for name in "xyz" if name in varying]

    axis: Axis
    shared: tuple[str, ...] = ("experiment", *_QUANTITY, "time")
    if time_count > 1 and time_count >= min(place_count, _ENOUGH_TIMES):
        axis = "time"
        places = labels["time"][:, None]
        shared = ("experiment", *_QUANTITY, *_PLACE)
    elif coordinates:
        axis = "space"
        places = np.column_stack(coordinates)
    else:
        axis = "order"
        places = readings[:, None].astype(float)

    numbers = _numbered(labels, shared, count)
    if numbers.max() + 1 == count:  # Lone readings, as of a sweep of experiments, form one series.
        axis = "order"
        places = readings[:, None].astype(float)
        shared = _QUANTITY
        numbers = _numbered(labels, shared, count)

    order = np.lexsort((*places.T[::-1], numbers))
    found = []
    for part in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
        members = part[_in_patches(places[part])] if places.shape[1] > 1 else part
        common = {name: float(labels[name][members[0]]) for name in shared if name in labels}
        along = axis if is_located else "order"
        found.append(Series(kind, along, readings[members], places[members], common))
    return found


def _numbered(labels: Mapping[str, Vector], names: tuple[str, ...], count: int) -> Indices:
    """Return a number from 0 for each reading, which is equal where the named labels are."""
    numbers = np.zeros(count, dtype=np.intp)
    for name in names:
        if name in labels and np.ptp(labels[name]) > 0:
            values, ranks = np.unique(labels[name], return_inverse=True)
            numbers = np.unique(numbers * len(values) + ranks, return_inverse=True)[1]
    return numbers


def _in_patches(points: Vector) -> Indices:
    """Return the order of the points in a tree that cuts each patch across its longest side."""
    count = len(points)
    order = np.arange(count)
    for level in range((count - 1).bit_length(), 0, -1):
        starts = np.arange(0, count, 2**level)
        patch = np.arange(count) >> level
        ordered = points[order]
        sides = np.maximum.reduceat(ordered, starts) - np.minimum.reduceat(ordered, starts)
        along_longest = ordered[np.arange(count), sides.argmax(axis=1)[patch]]
        order = order[np.lexsort((along_longest, patch))]
    return order
