"""The unified format of pyGIMLi and BERT: electrodes, readings and ground points, each counted."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from inverse_fem.ert.formats.columns import (
    CURRENT,
    LENGTH,
    RESISTANCE,
    RESISTIVITY,
    VOLTAGE,
    Columns,
    name_and_unit,
    quotient,
)
from inverse_fem.ert.formats.content import (
    Content,
    doubted,
    noted,
    numbered_quadrupoles,
)
from inverse_fem.ert.formats.lines import Cursor, Line
from inverse_fem.ert.quality.remote import INFINITELY_FAR, far_electrodes
from inverse_fem.ert.survey import Survey

_ELECTRODES = (("a", "c1"), ("b", "c2"), ("m", "p1"), ("n", "p2"))
"""These are the names of the columns that hold A, B, M and N."""

_AXES = ("x", "y", "z", "h")
"""These are the names of the coordinates. Both z and h are the height."""

_STEEPEST = 2.0
"""A line whose y changes by more than this for each metre of x is not on a slope, but on a map."""

_HIGHEST = 9000.0
"""A larger y, in m, is no height but a coordinate on a map."""


def recognises(lines: Sequence[Line]) -> bool:
    """Return whether a file starts with a count, and goes on with coordinates."""
    start = Cursor(lines).rest()[:2]
    return len(start) == 2 and start[0].number_count == 1 and 1 <= start[1].number_count <= 6


def read(lines: Sequence[Line]) -> Content:
    """Read a file in the unified format."""
    cursor = Cursor(lines)
    coordinates = _block(cursor, lines, "electrodes", _AXES)
    electrodes = _points(coordinates)
    readings = _block(cursor, lines, "readings", list(itertools.chain(*_ELECTRODES)))
    numbers = np.column_stack([readings.numbers(*names) for names in _ELECTRODES])
    survey = Survey(electrodes, numbered_quadrupoles(numbers, readings.rows, 0, len(electrodes)))

    last_count = cursor.peek()
    if last_count is not None and last_count.whole_number("the number of ground points") > 0:
        ground = _block(cursor, lines, "ground points", _AXES, coordinates)
        survey = replace(survey, ground=_points(ground))
    for line in cursor.rest():
        if line.words != ["0"]:
            raise line.error(f"expected the end of the file, but found {line.excerpt}")

    survey = _with_values(survey, readings)
    survey = _with_errors(survey, readings)
    survey = _with_polarisation(survey, readings)
    if coordinates.has("y"):
        survey = _with_heights_in_z(survey, coordinates.has("z", "h"))
    return Content(survey, is_numbered=True)


def _block(
    cursor: Cursor,
    lines: Sequence[Line],
    things: str,
    names: Sequence[str],
    like: Columns | None = None,
) -> Columns:
    """Take a count, a comment that starts with one of the names, and the rows."""
    counter = cursor.take(f"the number of {things}")
    rows = cursor.rows(counter, things)
    if not rows:
        raise counter.error(f"the file has no {things}")

    header = counter
    headings: Sequence[tuple[str, str]] = []
    for line in lines[counter.number : rows[0].number - 1]:
        comment = re.sub(r"\s+(?=[(\[])", "", line.text.lstrip('#" \t').partition("#")[0])
        found = [name_and_unit(word) for word in re.findall(r'[^\s,;"]+', comment)]
        if found and found[0][0] == "x" and found[1:2] and found[1][0] in ("d", "depth"):
            raise line.error("give heights, in a column z, and not depths")
        if found and all(name in names for name, _ in found[:2]):
            header = line
            headings = found
    if names is _AXES:
        # A remark may follow, as in "x z position of each electrode".
        headings = list(itertools.takewhile(lambda heading: heading[0] in _AXES, headings))

    width = len(rows[0].words)
    if not headings and like is not None and len(like.headings) == width:
        headings = like.headings
    if not headings and names is _AXES:
        headings = [(name, "") for name in ("xy" if width == 2 else "xyz")]
    if not headings:
        raise counter.error("a comment such as '# a b m n rhoa' must follow, to name the columns")
    for row in rows:
        row.values(len(headings), f"a row of '{' '.join(name for name, _ in headings)}'")
    return Columns(header, headings, rows, [row.words for row in rows])


def _points(columns: Columns) -> NDArray[np.float64]:
    """Return x, y and z in m, with zeros for an axis that is not there."""
    points = np.zeros((len(columns.rows), 3))
    for axis, names in enumerate([("x",), ("y",), ("z", "h")]):
        if columns.has(*names):
            points[:, axis] = columns.numbers(*names, units=LENGTH)
    is_missing = np.isnan(points).any(axis=1)
    if is_missing.any():
        raise columns.rows[int(is_missing.argmax())].error("a coordinate is missing")
    return points.clip(-INFINITELY_FAR, INFINITELY_FAR)


def _with_values(survey: Survey, columns: Columns) -> Survey:
    """Add the readings. pyGIMLi fills the columns that it has no values for with zeros."""
    apparent = columns.filled("rhoa", "ra", "rho_a", units=RESISTIVITY)
    resistances = columns.filled("r", units=RESISTANCE)
    factors = columns.filled("k", units=LENGTH)
    voltages = columns.filled("u", units=VOLTAGE)
    currents = columns.filled("i", units=CURRENT)
    if resistances is None and apparent is not None and factors is not None:
        resistances = quotient(apparent, factors)
    if resistances is None and voltages is not None and currents is not None:
        resistances = quotient(voltages, currents)
    values = apparent if resistances is None else resistances
    if values is None:
        raise columns.header.error("there are no values in a column rhoa or r, or in u and i")

    validity = columns.filled("valid")
    if validity is not None and not validity.all():
        values[validity == 0] = np.nan
        survey = noted(survey, f"the file marks {np.sum(validity == 0)} readings as not valid")
    return replace(survey, resistances=resistances, apparent_resistivities=apparent)


def _with_errors(survey: Survey, columns: Columns) -> Survey:
    errors = columns.filled("err", "error", units={"%": 0.01})
    if errors is not None and not columns.unit("err", "error") and np.nanmedian(errors) >= 1:
        errors = errors / 100
        survey = noted(survey, "the column err is too large for fractions, and is read as %")
    return replace(survey, errors=errors)


def _with_polarisation(survey: Survey, columns: Columns) -> Survey:
    values = columns.filled("ip", units={"mv/v": 1.0, "%": 10.0, "mrad": 1.0, "ms": 1.0})
    if values is None:
        return survey
    stated = columns.unit("ip")
    unit = "mV/V" if stated in ("mv/v", "%") else stated
    if not unit:
        survey = noted(survey, "the unit of ip is unknown: it may be mV/V, or a phase in mrad")
    return replace(survey, chargeabilities=values, chargeability_unit=unit)


def _with_heights_in_z(survey: Survey, has_z: bool) -> Survey:
    """Move y to z where it is the height, as it is in pyGIMLi's two-dimensional surveys."""
    x, y, z = survey.electrodes[~far_electrodes(survey)].T
    if z.any():
        return survey
    order = np.argsort(x)
    is_slope = (np.abs(np.diff(y[order])) <= _STEEPEST * np.diff(x[order])).all()
    is_in_boreholes = y.max() <= 0 and len(np.unique(x)) < len(x)
    if np.abs(y).max() > _HIGHEST or not (is_slope or is_in_boreholes):
        steps = np.diff(x)
        may_be_relief = np.abs(y).max() <= _HIGHEST and (steps.min() > 0 or steps.max() < 0)
        remarked = doubted if may_be_relief else noted
        return remarked(
            survey,
            "x and y are read as a plan of level ground; if y is the height, name it z",
        )

    ground = survey.ground
    if ground is not None and not ground[:, 2].any():
        ground = ground[:, [0, 2, 1]]
    survey = replace(survey, electrodes=survey.electrodes[:, [0, 2, 1]], ground=ground)
    if y.any() and has_z and not is_slope:
        survey = doubted(
            survey,
            "every z is 0, so the negative y are read as heights in boreholes; if the electrodes "
            "cover an area, give them a z other than 0, and if not, name the columns x and z",
        )
    elif y.any():
        survey = noted(survey, "y is read as the height, since the file has no other")
    return survey
