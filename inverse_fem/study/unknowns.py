"""The table ``[unknowns]``: what kind of thing each name stands for."""

from collections.abc import Collection
from typing import Any

import numpy as np
from dolfinx import fem

from inverse_fem.fem.domains.boxes import box_mesh
from inverse_fem.fem.domains.points import extent
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.fem.spaces import FieldSpace, ScalarSpace
from inverse_fem.fem.unknowns.curves import MOST_STATE_KNOTS, CurveSpace
from inverse_fem.fem.unknowns.kinds import Log, RegionValues
from inverse_fem.io.meshes import read_mesh
from inverse_fem.io.settings import Settings
from inverse_fem.io.units import is_quantity
from inverse_fem.io.units.spelling import parse_unit
from inverse_fem.study.parameter import entry
from inverse_fem.study.setup import Setup, blaming, numbers, whole_numbers
from inverse_fem.study.times import time_grid

MAX_UNKNOWNS = 200
MAX_KNOTS = 100_000
MAX_COARSE_CELLS = 1_000_000

_KINDS = ("regions", "cells", "boundary", "t", "u")


def curve_arguments(unknowns: Settings) -> dict[str, str | None]:
    """For each unknown, the variable that it is a curve of, if it is one."""
    kinds = {name: _kind(entry(unknowns, name)) for name in unknowns.keys()}  # noqa: SIM118
    return {name: kind if kind in ("t", "u") else None for name, kind in kinds.items()}


def unknown_spaces(setup: Setup, domain: TaggedMesh) -> dict[str, Any]:
    """The space of each unknown. Collective."""
    unknowns = setup.settings.table("unknowns")
    if len(unknowns.keys()) > MAX_UNKNOWNS:
        raise unknowns.error("", f"has more than the limit of {MAX_UNKNOWNS} names")
    spaces = {}
    for name in unknowns.keys():  # noqa: SIM118
        table = entry(unknowns, name)
        with blaming(table):
            space = _space(setup, domain, table)
        spaces[name] = Log(space) if table.boolean("log", False) else space
        _note_units(setup, name, table)
    return spaces


def positive_unknowns(setup: Setup, by_default: Collection[str] = ()) -> dict[str, bool]:
    """Which must stay positive. One that is found by its logarithm does so by itself."""
    unknowns = setup.settings.table("unknowns")
    tables = {name: entry(unknowns, name) for name in unknowns.keys()}  # noqa: SIM118
    return {
        name: table.boolean("positive", name in by_default) and not table.boolean("log", False)
        for name, table in tables.items()
    }


def _kind(table: Settings) -> str | None:
    implied = "regions" if "regions" in table else "cells" if "cells" in table else None
    return table.choice("over", _KINDS, implied)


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


def _knots(setup: Setup, table: Settings, variable: str) -> Any:
    """A list; or so many, evenly over ``range``, which for a history is the whole time."""
    like, most = ("time", MAX_KNOTS) if variable == "t" else (None, MOST_STATE_KNOTS)
    if isinstance(table.value("knots"), list):
        return numbers(table, "knots", None, like)
    if not 2 <= (count := table.integer("knots")) <= most:
        raise table.error("knots", f"must be from 2 to the limit of {most:,}, not {count:,}")
    ends: Any = numbers(table, "range", None, like)
    if not ends and variable == "t":
        ends = time_grid(setup).times[[0, -1]]
    if len(ends) != 2:
        raise table.error("range", "must give the first and the last knot; or list the knots")
    return np.linspace(ends[0], ends[1], count)


def _field(setup: Setup, domain: TaggedMesh, table: Settings, on_boundary: bool) -> FieldSpace:
    if not 0 <= (degree := table.integer("degree", 1)) <= 4:
        raise table.error("degree", f"must be from 0 to 4, not {degree}")
    element = ("Lagrange", degree) if degree else ("DG", 0)
    region, path = table.value("region", None), table.path("file", None)
    if path is None and "cells" not in table:
        measure = (
            None if region is None else domain.dx(domain.tag(region, domain.dim - on_boundary))
        )
        if on_boundary:
            measure = domain.ds(domain.tag(region or "all", domain.dim - 1))
        return FieldSpace(fem.functionspace(domain.mesh, element), measure=measure)

    if region is not None or on_boundary:
        raise table.error("", "can have a mesh of its own, or a region, but not both")
    if path is not None:
        coarse = read_mesh(path, setup.comm).mesh
        coarse.geometry.x[:] *= setup.settings.table("mesh").number("scale", 1.0, like="length")
        return FieldSpace(fem.functionspace(coarse, element))

    low, high = extent(domain.mesh)
    cells = whole_numbers(table, "cells", None)
    if len(cells) not in (1, len(low)):
        raise table.error("cells", f"needs 1 or {len(low)} numbers")
    cells *= len(low) // len(cells)
    if np.prod(cells, dtype=float) > MAX_COARSE_CELLS:
        raise table.error("cells", f"makes more than the limit of {MAX_COARSE_CELLS:,} cells")
    box = box_mesh(setup.comm, cells, list(high - low), "tensor", origin=list(low))
    return FieldSpace(fem.functionspace(box.mesh, element))


def _note_units(setup: Setup, name: str, table: Settings) -> None:
    """The unit to show: the problem's own for a start that is a quantity, else ``unit``."""
    start, legend = table.value("start", None), setup.legend
    unit = parse_unit(start.split(maxsplit=1)[-1]) if is_quantity(start) else None
    derived = "" if unit is None else setup.settings.units.unit_of(unit) or unit.text
    legend.units[name] = table.text("unit", derived)
    if (kind := _kind(table)) in ("t", "u"):
        legend.arguments[name] = "time" if kind == "t" else "state"
