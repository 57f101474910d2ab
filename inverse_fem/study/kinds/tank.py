"""A round tank with electrodes, as a problem for any method."""

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.tank import Tank
from inverse_fem.eit.forward.model import ElectrodeModel
from inverse_fem.eit.instruments.protocol import MAX_ELECTRODES, Protocol
from inverse_fem.study.parameter import parameter_value
from inverse_fem.study.setup import Case, Setup

_DATA_REFINEMENT = 1.7


def eit_tank(setup: Setup) -> Case:
    """The complete electrode model on the unit disk, with ``mesh.cells`` across its diameter.

    Simulated data is the change from σ = 1 on a finer mesh, added to this mesh's frame for σ = 1.
    That is how a reference frame corrects a model.
    """
    table, mesh = setup.model, setup.settings.table("mesh")
    if not 4 <= (count := table.integer("electrodes", 16)) <= MAX_ELECTRODES:
        raise table.error("electrodes", f"must be from 4 to {MAX_ELECTRODES}, not {count}")
    if not 0.01 <= (coverage := table.number("coverage", 0.5)) <= 0.95:
        raise table.error("coverage", f"must be from 0.01 to 0.95, not {coverage:g}")
    if not 4 <= (cells := mesh.integer("cells", 50)) <= 290:
        raise mesh.error("cells", f"must be from 4 to 290, not {cells}")
    tank, contact = Tank.even(1.0, count, 360 * coverage / count), table.number("contact", 0.01)
    names = (table.text(key, "adjacent") for key in ("currents", "measurements"))
    protocol = Protocol.named(count, *names)
    if not table.boolean("driven", True):
        protocol = protocol.undriven()

    def build(size: float) -> ElectrodeModel:
        return ElectrodeModel(tank.body(setup.comm, size), protocol, contact)

    model = build(2 / cells)

    def exact_data() -> Vector:
        fine = build(2 / cells / _DATA_REFINEMENT)
        truth = parameter_value(setup.settings.table("parameter"), "truth", fine.parameter_space)
        assert truth is not None, "data is simulated only from a truth"
        return np.asarray(fine(truth) - fine(1.0) + model(1.0))

    return Case(model, exact_data=exact_data)
