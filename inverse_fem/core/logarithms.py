"""Data in logarithms, for readings that span decades and have relative errors."""

import numpy as np

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import Vector, VectorLike
from inverse_fem.core.wrapping import DerivedModel


class LogData(DerivedModel["LogLinearization"]):
    """This model gives the natural logarithms of another's readings. Collective.

    Fit it to the logarithms of the measurements. A deviation of those is a relative error.

    Args:
        model: A model with positive readings. The parameter stays the same.
        floor: Below this value the logarithm goes on along its tangent, so that a trial step may
            give a reading any sign. It is one number, or one for each reading, and should be well
            below the measurements. With 0, a reading that is not positive is a ``SolveError``.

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
        self._divisors = np.maximum(plain.value, model.floor)
        if anywhere(model.data_space.comm, not np.all(self._divisors > 0)):
            raise SolveError("the model gave a reading that is not positive, and has no logarithm")
        below_the_floor = plain.value / self._divisors - 1
        super().__init__(model, np.log(self._divisors) + below_the_floor)
        self.plain = plain
        self.branch = plain.branch

    def apply(self, direction: Vector) -> Vector:
        self.plain.accuracy = self.accuracy
        return self.plain.apply(direction) / self._divisors

    def transpose(self, dual: Vector) -> Vector:
        self.plain.accuracy = self.accuracy
        return self.plain.transpose(dual / self._divisors)

    def apply_many(self, directions: Vector) -> Vector:
        self.plain.accuracy = self.accuracy
        return self.plain.apply_many(directions) / self._divisors

    def transpose_many(self, duals: Vector) -> Vector:
        self.plain.accuracy = self.accuracy
        return self.plain.transpose_many(duals / self._divisors)
