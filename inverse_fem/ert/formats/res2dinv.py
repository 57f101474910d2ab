"""The files of Res2DInv: a fixed array whose rows give x, a and n, or the general array."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from inverse_fem.ert.formats.columns import quotient
from inverse_fem.ert.formats.content import Content, electrodes_at, noted, with_resistances
from inverse_fem.ert.formats.lines import Cursor, Line
from inverse_fem.ert.formats.res2dinv_relief import with_relief
from inverse_fem.ert.survey import REMOTE, Survey

_FIXED_ARRAYS = {
    1: ("AMNB", "aaa"),
    2: ("AM", "a"),
    3: ("BAMN", "ana"),
    4: ("BAMN", "aaa"),
    5: ("AMBN", "aaa"),
    6: ("AMN", "na"),
    7: ("AMNB", "nan"),
}
"""Each code has its electrodes from left to right, and their gaps: a, or n times a."""

_POLE_DIPOLE = 6
"""In this array, a negative n mirrors the electrodes."""

_GENERAL = 11
"""The rows of this array hold the position of every electrode."""

_ROLES = {4: [0, 1, 2, 3], 3: [0, 2, 3], 2: [0, 2]}
"""A general row with so many electrodes holds these of A, B, M and N."""

_ROUNDING = 0.03
"""Positions are one electrode's if they differ by less than this share of the least gap."""


@dataclass(frozen=True)
class _Header:
    """This is what the lines above the readings say, in their order."""

    code: int
    remote: NDArray[np.float64] | None
    is_exact: bool
    holds_resistances: bool
    has_slant_factors: bool
    counter: Line
    kind_of_x: int
    ip_unit: str | None
    has_errors: bool


def recognises(lines: Sequence[Line]) -> bool:
    """Return whether a title is followed by a spacing and a code, each on a line of its own."""
    return _after_title(lines) is not None


def read(lines: Sequence[Line]) -> Content:
    """Read a file of Res2DInv."""
    cursor = Cursor(lines[_after_title(lines) :])
    header = _read_header(cursor)
    rows = cursor.rows(header.counter, "readings")
    if not rows:
        raise header.counter.error("the file has no readings")
    if header.code == _GENERAL:
        positions, values = _general_rows(rows, header)
    else:
        positions, values = _fixed_rows(rows, header)
    survey = _with_values(Survey(*electrodes_at(positions, rows)), values, header)

    is_along_ground = header.kind_of_x == 2 if header.code == _GENERAL else None
    raised = with_relief(survey, cursor, is_along_ground)
    level = survey.electrodes * [1, 1, 0]
    is_on_surface = len(np.unique(level[:, 0])) == len(level)
    if is_on_surface and np.ptp(raised.electrodes[:, 2]) > 0 and not header.has_slant_factors:
        raised = with_resistances(raised, level)
    if header.remote is None:
        return Content(raised)
    if header.is_exact and not header.holds_resistances:
        return Content(noted(raised, "the values allow for the remote electrodes' positions"))
    return _with_remote(raised, header.remote)


def _after_title(lines: Sequence[Line]) -> int | None:
    """Return the place of the line with the spacing. The title may be blank."""
    filled = [line for line in lines[:12] if line.text.strip(" \t,;")]
    for start in (0, 1):
        if len(filled) < start + 3 or filled[start].number == 1:
            continue
        spacing, code = filled[start : start + 2]
        has_comma = spacing.number_count == 2 and len(spacing.text.split()) == 1
        if (spacing.number_count == 1 or has_comma) and code.number_count == 1:
            return spacing.number - 1
    return None


def _read_header(cursor: Cursor) -> _Header:
    cursor.take("the unit spacing")
    code = cursor.whole_number("the code of a Res2DInv array", (*_FIXED_ARRAYS, _GENERAL))
    remote, is_exact = _read_remote(cursor)
    if code == _GENERAL:
        cursor.whole_number("the array's sub-code")
    if remote is None:
        remote, is_exact = _read_remote(cursor)

    holds_resistances = False
    has_slant_factors = False
    while (line := cursor.take("the number of readings")).number_count == 0:
        if line.starts_with("type of geometric"):
            has_slant_factors = cursor.whole_number("the type of geometric factor", (0, 1)) == 1
        elif code == _GENERAL or line.starts_with("type of"):
            holds_resistances = cursor.whole_number("the type of measurement", (0, 1)) == 1
        else:
            raise line.error(f"expected the number of readings, but found {line.excerpt}")
    kind_of_x = cursor.whole_number("the kind of x", (0, 1, 2) if code == _GENERAL else (0, 1))

    ip_unit = None
    if cursor.whole_number("the flag for IP", (0, 1)):
        name = cursor.take("the name of the IP values")
        if name.number_count:
            raise name.error("the flag for IP is 1, so its name, unit and timing must follow")
        ip_unit = " ".join(cursor.take("the unit of the IP values").words)
        cursor.take("the timing of the IP values")
    has_errors = cursor.take_if("error estimate")
    if has_errors:
        cursor.take_if("type of error")
        cursor.whole_number("the type of error estimate", (0,))
    return _Header(
        code=code,
        remote=remote,
        is_exact=is_exact,
        holds_resistances=holds_resistances,
        has_slant_factors=has_slant_factors,
        counter=line,
        kind_of_x=kind_of_x,
        ip_unit=ip_unit,
        has_errors=has_errors,
    )


def _read_remote(cursor: Cursor) -> tuple[NDArray[np.float64] | None, bool]:
    """Return the positions of a remote B and perhaps N, and whether K allows for them."""
    if not cursor.take_if("remote electrode"):
        return None, False
    points = []
    while cursor.take_if("c2") or cursor.take_if("p2"):
        points.append(cursor.take("a remote position").values(3, "a remote position"))
    line = cursor.take("the kind of geometric factor")
    if not points or "factor" not in line.text.lower():
        raise line.error(f"expected C2, P2 and the kind of geometric factor, not {line.excerpt}")
    return np.array(points), line.starts_with("exact")


def _value_count(header: _Header, first_count: int) -> int:
    """Return how many numbers follow the positions. The IP value may have an error too."""
    count = 1 + (header.ip_unit is not None) + header.has_errors
    return 4 if count == 3 and first_count == 4 else count


def _fixed_rows(
    rows: Sequence[Line], header: _Header
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the positions of each reading's electrodes, and its values."""
    names, gap_kinds = _FIXED_ARRAYS[header.code]
    start = 3 if "n" in gap_kinds else 2
    width = start + _value_count(header, len(rows[0].words) - start)
    table = np.array([row.values(width, f"a reading of array {header.code}") for row in rows])
    spacings = table[:, 1]
    multiples = table[:, 2] if start == 3 else np.ones(len(rows))
    is_mirrored = (multiples < 0) & (header.code == _POLE_DIPOLE)
    multiples = np.where(is_mirrored, -multiples, multiples)
    is_sound = (spacings > 0) & (multiples > 0) & np.isfinite(table[:, :start]).all(axis=1)
    if not is_sound.all():
        raise rows[int(is_sound.argmin())].error("x must be finite, and a and n must be positive")

    gaps = np.column_stack([spacings * (multiples if kind == "n" else 1) for kind in gap_kinds])
    offsets = np.column_stack([np.zeros(len(rows)), gaps.cumsum(axis=1)])
    lengths = offsets[:, -1:]
    offsets = np.where(is_mirrored[:, None], lengths - offsets, offsets)
    x = table[:, :1] + offsets - (lengths / 2 if header.kind_of_x == 1 else 0)

    positions = np.full((len(rows), 4, 3), np.nan)
    roles = ["ABMN".index(name) for name in names]
    positions[:, roles] = _merged(x, _ROUNDING * gaps.min())[:, :, None] * [1, 0, 0]
    return positions, table[:, start:]


def _merged(x: NDArray[np.float64], tolerance: float) -> NDArray[np.float64]:
    """Give one position to those that differ only by the rounding of x, a and n."""
    ordered = np.sort(x, axis=None)
    groups = np.split(ordered, np.flatnonzero(np.diff(ordered) > tolerance) + 1)
    middles = np.array([group[len(group) // 2] for group in groups])
    return middles[np.searchsorted([group[-1] for group in groups], x)]


def _general_rows(
    rows: Sequence[Line], header: _Header
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the positions of each reading's electrodes, and its values."""
    positions = np.full((len(rows), 4, 3), np.nan)
    values = []
    value_count = 0
    for place, row in enumerate(rows):
        used = row.value(row.words[0])
        if used not in _ROLES:
            raise row.error(f"a reading starts with 2, 3 or 4 for its electrodes, not {used:g}")
        roles = _ROLES[int(used)]
        start = 1 + 2 * len(roles)
        value_count = value_count or _value_count(header, len(row.words) - start)
        numbers = row.values(start + value_count, f"a reading with {used:g} electrodes")
        positions[place, roles, 0] = numbers[1:start:2]
        positions[place, roles, 1] = 0
        positions[place, roles, 2] = numbers[2:start:2]
        values.append(numbers[start:])
    return positions, np.array(values)


def _with_values(survey: Survey, values: NDArray[np.float64], header: _Header) -> Survey:
    if header.holds_resistances:
        survey = replace(survey, resistances=values[:, 0])
    else:
        survey = replace(survey, apparent_resistivities=values[:, 0])
    if header.has_errors:
        errors = values[:, 1 if header.ip_unit is None else 2]
        if errors.any():
            survey = replace(survey, errors=np.abs(quotient(errors, values[:, 0])))
    if header.ip_unit is None or not values[:, 1].any():
        return survey
    if header.ip_unit.lower() == "mv/v":
        return replace(survey, chargeabilities=values[:, 1])
    survey = replace(survey, chargeabilities=values[:, 1], chargeability_unit=header.ip_unit)
    return noted(survey, f"the IP values are in {header.ip_unit}, and not in mV/V")


def _with_remote(survey: Survey, points: NDArray[np.float64]) -> Content:
    """Put the remote B and N at their positions."""
    survey = with_resistances(survey)
    quadrupoles = survey.quadrupoles.copy()
    numbers = tuple(range(len(survey.electrodes), len(survey.electrodes) + len(points)))
    for role, number in zip((1, 3), numbers, strict=False):
        quadrupoles[quadrupoles[:, role] == REMOTE, role] = number
    electrodes = np.vstack([survey.electrodes, points])
    return Content(replace(survey, electrodes=electrodes, quadrupoles=quadrupoles), remote=numbers)
