"""What the reader of a format is asked for, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem import InputError
from inverse_fem.eit.instruments.protocol import Protocol

type Indices = NDArray[np.intp]
type Readings = NDArray[Any]
"""Readings are frames as rows, real or complex."""


@dataclass(frozen=True)
class Request:
    """A request settles what a file may leave open.

    Attributes:
        electrodes: How many the device has, if it says.
        frequency: The one to read from a sweep, in Hz; by default the first.
    """

    electrodes: int | None = None
    frequency: float | None = None


@dataclass(frozen=True, eq=False)
class StoredFrames:
    """These are the frames of one file, which are read only when they are asked for.

    Attributes:
        protocol: The readings that the file holds, in its order, with currents in amperes.
        count: The number of frames.
        take: Gives the frames with these indices, in volts and with the model's sign.
        rate: Frames a second, if the file says.
        notes: What the user should know about how the file was read.
        starts_with_reference: Whether the first frame is the reference for the others.
        nominal_current: Whether the amplitude is too rough to scale one file to another by.
    """

    protocol: Protocol
    count: int
    take: Callable[[Indices], Readings]
    rate: float | None = None
    notes: tuple[str, ...] = ()
    starts_with_reference: bool = False
    nominal_current: bool = False

    @classmethod
    def of(
        cls,
        protocol: Protocol,
        frames: Readings,
        *,
        rate: float | None = None,
        notes: tuple[str, ...] = (),
        nominal_current: bool = False,
    ) -> "StoredFrames":
        """Wrap frames that are in memory already."""
        take = frames.__getitem__
        return cls(protocol, len(frames), take, rate, notes, nominal_current=nominal_current)


@dataclass(frozen=True)
class Format:
    """A format is an instrument's kind of file, and fixes the readings' order, sign and units.

    Attributes:
        device: The built-in device for these files.
        recognises: Tells from a path and its first bytes whether the file is of this kind.
        read: Opens such a file.
        companions: The suffixes of other files that the instrument writes beside it.
    """

    device: str
    recognises: Callable[[Path, bytes], bool]
    read: Callable[[Path, Request], StoredFrames]
    companions: tuple[str, ...] = ()


class Records:
    """Records are binary frames of one size that fill a file from ``offset`` on.

    Attributes:
        count: The number of whole frames.
        notes: Says so if the last frame is cut short.
    """

    def __init__(self, path: Path, offset: int, layout: np.dtype[Any]) -> None:
        self._path = path
        self._offset = offset
        self._layout = layout
        self.count, rest = divmod(path.stat().st_size - offset, layout.itemsize)
        if offset < 0 or self.count < 1:
            raise InputError(f"{path}: ends before its first frame does")
        self.notes: tuple[str, ...] = ()
        if rest:
            self.notes = (f"{path.name}: its last frame is cut short, and is left out",)

    def __getitem__(self, indices: Indices) -> NDArray[Any]:
        # A map that outlived the call would keep every page that was read in memory.
        mapped = np.memmap(self._path, self._layout, "r", self._offset, (self.count,))
        return np.asarray(mapped[indices])
