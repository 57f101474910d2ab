"""Charts of a chest: an image of a change, and the global impedance curve."""

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.chest.ventilation import Ventilation
from inverse_fem.report.charts import INK, PALETTE, Axis, Chart, Image, Mark, Panel, Series

_REACH = 1.05
"""The axes reach this many radii from the centre, so that no electrode's mark is cut."""


def change_chart(body: Body, logarithm: Vector, title: str) -> Chart:
    """Return an image of log(σ/σ before) in per cent, with a ring on the first electrode."""
    electrodes = body.footprints @ body.nodes.points / body.areas[:, None]
    x, y = body.scaled(electrodes).T
    marks: list[Mark] = [
        Image(100 * logarithm[::-1], (-1, 1, -1, 1)),
        Series(x, y, "dots", INK),
        Series(x[:1], y[:1], "rings", INK, "electrode 1"),
    ]
    across = Axis("x (radii); a chest's right is on the left", limits=(-_REACH, _REACH))
    up = Axis("y (radii)", limits=(-_REACH, _REACH))
    colours = Axis("change of conductivity (%)", signed=True)
    return [[Panel(title, across, up, marks, colours, height=400)]]


def curve_chart(found: Ventilation) -> Chart:
    """Return the global impedance curve, with the start and end of each breath in."""
    times = found.times
    curve = 100 * found.curve
    marks: list[Mark] = [Series(times, curve)]
    if found.breaths:
        starts, ends = np.transpose(found.breaths)
        marks.append(Series(times[starts], curve[starts], "rings", PALETTE[1], "breathed out"))
        marks.append(Series(times[ends], curve[ends], "dots", PALETTE[1], "breathed in"))
    along = Axis("time (s)" if found.rate else "frame")
    return [[Panel("global impedance", along, Axis("change (%)"), marks)]]
