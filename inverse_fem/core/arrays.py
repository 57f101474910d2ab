"""Models made of NumPy functions, and linearisations as SciPy operators."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from inverse_fem.core.complex import ComplexSpace, completed
from inverse_fem.core.errors import InputError, SolveError, require_kind, suggestion
from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.parallel import share_out, together
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import ArraySpace, Operator, Space, Vector, VectorLike

_LABELS = ("time", "x", "y", "z", "sensor", "component", "experiment", "frequency")
"""These names say where and when a reading is taken."""


class ArrayModel(ForwardModel):
    """This model is made of NumPy functions, and needs no mesh. Every rank evaluates all of it.

    If several ranks make the same calls, set ``copies`` to their communicator. They then share
    out the products of ``apply_many`` and ``transpose_many``.

    Args:
        forward: The function x ↦ F(x).
        tangent: The function (x, h) ↦ F′(x)h.
        transpose: The function (x, d) ↦ F′(x)ᵀd, which is the plain transpose. With complex values
            it is the conjugate transpose, whose real part is taken if x is real.
        parameters: The shape of x, or an `ArraySpace` for a weighted inner product, or
            ``Complex`` of one.
        data: The shape of F(x), or such a space.
        initial: The default starting point. By default it is 1 where ``positive``, and else 0.
        positive: Whether F needs positive parameters. A boolean array says so by entry.
        labels: Where and when the readings are taken, so that the correlation of their noise can
            be found. It maps any of "time", "x", "y", "z", "sensor", "component", "experiment" and
            "frequency" to numbers in the shape of F(x). By default the readings are evenly spaced
            in their order, and the rows of a table are its times.

    Example:
        ```python
        matrix = np.array([[1.0, 0.0], [1.0, 1.0], [1.0, 2.0]])
        model = ifem.ArrayModel(
            forward=lambda x: matrix @ x,
            tangent=lambda x, h: matrix @ h,
            transpose=lambda x, d: matrix.T @ d,
            parameters=2,
            data=3,
        )
        assert np.allclose(model([3.0, 2.0]), [3.0, 5.0, 7.0])
        ```
    """

    def __init__(
        self,
        forward: Callable[[Vector], Vector],
        tangent: Callable[[Vector, Vector], Vector],
        transpose: Callable[[Vector, Vector], Vector],
        parameters: int | tuple[int, ...] | Space,
        data: int | tuple[int, ...] | Space,
        *,
        initial: VectorLike | None = None,
        positive: ArrayLike = False,
        labels: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        super().__init__(_as_space(parameters), _as_space(data), initial=initial, positive=positive)
        self._functions = _Functions(forward, tangent, transpose)
        if labels is not None:
            self.labels = _label_columns(labels, self.data_space).copy

    def linearize(self, parameter: Vector) -> Linearization:
        x = self.parameter_space.vector(parameter, "the parameter")
        failure = None
        try:
            found = _ArrayLinearization(self, self._functions, self.parameter_space.array(x))
        except SolveError as error:
            failure = error
        with together(self.comm):  # A fit goes on after a failed solve, so all ranks must know.
            if failure is not None:
                raise failure
        return found


def _label_columns(labels: Mapping[str, ArrayLike], space: Space) -> dict[str, Vector]:
    """Return each label with a number for every reading."""
    require_kind("labels", labels, Mapping, "{'time': times}")
    columns = {}
    for name, values in labels.items():
        if name not in _LABELS:
            raise InputError(f"a reading has no label '{name}'; {suggestion(name, _LABELS)}")
        columns[name] = completed(space, values, f"the label '{name}'")
    if isinstance(space, ComplexSpace):
        columns["part"] = np.where(space.imaginary_entries(), 2.0, 1.0)
    return columns


def _as_space(space_or_shape: int | tuple[int, ...] | Space) -> Space:
    return space_or_shape if isinstance(space_or_shape, Space) else ArraySpace(space_or_shape)


class _Functions(NamedTuple):
    forward: Callable[[Vector], Vector]
    tangent: Callable[[Vector, Vector], Vector]
    transpose: Callable[[Vector, Vector], Vector]


class _ArrayLinearization(Linearization):
    def __init__(self, model: ArrayModel, functions: _Functions, x: Vector) -> None:
        model.counts.forward += 1
        super().__init__(model, model.data_space.vector(functions.forward(x), "F(x)"))
        self._functions = functions
        self._x = x

    def apply(self, direction: Vector) -> Vector:
        self.model.counts.tangent += 1
        return self._tangent(direction)

    def transpose(self, dual: Vector) -> Vector:
        self.model.counts.adjoint += 1
        return self._transpose(dual)

    def apply_many(self, directions: Vector) -> Vector:
        self.model.counts.tangent += len(directions)
        return self._shared_out(self._tangent, directions, self.model.data_space)

    def transpose_many(self, duals: Vector) -> Vector:
        self.model.counts.adjoint += len(duals)
        return self._shared_out(self._transpose, duals, self.model.parameter_space)

    def _tangent(self, direction: Vector) -> Vector:
        image = self._functions.tangent(self._x, self.model.parameter_space.array(direction))
        return self.model.data_space.vector(image, "the tangent")

    def _transpose(self, dual: Vector) -> Vector:
        image = self._functions.transpose(self._x, self.model.data_space.array(dual))
        if isinstance(self.model.data_space, ComplexSpace) and np.isrealobj(self._x):
            image = np.real(image)
        return self.model.parameter_space.vector(image, "the transpose")

    def _shared_out(self, operator: Operator, rows: Vector, target: Space) -> Vector:
        """Apply an operator to each row. The copies of the model share out the rows."""

        def images(share: range) -> list[Vector]:
            return [operator(rows[index]) for index in share]

        if shortcuts_allowed():
            found = share_out(self.model.copies, len(rows), images)
        else:
            found = images(range(len(rows)))
        return np.array(found).reshape(len(rows), target.size)


def as_linear_operator(linearization: Linearization) -> "scipy.sparse.linalg.LinearOperator":
    """Return the derivative J as a SciPy operator on coefficient vectors.

    Args:
        linearization: What ``model.linearize(x)`` returned.

    Returns:
        An operator whose ``matvec`` is J, and whose ``rmatvec`` is the plain transpose.

    Raises:
        InputError: The model's vectors are split over several ranks. Use `as_petsc_matrix` then.
    """
    require_kind("the argument", linearization, Linearization, "model.linearize(x)")
    parameters = linearization.model.parameter_space
    data = linearization.model.data_space
    if max(parameters.comm.size, data.comm.size) > 1:
        raise InputError("a SciPy operator cannot span several ranks; use as_petsc_matrix")
    from scipy.sparse.linalg import LinearOperator

    return LinearOperator(
        (data.size, parameters.size),
        matvec=lambda h: linearization.apply(np.ravel(h).astype(float)),
        rmatvec=lambda d: linearization.transpose(np.ravel(d).astype(float)),
        dtype=float,
    )
