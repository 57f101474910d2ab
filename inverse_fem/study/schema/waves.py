"""The keys of ``[model]`` for the kind "helmholtz"."""

from typing import Annotated, Any

from inverse_fem.io.schema import Boolean, Integer, Number, Table, key, required, table_or
from inverse_fem.study.schema.types import Term


class Ring(Table):
    """Evenly spaced points on a circle about the origin, or directions in the plane."""

    count: Integer = required("How many there are.")
    radius: Number = key("The circle's radius. Directions have none.")
    first: Number = key("The first angle, in degrees from the x axis.", 0.0)
    last: Number = key("The last angle. By default they go once around.")
    follow: Boolean = key("Whether receivers count their angles from each source.", False)


Places = Annotated[Ring | list[Any], table_or(Ring, list[Any])]


class WaveKeys(Table):
    """The keys of `helmholtz`. Columns of the data replace those that list the readings."""

    frequency: Term = key("The frequencies, in cycles per unit of time.")
    transmitters: Places = key("The places of point sources: a list of points, or a ring.")
    directions: Places = key("In place of those, the directions in which plane waves travel.")
    receivers: Places = key("The places of the receivers, inside the mesh or outside it.")
    total: Boolean = key("Whether a reading is the total field, and not the scattered one.", False)
    radius: Number = key("In place of `[mesh]`, a disc or a ball about the origin.")
    cell_size: Number = key("The size of its cells: a 24th of the radius, or a 12th in a ball.")
    hole: Number = key("The radius of a hole in that disc, whose wall is the region `hole`.")
    permittivity: Term = key("The relative permittivity ε; by default the background's.")
    loss: Term = key("The imaginary part of ε, which is positive in a lossy medium.")
    speed: Term = key("In place of ε, the speed of the waves.")
    background: Number = key("ε around the mesh, by default 1; or the speed there.")
    background_loss: Number = key("The imaginary part of that ε.", 0.0)
    light_speed: Number = key("The speed where ε is 1; by default that of light.")
    densest: Number = key("The waves are resolved up to this ε over the background's.", 4.0)
    layer: Number = key("With walls, the thickness of the mesh's outer part that absorbs.")
