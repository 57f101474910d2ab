"""A recording: frames, their reference and their protocol, from any files."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from inverse_fem import InputError
from inverse_fem.core.errors import suggestion
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.instruments.device import Device, built_in_names, read_device
from inverse_fem.eit.instruments.protocol import Mask, Protocol, ignored_readings
from inverse_fem.eit.instruments.schema import QUANTITIES
from inverse_fem.eit.recordings.arrays import ArrayFile
from inverse_fem.eit.recordings.files import Joined, frame_files
from inverse_fem.eit.recordings.formats import format_of
from inverse_fem.eit.recordings.quantities import common_phase, default_quantity, real_quantity
from inverse_fem.eit.recordings.selection import Selection, is_selection, selected
from inverse_fem.eit.recordings.stored import Indices, Readings, Request, StoredFrames
from inverse_fem.io.files import PathLike

FRAMES_AT_ONCE = 256
"""A long recording is read in batches of this many frames."""

type _Opened = list[tuple[Path, StoredFrames]]


@dataclass(frozen=True, eq=False)
class Recording:
    """A recording holds frames in volts, with NaN for missing readings, and currents in amperes.

    `batches` reads a long recording piece by piece; `frames` holds all of it in memory.

    Attributes:
        protocol: The readings of one frame.
        reference: The frame that the others are compared with, if there is one.
        device: The instrument, as given or as the files show it to be.
        indices: Where each frame stands among all those of the files, from 0.
        source: Gives the frames of the files that have some indices.
        rate: Frames a second in the files, if it is known.
        quantity: What was taken of complex readings; None if they are real.
        notes: What the user should know about how the files were read.
        from_instrument: Whether the files have an instrument's own format.
    """

    protocol: Protocol
    reference: Vector | None
    device: Device
    indices: Indices
    source: Callable[[Indices], Vector]
    rate: float | None = None
    quantity: str | None = None
    notes: tuple[str, ...] = ()
    from_instrument: bool = False

    @property
    def count(self) -> int:
        """Return the number of frames."""
        return len(self.indices)

    @cached_property
    def frames(self) -> Vector:
        """Return all frames, as rows."""
        return self.take(slice(None))

    def take(self, which: slice | Indices) -> Vector:
        """Return some of the frames, as rows."""
        return self.source(self.indices[which])

    def frame(self, index: int) -> Vector:
        """Return one of the frames."""
        return np.asarray(self.take(np.array([index]))[0])

    def batches(self) -> Iterator[Vector]:
        """Yield all frames in order, a few hundred at a time."""
        for start in range(0, self.count, FRAMES_AT_ONCE):
            yield self.take(slice(start, start + FRAMES_AT_ONCE))

    def mean(self) -> Vector:
        """Return the mean of each reading over the frames that have it."""
        sums = np.zeros(self.protocol.size)
        counts = np.zeros(self.protocol.size)
        for frames in self.batches():
            sums += np.nansum(frames, axis=0)
            counts += np.sum(~np.isnan(frames), axis=0)
        return np.asarray(sums / np.where(counts, counts, np.nan))

    def without(self, readings: Mask) -> "Recording":
        """Return the same recording with these readings missing."""
        reference = None if self.reference is None else np.where(readings, np.nan, self.reference)
        return replace(
            self,
            reference=reference,
            source=lambda indices: np.where(readings, np.nan, self.source(indices)),
        )


def read_frames(
    device: Device | None,
    paths: PathLike | Sequence[PathLike],
    reference: PathLike | Selection | None = None,
    variable: str | None = None,
    *,
    frames: Selection | None = None,
    quantity: str | None = None,
    frequency: float | None = None,
) -> Recording:
    """Read the frames of one or more files, whose format is known by their content.

    An instrument's own format fixes the patterns, order, sign and units. For a plain table or
    array they are the device's, and patterns that it does not give come from the files.

    Args:
        device: The instrument, or None for the built-in one that the files show.
        paths: Files, or a folder of an instrument's files.
        reference: A file; another variable of the first file; frames of the data, such as
            ``"0:10"``; ``"mean"``; or a part of a file, as in ``"FILE:VARIABLE"`` and
            ``"FILE:0:10"``. Several frames are averaged.
        variable: The voltages in a MAT or NPZ file that holds several arrays.
        frames: The frames to keep, counted from 0: ``21``, ``"0:100:2"``, ``[3, 7]``.
        quantity: What to take of complex readings: ``real``, ``in-phase``, ``magnitude`` or
            ``imaginary``.
        frequency: The frequency to read from a sweep, in Hz.

    Returns:
        The recording, with its ``frames``, its ``reference`` and their ``protocol``.
    """
    files = frame_files([paths] if isinstance(paths, str | os.PathLike) else paths)
    reader = _Reader(device, files[0], frequency)
    wanted = _reference(reference, reader, files[0], variable)
    reader.share_patterns([*files, *wanted.files])
    data = [(path, reader.open(path, variable)) for path in files]
    background = [(path, reader.open(path, wanted.variable)) for path in wanted.files]

    _, last = (background or data)[-1]
    device = reader.device.with_electrodes(last.protocol.electrodes, files[0])
    protocol = Protocol.complete(last.protocol.currents, last.protocol.measurements)
    if device.from_source:
        protocol = protocol.from_source()

    joined = Joined(protocol, data)
    quantity, to_real = _real_part(joined, quantity or device.quantity)
    _, first = data[0]
    whole = Recording(
        protocol,
        reference=None,
        device=device,
        indices=np.arange(joined.count),
        source=lambda indices: to_real(joined.take(indices)),
        rate=first.rate or device.frame_rate,
        quantity=quantity,
        notes=tuple(note for _, stored in data + background for note in stored.notes),
        from_instrument=format_of(files[0]) is not None,
    )

    recording = _with_reference(whole, wanted.frames, data, background, to_real)
    kept = recording.indices if frames is None else selected(frames, whole.count)
    return replace(recording, indices=kept, notes=tuple(dict.fromkeys(recording.notes)))


def _with_reference(
    whole: Recording,
    picked: Selection | None,
    data: _Opened,
    background: _Opened,
    to_real: Callable[[Readings], Vector],
) -> Recording:
    """Add the reference: the mean of frames picked from the background, or else from the data."""
    if background:
        joined = Joined(whole.protocol, background)
        references = replace(
            whole,
            indices=selected(picked or ":", joined.count),
            source=lambda indices: to_real(joined.take(indices)),
        )
        return replace(whole, reference=references.mean())
    if picked is not None:
        references = replace(whole, indices=selected(picked, whole.count))
        return replace(whole, reference=references.mean())
    if all(stored.starts_with_reference for _, stored in data):
        references = replace(whole, indices=whole.indices[::2])
        notes = (*whole.notes, "The first of the two frames in a table is taken as the reference")
        return replace(whole, reference=references.mean(), indices=whole.indices[1::2], notes=notes)
    return whole


class _Reader:
    """A reader opens files for one device, and reads each only once."""

    def __init__(self, device: Device | None, first: Path, frequency: float | None) -> None:
        self._arrays: dict[Path, ArrayFile | None] = {}
        self._lenders: list[ArrayFile] = []
        self.device = device or self._likely_device(first)
        stated = None if self.device.counts_from_file else self.device.electrodes
        self._request = Request(stated, frequency)

    def arrays(self, path: Path) -> ArrayFile | None:
        """Return the file's variables, unless it has an instrument's own format."""
        if path not in self._arrays:
            self._arrays[path] = None if format_of(path) else ArrayFile(path)
        return self._arrays[path]

    def share_patterns(self, paths: Sequence[Path]) -> None:
        """Let the last of these files that hold patterns lend them to those that hold none."""
        files = [file for file in map(self.arrays, paths) if file]
        last_with = {}
        for file in files:
            currents, measurements = file.patterns(self.device)
            if currents is not None:
                last_with["currents"] = file
            if measurements is not None:
                last_with["measurements"] = file
        self._lenders = [file for file in files if file in last_with.values()]

    def open(self, path: Path, variable: str | None) -> StoredFrames:
        """Return the frames of a file."""
        file_format = format_of(path)
        if file_format:
            stored = file_format.read(path, self._request)
            if self.device.ignore == "none":
                return stored
            junk = ignored_readings(stored.protocol, self.device.ignore)
            return replace(stored, take=lambda rows: np.where(junk, np.nan, stored.take(rows)))
        file = self.arrays(path) or ArrayFile(path)
        return file.frames(self.device, self._lenders, variable)

    def _likely_device(self, path: Path) -> Device:
        file_format = format_of(path)
        if file_format:
            return read_device(file_format.device)
        file = self.arrays(path)
        name = file.likely_device() if file else None
        if name:
            return read_device(name)
        raise InputError(
            f"{path}: does not tell which instrument it is from; give --device with a TOML file "
            f"or one of {', '.join(built_in_names())}"
        )


@dataclass(frozen=True)
class _Reference:
    """A reference is some frames of some files or, without files, of the data."""

    files: Sequence[Path] = ()
    variable: str | None = None
    frames: Selection | None = None


def _reference(
    given: PathLike | Selection | None, reader: _Reader, data: Path, variable: str | None
) -> _Reference:
    """Work out which reference the user means. An existing file comes before other meanings."""
    if given is None:
        return _Reference()
    if not isinstance(given, str | os.PathLike):
        return _Reference(frames=given)

    text = os.fspath(given)
    if os.path.lexists(text):
        return _Reference(frame_files([text]), variable)
    if text.casefold() == "mean":
        return _Reference(frames=":")
    if is_selection(text):
        return _Reference(frames=text)
    for colon in re.finditer(":", text):
        name = text[: colon.start()]
        part = text[colon.end() :]
        if os.path.lexists(name):
            if is_selection(part):
                return _Reference(frame_files([name]), variable, frames=part)
            return _Reference(frame_files([name]), variable=part)

    file = reader.arrays(data)
    if file and len(file.arrays) > 1 and (text in file.arrays or text.isidentifier()):
        return _Reference([data], text)
    if re.fullmatch(r"\d+(-|\.\.)\d+", text):
        raise InputError(f"write a range of frames with a colon, like 0:10; not {text!r}")
    return _Reference(frame_files([text]), variable)


def _real_part(
    joined: Joined, quantity: str | None
) -> tuple[str | None, Callable[[Readings], Vector]]:
    """Return the quantity that is taken of complex readings, and the function that takes it."""
    if quantity not in (None, *QUANTITIES):
        raise InputError(f"there is no quantity '{quantity}'; {suggestion(quantity, QUANTITIES)}")
    first = joined.take(np.array([0]))
    is_complex = bool(np.nan_to_num(first.imag).any())
    if quantity == "imaginary" and not is_complex:
        raise InputError("the readings have no imaginary part")
    if quantity is None and is_complex and not np.nan_to_num(first.real).any():
        raise InputError("the readings are complex with no real part; choose with --quantity")

    chosen = quantity or default_quantity(first)
    phase = common_phase(first).item()

    def to_real(frames: Readings) -> Vector:
        return real_quantity(frames, chosen, phase)

    return (chosen if is_complex else None), to_real
