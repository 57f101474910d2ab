"""Complex fields as a user gives and gets them."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from mpi4py import MPI
from numpy.typing import NDArray

from inverse_fem.core.complex import ComplexSpace, holds_complex
from inverse_fem.core.parallel import anywhere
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
        state = np.empty(self.size)
        state[self._places] = self._values.entries(value, name)
        return state

    def array(self, x: Vector) -> NDArray[np.complex128]:
        return self._values.array(x[self._places])

    def function(self, x: Vector) -> fem.Function:
        return self._values.present(x[self._places])


def has_imaginary_parts(data: Any, comm: MPI.Comm) -> bool:
    """Return whether a user's data have an imaginary part other than 0. Collective."""
    kinds = data.values() if isinstance(data, Mapping) else [data]
    arrays = [kind.x.array if hasattr(kind, "x") else kind for kind in kinds if holds_complex(kind)]
    return anywhere(comm, any(np.nan_to_num(np.imag(array)).any() for array in arrays))


def is_complex(value: Any, mesh: Mesh) -> bool:
    """Return whether a user's value for a field is of a complex type. Collective."""
    if isinstance(value, ufl.core.expr.Expr):
        return Splitting().applies_to(value)
    if callable(value):
        with suppress(Exception):  # Its interpolation says later what is wrong.
            value = value(mesh.geometry.x[mesh.geometry.dofmaps[0][:1].ravel()].T)
    return anywhere(mesh.comm, holds_complex(value))
