"""Complex fields as a user gives and gets them."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from inverse_fem.core.complex import ComplexSpace
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.complex.pairs import PairSpace
from inverse_fem.fem.complex.splitting import Splitting
from inverse_fem.fem.spaces import FieldSpace


class ComplexValues(ComplexSpace):
    """This complex space also takes DOLFINx functions, UFL expressions and callables."""

    def take_apart(self, value: Any) -> tuple[Any, Any]:
        if isinstance(value, ufl.core.expr.Expr):
            parts = Splitting().parts(value)
            return parts.real, 0.0 if parts.is_real else parts.imag
        if callable(value):
            return lambda x: np.real(value(x)), lambda x: np.imag(value(x))
        return super().take_apart(value)

    def put_together(self, real: Any, imag: Any) -> Any:
        if not isinstance(real, fem.Function):
            return super().put_together(real, imag)
        function = fem.Function(real.function_space, dtype=np.complex128)
        function.x.array.real = real.x.array
        function.x.array.imag = imag.x.array
        return function


class ComplexStates(FieldSpace):
    """This space has the entries of a space of pairs, and takes and gives complex fields."""

    def __init__(self, space: PairSpace) -> None:
        super().__init__(space)
        self._values = ComplexValues(FieldSpace(space.base))
        self._places = space.places.ravel()[: self.size]

    def entries(self, value: Any, name: str) -> Vector:
        x = self._values.entries(value, name)
        if isinstance(value, np.ndarray) and np.isrealobj(value) and value.shape == self.shape:
            return x  # It is a vector of this space already.
        state = np.empty(self.size)
        state[self._places] = x
        return state

    def function(self, x: Vector) -> fem.Function:
        return self._values.present(x[self._places])
