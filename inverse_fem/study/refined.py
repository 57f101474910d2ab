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
from inverse_fem.study.setup import Case, Setup


@dataclass(frozen=True)
class Refined:
    """A finer model, and how to read the coarse model's data off it.

    Attributes:
        data: From a vector of the finer model's parameter to data in the coarse model's layout.
    """

    setup: Setup
    model: ForwardModel
    data: Callable[[Vector], Vector]
    case: Case

    def parameter(self, coarse: Space, x: Vector) -> Vector:
        """A vector of the coarse model's parameter, as one of the finer model's. Collective."""
        fine = named_parts(self.model.parameter_space, self.model.initial)
        return np.concatenate(
            [
                part.from_values(_carried(own, piece, part))
                for (_, own, piece), (_, part, _) in zip(named_parts(coarse, x), fine, strict=True)
            ]
        )


def refined(setup: Setup, model: ForwardModel, factor: int, table: str) -> Refined:
    """Refine by the factor that the key ``refine`` of a table asks for. Collective."""
    finer = replace(setup, refinement=factor, refined_for=table, notes=[], legend=Legend())
    finer.files, finer.readings = setup.files, setup.readings
    observe, blamed = setup.settings.table("observe"), setup.settings.table(table)
    if not hasattr(model, "labels"):
        raise blamed.error("refine", "needs data at points of a mesh")

    space, taken = model.data_space, slice(None)
    count = getattr(space, "count", 1)
    if is_field(model) or observe.text("kind", "").lower() == "nodes":  # the data follows the mesh
        finer.observe, taken = _at_the_same_points(setup, model, count)
    case = build(finer)
    fine = case.model
    fine.copies = model.copies
    if fine.data_space.size != total(space.comm, space.size):
        why = "needs a model that takes its observation from the argument 'observe'"
        raise blamed.error("refine", why)
    return Refined(
        finer, fine, lambda x: fine.linearize(x).value.reshape(count, -1)[:, taken].ravel(), case
    )


def _at_the_same_points(setup: Setup, model: ForwardModel, count: int) -> tuple[Any, slice]:
    """Sensors at all ranks' entries of the data, and where this rank's stand among them."""
    from inverse_fem.fem.observations import PointSensors

    labels, comm = data_labels(model), model.data_space.comm
    points = np.column_stack([labels[axis] for axis in "xyz" if axis in labels])
    points = points[: len(points) // count]
    components = max(comm.allgather(int(labels.get("component", np.ones(1)).max(initial=1))))
    everyone = comm.allgather(points[::components])

    table = setup.settings.table("observe")
    component, tolerance = table.integer("component", None), table.number("tolerance", 1e-4)
    start = components * sum(map(len, everyone[: comm.rank]))
    sensors = PointSensors(np.concatenate(everyone), component, tolerance)
    return sensors, slice(start, start + len(points))


def _carried(coarse: Any, x: Vector, fine: Any) -> Any:
    """One unknown's values, in a form that its finer space takes."""
    if not hasattr(coarse, "mesh") or hasattr(coarse, "knots") or not coarse.samples_a_function:
        values = coarse.wrap(x)
        return values if not hasattr(values, "x") else coarse.physical(x)
    from inverse_fem.fem.unknowns.kinds import on_mesh

    return on_mesh(coarse, coarse.physical(x), fine.mesh)
