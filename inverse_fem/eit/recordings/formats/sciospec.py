"""Sciospec's text frames: one ``.eit`` file for each, beside a ``.setUp``.

The first line counts the header's lines. Each injection then has a line with its two channels,
and a row for each frequency with the real and imaginary voltage of every channel.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.instruments.protocol import Protocol, differences, ground_measurements, pattern
from inverse_fem.eit.recordings.formats.fields import (
    numbered_lines,
    numbers,
    opening_text,
    setting,
)
from inverse_fem.eit.recordings.stored import Format, Readings, Request, StoredFrames
from inverse_fem.io.text import read_text

_AGAINST_GROUND, _DIFFERENCES = 1, 2
_TIME = r"\d{4}\.\d\d\.\d\d\.? +\d\d:\d\d"
# The lines after the time: six in every version, and the measure mode as the tenth in the newest.
_COMMON_SETTINGS, _MODE = 6, 9
# A frequency that is asked for may be rounded this much.
_FREQUENCY_TOLERANCE = 0.05

type _Pairs = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class _Header:
    """``electrodes`` and ``columns`` list channels; older files state neither."""

    frequencies: Vector
    amperes: float
    rate: float
    mode: int
    electrodes: tuple[int, ...]
    columns: tuple[int, ...]


def _recognises(path: Path, start: bytes) -> bool:
    return bool(re.match(rf"\d+\s*[\r\n]([^\r\n]*[\r\n]+){{1,2}}\s*{_TIME}", opening_text(start)))


def _read(path: Path, request: Request) -> StoredFrames:
    lines = numbered_lines(path)
    last = lines[0][0] + int(lines[0][1]) - 1
    header = _header(path, [line for line in lines if line[0] <= last])
    chosen = _frequency(path, header.frequencies, request.frequency)
    body = [line for line in lines if line[0] > last]
    pairs, voltages = _injections(path, body, len(header.frequencies), chosen)

    columns = header.columns or tuple(range(1, voltages.shape[1] + 1))
    electrodes = header.electrodes or _unstated_electrodes(pairs, request.electrodes)
    if len(columns) != voltages.shape[1]:
        raise InputError(f"{path}: a row has {voltages.shape[1]} channels, not {len(columns)}")
    for channel in sorted(set(electrodes) - set(columns))[:1]:
        raise InputError(f"{path}: channel {channel} is an electrode, but the rows do not hold it")
    for channel in sorted({channel for pair in pairs for channel in pair} - set(electrodes))[:1]:
        raise InputError(f"{path}: channel {channel} is driven, but is no measurement channel")
    voltages = voltages[:, [columns.index(channel) for channel in electrodes]]

    protocol = _protocol(pairs, electrodes, header.amperes, header.mode)
    if header.mode == _AGAINST_GROUND:
        frame = differences(voltages, protocol.measurements)
    else:
        # The file does not say which way round a difference is, but the source is the higher.
        across = (protocol.currents.T @ protocol.measurements).ravel()
        frame = voltages.ravel() * (-1 if across @ voltages.real.ravel() < 0 else 1)

    notes = []
    if len(header.frequencies) > 1:
        notes.append(
            f"Of {len(header.frequencies)} frequencies, {header.frequencies[chosen]:g} Hz is read; "
            "choose with --frequency"
        )
    # Driven channels hold the contact's voltage too, and may be clipped.
    frame = np.where(protocol.driven(), np.nan, frame)
    return StoredFrames.of(protocol, frame[None], rate=header.rate or None, notes=tuple(notes))


def _header(path: Path, lines: list[tuple[int, str]]) -> _Header:
    time = next((index for index, (_, line) in enumerate(lines) if re.match(_TIME, line)), None)
    settings = [] if time is None else lines[time + 1 :]
    values = [numbers(path, *line) for line in settings[:_COMMON_SETTINGS]]
    if len(values) < _COMMON_SETTINGS or any(len(value) != 1 for value in values):
        raise InputError(f"{path}: its header lacks the frequencies, the current or the frame rate")
    lowest, highest, logarithmic, count, amperes, rate = np.concatenate(values).tolist()
    if not (lowest > 0 and highest > 0 and 1 <= count < 1e4 and amperes > 0):
        raise InputError(f"{path}: the frequencies and the current in its header must be positive")
    frequencies = (np.geomspace if logarithmic else np.linspace)(lowest, highest, int(count))

    text = "\n".join(line for _, line in settings)
    if len(settings) > _MODE and settings[_MODE][1].isdecimal():
        mode = int(settings[_MODE][1])
    else:
        text += "\n" + _setup(path)
        mode = int(setting(text, "MeasureMode") or _AGAINST_GROUND)
    if mode not in (_AGAINST_GROUND, _DIFFERENCES):
        raise InputError(
            f"{path}: has measure mode {mode}; the known ones are 1 (against ground) and 2 "
            "(differences of neighbours)"
        )
    electrodes = _channels(text, "MeasurementChannels")
    columns = _channels(text, "MeasurementChannelsIndependentFromInjectionPattern")
    return _Header(frequencies, amperes, rate, mode, electrodes, columns)


def _setup(frame: Path) -> str:
    """The text of ``NAME.setUp`` beside ``NAME_00001.eit``, if there is one."""
    setup = frame.with_name(frame.stem.rpartition("_")[0] + ".setUp")
    return read_text(setup) if setup.is_file() else ""


def _channels(text: str, key: str) -> tuple[int, ...]:
    found = re.search(rf"^{key} *:(.*)", text, re.MULTILINE)
    return tuple(int(word) for word in re.findall(r"\d+", found[1])) if found else ()


def _frequency(path: Path, frequencies: Vector, wanted: float | None) -> int:
    if wanted is None:
        return 0
    nearest = int(np.abs(frequencies - wanted).argmin())
    if not abs(frequencies[nearest] - wanted) <= _FREQUENCY_TOLERANCE * wanted:
        raise InputError(
            f"{path}: has no readings at {wanted:g} Hz; the nearest is {frequencies[nearest]:g} Hz"
        )
    return nearest


def _injections(
    path: Path, lines: list[tuple[int, str]], frequencies: int, chosen: int
) -> tuple[_Pairs, Readings]:
    """The two channels of each injection, and its row of voltages at one frequency."""
    pairs = [line.split() for _, line in lines[:: frequencies + 1]]
    whole = lines and len(lines) % (frequencies + 1) == 0
    if not whole or not all(len(pair) == 2 and "".join(pair).isdecimal() for pair in pairs):
        raise InputError(
            f"{path}: each injection needs a line with two channels and then {frequencies} of "
            "voltages; is the file cut short?"
        )
    rows = [numbers(path, *line) for line in lines[1 + chosen :: frequencies + 1]]
    if len({len(row) for row in rows}) > 1 or len(rows[0]) % 2:
        raise InputError(f"{path}: its rows of voltages differ in length; is the file cut short?")
    return tuple(tuple(map(int, pair)) for pair in pairs), np.array(rows).view(np.complex128)


def _unstated_electrodes(pairs: _Pairs, count: int | None) -> tuple[int, ...]:
    """The driven channels, or the first ``count`` if the device has more than are driven."""
    driven = sorted({channel for pair in pairs for channel in pair})
    return tuple(driven if count in (None, len(driven)) else range(1, (count or 0) + 1))


@lru_cache(maxsize=4)  # all frames of a recording then share one
def _protocol(pairs: _Pairs, electrodes: tuple[int, ...], amperes: float, mode: int) -> Protocol:
    sources, sinks = np.array([[electrodes.index(channel) for channel in pair] for pair in pairs]).T
    unit = np.eye(len(electrodes))
    currents = amperes * (unit[:, sources] - unit[:, sinks])
    if mode == _DIFFERENCES:
        return Protocol.complete(currents, pattern("adjacent", len(electrodes)))
    return Protocol.complete(currents, ground_measurements(currents))


FORMAT = Format("sciospec", _recognises, _read, companions=(".setup",))
