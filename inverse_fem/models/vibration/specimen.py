"""A specimen: the body, its material and its unknowns, apart from any discretisation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Space, Vector
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.fem.geometry.mapped import Geometry
from inverse_fem.fem.modes.frequencies import FrequencyModel
from inverse_fem.models.conditions import Dirichlet
from inverse_fem.models.terms import Arguments, Body, Expression, Term
from inverse_fem.models.vibration.crystal import CONSTANTS, nine_constants

_REMAINDER = 1.5
"""A model's error is about this many times its difference from the next finer one."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Specimen:
    """These are the arguments of ``resonance_model``, checked and completed.

    Attributes:
        spaces: The space of each unknown.
        terms: The term for each stated constant, and for the "density" or the "mass".
    """

    domain: TaggedMesh
    spaces: Mapping[str, Space]
    symmetry: str
    terms: Mapping[str, Term]
    supports: tuple[Dirichlet, ...]
    geometry: Geometry
    initial: Vector
    positive: bool | Mapping[str, bool]

    def material(self, body: Body, m: Any, volume: Callable[[], Expression]) -> list[Expression]:
        """Return the nine constants of ``VOIGT``, and then the density.

        Args:
            body: What turns terms into UFL.
            m: The unknowns.
            volume: A function that returns the body's volume.
        """
        values = {}
        for name, term in self.terms.items():
            values[name] = body.evaluate(term, Arguments(m=m), name)
            if values[name].ufl_shape:
                raise InputError(f"{name} must be one number, and not a vector")
        stated = {name: value for name, value in values.items() if name in CONSTANTS}
        density = values["mass"] / volume() if "mass" in values else values["density"]
        return [ufl.as_ufl(part) for part in (*nine_constants(self.symmetry, stated), density)]


def fine_enough[M: FrequencyModel](
    model: M, finer: Callable[[M], M | None], accuracy: float, x: Vector | None = None
) -> tuple[M, float | None]:
    """Refine a model until its frequencies are accurate. Collective.

    Args:
        model: The coarsest model.
        finer: A function that returns the next finer model, or None if that is too large.
        accuracy: The relative error that is allowed in each frequency.
        x: The parameter at which they are compared; by default the initial guess.

    Returns:
        The first model that is accurate, or else the last whose error can be estimated; and that
        estimate, which is None if not even the coarsest has one.
    """
    candidate = finer(model)
    if candidate is None:
        return model, None

    def frequencies_of(other: M) -> Vector:
        return other.linearize(other.initial if x is None else x).value

    frequencies = frequencies_of(model)
    while True:
        finer_frequencies = frequencies_of(candidate)
        error = _REMAINDER * float(np.abs(frequencies / finer_frequencies - 1).max())
        following = None if error <= accuracy else finer(candidate)
        if following is None:
            return model, error
        model = candidate
        frequencies = finer_frequencies
        candidate = following
