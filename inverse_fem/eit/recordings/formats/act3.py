"""Text frames of Rensselaer's ACT3: one number a line.

The first is the current's amplitude in mA. The voltages of the 32 electrodes against ground
follow, in mV, for each of 31 patterns: cos kθ for k = 1…16, then sin kθ for k = 1…15, with
θ = 2πl/32 at electrode l. ``NAMEr.txt`` holds the real part and ``NAMEq.txt`` the quadrature.
"""

import re
from pathlib import Path

import numpy as np

from inverse_fem import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.instruments.protocol import Protocol, differences, ground_measurements, pattern
from inverse_fem.eit.recordings.formats.fields import numbered_lines, numbers, opening_text
from inverse_fem.eit.recordings.stored import Format, Readings, Request, StoredFrames

# The instrument has this many electrodes.
_ELECTRODES = 32
# A file has one line for the amplitude, and one for each electrode in each pattern.
_LINES = 1 + (_ELECTRODES - 1) * _ELECTRODES
# This turns mA into A, and mV into V.
_MILLI = 1e-3
# Lines of 100 characters, which is more than any number takes in any encoding.
_MOST_BYTES = 100 * _LINES


def _recognises(path: Path, start: bytes) -> bool:
    one_a_line = re.match(r"([-+\d.,eE]+[ \t]*[\r\n]+\s*){20}", opening_text(start))
    if not one_a_line or path.stat().st_size > _MOST_BYTES:
        return False
    lines = numbered_lines(path)
    return len(lines) == _LINES and all(len(re.findall("[.,]", line)) <= 1 for _, line in lines)


def _read(path: Path, request: Request) -> StoredFrames:
    if path.stem.endswith("q"):
        raise InputError(
            f"{path}: holds the quadrature part, which is no frame of its own; "
            f"give {_partner(path, 'r').name}, and it is read with that"
        )
    values: Readings = _column(path)
    amplitude = float(values[0])
    quadrature = _partner(path, "q")
    if path.stem.endswith("r") and quadrature.is_file():
        values = values + 1j * _column(quadrature)

    # The named pattern has θ = 0 at the first electrode; here it is at the last.
    currents = np.roll(pattern("trigonometric", _ELECTRODES), -1, axis=0)
    measurements = ground_measurements(currents)
    protocol = Protocol.complete(_MILLI * amplitude * currents, measurements)
    potentials = _MILLI * values[1:].reshape(1, -1, _ELECTRODES)
    return StoredFrames.of(protocol, differences(potentials, measurements))


def _partner(path: Path, letter: str) -> Path:
    """Return the path whose stem ends with another letter: r for real, q for quadrature."""
    return path.with_stem(path.stem[:-1] + letter)


def _column(path: Path) -> Vector:
    values = np.concatenate([numbers(path, *line) for line in numbered_lines(path)])
    if len(values) != _LINES:
        raise InputError(f"{path}: has {len(values)} numbers, but an ACT3 frame has {_LINES}")
    return values


FORMAT: Format = Format("rpi-act3", _recognises, _read)
