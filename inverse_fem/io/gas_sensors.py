"""The text format of the UCI data set "Gas sensor array under dynamic gas mixtures".

One header line, then a line per sample: the time, two concentrations and sixteen readings,
separated by blanks. A recording has about 4.2 million samples, so it is read in blocks.
"""

import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import ArrayLike, NDArray

from inverse_fem.core.atomic import replacing
from inverse_fem.core.errors import InputError, require_count
from inverse_fem.io.files import MEGABYTE, PathLike, checked_file, excerpt, first_bytes, reading
from inverse_fem.io.text import marked_encoding

MAX_GAS_SENSOR_BYTES = 2000 * MEGABYTE
"""A larger recording is refused."""

SENSORS = 16
"""The array has this many sensors."""

_COLUMNS = 3 + SENSORS
"""A line has the time and two concentrations before the readings."""

_HEADER = "Time (seconds), CO conc (ppm), Ethylene conc (ppm), sensor readings (16 channels)"
"""A written file starts with this line."""

_SAMPLES_PER_SECOND = 100
"""The data set was recorded at this rate."""

_NUMBER = re.compile(r"(?<![\w.:/-])-?\d[\d.]*(?![:/-])")
"""This matches a number that is not part of a word, a date or a time."""

_BLOCK_LINES = 20_000
"""This many lines are parsed at once."""


def read_gas_sensors(path: PathLike, rows: int | None = None) -> NDArray[np.float64]:
    """Read a recording.

    Args:
        path: The unpacked text file.
        rows: The most samples to read from its start. By default all are read.

    Returns:
        The readings, of shape ``(samples, 16)``.
    """
    if rows is not None:
        require_count("rows", rows)
    file = checked_file(path, MAX_GAS_SENSOR_BYTES)
    start = first_bytes(file, 4096)
    if start.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        raise InputError(f"{file}: is an archive; unpack it first")
    encoding = marked_encoding(start) or "utf-8"

    readings = np.empty((_most_samples(file, rows), SENSORS))
    count = 0
    with reading(file, "text"), file.open(encoding=encoding, errors="replace") as stream:
        samples = itertools.islice(_sample_lines(stream), len(readings))
        for block in itertools.batched(samples, _BLOCK_LINES):
            readings[count : count + len(block)] = _parse(file, block)[:, -SENSORS:]
            count += len(block)
    if count == 0:
        raise InputError(f"{file}: holds no samples, which are lines of {_COLUMNS} numbers")
    return readings[:count]


def write_gas_sensors(path: PathLike, readings: ArrayLike) -> None:
    """Write readings to nine digits, sampled at 100 Hz and with both concentrations zero.

    Args:
        path: The file to write.
        readings: An array of shape ``(samples, 16)``.
    """
    values = np.asarray(readings, dtype=np.float64)
    if values.ndim != 2 or values.shape[1] != SENSORS:
        raise InputError(f"readings must have shape (samples, {SENSORS}), not {values.shape}")
    line = "%.2f 0.00 0.00" + " %.9g" * SENSORS + "\n"
    with replacing(Path(path)) as scratch, scratch.open("w", encoding="ascii") as stream:
        stream.write(_HEADER + "\n")
        for index, sample in enumerate(values):
            stream.write(line % (index / _SAMPLES_PER_SECOND, *sample.tolist()))


def _most_samples(file: Path, rows: int | None) -> int:
    """Return a close upper bound on the samples to read, so that one array can take them all."""
    if rows is not None and rows <= file.stat().st_size // (2 * _COLUMNS):
        return rows
    feeds = 0
    returns = 0
    with reading(file, "text"), file.open("rb") as stream:
        while chunk := stream.read(MEGABYTE):
            feeds += chunk.count(b"\n")
            returns += chunk.count(b"\r")
    lines = (feeds + returns if feeds != returns else feeds) + 1
    return min(lines, rows or lines)


def _sample_lines(stream: TextIO) -> Iterator[tuple[int, str]]:
    """Yield the lines with their numbers, without blank ones, comments and the header."""
    is_in_header = True
    for number, line in enumerate(stream, start=1):
        if line.lstrip()[:1] in ("", "#"):
            continue
        if is_in_header and len(_NUMBER.findall(line)) < SENSORS // 2:
            continue
        is_in_header = False
        yield number, line


def _parse(file: Path, block: tuple[tuple[int, str], ...]) -> NDArray[np.float64]:
    try:
        values = np.loadtxt([text for _, text in block], ndmin=2)
        if values.shape[1] == _COLUMNS and np.isfinite(values).all():
            return values
    except ValueError:
        pass
    return np.array([_parse_line(f"{file}, row {number}", text) for number, text in block])


def _parse_line(place: str, text: str) -> list[float]:
    """Parse one line. This is slow, but it can say what is wrong."""
    cells = text.partition("#")[0].split()
    if len(cells) != _COLUMNS:
        raise InputError(
            f"{place}: has {len(cells)} values, not {_COLUMNS} separated by blanks"
            f" (time, two concentrations, {SENSORS} readings)"
        )
    for cell in cells:
        try:
            finite = math.isfinite(float(cell))
        except ValueError:
            finite = False
        if not finite:
            raise InputError(f"{place}: {excerpt(cell)} is not a finite number")
    return [float(cell) for cell in cells]
