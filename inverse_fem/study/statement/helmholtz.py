"""The kind "helmholtz", in words and symbols."""

from typing import Any

import numpy as np

from inverse_fem.report.statement import Statement
from inverse_fem.study.kinds.built_in import BuiltIn
from inverse_fem.study.shapes import geometry_in_words
from inverse_fem.study.statement.body import Description

_MOST_LISTED = 8
"""More frequencies than this are given by their range."""


def describe_helmholtz(terms: BuiltIn, sought: str | None, model: Any) -> Statement:
    """Return the equation of the waves, their medium, their walls and their sources. Collective."""
    table = terms.table
    description = Description(terms, sought)
    labels = model.labels()
    is_plane = "source_x" not in labels
    load = "0" if is_plane else "−δ(x − s)"
    description.symbol("u", "the total field, with the time factor exp(−2πi f t)")
    description.symbol("f", "frequency", _listed(model.frequencies))
    if not is_plane:
        description.symbol("s", "place of a source")

    background = str(table.value("background", 1))
    if description.has("speed"):
        equation = f"Δu + (2πf/c)² u = {load}"
        description.term("c", "speed of the waves", "speed")
        description.symbol("c₀", "speed around the mesh", background)
    else:
        medium = "(ε + iε″)" if "loss" in table else "ε"
        equation = f"Δu + (2πf/c)² {medium} u = {load}"
        description.term("c", "speed where ε is 1", "light_speed", default="that of light")
        description.term("ε", "relative permittivity", "permittivity", default=background)
        if "loss" in table:
            description.term("ε″", "its loss", "loss")
        if table.number("background_loss"):
            background += f" + {table.number('background_loss'):g}i"
        description.symbol("ε₀", "relative permittivity around the mesh", background)

    for wall in table.tables("boundary"):
        if wall.choice("kind") == "dirichlet":
            description.fixed_value(wall.value("region"), "u = 0", "metal, or a soft wall")
        else:
            description.boundary_load(wall.value("region"), "∂u/∂n", "0", "a hard wall")

    origin = "Plane waves" if is_plane else "The waves of point sources"
    reading = "the total field" if table.boolean("total") else "the total less the incident field"
    words = f"{origin} are scattered in an open space, and leave it. A reading is {reading}."
    experiments = f"{int(labels['experiment'].max()):,} pairs of a source and a frequency"
    facts = {**geometry_in_words(table), "experiments": experiments}
    return description.statement(words, [equation], facts)


def _listed(frequencies: np.ndarray) -> str:
    if len(frequencies) > _MOST_LISTED:
        return f"{len(frequencies)} from {frequencies[0]:.6g} to {frequencies[-1]:.6g}"
    return ", ".join(f"{frequency:.6g}" for frequency in frequencies)
