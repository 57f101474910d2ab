"""Which column says when, where and what, from its heading. Rival columns are refused."""

import re
from collections.abc import Collection

import numpy as np

from inverse_fem.io.tables.headings import Heading
from inverse_fem.study.data.columns import Columns
from inverse_fem.study.data.names import Names

_AXIS = (
    r"(pos_?|position_|coord(inate)?s?_)?{}"
    r"(_(m|mm|cm|km|pos|position|coord|coordinate|koordinate|location))?"
)
PATTERNS = {
    "time": r"(time|times|zeit|elapsed_time)(_.*)?|t_(s|sec|min|h)|seconds",
    "experiment": r"experiment",
    "x": _AXIS.format("x") + "|easting|points_0|x_c",
    "y": _AXIS.format("y") + "|northing|points_1|y_c",
    "z": _AXIS.format("z") + "|points_2",
    "component": r"component",
    "sensor": r"(sensor|probe|well|station|thermocouple)(_?(name|id|no|number))?|name|id|label",
    "std": r"(std|stdev|stddev|sd|sigma|deviation|standard_deviation|uncertainty|error)(_.*)?",
    "value": r"values?|readings?|measurement|temperature|head",
    "quantity": r"quantity|kind|variable|parameter|measurand|field",
    "unit": r"units?|einheit",
}
"""The headings that give a column a role, as `column_name` spells them."""

# Headings that give a role only if no column has one of those above.
_OTHER_SENSORS = re.compile(
    r"(channel|kanal|tag|location|site|piezometer|borehole|point|node|gauge|device|messstelle"
    r"|fühler|capteur|logger)(_?(name|id|no|nr|number))?"
)
_OTHER_EXPERIMENTS = re.compile(
    r"(experiment|test|run|trial|case|load_?case|versuch)(_?(name|id|no))?"
)
_OTHER_FIRST_AXES = re.compile(r"r|radius|depth|distance|position|pos|tiefe|abstand")

_COUNTER = re.compile(
    r"|(record|rec|reading|scan|sample|sweep|row|line|index|idx|count|counter|seq|frame|point|step"
    r"|entry|measurement|id|n|i)?_?(no|nr|num|number|id)?"
)
_HOUSEKEEPING = re.compile(
    r"batt\w*|vbatt?|supply|vcc|panel|ptemp|cjc?|junction|internal|board|cpu|rssi|snr|status"
    r"|flags?|quality|qc|alarm\d*|serial|comments?|remarks?|notes?|amb|ambient|room|setpoint|baro\w*"
)
_VECTOR = "(disp|displ|displacements?|verschiebung|velocity)"
_COMPONENTS = (
    *(("{}", "uvw"), ("{}_c", "uvw"), (f"{_VECTOR}_?{{0}}|{{0}}_{_VECTOR}", "uvw")),
    *(("u_?{}", "xyz"), ("d_?{}", "xyz"), ("v_?{}", "xyz"), ("(u_)?u_?{}", "123")),
    (f"{_VECTOR}_?{{0}}|{{0}}_{_VECTOR}", "xyz"),
    (f"{_VECTOR}_{{}}", "012"),  # ParaView's
)
"""The ways to head a vector's three components."""


def find_roles(columns: Columns, sensors: Names, taken: Collection[int] = ()) -> dict[str, int]:
    """The column of each role but the time and the value, unless the problem file names those.

    Columns that are ``taken`` have no role.
    """
    stated = {role: name for role, name in columns.options.columns.items() if role in PATTERNS}
    roles = {role: columns.require(name) for role, name in stated.items()}
    for role in PATTERNS:
        if role in roles or role in ("time", "value"):
            continue
        free = [p for p in columns.positions if p not in taken and p not in roles.values()]
        found = [p for p in free if _has_role(columns, p, role)]
        if (position := _choose(columns, role, found, sensors)) is not None:
            roles[role] = position

    free = [p for p in columns.positions if p not in taken and p not in roles.values()]
    if not roles.keys() & {"x", "sensor"}:
        found = [p for p in free if _OTHER_SENSORS.fullmatch(columns.headings[p].name)]
        if holding := [
            p for p in found or free if _names_sensors(columns, p, sensors, bool(found))
        ]:
            roles["sensor"] = holding[0]
    return roles


def other_first_axis(columns: Columns, free: list[int]) -> int | None:
    """The one column, such as the depth or the radius, that stands for x in a table with none."""
    stems = {p: columns.headings[p].stem for p in free if columns.is_numeric(p)}
    found = [position for position, stem in stems.items() if _OTHER_FIRST_AXES.fullmatch(stem)]
    return found[0] if len(found) == 1 else None


def other_experiment(columns: Columns, free: list[int]) -> int | None:
    """The one column, such as "Test" or "Run", that tells experiments apart."""
    found = [p for p in free if _OTHER_EXPERIMENTS.fullmatch(columns.headings[p].name)]
    return found[0] if len(found) == 1 else None


def is_housekeeping(columns: Columns, position: int, words: Collection[str] | None = None) -> bool:
    """Whether a column is a logger's own: a record's number, its battery, its temperature.

    ``words`` are those of the heading that count; by default, all.
    """
    heading = columns.headings[position]
    if any(map(_HOUSEKEEPING.fullmatch, heading.words if words is None else words)):
        return True
    values = columns.table.values[:, position]
    if not columns.table.headings or heading.unit or not _COUNTER.fullmatch(heading.name):
        return False
    is_surely_named = heading.name not in ("", "reading", "measurement")
    counts = len(values) > 1 and np.median(np.diff(values)) == 1
    return bool(np.all(values == np.round(values)) and (counts or is_surely_named))


def component_of(name: str) -> tuple[int, int] | None:
    """For a heading such as ``u_y``: which way of naming it follows, and its component from 1."""
    for way, (pattern, axes) in enumerate(_COMPONENTS):
        for number, axis in enumerate(axes, start=1):
            if re.fullmatch(pattern.format(axis), name):
                return way, number
    return None


def in_pixels(heading: Heading) -> bool:
    """Whether a column is measured in an image, and not on the specimen."""
    return heading.unit is not None and heading.unit.dimension == "pixels"


def _has_role(columns: Columns, position: int, role: str) -> bool:
    heading = columns.headings[position]
    if role in ("quantity", "unit") and position not in columns.table.text_columns:
        return False
    if role == "std" and (not columns.is_numeric(position) or heading.name == "error_code"):
        return False
    names = (heading.name, heading.stem) if role in ("x", "y", "z") else (heading.name,)
    return any(re.fullmatch(PATTERNS[role], name) for name in names)


def _choose(columns: Columns, role: str, found: list[int], sensors: Names) -> int | None:
    headings = columns.headings
    if role == "sensor":
        found = [p for p in found if _names_sensors(columns, p, sensors, True)] or [
            p for p in found if not (headings[p].name == "id" and sensors)
        ]
    if role in ("x", "y", "z"):
        found = on_specimen(columns, found)
    if role == "std":  # one for each sensor is no role of the table
        found = [p for p in found if not sensors.within(headings[p].words[1:])]
    found = [position for position in found if headings[position].name == role] or found
    if len(found) > 1 and role not in ("sensor", "quantity", "unit"):
        remedy = f"set {columns.options.key('columns')}.{role}"
        raise columns.rivals(found, f"the {role}", remedy)
    return found[0] if found else None


def on_specimen(columns: Columns, found: list[int]) -> list[int]:
    """Of columns with one meaning, those that are not in pixels, if there are such.

    Image correlation exports both. Beside x and u in pixels, VIC-3D writes X and U on the
    specimen, and VIC-2D x_c and u_c.
    """
    texts = {heading.text.split()[0] for heading in columns.headings}
    if texts >= {"x_c", "y_c", "u_c", "v_c"}:
        found = [position for position in found if columns.headings[position].stem.endswith("_c")]
    if texts >= {*"XYUVxyuv"}:
        found = [position for position in found if columns.headings[position].text[0].isupper()]
    return [position for position in found if not in_pixels(columns.headings[position])] or found


def _names_sensors(columns: Columns, position: int, sensors: Names, is_headed: bool) -> bool:
    """Whether a column's cells are the sensors' names. Numbers count only under such a heading."""
    if not is_headed and (columns.is_numeric(position) or columns.table.holds_clock(position)):
        return False
    if columns.headings[position].name == "id" and is_housekeeping(columns, position):
        cells = columns.labels(position)[0]
        return all(map(sensors.exact, cells))
    if not sensors:
        return is_headed and not columns.is_numeric(position)
    cells = columns.labels(position)[0][:100]
    starts = {name.split()[0].split("_")[0].casefold() for name in sensors.names if name.strip()}
    return any(sensors.find(cell) or cell.casefold() in starts for cell in cells)
