"""The keys ``geometry`` and ``moving`` of ``[model]``: how the unknowns move the mesh."""

from collections.abc import Callable
from typing import Any

from inverse_fem.core.errors import InputError
from inverse_fem.fem.domains.tagged import Region, TaggedMesh
from inverse_fem.fem.geometry.boundaries import MovingBoundary
from inverse_fem.fem.geometry.mapped import Geometry
from inverse_fem.fem.geometry.surfaces import names_cells
from inverse_fem.io.settings import Settings
from inverse_fem.models.terms import Arguments, Body, needs
from inverse_fem.study.setup import origin
from inverse_fem.study.statement.wording import as_written
from inverse_fem.study.vocabulary import Vocabulary


def read_geometry(table: Settings, body: Body, vocabulary: Vocabulary) -> Geometry:
    """Return the ``geometry`` of a built-in model from the table ``[model]``, or None."""
    moving = table.tables("moving")
    if "geometry" in table:
        if moving:
            raise table.error("geometry", "and model.moving are both set; give one")
        place = _formulas(table, "geometry", body, vocabulary, may_be_scalar=body.domain.dim == 1)
        return lambda x, m: place(m)

    boundaries = []
    for boundary in moving:
        displacement = _formulas(boundary, "displacement", body, vocabulary, may_be_scalar=True)
        boundaries.append(
            MovingBoundary(body.domain, _regions(boundary, body.domain), displacement)
        )
    return boundaries or None


def geometry_in_words(table: Settings) -> dict[str, str]:
    """Return what the page says of the geometry, under its heading; nothing if there is none."""
    sentences = []
    if "geometry" in table:
        sentences.append(f"each point of the mesh moves to {as_written(table.value('geometry'))}")
    for boundary in table.tables("moving"):
        displacement = boundary.value("displacement")
        sentence = f"“{as_written(boundary.value('region'))}” moves by {as_written(displacement)}"
        if not isinstance(displacement, list):
            sentence += " along its outward normal"
        sentences.append(sentence)
    if "moving" in table:
        sentences.append("the mesh follows, and all other boundaries keep their shape")
    return {"geometry": "; ".join(sentences)} if sentences else {}


def _formulas(
    table: Settings, key: str, body: Body, vocabulary: Vocabulary, may_be_scalar: bool
) -> Callable[[Any], Any]:
    """Return a formula of the place and the unknowns, or one for each axis, as a function of m."""
    value = table.quantity(key, like="length")
    is_vector = isinstance(value, list) and len(value) == body.domain.dim
    if not (is_vector or (may_be_scalar and isinstance(value, str | int | float))):
        raise table.error(key, f"needs a formula for each of the mesh's {body.domain.dim} axes")
    term = vocabulary.parse(value, origin(table, key))
    if not needs(term) <= {"x", "m"}:
        raise table.error(key, "cannot depend on the time, the state or the experiment")
    return lambda m: body.evaluate(term, Arguments(m=m), origin(table, key))


def _regions(table: Settings, domain: TaggedMesh) -> list[Region]:
    """Return the regions that move, and refuse one that the mesh lacks."""
    value = table.value("region")
    regions = value if isinstance(value, list) else [value]
    for region in regions:
        try:
            domain.tag(region, domain.dim if names_cells(domain, region) else domain.dim - 1)
        except InputError as error:
            raise table.error("region", f"is wrong: {error}") from None
    return regions
