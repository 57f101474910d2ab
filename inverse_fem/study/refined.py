"""The same problem on a finer mesh, with finer steps: for simulated data, and as a check."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Space, Vector, named_parts
from inverse_fem.report.data_labels import data_labels, is_field
from inverse_fem.report.legend import Legend
from inverse_fem.study.kinds import build
from inverse_fem.study.setup import Case, Refinement, Setup


@dataclass(frozen=True)
class Refined:
    """A finer model, and how to read the coarse model's data off it.

    Attributes:
        setup: What the finer model was built from.
        model: The finer model.
        data: The map from the finer model's parameter to data in the coarse model's layout.
        case: What its kind knows beside the finer model.
    """

    setup: Setup
    model: ForwardModel
    data: Callable[[Vector], Vector]
    case: Case

    def parameter(self, coarse: Space, x: Vector) -> Vector:
        """Return a vector of the coarse model's parameter as one of the finer's. Collective."""
        coarse_parts = named_parts(coarse, x)
        fine_parts = named_parts(self.model.parameter_space, self.model.initial)
        pieces = [
            fine_space.from_values(_transferred(coarse_space, values, fine_space))
            for (_, coarse_space, values), (_, fine_space, _) in zip(
                coarse_parts, fine_parts, strict=True
            )
        ]
        return np.concatenate(pieces)


def refined(setup: Setup, model: ForwardModel, factors: Refinement, table: str) -> Refined:
    """Refine by the factors that the key ``refine`` of a table asks for. Collective."""
    finer = replace(setup, refined_for=table, notes=[], legend=Legend())
    finer.refinement = factors.mesh
    finer.step_refinement = factors.steps
    finer.files = setup.files
    finer.readings = setup.readings
    blamed = setup.settings.table(table)
    if not hasattr(model, "labels"):
        raise blamed.error("refine", "needs data at points of a mesh")

    space = model.data_space
    count = getattr(space, "count", 1)
    taken = slice(None)
    is_at_nodes = setup.settings.text("observe.kind", "").lower() == "nodes"
    if is_field(model) or is_at_nodes:  # Such data would follow the mesh.
        finer.observe, taken = _at_the_same_points(setup, model, count)
    case = build(finer)
    fine = case.model
    fine.copies = model.copies
    if fine.data_space.size != total(space.comm, space.size):
        why = "needs a model that takes its observation from the argument 'observe'"
        raise blamed.error("refine", why)

    def data(x: Vector) -> Vector:
        return fine.linearize(x).value.reshape(count, -1)[:, taken].ravel()

    return Refined(finer, fine, data, case)


def _at_the_same_points(setup: Setup, model: ForwardModel, count: int) -> tuple[Any, slice]:
    """Return sensors at all ranks' entries of the data, and where this rank's are among them."""
    from inverse_fem.fem.observations import PointSensors

    labels = data_labels(model)
    comm = model.data_space.comm
    points = np.column_stack([labels[axis] for axis in "xyz" if axis in labels])
    points = points[: len(points) // count]
    counters = [labels.get(name, np.ones(1)) for name in ("component", "part")]
    per_point_here = int(np.prod([counter.max(initial=1) for counter in counters]))
    per_point = max(comm.allgather(per_point_here))
    points_by_rank = comm.allgather(points[::per_point])

    table = setup.settings.table("observe")
    component = table.integer("component", None)
    tolerance = table.number("tolerance")
    riding = table.boolean("riding", None)
    start = per_point * sum(map(len, points_by_rank[: comm.rank]))
    sensors = PointSensors(np.concatenate(points_by_rank), component, tolerance, riding=riding)
    return sensors, slice(start, start + len(points))


def _transferred(coarse: Any, x: Vector, fine: Any) -> Any:
    """Return one unknown's values, in a form that its finer space takes."""
    is_on_a_mesh = hasattr(coarse, "mesh") and not hasattr(coarse, "knots")
    if not (is_on_a_mesh and coarse.samples_a_function):
        values = coarse.wrap(x)
        return values if not hasattr(values, "x") else coarse.physical(x)
    from inverse_fem.fem.unknowns.kinds import on_mesh

    return on_mesh(coarse, coarse.physical(x), fine.mesh)
