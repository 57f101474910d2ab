"""``Uncertain``: an object that a model reads, with the deviation of its values."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from inverse_fem.core.errors import InputError, require_kind, require_range
from inverse_fem.core.inputs import Effects, UncertainInput, central_change
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.spaces import Vector

RESERVED_NAMES = ("noise", "prior", "mesh", "total")
"""The budget has lines of these names, which no input may take."""


@dataclass(frozen=True, eq=False)
class Uncertain(UncertainInput):
    """States how well an input of the model is known, for the ``inputs`` of ``solve``.

    The three kinds of error are independent, and each is one standard deviation. To find their
    effects, ``solve`` changes the object for a moment, and always gives it its values back. For
    complex values, ``deviation`` and ``offset`` hold for each part independently.

    Args:
        value: The very object that the model reads: a ``fem.Constant``, a ``fem.Function``, a
            ``Curve``, a NumPy array of floats, or ``PointSensors`` for their positions.
        deviation: An error that each entry has by itself; one size for all, or one for each.
            Sensors take a number, one for each axis, or an array in the shape of their points.
        relative: An error of scale that all entries share, such as 0.03 for 3%.
        offset: An error that adds the same to all entries. It moves all sensors together, and
            may then have a size for each axis.

    Example:
        ```python
        rate = np.array(2.0)
        times = np.arange(1.0, 5.0)
        model = ifem.ArrayModel(
            lambda x: rate * x * times,
            lambda x, h: rate * h * times,
            lambda x, d: rate * d @ times,
            parameters=1,
            data=4,
        )
        inputs = {"rate": ifem.Uncertain(rate, relative=0.03)}
        print(ifem.solve(model, [6.1, 11.9, 18.0, 24.1], inputs=inputs))
        ```
    """

    value: Any
    deviation: ArrayLike = 0.0
    _: KW_ONLY
    relative: float = 0.0
    offset: ArrayLike = 0.0

    def __post_init__(self) -> None:
        require_range("relative", self.relative, 0.0, 1.0, closed=True)
        has_deviation = _sizes(self.deviation, "deviation").any()
        has_offset = _sizes(self.offset, "offset").any()
        if not (has_deviation or has_offset or self.relative):
            raise InputError("an uncertain input needs a deviation, a relative error or an offset")
        if self._are_sensors:
            if self.relative:
                raise InputError("positions have no relative error; give a deviation or an offset")
            self._sizes_by_sensor()
            return

        entries = _entries(self.value)
        _broadcast(self.deviation, entries.shape, "deviation")
        if np.ndim(self.offset):
            raise InputError("offset must be one number; deviation takes one for each entry")
        is_field = hasattr(self.value, "function_space")
        if has_deviation and (is_field or hasattr(self.value, "knots")):
            raise InputError("a function or a curve errs as a whole; give it offset= or relative=")
        if has_offset and is_field and not self.value.function_space.element.interpolation_ident:
            raise InputError("an offset needs a function whose entries are its values at points")

    @property
    def detail(self) -> str:
        """Return the size of the error, in a few words."""
        parts = []
        if np.any(self.deviation):
            parts.append(_size_in_words(self.deviation))
        if self.relative:
            parts.append(f"±{100 * self.relative:.3g}%")
        if np.any(self.offset):
            parts.append(f"offset {_size_in_words(self.offset)}")
        return ", ".join(parts)

    @property
    def acts_on_forecasts(self) -> bool:
        """Return False for sensors, since a forecast is for the very place that it names."""
        return not self._are_sensors

    def effects(self, model: ForwardModel, x: Vector, branch: Any = None) -> Effects:
        """Return the change of a model's readings for one deviation of each cause. Collective.

        Args:
            model: The fitted model, or another one that reads the same object.
            x: A vector of that model's parameter space.
            branch: The ``Linearization.branch`` that each solve follows.
        """
        if self._are_sensors:
            return self._effects_of_positions(model, x, branch)
        entries = _entries(self.value)
        rebuild = model.rebuilder_for(self.value) if hasattr(model, "rebuilder_for") else None

        def readings_at(change: Vector, deviations: float) -> Vector:
            with _changed(entries, deviations * change):
                reader = model if rebuild is None else rebuild()
                reader.follow(branch)
                return np.array(reader.linearize(x).value)

        try:
            changes = self._changes(entries)
            return np.array([central_change(model, partial(readings_at, row)) for row in changes])
        finally:
            model.follow(branch)

    @property
    def _are_sensors(self) -> bool:
        return getattr(self.value, "sensors", None) is not None

    def _changes(self, entries: Vector) -> Iterator[NDArray[Any]]:
        """Yield the change of the entries for one deviation of each cause."""
        if self.relative:
            yield self.relative * entries
        deviations = _broadcast(self.deviation, entries.shape, "deviation")
        for direction in (1, 1j) if np.iscomplexobj(entries) else (1,):
            if np.any(self.offset):
                yield direction * np.full(entries.shape, self.offset)
            for index in np.flatnonzero(deviations):
                change = np.zeros(entries.shape)
                change.flat[index] = deviations.flat[index]
                yield direction * change

    def _sizes_by_sensor(self) -> tuple[Vector, Vector]:
        """Return the deviations and the offsets, in the shape of the sensors' points."""
        shape = np.shape(self.value.sensors.points)
        deviation = _sizes(self.deviation, "deviation")
        if len(shape) == 2 and shape[1] == 1 and deviation.ndim == 1:
            deviation = deviation[:, None]
        return _broadcast(deviation, shape, "deviation"), _broadcast(self.offset, shape, "offset")

    def _effects_of_positions(self, model: ForwardModel, x: Vector, branch: Any) -> Effects:
        """Return a row for each sensor and axis that has a deviation, and one for each offset."""
        if not hasattr(model, "sensor_slopes"):
            raise InputError("the positions of sensors need a model from a weak form")
        deviations, offsets = self._sizes_by_sensor()
        found = model.sensor_slopes(self.value, x, np.hypot(deviations, offsets), branch)
        size = model.data_space.size
        readings = np.flatnonzero(found.sensors >= 0)
        sensors = found.sensors[readings]

        blocks = [scipy.sparse.csr_array((0, size))]
        for axis, slopes in enumerate(found.slopes):
            deviation = found.by_sensor(deviations)[:, axis]
            offset = found.by_sensor(offsets)[:, axis]
            by_sensor = scipy.sparse.csr_array(
                (slopes[readings], (sensors, readings)), shape=(len(deviation), size)
            )
            blocks.append((scipy.sparse.diags_array(deviation) @ by_sensor)[deviation > 0])
            if offset.any():
                blocks.append(scipy.sparse.csr_array(offset[None]) @ by_sensor)
        return scipy.sparse.vstack(blocks, format="csr")


def checked_inputs(inputs: Mapping[str, UncertainInput] | None) -> dict[str, UncertainInput]:
    """Return the argument ``inputs`` of ``solve`` as a dict, and refuse a wrong one."""
    require_kind("inputs", inputs, Mapping | None, "{'Q': Uncertain(Q, relative=0.03)}")
    names_by_object: dict[int, str] = {}
    for name, source in (inputs or {}).items():
        require_kind("the name of an input", name, str, "'Q'")
        require_kind(f"the input {name}", source, UncertainInput, "Uncertain(Q, relative=0.03)")
        if name in RESERVED_NAMES:
            raise InputError(f"the budget has a line '{name}' already; give the input another name")
        if isinstance(source, Uncertain):
            first = names_by_object.setdefault(id(source.value), name)
            if first != name and _same_errors(source, (inputs or {})[first]):
                raise InputError(f"the inputs {first} and {name} state the same error twice")
    return dict(inputs or {})


def _same_errors(first: Uncertain, second: UncertainInput) -> bool:
    return isinstance(second, Uncertain) and all(
        np.array_equal(getattr(first, size), getattr(second, size))
        for size in ("deviation", "relative", "offset")
    )


def _entries(value: Any) -> Vector:
    """Return the array in which an object holds its values, and which can be changed in place."""
    entries = value
    if hasattr(value, "function_space"):
        entries = value.x.array
    elif hasattr(value, "knots"):
        entries = getattr(value, "values", None)
    elif hasattr(value, "ufl_shape"):
        entries = getattr(value, "value", None)
    if not isinstance(entries, np.ndarray):
        raise InputError(
            "an uncertain input must be the fem.Constant, fem.Function, Curve, NumPy array or "
            f"PointSensors that the model reads, not a {type(value).__name__}; "
            "hold a number in a fem.Constant, or in np.array(2.0)"
        )
    if entries.dtype.kind not in "fc" or not entries.flags.writeable:
        raise InputError("an uncertain array must hold floats, and must be writeable")
    return entries


@contextmanager
def _changed(entries: Vector, change: Vector) -> Iterator[None]:
    """Add a change to an array for a block, and then restore its very bits."""
    stated = entries.copy()
    try:
        entries += change
        yield
    finally:
        entries[...] = stated


def _sizes(value: ArrayLike, name: str) -> Vector:
    try:
        sizes = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array, not {value!r}") from None
    if not np.all(np.isfinite(sizes) & (sizes >= 0)):
        raise InputError(f"{name} must be finite and at least 0")
    return sizes


def _broadcast(value: ArrayLike, shape: tuple[int, ...], name: str) -> Vector:
    try:
        return np.broadcast_to(_sizes(value, name), shape)
    except ValueError:
        raise InputError(f"{name} has the shape {np.shape(value)}, and the input {shape}") from None


def _size_in_words(value: ArrayLike) -> str:
    sizes = np.asarray(value, dtype=float)
    words = f"±{sizes.max():.3g}"
    return words if sizes.min() == sizes.max() else f"up to {words}"
