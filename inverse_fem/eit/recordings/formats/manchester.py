"""Text frames of the University of Manchester's LCT instrument.

A header of ``#Key, value`` lines is followed by a row for each reading: the real voltage, the
imaginary voltage and the measured current. The last row may be written twice.
"""

import re
from pathlib import Path

import numpy as np

from inverse_fem import InputError
from inverse_fem.eit.instruments.protocol import Protocol
from inverse_fem.eit.recordings.formats.fields import (
    numbered_lines,
    numbers,
    opening_text,
    setting,
)
from inverse_fem.eit.recordings.stored import Format, Request, StoredFrames

# This many electrodes are assumed if neither the file nor the device says.
_USUAL_ELECTRODES = 16


def _recognises(path: Path, start: bytes) -> bool:
    return re.match(r"#MEAS\s", opening_text(start)) is not None


def _read(path: Path, request: Request) -> StoredFrames:
    lines = numbered_lines(path)
    header = "\n".join(line for _, line in lines if line.startswith("#"))
    if not re.search(r"#Strategy\W+Adjacent", header, re.IGNORECASE):
        raise InputError(f"{path}: its #Strategy is not Adjacent, the only one that is known")
    electrodes = int(setting(header, "#Electrodes") or request.electrodes or _USUAL_ELECTRODES)
    size = Protocol.named(electrodes).undriven().size

    rows = [numbers(path, number, line) for number, line in lines if not line.startswith("#")]
    if len(rows) == size + 1 and np.array_equal(rows[-1], rows[-2]):
        rows.pop()
    if len(rows) != size or any(len(row) != 3 for row in rows):
        raise InputError(
            f"{path}: has {len(rows)} rows, but {electrodes} electrodes need {size}, each with "
            "the real voltage, the imaginary voltage and the current"
        )

    # The measured current is noisier than the source is, so only its median is used.
    real, imaginary, current = np.transpose(rows)
    amperes = float(np.median(np.abs(current))) or 1.0
    protocol = Protocol.named(electrodes, amplitude=amperes)
    return StoredFrames.of(
        protocol.undriven(), -(real + 1j * imaginary)[None], nominal_current=True
    )


FORMAT: Format = Format("manchester", _recognises, _read)
