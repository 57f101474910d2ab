"""Data in logarithms, for readings that span decades and have relative errors."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.plan import Plan, TrialFit
from inverse_fem.core.spaces import Vector, VectorLike
from inverse_fem.core.wrapping import DerivedModel


class LogData(DerivedModel["LogLinearization"]):
    """This model gives the natural logarithms of another's readings. Collective.

    Fit it to the logarithms of the measurements. A deviation of those is a relative error.

    The logarithm of a complex reading is ln(amplitude) + i·phase. In a fit, each phase is taken
    within half a turn of the measured one, so the measurements may be wrapped or not.

    Args:
        model: A model with positive or complex readings. The parameter stays the same.
        floor: Below this value the logarithm goes on along its tangent, so that a trial step may
            give a reading any sign. It is one number, or one for each reading, and should be well
            below the measurements. With 0, a reading that is not positive is a ``SolveError``.
            Complex readings have no floor.

    Attributes:
        phases: The phase of each complex reading is taken within half a turn of this one.

    Example:
        ```python
        A = np.array([[1.0], [10.0], [100.0]])
        model = ifem.ArrayModel(lambda x: A @ x, lambda x, h: A @ h, lambda x, d: d @ A, 1, 3)
        print(ifem.solve(ifem.LogData(model), np.log([2.1, 19.0, 205.0]), initial=1.0))
        ```
    """

    def __init__(self, model: ForwardModel, floor: VectorLike = 0.0) -> None:
        super().__init__(model, model.data_space)
        self.floor = model.data_space.vector(floor, "floor")
        is_usable = np.isfinite(self.floor) & (self.floor >= 0)
        if anywhere(self.data_space.comm, not is_usable.all()):
            raise InputError("floor must be finite, and not negative")
        self.phases = np.zeros(self.data_space.size // 2)
        self._are_complex = np.iscomplexobj(self.data_space.array(self.floor))
        if anywhere(self.comm, not self._are_complex and self.data_space.imaginary_entries().any()):
            raise InputError("LogData needs kinds of data that are all real, or all complex")
        if anywhere(self.comm, self._are_complex and self.floor.any()):
            raise InputError("complex readings take no floor")
        if self._are_complex and hasattr(model, "labels"):
            self.labels = model.labels

    def prepare_fit(self, plan: Plan, fit: TrialFit) -> Plan:
        """Have the phases of complex readings taken near the measured ones. Collective.

        Args:
            plan: The arguments of ``solve``.
            fit: A function that runs a trial fit.
        """
        if not self._are_complex:
            return plan
        phases = np.nan_to_num(self.data_space.vector(plan.data, "the data")[1::2])

        def near_the_data(model: ForwardModel) -> ForwardModel:
            other: Any = copy.copy(model)
            other.phases = phases
            return other

        return replace(plan, model=near_the_data(self), counterpart=near_the_data)

    def derive(self, plain: Linearization) -> "LogLinearization":
        """Return ln F(x) and its derivative. Collective.

        Args:
            plain: The linearisation of F.
        """
        return LogLinearization(self, plain)


class LogLinearization(Linearization):
    """This is ln F(x), whose derivative is that of F with each row divided by its reading.

    Attributes:
        plain: The linearisation of F.
    """

    def __init__(self, model: LogData, plain: Linearization) -> None:
        readings = model.data_space.array(plain.value).ravel()
        comm = model.data_space.comm
        if np.iscomplexobj(readings):
            self._divisors = readings
            if anywhere(comm, not readings.all()):
                raise SolveError("the model gave a reading of 0, which has no logarithm")
            value = (np.log(readings * np.exp(-1j * model.phases)) + 1j * model.phases).view(float)
        else:
            self._divisors = np.maximum(readings, model.floor)
            if anywhere(comm, not np.all(self._divisors > 0)):
                raise SolveError(
                    "the model gave a reading that is not positive, and has no logarithm"
                )
            below_the_floor = readings / self._divisors - 1
            value = np.log(self._divisors) + below_the_floor
        super().__init__(model, value)
        self.plain = plain
        self.branch = plain.branch

    def apply(self, direction: Vector) -> Vector:
        self.plain.accuracy = self.accuracy
        return _divided(self.plain.apply(direction), self._divisors)

    def transpose(self, dual: Vector) -> Vector:
        self.plain.accuracy = self.accuracy
        return self.plain.transpose(_divided(dual, self._divisors.conj()))

    def apply_many(self, directions: Vector) -> Vector:
        self.plain.accuracy = self.accuracy
        return _divided(self.plain.apply_many(directions), self._divisors)

    def transpose_many(self, duals: Vector) -> Vector:
        self.plain.accuracy = self.accuracy
        return self.plain.transpose_many(_divided(duals, self._divisors.conj()))


def _divided(rows: Vector, divisors: NDArray[Any]) -> Vector:
    """Divide the values in a vector, or in each row, by real or complex numbers."""
    values = np.ascontiguousarray(rows, dtype=float).view(divisors.dtype)
    return np.asarray((values / divisors).view(float))
