"""The table ``[mesh]``: a file or a box, and regions that conditions name."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.boxes import box_mesh
from inverse_fem.fem.domains.refinement import refined
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.io.meshes import read_mesh
from inverse_fem.io.settings import REQUIRED, Settings
from inverse_fem.study.schema.domain import BOX_KEYS
from inverse_fem.study.setup import MESH, Setup, blaming, formula, numbers, whole_numbers

MAX_CELLS_PER_RANK = 20_000_000
"""A box or a refinement with more cells on each rank is refused before it is made."""


def domain(setup: Setup, **box: Any) -> TaggedMesh:
    """Return the mesh, refined as the setup asks. Collective.

    A kind may give its own defaults for the box's ``cells`` and ``cell_type``.
    """
    setup.refinable.add(MESH)
    if setup.domain is None:
        setup.domain = _new_domain(setup, box)
    return setup.domain


def _new_domain(setup: Setup, box: dict[str, Any]) -> TaggedMesh:
    table = setup.settings.table("mesh")
    scale = table.number("scale", like="length")
    if not scale > 0:
        raise table.error("scale", "must be positive")
    path = table.path("file", None)
    if path is None:
        return _box(setup, table, scale, box)

    table.tolerate("dimension")
    for key in BOX_KEYS:
        if key in table:
            setup.notes.append(f"mesh.{key} is for a box, and has no effect beside mesh.file")
    tagged = read_mesh(path, setup.comm, table.path("facets", None))
    tagged.mesh.geometry.x[:] *= scale

    # A polygon in place of a circle biases a fitted shape, and only a rounder mesh shows that.
    model = setup.settings.table("model")
    curved: list[str | int] = []
    if "geometry" in model or "moving" in model:
        curved = ["all", *tagged.numbers.get(tagged.dim, ())]
    return _refined(setup, _with_regions(table, tagged), curved)


def _box(setup: Setup, table: Settings, scale: float, defaults: dict[str, Any]) -> TaggedMesh:
    by_axis = _values_by_axis(table, scale, defaults.get("cells", REQUIRED))
    cells = by_axis["cells"]
    dimension = len(cells)
    cell_type = table.choice("cell_type", default=defaults.get("cell_type", REQUIRED))
    spacing = table.choice("spacing")
    thicknesses = table.table("layers")
    layers = {name: scale * thicknesses.number(name, like="length") for name in thicknesses}

    cells_per_brick = math.factorial(dimension) if cell_type == "simplex" else 1
    count = cells_per_brick * math.prod(map(float, cells[:-1])) * max(cells[-1], len(layers))
    _require_within_limit(setup, table, "cells", count, 1)
    _require_within_limit(setup, *setup.refinement_key, count, setup.refinement**dimension)

    # A finer box is quicker to make than a refined one, but its regions might take other cells.
    keeps_its_cells = bool(layers) or "regions" in table or "boundaries" in table
    factor = 1 if keeps_its_cells else setup.refinement
    with blaming(table):
        box = box_mesh(
            setup.comm,
            [factor * cells_on_axis for cells_on_axis in cells],
            by_axis["size"],
            cell_type,
            spacing,
            origin=by_axis["origin"],
            grading=by_axis["grading"],
            layers=layers,
        )
    return _refined(setup, _with_regions(table, box)) if keeps_its_cells else box


def _values_by_axis(table: Settings, scale: float, cells: Any) -> dict[str, list[Any]]:
    """Return the box's cells, size, origin and grading, each with an entry for every axis."""
    lists: dict[str, list[Any]] = {
        "cells": whole_numbers(table, "cells", cells),
        "size": [scale * length for length in numbers(table, "size", like="length")],
        "origin": [scale * length for length in numbers(table, "origin", like="length")],
        "grading": numbers(table, "grading"),
    }
    longest = max(len(values) for values in lists.values())
    dimension = table.integer("dimension", max(2, longest, np.size(cells)))
    if dimension not in (1, 2, 3):
        raise table.error("dimension", "must be 1, 2 or 3, and fit the lists mesh.cells and size")
    for key, values in lists.items():
        if len(values) not in (1, dimension):
            raise table.error("dimension", f"must be 1, 2 or 3, and fit the list mesh.{key}")
    return {key: values * (dimension // len(values)) for key, values in lists.items()}


def _with_regions(table: Settings, tagged: TaggedMesh) -> TaggedMesh:
    """Add the regions of cells and of the boundary that conditions on their midpoints give."""
    axes = "xyz"[: tagged.mesh.geometry.dim]

    def condition(conditions: Settings, name: str) -> Callable[[Vector], Any]:
        parsed = formula(conditions, name, variables=axes)
        assert parsed is not None
        return lambda x: parsed.numpy(**dict(zip(axes, x, strict=False)))

    for key, dimension in (("regions", tagged.dim), ("boundaries", tagged.dim - 1)):
        conditions = table.table(key)
        regions = {name: condition(conditions, name) for name in conditions}
        if regions:
            with blaming(conditions):
                tagged = tagged.with_regions(dimension, regions)
    return tagged


def _refined(setup: Setup, tagged: TaggedMesh, curved: Sequence[str | int] = ()) -> TaggedMesh:
    if setup.refinement == 1:
        return tagged
    count = tagged.mesh.topology.index_map(tagged.dim).size_global
    _require_within_limit(setup, *setup.refinement_key, count, setup.refinement**tagged.dim)
    return refined(tagged, setup.refinement, curved)


def _require_within_limit(
    setup: Setup, table: Settings, key: str, cells: float, factor: int
) -> None:
    """Blame a key if ``factor`` times the cells are too many. The factor may overflow a float."""
    if factor > MAX_CELLS_PER_RANK * setup.comm.size / cells:
        limit = f"the limit is {MAX_CELLS_PER_RANK:,} on each rank"
        raise table.error(key, f"makes {cells * min(factor, 1e100):.3g} cells; {limit}")
