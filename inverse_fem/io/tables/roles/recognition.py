"""This recognises, by their headings, the columns that say where and what a row measures.

Where two columns could have one role, the table is refused.
"""

import re
from collections.abc import Collection

import numpy as np

from inverse_fem.io.tables.instruments import INSTRUMENTS
from inverse_fem.io.tables.roles.columns import Columns
from inverse_fem.io.tables.roles.names import Names
from inverse_fem.io.tables.typed.headings import Heading

AXES = ("x", "y", "z")
"""These roles are the coordinates."""

SAMPLE_NAMES = 100
"""This many of a column's distinct cells are compared with the sensors' names."""


def _axis_pattern(axis: str, *synonyms: str) -> str:
    """Return the pattern of the headings of a coordinate."""
    prefix = r"(pos_?|position_|coord(inate)?s?_)?"
    suffix = r"(_(m|mm|cm|km|pos|position|coord|coordinate|koordinate|location))?"
    patterns = [prefix + axis + suffix, *synonyms]
    for instrument in INSTRUMENTS:
        by_axis = dict(zip(AXES, instrument.axis_headings, strict=False))
        if axis in by_axis:
            patterns.append(by_axis[axis])
    return "|".join(patterns)


ROLES = {
    "time": r"(time|times|zeit|elapsed_time)(_.*)?|t_(s|sec|min|h)|seconds",
    "experiment": r"experiment",
    "x": _axis_pattern("x", "easting"),
    "y": _axis_pattern("y", "northing"),
    "z": _axis_pattern("z"),
    "component": r"component",
    "sensor": r"(sensor|probe|well|station|thermocouple)(_?(name|id|no|number))?|name|id|label",
    "std": r"(std|stdev|stddev|sd|sigma|deviation|standard_deviation|uncertainty|error)(_.*)?",
    "value": r"values?|readings?|measurement|temperature|head",
    "quantity": r"quantity|kind|variable|parameter|measurand|field",
    "unit": r"units?|einheit",
}
"""Each role has a pattern for the headings that give it, as `column_name` spells them."""

_OTHER_SENSORS = re.compile(
    r"(channel|kanal|tag|location|site|piezometer|borehole|point|node|gauge|device|messstelle"
    r"|fühler|capteur|logger)(_?(name|id|no|nr|number))?"
)
"""These head the sensors' names, if no column has a heading from `ROLES` for them."""

_OTHER_EXPERIMENTS = re.compile(
    r"(experiment|test|run|trial|case|load_?case|versuch)(_?(name|id|no))?"
)
"""These head the experiments, likewise."""

_OTHER_FIRST_AXES = re.compile(r"r|radius|depth|distance|position|pos|tiefe|abstand")
"""These head x, likewise."""

_COUNTER = re.compile(
    r"|(record|rec|reading|scan|sample|sweep|row|line|index|idx|count|counter|seq|frame|point|step"
    r"|entry|measurement|id|n|i)?_?(no|nr|num|number|id)?"
)
"""Whole numbers under such a heading, or under none, may only count the rows."""

_HOUSEKEEPING = re.compile(
    r"batt\w*|vbatt?|supply|vcc|panel|ptemp|cjc?|junction|internal|board|cpu|rssi|snr|status"
    r"|flags?|quality|qc|alarm\d*|serial|comments?|remarks?|notes?|amb|ambient|room|setpoint|baro\w*"
    r"|(is)?valid"
)
"""A heading with such a word is about the logger or its surroundings."""

_VECTOR = "(disp|displ|displacements?|verschiebung|velocity)"
"""These words name a vector. They replace ``{vector}`` in the patterns below."""

_COMPONENT_STYLES = (
    ("u", "v", "w"),
    ("u_?x", "u_?y", "u_?z"),
    ("d_?x", "d_?y", "d_?z"),
    ("v_?x", "v_?y", "v_?z"),
    ("(u_)?u_?1", "(u_)?u_?2", "(u_)?u_?3"),
    ("{vector}_?u|u_{vector}", "{vector}_?v|v_{vector}", "{vector}_?w|w_{vector}"),
    ("{vector}_?x|x_{vector}", "{vector}_?y|y_{vector}", "{vector}_?z|z_{vector}"),
    *(instrument.component_headings for instrument in INSTRUMENTS),
)
"""Each style has the patterns for the headings of a vector's three components."""


def names_role(name: str, role: str) -> bool:
    """Return whether a column's name gives it a role."""
    return re.fullmatch(ROLES[role], name) is not None


def find_roles(columns: Columns, sensors: Names, taken: Collection[int] = ()) -> dict[str, int]:
    """Return the column of each role that the table has.

    The time and the value are among them only if the problem file names their columns.

    Args:
        columns: The table.
        sensors: The names by which a column of sensors can be known.
        taken: The columns that are known to hold readings, and so have no role.
    """
    stated = columns.options.columns
    roles = {role: columns.require(name) for role, name in stated.items() if role in ROLES}
    free = [position for position in columns.positions if position not in (*taken, *roles.values())]
    for role in ROLES:
        if role in roles or role in ("time", "value"):
            continue
        candidates = [position for position in free if _has_role(columns, position, role)]
        chosen = _choose(columns, role, candidates, sensors)
        if chosen is not None:
            roles[role] = chosen
            free.remove(chosen)

    if "x" not in roles and "sensor" not in roles:
        headed = columns.named_like(_OTHER_SENSORS, free)
        for position in headed or free:
            if _holds_sensor_names(columns, position, sensors, is_headed=bool(headed)):
                roles["sensor"] = position
                break
    return roles


def other_first_axis(columns: Columns, free: list[int]) -> int | None:
    """Return the one column, such as the depth or the radius, that can stand for x."""
    found = [
        position
        for position in columns.numeric(free)
        if _OTHER_FIRST_AXES.fullmatch(columns.headings[position].stem)
    ]
    return found[0] if len(found) == 1 else None


def other_experiment(columns: Columns, free: list[int]) -> int | None:
    """Return the one column, such as "Test" or "Run", that can tell experiments apart."""
    found = columns.named_like(_OTHER_EXPERIMENTS, free)
    return found[0] if len(found) == 1 else None


def states_quantity(columns: Columns, position: int) -> bool:
    """Return whether a column surely says what is measured. "Kind" may give a sensor's make."""
    return columns.headings[position].name == "quantity" or "quantity" in columns.options.columns


def is_housekeeping(columns: Columns, position: int, words: Collection[str] | None = None) -> bool:
    """Return whether a column is about the logger: a record's number, its battery and the like.

    ``words`` are those of the heading that count. By default all do.
    """
    heading = columns.headings[position]
    if any(map(_HOUSEKEEPING.fullmatch, heading.words if words is None else words)):
        return True
    if not columns.table.headings or heading.unit or not _COUNTER.fullmatch(heading.name):
        return False
    values = columns.table.values[:, position]
    are_whole = np.all(values == np.round(values))
    count_up = len(values) > 1 and np.median(np.diff(values)) == 1
    may_name_readings = heading.name in ("", "reading", "measurement")
    return bool(are_whole and (count_up or not may_name_readings))


def component_of(name: str) -> tuple[int, int] | None:
    """Return the style that a name such as ``u_y`` follows and its component from 1, or None."""
    for style, patterns in enumerate(_COMPONENT_STYLES):
        for number, pattern in enumerate(patterns, start=1):
            if re.fullmatch(pattern.replace("{vector}", _VECTOR), name):
                return style, number
    return None


def on_specimen(columns: Columns, rivals: list[int]) -> list[int]:
    """Of columns with one meaning, return those that are not in pixels, if there are such."""
    for instrument in INSTRUMENTS:
        rivals = instrument.preferred_columns(columns.headings, rivals)
    physical = [position for position in rivals if not _is_in_pixels(columns.headings[position])]
    return physical or rivals


def _is_in_pixels(heading: Heading) -> bool:
    return heading.unit is not None and heading.unit.dimension == "pixels"


def _has_role(columns: Columns, position: int, role: str) -> bool:
    """Return whether a column's heading gives it a role, and its cells suit that role."""
    heading = columns.headings[position]
    if role in ("quantity", "unit") and position not in columns.table.text_columns:
        return False
    if role == "std" and (not columns.is_numeric(position) or heading.name == "error_code"):
        return False
    if role in AXES and names_role(heading.stem, role):
        return True
    return names_role(heading.name, role)


def _choose(columns: Columns, role: str, candidates: list[int], sensors: Names) -> int | None:
    """Return the one of the candidates that has a role, or None."""
    headings = columns.headings
    if role == "sensor":
        candidates = _likeliest_sensor_columns(columns, candidates, sensors)
    elif role in AXES:
        candidates = on_specimen(columns, candidates)
    elif role == "std":  # A column such as "std TC1" belongs to its sensor, not to the table.
        candidates = [
            position for position in candidates if not sensors.within(headings[position].words[1:])
        ]
    candidates = columns.named_like(role, candidates) or candidates
    if len(candidates) > 1 and role not in ("sensor", "quantity", "unit"):
        remedy = f"set {columns.options.key('columns')}.{role}"
        raise columns.rivals(candidates, f"the {role}", remedy)
    return candidates[0] if candidates else None


def _likeliest_sensor_columns(columns: Columns, candidates: list[int], sensors: Names) -> list[int]:
    """Prefer the columns that hold known names. An "id" that holds none numbers the rows."""
    with_names = [
        position
        for position in candidates
        if _holds_sensor_names(columns, position, sensors, is_headed=True)
    ]
    if with_names:
        return with_names
    if not sensors:
        return candidates
    return [position for position in candidates if columns.headings[position].name != "id"]


def _holds_sensor_names(columns: Columns, position: int, sensors: Names, is_headed: bool) -> bool:
    """Return whether a column's cells name sensors. Numbers count only if its heading says so."""
    if not is_headed and (columns.is_numeric(position) or columns.table.holds_clock(position)):
        return False
    if columns.headings[position].name == "id" and is_housekeeping(columns, position):
        cells, _ = columns.labels(position)
        return all(map(sensors.exact, cells))
    if not sensors:
        return is_headed and not columns.is_numeric(position)
    cells, _ = columns.labels(position)
    # The cell "P1" may stand for the sensors "P1 head" and "P1 temperature".
    first_words = {
        name.split()[0].split("_")[0].casefold() for name in sensors.names if name.strip()
    }
    return any(
        sensors.find(cell) or cell.casefold() in first_words for cell in cells[:SAMPLE_NAMES]
    )
