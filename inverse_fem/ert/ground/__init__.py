"""The meshes of the ground, which are made from a survey's electrodes and relief."""

from inverse_fem.ert.ground.making import make_ground
from inverse_fem.ert.ground.meshed import FAR, Ground, Zone
from inverse_fem.ert.ground.regions import Region

__all__ = ["FAR", "Ground", "Region", "Zone", "make_ground"]
