"""The meshes of the ground, which are made from a survey's electrodes and relief."""

from inverse_fem.ert.ground.meshed import FAR, Ground, Zone

__all__ = ["FAR", "Ground", "Zone"]
