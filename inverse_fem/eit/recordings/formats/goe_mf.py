"""Goe-MF II ``.get`` recordings, and Dräger's older ones, which put a text header before them.

A frame is 256 little-endian float32: the magnitudes of 208 readings in source order, then 16
currents, the voltages on the driven pairs and an auxiliary input. A ``.prl`` text gives the rate.
"""

import re
from pathlib import Path

import numpy as np

from inverse_fem import InputError
from inverse_fem.eit.instruments.protocol import Protocol
from inverse_fem.eit.recordings.formats.draeger import SIGNATURE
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
from inverse_fem.io.text import read_text

_FRAME = np.dtype([("readings", "<f4", 208), ("currents", "<f4", 16), ("others", "<f4", 32)])
# The instrument has this many electrodes.
_ELECTRODES = 16
# A stored current of 1 is this many amperes.
_AMPERES_PER_UNIT = 0.00512
# This current is assumed if the file holds none.
_USUAL_AMPERES = 0.005
# The first reading whose reciprocal comes before it. It is zero if no such reading was taken.
_FIRST_REPEAT = 38
# No stored voltage or current is below this, but for 0. Other bytes, read as floats, soon are.
_LEAST_PLAUSIBLE = 1e-9
# No stored voltage or current is above this.
_MOST_PLAUSIBLE = 1e6
# A text header has at most this many bytes.
_MOST_HEADER_BYTES = 65536
# No text holds one of these control characters.
_BINARY = re.compile(rb"[\0-\x08\x0e-\x19]")


def _recognises(path: Path, start: bytes) -> bool:
    if len(start) < _FRAME.itemsize:
        return False
    frame = np.frombuffer(start, _FRAME, 1)[0]
    is_text = not _BINARY.search(start)
    if path.suffix.casefold() == ".get":
        return not is_text
    values = np.append(frame["readings"], frame["currents"])
    plausible = (values > _LEAST_PLAUSIBLE) & (values < _MOST_PLAUSIBLE)
    steady = frame["currents"].min() > frame["currents"].max() / 2
    return bool(not is_text and steady and np.all(plausible | (values == 0)))


def _read(path: Path, request: Request, offset: int = 0) -> StoredFrames:
    records = Records(path, offset, _FRAME)
    first = records[np.array([0])][0]
    if not np.all(np.abs(first["readings"]) < _MOST_PLAUSIBLE):
        raise InputError(f"{path}: does not start with the 208 voltages of a Goe-MF II frame")

    amperes = _AMPERES_PER_UNIT * float(np.median(first["currents"]))
    protocol = Protocol.named(_ELECTRODES, amplitude=amperes if amperes > 0 else _USUAL_AMPERES)
    protocol = protocol.from_source().undriven()
    has_reciprocals = first["readings"][_FIRST_REPEAT] != 0
    taken = (protocol.reading > protocol.injection) | has_reciprocals

    def take(indices: Indices) -> Readings:
        return -records[indices]["readings"][:, taken].astype(np.float64)

    return StoredFrames(
        protocol.select(taken),
        records.count,
        take,
        _rate(path),
        records.notes,
        nominal_current=True,
    )


def _rate(path: Path) -> float | None:
    for companion in (path.with_suffix(".prl"), path.with_suffix(".PRL")):
        if companion.is_file() and companion.stat().st_size:
            return setting(read_text(companion), "Framerate")
    return None


def _read_with_header(path: Path, request: Request) -> StoredFrames:
    """The header ends with the line after which whole frames fill the file.

    If the last frame is cut short there is no such line, and two empty ones mark the end.
    """
    text = _BINARY.split(first_bytes(path, _MOST_HEADER_BYTES))[0]
    size = path.stat().st_size
    line_ends = [line.end() for line in re.finditer(rb"\n", text)]
    before_whole_frames = [end for end in line_ends if (size - end) % _FRAME.itemsize == 0]
    if before_whole_frames:
        return _read(path, request, before_whole_frames[-1])
    empty_lines = re.search(rb"\n\r?\n\r?\n", text)
    if empty_lines:
        return _read(path, request, empty_lines.end())
    raise InputError(f"{path}: no frames follow its header")


FORMAT: Format = Format("goe-mf2", _recognises, _read, companions=(".prl",))
DRAEGER_FORMAT: Format = Format(
    "draeger", lambda _, start: start.startswith(SIGNATURE), _read_with_header
)
