"""Dräger PulmoVista ``.eit`` recordings, all little-endian.

Two int32 give the format and the length of a text header. Each frame is a float64 time of day,
then float64 values among which are two components of the 208 readings, in source order. The
frames' sizes and the components' weights are those that EIDORS has worked out.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from inverse_fem import InputError
from inverse_fem.eit.instruments.protocol import Protocol
from inverse_fem.eit.recordings.formats.fields import setting
from inverse_fem.eit.recordings.stored import (
    Format,
    Indices,
    Readings,
    Records,
    Request,
    StoredFrames,
)
from inverse_fem.io.files import first_bytes

SIGNATURE = b"---Draeger EIT-Software"
"""The text header of every Dräger file starts with these bytes."""


class _Component(NamedTuple):
    """A component of the readings starts at some byte of a frame, and has a unit in volts."""

    start: int
    volts: float


# A frame has this many bytes in each known format.
_FRAME_BYTES = {31: 4112, 32: 5200, 51: 5495}
# A reading is the weighted sum of these components.
_COMPONENTS = {
    "first": _Component(8, 0.00098242),
    "second": _Component(8 + 8 * 322, -0.00019607),
}
# A frame has this many readings.
_READINGS = 208
# The belt has this many electrodes.
_ELECTRODES = 16
# This current is assumed if the header states none.
_USUAL_MICROAMPERES = 5000.0


def _recognises(path: Path, start: bytes) -> bool:
    return SIGNATURE in start[8:128] and b"\0" in start[:4]


def _read(path: Path, request: Request) -> StoredFrames:
    version, length = np.frombuffer(first_bytes(path, 8), "<i4").tolist()
    if version not in _FRAME_BYTES:
        known = ", ".join(map(str, _FRAME_BYTES))
        raise InputError(f"{path}: has Dräger's format {version}; the known ones are {known}")

    # The shortest frames end before the second component does. The first gives the same image.
    size = _FRAME_BYTES[version]
    names = [name for name, (start, _) in _COMPONENTS.items() if start + 8 * _READINGS <= size]
    layout = np.dtype(
        {
            "names": names,
            "formats": [f"({_READINGS},)<f8"] * len(names),
            "offsets": [_COMPONENTS[name].start for name in names],
            "itemsize": size,
        }
    )
    records = Records(path, length + 8, layout)

    def take(indices: Indices) -> Readings:
        frames = records[indices]
        return -np.sum([_COMPONENTS[name].volts * frames[name] for name in names], axis=0)

    header = first_bytes(path, length + 8).decode("latin-1")
    amperes = 1e-6 * (setting(header, "Amplitude [uA]") or _USUAL_MICROAMPERES)
    protocol = Protocol.named(_ELECTRODES, amplitude=amperes).from_source().undriven()
    rate = setting(header, "Framerate [Hz]")
    return StoredFrames(protocol, records.count, take, rate, records.notes)


FORMAT: Format = Format("draeger", _recognises, _read)
