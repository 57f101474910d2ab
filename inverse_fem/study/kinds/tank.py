"""A round tank with electrodes, as a problem for any method."""

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.tank import Tank
from inverse_fem.eit.forward.model import ElectrodeModel
from inverse_fem.eit.instruments.protocol import MAX_ELECTRODES, Protocol
from inverse_fem.study.parameter import parameter_value
from inverse_fem.study.setup import Case, Setup
from inverse_fem.study.statement import benchmarks

_DATA_REFINEMENT = 1.7
"""Data is simulated on a mesh that is this many times finer."""


def eit_tank(setup: Setup) -> Case:
    """Return the complete electrode model on the unit disk, ``mesh.cells`` across its diameter.

    Simulated data is the change from σ = 1 on a finer mesh, added to this mesh's frame for σ = 1.
    That is how a reference frame corrects a model.
    """
    table = setup.model
    count = table.integer("electrodes")
    if not 4 <= count <= MAX_ELECTRODES:
        raise table.error("electrodes", f"must be from 4 to {MAX_ELECTRODES}, not {count}")
    coverage = table.number("coverage")
    if not 0.01 <= coverage <= 0.95:
        raise table.error("coverage", f"must be from 0.01 to 0.95, not {coverage:g}")
    cells = setup.settings.integer("mesh.cells", 50)
    if not 4 <= cells <= 290:
        raise setup.settings.error("mesh.cells", f"must be from 4 to 290, not {cells}")

    tank = Tank.even(1.0, count, 360 * coverage / count)
    contact = table.number("contact")
    protocol = Protocol.named(count, table.text("currents"), table.text("measurements"))
    if not table.boolean("driven"):
        protocol = protocol.undriven()

    def build(size: float) -> ElectrodeModel:
        return ElectrodeModel(tank.body(setup.comm, size), protocol, contact)

    model = build(2 / cells)

    def exact_data() -> Vector:
        fine = build(2 / cells / _DATA_REFINEMENT)
        truth = parameter_value(setup.settings.table("parameter"), "truth", fine.parameter_space)
        assert truth is not None, "data is simulated only from a truth"
        return np.asarray(fine(truth) - fine(1.0) + model(1.0))

    return Case(model, exact_data=exact_data, describe=lambda: benchmarks.eit_tank(table))
