"""Faults that show in a frame before any image is made."""

from collections.abc import Set
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg

from inverse_fem import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.forward.electrodes import ElectrodeSolver, reading_rows
from inverse_fem.eit.imaging.contacts import best_scale, relative_misfit
from inverse_fem.eit.instruments.protocol import Mask, Protocol, ignored_readings

# An eigenvalue below this share of the largest is a rounding error.
_ROUNDING = 1e-10
# A reading of this many volts is as good as infinite.
_HUGE_READING = 1e100


@dataclass(frozen=True)
class Thresholds:
    """These thresholds decide what the diagnosis reports.

    Misfits and errors are shares of the frame's norm. No data set is on record as the one that
    they were tuned on. Where a field was added for a known failure, it says so.

    Attributes:
        poor_fit: A body that should be uniform gets a warning above this misfit. Any frame above
            it is tried in the other usual orders.
        very_poor_fit: A body with inclusions gets a warning above this misfit. A wrong sign is
            then blamed on the patterns.
        better_order: Another order is taken to be the true one if it leaves less than this share
            of the misfit.
        poor_reciprocity: A reciprocity error above this gets a warning.
        no_reciprocity: A reciprocity error above this is refused, unless an electrode is dead.
        harmless_error: A reciprocity error below this makes no electrode or later frame suspect.
        silent_signal: An electrode is dead if its readings have less than this share of the
            median electrode's signal. This finds unplugged ones, which keep reciprocity.
        error_without_dead: A suspect electrode is dead if the reciprocity error falls below this
            share without it. With readings withheld, sound electrodes were otherwise blamed.
        most_suspects: At most this share of the electrodes is suspected.
        least_readings: Electrodes are left out only while this share of the readings remains.
        error_growth: A later frame is suspect if its reciprocity error is this many times the
            first frame's.
        most_later_diagnoses: At most this many later frames get a whole diagnosis.
        nominal_contact: A good contact's impedance for σ = 1, in radii.
    """

    poor_fit: float = 0.3
    very_poor_fit: float = 0.6
    better_order: float = 0.5
    poor_reciprocity: float = 0.1
    no_reciprocity: float = 0.5
    harmless_error: float = 0.02
    silent_signal: float = 0.02
    error_without_dead: float = 0.4
    most_suspects: float = 0.25
    least_readings: float = 0.25
    error_growth: float = 2.0
    most_later_diagnoses: int = 8
    nominal_contact: float = 0.01


THRESHOLDS = Thresholds()


@dataclass(frozen=True)
class Diagnosis:
    """A diagnosis describes the health of one frame. Misfits are shares of the frame's norm.

    Attributes:
        readings: How many readings the frame has.
        missing: How many of them are NaN.
        uniform_misfit: What the best uniform body leaves unexplained.
        reciprocity_error: What no body at all can explain, since its resistance matrix is
            symmetric; None if the readings have no redundancy.
        dead_electrodes: The numbers of the electrodes that look dead, from 1.
        junk: If only the readings on driven electrodes fit badly, the advice on them.
    """

    readings: int
    missing: int
    uniform_misfit: float
    reciprocity_error: float | None
    dead_electrodes: tuple[int, ...]
    junk: str | None = None

    def summary(self) -> str:
        """Return the figures in one line."""
        if self.reciprocity_error is None:
            reciprocity = "reciprocity not testable"
        else:
            reciprocity = f"reciprocity error {self.reciprocity_error:.1%}"
        return (
            f"{self.readings - self.missing} of {self.readings} readings; {reciprocity}; "
            f"a uniform body leaves {self.uniform_misfit:.1%}"
        )

    def warnings(self, uniform: bool = False) -> list[str]:
        """Say what looks wrong. ``uniform`` tells whether the body should be uniform."""
        if self.dead_electrodes:
            return [
                f"electrode {number} looks dead: its readings do not fit the others"
                for number in self.dead_electrodes
            ]
        if self.junk:
            return [self.junk]
        if (self.reciprocity_error or 0) > THRESHOLDS.poor_reciprocity:
            return [
                "the reciprocity error is large: check the contacts, the order and the patterns"
            ]
        allowed_misfit = THRESHOLDS.poor_fit if uniform else THRESHOLDS.very_poor_fit
        if self.uniform_misfit > allowed_misfit:
            return ["the frame is far from a uniform body's: check the order and the patterns"]
        return []


def nominal_resistance(body: Body) -> Vector:
    """Return the resistance matrix R for σ = 1 and good contacts. Collective."""
    solver = ElectrodeSolver(body, THRESHOLDS.nominal_contact * body.radius)
    return solver.solve(np.ones(body.cells.size)).resistance


def inconsistency(rows: Vector, frame: Vector) -> tuple[Vector, int]:
    """Return the part of a frame outside the range of ``rows``, and its degrees of freedom.

    Several frames may be given as the rows of ``frame``.
    """
    # The default driver can fail on the many equal eigenvalues of a symmetric tank.
    values, vectors = linalg.eigh(rows.T @ rows, driver="evd")
    keep = values > _ROUNDING * values[-1]
    basis = vectors[:, keep]
    coefficients = (frame @ rows) @ basis / values[keep]
    best_resistance = coefficients @ basis.T
    freedom = len(rows) - int(keep.sum())
    return frame - best_resistance @ rows.T, freedom


def diagnose(protocol: Protocol, resistance: Vector, frame: Vector, name: str) -> Diagnosis:
    """Compare a frame with the ``nominal_resistance``, after ``require_fitting``."""
    require_fitting(protocol, resistance, frame, name)
    present = ~np.isnan(frame)
    used = protocol.select(present)
    values = frame[present]
    uniform = used.voltages(resistance)
    rows = reading_rows(used.meters, used.drives)
    unexplained, freedom = inconsistency(rows, values)
    error = float(np.linalg.norm(unexplained) / np.linalg.norm(values)) if freedom else None
    misfit = relative_misfit(uniform, values)
    dead = _dead_electrodes(used, rows, uniform, values)
    junk = None
    if misfit > THRESHOLDS.poor_fit or (error or 0) > THRESHOLDS.poor_reciprocity:
        junk = _junk_advice(protocol, resistance, frame)
    if junk and dead:
        # Junk breaks reciprocity at every electrode, so only the other readings can blame one.
        rest = ~used.driven()
        dead = _dead_electrodes(used.select(rest), rows[rest], uniform[rest], values[rest])
    if error and error > THRESHOLDS.no_reciprocity and not dead:
        advice = junk or "check the device's current and measurement patterns, and their order"
        raise InputError(
            f"no body can give {name}, whose reciprocity error is {error:.0%}; {advice}"
        )
    return Diagnosis(len(frame), len(frame) - len(values), misfit, error, dead, junk)


def later_failures(
    protocol: Protocol, resistance: Vector, frames: Vector, dead: Set[int]
) -> dict[int, int]:
    """Return the electrodes that die during a sequence, each with its first bad frame.

    Electrodes and frames count from 1, and those in ``dead`` are known already. Only frames that
    a quick test finds worse than the first get a whole diagnosis.
    """
    failures: dict[int, int] = {}
    if len(frames) < 2:
        return failures

    index = 0
    must_screen = True
    for _ in range(THRESHOLDS.most_later_diagnoses):
        if must_screen:
            gone = np.array([*dead, *failures], dtype=int) - 1
            keep = ~np.isnan(frames[0]) & ~protocol.involves()[:, gone].any(axis=1)
            suspects = _suspect_frames(protocol.select(keep), resistance, frames[:, keep])
            must_screen = False
        later = [suspect for suspect in suspects if suspect > index]
        if not later:
            break
        index = later[0]
        with suppress(InputError):  # a frame that is bad as a whole blames no electrode
            frame = np.where(keep, frames[index], np.nan)
            for electrode in diagnose(protocol, resistance, frame, "").dead_electrodes:
                failures[electrode] = index + 1
                must_screen = True
    return failures


def _suspect_frames(protocol: Protocol, resistance: Vector, frames: Vector) -> list[int]:
    """Return the frames with a silent electrode, or far less reciprocity than the first."""
    if not protocol.size:
        return []
    frames = np.where(np.isfinite(frames), frames, frames[0])
    unexplained, _ = inconsistency(reading_rows(protocol.meters, protocol.drives), frames)
    errors = np.linalg.norm(unexplained, axis=1)
    harmless = THRESHOLDS.harmless_error * np.linalg.norm(frames[0])
    worse = errors > max(THRESHOLDS.error_growth * errors[0], harmless)
    silent = _silent(protocol, protocol.voltages(resistance), frames).any(axis=1)
    return np.flatnonzero(worse | silent).tolist()


def _silent(protocol: Protocol, uniform: Vector, frames: Vector) -> Mask:
    """Return a mask of the electrodes whose readings have next to none of the usual signal."""
    expected = (protocol.meters != 0) * uniform[:, None]
    energies = uniform @ expected
    read = energies > 0
    scales = frames @ expected / np.where(read, energies, 1.0)
    usual = np.median(np.abs(scales[..., read]), axis=-1, keepdims=True)
    return np.asarray(read & (np.abs(scales) < THRESHOLDS.silent_signal * usual))


def require_fitting(protocol: Protocol, resistance: Vector, frame: Vector, name: str) -> None:
    """Refuse a frame that is empty, or whose size, sign or order is not the protocol's."""
    if frame.shape != (protocol.size,):
        raise InputError(
            f"{name} has shape {frame.shape}; the protocol has {protocol.size} readings"
        )
    present = ~np.isnan(frame)
    if np.count_nonzero(frame[present]) < protocol.electrodes:
        raise InputError(f"{name} has too few readings that are neither missing nor zero")
    if not np.abs(frame[present]).max() < _HUGE_READING:
        raise InputError(f"{name} has a reading that is infinite or huge; use NaN for no value")

    misfit, scale = _fit(protocol.voltages(resistance), frame)
    if misfit > THRESHOLDS.poor_fit:
        predictions = _in_other_orders(protocol, resistance)
        fits = {advice: _fit(predicted, frame) for advice, predicted in predictions.items()}
        best_advice = min(fits, key=lambda advice: fits[advice])
        best_misfit, _ = fits[best_advice]
        if best_misfit < THRESHOLDS.better_order * misfit:
            raise InputError(f"the order of {name} does not fit the device: {best_advice}")
    if scale <= 0:
        junk = _junk_advice(protocol, resistance, frame)
        if junk:
            raise InputError(f"{name} does not fit the device: {junk}")
        cause = "set sign = -1 in the device's [protocol], or remove it"
        if misfit > THRESHOLDS.very_poor_fit:
            cause = "check the patterns, and give whole voltages, not changes"
        raise InputError(f"the sign of {name} does not fit the device: {cause}")


def _junk_advice(protocol: Protocol, resistance: Vector, frame: Vector) -> str | None:
    """Return what to set, if a frame fits far better without the readings on driven electrodes.

    Which readings those are depends on the order, so the other usual orders are tried too.
    """
    misfit, scale = _fit(protocol.voltages(resistance), frame)
    orders = {
        "": protocol,
        ' and order = "source"': protocol.from_source(),
        ' and order = "electrode"': protocol.from_first(),
    }
    places = {"driven": "on", "near-driven": "on and next to"}
    # A close fit is preferred. Only a body far from uniform, such as a chest, gives none.
    limits = (THRESHOLDS.poor_fit, THRESHOLDS.very_poor_fit)
    for limit, order, word in product(limits, orders, places):
        rest = np.where(ignored_readings(orders[order], word), np.nan, frame)
        is_unchanged = np.array_equal(rest, frame, equal_nan=True)
        if is_unchanged or np.count_nonzero(np.nan_to_num(rest)) < protocol.electrodes:
            continue
        rest_misfit, rest_scale = _fit(orders[order].voltages(resistance), rest)
        is_better = rest_misfit < THRESHOLDS.better_order * misfit or scale <= 0 < rest_scale
        if is_better and rest_misfit < limit:
            return (
                f"the readings {places[word]} the driven electrodes do not fit the others; "
                f'if they are junk, set ignore = "{word}"{order} in the device\'s [protocol]'
            )
    return None


def _fit(predicted: Vector, frame: Vector) -> tuple[float, float]:
    """Return the misfit that the best multiple of a prediction leaves, and that multiple."""
    present = ~np.isnan(frame)
    misfit = relative_misfit(predicted[present], frame[present])
    return misfit, best_scale(predicted[present], frame[present])


def _in_other_orders(protocol: Protocol, resistance: Vector) -> dict[str, Vector]:
    """Return the frame in each usual wrong order, under the advice for a user who has it."""
    from_source = protocol.from_source().voltages(resistance)
    from_first = protocol.from_first().voltages(resistance)
    by_measurement = np.lexsort((protocol.injection, protocol.reading))
    transposed = protocol.select(by_measurement).voltages(resistance)
    mirrored = protocol.voltages(resistance[::-1, ::-1])
    return {
        'each injection seems to start at its source; set order = "source"': from_source,
        'each injection seems to start at electrode 1; set order = "electrode"': from_first,
        "it seems transposed; give all readings of one injection after another": transposed,
        "the electrodes seem to be numbered the other way round": mirrored,
    }


def _dead_electrodes(
    protocol: Protocol, rows: Vector, uniform: Vector, frame: Vector
) -> tuple[int, ...]:
    """Return the silent electrodes, and those without which the other readings are consistent.

    An inclusion makes a frame unlike a uniform body's too, but it never breaks reciprocity.
    """
    involves = protocol.involves()
    silent = set(np.flatnonzero(_silent(protocol, uniform, frame)).tolist())
    typical_reading = np.sqrt(np.mean(uniform**2)) * abs(best_scale(uniform, frame))
    harmless = THRESHOLDS.harmless_error * typical_reading

    @cache
    def without(electrodes: frozenset[int]) -> _Inconsistency:
        keep = ~involves[:, list(electrodes | silent)].any(axis=1)
        if keep.sum() < THRESHOLDS.least_readings * len(keep):
            return _Inconsistency(np.nan, 0)
        return _measure_inconsistency(rows[keep], frame[keep], involves[keep])

    suspects: list[int] = []
    for _ in range(int(THRESHOLDS.most_suspects * protocol.electrodes)):
        error, worst = without(frozenset(suspects))
        if not error > harmless or np.isnan(without(frozenset([*suspects, worst])).error):
            break
        suspects.append(worst)

    # Leaving out many sound electrodes lowers the error too, so each must do harm by itself.
    dead = frozenset(suspects)
    previous = None
    while dead != previous:
        previous = dead
        for suspect in reversed(suspects):
            error_with_suspect = without(dead - {suspect}).error
            if not without(dead).error < THRESHOLDS.error_without_dead * error_with_suspect:
                dead -= {suspect}
    return tuple(sorted(index + 1 for index in dead | silent))


class _Inconsistency(NamedTuple):
    """The error is for each degree of freedom, in volts; it is NaN if there are too few."""

    error: float
    worst_electrode: int


def _measure_inconsistency(rows: Vector, frame: Vector, involves: Mask) -> _Inconsistency:
    """Return the reciprocity error, and the electrode whose readings have most of it."""
    unexplained, freedom = inconsistency(rows, frame)
    blame = unexplained**2 @ involves / np.maximum(involves.sum(axis=0), 1)
    error = float(np.sqrt(unexplained @ unexplained / freedom)) if freedom else np.nan
    return _Inconsistency(error, int(blame.argmax()))
