"""Dates, clock times and elapsed times in data files land on the problem's axis."""

import pytest

from inverse_fem import InputError
from inverse_fem.io.units import UnitWarning

HOUR = 3600
DAY = 86400
BERLIN = 'data.timezone = "Europe/Berlin"'
SECONDS = 'units.time = "s"'


def log(cells, heading="time"):
    """Return a table of one sensor, with these cells before its readings."""
    return "|".join([f"{heading},value", *(f"{cell},{i}.5" for i, cell in enumerate(cells))])


@pytest.mark.parametrize(
    ("cells", "keys", "expected"),
    [
        (["11:30:00 AM", "12:15:00 PM", "1:00:00 PM"], "", [0, 2700, 5400]),
        (["11:30:00 PM", "12:15:00 AM", "1:00:00 AM"], "", [0, 2700, 5400]),
        (["2024-03-05 12:10 AM", "2024-03-05 12:10 PM"], "", [0, 12 * HOUR]),
        (["23:59:30", "00:00:10.25"], "", [0, 40.25]),
        (["2024-02-28", "2024-03-01"], "", [0, 2 * DAY]),
        (["01/02/2024", "03/02/2024"], 'data.dates = "day-first"', [0, 2 * DAY]),
        (["01/02/2024", "03/02/2024"], 'data.dates = "month-first"', [0, 60 * DAY]),
        (["01/02/24", "01/02/25"], 'data.dates = "year-first"', [0, DAY]),
        (["12/02/2024", "13/02/2024"], "", [0, DAY]),
        (["2024-03-05T10:00+02:00", "2024-03-05T10:00-05:30"], "", [0, 7.5 * HOUR]),
        (["2024-03-05 10:00 CET", "2024-03-05 10:00 EST"], "", [0, 6 * HOUR]),
        (["2024-03-31 01:30", "2024-03-31 03:30"], BERLIN, [0, HOUR]),
        (["2024-10-27 02:40", "2024-10-27 02:10", "2024-10-27 03:10"], BERLIN, [0, 1800, 5400]),
        (["10:00:00", "10:01:30"], 'units.time = "min"', [0, 1.5]),
        (["10:00:00", "10:01:30"], "time.start = 7", [7, 97]),
        (["10:00:00", "10:01:30"], "time.start = 7|data.start = 30", [67]),
        (["10:00:00", "10:01:30"], "data.start = 09:59:00", [60, 150]),
        (["10:00:00", "10:01:30"], 'time.start = 7|data.start = "10:01"', [37]),
        (["2024-03-05 06:00"], "data.start = 2024-03-05", [6 * HOUR]),
        (["2024-03-05T10:00+02:00"], "data.start = 2024-03-05T07:00:00Z", [HOUR]),
        (["2024-03-05T10:00-02:00"], "data.start = 2024-03-05T07:00:00Z", [5 * HOUR]),
        (["2024-03-05T10:00+02:00"], "data.start = 2024-03-05T07:00:00", [3 * HOUR]),
        (["2024-07-05T10:00Z"], f"data.start = 2024-07-05T07:00:00|{BERLIN}", [5 * HOUR]),
        (["2024-01-05 10:00"], f"data.start = 2024-01-05T07:00:00Z|{BERLIN}", [2 * HOUR]),
        ([20, 50], "time.start = 7", [20, 50]),
        ([20, 30, 50], "time.start = 7|data.start = 30", [7, 27]),
        ([20, 90], f'data.start = "1 min"|{SECONDS}', [30]),
        ([2, 3], f'data.units.time = "h"|{SECONDS}', [2 * HOUR, 3 * HOUR]),
        ([1700000000, 1700000090], 'data.units.time = "unix"', [0, 90]),
        ([100, 190], 'data.units.time = "unix"|data.start = 1970-01-01T00:01:00Z', [40, 130]),
        ([45356.25], 'data.units.time = "excel"|data.start = 2024-03-05', [6 * HOUR]),
        ([1e9, 2e9], "", [1e9, 2e9]),
        ([45356, 45357], "", [45356, 45357]),
    ],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_column_of_times(read, cells, keys, expected):
    assert list(read(log(cells), keys).labels["time"]) == pytest.approx(expected)


SECOND_CLOCK = "data.columns = { time = 2, value = 3 }"
MORNING = "data.start = 2024-03-05T07:00:00"


@pytest.mark.parametrize(
    ("heading", "cells", "keys", "expected"),
    [
        ("Zeit (min)", [1, 2.5], SECONDS, [60, 150]),
        ("t", [1, 2], "", [1, 2]),
        ("T", [1, 2], "", [1, 2]),
        ("Laufzeit", [1, 2], "", [1, 2]),
        ("since pumping (h)", [1, 2], SECONDS, [HOUR, 2 * HOUR]),
        ("when", [1, 2], 'data.columns.time = "when"', [1, 2]),
        ("Elapsed", ["00:01:00", "01:00:05"], "", [60, 3605]),
        ("Elapsed", ["00:01:00", "01:00:05"], "data.start = 30", [30, 3575]),
        ("time GMT-05:00", ["2024-03-05 07:00"], MORNING + "Z", [5 * HOUR]),
        ("timestamp", [1709622060], MORNING, [60]),
        ("timestamp", [1709622060500], MORNING, [60.5]),
        ("timestamp", [1709622060500000], MORNING, [60.5]),
        ("timestamp", [5, 9], "", [5, 9]),
        ("timestamp", [5e9, 6e9], "", [5e9, 6e9]),
        ("timestamp", [1.7e9], f'data.units.time = "ms"|{SECONDS}', [1.7e6]),
        ("Date", [45356.5, 45357], MORNING, [5 * HOUR, 17 * HOUR]),
        ("Date", [2e4, 4e4], "", [2e4, 4e4]),
        ("Date", [4e4, 8e4], "", [4e4, 8e4]),
        ("Date", [4e4], f'data.units.time = "s"|{SECONDS}', [4e4]),
        ("Date,Time", ["05.03.2024,07:01", "06.03.2024,07:00"], MORNING, [60, DAY]),
        ("Time,Date", ["07:01,05.03.2024"], MORNING, [60]),
        ("Date,Time", ["05.03.2024,07:01"], MORNING + '|data.columns.time = "Time"', [60]),
        ("Time,Date", ["07:01,05.03.2024"], MORNING + '|data.columns.time = "Time"', [60]),
        ("Begin,Date,Time", ["06:00:00,05.03.2024,07:01:00"], MORNING, [60]),
        ("Begin,Date,No,Time", ["07:01:00,05.03.2024,1,09:00:00"], MORNING, [60]),
        ("A,B", ["10:00:00,11:00:00", "10:00:10,11:00:30"], SECOND_CLOCK, [0, 30]),
        ("Local,Other", ["23:59:00,22:59:00", "00:01:00,23:01:01"], "", [0, 120]),
        ("Local,Other", ["10:00:00,03:00:01", "10:02:00,03:02:00"], "", [0, 120]),
        ("Time,ms", ["10:00:00,250", "10:00:01,750"], "", [0, 1.5]),
        ("Year,Month,Day", ["2024,3,6"], MORNING, [17 * HOUR]),
        ("Year,Month,Day,Hour,Min,Sec", ["2024,3,5,9,2,3"], MORNING, [2 * HOUR + 123]),
        ("YYYY,MM,DD,hh,mm", ["2024,3,5,7,50"], MORNING, [3000]),
        ("Year,Month,Day,time", ["2024,3,5,8"], 'data.variable = "value"', [8]),
        ("Clock,time", ["10:00:00,5", "10:00:10,15"], "", [5, 15]),
        ("Clock,time", ["10:00:00,5", "10:00:10,15"], 'data.start = "09:59"', [60, 70]),
        ("time (s),time (min)", ["60,1", "100,1.67"], SECONDS, [60, 100]),
        ("time (min),time (s)", ["1,60", "2,120"], SECONDS, [60, 120]),
    ],
)
def test_the_ways_to_head_times(read, heading, cells, keys, expected):
    readings = read(log(cells, heading), keys)
    assert list(readings.labels["time"]) == pytest.approx(expected)
    assert list(readings.values) == [i + 0.5 for i in range(len(cells))]


TWO = 'sensors = { A = 0, B = 1 }|data.file = "*.csv"|'


@pytest.mark.parametrize(
    ("first", "second", "keys", "expected"),
    [
        ("2024-03-05 10:05", "2024-03-05 10:00", "", [300, 0]),
        ("2024-03-05T10:00+01:00", "2024-03-05T10:00Z", "", [0, HOUR]),
        ("2024-07-05 10:00", "2024-07-05T10:00Z", BERLIN, [0, 2 * HOUR]),
        ("2024-07-05 10:00", "2024-07-05T10:00Z", 'data.timezone = "America/Lima"', [5 * HOUR, 0]),
        ("2024-03-05 23:50", "00:10:00", "", [0, 1200]),
        ("2024-03-05 10:05", "2024-03-05 10:00", 'data.start = "09:00"', [3900, HOUR]),
        ("10:05:00", 40, 'data.start = "10:00"', [300, 40]),
    ],
)
def test_files_share_one_axis(read, first, second, keys, expected):
    readings = read({"A.csv": log([first]), "B.csv": log([second])}, TWO + keys)
    assert list(readings.labels["time"]) == expected


def test_files_are_aligned_by_their_clocks_and_not_by_their_stopwatches(read):
    files = {"A.csv": log(["10:00:00,0"], "Clock,time"), "B.csv": log(["10:05:00,0"], "Clock,time")}
    assert list(read(files, TWO).labels["time"]) == [0, 300]


def test_each_experiment_starts_at_its_first_clock_time(read):
    table = log(["1,10:00:00", "1,10:00:20", "2,08:00:00", "2,08:00:30"], "experiment,time")
    assert list(read(table).labels["time"]) == [0, 20, 0, 30]


def test_each_sensor_of_a_long_table_passes_midnight_by_itself(read):
    table = log(["A,23:59:00", "A,00:01:00", "B,23:59:30", "B,00:02:00"], "sensor,time")
    assert list(read(table).labels["time"]) == [0, 120, 30, 180]


def test_each_place_of_a_long_table_has_the_hour_that_comes_twice(read):
    table = log(["0,2024-10-27 02:30", "1,2024-10-27 02:30", "0,2024-10-27 02:30"], "x,time")
    assert list(read(table, BERLIN).labels["time"]) == [0, 0, HOUR]


@pytest.mark.parametrize(
    ("cell", "keys", "shown"),
    [
        ("10:00:05", "", "10:00:05"),
        ("2024-07-05 10:00", "", "2024-07-05 10:00:00"),
        ("2024-07-05 10:00", BERLIN, "2024-07-05 10:00:00+02:00"),
        ("2024-07-05T10:00-03:00", BERLIN, "2024-07-05 10:00:00-03:00"),
    ],
)
def test_the_start_is_shown_on_the_files_clock(read, cell, keys, shown):
    assert read(log([cell]), keys).sources[0].notes == [f"The start is {shown}"]


def test_readings_before_the_start_are_counted(read):
    readings = read(log([1, 2, 3]), "data.start = 2.5")
    assert list(readings.values) == [2.5]
    assert readings.sources[0].notes == ["2 readings before data.start are left out"]


def test_numbers_that_look_like_unix_time_get_a_warning(read):
    with pytest.warns(UnitWarning, match="looks like Unix time"):
        read(log([1700000000, 1700000090]))


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (log(["01/02/2024", "03/02/2024"]), "", "do not show which is the day"),
        (log(["13/02/2024"]), 'data.dates = "month-first"', "another order"),
        (log(["10:00:00"]), 'data.timezone = "Europe/Berlim"', "did you mean 'Europe/Berlin'"),
        (log(["2024-03-05 10:00"]), MORNING + "Z", "has no zone, but others have one"),
        (log(["10:00:00", "10:02:00", "10:01:00"]), "", "row 4.*the clock goes back"),
        (log([1, 2]), 'data.start = "10:00"', "is a clock time, but .* has none"),
        (log([1, 2]), "data.start = 3", "is after the last reading"),
        (log(["10:00:00,11:00:00", "10:00:10,11:00:12"], "A,B"), "", "could both be the time"),
        (log(["60,1", "100,1.7"], "time (s),time (min)"), SECONDS, "could both be the time"),
        (log(["60,1", "120,2"], "time_a,time_b"), "", "could both be the time"),
        (log([1, 2], "time (mm)"), SECONDS, "no unit of time"),
    ],
)
def test_doubtful_times_are_refused(read, table, keys, message):
    with pytest.raises(InputError, match=message):
        read(table, keys)
