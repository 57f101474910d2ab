"""The kinds of model that a problem file can name. Each loads only when it is asked for."""

from importlib import import_module

from inverse_fem.study.setup import Case, Setup

KINDS = {
    "elliptic": "diffusion.elliptic",
    "heat": "diffusion.heat",
    "elasticity": "elasticity.elasticity",
    "eit-square": "papers.eit_square",
    "eit-tank": "tank.eit_tank",
    "nonsmooth": "papers.nonsmooth",
    "diagonal": "operators.diagonal",
    "autoconvolution": "operators.autoconvolution",
    "sensor-network": "operators.sensor_network",
    "python": "user.python_model",
}


def build(setup: Setup) -> Case:
    """The model that ``[model]`` describes. Collective."""
    own = "file" in setup.model
    kind = setup.model.choice("kind", KINDS, "python") if own else setup.model.choice("kind", KINDS)
    module, function = KINDS[kind].split(".")
    case: Case = getattr(import_module(f"{__package__}.{module}"), function)(setup)
    return case
