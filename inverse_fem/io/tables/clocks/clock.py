"""The `Clock` puts the times of all of a problem's files on the problem's own axis."""

import datetime
import warnings
import zoneinfo
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.core.spaces import Vector
from inverse_fem.io.settings import Settings
from inverse_fem.io.tables.clocks.calendar import Calendar
from inverse_fem.io.tables.clocks.formats import is_clock
from inverse_fem.io.tables.clocks.order import check_order
from inverse_fem.io.tables.clocks.stamps import ORDERS, Stamps, parse_stamps
from inverse_fem.io.tables.clocks.timeline import as_datetime, moments
from inverse_fem.io.tables.clocks.times import Times
from inverse_fem.io.tables.clocks.zones import zone_columns
from inverse_fem.io.tables.readings.readings import Readings
from inverse_fem.io.units.spelling import Unit

_SECOND = Unit("s", (("s", 1.0),))
"""Clock times are counted in this unit, and then converted to the problem's."""


class Clock:
    """The clock applies the keys ``start``, ``dates`` and ``timezone`` of the table ``[data]``.

    Attributes:
        problem_start: The time at which the model starts, on the problem's axis.
        calendar: The date of each time, if the files have dates and all experiments one start.
    """

    def __init__(self, data: Settings, problem_start: float) -> None:
        self.problem_start = problem_start
        self.calendar: Calendar | None = None
        self._data = data
        self._order = data.choice("dates", ORDERS, None)
        self._zone = _read_zone(data)
        self._start = data.value("start", None)
        self._first_tables: list[Times] = []  # These fix the start for all later ones.

    @property
    def is_running(self) -> bool:
        """This is true once a file with clock times has been settled."""
        return bool(self._first_tables)

    @property
    def starts_at_clock_time(self) -> bool:
        """This is true if ``data.start`` is a date or a time of day."""
        return isinstance(self._start, datetime.date | datetime.time) or is_clock(str(self._start))

    def settle(self, tables: Sequence[Times]) -> None:
        """Set each table's ``elapsed`` times. The first call with a clock fixes the start."""
        with_clocks = []
        for times in tables:
            if times.stamps is None:
                if times.elapsed is not None and not self.starts_at_clock_time:
                    times.elapsed = self._on_axis(times.elapsed)
            elif times.stamps.is_duration:
                self._set_elapsed(times, times.stamps.seconds)
            elif times.elapsed is None:
                with_clocks.append(times)

        if with_clocks:
            self._settle_clocks(with_clocks)
        elif tables and self.starts_at_clock_time and not self.is_running:
            raise self._start_error(f"is a clock time, but {tables[0].columns.path} has none")
        for times in tables:
            self._check_order(times)

    def from_the_start(self, readings: Readings) -> Readings:
        """Return settled readings, without those before ``data.start``."""
        if self._start is None or "time" not in readings.labels:
            return readings
        kept = readings.labels["time"] >= self.problem_start
        if not kept.any():
            raise self._start_error("is after the last reading")
        early = np.count_nonzero(~kept)
        if early:
            readings.sources[0].notes.append(f"{early:,} readings before data.start are left out")
        return readings.select(kept)

    def settle_arrays(self, readings: Readings) -> Readings:
        """Apply ``data.start`` to a file of arrays. A plain array can lose no rows."""
        if self._start is None or "time" not in readings.labels:
            return readings
        if self.starts_at_clock_time:
            raise self._start_error(f"is a clock time, but {readings.path} has none")
        readings.labels["time"] = self._on_axis(readings.labels["time"])
        if readings.array is None:
            return self.from_the_start(readings)
        if readings.labels["time"][0] < self.problem_start:
            raise self._start_error(f"is after the first time of the array {readings.path}")
        return readings

    def _check_order(self, times: Times) -> None:
        """Warn of times that go back. Runs that are to be averaged may each start anew."""
        are_runs = times.stamps is None and self._data.value("repeats", None) == "mean"
        if times.elapsed is not None and not are_runs:
            columns = times.columns
            check_order(times.elapsed, times.records, columns.table.error, columns.source.notes)

    def _heed_zone_names(self, tables: list[Times], are_first: bool) -> None:
        """Take the zone that all the files name, such as Europe/Berlin, or say that it is not used.

        A zone matters only beside another one, so a lone name that is not known gets just a note.
        """
        names = {times.stamps.zone_name for times in self._first_tables + tables if times.stamps}
        if are_first and self._zone is None and len(names) == 1:
            self._zone = _named_zone(min(names))
        for times in tables:
            name = times.stamps.zone_name if times.stamps else ""
            if not name or name == str(self._zone):
                continue
            remark = f"The time zone {name!r} is not used"
            times.columns.source.notes.append(remark)
            if self._zone is not None or len(names) > 1:
                instead = self._zone or "the same zone as the other files"
                message = f"{times.columns.path}: {remark}; the clock is read in {instead}"
                warnings.warn(message, stacklevel=2)

    def _start_error(self, why: str) -> InputError:
        return self._data.error("start", why)

    def _on_axis(self, elapsed: Vector) -> Vector:
        """Return a file's elapsed times on the problem's axis. The start must be no clock time."""
        start = self._data.number("start", self.problem_start, like="time")
        return elapsed + (self.problem_start - start)

    def _settle_clocks(self, tables: list[Times]) -> None:
        """Count each table's clock times from the start of its experiment."""
        together = self._first_tables + tables
        are_first = not self._first_tables
        if are_first:
            self._first_tables = tables
        self._heed_zone_names(tables, are_first)
        stamps = [times.stamps for times in together if times.stamps is not None]
        records = [times.records for times in together]
        if self.starts_at_clock_time:
            stamps.append(self._start_as_stamp(stamps[0]))
            records.append(None)
        seconds = moments(stamps, self._order, self._zone, records)

        origins = self._first_moments(seconds)
        if self.starts_at_clock_time:
            stated_start = seconds.pop()[0]
            origins = dict.fromkeys(origins, stated_start)
        if are_first and len(set(origins.values())) == 1:
            self.calendar = self._calendar(tables[0], min(origins.values()))
        for times, table_seconds in zip(tables, seconds[-len(tables) :], strict=True):
            for experiment, rows in _rows_by_experiment(times).items():
                origin = origins.get(experiment, min(origins.values()))
                table_seconds[rows] -= origin
                times.columns.source.notes.append(f"The start is {self._shown(times, origin)}")
            self._set_elapsed(times, table_seconds)

    def _start_as_stamp(self, first_file: Stamps) -> Stamps:
        """Return ``data.start``. Unless a zone is stated, it is read on the first file's clock."""
        start = parse_stamps([str(self._start)], lambda _, why: self._start_error(why), "hh:mm")
        if start.offsets is None and self._zone is None and first_file.offsets is not None:
            return replace(start, offsets=first_file.offsets[:1])
        return start

    def _first_moments(self, seconds: Sequence[Vector]) -> dict[float, float]:
        """Return each experiment's earliest moment in the first tables, which lead ``seconds``."""
        earliest: dict[float, float] = {}
        for times, table_seconds in zip(self._first_tables, seconds, strict=False):
            for experiment, rows in _rows_by_experiment(times).items():
                first = np.nanmin(table_seconds[rows])
                earliest[experiment] = min(earliest.get(experiment, np.inf), first)
        return earliest

    def _set_elapsed(self, times: Times, seconds: Vector) -> None:
        """Give a table these seconds as its times on the problem's axis, and record that."""
        columns = times.columns
        position = times.positions[0]
        elapsed = columns.converted(np.round(seconds, 6), position, _SECOND, "time")
        times.elapsed = elapsed + self._time_of_origin()
        columns.record(position, "time", times.elapsed, _SECOND)
        if len(times.positions) > 1:
            columns.record(times.positions[1], "time")
        used = [columns.headings[position].text for position in zone_columns(columns)]
        columns.source.unused = [text for text in columns.source.unused if text not in used]

    def _time_of_origin(self) -> float:
        """Return the time on the problem's axis of the moment from which clocks are counted."""
        if self.starts_at_clock_time:
            return self.problem_start
        return self.problem_start - self._data.number("start", 0.0, like="time")

    def _calendar(self, times: Times, origin: float) -> Calendar | None:
        """Return the calendar of a table that is counted from ``origin``, if it has dates."""
        assert times.stamps is not None
        if times.stamps.days is None:
            return None
        start = self._on_its_clock(times, origin)
        offset = start.utcoffset()
        zone = "" if offset is None else str(datetime.timezone(offset))
        reading = start.replace(tzinfo=datetime.UTC).timestamp()
        second = times.columns.converted(np.ones(1), times.positions[0], _SECOND, "time")
        unit = 1 / float(second[0])
        return Calendar(reading - unit * self._time_of_origin(), unit, zone)

    def _shown(self, times: Times, moment: float) -> str:
        """Return a moment as a table's own clock would show it."""
        assert times.stamps is not None
        shown = self._on_its_clock(times, moment)
        return str(shown.time() if times.stamps.days is None else shown)

    def _on_its_clock(self, times: Times, moment: float) -> datetime.datetime:
        """Return a moment in the zone of a table's clock, if that is known."""
        assert times.stamps is not None
        offsets = times.stamps.offsets
        offset = None if offsets is None else float(offsets[~np.isnan(offsets)][0])
        if offset is None and self._zone is not None and times.stamps.days is not None:
            return as_datetime(moment, 0.0).astimezone(self._zone)
        return as_datetime(moment, offset)


def _rows_by_experiment(times: Times) -> dict[float, NDArray[np.bool_] | slice]:
    if times.experiments is None:
        return {0.0: slice(None)}
    return {number: times.experiments == number for number in np.unique(times.experiments)}


def _read_zone(data: Settings) -> zoneinfo.ZoneInfo | None:
    name = data.text("timezone", None)
    if name is None:
        return None
    zone = _named_zone(name)
    if zone is None:
        advice = suggestion(name, zoneinfo.available_timezones())
        if not advice.startswith("did you mean"):  # All the zones are too many to list.
            advice = 'write it like "Europe/Berlin" or "UTC"'
        raise data.error("timezone", f"cannot be {name!r}; {advice}")
    return zone


def _named_zone(name: str) -> zoneinfo.ZoneInfo | None:
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return None
