"""The files of a recording, of whatever kind, as one run of frames with one protocol."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from inverse_fem import InputError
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
    """Return the files with frames. A folder stands for the instrument's files in it, in order.

    A companion, such as Sciospec's ``.setUp``, stands for the files that share its name.
    """
    suffixes = {suffix for kind in FORMATS for suffix in kind.companions}
    given = [Path(path) for path in paths]
    without_companions = [path for path in given if path.suffix.casefold() not in suffixes]
    given = without_companions or given
    files = []
    for path in given:
        if path.is_dir():
            files += _instrument_files(path, list(path.iterdir()))
        elif checked_file(path, _MOST_BYTES).suffix.casefold() in suffixes:
            named = re.compile(re.escape(path.stem) + r"(_\d+)?")
            beside = [file for file in path.parent.iterdir() if named.fullmatch(file.stem)]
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
    return sorted(files, key=_natural_order)


def _natural_order(path: Path) -> str:
    """Return a key that sorts the numbers in a name by their value, so 9 comes before 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name)


class Joined:
    """This joins the frames of several files, and scales them to a common protocol's currents.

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
                places = columns[stored.protocol.positions()]
                self._placings[stored.protocol] = (places, scales)

    def take(self, indices: Indices) -> Readings:
        """Return these frames as rows, with NaN for the readings that a file lacks."""
        frames = np.full((len(indices), self._size), np.nan)
        owners = np.searchsorted(self._starts, indices, side="right") - 1
        for owner in np.unique(owners):
            rows = np.flatnonzero(owners == owner)
            stored = self._parts[owner]
            columns, scales = self._placings[stored.protocol]
            readings = scales * stored.take(indices[rows] - self._starts[owner])
            frames = frames.astype(np.result_type(frames, readings), copy=False)
            frames[np.ix_(rows, columns)] = readings
        return frames


def _scales(path: Path, stored: StoredFrames, common: Protocol) -> Vector:
    """Return the common amplitudes over a file's. Its patterns may differ in nothing else."""
    _ratios(path, "measurements", stored.protocol.measurements, common.measurements)
    ratios = _ratios(path, "currents", stored.protocol.currents, common.currents)
    return np.ones_like(ratios) if stored.nominal_current else ratios


def _ratios(path: Path, kind: str, patterns: Vector, common: Vector) -> Vector:
    """Return the factor from each pattern of a file to the common one, or refuse the file."""
    if patterns.shape == common.shape:
        ratios = np.sum(patterns * common, axis=0) / np.sum(patterns**2, axis=0)
        if np.all(np.abs(patterns * ratios - common) <= _SAME_PATTERN * np.abs(common).max()):
            return np.asarray(ratios)
    raise InputError(f"{path}: its pattern of '{kind}' differs from that of the other files")
