"""A complex unknown is drawn and written as two real ones."""

from dataclasses import replace
from typing import Any

from inverse_fem.core.complex import PARTS, ComplexSpace, parts_of
from inverse_fem.core.spaces import Space, Vector, named_parts
from inverse_fem.report.legend import Legend


def real_parts(space: Space, x: Vector) -> list[tuple[str, Any, Vector]]:
    """Return the name, space and values of each unknown. A complex k gives k_real and k_imag."""
    pieces = []
    for name, part, values in named_parts(space, x):
        if isinstance(part, ComplexSpace):
            halves = zip(PARTS, parts_of(values), strict=True)
            pieces += [(f"{name}_{word}", part.base, half) for word, half in halves]
        else:
            pieces.append((name, part, values))
    return pieces


def with_units_of_parts(legend: Legend) -> Legend:
    """Return a legend in which the parts of a complex unknown have that unknown's unit."""
    measures = legend.measures
    of_parts = {f"{name}_{word}": measure for name, measure in measures.items() for word in PARTS}
    return replace(legend, measures=of_parts | measures)
