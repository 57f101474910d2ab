"""The elastic constants of a crystal whose axes are x, y and z, in Voigt's notation."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import ufl

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.core.spaces import Vector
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


def work(constants: Sequence[Expression], u: Expression, v: Expression) -> Expression:
    """Return ε(v) : C ε(u), for the nine constants of C."""

    def strains(w: Expression) -> list[Expression]:
        return [w[i].dx(j) if i == j else w[i].dx(j) + w[j].dx(i) for i, j in AXES]

    of_u = strains(u)
    of_v = strains(v)
    energy = ufl.zero()
    for constant, (row, column) in zip(constants, PLACES, strict=True):
        energy += constant * of_u[row] * of_v[column]
        if row != column:
            energy += constant * of_u[column] * of_v[row]
    return energy


def voigt_matrix(constants: Vector) -> Vector:
    """Return the symmetric 6 × 6 matrix of the nine constants."""
    matrix = np.zeros((6, 6))
    rows, columns = np.transpose(PLACES)
    matrix[rows, columns] = constants
    matrix[columns, rows] = constants
    return matrix
