"""`DataFiles` reads all the data files of one problem: its sensors, readings and series."""

import warnings
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import together
from inverse_fem.core.spaces import Vector
from inverse_fem.io.arrays import is_npy, read_variables
from inverse_fem.io.settings import Settings
from inverse_fem.io.sources import Source
from inverse_fem.io.tables import Table, open_table
from inverse_fem.io.tables.clocks.calendar import Calendar
from inverse_fem.io.tables.clocks.clock import Clock
from inverse_fem.io.tables.readings.array_table import (
    listed_frequencies,
    lists_complex_readings,
    table_of_arrays,
)
from inverse_fem.io.tables.readings.frequencies import read_frequencies
from inverse_fem.io.tables.readings.from_arrays import ArrayFile, holds_arrays
from inverse_fem.io.tables.readings.from_table import SensorOptions, read_channels
from inverse_fem.io.tables.readings.joining import deviations_or_nan, join, keep_known_sensors
from inverse_fem.io.tables.readings.readings import Readings
from inverse_fem.io.tables.readings.sensors import Sensors, sensors_from_array, sensors_from_table
from inverse_fem.io.tables.readings.series import Series, SeriesColumn
from inverse_fem.io.tables.roles.channels import COMPONENT_KEYS, Wanted
from inverse_fem.io.tables.roles.columns import Columns
from inverse_fem.io.tables.roles.conversion import Conversion
from inverse_fem.io.tables.roles.excitation import EXCITATION_ROLES
from inverse_fem.io.tables.roles.layout import Layout, find_layouts
from inverse_fem.io.tables.roles.names import Names, nearest_name
from inverse_fem.io.tables.roles.options import Options, column_key
from inverse_fem.io.tables.roles.pairs import PAIR_KEYS
from inverse_fem.io.tables.roles.recognition import ROLES
from inverse_fem.io.units import is_quantity
from inverse_fem.study.data.components import std_by_component
from inverse_fem.study.data.paths import (
    ReadingsFile,
    data_paths,
    files_of_readings,
    has_table,
    named_tables,
)
from inverse_fem.study.data.profiles import read_profile


class DataFiles:
    """This reads the files that a problem file names, each only once and only when it is asked.

    Attributes:
        sources: The record of what has been read so far, and from where.
        series_units: The unit of each series that has been read, by its name.
    """

    def __init__(self, settings: Settings, comm: MPI.Comm) -> None:
        self.sources: list[Source] = []
        self.series_units: dict[str, str] = {}
        self._settings = settings
        self._comm = comm
        self._data = settings.table("data")
        self._conversion = Conversion(settings.units)
        self._open_tables: dict[tuple[Path, str | None, tuple[str, ...]], Table] = {}
        self._may_be_missing = False
        self._has_read = False
        self._readings: Readings | None = None

    def sensors(self) -> Sensors | None:
        """Return the sensors in the file ``observe.sensors``, if it is set. This is collective."""
        with together(self._comm):
            return self._sensors

    def readings(self) -> Readings | None:
        """Return the readings, if any file of them is named. This is collective.

        They are in ``data.file``, and in the files of ``[sensors]`` and ``[experiments]``.
        """
        with together(self._comm):
            self._read_once()
            return self._readings

    def series(self, table: Settings) -> Series | None:
        """Return the ``column`` of a table's ``file``, or else of ``data.file``.

        This is collective. It returns None if neither file is named.
        """
        with together(self._comm):
            return self._read_series(table)

    def profile(self, table: Settings, axis: str) -> tuple[Vector, Vector]:
        """Return the positions and the values in a table's ``file``. This is collective."""
        with together(self._comm):
            columns = self._open(table.path("file"), Options.read(table), "series")
            name = column_key(table, "column") if "column" in table else None
            profile = read_profile(columns, axis, name, table.text("unit", None))
            values = columns.source.columns[-1]
            self._note_series(columns.source, values.heading)
            self.series_units[table.prefix.removeprefix("series.")] = values.unit
            return profile

    def frequencies(self) -> Vector | None:
        """Return the resonances in ``data.file``, unless they are to be simulated. Collective."""
        with together(self._comm):
            return self._frequencies

    def deviations(self) -> dict[str, float]:
        """Return the standard deviation of each sensor in ``[sensors]`` that states a number."""
        return {
            name: options.deviation
            for name, options in self._sensor_options.items()
            if isinstance(options.deviation, float)
        }

    def shared_quantity(self) -> str:
        """Return the quantity as which readings are converted, unless their sensor is known."""
        return self._options.quantity

    def calendar(self) -> Calendar | None:
        """Return the date of each time, if the files that have been read have dates."""
        return self._clock.calendar

    def skip_missing(self) -> None:
        """Let files of readings count as none while they do not exist, as before a simulation."""
        self._may_be_missing = True

    # What the problem file says.

    @cached_property
    def _options(self) -> Options:
        quantity = str(self._settings.value("observe.quantity", ""))
        of_sensors = {options.quantity or quantity for options in self._sensor_options.values()}
        if len(of_sensors) == 1:
            quantity = of_sensors.pop()
        return replace(Options.read(self._data), quantity=quantity)

    @cached_property
    def _clock(self) -> Clock:
        start = 0.0
        if has_table(self._settings, "time"):
            start = self._settings.table("time").number("start", 0.0, "time")
        return Clock(self._data, start)

    @cached_property
    def _sensor_options(self) -> dict[str, SensorOptions]:
        tables = named_tables(self._settings, "sensors")
        return {name: _read_sensor_options(table) for name, table in tables.items()}

    @cached_property
    def _files(self) -> list[ReadingsFile]:
        files = files_of_readings(self._settings)
        if self._may_be_missing and not all(file.path.exists() for file in files):
            return []
        return files

    @cached_property
    def _wanted(self) -> Wanted:
        tables = named_tables(self._settings, "sensors")
        sensors = Names(list(tables))
        if self._files and not tables and self._sensors is not None:
            sensors = Names(self._sensors.names or [])

        columns = {
            name: column_key(table, "column") for name, table in tables.items() if "column" in table
        }
        for key, column in self._options.columns.items():
            if key in ROLES:
                continue
            sensor = sensors.exact(key)
            other_roles = (*COMPONENT_KEYS, *PAIR_KEYS, *EXCITATION_ROLES)
            if sensor:
                columns[sensor] = column
            elif key not in other_roles and self._files:
                advice = nearest_name(key, [*sensors.names, *ROLES, *other_roles])
                raise self._data.error(f"columns.{key}", f"is no role and no sensor; {advice}")
        return Wanted(
            sensors=sensors,
            columns=columns,
            variable=self._data.text("variable", None),
            is_one_of_many=len(self._files) > 1,
            oscillates=_oscillates(self._settings.table("model")),
        )

    # Reading the files.

    @staticmethod
    def _key(path: Path, options: Options) -> tuple[Path, str | None, tuple[str, ...]]:
        """Return what tells one open table from another."""
        return path, options.sheet, options.marks

    def _open(self, path: Path, options: Options, purpose: str) -> Columns:
        """Take a file through the first two stages, unless that has been done."""
        key = self._key(path, options)
        if key not in self._open_tables:
            self._open_tables[key] = open_table(path, options.sheet, options.marks)
        return Columns(self._open_tables[key], options, self._conversion, purpose)

    @cached_property
    def _sensors(self) -> Sensors | None:
        observe = self._settings.table("observe")
        path = observe.path("sensors", None)
        options = Options.read(observe)
        if path is None:
            return None
        if holds_arrays(path):
            sensors = sensors_from_array(path)
            self.sources.append(Source(path, "sensors", len(sensors.points)))
            return sensors
        columns = self._open(path, options, "sensors")
        self.sources.append(columns.source)
        return sensors_from_table(columns)

    @cached_property
    def _frequencies(self) -> Vector | None:
        options = Options.read(self._data)
        variable = self._data.text("variable", None)
        if not self._files or self._may_be_missing:
            return None
        path = self._files[0].path
        if len(self._files) > 1 or holds_arrays(path):
            raise self._data.error("file", "must name one table with a column of frequencies")
        columns = self._open(path, options, "readings")
        self.sources.append(columns.source)
        return read_frequencies(columns, variable)

    def _read_once(self) -> None:
        """Read the readings, unless that has been done. Their first clock time is the start."""
        if self._has_read:
            return
        # These keys are read even if there are no files, so that their faults are reported.
        repeats = self._data.choice("repeats", ("refuse", "mean"), "refuse")
        self._data.boolean("conjugate", False)
        clock = self._clock
        wanted = self._wanted
        sensor_options = self._sensor_options

        if self._files:
            readings = self._read_array() or self._read_tables(clock, wanted, sensor_options)
            readings.averaged = repeats == "mean"
            self.sources += readings.sources
            self._readings = readings
            if not has_table(self._settings, "series"):
                self._open_tables = {}  # Nothing else needs them, and they may be large.
        self._has_read = True

    def _read_tables(
        self, clock: Clock, wanted: Wanted, sensor_options: dict[str, SensorOptions]
    ) -> Readings:
        """Take the files through all four stages, and join their readings."""
        layouts = [layout for file in self._files for layout in self._layouts(file)]
        clock.settle([layout.times for layout in layouts if layout.times is not None])

        noise = self._settings.table("noise")
        states_noise = any(key in noise for key in ("level", "norm", "std", "amplitude"))
        parts: list[Readings] = []
        for layout in layouts:
            parts += read_channels(layout, sensor_options, use_sensor_deviations=not states_noise)
        readings = join(parts, wanted.sensors.names)
        readings = keep_known_sensors(readings, layouts, wanted)
        readings = clock.from_the_start(readings)
        self._complete_deviations(readings)
        return readings

    def _read_array(self) -> Readings | None:
        """Read the only file, if it holds arrays or a table that says nothing of its columns."""
        file, *others = self._files
        reader = ArrayFile(file.path, self._options, self._conversion)
        for path in (file.path for file in self._files if holds_arrays(file.path)):
            arrays = {} if is_npy(path) else read_variables(path)
            if lists_complex_readings(arrays, self._options, self._wanted.variable):
                self._open_tables[self._key(path, self._options)] = table_of_arrays(path, arrays)
            elif others:
                raise InputError(f"{path}: a file of arrays must be the only data file")
            else:
                return self._from_arrays(reader, arrays)
        if others or holds_arrays(file.path):
            return None
        if file.owners or self._options.columns or self._wanted.columns:
            return None

        columns = self._open(file.path, self._options, "readings")
        states_times = bool({"end", "observe"} & set(self._settings.table("time").keys()))
        has_header = bool(columns.table.columns)
        if has_header or (not states_times and self._starts_with_times(columns.table)):
            return None
        return reader.matrix(columns)

    def _from_arrays(self, reader: ArrayFile, arrays: dict[str, NDArray[Any]]) -> Readings:
        """Read a file of real arrays, or one complex array that may come with its frequencies."""
        readings = reader.readings(self._wanted.variable)
        if readings.array is not None and any(map(np.iscomplexobj, arrays.values())):
            readings.labels |= listed_frequencies(
                readings.path, arrays, self._options, self._conversion
            )
        return self._clock.settle_arrays(readings)

    def _starts_with_times(self, table: Table) -> bool:
        """Return whether a table without a header has a clock, or times and then the sensors."""
        if table.holds_clock(0):
            return True
        rows, width = table.values.shape
        count = len(self._wanted.sensors)
        if not count or width != count + 1 or rows == count:
            return False
        has_experiments = has_table(self._settings, "experiments")
        return not has_experiments and bool(np.all(np.diff(table.values[:, 0]) > 0))

    def _layouts(self, file: ReadingsFile) -> list[Layout]:
        """Find what the columns of a file are, and which experiment it belongs to."""
        wanted = replace(self._wanted, owners=file.owners)
        columns = self._open(file.path, self._options, "readings")
        experiments = Names(list(named_tables(self._settings, "experiments")))
        must_be_aligned = wanted.is_one_of_many and not experiments
        by_clock = self._clock.starts_at_clock_time or must_be_aligned
        layouts = find_layouts(columns, wanted, experiments, by_clock)

        experiment = file.experiment_among(experiments)
        if experiment is not None:
            for layout in layouts:
                layout.set_experiment(experiment)
        return layouts

    def _complete_deviations(self, readings: Readings) -> None:
        """If any reading has a deviation, give all one: by sensor, column or ``noise.std``."""
        stated = self.deviations() if readings.sensor is not None else {}
        if readings.values is None or (readings.deviations is None and not stated):
            return
        deviations = deviations_or_nan(readings)
        if stated:
            by_sensor = np.array([stated.get(name, np.nan) for name in readings.names])
            by_reading = by_sensor[readings.sensor]
            deviations = np.where(np.isnan(by_reading), deviations, by_reading)
        shared = std_by_component(self._settings.table("noise"), readings.labels)
        readings.deviations = np.where(np.isnan(deviations), shared, deviations)
        why = "has no standard deviation, but other readings have; set noise.std for the rest"
        readings.refuse(np.isnan(readings.deviations) & ~np.isnan(readings.values), why)

    # Series.

    def _read_series(self, table: Settings) -> Series | None:
        states_rows = "where" in table
        options = Options.read(table)
        unit = table.text("unit", None)
        name = column_key(table, "column") if "column" in table else None
        paths = data_paths(table)
        if not paths:
            paths = [file.path for file in self._files]
            options = _inherited_options(options, self._options)
            if paths and self._options.where and not states_rows:
                warnings.warn(
                    f"{table.prefix} reads all rows of the data, also those that data.where leaves "
                    f"out; choose its rows with {options.key('where')}, which is {{}} for all",
                    stacklevel=2,
                )
        if not paths:
            return None

        opened = [self._open(path, options, "series") for path in paths]
        holding = [columns for columns in opened if name is None or columns.find(name) is not None]
        if len(holding) > 1:
            both = f"{holding[0].path.name} and {holding[1].path.name}"
            raise table.error("file", f"must name one file; {both} could both be meant")
        columns = holding[0] if holding else opened[0]

        column = SeriesColumn(columns, name)
        is_among_readings = any(file.path == columns.path for file in self._files)
        if column.times.stamps is not None or not is_among_readings:
            self._read_once()
        series = column.read(self._clock, unit)
        self._note_series(columns.source, series.name)
        self.series_units[table.prefix.removeprefix("series.")] = series.unit
        return series

    def _note_series(self, source: Source, heading: str) -> None:
        """Record a series once, however often a finer model reads it again."""
        for other in self.sources:
            if other.path != source.path:
                continue
            if other.purpose == "series" and other.columns[-1].heading == heading:
                return
            other.unused = [unused for unused in other.unused if unused != heading]
        self.sources.append(source)


def _oscillates(model: Settings) -> bool:
    """Return whether the table ``[model]`` shows that the readings have frequencies."""
    has_key = has_table(model, "frequency") or has_table(model, "period")
    return has_key or str(model.value("kind", "")).lower() == "helmholtz"


def _read_sensor_options(table: Settings) -> SensorOptions:
    """Read ``unit`` and ``std`` of one sensor. A ``std`` that is no quantity names a column."""
    deviation = table.value("std", None)
    names_column = isinstance(deviation, str) and not is_quantity(deviation)
    if deviation is not None and (not names_column or table.top.names_constant(deviation)):
        deviation = table.number("std", like="difference")
        if deviation <= 0:
            raise table.error("std", f"must be positive, not {deviation:g}")
    return SensorOptions(table.text("unit", None), deviation, str(table.value("quantity", "")))


def _inherited_options(series: Options, data: Options) -> Options:
    """Return the options of a series in the readings' files, which are read the same way."""
    time_column = {role: name for role, name in data.columns.items() if role == "time"}
    units = {key: unit for key, unit in data.units.items() if key not in ("value", "length")}
    return replace(
        series,
        sheet=series.sheet or data.sheet,
        columns=time_column | series.columns,
        units=units | series.units,
        codes=data.codes if series.codes is None else series.codes,
        marks=data.marks + series.marks,
    )
