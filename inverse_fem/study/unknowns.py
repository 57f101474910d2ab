"""The table ``[unknowns]``: what kind of thing each name stands for."""

from collections.abc import Collection
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from inverse_fem.core.spaces import Space, Vector
from inverse_fem.fem.domains.boxes import box_mesh
from inverse_fem.fem.domains.points import extent
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.fem.geometry.boundaries import ProfileSpace
from inverse_fem.fem.spaces import FieldSpace, ScalarSpace
from inverse_fem.fem.unknowns.curves import MOST_STATE_KNOTS, CurveSpace
from inverse_fem.fem.unknowns.kinds import Complex, Log, RegionValues
from inverse_fem.io.meshes import read_mesh
from inverse_fem.io.settings import Settings
from inverse_fem.study.parameter import unknown_tables
from inverse_fem.study.setup import Setup, blaming, for_each_axis, numbers, whole_numbers
from inverse_fem.study.times import time_grid

MAX_UNKNOWNS = 200
"""The table may have this many names."""

MAX_KNOTS = 100_000
"""A history may have this many evenly spaced knots."""

MAX_COARSE_CELLS = 1_000_000
"""The box that a field has to itself may have this many cells."""


def curve_arguments(settings: Settings) -> dict[str, str | None]:
    """Return for each unknown the variable that it is a curve of, or None if it is no curve."""
    kinds = {name: _kind(table) for name, table in unknown_tables(settings).items()}
    return {name: kind if kind in ("t", "u") else None for name, kind in kinds.items()}


def unknown_spaces(setup: Setup, domain: TaggedMesh) -> dict[str, Space]:
    """Return the space of each unknown. Collective."""
    tables = unknown_tables(setup.settings)
    if len(tables) > MAX_UNKNOWNS:
        raise setup.settings.error("unknowns", f"has more than the limit of {MAX_UNKNOWNS} names")
    spaces = {}
    for name, table in tables.items():
        with blaming(table):
            space = _space(setup, domain, table)
            if table.boolean("complex"):
                space = Complex(space)
        spaces[name] = Log(space) if table.boolean("log") else space
        kind = _kind(table)
        if kind in ("t", "u"):
            setup.legend.arguments[name] = "time" if kind == "t" else "state"
    return spaces


def positive_unknowns(setup: Setup, by_default: Collection[str] = ()) -> dict[str, bool]:
    """Return whether each unknown must be kept positive. A logarithm needs no such help."""
    return {
        name: table.boolean("positive", name in by_default) and not table.boolean("log")
        for name, table in unknown_tables(setup.settings).items()
    }


def _kind(table: Settings) -> str | None:
    """Return what the unknown varies over. The keys ``regions`` and ``cells`` imply it."""
    implied = next((key for key in ("regions", "cells") if key in table), None)
    return table.choice("over", default=implied)


def _space(setup: Setup, domain: TaggedMesh, table: Settings) -> Any:
    match _kind(table):
        case None:
            return ScalarSpace(domain.mesh)
        case "regions":
            regions = table.value("regions", None)
            if not isinstance(regions, list | None):
                raise table.error("regions", "must be a list of names or numbers")
            return RegionValues(domain, regions)
        case "t" | "u" as variable:
            return CurveSpace(domain.mesh, _knots(setup, table, variable))
        case kind:
            return _field(setup, domain, table, on_boundary=kind == "boundary")


def _knots(setup: Setup, table: Settings, variable: str) -> Vector | list[float]:
    """Return the listed knots, or so many over ``range``, which for a history is the whole time."""
    is_history = variable == "t"
    like = "time" if is_history else None
    if isinstance(table.value("knots"), list):
        return numbers(table, "knots", like=like)

    count = table.integer("knots")
    limit = MAX_KNOTS if is_history else MOST_STATE_KNOTS
    if not 2 <= count <= limit:
        raise table.error("knots", f"must be from 2 to the limit of {limit:,}, not {count:,}")
    ends = numbers(table, "range", None, like)
    if not ends and is_history:
        times = time_grid(setup).times
        ends = [times[0], times[-1]]
    if len(ends) != 2:
        raise table.error("range", "must give the first and the last knot; or list the knots")
    return np.linspace(ends[0], ends[1], count)


def _field(setup: Setup, domain: TaggedMesh, table: Settings, on_boundary: bool) -> FieldSpace:
    degree = table.integer("degree")
    if not 0 <= degree <= 4:
        raise table.error("degree", f"must be from 0 to 4, not {degree}")
    element = ("Lagrange", degree) if degree else ("DG", 0)
    region = table.value("region", None)

    if "file" in table or "cells" in table:
        if region is not None or on_boundary:
            raise table.error("", "can have a mesh of its own, or a region, but not both")
        return FieldSpace(fem.functionspace(_coarse_mesh(setup, domain, table), element))

    has_a_geometry = "moving" in setup.model or "geometry" in setup.model
    if on_boundary and has_a_geometry and degree == 1:
        return ProfileSpace(domain, region or "all")
    if on_boundary:
        measure = domain.ds(domain.tag(region or "all", domain.dim - 1))
    else:
        measure = None if region is None else domain.dx(domain.tag(region, domain.dim))
    return FieldSpace(fem.functionspace(domain.mesh, element), measure=measure)


def _coarse_mesh(setup: Setup, domain: TaggedMesh, table: Settings) -> Mesh:
    """Return the mesh that a field has to itself: a file, or a box around the domain."""
    if "file" in table:
        mesh = read_mesh(table.path("file"), setup.comm).mesh
        mesh.geometry.x[:] *= setup.settings.number("mesh.scale", like="length")
        return mesh

    low, high = extent(domain.mesh)
    cells = for_each_axis(table, "cells", whole_numbers(table, "cells"), len(low))
    if np.prod(cells, dtype=float) > MAX_COARSE_CELLS:
        raise table.error("cells", f"makes more than the limit of {MAX_COARSE_CELLS:,} cells")
    return box_mesh(setup.comm, cells, list(high - low), "tensor", origin=list(low)).mesh
