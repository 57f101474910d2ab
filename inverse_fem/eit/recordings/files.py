"""The files of a recording, of whatever kind, as one run of frames with one protocol."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.instruments.protocol import Protocol
from inverse_fem.eit.recordings.formats import FORMATS, format_of
from inverse_fem.eit.recordings.stored import Indices, Readings, StoredFrames
from inverse_fem.io.array_formats import MAX_ARRAY_BYTES
from inverse_fem.io.files import PathLike, checked_file

# Measured patterns differ a little from file to file: this share of the largest entry.
_SAME_PATTERN = 0.02
# Instruments' files are read piece by piece, so they may be far larger than an array in memory.
_MOST_BYTES = 100 * MAX_ARRAY_BYTES


def frame_files(paths: Sequence[PathLike]) -> list[Path]:
    """The files with frames. A folder stands for the instrument's files in it, in their order.

    A companion, such as Sciospec's ``.setUp``, stands for the files that share its name.
    """
    suffixes = {suffix for each in FORMATS for suffix in each.companions}
    given = [Path(path) for path in paths]
    given = [path for path in given if path.suffix.casefold() not in suffixes] or given
    files = []
    for path in given:
        if path.is_dir():
            files += _instrument_files(path, list(path.iterdir()))
        elif checked_file(path, _MOST_BYTES).suffix.casefold() in suffixes:
            named = re.compile(re.escape(path.stem) + r"(_\d+)?")
            beside = [each for each in path.parent.iterdir() if named.fullmatch(each.stem)]
            files += _instrument_files(path, beside)
        else:
            files.append(path)
    if not files:
        raise InputError("no file of frames is given")
    return files


def _instrument_files(source: Path, candidates: list[Path]) -> list[Path]:
    files = [path for path in candidates if path.is_file() and format_of(path)]
    if not files:
        raise InputError(f"{source}: no instrument's frames are there; name the files themselves")
    return sorted(files, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), path.name))


class Joined:
    """Frames of several files in a row, each scaled to the currents of a common protocol.

    Attributes:
        count: The number of frames.
    """

    def __init__(self, protocol: Protocol, files: Sequence[tuple[Path, StoredFrames]]) -> None:
        self._size = protocol.size
        self._parts = [stored for _, stored in files]
        self._starts = np.cumsum([0, *(stored.count for stored in self._parts)])
        self.count = int(self._starts[-1])

        # Files that share a protocol, as the thousands of a Sciospec recording do, share these.
        self._placings: dict[Protocol, tuple[Indices, Vector]] = {}
        columns = np.argsort(protocol.positions())
        for path, stored in files:
            if stored.protocol not in self._placings:
                scales = _scales(path, stored, protocol)[stored.protocol.injection]
                self._placings[stored.protocol] = columns[stored.protocol.positions()], scales

    def take(self, indices: Indices) -> Readings:
        """These frames as rows, with NaN for the readings that a file lacks."""
        frames = np.full((len(indices), self._size), np.nan)
        owners = np.searchsorted(self._starts, indices, side="right") - 1
        for owner in np.unique(owners):
            rows, stored = np.flatnonzero(owners == owner), self._parts[owner]
            columns, scales = self._placings[stored.protocol]
            readings = scales * stored.take(indices[rows] - self._starts[owner])
            frames = frames.astype(np.result_type(frames, readings), copy=False)
            frames[np.ix_(rows, columns)] = readings
        return frames


def _scales(path: Path, stored: StoredFrames, common: Protocol) -> Vector:
    """The common amplitudes over a file's. Its patterns may differ in nothing else."""
    _ratios(path, "measurements", stored.protocol.measurements, common.measurements)
    ratios = _ratios(path, "currents", stored.protocol.currents, common.currents)
    return np.ones_like(ratios) if stored.nominal_current else ratios


def _ratios(path: Path, kind: str, own: Vector, common: Vector) -> Vector:
    if own.shape == common.shape:
        ratios = np.sum(own * common, axis=0) / np.sum(own**2, axis=0)
        if np.all(np.abs(own * ratios - common) <= _SAME_PATTERN * np.abs(common).max()):
            return np.asarray(ratios)
    raise InputError(f"{path}: its pattern of '{kind}' differs from that of the other files")
