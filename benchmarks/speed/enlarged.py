"""Two ranks against one, for every shipped problem at about 30 s on one rank."""

from benchmarks.report import Table
from benchmarks.speed.ranks import SHIPPED, never_slower

SETTINGS = {
    "advection-diffusion": "mesh.cells=220",
    "aristoff-bangerth": "uncertainty.draws=120",
    "autoconvolution": "mesh.cells=240000",
    "diagonal": "model.size=180000",
    "eit-square": "mesh.cells=135 model.data_cells=540",
    "eit-tank": "mesh.cells=250",
    "elastic-plate": "mesh.cells=[300,120]",
    "elasticity": "mesh.cells=18",
    "elliptic": "mesh.cells=290",
    "groundwater": "mesh.cells=270",
    "heat-isotropic": "mesh.cells=35",
    "heat-orthotropic": "mesh.cells=90",
    "heat-perfusion": "mesh.cells=110",
    "kaowool": "time.steps=1300",
    "korendijk": "time.steps=2400",
    "layered-aquifer": "mesh.cells=[130,108]",
    "nonsmooth": "mesh.cells=850",
    "reaction-diffusion": "mesh.cells=125",
    "sensor-network": "stop.steps=600",
    "steel-wall": "time.steps=6000",
}


def tables() -> list[Table]:
    """One row for each shipped problem."""
    return [never_slower("Enlarged", {name: SETTINGS[name].split() for name in SHIPPED})]
