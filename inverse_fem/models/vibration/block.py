"""The resonances of a free rectangular block of one material."""

import copy

import dolfinx
import numpy as np
from dolfinx import fem

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import Linearization
from inverse_fem.core.parallel import anywhere, on_root
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Vector, VectorLike
from inverse_fem.fem.domains.points import extent
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.fem.forms import inputs_of
from inverse_fem.fem.modes.frequencies import FrequencyModel, Modes
from inverse_fem.fem.unknowns.binding import Unknowns
from inverse_fem.models.terms import Arguments, Body
from inverse_fem.models.vibration.polynomials import RIGID_MOTIONS, Polynomials, energies
from inverse_fem.models.vibration.specimen import Specimen, fine_enough
from inverse_fem.models.vibration.uniform import UniformMaterial, are_uniform

ACCURACY = 5e-5
"""By default a block's frequencies have at most this relative error."""

_ROUGH = 4e-3
"""A search for the right minimum gets frequencies with at most this relative error."""

_LEAST_DEGREE = 6
"""The search for a degree starts here."""

_MOST_DEGREE = 28
"""The search ends here, where one solve takes seconds."""

_CHECK_STEP = 4
"""Each finer model of a fit's check has this much more degree than the one before."""

_LARGEST_CLUSTER = 12
"""This many further modes are found, to complete the cluster of the last one."""

_FLAT = 1e-12
"""A node lies on a side of a block if it is within this share of the block's length."""

_FEW_CELLS = 1000
"""Mode shapes have elements of degree 4 on a mesh with up to this many cells, and else of 2."""


class BlockModel(FrequencyModel):
    """Computes the frequencies of a specimen for which ``is_plain_block`` holds. Collective.

    Args:
        specimen: The block. Its mesh serves only the unknowns and the mode shapes.
        modes: The modes whose frequencies are the data.
        degree: The degree of the polynomials.

    Attributes:
        accuracy: The error for which the degree was chosen, or None if it was stated.
    """

    def __init__(self, specimen: Specimen, modes: Modes, degree: int = _LEAST_DEGREE) -> None:
        self.mesh = specimen.domain.mesh
        unknowns = Unknowns(specimen.spaces, self.mesh)
        super().__init__(unknowns.space, modes, specimen.initial, specimen.positive, self.mesh.comm)
        self.degree = degree
        self.accuracy: float | None = None
        self._by_degree: dict[int, Polynomials] = {}
        self._corner, far_corner = extent(self.mesh)
        self._lengths = far_corner - self._corner
        material = specimen.material(Body(specimen.domain), unknowns.symbol, self._lengths.prod)
        unknowns.seal([item for part in material for item in inputs_of(part)])
        self._material = UniformMaterial(material, unknowns)

    def linearize(self, parameter: Vector) -> Linearization:
        x = self.parameter_space.vector(parameter, "the parameter")
        material = self._material.at(x)

        # The energy of the strains has less rounding error than the solver's eigenvalue.
        strains = self._polynomials.strains(self._modes_of(material.constants))
        eigenvalues = energies(strains, strains) @ material.constants
        order = np.argsort(eigenvalues)

        def energies_between(first: int, second: int) -> Vector:
            return energies(strains[order[first]], strains[order[second]])

        return material.linearization(self, eigenvalues[order], energies_between)

    def shapes(self, parameter: VectorLike) -> list[fem.Function]:
        material = self._material.at(self.parameter_space.vector(parameter, "the parameter"))
        modes = self._modes_of(material.constants)[self.modes - 1] / np.sqrt(material.density)
        cells = self.mesh.topology.index_map(3).size_global
        space = fem.functionspace(self.mesh, ("Lagrange", 4 if cells <= _FEW_CELLS else 2, (3,)))
        table = self._polynomials.values(space.tabulate_dof_coordinates() - self._corner)
        shapes = [fem.Function(space) for _ in modes]
        for shape, mode in zip(shapes, modes, strict=True):
            shape.x.array[:] = (table @ mode.reshape(3, -1).T).ravel()
        return shapes

    def fineness(self) -> dict[str, float]:
        return {"mesh": float(self.degree)}

    def finer_models(self) -> list["BlockModel"]:
        return [self._with_degree(self.degree + level * _CHECK_STEP) for level in (1, 2)]

    def rough_model(self) -> "BlockModel":
        if not shortcuts_allowed():
            return self
        return self.refined_to(max(_ROUGH, self.accuracy or 0.0))[0]

    def chosen_for(self, x: Vector) -> "BlockModel":
        if self.accuracy is None:
            return self
        chosen, _ = self.refined_to(self.accuracy, self.degree - 2, x)
        return self if chosen.degree == self.degree else chosen

    def refined_to(
        self, accuracy: float, least_degree: int = 0, x: Vector | None = None
    ) -> tuple["BlockModel", float | None]:
        """Return the model of the least degree that has this accuracy, and its error."""

        def finer(model: BlockModel) -> BlockModel | None:
            return self._with_degree(model.degree + 2) if model.degree < _MOST_DEGREE else None

        coarsest = self._with_degree(max(_LEAST_DEGREE, least_degree))
        while coarsest.degree**3 < 8 * self.modes.max():  # That is four coefficients for each mode.
            coarsest = self._with_degree(coarsest.degree + 2)
        chosen, error = fine_enough(coarsest, finer, accuracy, x)
        chosen.accuracy = accuracy
        return chosen, error

    def _with_degree(self, degree: int) -> "BlockModel":
        other = copy.copy(self)
        other.degree = degree
        other.notes = ()
        other.accuracy = None
        return other

    @property
    def _polynomials(self) -> Polynomials:
        """Return the polynomials of this degree, which all copies of the model share."""
        if self.degree not in self._by_degree:
            self._by_degree[self.degree] = Polynomials(self._lengths, self.degree)
        return self._by_degree[self.degree]

    def _modes_of(self, constants: Vector) -> Vector:
        """Return the coefficients of the modes up to the last reading's, and of some more."""
        polynomials = self._polynomials
        count = RIGID_MOTIONS + int(self.modes.max())
        if count > polynomials.size:
            raise InputError(f"the degree {self.degree} is too low for mode {self.modes.max()}")
        self.counts.forward += 1
        modes = on_root(self.comm, lambda: polynomials.lowest(constants, count + _LARGEST_CLUSTER))
        return modes[RIGID_MOTIONS:]


def is_plain_block(specimen: Specimen) -> bool:
    """Return whether a specimen is a free block of a fixed size and of one material. Collective."""
    if specimen.supports or specimen.geometry is not None or not _is_box(specimen.domain):
        return False
    body = Body(specimen.domain)
    at = Arguments(m=Unknowns(specimen.spaces, body.mesh).symbol)
    return are_uniform([body.evaluate(term, at, name) for name, term in specimen.terms.items()])


def _is_box(domain: TaggedMesh) -> bool:
    """Return whether each facet of the boundary lies on a side of the mesh's bounding box."""
    mesh = domain.mesh
    low, high = extent(mesh)
    facets = domain.facets()
    mesh.topology.create_entity_permutations()
    nodes = mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, 2, facets)]
    tolerance = _FLAT * np.maximum(np.abs(low), np.abs(high))
    on_sides = [(np.abs(nodes - side) <= tolerance).all(axis=1).any(axis=1) for side in (low, high)]
    return not anywhere(mesh.comm, not np.any(on_sides, axis=0).all())
