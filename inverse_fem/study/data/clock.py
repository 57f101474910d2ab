"""Putting the times of all of a problem's files on its own axis."""

import datetime
import zoneinfo
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import suggestion
from inverse_fem.core.spaces import Vector
from inverse_fem.io.settings import Settings
from inverse_fem.io.tables.clock import ORDERS, is_clock, parse_stamps
from inverse_fem.io.tables.timeline import as_datetime, moments
from inverse_fem.io.units.spelling import Unit
from inverse_fem.study.data.times import Times

SECOND = Unit("s", (("s", 1.0),))


class Clock:
    """Puts the times of a problem's files on its axis, by ``start``, ``dates`` and ``timezone``."""

    def __init__(self, data: Settings, problem_start: float) -> None:
        self._data, self.problem_start = data, problem_start
        self._order = data.choice("dates", ORDERS, None)
        self._zone = _zone(data)
        self._start = data.value("start", None)
        self._first: list[Times] = []

    @property
    def has_start(self) -> bool:
        """Whether the problem file says when it starts, so that earlier rows are to be left out."""
        return self._start is not None

    @property
    def is_running(self) -> bool:
        """Whether a file with clock times has been settled."""
        return bool(self._first)

    @property
    def needs_clock(self) -> bool:
        """Whether the start is stated as a date or a time of day."""
        start = self._start
        return isinstance(start, datetime.date | datetime.time) or is_clock(str(start))

    def on_axis(self, elapsed: Vector) -> Vector:
        """Return a file's elapsed times on the problem's axis. The start must be no clock time."""
        start = self._data.number("start", self.problem_start, like="time")
        return elapsed + (self.problem_start - start)

    def settle(self, tables: Sequence[Times]) -> None:
        """Give each its ``elapsed`` times. The first call with a clock fixes the start for all."""
        clocked = [times for times in tables if times.stamps is not None]
        for times in tables:
            if times.stamps is None and times.elapsed is not None and not self.needs_clock:
                times.elapsed = self.on_axis(times.elapsed)
        for times in clocked:
            if times.stamps is not None and times.stamps.is_duration:
                self._count(times, times.stamps.seconds)
        if clocked := [times for times in clocked if times.elapsed is None]:
            self._first = self._first or clocked
            self._settle_clocks(clocked)
        elif self.needs_clock and not self._first and tables:
            raise self._data.error(
                "start", f"is a clock time, but {tables[0].columns.path} has none"
            )

    def _settle_clocks(self, tables: list[Times]) -> None:
        every = self._first + ([] if tables is self._first else tables)
        stamps = [times.stamps for times in every if times.stamps is not None]
        records = [times.records for times in every]
        if self.needs_clock:
            start = parse_stamps(
                [str(self._start)], lambda _, why: self._data.error("start", why), "hh:mm"
            )
            if start.offsets is None and self._zone is None and stamps[0].offsets is not None:
                start = replace(start, offsets=stamps[0].offsets[:1])  # on the file's own clock
            stamps, records = [*stamps, start], [*records, None]
        seconds = moments(stamps, self._order, self._zone, records)

        origins: dict[float, float] = {}
        for times, own in zip(self._first, seconds, strict=False):
            for experiment, rows in _experiments(times):
                origins[experiment] = min(origins.get(experiment, np.inf), np.nanmin(own[rows]))
        if self.needs_clock:
            origins = dict.fromkeys(origins, seconds.pop()[0])
        for times, own in zip(tables, seconds[-len(tables) :], strict=True):
            for experiment, rows in _experiments(times):
                origin = origins.get(experiment, min(origins.values()))
                own[rows] -= origin
                times.columns.source.notes.append(f"The start is {self._shown(times, origin)}")
            self._count(times, own)

    def _count(self, times: Times, seconds: Vector) -> None:
        columns, position = times.columns, times.positions[0]
        shift = 0.0 if self.needs_clock else self._data.number("start", 0.0, like="time")
        elapsed = columns.converted(np.round(seconds, 6), position, SECOND, "time")
        times.elapsed = elapsed + (self.problem_start - shift)
        columns.record(position, "time", times.elapsed, SECOND)
        if len(times.positions) > 1:
            columns.record(times.positions[1], "time")

    def _shown(self, times: Times, origin: float) -> str:
        assert times.stamps is not None
        offsets = times.stamps.offsets
        offset = None if offsets is None else float(offsets[~np.isnan(offsets)][0])
        if times.stamps.days is None:
            return str(as_datetime(origin, offset).time())
        if offset is None and self._zone is not None:
            return str(as_datetime(origin, 0.0).astimezone(self._zone))
        return str(as_datetime(origin, offset))


def _experiments(times: Times) -> list[tuple[float, NDArray[np.bool_] | slice]]:
    if times.experiments is None:
        return [(0.0, slice(None))]
    return [(each, times.experiments == each) for each in np.unique(times.experiments)]


def _zone(data: Settings) -> zoneinfo.ZoneInfo | None:
    if (name := data.text("timezone", None)) is None:
        return None
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        advice = suggestion(name, zoneinfo.available_timezones())
        advice = advice if advice.startswith("did") else 'write it like "Europe/Berlin" or "UTC"'
        raise data.error("timezone", f"cannot be {name!r}; {advice}") from None
