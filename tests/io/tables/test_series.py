"""Measured series: their columns, units, gaps and clocks, and the span that they cover."""

import pytest
from mpi4py import MPI

from inverse_fem import InputError
from inverse_fem.study.data.files import DataFiles

OWN = 'series.air.file = "air.csv"|'
BESIDE = 'sensors.A = 0|series.air.column = "air"|'
WITH_DATA = OWN + 'data.file = "d.csv"|'
SI = 'units = { time = "s", temperature = "K" }|'


@pytest.fixture
def series(settings_of):
    def series(files, keys):
        settings = settings_of(files, keys)
        return DataFiles(settings, MPI.COMM_SELF).series(settings.table("series.air"))

    return series


@pytest.mark.parametrize(
    ("files", "keys", "times", "values"),
    [
        ({"air.csv": "time,T|4,7|0,5|2,"}, OWN, [0, 4], [5, 7]),
        ({"air.csv": "0 5|4 7"}, OWN, [0, 4], [5, 7]),
        ({"air.csv": "5 0|7 4"}, OWN + "series.air.columns.time = 2", [0, 4], [5, 7]),
        ({"air.csv": "time,T|0,5|2,5|2,9|3,9"}, OWN, [0, 2, 2, 3], [5, 5, 9, 9]),
        ({"air.csv": "time (min),T (°C)|2,20"}, OWN + SI, [120], [293.15]),
        ({"air.csv": "time,T (°C)|2,212"}, OWN + SI + 'series.air.unit = "degF"', [2], [373.15]),
        ({"air.csv": "time,T|30,5"}, OWN + "data.start = 10", [20], [5]),
        ("time,A,air|0,1,5|2,1,-9999|4,1,7", BESIDE, [0, 4], [5, 7]),
        ("time,A,air|0,1,5|2,1,0|4,1,7", BESIDE + "data.missing = 0", [0, 4], [5, 7]),
        ("time,A,air|0,1,5|2,1,0|4,1,7", BESIDE + "series.air.missing = 0", [0, 4], [5, 7]),
        ("time,A,air|0,1,5|2,1,off|4,1,7", BESIDE + 'series.air.missing = "off"', [0, 4], [5, 7]),
        ("time,A,air|0,1,5", BESIDE + "data.start = -2", [2], [5]),
        ("time,A,time,air|0,1,3,5", BESIDE, [3], [5]),
        ("when,A,air|3,1,5", BESIDE + 'data.columns.time = "when"', [3], [5]),
        (
            "t,A,air|3,1,5",
            BESIDE + SI + 'data.units = { time = "h", value = "degC" }',
            [10800],
            [5],
        ),
        ("t,site,A,air|0,N,1,5|0,S,1,7", BESIDE + 'series.air.where.site = "S"', [0], [7]),
        ("time,A,air|10:00:00,1,5|10:01:00,1,7", BESIDE, [0, 60], [5, 7]),
        (
            {"d.csv": "time,value|10:00:00,1", "air.csv": "time,T|09:59:00,5|10:02:00,7"},
            WITH_DATA,
            [-60, 120],
            [5, 7],
        ),
        (
            {"d.csv": "time,value|10:00:00,1", "air.csv": "Clock,time,T|09:59:00,0,5"},
            WITH_DATA,
            [-60],
            [5],
        ),
        (
            {"d.csv": "time,value|2024-07-05 10:00,1", "air.csv": "time,T|2024-07-05T10:00Z,5"},
            WITH_DATA + 'data.timezone = "Europe/Berlin"',
            [7200],
            [5],
        ),
        (
            {"d.csv": "time,value|10:00:00,1", "air.csv": "time,T|09:59:00,5"},
            WITH_DATA + 'data.start = "09:00"',
            [3540],
            [5],
        ),
        (
            {"d.csv": "time,value|10:00:00,1", "air.csv": "time,T|30,5"},
            WITH_DATA + 'data.start = "09:00"',
            [30],
            [5],
        ),
    ],
)
@pytest.mark.filterwarnings("error:series")
def test_a_series_is_read(series, files, keys, times, values):
    found = series(files, keys)
    assert list(found.times) == pytest.approx(times)
    assert list(found.values) == pytest.approx(values)


SITES = "time,site,A,air|0,N,1,5|0,S,1,7"


def test_a_series_that_takes_rows_which_the_readings_leave_out_gets_a_warning(series):
    with pytest.warns(UserWarning, match="also those that data.where leaves out"):
        series(SITES, BESIDE + 'data.where.site = "N"')


@pytest.mark.filterwarnings("error:series")
def test_a_series_may_ask_for_all_rows(series):
    found = series(SITES, BESIDE + 'data.where.site = "N"|series.air.where = {}')
    assert list(found.values) == [5, 7]


def test_a_series_holds_for_one_step_beyond_each_end(series):
    found = series({"air.csv": "time,T|10,5|12,6|17,1"}, OWN)
    assert list(found([9, 11, 16, 20])) == [5, 5.5, 2, 1]
    found.require(8, 22)
    for start, end in [(7.9, 22), (8, 22.1)]:
        with pytest.raises(InputError, match="covers the times 10 to 17"):
            found.require(start, end)


def test_a_series_is_noted_once_and_its_column_counts_as_used(settings_of):
    settings = settings_of("time,A,air,wind|0,1,5,3", BESIDE + 'series.wind.column = "wind"')
    files = DataFiles(settings, MPI.COMM_SELF)
    files.readings()
    for name in ("air", "wind", "air"):
        files.series(settings.table("series").table(name))
    assert [source.purpose for source in files.sources] == ["readings", "series", "series"]
    assert files.sources[0].unused == []


@pytest.mark.parametrize(
    ("files", "keys", "message"),
    [
        ({"air.csv": "time,T|1,5|1,6|1,7"}, OWN, "row 4.*the third row at one time"),
        ({"air.csv": "time,T|1,5|,6"}, OWN, "row 3.*'time' needs a number"),
        ({"air.csv": "time,a,b|1,5,6"}, OWN, "could both be the readings.*series.air.column"),
        ("time,A,wind|0,1,5", BESIDE, "has no 'air'"),
        ({"air.csv": "a,b|5,6"}, OWN, "has no column of times"),
        ("time,A,air|0,1,|1,1,", BESIDE, "holds no values"),
        ({"a.csv": "t,air|1,5", "b.csv": "t,air|1,5"}, BESIDE + 'data.file = "*.csv"', "one file"),
    ],
)
def test_a_doubtful_series_is_refused(series, files, keys, message):
    with pytest.raises(InputError, match=message):
        series(files, keys)
