"""Frames in plain tables and arrays, whose order, sign and units the device states."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.instruments.device import Device
from inverse_fem.eit.instruments.protocol import (
    Mask,
    Protocol,
    differences,
    ground_measurements,
    pattern,
)
from inverse_fem.eit.recordings.layouts import (
    Layout,
    arranged,
    has_imaginary_frames,
    without_fillers,
)
from inverse_fem.eit.recordings.stored import Indices, Readings, StoredFrames
from inverse_fem.io.arrays import read_variables

# The names in the files of the Kuopio data sets, plain ones, and those of EIDORS.
_KUOPIO_VOLTAGES = ("Uel", "Uelref")
_VOLTAGES = (*_KUOPIO_VOLTAGES, "voltages")
_CURRENTS = ("Inj", "Injref", "CurrentPattern", "currents")
_MEASUREMENTS = ("Mpat", "MeasPattern", "measurements")
_RATES = ("FR", "frame_rate", "framerate", "fps")


class ArrayFile:
    """The variables of a MAT, NPZ or NPY file, or a table."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.arrays = read_variables(path)

    def likely_device(self) -> str | None:
        """The built-in device whose published files look like this one."""
        shapes = {name: array.shape for name, array in self.arrays.items()}
        if 736 in shapes.get("vv", ()):
            return "swisstom"
        if any(name.startswith("zc_") and 256 in shape for name, shape in shapes.items()):
            return "montreal"
        if list(shapes.values()) == [(208, 4)]:
            columns = Layout(self.arrays[next(iter(shapes))].T, np.ones(208, dtype=bool), False)
            return "pyeidors" if has_imaginary_frames(columns, None, "") else None
        return None

    def patterns(self, device: Device) -> tuple[Vector | None, Vector | None]:
        """The currents and measurements: the device's or, where it gives none, this file's."""
        currents, measurements = device.currents, device.measurements
        if currents is None:
            currents = self._matrix(_CURRENTS, device.electrodes)
        if measurements is None:
            measurements = self._matrix(_MEASUREMENTS, device.electrodes)
        return currents, measurements

    def frames(
        self, device: Device, others: Sequence["ArrayFile"], variable: str | None
    ) -> StoredFrames:
        """The frames of one variable. Patterns that the file lacks come from the ``others``."""
        currents, measurements, withheld = self._all_patterns(device, others)
        grounded = np.array_equal(measurements, np.eye(device.electrodes))
        if grounded:
            measurements = ground_measurements(currents)
        protocol = Protocol.complete(device.amperes * currents, measurements)
        # Potentials are laid out as if each were a measurement of its own.
        stored = _of_each_electrode(protocol) if grounded else protocol
        if device.from_source:
            stored = stored.from_source()

        source, layout = self._layout(stored, device.complex_parts, variable)
        frames, notes = layout.frames, []
        if np.isinf(frames).any():
            raise InputError(f"{source} has an infinite value; use NaN for no value")
        if paired := has_imaginary_frames(layout, device.complex_parts, str(self.path)):
            frames = frames[::2] + 1j * frames[1::2]
            notes.append("Every second column or row is read as an imaginary part")
        measured = without_fillers(layout, stored) & ~withheld[stored.injection[layout.kept]]
        stored = stored.select(layout.kept).select(measured)

        def take(indices: Indices) -> Readings:
            readings = device.volts * frames[indices][:, measured]
            return _against_each_other(readings, stored, measurements) if grounded else readings

        return StoredFrames(
            protocol if grounded else stored,
            len(frames),
            take,
            self._rate(),
            tuple(notes),
            starts_with_reference=paired and len(frames) == 2,
        )

    def _all_patterns(
        self, device: Device, others: Sequence["ArrayFile"]
    ) -> tuple[Vector, Vector, Mask]:
        """The currents, the measurements, and the injections that this file has blanked out.

        What it lacks comes from the last of the others that has it.
        """
        currents, measurements = self.patterns(device)
        theirs = [other.patterns(device) for other in others]
        their_currents = next((each for each, _ in reversed(theirs) if each is not None), None)
        their_meters = next((each for _, each in reversed(theirs) if each is not None), None)

        if (currents := their_currents if currents is None else currents) is None:
            raise InputError(
                f"{self.path}: holds no current patterns ({', '.join(_CURRENTS)}), and the device "
                "gives none; set protocol.currents in a device file"
            )
        if (measurements := their_meters if measurements is None else measurements) is None:
            measurements = pattern("adjacent", device.electrodes, device.rings)
        withheld = _blank(currents)
        return _filled(currents, their_currents), _filled(measurements, their_meters), withheld

    def _layout(
        self, protocol: Protocol, parts: str | None, variable: str | None
    ) -> tuple[str, Layout]:
        """The only variable that holds frames, or the named one: its name for messages, and it."""
        if variable is not None and variable not in self.arrays and len(self.arrays) > 1:
            advice = suggestion(variable, self.arrays)
            raise InputError(f"{self.path}: has no variable '{variable}'; {advice}")
        chosen = variable if variable in self.arrays else self._named(_VOLTAGES)
        names = [chosen] if chosen else [n for n in self.arrays if n != self._named(_CURRENTS)]

        fitting = {
            name: layout
            for name in names
            if (layout := arranged(self.arrays[name], protocol, name in _KUOPIO_VOLTAGES, parts))
        }
        if len(fitting) > 1:
            raise InputError(f"{self.path}: choose one of {', '.join(fitting)} with --variable")
        if not fitting:
            shapes = [self.arrays[name].shape for name in names[:4]]
            sizes = protocol.size, protocol.undriven().size
            doubled = any(
                2 * size in (*shape, np.prod(shape)) for size in sizes for shape in shapes
            )
            raise InputError(
                f"{self.path}: has shape {', '.join(map(str, shapes)) or 'nothing'}, but a frame "
                f"of this device has {sizes[0]} readings ({protocol.currents.shape[1]} "
                f"injections), or {sizes[1]} without those on driven electrodes"
                + '; for two numbers a reading, set protocol.complex = "interleaved" or "halves"'
                * doubled
            )
        name, layout = fitting.popitem()
        return f"{self.path}: '{name}'", layout

    def _named(self, names: Sequence[str]) -> str | None:
        """The first of the names that a variable has, whatever its case."""
        present = {name.casefold(): name for name in self.arrays if len(self.arrays) > 1}
        return next((present[n.casefold()] for n in names if n.casefold() in present), None)

    def _matrix(self, names: Sequence[str], electrodes: int) -> Vector | None:
        """The patterns under one of these names, as columns."""
        if (name := self._named(names)) is None:
            return None
        matrix = self.arrays[name]
        if np.any(np.abs(matrix.imag) > 0) or np.isinf(matrix).any():
            raise InputError(f"{self.path}: '{name}' is complex or infinite, which no pattern is")
        if matrix.ndim != 2 or electrodes not in matrix.shape:
            raise InputError(
                f"{self.path}: '{name}' has shape {matrix.shape}, but the device has {electrodes} "
                "electrodes; is it the right device?"
            )
        return np.array(matrix.real if len(matrix) == electrodes else matrix.real.T)

    def _rate(self) -> float | None:
        name = self._named(_RATES)
        if name is None or self.arrays[name].size != 1:
            return None
        rate = float(self.arrays[name].real.item())
        return rate if 0 < rate < np.inf else None


def _filled(patterns: Vector, others: Vector | None) -> Vector:
    """Patterns with those that are blanked out, by zeros or NaN, taken from the others."""
    if others is None or others.shape != patterns.shape:
        return patterns
    return np.where(_blank(patterns), others, patterns)


def _blank(patterns: Vector) -> Mask:
    return np.asarray(~patterns.any(axis=0) | np.isnan(patterns).any(axis=0))


def _of_each_electrode(protocol: Protocol) -> Protocol:
    count, injections = protocol.currents.shape
    return Protocol(
        protocol.currents, np.eye(count), *np.divmod(np.arange(count * injections), count)
    )


def _against_each_other(readings: Readings, stored: Protocol, measurements: Vector) -> Readings:
    count, injections = stored.currents.shape
    potentials = np.full((len(readings), injections, count), np.nan, dtype=readings.dtype)
    potentials[:, stored.injection, stored.reading] = readings
    return differences(potentials, measurements)
