"""Frames of voltages as people and published data sets save them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.instruments.device import Device
from inverse_fem.eit.instruments.protocol import Protocol, pattern
from inverse_fem.io.arrays import read_variables
from inverse_fem.io.files import PathLike

# The names in the files of the Kuopio data sets, and plain ones.
_VOLTAGES = ("Uel", "Uelref", "voltages")
_CURRENTS = ("Inj", "Injref", "CurrentPattern", "currents")
_MEASUREMENTS = ("Mpat", "MeasPattern", "measurements")


@dataclass(frozen=True, eq=False)
class Recording:
    """Frames (rows) in volts with NaN for missing readings, and currents in amperes."""

    protocol: Protocol
    frames: Vector
    reference: Vector | None


def read_frames(
    device: Device,
    paths: PathLike | Sequence[PathLike],
    reference: PathLike | None = None,
    variable: str | None = None,
) -> Recording:
    """The frames of one or more files. A reference file with several frames is averaged.

    The patterns are the device's or, where it gives none, those in the files. Voltages on driven
    electrodes may be left out; they become NaN. ``variable`` names the voltages in a MAT or NPZ
    file that holds several arrays.
    """
    names = [*paths] if isinstance(paths, list | tuple) else [paths]
    files = [_File(path) for path in [*names, *([] if reference is None else [reference])]]
    currents, measurements = device.currents, device.measurements
    if currents is None:
        currents = _first(file.patterns(_CURRENTS, device.electrodes) for file in files[::-1])
    if currents is None:
        raise InputError(
            f"{files[0].path}: holds no current patterns ({', '.join(_CURRENTS)}), and the device "
            "gives none; set protocol.currents in a device file"
        )
    if measurements is None:
        measurements = _first(
            file.patterns(_MEASUREMENTS, device.electrodes) for file in files[::-1]
        )
    if measurements is None:
        measurements = pattern("adjacent", device.electrodes, device.rings)
    protocol = Protocol.complete(device.amperes * currents, measurements)
    if device.from_source:
        protocol = protocol.from_source()
    stacks = []
    for file in files:
        frames = device.volts * file.frames(protocol, variable)
        if device.measurements is None:
            file.rescale(_MEASUREMENTS, measurements)
        if device.currents is None:
            frames = frames * file.rescale(_CURRENTS, currents)[protocol.injection]
        stacks.append(frames)
    background = None if reference is None else _mean(stacks.pop())
    return Recording(protocol, np.vstack(stacks), background)


def _first(candidates: Any) -> Vector | None:
    return next((each for each in candidates if each is not None), None)


def _mean(frames: Vector) -> Vector:
    counts = np.sum(~np.isnan(frames), axis=0)
    return np.asarray(np.nansum(frames, axis=0) / np.where(counts, counts, np.nan))


class _File:
    def __init__(self, path: Any) -> None:
        self.path, self._arrays = Path(path), read_variables(path)

    def _named(self, names: Sequence[str]) -> str | None:
        """The first of the names that a variable has, whatever its case."""
        present = {name.casefold(): name for name in self._arrays if len(self._arrays) > 1}
        return next((present[n.casefold()] for n in names if n.casefold() in present), None)

    def _real(self, name: str, array: Vector) -> Vector:
        if np.iscomplexobj(array) and np.any(np.abs(array.imag) > 0):
            raise InputError(f"{self.path}: '{name}' is complex; save the in-phase (real) part")
        if np.isinf(array).any():
            raise InputError(f"{self.path}: '{name}' has an infinite value; use NaN for no value")
        return np.array(array.real, dtype=np.float64)

    def patterns(self, names: Sequence[str], electrodes: int) -> Vector | None:
        """The patterns under one of these names, as columns."""
        if (name := self._named(names)) is None:
            return None
        matrix = self._real(name, self._arrays[name])
        if matrix.ndim != 2 or electrodes not in matrix.shape:
            raise InputError(
                f"{self.path}: '{name}' has shape {matrix.shape}, but the device has {electrodes} "
                "electrodes; is it the right device?"
            )
        return matrix if len(matrix) == electrodes else matrix.T

    def rescale(self, names: Sequence[str], common: Vector) -> Vector:
        """The common patterns' amplitudes over this file's, which may differ in nothing else."""
        own = self.patterns(names, len(common))
        if own is None:
            return np.ones(common.shape[1])
        if own.shape == common.shape:
            with np.errstate(all="ignore"):
                # A pattern that was blanked out gives NaN, and so its readings go missing.
                ratios = np.sum(own * common, axis=0) / np.sum(own**2, axis=0)
                if not np.any(np.abs(own * ratios - common) > 0.02 * np.abs(common).max()):
                    return np.asarray(ratios)
        raise InputError(
            f"{self.path}: '{self._named(names)}' differs from that of the other files"
        )

    def frames(self, protocol: Protocol, variable: str | None) -> Vector:
        """The frames as rows, in the protocol's order."""
        if variable is not None and variable not in self._arrays and len(self._arrays) > 1:
            advice = suggestion(variable, self._arrays)
            raise InputError(f"{self.path}: has no variable '{variable}'; {advice}")
        name = variable if variable in self._arrays else self._named(_VOLTAGES)
        names = [name] if name else [n for n in self._arrays if n != self._named(_CURRENTS)]
        arranged = {n: _arranged(self._arrays[n], protocol, n in _VOLTAGES[:2]) for n in names}
        fitting = {n: frames for n, frames in arranged.items() if frames is not None}
        if len(fitting) > 1:
            raise InputError(f"{self.path}: choose one of {', '.join(fitting)} with --variable")
        if not fitting:
            shapes = ", ".join(str(self._arrays[n].shape) for n in names[:4]) or "nothing"
            raise InputError(
                f"{self.path}: has shape {shapes}, but a frame of this device has {protocol.size} "
                f"readings ({protocol.currents.shape[1]} injections), or "
                f"{protocol.undriven().size} without those on driven electrodes"
            )
        return self._real(*fitting.popitem())


def _arranged(array: Vector, protocol: Protocol, by_columns: bool) -> Vector | None:
    """Whole frames as rows, if the array holds any number of them in any usual layout.

    A table of one frame has a row for each injection, unless only a column for each fits.
    ``by_columns`` says that it has a column for each, as MATLAB files of the Kuopio sets do.
    """
    array, injections = np.squeeze(array), protocol.currents.shape[1]
    for kept in (np.ones(protocol.size, dtype=bool), ~protocol.driven()):
        size = int(kept.sum())
        table = (injections, size // injections) if size % injections == 0 else None
        for candidate in (array.T, array) if by_columns else (array, array.T):
            in_rows = candidate.ndim <= 2 and candidate.shape[-1:] == (size,)
            if size and array.size and (in_rows or candidate.shape[-2:] == table):
                frames = np.full((array.size // size, protocol.size), np.nan, dtype=array.dtype)
                frames[:, kept] = candidate.reshape(-1, size)
                return frames
    return None
