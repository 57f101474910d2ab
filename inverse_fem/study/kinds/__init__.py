"""The kinds of model that a problem file can name.

Those that need a mesh are listed in ``on_meshes``. It is imported only when one of them is asked
for, so that the others run without DOLFINx.
"""

from inverse_fem.study.kinds import operators, user
from inverse_fem.study.setup import Case, Setup

KINDS_WITHOUT_DOLFINX = {
    "diagonal": operators.diagonal,
    "autoconvolution": operators.autoconvolution,
    "sensor-network": operators.sensor_network,
    "python": user.python_model,
}


def build(setup: Setup) -> Case:
    """Return the model that the table ``[model]`` describes. Collective."""
    table = setup.model
    if "file" in table and "kind" not in table:
        return user.python_model(setup)

    kinds = KINDS_WITHOUT_DOLFINX
    if table.text("kind", "").lower() not in kinds:
        from inverse_fem.study.kinds.on_meshes import KINDS

        kinds = KINDS | kinds
    return kinds[table.choice("kind", kinds)](setup)
