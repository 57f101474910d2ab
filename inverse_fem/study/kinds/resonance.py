"""The kind "resonance": the natural frequencies of an elastic body."""

from dataclasses import replace
from typing import Any

from inverse_fem.core.errors import SolveError
from inverse_fem.core.spaces import ProductSpace
from inverse_fem.models.conditions import Dirichlet
from inverse_fem.study import geometry
from inverse_fem.study.data.frequencies import measured_frequencies, require_like_the_start
from inverse_fem.study.kinds.built_in import BuiltIn
from inverse_fem.study.kinds.elasticity import read_condition
from inverse_fem.study.parameter import as_stated, stated_value, unknown_tables
from inverse_fem.study.setup import MESH, Case, Setup, blaming, numbers, origin
from inverse_fem.study.shapes import read_geometry
from inverse_fem.study.statement.resonance import describe_resonance
from inverse_fem.study.unknowns import unknown_spaces

TERMS = (
    *("c11", "c22", "c33", "c12", "c13", "c23", "c44", "c55", "c66"),
    *("young", "poisson", "density", "mass"),
)
"""Each of these may be a key of ``[model]``, a constant or an unknown."""

_SIMULATED_MODES = 30
"""Without data or ``model.modes``, this many modes are simulated."""

_CELLS = 3
"""A box without ``mesh.cells`` starts with this many cells along each edge."""


def resonance(setup: Setup) -> Case:
    """Return the model ∫ Cε(u) : ε(v) = (2πf)² ∫ ρ u·v, with the file's list of frequencies."""
    from inverse_fem.models.vibration.model import resonance_model  # Other kinds need not load it.

    table = setup.model
    for key in ("experiments", "sensors"):
        if setup.settings.table(key).keys():
            raise setup.settings.error(key, "has no use here: the data is one list of frequencies")
    if not setup.settings.table("unknowns").keys():
        raise setup.settings.error("unknowns", 'is missing; give a start, as in c11 = "170 GPa"')
    listed = measured_frequencies(setup)
    _make_unrefined_mesh(setup)
    reader = BuiltIn(setup, "")
    spaces = unknown_spaces(setup, reader.domain)
    terms = _terms(reader)
    mapping = read_geometry(table, reader.body, reader.vocabulary)
    reader.vocabulary.require_every_unknown()

    options = {
        "modes": table.integer("modes", _SIMULATED_MODES) if listed is None else len(listed),
        "symmetry": table.choice("symmetry"),
        "boundary": _supports(reader),
        "geometry": mapping,
        "degree": table.integer("degree", None),
        "accuracy": table.number("accuracy", None),
        "initial": _start(setup, ProductSpace(spaces)),
    }
    try:
        with blaming(table):
            model = resonance_model(reader.domain, spaces, **options, **terms)
    except SolveError as error:
        raise setup.settings.error("unknowns", f"has starts that fail: {error}") from None
    if listed is not None and setup.refined_for == "simulation":
        require_like_the_start(setup, model.rough_model(), listed)

    model = _refined(setup, model)
    return Case(model, data=listed, describe=lambda: describe_resonance(reader, model, [*terms]))


def _make_unrefined_mesh(setup: Setup) -> None:
    """Make the file's mesh. The model refines it by itself, and a plain block needs none."""
    table = setup.settings.table("mesh")
    if "file" not in table and len(numbers(table, "size", None, like="length")) not in (1, 3):
        raise table.error("size", "must give the block's three edges; or give a mesh.file")
    if "degree" in setup.model and "file" not in table and "cells" not in table:
        advice = "give mesh.cells too, or set the fineness with model.accuracy"
        raise setup.model.error("degree", f"is that of a mesh's elements; {advice}")
    setup.refinable.add(MESH)
    if setup.domain is None:
        unrefined = replace(setup, refinement=1)
        setup.domain = geometry.domain(unrefined, cells=[_CELLS] * 3, cell_type="tensor")


def _terms(reader: BuiltIn) -> dict[str, Any]:
    """Return each term from its key, or else from the constant or the unknown of its name."""
    settings = reader.setup.settings
    unknowns = settings.table("unknowns").keys()
    named = [*settings.table("constants"), *unknowns]
    terms = {}
    for name in TERMS:
        if name in reader.table:
            if name in unknowns and not reader.vocabulary.unknowns_in(reader.table.quantity(name)):
                raise reader.table.error(name, "is an unknown too; its start goes in [unknowns]")
            terms[name] = reader.term(reader.table, name)
        elif name in named and not _is_part_of_a_term(reader, name):
            terms[name] = reader.vocabulary.parse(name, origin(reader.table, name))
    return terms


def _is_part_of_a_term(reader: BuiltIn, name: str) -> bool:
    """Return whether a name only serves another key, as the mass does in a density's formula."""
    is_inertia = name in ("density", "mass")
    return is_inertia and ("density" in reader.table or "mass" in reader.table)


def _supports(reader: BuiltIn) -> list[Dirichlet]:
    supports = []
    for table in reader.table.tables("boundary"):
        condition = read_condition(reader, table)
        if not isinstance(condition, Dirichlet):
            raise table.error("kind", "must be dirichlet: free vibrations have no load")
        supports.append(condition)
    return supports


def _start(setup: Setup, space: ProductSpace) -> Any:
    """Return the initial guess, for which the model chooses its fineness."""
    constants = setup.settings.table("constants")
    fill = {}
    for name, table in unknown_tables(setup.settings).items():
        is_stated = as_stated(setup.settings, name, "initial") is not None
        if not is_stated and name not in constants and name in TERMS:
            raise table.error("start", "is missing; a value within 20% or so will do")
        fill[name] = 1.0 if is_stated else constants.number(name, 1.0)
    start = stated_value(setup, "initial", space, space.from_values(fill))
    return space.from_values(fill) if start is None else start


def _refined(setup: Setup, model: Any) -> Any:
    """Return the model's next finer one for each doubling that the setup asks for."""
    for _ in range((setup.refinement - 1).bit_length()):
        finer = model.finer_models()
        if not finer:
            table, key = setup.refinement_key
            raise table.error(key, "asks for a model that is too large")
        model = finer[0]
    return model
