"""The kind "resonance", in words and symbols."""

from collections.abc import Sequence
from typing import Any

from inverse_fem.report.statement import Statement
from inverse_fem.study.kinds.built_in import BuiltIn
from inverse_fem.study.statement.body import Description
from inverse_fem.study.statement.wording import as_written

_EQUATIONS = ("−∇·σ = (2πf)² ρ u", "σ = C ε", "ε = (∇u + ∇uᵀ)/2")

_TIES = {
    "isotropic": "an isotropic solid, with c11 = c12 + 2 c44",
    "cubic": "a cubic crystal whose axes are x, y and z",
    "hexagonal": "a hexagonal crystal whose axis is z, with c66 = (c11 − c12)/2",
    "orthorhombic": "an orthorhombic crystal whose axes are x, y and z",
}
"""These words describe the material of each symmetry."""

_MEANINGS = {
    "young": "Young's modulus",
    "poisson": "Poisson's ratio",
    "density": "the density ρ",
    "mass": "the body's mass, which gives ρ",
}
"""These terms are no entries of C."""


def describe_resonance(reader: BuiltIn, model: Any, terms: Sequence[str]) -> Statement:
    """Return the equation of free vibrations, its constants and its supports. Collective."""
    description = Description(reader)
    description.symbol("f", "a natural frequency")
    description.symbol("u", "the displacement in its mode")
    description.symbol("σ, ε, C", "stress, strain and stiffness")
    unknowns = reader.setup.settings.table("unknowns").keys()
    for name in terms:
        meaning = _MEANINGS.get(name, "an entry of C, in Voigt's notation")
        default = "unknown" if name in unknowns else "the constant of this name"
        description.term(name, meaning, name, default=default)

    for table in reader.table.tables("boundary"):
        description.fixed_value(table.value("region"), "u = 0", "held, in the listed components")
    description.remaining_boundary("σ n = 0", "free")

    words = (
        f"The free vibrations of {_TIES[reader.table.choice('symmetry')]}. "
        "Modes count from the lowest, without rigid motions."
    )
    facts = {}
    if not hasattr(model, "states"):
        edges = as_written(reader.setup.settings.value("mesh.size", None))
        facts["mesh"] = "one rectangular block" + (f", with the edges {edges}" if edges else "")
        facts["elements"] = f"polynomials on the whole block, of degree {model.degree} at the start"
    return description.statement(words, _EQUATIONS, facts)
