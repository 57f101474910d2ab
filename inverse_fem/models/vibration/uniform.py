"""A material that is the same everywhere, as numbers with their derivatives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.utils.stacks import StackDict

from inverse_fem.core.errors import SolveError
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.forms import inputs_of, involves
from inverse_fem.fem.modes.frequencies import FrequencyLinearization, FrequencyModel, Pairs
from inverse_fem.fem.solvers.matrices import owned, owned_size
from inverse_fem.fem.unknowns.binding import Unknowns
from inverse_fem.models.terms import Expression
from inverse_fem.models.vibration.crystal import VOIGT, voigt_matrix

_ROUNDING = 1e-13
"""An eigenvalue's rounding error is about this share of it."""


@dataclass(frozen=True)
class Material:
    """This is the material for one parameter.

    Attributes:
        parameter: The vector x.
        constants: The constants of ``VOIGT``.
        density: The density.
        slopes: The derivative of each constant by x as a row, and last that of the density.
    """

    parameter: Vector
    constants: Vector
    density: float
    slopes: Vector

    def linearization(
        self, model: FrequencyModel, eigenvalues: Vector, energies: Callable[[int, int], Vector]
    ) -> FrequencyLinearization:
        """Return a model's frequencies with their derivative, from its modes for a unit density.

        Args:
            model: The model.
            eigenvalues: The sorted eigenvalues for a unit density.
            energies: The stiffness between two of those modes, for a unit of each constant.
        """
        if not eigenvalues[0] > 0:
            raise SolveError("the lowest frequency is lost in rounding")
        values = eigenvalues / self.density

        def coupling(pairs: Pairs) -> Vector:
            by_constants = [energies(i, j) for i, j in pairs]
            by_density = [-values[i] if i == j else 0.0 for i, j in pairs]
            by_material = np.column_stack([by_constants, by_density])
            return np.asarray(by_material @ self.slopes / self.density)

        return FrequencyLinearization(model, self.parameter, values, _ROUNDING * values, coupling)


def are_uniform(expressions: Sequence[Expression]) -> bool:
    """Return whether expressions are made of single numbers alone, known or unknown."""
    for expression in expressions:
        if extract_type(expression, ufl.classes.GeometricQuantity):
            return False
        for item in inputs_of(expression):
            is_number = isinstance(item, fem.Constant) or item.ufl_element().is_real
            if item.ufl_shape or not is_number:
                return False
    return True


class UniformMaterial:
    """Evaluates a material that is the same everywhere. Every method is collective.

    Args:
        material: The nine constants and the density, for which ``are_uniform`` holds.
        unknowns: The unknowns that they depend on.
    """

    def __init__(self, material: Sequence[Expression], unknowns: Unknowns) -> None:
        self._material = material
        self._unknowns = unknowns
        self._inputs = list({item: None for part in material for item in inputs_of(part)})
        self._slopes = {
            index: [_derivative(part, coefficient) for part in material]
            for index, coefficient in enumerate(unknowns.coefficients)
            if involves([coefficient], self._inputs)
        }

    def at(self, x: Vector) -> Material:
        """Return the material for a parameter.

        Raises:
            SolveError: No stable solid has these values.
        """
        unknowns = self._unknowns
        unknowns.assign(x)
        numbers = {item: _number(item) for item in self._inputs}
        values = _evaluated(self._material, numbers)
        _require_stable(values)
        gradients = unknowns.gradients(len(values))
        for index, slopes in self._slopes.items():
            size = owned_size(unknowns.coefficients[index].function_space)
            gradients.add(index, 0, _evaluated(slopes, numbers)[:, None][:, :size])
        return Material(x, values[:-1], values[-1], unknowns.pull_back(x, gradients))


def _derivative(expression: Expression, coefficient: fem.Function) -> Expression:
    variable = ufl.variable(coefficient)
    return expand_derivatives(ufl.diff(ufl.replace(expression, {coefficient: variable}), variable))


def _number(item: fem.Constant | fem.Function) -> float:
    if isinstance(item, fem.Constant):
        return float(item.value)
    return float(total(item.function_space.mesh.comm, owned(item).sum()))


def _evaluated(expressions: Sequence[Expression], numbers: Mapping[Expression, float]) -> Vector:
    try:
        values = [part.evaluate((), numbers, (), StackDict()) for part in expressions]
        return np.array(values, dtype=float)
    except (ArithmeticError, TypeError, ValueError) as error:
        raise SolveError("the elastic constants or the density are not finite") from error


def _require_stable(values: Vector) -> None:
    constants = values[:-1]
    density = values[-1]
    if not np.isfinite(values).all():
        raise SolveError("the elastic constants or the density are not finite")
    if density <= 0:
        raise SolveError(f"the density must be positive, not {density:.4g}")
    if np.linalg.eigvalsh(voigt_matrix(constants))[0] <= 0:
        listed = ", ".join(f"{n} = {c:.4g}" for n, c in zip(VOIGT, constants, strict=True))
        raise SolveError(f"the elastic constants are not positive definite: {listed}")
