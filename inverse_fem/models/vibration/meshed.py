"""The resonances of any elastic body, by finite elements."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import ufl
from dolfinx import fem

from inverse_fem.core.model import Linearization
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import ProductSpace, Vector
from inverse_fem.fem.domains.refinement import refined
from inverse_fem.fem.forms import holds_ufl, inputs_of, involves
from inverse_fem.fem.modes.frequencies import FrequencyModel, Modes
from inverse_fem.fem.modes.model import EigenModel
from inverse_fem.fem.spaces import ScalarSpace
from inverse_fem.fem.unknowns.binding import Unknowns
from inverse_fem.fem.unknowns.kinds import Log
from inverse_fem.models.elasticity import support_components
from inverse_fem.models.terms import Arguments, Body, Expression
from inverse_fem.models.vibration import block
from inverse_fem.models.vibration.crystal import work
from inverse_fem.models.vibration.projected import ProjectedModel
from inverse_fem.models.vibration.specimen import Specimen, fine_enough
from inverse_fem.models.vibration.uniform import UniformMaterial, are_uniform

ACCURACY = 3e-4
"""By default the frequencies on a mesh have at most this relative error."""

_LEAST_DEGREE = 2
"""The search for a degree starts here, since linear elements are too stiff in bending."""

_MOST_DEGREE = {"tetrahedron": 4, "hexahedron": 3}
"""Beyond this degree, smaller cells are cheaper to compile and to assemble than a higher one."""

_MOST_BLOCK_DEGREE = 18
"""A block whose mesh is coarser than polynomials of this degree is checked against polynomials."""

_UNKNOWNS_PER_MODE = 4
"""A model with fewer degrees of freedom than this for each mode is not worth solving."""

_MOST_UNKNOWNS = 100_000
"""A finer model is made only if it has at most about this many degrees of freedom."""

_USUAL_UNKNOWNS = 30_000
"""The default choice compares models of up to this size, and a fit's second check has no more.

At a clamped edge the error falls so slowly that an accuracy alone would set no useful limit.
"""


class MeshedModel(EigenModel):
    """Computes a specimen's frequencies with Lagrange elements. Collective.

    Args:
        specimen: The body.
        modes: The modes whose frequencies are the data.
        degree: The degree of the elements.
        parts: Into how many parts each edge of the specimen's mesh is cut.
    """

    def __init__(
        self, specimen: Specimen, modes: Modes, degree: int = _LEAST_DEGREE, parts: int = 1
    ) -> None:
        self.degree = degree
        self.parts = parts
        self._specimen = specimen
        if parts > 1:
            specimen = _refined(specimen, parts)
        body = Body(specimen.domain)
        space = fem.functionspace(body.mesh, ("Lagrange", degree, (3,)))

        def material(m: Any) -> list[Expression]:
            return specimen.material(body, m, lambda: body.size(body.domain.dx, Arguments()))

        def stiffness(u: Expression, m: Any, v: Expression) -> ufl.Form:
            return work(material(m)[:-1], u, v) * ufl.dx(degree=2 * degree)

        def mass(u: Expression, m: Any, v: Expression) -> ufl.Form:
            return material(m)[-1] * ufl.dot(u, v) * ufl.dx

        supports = [
            body.fix(space.sub(axis), support.region, 0.0, None)
            for support in specimen.supports
            for axis, value in enumerate(support_components(support, 3))
            if value is not None
        ]
        super().__init__(
            stiffness,
            mass,
            space,
            specimen.spaces,
            modes=modes,
            bcs=supports,
            geometry=specimen.geometry,
            initial=specimen.initial,
            positive=specimen.positive,
        )
        values = material(self.unknowns.symbol)
        self._uniform = UniformMaterial(values, self.unknowns) if are_uniform(values) else None

    def linearize(self, parameter: Vector) -> Linearization:
        if self._uniform is not None:  # Supports can hide an unstable material from the solver.
            self._uniform.at(self.parameter_space.vector(parameter, "the parameter"))
        return super().linearize(parameter)

    def fineness(self) -> dict[str, float]:
        cells = self._specimen.domain.mesh.topology.index_map(3).size_global
        return {"mesh": self.degree * self.parts * cells ** (1 / 3)}

    def rough_model(self) -> FrequencyModel:
        if self._uniform is None or self._specimen.geometry is not None or not shortcuts_allowed():
            return self
        if self.parts == 1 and block.is_plain_block(self._specimen):
            return block.BlockModel(self._specimen, self.modes).rough_model()
        return ProjectedModel(self, self._uniform, self._specimen.symmetry)

    def finer_models(self) -> Sequence[FrequencyModel]:
        least_degree = int(self.fineness()["mesh"]) + 1
        if least_degree <= _MOST_BLOCK_DEGREE and block.is_plain_block(self._specimen):
            coarsest = block.BlockModel(self._specimen, self.modes)
            exact, _ = coarsest.refined_to(block.ACCURACY, least_degree)
            return [exact, exact.finer_models()[0]]
        first = self.finer()
        second = None if first is None else first.finer(_USUAL_UNKNOWNS)
        return [model for model in (first, second) if model is not None]

    def refined_to(self, accuracy: float) -> tuple["MeshedModel", float | None]:
        """Return the first model from this one on that has this accuracy, and its error."""
        coarsest = self
        while coarsest.free.dimension < _UNKNOWNS_PER_MODE * self.modes.max():
            finer = coarsest.finer()
            if finer is None:
                break
            coarsest = finer

        def next_finer(model: MeshedModel) -> MeshedModel | None:
            is_usual = accuracy >= ACCURACY and model is not coarsest
            return model.finer(_USUAL_UNKNOWNS if is_usual else _MOST_UNKNOWNS)

        return fine_enough(coarsest, next_finer, accuracy)

    def finer(self, most_unknowns: int = _MOST_UNKNOWNS) -> "MeshedModel | None":
        """Return the model of the next degree or with smaller cells, or None if it is too large."""
        degree = self.degree
        parts = self.parts
        most_degree = _MOST_DEGREE.get(self.mesh.topology.cell_name(), _LEAST_DEGREE)
        if degree >= most_degree and _can_be_refined(self._specimen):
            parts += max(parts // 2, 1)
        elif degree <= most_degree:
            degree += 1
        else:
            return None
        growth = (degree * parts / (self.degree * self.parts)) ** 3
        if growth * self.states.dimension > most_unknowns:
            return None
        return MeshedModel(self._specimen, self.modes, degree, parts)


def _can_be_refined(specimen: Specimen) -> bool:
    """Return whether the cells are straight, and nothing but their regions belongs to the mesh."""
    mesh = specimen.domain.mesh
    is_straight = mesh.ufl_domain().ufl_coordinate_element().degree == 1
    are_numbers = all(isinstance(space, ScalarSpace) for space in specimen.spaces.values())
    if not (is_straight and are_numbers and specimen.geometry is None):
        return False

    # The functions and constants that two separate evaluations share are the user's.
    inputs = []
    for _ in range(2):
        m = Unknowns(specimen.spaces, mesh).symbol
        material = specimen.material(Body(specimen.domain), m, lambda: 1.0)
        inputs.append([item for part in material for item in inputs_of(part)])
    return not involves(*inputs) and not holds_ufl(list(specimen.terms.values()))


def _refined(specimen: Specimen, parts: int) -> Specimen:
    """Return the specimen with each edge of its mesh cut into parts. Collective."""
    domain = refined(specimen.domain, parts)
    spaces = {}
    for name, space in specimen.spaces.items():
        number = ScalarSpace(domain.mesh)
        spaces[name] = Log(number) if space.logarithmic else number
    initial = Numbers(ProductSpace(specimen.spaces)).gather(specimen.initial)
    initial = Numbers(ProductSpace(spaces)).scatter(initial)
    return replace(specimen, domain=domain, spaces=spaces, initial=initial)
