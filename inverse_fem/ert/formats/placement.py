"""A table of electrodes, and which of its rows belongs to which electrode of a file."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import scipy
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.ert.formats.content import Content, noted, with_resistances
from inverse_fem.ert.quality import layout_of
from inverse_fem.ert.quality.remote import far_electrodes, is_placeholder, without_remote
from inverse_fem.ert.survey import Survey
from inverse_fem.io.files import PathLike
from inverse_fem.io.tables import Table, open_table
from inverse_fem.io.units import Units

_AXES = (("x", "easting"), ("y", "northing"), ("z", "height", "elevation", "altitude"))
"""These are the names of the coordinates."""

_NUMBERS = ("electrode", "number", "no", "nr", "id", "label")
"""These are the names of a column that numbers the electrodes from 1."""

_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
"""These words fill a column such as ``buried``."""

_SAME_PLACE = 0.02
"""Two positions agree if they differ by less than this share of the least gap."""

_JUMP = 1.6
"""A step between rows is a jump if it is longer than the usual one by this factor."""

_MOST_JUMPS = 0.3
"""Rows follow the cable if no more than this share of the steps between them are jumps."""


@dataclass(frozen=True)
class ElectrodeTable:
    """These are the rows of a table of electrodes, sorted by their numbers if they have any."""

    path: Path
    points: NDArray[np.float64]
    buried: NDArray[np.bool_] | None
    remote: NDArray[np.bool_]
    is_numbered: bool
    strings: NDArray[np.float64] | None


def read_electrodes(path: PathLike) -> ElectrodeTable:
    """Read a table with the columns x and z, and perhaps y, buried, remote, electrode, string."""
    table = open_table(path)
    if not table.columns and table.values.shape[1] == 3:
        raise InputError(f"{path}: name the columns in a first line, as x, y, z or electrode, x, z")
    points = np.zeros((len(table.rows), 3))
    for axis, names in enumerate(_AXES):
        place = _find(table, names)
        if place is None and axis != 1:
            raise InputError(f"{path}: a table of electrodes needs a column named {names[0]}")
        if place is not None:
            unit = table.headings[place].unit or table.unit_in_cells(place) or "m"
            if table.headings[place].remark:
                unit = table.headings[place].remark
            try:
                size = Units({"length": "m"}).convert(1.0, unit, "length")
            except InputError as error:
                raise InputError(f"{path}: the column {names[0]} {error}") from error
            points[:, axis] = size * table.quantities(place)
    is_missing = np.isnan(points).any(axis=1)
    if is_missing.any():
        raise table.error(int(is_missing.argmax()), "a coordinate is missing")

    order = np.arange(len(points))
    place = _find(table, _NUMBERS)
    strings = _strings(table, place)
    is_numbered = place is not None and place not in table.text_columns and strings is None
    if place is not None and is_numbered:
        numbers = table.quantities(place)
        order = np.argsort(numbers)
        is_wrong = numbers[order] != np.arange(1, len(points) + 1)
        if is_wrong.any():
            raise table.error(
                order[is_wrong.argmax()], "the electrodes must count from 1, with each number once"
            )
    buried = _flags(table, "buried")
    remote = is_placeholder(points)
    if (stated := _flags(table, "remote")) is not None:
        remote |= stated
    return ElectrodeTable(
        path=table.path,
        points=points[order],
        buried=None if buried is None else buried[order],
        remote=remote[order],
        is_numbered=is_numbered,
        strings=strings,
    )


def placed(content: Content, is_remote: NDArray[np.bool_], table: ElectrodeTable) -> Survey:
    """Return a file's survey with the table's positions, and without remote electrodes."""
    survey = content.survey
    if content.has_positions and survey.resistances is None:
        converted = with_resistances(without_remote(survey, is_placeholder(survey.electrodes)))
        survey = replace(survey, resistances=converted.resistances)
    rows, how = _rows(content, is_remote, table)
    is_matched = rows >= 0
    points = np.where(is_matched[:, None], table.points[rows], survey.electrodes)
    notes = [f"the electrodes' positions are from {table.path.name}, {how}"]
    ground = survey.ground
    if ground is not None and not np.allclose(points, survey.electrodes):
        ground = None
        notes.append("the file's own ground points are not used, since the electrodes have moved")

    moved = replace(
        survey,
        electrodes=points,
        ground=ground,
        buried=None if table.buried is None else table.buried[rows] & is_matched,
        notes=(*survey.notes, *notes),
    )
    if not is_matched.all():
        # These remote electrodes are still in the file's frame, where their effect is known.
        ideal = without_remote(survey, ~is_matched)
        moved = without_remote(moved, ~is_matched)
        moved = replace(moved, resistances=ideal.resistances, notes=(*ideal.notes, *notes))
    return without_remote(moved, table.remote[rows[is_matched]] | far_electrodes(moved))


def with_spacing(survey: Survey, spacing: float) -> Survey:
    """Scale a level survey to the true least distance between its electrodes."""
    if not 0 < spacing < np.inf:
        raise InputError(f"the spacing must be a positive length in m, not {spacing}")
    layout = layout_of(survey)
    if np.ptp(layout.surface[:, -1]) > 0:
        raise InputError(
            f"{survey.name}: has heights, which a spacing would distort; give a table of electrodes"
        )
    distances = scipy.spatial.distance.pdist(survey.electrodes)
    typed = distances[distances > 0].min()
    level = np.array([0, 0, layout.surface[0, -1]])
    scaled = replace(
        with_resistances(survey),
        electrodes=level + spacing / typed * (layout.positions - level),
        ground=None,
    )
    return noted(scaled, f"the file's spacing of {typed:g} m is scaled to {spacing:g} m")


def _rows(
    content: Content, is_remote: NDArray[np.bool_], table: ElectrodeTable
) -> tuple[NDArray[np.int64], str]:
    """Return each electrode's row, or -1 for a remote one that has none, and how they match."""
    electrodes = content.survey.electrodes
    count = len(electrodes)
    if content.strings is not None:
        return _rows_on_strings(content.strings, table)
    if not content.has_positions:
        if len(table.points) < count:
            raise InputError(
                f"{table.path}: has {len(table.points)} rows, but a reading has electrode {count}"
            )
        return np.arange(count), "by their numbers"

    rows = np.full(count, -1)
    if content.is_numbered and len(table.points) == count:
        near_rows = np.flatnonzero(~is_remote)
    else:
        near_rows = np.flatnonzero(~table.remote)
    matches, how = _matches(electrodes[~is_remote], table.points[near_rows], content, table)
    rows[~is_remote] = near_rows[matches]
    return rows, how


def _rows_on_strings(
    strings: NDArray[np.int64], table: ElectrodeTable
) -> tuple[NDArray[np.int64], str]:
    """Return the row of each electrode that is named by a string and a place on it."""
    listed = table.strings
    if listed is None:
        if np.ptp(strings[:, 0]) > 0:
            raise InputError(
                f"{table.path}: the survey names each electrode by a string and a place on it, so "
                "the table needs the columns 'string' and 'electrode', or a 'label' such as '2 14'"
            )
        places = np.arange(1.0, len(table.points) + 1)
        listed = np.column_stack([np.full(len(places), strings[0, 0]), places])
    is_same = (strings[:, None] == listed).all(axis=2)
    for (string, place), count in zip(strings, is_same.sum(axis=1), strict=True):
        if count != 1:
            raise InputError(
                f"{table.path}: has {count} rows for electrode {place} of string {string}"
            )
    return is_same.argmax(axis=1), "by their strings and numbers"


def _matches(
    electrodes: NDArray[np.float64],
    points: NDArray[np.float64],
    content: Content,
    table: ElectrodeTable,
) -> tuple[NDArray[np.int64], str]:
    """Return which point belongs to each electrode, and how that is known."""
    steps = np.linalg.norm(np.diff(electrodes, axis=0), axis=1)
    is_on_x_axis = np.ptp(electrodes[:, 1]) == 0 and (np.diff(electrodes[:, 0]) > 0).all()
    by_order = None
    if content.is_numbered or is_on_x_axis:
        by_order = _in_order(electrodes, len(points), content.is_numbered)
    if by_order is not None and table.is_numbered:
        return by_order, "by their numbers"

    distances = np.linalg.norm(electrodes[:, None, :2] - points[:, :2], axis=2)
    is_same = distances <= _SAME_PLACE * steps.min()
    by_position = is_same.argmax(axis=1)
    is_unique = (is_same.sum(axis=1) == 1).all() and is_same.sum(axis=0).max() == 1
    is_reversed = by_order is not None and np.array_equal(by_position, by_order[::-1])
    if is_unique and is_reversed:
        raise InputError(
            f"{table.path}: its x runs against the file's, so the cable may or may not be turned "
            "round; add a column 'electrode' that numbers them from 1"
        )
    if is_unique:
        return by_position, "by their x and y"

    if by_order is None and (content.is_numbered or is_on_x_axis):
        raise InputError(
            f"{table.path}: has {len(points)} electrodes, but the survey has {len(electrodes)}, "
            "and their x do not say which is which; give one row for each"
        )
    if by_order is None:
        raise InputError(
            f"{table.path}: the survey's electrodes have no numbers and are not on one line, "
            "so the table must hold the x and y of each"
        )
    stretches = np.linalg.norm(np.diff(points[by_order], axis=0), axis=1) / np.maximum(steps, 1e-9)
    if np.mean(stretches > _JUMP * np.median(stretches)) > _MOST_JUMPS or _doubles_back(points):
        raise InputError(
            f"{table.path}: its rows do not follow each other as the survey's electrodes do; "
            "sort them, or add a column 'electrode' that numbers them from 1"
        )
    return by_order, "in the order of its rows"


def _in_order(
    electrodes: NDArray[np.float64], row_count: int, is_numbered: bool
) -> NDArray[np.int64] | None:
    """Return the electrodes' places on a cable with so many, of which some may be unused."""
    if row_count == len(electrodes):
        return np.arange(row_count)
    if is_numbered:
        return None
    x = electrodes[:, 0]
    places = (x - x[0]) / np.diff(x).min()
    is_regular = np.abs(places - places.round()).max() <= _SAME_PLACE
    fills_cable = is_regular and round(places[-1]) + 1 == row_count
    return places.round().astype(np.int64) if fills_cable else None


def _doubles_back(points: NDArray[np.float64]) -> bool:
    """Return whether points on one line of the map are out of order along it."""
    plan = points[:, :2] - points[:, :2].mean(axis=0)
    _, spreads, axes = np.linalg.svd(plan, full_matrices=False)
    steps = np.diff(plan @ axes[0])
    is_line = spreads[1] < _SAME_PLACE * spreads[0] and (steps != 0).all()
    return bool(is_line and steps.min() < 0 < steps.max())


def _find(table: Table, names: tuple[str, ...]) -> int | None:
    places = [place for place, heading in enumerate(table.headings) if heading.stem in names]
    if len(places) > 1:
        raise InputError(f"{table.path}: {len(places)} columns stand for {names[0]}; keep one")
    return places[0] if places else None


def _strings(table: Table, numbers: int | None) -> NDArray[np.float64] | None:
    """Return each row's string and its place on that, given the column that numbers the rows."""
    labels = [label.split() for label in table.text_column("label") or ()]
    if labels and all(len(words) == 2 and "".join(words).isdecimal() for words in labels):
        return np.array(labels, dtype=float)
    strings = _find(table, ("string",))
    if strings is None or numbers is None:
        return None
    return np.column_stack([table.quantities(strings), table.quantities(numbers)])


def _flags(table: Table, name: str) -> NDArray[np.bool_] | None:
    cells = table.text_column(name)
    if cells is None:
        return None
    words = [cell.strip().lower().removesuffix(".0") for cell in cells]
    for place, word in enumerate(words):
        if word not in _FLAGS:
            raise table.error(place, f"{name} must be 1 or 0, not {word!r}")
    return np.array([_FLAGS[word] for word in words])
