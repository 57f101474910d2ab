"""The kind "helmholtz": waves that a body scatters."""

from typing import Any

from inverse_fem.io.settings import Settings
from inverse_fem.models.conditions import Dirichlet, Flux
from inverse_fem.models.terms import Arguments, Dependent, needs
from inverse_fem.models.waves.domains import annulus, pixels
from inverse_fem.models.waves.helmholtz import LIGHT_SPEED, helmholtz_model
from inverse_fem.study.kinds.antennas import read_antennas
from inverse_fem.study.kinds.built_in import BuiltIn
from inverse_fem.study.setup import Case, Setup, blaming
from inverse_fem.study.shapes import read_geometry
from inverse_fem.study.statement.helmholtz import describe_helmholtz
from inverse_fem.study.unknowns import positive_unknowns

_CELLS_PER_RADIUS = 24
"""By default this many cells lie along the radius of a disc, and half as many in a ball."""

_MEDIA = ("permittivity", "speed")
"""One of these terms states the medium."""


def helmholtz(setup: Setup) -> Case:
    """Return the model Δu + k²εu = −δ."""
    table = setup.model
    antennas = read_antennas(setup)
    if "radius" in table:
        _fill_the_radius(setup, dimension=antennas["receivers"].shape[1])
    terms = BuiltIn(setup, "")
    for key in ("thickness", "axisymmetric"):
        if table.value(key, None):
            raise table.error(key, "has no meaning for waves in an open space")
    if terms.vocabulary.experiments:
        raise setup.settings.error("experiments", "has no use here; each source makes its own")

    unknown = terms.unknown(_MEDIA)
    sought = unknown if isinstance(unknown, str) else None
    if sought is not None and sought in table:
        raise table.error(sought, "is the unknown; its first guess goes in parameter.initial")
    walls = [_wall(terms, condition) for condition in table.tables("boundary")]
    geometry = read_geometry(table, terms.body, terms.vocabulary)
    options = {
        **_medium(terms, is_acoustic=sought == "speed" or "speed" in table),
        "boundary": walls,
        "geometry": geometry,
        "total": table.boolean("total"),
        "layer": table.number("layer", None, like="length"),
        "densest": table.number("densest"),
        "degree": table.integer("degree", None),
        "refinement": 1 if walls or geometry else setup.refinement,
    }
    if sought is None:
        options["positive"] = positive_unknowns(setup)
        if not any(name in table for name in _MEDIA):
            options["permittivity"] = options["background"]
    else:
        options["parameter_degree"] = table.integer("parameter_degree")

    terms.vocabulary.require_every_unknown()
    with blaming(table):
        model = helmholtz_model(terms.domain, unknown, **antennas, **options)
    return Case(model, describe=lambda: describe_helmholtz(terms, sought, model), continuation=True)


def _fill_the_radius(setup: Setup, dimension: int) -> None:
    """Give the setup a mesh of square cells that cover a disc or a ball, or of a ring."""
    table = setup.model
    if setup.settings.table("mesh").keys():
        raise table.error("radius", "and [mesh] are both set; give one, and model.cell_size")
    radius = table.number("radius", like="length")
    count = _CELLS_PER_RADIUS // max(dimension - 1, 1)
    size = table.number("cell_size", radius / count, like="length")
    if dimension not in (2, 3):
        raise table.error("radius", "needs receivers with 2 or 3 coordinates")
    hole = table.number("hole", None, like="length")
    if hole is not None and dimension != 2:
        raise table.error("hole", "is for a disc; in 3D, give a mesh that has the hole")
    with blaming(table):
        if hole is None:
            setup.domain = pixels(setup.comm, radius, size / setup.refinement, dimension)
        else:
            setup.domain = annulus(setup.comm, hole, radius, size / setup.refinement)


def _medium(terms: BuiltIn, is_acoustic: bool) -> dict[str, Any]:
    """Return the arguments that state the medium, in the domain and around it."""
    table = terms.table
    if is_acoustic:
        return {
            "speed": terms.term(table, "speed", None),
            "background": table.number("background", like="m/s"),
        }

    permittivity = terms.term(table, "permittivity", None)
    background = table.number("background", 1.0)
    if "loss" in table:
        if permittivity is None:
            raise table.error("loss", "needs model.permittivity; name any unknown in [unknowns]")
        permittivity = _with_loss(terms, permittivity, terms.term(table, "loss"))
    units = terms.setup.settings.units
    in_a_vacuum = units.quantity(f"{LIGHT_SPEED} m/s") if units.stated else LIGHT_SPEED
    return {
        "permittivity": permittivity,
        "background": complex(background, table.number("background_loss")),
        "light_speed": table.number("light_speed", in_a_vacuum, like="m/s"),
    }


def _with_loss(terms: BuiltIn, permittivity: Any, loss: Any) -> Dependent:
    """Return the complex term with these two parts."""

    def evaluate(x: Any = None, **arguments: Any) -> Any:
        at = Arguments(**arguments)
        real = terms.body.evaluate(permittivity, at, "permittivity")
        return real + 1j * terms.body.evaluate(loss, at, "loss")

    return Dependent(evaluate, needs([permittivity, loss]))


def _wall(terms: BuiltIn, table: Settings) -> Dirichlet | Flux:
    kind = table.choice("kind", ("dirichlet", "flux"))
    if table.value("value", 0) != 0:
        raise table.error("value", "must be 0 on a wall that scatters waves")
    return Dirichlet(terms.region(table)) if kind == "dirichlet" else Flux(terms.region(table))
