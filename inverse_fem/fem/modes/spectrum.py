"""The lowest modes of a pencil, without its zero modes, and with none missing.

A Krylov method may miss copies of a repeated eigenvalue. So its modes are counted against the
inertia at a shift just above them, and it runs again beside them until the two counts agree.

A mode is a zero mode, such as a rigid motion, if its energy xᵀKx is within the rounding of that
sum's terms. This compares like with like, so it holds in any units. A mode that is only a little
stiffer is refused, because rounding has then changed its frequency.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.interruption import stop_if_asked
from inverse_fem.core.parallel import on_root, total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.modes.pencil import Pencil

_ROUNDING = 1e-15
"""Rounding changes a mode's energy by up to about this share of Σ Kᵢᵢxᵢ²."""

_ZERO = 10
"""An eigenvalue within this many rounding errors of 0 is zero."""

_RESOLVED = 300
"""An eigenvalue that is not zero must exceed this many rounding errors."""

_LEAST_TERMS = 1e-3
"""The sum Σ Kᵢᵢxᵢ² counts as at least this, in the pencil's unit, for parts with no stiffness."""

_SHIFTS = (-1e-8, -1e-5, -1e-2)
"""The first of these shifts that lies below all eigenvalues serves the Krylov method."""

_CLOSE_SHIFT = -1e-12
"""This shift comes first if the method has stalled, as on a beam with very many cells."""

_RESTARTS = (10, 300)
"""The Krylov method has stalled after the first number of restarts, and failed after the second."""

_POSITIVE_SHIFTS = (1e-4, 1e-6, 1e-8, 1e-10)
"""The first of these that has only zero modes below it serves where those are many."""

_MANY_ZERO_MODES = 15
"""More zero modes than this, as the gradients of a curl–curl form, are counted and not found."""

_SPARE = 9
"""This many further modes are sought, for six rigid motions and a gap above the last mode."""

_GAP = 1e-4
"""The inertia is taken in a gap between eigenvalues that is at least this share of them."""

_MOST_ROUNDS = 30
"""The Krylov method runs at most this many times."""

_SMALL = 150
"""Up to this many degrees of freedom with a mass, all modes are found at once."""

_ROOM = 4
"""The Krylov method needs this many degrees of freedom with a mass for each mode."""

_NEGATIVE = (
    "an eigenvalue is negative, so the body is unstable and has no such frequency; "
    "is a stiffness negative, or a load beyond buckling?"
)

_LOST = (
    "the lowest frequency is lost in rounding, and cannot be told from a rigid motion; "
    "use fewer cells of a higher degree, or a beam or a plate for a thin body"
)


@dataclass(frozen=True)
class Spectrum:
    """These are some modes, lowest first.

    Attributes:
        eigenvalues: The eigenvalue λ of each.
        errors: The rounding error of each eigenvalue.
        vectors: This rank's entries of each mode, as rows, with xᵀMx = 1.
    """

    eigenvalues: Vector
    errors: Vector
    vectors: Vector

    def __len__(self) -> int:
        return len(self.eigenvalues)

    def __getitem__(self, chosen: slice) -> "Spectrum":
        return Spectrum(self.eigenvalues[chosen], self.errors[chosen], self.vectors[chosen])

    def without_zero_modes(self) -> "Spectrum":
        """Return the modes that have a frequency, and refuse a negative or a doubtful one."""
        in_errors = self.eigenvalues / self.errors
        if np.any(in_errors < -_RESOLVED):
            raise SolveError(_NEGATIVE)
        zero_modes = np.count_nonzero(np.abs(in_errors) <= _ZERO)
        if np.any(np.abs(in_errors[:zero_modes]) > _ZERO):
            raise SolveError(_LOST)
        if np.any(in_errors[zero_modes:] < _RESOLVED):
            raise SolveError(_LOST)
        return self[zero_modes:]

    def first_gap(self, count: int) -> int | None:
        """Return the least number of modes, from ``count`` on, that has a clear gap above it."""
        widths = _GAP * self.eigenvalues[1:] + _ZERO * self.errors[1:]
        gaps = np.flatnonzero(np.diff(self.eigenvalues) > widths) + 1
        return next((int(gap) for gap in gaps if gap >= count), None)


def lowest_modes(pencil: Pencil, count: int) -> Spectrum:
    """Return the ``count`` lowest modes, and any more that nearly equal the last. Collective.

    Raises:
        SolveError: An eigenvalue is negative, or the modes cannot be proved complete.
        InputError: The mesh has fewer modes.
    """
    found = _by_krylov(pencil, count) or _all_at_once(pencil, count)
    unit = pencil.unit
    return Spectrum(unit * found.eigenvalues, unit * found.errors, pencil.scales * found.vectors)


def _all_at_once(pencil: Pencil, count: int) -> Spectrum:
    vectors = pencil.all_modes(_SHIFTS[-1])
    if vectors is None:
        raise SolveError(_NEGATIVE)
    modes = _measured(pencil, vectors).without_zero_modes()
    if len(modes) < count:
        raise InputError(f"mode {count} is asked for, but the mesh has {len(modes)}; refine it")
    return modes[: modes.first_gap(count)]


def _by_krylov(pencil: Pencil, count: int) -> Spectrum | None:
    """Return the modes, or None if the pencil is too small for a Krylov method."""
    shifts = list(_SHIFTS)
    restarts = _RESTARTS[0]
    below = 0
    nothing = np.zeros((0, len(pencil.scales)))
    known = nothing
    wanted = count + _SPARE
    for _ in range(_MOST_ROUNDS):
        stop_if_asked()
        if pencil.massive - below <= max(_SMALL, _ROOM * (len(known) + wanted)):
            return None
        new = pencil.next_modes(shifts[0], below, wanted, known, restarts)
        if new is None:
            del shifts[0]
            if not shifts:
                raise SolveError(_LOST if below else _NEGATIVE)
            continue
        if len(new) < wanted and restarts == _RESTARTS[0]:
            restarts = _RESTARTS[1]
            if not below and pencil.count_below(-_SHIFTS[0]) > count + _SPARE:
                shifts.insert(0, _CLOSE_SHIFT)
            if not len(new):
                continue
        if not len(new):
            raise SolveError("the eigenvalue solver does not converge")

        found = _rayleigh_ritz(pencil, np.vstack([known, new]))
        modes = found.without_zero_modes()
        known = found.vectors
        zero_modes = below or len(found) - len(modes)
        if zero_modes > _MANY_ZERO_MODES and not below:
            below = _count_zero_modes(pencil)
            shifts = list(_POSITIVE_SHIFTS)
            known = nothing
            wanted = count + _SPARE
            continue

        end = modes.first_gap(count)
        if end is None:
            wanted = max(count - len(modes), 0) + _SPARE
            continue
        wanted = pencil.count_below(modes.eigenvalues[end - 1 : end + 1].mean()) - zero_modes - end
        if wanted == 0:
            return modes[:end]
        if wanted < 0:
            break
        wanted = min(wanted, count + _SPARE)
    raise SolveError("the eigenvalue solver's modes do not agree with their count by inertia")


def _count_zero_modes(pencil: Pencil) -> int:
    share = _RESOLVED * _ROUNDING
    if pencil.count_softer(-share):
        raise SolveError(_NEGATIVE)
    return pencil.count_softer(share)


def _rayleigh_ritz(pencil: Pencil, vectors: Vector) -> Spectrum:
    """Return the best modes in the span of some rows, which are orthogonal to rounding."""
    stiffness = total(pencil.comm, vectors @ (pencil.stiffness @ vectors).T)
    mass = total(pencil.comm, vectors @ (pencil.mass @ vectors).T)

    def mixtures() -> Vector:
        try:
            return np.asarray(scipy.linalg.eigh(stiffness, mass)[1])
        except (np.linalg.LinAlgError, ValueError) as error:
            raise SolveError("the eigenvalue solver's modes are not independent") from error

    return _measured(pencil, on_root(pencil.comm, mixtures).T @ vectors)


def _measured(pencil: Pencil, vectors: Vector) -> Spectrum:
    """Return the rows as sorted modes, each with its Rayleigh quotient."""
    sums = [
        np.sum(vectors * (pencil.mass @ vectors), axis=1),
        np.sum(vectors * (pencil.stiffness @ vectors), axis=1),
        vectors**2 @ np.abs(pencil.stiffness.diagonal()),
    ]
    masses, energies, terms = total(pencil.comm, sums)
    eigenvalues = energies / masses
    errors = _ROUNDING * np.maximum(terms / masses, _LEAST_TERMS)
    order = np.argsort(eigenvalues)
    return Spectrum(eigenvalues[order], errors[order], (vectors / np.sqrt(masses)[:, None])[order])
