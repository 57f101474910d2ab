"""Frames in plain tables and arrays, whose order, sign and units the device states."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from inverse_fem import InputError
from inverse_fem.core.errors import suggestion
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.instruments.device import Device
from inverse_fem.eit.instruments.protocol import (
    Mask,
    Protocol,
    differences,
    ground_measurements,
    ignored_readings,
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

# The Kuopio data sets give their voltages these names, and hold a column for each injection.
_KUOPIO_VOLTAGES = ("Uel", "Uelref")
# A variable with one of these names holds the voltages.
_VOLTAGES = (*_KUOPIO_VOLTAGES, "voltages")
# A variable with one of these names holds the current patterns.
_CURRENTS = ("Inj", "Injref", "CurrentPattern", "currents")
# A variable with one of these names holds the measurement patterns.
_MEASUREMENTS = ("Mpat", "MeasPattern", "measurements")
# A variable with one of these names holds the number of frames a second.
_RATES = ("FR", "frame_rate", "framerate", "fps")

# A frame of Swisstom's published files has this many readings.
_SWISSTOM_READINGS = 736
# A frame of the Montreal files has this many readings.
_MONTREAL_READINGS = 256
# A table of PyEIDORS has this many rows, one for each reading.
_PYEIDORS_READINGS = 208
# Its columns are the real and the imaginary parts of two frames.
_PYEIDORS_COLUMNS = 4


class ArrayFile:
    """An array file holds the variables of a MAT, NPZ or NPY file, or a table."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.arrays = read_variables(path)

    def likely_device(self) -> str | None:
        """Return the built-in device whose published files look like this one, if any does."""
        shapes = {name: array.shape for name, array in self.arrays.items()}
        if _SWISSTOM_READINGS in shapes.get("vv", ()):
            return "swisstom"
        for name, shape in shapes.items():
            if name.startswith("zc_") and _MONTREAL_READINGS in shape:
                return "montreal"
        if list(shapes.values()) == [(_PYEIDORS_READINGS, _PYEIDORS_COLUMNS)]:
            (table,) = self.arrays.values()
            layout = Layout(table.T, np.ones(_PYEIDORS_READINGS, dtype=bool), were_columns=False)
            if has_imaginary_frames(layout, parts=None, source=""):
                return "pyeidors"
        return None

    def patterns(self, device: Device) -> tuple[Vector | None, Vector | None]:
        """Return the device's currents and measurements or, where it gives none, this file's."""
        currents = device.currents
        measurements = device.measurements
        if currents is None:
            currents = self._matrix(_CURRENTS, device.electrodes)
        if measurements is None:
            measurements = self._matrix(_MEASUREMENTS, device.electrodes)
        return currents, measurements

    def frames(
        self, device: Device, others: Sequence["ArrayFile"], variable: str | None
    ) -> StoredFrames:
        """Return the frames of one variable. Patterns that the file lacks come from ``others``."""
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
        layout = _without_junk(layout, stored.select(layout.kept), device.ignore, source)
        frames = layout.frames
        notes = []
        paired = has_imaginary_frames(layout, device.complex_parts, str(self.path))
        if paired:
            frames = frames[::2] + 1j * frames[1::2]
            notes.append("Every second column or row is read as an imaginary part")
        is_withheld = withheld[stored.injection[layout.kept]]
        measured = without_fillers(layout, stored) & ~is_withheld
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
        """Return the currents, the measurements, and the injections that this file blanks out.

        What it lacks comes from the last of the others that has it.
        """
        currents, measurements = self.patterns(device)
        lent_currents = None
        lent_measurements = None
        for other in others:
            other_currents, other_measurements = other.patterns(device)
            if other_currents is not None:
                lent_currents = other_currents
            if other_measurements is not None:
                lent_measurements = other_measurements

        if currents is None:
            currents = lent_currents
        if currents is None:
            raise InputError(
                f"{self.path}: holds no current patterns ({', '.join(_CURRENTS)}), and the device "
                "gives none; set protocol.currents in a device file"
            )
        if measurements is None:
            measurements = lent_measurements
        if measurements is None:
            measurements = pattern("adjacent", device.electrodes, device.rings)
        withheld = _blank(currents)
        return _filled(currents, lent_currents), _filled(measurements, lent_measurements), withheld

    def _layout(
        self, protocol: Protocol, parts: str | None, variable: str | None
    ) -> tuple[str, Layout]:
        """Return a name for messages and the layout, of the named or the only fitting variable."""
        if variable is not None and variable not in self.arrays and len(self.arrays) > 1:
            advice = suggestion(variable, self.arrays)
            raise InputError(f"{self.path}: has no variable '{variable}'; {advice}")
        chosen = variable if variable in self.arrays else self._named(_VOLTAGES)
        if chosen:
            names = [chosen]
        else:
            names = [name for name in self.arrays if name != self._named(_CURRENTS)]

        fitting = {}
        for name in names:
            layout = arranged(self.arrays[name], protocol, name in _KUOPIO_VOLTAGES, parts)
            if layout:
                fitting[name] = layout
        if len(fitting) > 1:
            raise InputError(f"{self.path}: choose one of {', '.join(fitting)} with --variable")
        if not fitting:
            raise self._wrong_shape(names, protocol)
        name, layout = fitting.popitem()
        return f"{self.path}: '{name}'", layout

    def _wrong_shape(self, names: Sequence[str], protocol: Protocol) -> InputError:
        """Return the error for variables of which none has the size of a frame."""
        shapes = [self.arrays[name].shape for name in names[:4]]
        listed = ", ".join(map(str, shapes)) or "nothing"
        undriven_size = protocol.undriven().size
        message = (
            f"{self.path}: has shape {listed}, but a frame of this device has {protocol.size} "
            f"readings ({protocol.currents.shape[1]} injections), or {undriven_size} without "
            "those on driven electrodes"
        )
        lengths = {length for shape in shapes for length in (*shape, np.prod(shape))}
        if 2 * protocol.size in lengths or 2 * undriven_size in lengths:
            message += (
                '; for two numbers a reading, set protocol.complex = "interleaved" or "halves"'
            )
        return InputError(message)

    def _named(self, names: Sequence[str]) -> str | None:
        """Return the first of these names that a variable has, whatever its case."""
        if len(self.arrays) <= 1:  # a lone array holds the frames, whatever it is called
            return None
        present = {name.casefold(): name for name in self.arrays}
        for name in names:
            if name.casefold() in present:
                return present[name.casefold()]
        return None

    def _matrix(self, names: Sequence[str], electrodes: int) -> Vector | None:
        """Return the patterns under one of these names, as columns."""
        name = self._named(names)
        if name is None:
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


def _without_junk(layout: Layout, protocol: Protocol, ignore: str, source: str) -> Layout:
    """Blank out the readings that the device ignores, before anything is guessed from them."""
    junk = ignored_readings(protocol, ignore)
    if junk.all():
        raise InputError(f'{source}: with these patterns, ignore = "{ignore}" leaves no reading')
    if junk.any():
        layout = replace(layout, frames=np.where(junk, np.nan, layout.frames))
    is_infinite = np.isinf(layout.frames).any(axis=0)
    if is_infinite.any():
        advice = "use NaN for no value"
        undriven = ~protocol.driven()
        if undriven.any() and not is_infinite[undriven].any():
            advice += ', or set ignore = "driven" in the device\'s [protocol]'
        raise InputError(f"{source} has an infinite value; {advice}")
    return layout


def _filled(patterns: Vector, others: Vector | None) -> Vector:
    """Return the patterns with those that are blanked out taken from the others."""
    if others is None or others.shape != patterns.shape:
        return patterns
    return np.where(_blank(patterns), others, patterns)


def _blank(patterns: Vector) -> Mask:
    """Return a mask of the patterns that are blanked out, by zeros or by NaN."""
    return np.asarray(~patterns.any(axis=0) | np.isnan(patterns).any(axis=0))


def _of_each_electrode(protocol: Protocol) -> Protocol:
    """Return the protocol whose readings are the electrodes' potentials against ground."""
    count, injections = protocol.currents.shape
    injection, electrode = np.divmod(np.arange(count * injections), count)
    return Protocol(protocol.currents, np.eye(count), injection, electrode)


def _against_each_other(readings: Readings, stored: Protocol, measurements: Vector) -> Readings:
    """Return the measurements' differences of potentials that are stored against ground."""
    count, injections = stored.currents.shape
    potentials = np.full((len(readings), injections, count), np.nan, dtype=readings.dtype)
    potentials[:, stored.injection, stored.reading] = readings
    return differences(potentials, measurements)
