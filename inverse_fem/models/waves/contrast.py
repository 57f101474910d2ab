"""The medium's contrast with the background, as a weight for each point of a quadrature.

The contrast is κ = k²ε/k_b² − 1, for the background's wavenumber k_b. The medium then adds
−k_b² ∫κuv to the weak form. The weights are the entries of the linear form ∫κq, where q is 1 at one
point and 0 at the others. So UFL gives their derivatives by any unknown, and by a geometry.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.complex.splitting import Splitting
from inverse_fem.fem.forms import Expression, Input, differentiate, inputs_of
from inverse_fem.fem.forms.spreading import Spreading
from inverse_fem.fem.maps import LinearMap
from inverse_fem.fem.solvers.matrices import FormMatrix, FormVector, owned_size
from inverse_fem.fem.unknowns.binding import Changes, Gradients

PLACE = "the medium"
"""Notes and warnings call the permittivity or the speed by these words."""

_POINTS_PER_NODE = 1.4
"""Along a line, the quadrature has this many points for each node of the waves."""

_MOST_POINTS = 600
"""It may have this many points in a cell."""


def quadrature_degree(nodes: float, dimension: int) -> int:
    """Return the degree for cells that have so many of the waves' nodes along a side."""
    points = max(math.ceil(_POINTS_PER_NODE * nodes), 2)
    most = int(_MOST_POINTS ** (1 / dimension))
    if points > most:
        raise InputError(
            "the domain's cells are too many wavelengths wide, or too few; make them "
            f"{math.ceil(points / most):.2g} times smaller, or check the units"
        )
    return 2 * points - 1


class Contrast:
    """Computes the weights, of which every rank gets all. Every method is collective.

    Args:
        mesh: The domain's mesh.
        formulas: The contrast at each frequency, or one for all, or none for a uniform medium.
        degree: The degree of the quadrature.
        splitting: What takes complex formulas apart.
        spreading: What spreads the model's moving jumps, and applies its geometry.

    Attributes:
        points: The place of each point in the mesh as it is given.
        reference_points: The points of one cell, in its reference coordinates.
        volumes: The weights of a contrast of 1, in that mesh.
        size: The number of this rank's points.
        inputs: The functions and constants that the weights depend on.
    """

    def __init__(
        self,
        mesh: Mesh,
        formulas: Sequence[Expression],
        degree: int,
        splitting: Splitting,
        spreading: Spreading,
    ) -> None:
        self._comm = mesh.comm
        self._forms: list[list[ufl.Form]] = []
        self._slopes: dict[tuple[int, int], FormMatrix] = {}
        self.inputs: list[Input] = []
        self.points = np.zeros((0, mesh.geometry.dim))
        self.reference_points = self.points
        if not formulas:
            return

        element = basix.ufl.quadrature_element(mesh.basix_cell(), degree=degree)
        space = fem.functionspace(mesh, element)
        self.size = owned_size(space)
        self._start = int(space.dofmap.index_map.local_range[0])
        self._dofs = space.dofmap.list[: mesh.topology.index_map(mesh.topology.dim).size_local]
        self.reference_points = space.element.interpolation_points
        self.points = self._gathered(space.tabulate_dof_coordinates()[:, : mesh.geometry.dim])

        q = ufl.TestFunction(space)
        dx = ufl.dx(domain=mesh, degree=degree)
        self.volumes = self._gathered(FormVector(q * dx)())
        for formula in formulas:
            split = splitting.parts(formula)
            parts = [split.real] if split.is_real else [split.real, split.imag]
            forms = [spreading.form(part * q * dx, PLACE) for part in parts]
            self._forms.append(forms)
            self.inputs += [item for form in forms for item in inputs_of(form)]
        self._vectors = [[FormVector(form) for form in forms] for forms in self._forms]

    def for_each[T](self, sweeps: Sequence[int], compute: Callable[[int], T]) -> dict[int, T]:
        """Return the result for the index of each sweep's formula; nothing without any."""
        if len(self._forms) > 1:
            return {sweep: compute(sweep) for sweep in sweeps}
        return dict.fromkeys(sweeps, compute(0)) if self._forms else {}

    def weights(self, index: int) -> NDArray[Any]:
        """Return one formula's weights for the present inputs. They are real if it is."""
        return self.joined([assemble() for assemble in self._vectors[index]])

    def slope(self, index: int, coefficients: Sequence[fem.Function]) -> "Slope":
        """Return the derivative of one formula's weights, at the present inputs."""
        by_part = []
        for form in self._forms[index]:
            maps: dict[int, LinearMap] = {}
            for number, coefficient in enumerate(coefficients):
                derivative = differentiate(form, coefficient)
                if derivative is None:
                    continue
                key = (id(form), number)
                if key not in self._slopes:
                    self._slopes[key] = FormMatrix(derivative)
                shared = self._slopes[key]
                maps[number] = shared.copy() if shared.inputs else shared
                maps[number].refresh()
            by_part.append(maps)
        return Slope(self, by_part)

    def _gathered(self, owned: NDArray[Any]) -> NDArray[Any]:
        """Return all ranks' entries, cell by cell."""
        return np.concatenate(self._comm.allgather(owned[self._dofs.ravel()]))

    def joined(self, parts: list[Vector]) -> NDArray[Any]:
        """Return all weights, from the owned entries of one part or of both."""
        return self._gathered(parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1])

    def owned(self, dual: Vector) -> Vector:
        """Apply the transpose of `_gathered`, to what each rank contributes."""
        owned = np.empty(self.size)
        owned[self._dofs.ravel()] = total(self._comm, dual)[self._start : self._start + self.size]
        return owned


class Slope:
    """This is the derivative of a contrast's weights by the coefficients. It is collective.

    Attributes:
        is_real: Whether the weights are real.
    """

    def __init__(self, contrast: Contrast, by_part: list[dict[int, LinearMap]]) -> None:
        self._contrast = contrast
        self._by_part = by_part
        self.is_real = len(by_part) == 1

    def apply(self, changes: Changes) -> NDArray[Any]:
        """Return the change of the weights, for changes in one direction."""
        zero = np.zeros(self._contrast.size)
        parts = [
            sum((matrix @ changes.of(number, 0)[0] for number, matrix in maps.items()), zero)
            for maps in self._by_part
        ]
        return self._contrast.joined(parts)

    def add_transposed(self, factors: NDArray[Any], into: Gradients) -> None:
        """Add the gradient of Re Σ factors·weights, to which each rank gives its factors."""
        for maps, dual in zip(self._by_part, (factors.real, -factors.imag), strict=False):
            owned = self._contrast.owned(dual)
            for number, matrix in maps.items():
                into.add(number, 0, matrix.transposed(owned[None]))
