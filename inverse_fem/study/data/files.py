"""All the data files of one problem: its sensors, its readings and its measured series."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import together
from inverse_fem.io.settings import Settings
from inverse_fem.io.sources import Source
from inverse_fem.io.tables import Table, open_table
from inverse_fem.io.units import is_quantity
from inverse_fem.study.data.arrays import ARRAY_SUFFIXES, ArrayFile
from inverse_fem.study.data.channels import Wanted, value_column
from inverse_fem.study.data.clock import Clock
from inverse_fem.study.data.columns import ColumnName, Columns, Conversion, Options, column_key
from inverse_fem.study.data.layouts import COMPONENT_KEYS, Layout, Stated, find_layouts
from inverse_fem.study.data.names import Names
from inverse_fem.study.data.paths import data_paths
from inverse_fem.study.data.readings import Readings, joined, nearest_name
from inverse_fem.study.data.roles import PATTERNS
from inverse_fem.study.data.sensors import Sensors, sensors_from_array, sensors_from_table
from inverse_fem.study.data.series import Series, series_from
from inverse_fem.study.data.times import find_times, time_blocks


@dataclass
class _File:
    """A file of readings, with the sensors and the experiment that name it as theirs."""

    path: Path
    owners: list[str] = field(default_factory=list)
    experiment: int | None = None


class DataFiles:
    """Reads what a problem file names. The methods that read are collective.

    Attributes:
        sources: What has been read so far, and from where.
    """

    def __init__(self, settings: Settings, comm: MPI.Comm) -> None:
        self._settings, self._comm, self._data = settings, comm, settings.table("data")
        self._conversion = Conversion(settings.units)
        self._tables: dict[tuple[Path, str | None, tuple[str, ...]], Table] = {}
        self._missing_is_none = False
        self.sources: list[Source] = []

    def sensors(self) -> Sensors | None:
        """Those in the file ``observe.sensors``, if it is set."""
        with together(self._comm):
            return self._sensors

    def readings(self) -> Readings | None:
        """Those in ``data.file``, and in the files of ``[sensors]`` and ``[experiments]``."""
        with together(self._comm):
            return self._readings

    def series(self, table: Settings) -> Series | None:
        """The ``column`` of a table's ``file``, by default of ``data.file``; else None."""
        with together(self._comm):
            return self._series(table)

    def deviations(self) -> dict[str, float]:
        """The standard deviation of each sensor in ``[sensors]`` that states one as a number."""
        stated = {name: each.deviation for name, each in self._stated.items()}
        return {name: each for name, each in stated.items() if isinstance(each, float)}

    def skip_missing(self) -> None:
        """Take files of readings that do not exist yet for none, since they are to be simulated."""
        self._missing_is_none = True

    @cached_property
    def _options(self) -> Options:
        return Options.read(self._data)

    @cached_property
    def _clock(self) -> Clock:
        has_time = "time" in self._settings.keys()  # noqa: SIM118 (this leaves the key unknown)
        start = self._settings.table("time").number("start", 0.0, "time") if has_time else 0.0
        return Clock(self._data, start)

    def _named_tables(self, key: str) -> dict[str, Settings]:
        """The tables in ``[sensors]`` or ``[experiments]``; an empty one for any other value."""
        if key not in self._settings.keys():  # noqa: SIM118
            return {}
        outer = self._settings.table(key)
        is_table = {name: isinstance(outer.value(name), dict) for name in outer.keys()}  # noqa: SIM118
        return {
            name: outer.table(name) if each else Settings({}) for name, each in is_table.items()
        }

    @cached_property
    def _stated(self) -> dict[str, Stated]:
        stated = {}
        for name, table in self._named_tables("sensors").items():
            deviation = table.value("std", None)
            if deviation is not None and (is_quantity(deviation) or not isinstance(deviation, str)):
                deviation = table.number("std", like="difference")
                if deviation <= 0:
                    raise table.error("std", f"must be positive, not {deviation:g}")
            stated[name] = Stated(table.text("unit", None), deviation)
        return stated

    def _open(self, path: Path, options: Options, purpose: str) -> Columns:
        key = (path, options.sheet, options.marks)
        if key not in self._tables:
            self._tables[key] = open_table(path, options.sheet, options.marks)
        return Columns(self._tables[key], options, self._conversion, purpose)

    @cached_property
    def _sensors(self) -> Sensors | None:
        observe = self._settings.table("observe")
        path, options = observe.path("sensors", None), Options.read(observe)
        if path is None:
            return None
        if path.suffix.lower() in ARRAY_SUFFIXES:
            sensors = sensors_from_array(path)
            self.sources.append(Source(path, "sensors", len(sensors.points)))
            return sensors
        columns = self._open(path, options, "sensors")
        self.sources.append(columns.source)
        return sensors_from_table(columns)

    @cached_property
    def _files(self) -> list[_File]:
        beside = self._settings.table("observe").value("sensors", None)
        listed = data_paths(self._data)
        if len(listed) > 1 and isinstance(beside, str):  # a folder may hold the sensors' file too
            listed = [p for p in listed if p.resolve() != self._settings.locate(beside).resolve()]
        files = {path: _File(path) for path in listed}
        for name, table in self._named_tables("sensors").items():
            for path in data_paths(table):
                if path not in listed:
                    files.setdefault(path, _File(path)).owners.append(name)
        for number, table in enumerate(self._named_tables("experiments").values(), start=1):
            for path in data_paths(table):
                if files.setdefault(path, _File(path)).experiment is not None:
                    raise table.error("file", f"names {path.name}, as another experiment does")
                files[path].experiment = number
        if self._missing_is_none and not all(path.exists() for path in files):
            return []
        return list(files.values())

    @cached_property
    def _wanted(self) -> Wanted:
        tables = self._named_tables("sensors")
        has_file = self._files and not tables
        names = Names(list(tables) or (has_file and self._sensors and self._sensors.names) or [])
        columns = {
            n: column_key(table, "column") for n, table in tables.items() if "column" in table
        }
        for key, column in self._options.columns.items():
            if key not in PATTERNS and (sensor := names.exact(key)):
                columns[sensor] = column
            elif key not in (*PATTERNS, *COMPONENT_KEYS) and self._files:
                advice = nearest_name(key, [*names.names, *PATTERNS, *COMPONENT_KEYS])
                raise self._data.error(f"columns.{key}", f"is no role and no sensor; {advice}")
        variable = self._data.text("variable", None)
        return Wanted(names, [], columns, variable, len(self._files) > 1)

    @cached_property
    def _readings(self) -> Readings | None:
        averaged = self._data.choice("repeats", ("refuse", "mean"), "refuse") == "mean"
        clock, wanted, stated = self._clock, self._wanted, self._stated
        if not self._files:
            return None
        if (readings := self._plain_array()) is None:
            layouts = [layout for file in self._files for layout in self._layouts(file)]
            clock.settle([layout.times for layout in layouts if layout.times is not None])
            noise = self._settings.table("noise")
            own_deviations = not any(key in noise for key in ("level", "norm", "std"))
            parts = [part for each in layouts for part in each.readings(stated, own_deviations)]
            readings = self._of_known_sensors(joined(parts, wanted.sensors.names), layouts)
            readings = self._from_the_start(readings)
            self._complete_deviations(readings)
        readings.averaged = averaged
        self.sources += readings.sources
        if "series" not in self._settings.keys():  # noqa: SIM118
            self._tables = {}
        return readings

    def _plain_array(self) -> Readings | None:
        """The one file's content, if it is arrays, or a table that says nothing of its columns."""
        file, *others = self._files
        reader = ArrayFile(file.path, self._options, self._conversion)
        for each in self._files:
            if each.path.suffix.lower() in ARRAY_SUFFIXES:
                if others:
                    raise InputError(f"{each.path}: a file of arrays must be the only data file")
                return self._arrays_from_the_start(reader.readings(self._wanted.variable))
        if others or file.owners or self._options.columns or self._wanted.columns:
            return None
        columns = self._open(file.path, self._options, "readings")
        is_timed = bool({"end", "observe"} & {*self._settings.table("time").keys()})
        if columns.table.columns or (columns.table.holds_clock(0) and not is_timed):
            return None
        return reader.matrix(columns)

    def _arrays_from_the_start(self, readings: Readings) -> Readings:
        """Apply ``data.start`` to arrays. A plain array is read whole, so it can lose no rows."""
        if not self._clock.has_start or "time" not in readings.labels:
            return readings
        if self._clock.needs_clock:
            raise self._data.error("start", f"is a clock time, but {readings.path} has none")
        readings.labels["time"] = self._clock.on_axis(readings.labels["time"])
        if readings.array is None:
            return self._from_the_start(readings)
        if readings.labels["time"][0] < self._clock.problem_start:
            raise self._data.error("start", f"is after the first time of the array {readings.path}")
        return readings

    def _layouts(self, file: _File) -> list[Layout]:
        wanted = replace(self._wanted, owners=file.owners)
        columns = self._open(file.path, self._options, "readings")
        if not columns.table.columns:
            columns, wanted = _by_position(columns, wanted)
        experiments = Names(list(self._named_tables("experiments")))
        by_clock = self._clock.needs_clock or (wanted.is_one_of_many and not experiments)
        layouts = find_layouts(columns, wanted, experiments, by_clock)

        named = experiments.find(file.path.stem) or experiments.exact(file.path.parent.name)
        number = file.experiment or (named and experiments.names.index(named) + 1)
        for layout in layouts if number else []:
            layout.set_experiment(int(number or 0))
        return layouts

    def _of_known_sensors(self, readings: Readings, layouts: list[Layout]) -> Readings:
        """Other sensors' readings are left out, unless they could be meant for one with none."""
        known = self._wanted.sensors.names
        if not known or readings.sensor is None:
            return readings
        counts = np.bincount(readings.sensor, minlength=len(known))
        silent = [name for name, count in zip(known, counts, strict=False) if not count]
        for name in silent:
            if name in self._wanted.columns:
                raise InputError(
                    f"no data file has {self._wanted.columns[name]!r}, the column of {name!r}"
                )
        for layout in layouts if silent else []:
            for stray in (layout.columns.headings[position].text for position in layout.strays):
                why = f"there is no sensor {stray!r}; {nearest_name(stray, silent)}"
                raise InputError(f"{layout.columns.path}: {why}")
        is_known = readings.sensor < len(known)
        for lost in np.flatnonzero(~is_known)[:1] if silent else []:
            name = readings.names[readings.sensor[lost]]
            raise readings.error(lost, f"there is no sensor {name!r}; {nearest_name(name, silent)}")

        notes, readings.are_sensors_known = readings.sources[0].notes, True
        if silent:
            notes.append(f"Sensors without readings: {', '.join(map(repr, silent[:12]))}")
        if others := readings.names[len(known) :]:
            notes.append(f"Left out, as they are no sensors: {', '.join(map(repr, others[:12]))}")
            readings = readings.select(is_known)
            readings.names, readings.sensor_units = known, readings.sensor_units[: len(known)]
        return readings

    def _from_the_start(self, readings: Readings) -> Readings:
        if not self._clock.has_start or "time" not in readings.labels:
            return readings
        kept = readings.labels["time"] >= self._clock.problem_start
        if not kept.any():
            raise self._data.error("start", "is after the last reading")
        if early := np.count_nonzero(~kept):
            readings.sources[0].notes.append(f"{early:,} readings before data.start are left out")
        return readings.select(kept)

    def _complete_deviations(self, readings: Readings) -> None:
        """Where no column gives them: the sensor's ``std``, or else ``noise.std``."""
        stated = self.deviations() if readings.sensor is not None else {}
        if readings.values is None or (readings.deviations is None and not stated):
            return
        deviations = readings.deviations
        deviations = np.full(len(readings.values), np.nan) if deviations is None else deviations
        if stated:
            own = np.array([stated.get(name, np.nan) for name in readings.names])[readings.sensor]
            deviations = np.where(np.isnan(own), deviations, own)
        shared = self._settings.table("noise").number("std", np.nan, "difference")
        readings.deviations = np.where(np.isnan(deviations), shared, deviations)
        for lacking in np.flatnonzero(np.isnan(readings.deviations) & ~np.isnan(readings.values))[
            :1
        ]:
            why = "has no standard deviation, but other readings have; set noise.std for the rest"
            raise readings.error(lacking, why)

    def _series(self, table: Settings) -> Series | None:
        states_rows = "where" in table
        options, unit = Options.read(table), table.text("unit", None)
        name = column_key(table, "column") if "column" in table else None
        paths = data_paths(table)
        if not paths:  # the readings' files, and the way to read them
            paths = [file.path for file in self._files]
            shared = {k: v for k, v in self._options.columns.items() if k == "time"}
            units = {k: v for k, v in self._options.units.items() if k not in ("value", "length")}
            options = replace(
                self._options,
                settings=table,
                sheet=options.sheet or self._options.sheet,
                columns=shared | options.columns,
                units=units | options.units,
                where=options.where,
                codes=self._options.codes if options.codes is None else options.codes,
                marks=(*self._options.marks, *options.marks),
            )
            if paths and self._options.where and not states_rows:
                warnings.warn(
                    f"{table.prefix} reads all rows of the data, also those that data.where leaves "
                    f"out; choose its rows with {options.key('where')}, which is {{}} for all",
                    stacklevel=2,
                )
        if not paths:
            return None

        opened = [self._open(path, options, "series") for path in paths]
        holding = [each for each in opened if name is None or each.find(name) is not None]
        if len(holding) > 1:
            both = f"{holding[0].path.name} and {holding[1].path.name}"
            raise table.error("file", f"must name one file; {both} could both be meant")
        return self._column_over_time((holding or opened)[0], name, unit)

    def _column_over_time(
        self, columns: Columns, name: ColumnName | None, unit: str | None
    ) -> Series:
        if not columns.table.columns and "time" not in columns.options.columns:
            columns.options = replace(columns.options, columns={"time": 1})
        taken = [] if name is None else [columns.require(name)]
        blocks = time_blocks(columns, taken)
        columns = next((b for b in blocks if set(taken) & set(b.positions)), columns)
        free = [position for position in columns.positions if position not in taken]
        times = find_times(columns, free, bool(taken), by_clock=False)
        if times is None:
            remedy = f"call one 'time', or set {columns.options.key('columns')}.time"
            raise InputError(f"{columns.path} has no column of times; {remedy}")
        if columns.path not in [file.path for file in self._files] or times.stamps is not None:
            _ = self._readings  # their first clock time is the start
        if self._clock.is_running:
            times = find_times(columns, free, bool(taken), by_clock=True) or times
        self._clock.settle([times])

        free = [position for position in free if position not in times.positions]
        position = taken[0] if taken else value_column(columns, free, False, "column")
        assert times.elapsed is not None
        columns.source.columns = columns.source.columns[-min(2, len(times.positions)) :]
        series = series_from(columns, position, times.elapsed, unit)
        self._note_series(columns.source, series.name)
        return series

    def _note_series(self, source: Source, heading: str) -> None:
        """Once, however often a finer model reads it again."""
        for other in (each for each in self.sources if each.path == source.path):
            if other.purpose == "series" and other.columns[-1].heading == heading:
                return
            other.unused = [each for each in other.unused if each != heading]
        self.sources.append(source)


def _by_position(columns: Columns, wanted: Wanted) -> tuple[Columns, Wanted]:
    """Without a header: the time, then one sensor's readings or those of all in their order."""
    has_axis = columns.options.columns.keys() & {"time", "x", "sensor"}
    if not has_axis and not columns.table.holds_clock(0):
        columns.options = replace(columns.options, columns=columns.options.columns | {"time": 1})
    numeric = [p for p in columns.positions[1:] if columns.is_numeric(p)]
    is_bare = not wanted.columns and columns.options.columns.keys() <= {"time"}
    if is_bare and len(numeric) > 1 and not wanted.namesake(columns):
        names = wanted.sensors.names or [str(number + 1) for number in range(len(numeric))]
        if len(names) != len(numeric) or columns.options.columns.get("time", 1) != 1:
            remedy = "add one, or give the columns' numbers in data.columns"
            raise InputError(
                f"{columns.path} has no header to say whose readings it holds; {remedy}"
            )
        numbers: dict[str, ColumnName] = {n: p + 1 for n, p in zip(names, numeric, strict=True)}
        wanted = replace(wanted, columns=numbers)
    return columns, wanted
