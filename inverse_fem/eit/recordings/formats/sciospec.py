"""Sciospec's text frames: one ``.eit`` file for each, beside a ``.setUp``.

The first line counts the header's lines. Each injection then has a line with its two channels,
and a row for each frequency with the real and imaginary voltage of every channel.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from inverse_fem import InputError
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

# In this measure mode, every channel is read against ground.
_AGAINST_GROUND = 1
# In this measure mode, every channel is read against its neighbour.
_DIFFERENCES = 2
# The header's settings follow a line that starts with a date and time.
_TIME = r"\d{4}\.\d\d\.\d\d\.? +\d\d:\d\d"
# Every version has this many lines of settings.
_COMMON_SETTINGS = 6
# The newest version has the measure mode at this index among the settings.
_MODE = 9
# A sweep has fewer frequencies than this.
_MOST_FREQUENCIES = 10_000
# A frequency that is asked for may be off by this share of it.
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

    electrodes = header.electrodes or _unstated_electrodes(pairs, request.electrodes)
    columns = header.columns or tuple(range(1, voltages.shape[1] + 1))
    if len(columns) != voltages.shape[1]:
        raise InputError(f"{path}: a row has {voltages.shape[1]} channels, not {len(columns)}")
    _check_channels(path, pairs, electrodes, columns)
    voltages = voltages[:, [columns.index(channel) for channel in electrodes]]

    protocol = _protocol(pairs, electrodes, header.amperes, header.mode)
    if header.mode == _AGAINST_GROUND:
        frame = differences(voltages, protocol.measurements)
    else:
        frame = _with_model_sign(voltages.ravel(), protocol)

    notes = []
    if len(header.frequencies) > 1:
        notes.append(
            f"Of {len(header.frequencies)} frequencies, {header.frequencies[chosen]:g} Hz is read; "
            "choose with --frequency"
        )
    # Driven channels hold the contact's voltage too, and may be clipped.
    frame = np.where(protocol.driven(), np.nan, frame)
    return StoredFrames.of(protocol, frame[None], rate=header.rate or None, notes=tuple(notes))


def _check_channels(
    path: Path, pairs: _Pairs, electrodes: tuple[int, ...], columns: tuple[int, ...]
) -> None:
    """Refuse an electrode that the rows lack, and a driven channel that is no electrode."""
    absent = set(electrodes) - set(columns)
    if absent:
        channel = min(absent)
        raise InputError(f"{path}: channel {channel} is an electrode, but the rows do not hold it")
    unmeasured = _driven_channels(pairs) - set(electrodes)
    if unmeasured:
        channel = min(unmeasured)
        raise InputError(f"{path}: channel {channel} is driven, but is no measurement channel")


def _driven_channels(pairs: _Pairs) -> set[int]:
    return {channel for pair in pairs for channel in pair}


def _with_model_sign(frame: Readings, protocol: Protocol) -> Readings:
    """Turn differences so that the source is the higher, as the file does not state their sign."""
    across = (protocol.currents.T @ protocol.measurements).ravel()
    return -frame if across @ frame.real < 0 else frame


def _header(path: Path, lines: list[tuple[int, str]]) -> _Header:
    time = next((index for index, (_, line) in enumerate(lines) if re.match(_TIME, line)), None)
    settings = [] if time is None else lines[time + 1 :]
    values = [numbers(path, *line) for line in settings[:_COMMON_SETTINGS]]
    if len(values) < _COMMON_SETTINGS or any(len(value) != 1 for value in values):
        raise InputError(f"{path}: its header lacks the frequencies, the current or the frame rate")
    lowest, highest, logarithmic, count, amperes, rate = np.concatenate(values).tolist()
    if not (lowest > 0 and highest > 0 and 1 <= count < _MOST_FREQUENCIES and amperes > 0):
        raise InputError(f"{path}: the frequencies and the current in its header must be positive")
    spaced = np.geomspace if logarithmic else np.linspace
    frequencies = spaced(lowest, highest, int(count))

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
    """Return the text of ``NAME.setUp`` beside ``NAME_00001.eit``, if there is one."""
    setup = frame.with_name(frame.stem.rpartition("_")[0] + ".setUp")
    return read_text(setup) if setup.is_file() else ""


def _channels(text: str, key: str) -> tuple[int, ...]:
    found = re.search(rf"^{key} *:(.*)", text, re.MULTILINE)
    return tuple(int(word) for word in re.findall(r"\d+", found[1])) if found else ()


def _frequency(path: Path, frequencies: Vector, wanted: float | None) -> int:
    """Return the index of the wanted frequency, which is by default the first."""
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
    """Return the two channels of each injection, and its row of voltages at one frequency."""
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
    channels = tuple(tuple(map(int, pair)) for pair in pairs)
    return channels, np.array(rows).view(np.complex128)


def _unstated_electrodes(pairs: _Pairs, count: int | None) -> tuple[int, ...]:
    """Return the driven channels, or the first ``count`` if the device has another number."""
    driven = sorted(_driven_channels(pairs))
    if count is None or count == len(driven):
        return tuple(driven)
    return tuple(range(1, count + 1))


@lru_cache(maxsize=4)  # all frames of a recording then share one
def _protocol(pairs: _Pairs, electrodes: tuple[int, ...], amperes: float, mode: int) -> Protocol:
    sources = [electrodes.index(source) for source, _ in pairs]
    sinks = [electrodes.index(sink) for _, sink in pairs]
    unit = np.eye(len(electrodes))
    currents = amperes * (unit[:, sources] - unit[:, sinks])
    if mode == _DIFFERENCES:
        return Protocol.complete(currents, pattern("adjacent", len(electrodes)))
    return Protocol.complete(currents, ground_measurements(currents))


FORMAT: Format = Format("sciospec", _recognises, _read, companions=(".setup",))
