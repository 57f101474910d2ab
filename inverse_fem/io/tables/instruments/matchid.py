"""MatchID measures displacements by image correlation, and spells out their directions."""

from inverse_fem.io.tables.instruments.instrument import Instrument


class MatchId(Instrument):
    """The headings are like ``coor.X [mm]`` and ``disp.Horizontal Displacement U [mm]``."""

    axis_headings = ("coor_x", "coor_y", "coor_z")
    component_headings = (
        "(disp_)?horizontal_{vector}_u",
        "(disp_)?vertical_{vector}_v",
        "(disp_)?out_of_plane_({vector}_)?w",
    )
