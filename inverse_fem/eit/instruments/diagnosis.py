"""Faults that show in a frame before any image is made."""

from collections.abc import Set
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import linalg

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.forward.electrodes import ElectrodeSolver, reading_rows
from inverse_fem.eit.imaging.calibration import best_scale, relative_misfit
from inverse_fem.eit.instruments.protocol import Mask, Protocol

_POOR_FIT = 0.3
_POOR_RECIPROCITY = 0.1
_NO_RECIPROCITY = 0.5
_HARMLESS = 0.02
_MOST_LATER_DIAGNOSES = 8


@dataclass(frozen=True)
class Diagnosis:
    """The health of one frame. Misfits are shares of the frame's norm.

    Attributes:
        missing: How many of the ``readings`` are NaN.
        uniform_misfit: What the best uniform body leaves unexplained.
        reciprocity_error: What no body at all can explain, since its resistance matrix is
            symmetric; None if the readings have no redundancy.
        dead_electrodes: Counted from 1.
    """

    readings: int
    missing: int
    uniform_misfit: float
    reciprocity_error: float | None
    dead_electrodes: tuple[int, ...]

    def summary(self) -> str:
        """The figures in one line."""
        error = self.reciprocity_error
        return (
            f"{self.readings - self.missing} of {self.readings} readings; "
            + ("reciprocity not testable" if error is None else f"reciprocity error {error:.1%}")
            + f"; a uniform body leaves {self.uniform_misfit:.1%}"
        )

    def warnings(self, uniform: bool = False) -> list[str]:
        """What looks wrong, in words; ``uniform`` says that the body should be."""
        if self.dead_electrodes:
            return [
                f"electrode {number} looks dead: its readings do not fit the others"
                for number in self.dead_electrodes
            ]
        if (self.reciprocity_error or 0) > _POOR_RECIPROCITY:
            return [
                "the reciprocity error is large: check the contacts, the order and the patterns"
            ]
        if self.uniform_misfit > (1 if uniform else 2) * _POOR_FIT:
            return ["the frame is far from a uniform body's: check the order and the patterns"]
        return []


def nominal_resistance(body: Body) -> Vector:
    """R for σ = 1 and good contacts. Collective."""
    return ElectrodeSolver(body, 0.01 * body.radius).solve(np.ones(body.cells.size)).resistance


def inconsistency(rows: Vector, frame: Vector) -> tuple[Vector, int]:
    """The part of a frame, or of each row, outside a readout's range; its degrees of freedom."""
    # The default driver can fail on the many equal eigenvalues of a symmetric tank.
    values, vectors = linalg.eigh(rows.T @ rows, driver="evd")
    keep = values > 1e-10 * values[-1]
    fit = (frame @ rows) @ vectors[:, keep] / values[keep] @ vectors[:, keep].T
    return frame - fit @ rows.T, len(rows) - int(keep.sum())


def diagnose(protocol: Protocol, resistance: Vector, frame: Vector, name: str) -> Diagnosis:
    """Compare a frame with the ``nominal_resistance``, after ``require_fitting``."""
    require_fitting(protocol, resistance, frame, name)
    present = ~np.isnan(frame)
    used, values = protocol.select(present), frame[present]
    uniform, rows = used.voltages(resistance), reading_rows(used.meters, used.drives)
    left, freedom = inconsistency(rows, values)
    error = float(np.linalg.norm(left) / np.linalg.norm(values)) if freedom else None
    dead = _dead_electrodes(used, rows, uniform, values)
    if error and error > _NO_RECIPROCITY and not dead:
        raise InputError(
            f"no body can give {name}, whose reciprocity error is {error:.0%}; check the device's "
            "current and measurement patterns, and their order"
        )
    missing = len(frame) - len(values)
    return Diagnosis(len(frame), missing, relative_misfit(uniform, values), error, dead)


def later_failures(
    protocol: Protocol, resistance: Vector, frames: Vector, dead: Set[int]
) -> dict[int, int]:
    """Electrodes that die during a sequence, with the first frame of each. All count from 1.

    Only frames that a quick test finds worse than the first get a whole diagnosis.
    """
    failures: dict[int, int] = {}
    index, unusual = 0, None
    for _ in range(_MOST_LATER_DIAGNOSES if len(frames) > 1 else 0):
        if unusual is None:
            gone = np.array([*dead, *failures], dtype=int) - 1
            keep = ~np.isnan(frames[0]) & ~protocol.involves()[:, gone].any(axis=1)
            unusual = _unusual(protocol.select(keep), resistance, frames[:, keep])
        if not (index := next((int(each) for each in unusual if each > index), 0)):
            break
        with suppress(InputError):  # a frame that is bad as a whole blames no electrode
            frame = np.where(keep, frames[index], np.nan)
            for electrode in diagnose(protocol, resistance, frame, "").dead_electrodes:
                failures[electrode], unusual = index + 1, None
    return failures


def _unusual(protocol: Protocol, resistance: Vector, frames: Vector) -> list[int]:
    """The frames with a silent electrode, or with over twice the first one's reciprocity error."""
    if not protocol.size:
        return []
    frames = np.where(np.isfinite(frames), frames, frames[0])
    left, _ = inconsistency(reading_rows(protocol.meters, protocol.drives), frames)
    errors = np.linalg.norm(left, axis=1)
    worse = errors > max(2 * errors[0], _HARMLESS * np.linalg.norm(frames[0]))
    silent = _silent(protocol, protocol.voltages(resistance), frames).any(axis=1)
    return np.flatnonzero(worse | silent).tolist()


def _silent(protocol: Protocol, uniform: Vector, frames: Vector) -> Mask:
    """For each electrode, whether its readings have next to none of the usual signal."""
    expected = (protocol.meters != 0) * uniform[:, None]
    energies = uniform @ expected
    read = energies > 0
    scales = frames @ expected / np.where(read, energies, 1.0)
    usual = np.median(np.abs(scales[..., read]), axis=-1, keepdims=True)
    return np.asarray(read & (np.abs(scales) < _HARMLESS * usual))


def require_fitting(protocol: Protocol, resistance: Vector, frame: Vector, name: str) -> None:
    """Refuse a frame that is empty, or whose size, sign or order is not the protocol's."""
    if frame.shape != (protocol.size,):
        raise InputError(
            f"{name} has shape {frame.shape}; the protocol has {protocol.size} readings"
        )
    present = ~np.isnan(frame)
    if np.count_nonzero(frame[present]) < protocol.electrodes:
        raise InputError(f"{name} has too few readings that are neither missing nor zero")
    if not np.abs(frame[present]).max() < 1e100:
        raise InputError(f"{name} has a reading that is infinite or huge; use NaN for no value")

    def fit(candidate: Protocol, matrix: Vector = resistance) -> tuple[float, float]:
        predicted = candidate.voltages(matrix)[present]
        return relative_misfit(predicted, frame[present]), best_scale(predicted, frame[present])

    misfit, scale = fit(protocol)
    if misfit > _POOR_FIT:
        by_measurement = protocol.select(np.lexsort((protocol.injection, protocol.reading)))
        others = {
            'each injection seems to start at its source; set order = "source"': fit(
                protocol.from_source()
            ),
            'each injection seems to start at electrode 1; set order = "electrode"': fit(
                protocol.from_first()
            ),
            "it seems transposed; give all readings of one injection after another": fit(
                by_measurement
            ),
            "the electrodes seem to be numbered the other way round": fit(
                protocol, resistance[::-1, ::-1]
            ),
        }
        advice = min(others, key=others.__getitem__)
        if others[advice][0] < 0.5 * misfit:
            raise InputError(f"the order of {name} does not fit the device: {advice}")
    if scale <= 0:
        cause = "set sign = -1 in the device's [protocol], or remove it"
        if misfit > 2 * _POOR_FIT:
            cause = "check the patterns, and give whole voltages, not changes"
        raise InputError(f"the sign of {name} does not fit the device: {cause}")


def _dead_electrodes(
    protocol: Protocol, rows: Vector, uniform: Vector, frame: Vector
) -> tuple[int, ...]:
    """Silent electrodes, and those without which the other readings become consistent.

    An inclusion makes a frame unlike a uniform body's too, but it never breaks reciprocity.
    """
    involves = protocol.involves()
    silent = set(np.flatnonzero(_silent(protocol, uniform, frame)).tolist())
    harmless = _HARMLESS * np.sqrt(np.mean(uniform**2)) * abs(best_scale(uniform, frame))

    @cache
    def without(electrodes: frozenset[int]) -> tuple[float, int]:
        """The error for each degree of freedom (NaN for too few), and who is most to blame."""
        keep = ~involves[:, list(electrodes | silent)].any(axis=1)
        if keep.sum() < len(keep) / 4:
            return np.nan, 0
        left, freedom = inconsistency(rows[keep], frame[keep])
        blame = left**2 @ involves[keep] / np.maximum(involves[keep].sum(axis=0), 1)
        return float(np.sqrt(left @ left / freedom)) if freedom else np.nan, int(blame.argmax())

    suspects: list[int] = []
    for _ in range(protocol.electrodes // 4):
        error, worst = without(frozenset(suspects))
        if not error > harmless or np.isnan(without(frozenset([*suspects, worst]))[0]):
            break
        suspects.append(worst)
    # Leaving out many sound electrodes lowers the error too, so each must do harm by itself.
    dead, last = frozenset(suspects), None
    while dead != last:
        last = dead
        for suspect in reversed(suspects):
            if not without(dead)[0] < 0.4 * without(dead - {suspect})[0]:
                dead -= {suspect}
    return tuple(sorted(index + 1 for index in dead | silent))
