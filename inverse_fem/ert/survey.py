"""A geoelectrical survey: where the electrodes stand, and what was measured between them."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from inverse_fem.core.errors import InputError

REMOTE = -1
"""This number in a quadrupole stands for an electrode so far away that it does not count."""

_READINGS = ("resistances", "apparent_resistivities", "errors", "chargeabilities")
"""These optional fields hold one real number for each reading."""


@dataclass(frozen=True, eq=False)
class Survey:
    """These are the electrodes and the readings of one survey, bad readings included.

    A reading drives a current I from A to B, and takes the voltage U = U(M) − U(N).

    Args:
        electrodes: A row of x, y and height for each electrode, in m.
        quadrupoles: A row of A, B, M and N for each reading. Electrodes count from 0, and −1 is a
            remote one.
        resistances: U/I of each reading in Ω, with its sign. It is NaN where no current flowed.
        apparent_resistivities: The readings in Ω m, for a survey that has no resistances. They
            are made with the geometric factor of flat ground.
        errors: The relative error of each reading, as a fraction.
        chargeabilities: The apparent chargeability of each reading, in ``chargeability_unit``.
        ground: Rows of x, y and height for further points of the surface, in m.
        buried: Whether each electrode is below the surface, if that is stated.
        index: The place of each reading in its file, from 0. The default counts them.
        name: What reports call the survey.
        notes: What was assumed or put right in reading the file.
        chargeability_unit: The unit of the chargeabilities, where a file has another one, such as
            mrad for a phase. It is empty if the file does not say.
        doubts: What may have been misread. They become warnings when the survey is inverted.
    """

    electrodes: NDArray[np.float64]
    quadrupoles: NDArray[np.int64]
    resistances: NDArray[np.float64] | None = None
    apparent_resistivities: NDArray[np.float64] | None = None
    errors: NDArray[np.float64] | None = None
    chargeabilities: NDArray[np.float64] | None = None
    ground: NDArray[np.float64] | None = None
    buried: NDArray[np.bool_] | None = None
    index: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    name: str = "survey"
    notes: tuple[str, ...] = ()
    chargeability_unit: str = "mV/V"
    doubts: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self._store("electrodes", _points("electrodes", self.electrodes))
        self._store("quadrupoles", _quadrupoles(self.quadrupoles, len(self.electrodes)))
        self._store("notes", tuple(self.notes))
        self._store("doubts", tuple(self.doubts))
        if self.ground is not None:
            self._store("ground", _points("ground", self.ground))
        if self.buried is not None:
            self._store_column("buried", bool, len(self.electrodes), "electrodes")

        count = len(self.quadrupoles)
        if len(self.index) == 0:
            self._store("index", np.arange(count))
        self._store_column("index", np.int64, count, "readings")
        for name in _READINGS:
            if getattr(self, name) is not None:
                self._store_column(name, float, count, "readings")

    def selected(self, mask: ArrayLike) -> "Survey":
        """Return the survey with some of its readings, and all of its electrodes.

        Args:
            mask: Whether to keep each reading, or the places of those to keep.
        """
        names = [
            name for name in ("quadrupoles", "index", *_READINGS) if getattr(self, name) is not None
        ]
        return replace(self, **{name: getattr(self, name)[np.asarray(mask)] for name in names})

    def _store(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _store_column(self, name: str, dtype: type, count: int, things: str) -> None:
        values: NDArray[np.generic] = np.asarray(getattr(self, name), dtype=dtype)
        if values.shape != (count,):
            raise InputError(f"{name} has the shape {values.shape}, but there are {count} {things}")
        self._store(name, values)


def _points(name: str, given: ArrayLike) -> NDArray[np.float64]:
    points = np.asarray(given, dtype=float)
    if points.ndim != 2 or points.shape[1] != 3:
        raise InputError(f"{name} must be rows of x, y and height, not of the shape {points.shape}")
    if not np.isfinite(points).all():
        raise InputError(f"{name} has a coordinate that is not a finite number")
    return points


def _quadrupoles(given: ArrayLike, electrode_count: int) -> NDArray[np.int64]:
    numbers = np.asarray(given)
    if numbers.ndim != 2 or numbers.shape[1] != 4:
        raise InputError(
            f"quadrupoles must be rows of A, B, M and N, not of the shape {numbers.shape}"
        )
    known = np.isin(numbers, np.arange(REMOTE, electrode_count))
    if not known.all():
        raise InputError(
            f"quadrupoles names the electrode {numbers[~known][0]}, but they count from 0 to "
            f"{electrode_count - 1}, with {REMOTE} for a remote one"
        )
    return numbers.astype(np.int64)
