"""Unknown gains of an instrument: one factor on each group of readings, complex if they are.

At each x the gains take their best values, so no method sees them (variable projection; Golub and
Pereyra, 1973). The derivative follows the gains too. It therefore lacks whatever a gain can mimic,
and all limits allow for them.

A gain trades against the size of an unknown on which the readings depend almost linearly, and a
penalty would then shrink a field without end. So for a field the gains stop short of their best
values, by a share that grows with the misfit. The squared misfit then has a factor of about
1 + 4|g − 1|², which acts as a prior on g, and exact data still give the exact gains.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.numbers import are_few
from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.result import Gain, Result
from inverse_fem.core.spaces import Vector
from inverse_fem.noise.series import stated_labels

if TYPE_CHECKING:
    from inverse_fem.noise.misfit import Misfit

_HALF_ANCHORED = 0.5
"""At this relative misfit, a field's gains lie halfway between their best values and 1."""

_LEAST_SIGNAL = 1e-12
"""Readings below this share of their data are rounding, and get no gain."""

_LEAST_ANCHORED_SIGNAL = 0.1
"""A field's readings get no gain below this share, as at a start that scatters nothing."""

_FAR_FROM_ONE = 0.6
"""A field is doubted if a gain differs from 1 by more than this."""

_MOST_ENTRIES = 50_000_000
"""The number of gains times that of the readings may be this large."""


@dataclass(frozen=True, eq=False)
class Gains:
    """This says which readings share a gain.

    Attributes:
        labels: The names of the labels that are equal within a group.
        groups: A row of their values for each group, in ascending order.
        members: The group of each of this rank's values. A complex value is two readings.
        is_complex: Whether the values and the gains are complex.
        is_anchored: Whether the gains are held near 1.
    """

    labels: tuple[str, ...]
    groups: Vector
    members: NDArray[np.intp]
    is_complex: bool
    is_anchored: bool

    @classmethod
    def by(cls, model: ForwardModel, labels: str | Sequence[str]) -> "Gains":
        """Return a gain for each value of some labels of a model's readings. Collective."""
        names = (labels,) if isinstance(labels, str) else labels
        if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
            raise InputError(f'gains must name labels, such as "frequency", and not be {labels!r}')
        space = model.data_space
        imaginary = space.imaginary_entries()
        is_complex = anywhere(space.comm, imaginary.any())
        if is_complex and anywhere(space.comm, 2 * imaginary.sum() != space.size):
            raise InputError("gains need readings that are all real or all complex")

        columns = np.array([label_of(model, name) for name in names]).reshape(
            len(names), space.size
        )
        columns = columns.T[~imaginary]
        pieces = space.comm.allgather(columns)
        groups, members = np.unique(np.vstack(pieces), axis=0, return_inverse=True)
        if len(groups) * space.dimension > _MOST_ENTRIES:
            raise InputError(f"{len(groups):,} gains are too many for so many readings")
        first = sum(map(len, pieces[: space.comm.rank]))
        members = members.ravel()[first : first + len(columns)]
        return cls(tuple(names), groups, members, is_complex, not are_few(model.parameter_space))

    def values(self, readings: Vector) -> NDArray[Any]:
        """Return the real or complex values in a vector of readings, or in each of some rows."""
        return np.ascontiguousarray(readings).view(complex if self.is_complex else float)

    def times(self, factors: NDArray[Any], readings: Vector) -> Vector:
        """Return readings, or rows of them, with each group multiplied by its factor."""
        return np.multiply(factors[..., self.members], self.values(readings), order="C").view(float)

    def units(self) -> NDArray[Any]:
        """Return a row of factors for each real number in the gains, with 1 or i in its place."""
        return self.values(np.eye(len(self.groups) * (2 if self.is_complex else 1)))


def label_of(model: ForwardModel, name: str) -> Vector:
    """Return a label of this rank's readings, and refuse one that some lack. Collective."""
    labels = stated_labels(model)
    if name not in labels:
        advice = suggestion(name, labels) if labels else "the model has no labels()"
        raise InputError(f"the readings have no label '{name}'; {advice}")
    column = np.asarray(labels[name], float)
    if anywhere(model.data_space.comm, not np.isfinite(column).all()):
        raise InputError(f"some readings have no '{name}'")
    return column


class Calibration:
    """A calibration holds the gains that fit some readings of a model to the data. Collective.

    Args:
        misfit: The data, with their weights and their ``gains``.
        plain: The model's readings F, without gains.

    Attributes:
        misfit: The misfit.
        factors: The gain g of each group. It is 1 where the model or the data give nothing.
        is_fitted: Whether each group's gain is fitted.
        value: The readings gF.
        directions: A row for each real number in the gains: the change of gF for a unit of it.
    """

    def __init__(self, misfit: "Misfit", plain: Vector) -> None:
        gains = misfit.gains
        assert gains is not None
        self.misfit = misfit
        self._gains = gains
        self._comm = misfit.data_space.comm
        units = gains.units()
        self.directions = gains.times(units, plain)

        # These are the normal equations for the gains' differences from 1.
        duals = self._weighed(self.directions)
        normal = total(self._comm, duals @ self.directions.T)
        weighed_data = self._weighed(misfit.data[None])[0]
        is_free = self._have_signal(normal, weighed_data)
        inverse = _inverse_among(normal, is_free)
        best = 1 + (inverse @ total(self._comm, duals @ (misfit.data - plain))) @ units
        self.factors = best
        self.is_fitted = is_free @ np.abs(units) > 0

        # The rows of the slopes give the change of the gains for a change of F.
        residual = misfit.data - gains.times(best, plain)
        pull = self._weighed(residual[None])[0]
        self._slopes = inverse @ (gains.times(units.conj(), pull) - gains.times(best.conj(), duals))
        if gains.is_anchored:
            self._anchor(residual, pull, weighed_data)
        self.value = gains.times(self.factors, plain)

    def _weighed(self, rows: Vector) -> Vector:
        """Apply the matrix of the squared misfit to each row."""
        misfit = self.misfit
        duals = [misfit.data_space.gram(row) for row in misfit.weigh(rows.T).T]
        return misfit.weigh_transposed(np.array(duals).T).T

    def _have_signal(self, normal: Vector, weighed_data: Vector) -> NDArray[np.bool_]:
        """Return for each real number in the gains whether both data and model give it a say."""
        gains = self._gains
        products = gains.values(self.misfit.data * weighed_data)
        by_group = np.bincount(gains.members, products.real + products.imag, len(gains.groups))
        data_squares = np.abs(gains.units()) @ np.abs(total(self._comm, by_group.astype(float)))
        least = (_LEAST_ANCHORED_SIGNAL if gains.is_anchored else _LEAST_SIGNAL) ** 2 * data_squares
        return np.asarray((least > 0) & (np.diag(normal) > least) & np.isfinite(normal).all())

    def _anchor(self, residual: Vector, pull: Vector, weighed_data: Vector) -> None:
        """Move the best gains towards 1, by a share that grows with the misfit that they leave."""
        products = [residual @ pull, self.misfit.data @ weighed_data]
        squared_misfit, squared_data = total(self._comm, np.array(products))
        if not squared_misfit > 0 or not squared_data > 0:
            return
        misfit = np.sqrt(squared_misfit / squared_data)
        share = misfit / (misfit + _HALF_ANCHORED)
        misfit_slopes = -self._gains.times(self.factors.conj(), pull) / (misfit * squared_data)
        share_slopes = (1 - share) ** 2 / _HALF_ANCHORED * misfit_slopes

        to_one = 1 - self.factors
        self._slopes = (1 - share) * self._slopes + np.outer(to_one.view(float), share_slopes)
        self.factors = self.factors + share * to_one

    def listed(self) -> tuple[Gain, ...]:
        """Return the gains that are fitted, for a result."""
        gains = self._gains
        return tuple(
            Gain(dict(zip(gains.labels, group.tolist(), strict=True)), factor.item())
            for group, factor in zip(
                gains.groups[self.is_fitted], self.factors[self.is_fitted], strict=True
            )
        )

    def doubts(self) -> list[str]:
        """Return a warning if a field's gains are too far from 1 for its size to be trusted."""
        distances = np.abs(self.factors - 1)
        if not self._gains.is_anchored or distances.max() <= _FAR_FROM_ONE:
            return []
        farthest = self.listed()[distances[self.is_fitted].argmax()]
        return [
            f"a gain is far from 1 ({farthest}), so the field may be wrong: calibrate the data, "
            "and check their units and the sign of their phases"
        ]

    def follow(self, changes: Vector) -> Vector:
        """Return the change of gF for a change of F, or for each of some rows. Collective."""
        of_gains = total(self._comm, changes @ self._slopes.T)
        return self._gains.times(self.factors, changes) + of_gains @ self.directions

    def transpose(self, duals: Vector) -> Vector:
        """Apply the transpose of `follow` to a dual vector, or to each of some rows. Collective."""
        of_gains = total(self._comm, duals @ self.directions.T)
        return self._gains.times(self.factors.conj(), duals) + of_gains @ self._slopes


def _inverse_among(matrix: Vector, chosen: NDArray[np.bool_]) -> Vector:
    """Return the inverse of some rows and columns of a Gram matrix, with zeros for the others."""
    block = np.ix_(chosen, chosen)
    lengths = np.sqrt(np.diag(matrix)[chosen])
    scales = np.outer(lengths, lengths)
    inverse = np.zeros_like(matrix)
    inverse[block] = np.linalg.pinv(matrix[block] / scales, hermitian=True) / scales
    return inverse


def calibration_of(result: Result) -> Calibration | None:
    """Return the gains at a fit's answer, or None if it has fitted none."""
    return None if result.assumptions is None else result.assumptions.calibration


def gains_of(result: Result) -> Gains | None:
    """Return the groups whose gains a fit has found, or None."""
    calibration = calibration_of(result)
    return None if calibration is None else calibration.misfit.gains


def with_gains(result: Result, readings: Vector) -> Vector:
    """Return another model's readings with gains that are fitted as a result's are. Collective."""
    calibration = calibration_of(result)
    return readings if calibration is None else Calibration(calibration.misfit, readings).value


class CalibratedLinearization(Linearization):
    """This is g(x)F(x) with its derivative, where g(x) are the gains that fit the data at x.

    Attributes:
        plain: The linearisation of F.
        calibration: The gains.
    """

    def __init__(self, misfit: "Misfit", plain: Linearization) -> None:
        self.plain = plain
        with np.errstate(over="ignore", invalid="ignore"):
            self.calibration = Calibration(misfit, plain.value)
        super().__init__(plain.model, self.calibration.value)
        self.branch = plain.branch

    def apply(self, direction: Vector) -> Vector:
        self.plain.accuracy = self.accuracy
        return self.calibration.follow(self.plain.apply(direction))

    def transpose(self, dual: Vector) -> Vector:
        self.plain.accuracy = self.accuracy
        return self.plain.transpose(self.calibration.transpose(dual))

    def apply_many(self, directions: Vector) -> Vector:
        self.plain.accuracy = self.accuracy
        return self.calibration.follow(self.plain.apply_many(directions))

    def transpose_many(self, duals: Vector) -> Vector:
        self.plain.accuracy = self.accuracy
        return self.plain.transpose_many(self.calibration.transpose(duals))
