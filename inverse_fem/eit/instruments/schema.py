"""The schema of a device file: every key, with its type, its description and its default."""

from typing import Annotated, Any

from inverse_fem.eit.imaging.imager import CONTRASTS
from inverse_fem.io.schema import (
    File,
    Integer,
    Number,
    Numbers,
    Table,
    Text,
    UnitsTable,
    expecting,
    key,
    one_of,
    required,
    table_or,
)

QUANTITIES = ("real", "in-phase", "magnitude", "imaginary")
SUBJECTS = ("auto", "tank", "chest")
STORES = ("full", "compact")
NUMBERINGS = ("rings", "zigzag", "square")
IGNORED = ("none", "driven", "near-driven")

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
"""The size of each unit of length."""

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6}

AMPERES = {f"{prefix}A": factor for prefix, factor in _PREFIXES.items()}
"""The size of each unit of current."""

VOLTS = {f"{prefix}V": factor for prefix, factor in _PREFIXES.items()}
"""The size of each unit of voltage."""

_DIRECTIONS = ("counter-clockwise", "counterclockwise", "anticlockwise", "clockwise")
_ORDERS = ("electrode", "source", "pyeit", "pyeit-rotated")
_COMPLEX_PARTS = ("none", "alternating", "interleaved", "halves")


class ArrayInFile(Table):
    """One array of a file that may hold several."""

    file: File = required("The file.")
    variable: Text = key("The array's name.")


_Listed = Annotated[str | list[Any], expecting("a name, a file or a list")]
Array = Annotated[ArrayInFile | _Listed, table_or(ArrayInFile, _Listed)]
"""A word, a file's name, a list, or an `ArrayInFile`."""


class DeviceUnits(UnitsTable):  # type: ignore[valid-type,misc]
    """The units of the device file and of its readings."""

    length: Annotated[str, one_of(METRES)] = key("The unit of lengths.", "m")
    current: Annotated[str, one_of(AMPERES)] = key("The unit of currents.", "A")
    voltage: Annotated[str, one_of(VOLTS)] = key("The unit of the readings.", "V")


class TankTable(Table):
    """A round tank."""

    radius: Number = required("The radius.")
    height: Number = key("The height of the water. In 2D it only turns the result into S/m.")
    cell_size: Number = key("In radii: 0.04, or 0.14 in 3D. Cells are smaller at the rim.")


class OutlineTable(Table):
    """A 2D body of any shape."""

    points: Array = required(
        '`"thorax"`, our own drawing; a list of points; a file; or `{file = ..., variable = ...}`.'
    )
    width: Number = key("The width to which the outline is scaled.")
    aspect: Number = key("The thorax's depth over its width.")
    depth: Number = key("Like `tank.height`.")
    cell_size: Number = key("Like `tank.cell_size`.")


class MeshTable(Table):
    """A user's mesh, with a boundary region for each electrode."""

    file: File = required("The mesh file.")
    electrodes: Annotated[
        str | list[Any], expecting('a list of regions, or like "Electrode{1..16}"')
    ] = required('The regions in the electrodes\' order, or a range like `"Electrode{1..16}"`.')
    scale: Number = key("A factor on the coordinates.", 1.0)
    rotation: Number = key("A turn about the z axis, in degrees.", 0.0)
    rings: Integer = key("Into how many equal rings the named patterns split the electrodes.", 1)
    depth: Number = key("Like `tank.height`, for a 2D mesh.")


class ElectrodesTable(Table):
    """The electrodes on a tank or an outline."""

    count: Annotated[int | str, expecting("a whole number")] = key(
        'The number of evenly spaced electrodes in one ring, or `"from-file"` to let the data say.'
    )
    first: Annotated[float | str, expecting("a number, or a side such as 'front'")] = key(
        "The centre of electrode 1, in degrees counter-clockwise from +x; "
        "or `front`, `back`, `left` or `right`.",
        90.0,
    )
    direction: Annotated[str, one_of(_DIRECTIONS)] = key(
        "The way that the numbers run, seen from above.", "counter-clockwise"
    )
    angles: Numbers = key("On a tank, in place of those three: the centre of each electrode.")
    places: Array = key("On an outline, in their place: a point for each, which is moved onto it.")
    width: Numbers = key("One width for all, or a list. A tank needs this or `width_degrees`.")
    width_degrees: Numbers = key("The width on a tank, as an angle.")
    rings: Numbers = key("The height of each ring's centre. It makes the tank a 3D cylinder.")
    height: Number = key("The height of an electrode, which `rings` needs.")
    offsets: Numbers = key("For staggered rings: the turn of each, in degrees counter-clockwise.")
    numbering: Annotated[str | list[Any], expecting("a name, or a list for each ring")] = key(
        "How the numbers run through the rings: `rings`, `zigzag`, `square`, or a list of the "
        "numbers in each ring.",
        "rings",
    )


class ProtocolTable(Table):
    """The patterns, and how the readings are written down."""

    currents: Array = key("The current patterns.")
    measurements: Array = key("The measurement patterns.")
    amplitude: Number = key("A factor on the currents.", 1.0)
    order: Annotated[str, one_of(_ORDERS)] = key(
        "Each injection's readings start at the first measurement (`electrode`), or where the "
        "current enters (`source`). The other two are those with pyEIT's sign: its `std` and its "
        "`fmmu` parser.",
        "electrode",
    )
    ignore: Annotated[str, one_of(IGNORED)] = key(
        "The readings that are junk, whatever the files hold for them: those on the electrodes "
        "that carry current, or those on their neighbours too.",
        "none",
    )
    sign: Integer = key("With -1, the readings have the opposite sign.", 1)
    scale: Number = key("A factor on the readings.", 1.0)
    complex: Annotated[str, one_of(_COMPLEX_PARTS)] = key(
        "How a real table holds complex readings: in alternating frames, as interleaved numbers, "
        "or in halves."
    )
    quantity: Annotated[str, one_of(QUANTITIES)] = key("What is imaged of complex readings.")
    frame_rate: Number = key("The number of frames in a second.")


class DeviceFile(Table):
    """A body with electrodes, and how its readings are written down."""

    base: Text = key("A built-in device to start from. Only the keys given are replaced.")
    contrast: Annotated[str, one_of(CONTRASTS)] = key(
        "It is `high` if the objects are insulators or metals.", "unknown"
    )
    subject: Annotated[str, one_of(SUBJECTS)] = key("As the option `--subject`.")
    store: Annotated[str, one_of(STORES)] = key("As the option `--store`.")
    noise: Number = key("The standard deviation of a reading's noise; estimated if not given.")
    units: DeviceUnits = key("The units of this file and of the readings.")
    tank: TankTable = key("A round tank.")
    outline: OutlineTable = key("A 2D body of any shape, in place of a tank.")
    mesh: MeshTable = key("A mesh with its electrodes, in place of a tank.")
    electrodes: ElectrodesTable = key("The electrodes on a tank or an outline.")
    protocol: ProtocolTable = key("The patterns, and how the readings are written down.")
