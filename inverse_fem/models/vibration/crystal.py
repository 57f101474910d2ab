"""The elastic constants of a crystal whose axes are x, y and z, in Voigt's notation."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.utils.stacks import StackDict

from inverse_fem.core.errors import InputError, SolveError, suggestion
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.forms import inputs_of, involves
from inverse_fem.fem.solvers.matrices import owned, owned_size
from inverse_fem.fem.unknowns.binding import Unknowns
from inverse_fem.models.terms import Expression

VOIGT = ("c11", "c22", "c33", "c44", "c55", "c66", "c12", "c13", "c23")
"""An orthorhombic crystal has these constants, and each higher symmetry ties some together."""

PLACES = tuple((int(name[1]) - 1, int(name[2]) - 1) for name in VOIGT)
"""Each constant has this row and column in the symmetric 6 × 6 matrix."""

AXES = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))
"""Each of Voigt's six strains has this pair of axes."""

SYMMETRIES = {
    "isotropic": (("c11", "c44"), ("c11", "c12"), ("c12", "c44"), ("young", "poisson")),
    "cubic": (("c11", "c12", "c44"),),
    "hexagonal": (("c11", "c12", "c13", "c33", "c44"), ("c11", "c13", "c33", "c44", "c66")),
    "orthorhombic": (VOIGT,),
}
"""Each symmetry is stated by any one of these sets of constants."""

MODULI = {
    **dict.fromkeys(VOIGT[:3], 3.0),
    **dict.fromkeys(VOIGT[3:], 1.0),
    "young": 2.5,
}
"""An isotropic solid with a Poisson's ratio of 1/4 has these multiples of its shear modulus."""

CONSTANTS = (*MODULI, "poisson")
"""These are the names of all elastic constants."""


def require_complete(symmetry: str, names: Collection[str]) -> None:
    """Refuse constants that are too few or too many for a symmetry."""
    if not isinstance(symmetry, str) or symmetry not in SYMMETRIES:
        advice = suggestion(str(symmetry), SYMMETRIES)
        raise InputError(f"there is no symmetry '{symmetry}'; {advice}")
    if set(names) not in map(set, SYMMETRIES[symmetry]):
        choices = "; or ".join(", ".join(choice) for choice in SYMMETRIES[symmetry])
        raise InputError(
            f"the symmetry '{symmetry}' needs {choices}, each unknown or given; "
            f"this has {', '.join(sorted(names)) or 'none'}"
        )


def nine_constants(symmetry: str, stated: Mapping[str, Expression]) -> list[Expression]:
    """Return the constants of ``VOIGT`` from a complete set for a symmetry."""
    c = dict(stated)
    if "young" in c:
        c["c44"] = c["young"] / (2 * (1 + c["poisson"]))
        c["c12"] = 2 * c["c44"] * c["poisson"] / (1 - 2 * c["poisson"])
    if symmetry in ("isotropic", "hexagonal"):
        shear = "c44" if symmetry == "isotropic" else "c66"
        if "c11" not in c:
            c["c11"] = c["c12"] + 2 * c[shear]
        if "c12" not in c:
            c["c12"] = c["c11"] - 2 * c[shear]
        c.setdefault(shear, (c["c11"] - c["c12"]) / 2)
    for name, equal in [("c22", "c11"), ("c33", "c11"), ("c55", "c44"), ("c66", "c44")]:
        c.setdefault(name, c[equal])
    c.setdefault("c13", c["c12"])
    c.setdefault("c23", c["c13"])
    return [c[name] for name in VOIGT]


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

    def at(self, x: Vector) -> tuple[Vector, Vector]:
        """Return the ten values for a parameter, and the derivative of each as a row.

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
        return values, unknowns.pull_back(x, gradients)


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
    *constants, density = values
    if not np.isfinite(values).all():
        raise SolveError("the elastic constants or the density are not finite")
    if density <= 0:
        raise SolveError(f"the density must be positive, not {density:.4g}")
    matrix = np.zeros((6, 6))
    for place, constant in zip(PLACES, constants, strict=True):
        matrix[place] = constant
    if np.linalg.eigvalsh(matrix, UPLO="U")[0] <= 0:
        listed = ", ".join(f"{n} = {c:.4g}" for n, c in zip(VOIGT, constants, strict=True))
        raise SolveError(f"the elastic constants are not positive definite: {listed}")
