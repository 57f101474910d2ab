"""A quick stand-in for a meshed body of one material, by which a search finds the right minimum.

The stiffness is linear in the constants, so each constant's matrix is assembled and projected
once. The basis holds the modes at some anchors, with the static response of each mode to each
constant's forces. A material that is far from all anchors becomes one itself.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy
import ufl
from dolfinx import fem

from inverse_fem.core.model import Linearization
from inverse_fem.core.parallel import on_root, total
from inverse_fem.core.spaces import Vector, VectorLike
from inverse_fem.fem.modes.frequencies import FrequencyModel
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.solvers.matrices import Matrix, assemble_matrix, combine
from inverse_fem.models.vibration.crystal import (
    SYMMETRIES,
    VOIGT,
    nine_constants,
    voigt_matrix,
    work,
)
from inverse_fem.models.vibration.uniform import UniformMaterial

if TYPE_CHECKING:
    from inverse_fem.models.vibration.meshed import MeshedModel

_REACH = 2.0
"""An anchor serves materials whose stiffness, relative to its own, varies by up to this factor."""

_MODES_AT_ANCHORS = 1.6
"""An anchor has this many times the modes that are asked for, and ``_SPARE`` more."""

_SPARE = 8
"""This many further modes of an anchor serve a model with few."""

_NEW = 1e-6
"""A vector joins the basis if at least this share of its mass is outside it."""

_MOST_VECTORS = 1000
"""A basis with more vectors than this starts afresh at the next anchor."""


class ProjectedModel(FrequencyModel):
    """Approximates a meshed model's frequencies from above, to about 0.1%. Collective.

    Args:
        full: The meshed model.
        material: Its constants and density.
        symmetry: Its symmetry.
    """

    def __init__(self, full: "MeshedModel", material: UniformMaterial, symmetry: str) -> None:
        super().__init__(full.parameter_space, full.modes, full.initial, False, full.comm)
        self.positive = full.positive
        self._full = full
        self._material = material
        self._basis = _Basis(full, symmetry)

    def linearize(self, parameter: Vector) -> Linearization:
        x = self.parameter_space.vector(parameter, "the parameter")
        material = self._material.at(x)
        basis = self._basis
        count = int(self.modes.max())
        if not basis.serves(material.constants, count):
            basis.add_anchor(x, material.constants, count)
        self.counts.forward += 1

        matrix = np.tensordot(material.constants[basis.independent], basis.terms, 1)
        lowest = (0, min(count + _SPARE, len(matrix)) - 1)
        eigenvalues, modes = on_root(
            self.comm, lambda: scipy.linalg.eigh(matrix, subset_by_index=lowest)
        )
        independent_energies = modes.T @ basis.terms @ modes

        def energies(first: int, second: int) -> Vector:
            found = np.zeros(len(VOIGT))
            found[basis.independent] = independent_energies[:, first, second]
            return found

        return material.linearization(self, eigenvalues, energies)

    def shapes(self, parameter: VectorLike) -> list[fem.Function]:
        return self._full.with_modes(self.modes).shapes(parameter)


@dataclass(frozen=True)
class _Anchor:
    """This is a material whose lowest ``count`` modes the basis holds well."""

    stiffness: Vector
    count: int


class _Basis:
    """Holds vectors that are orthonormal for a unit density. Every method is collective.

    Attributes:
        independent: The places in ``VOIGT`` of the constants that the others follow from.
        terms: For each of those, its stiffness matrix in the basis.
    """

    def __init__(self, full: "MeshedModel", symmetry: str) -> None:
        self._full = full
        names = SYMMETRIES[symmetry][0]
        self.independent = [VOIGT.index(name) for name in names]
        u = ufl.TrialFunction(full.states.function_space)
        v = ufl.TestFunction(full.states.function_space)
        self._mass = full.free.restrict(assemble_matrix(ufl.dot(u, v) * ufl.dx))
        self._matrices: list[Matrix] = []
        for unit in np.eye(len(names)):
            values = nine_constants(symmetry, dict(zip(names, unit, strict=True)))
            constants = [fem.Constant(full.mesh, value) for value in values]
            form = work(constants, u, v) * ufl.dx(degree=2 * full.degree)
            self._matrices.append(full.free.restrict(assemble_matrix(form)))
        self._anchors: list[_Anchor] = []
        self._vectors = np.zeros((0, full.free.size))
        self.terms = np.zeros((len(names), 0, 0))

    def serves(self, constants: Vector, count: int) -> bool:
        """Return whether some anchor is near these constants, and has enough modes."""
        for anchor in self._anchors:
            ratios = scipy.linalg.eigvalsh(voigt_matrix(constants), anchor.stiffness)
            if count <= anchor.count and ratios[-1] <= _REACH * ratios[0]:
                return True
        return False

    def add_anchor(self, x: Vector, constants: Vector, count: int) -> None:
        """Solve the full model at x, whose constants are given, and add to the basis."""
        full = self._full
        wanted = min(int(_MODES_AT_ANCHORS * count) + _SPARE, full.free.dimension // 2)
        modes = full.with_modes(max(wanted, count)).spectrum(x).vectors
        if len(self._vectors) > _MOST_VECTORS:
            self._vectors = self._vectors[:0]
            self._anchors = []
        self._extend(modes)

        weights = constants[self.independent]
        stiffness = combine(weights[0], self._matrices[0], weights[1], self._matrices[1])
        for weight, matrix in zip(weights[2:], self._matrices[2:], strict=True):
            stiffness = combine(1.0, stiffness, weight, matrix)
        lowest = self._products(modes[:1], stiffness) / self._products(modes[:1], self._mass)
        shifted = combine(1.0, stiffness, lowest.item(), self._mass)  # A free body needs the shift.
        solver = LinearSolver(shifted, full.states.function_space, "modes", many_loads=True)
        for matrix in self._matrices[1:]:  # The first one's responses follow from the others.
            self._extend(solver.solve(matrix @ modes))

        self.terms = np.array([self._products(self._vectors, term) for term in self._matrices])
        self._anchors.append(_Anchor(voigt_matrix(constants), max(count, 4 * len(modes) // 5)))

    def _extend(self, rows: Vector) -> None:
        """Add what is new in some rows to the basis. A second pass removes the first's rounding."""
        comm = self._full.comm
        rows = rows / np.sqrt(np.diag(self._products(rows, self._mass)))[:, None]
        for _ in range(2):
            rows = rows - total(comm, (self._mass @ rows) @ self._vectors.T) @ self._vectors
            rows = self._orthonormal(rows)
        self._vectors = np.vstack([self._vectors, rows])

    def _orthonormal(self, rows: Vector) -> Vector:
        gram = self._products(rows, self._mass)
        masses, mixtures = on_root(self._full.comm, lambda: np.linalg.eigh(gram))
        kept = masses > _NEW
        return np.asarray((mixtures[:, kept] / np.sqrt(masses[kept])).T @ rows)

    def _products(self, rows: Vector, matrix: Matrix) -> Vector:
        return total(self._full.comm, rows @ (matrix @ rows).T)
