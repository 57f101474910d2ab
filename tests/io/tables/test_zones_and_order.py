"""A clock that states its zone, or that goes back, is never reordered without a word."""

import pytest

from inverse_fem import InputError
from tests.io.tables.test_times import BERLIN, DAY, HOUR, TWO, log

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NOON_IN_UTC = "data.start = 2023-07-05T12:00:00Z"


def times(readings):
    return list(readings.labels["time"])


@pytest.mark.parametrize(
    ("preamble", "hours_ahead"),
    [
        ("Time shown in UTC", 0),
        ("# All times are GMT-03:30", -3.5),
        ("Time Zone:,UTC + 2", 2),
        ("Time Offset = -07:00:00", -7),
        ("UTC offset: 5.5", 5.5),
        ("UTC+02:00", 2),
        ("Zeitzone: MEZ", 1),
        ("Instrument number =  UTC+1", 1),
        ("timezone: America/New_York", -4),
        ("Time zone: Etc/GMT+1", -1),
        ("Export time: 10:00 EST|Times in UTC", 0),
    ],
)
def test_the_preamble_may_state_the_zone(read, preamble, hours_ahead):
    readings = read(f"{preamble}|{log(['2023-07-05 20:00', '2023-07-05 21:00'])}", NOON_IN_UTC)
    assert times(readings)[0] == (8 - hours_ahead) * HOUR


@pytest.mark.parametrize("zone", ["Central Standard Time", "(UTC+01:00) Amsterdam, Berlin"])
def test_a_zone_without_one_offset_is_named(read, zone):
    table = f"Time zone: {zone}|{log(['2023-07-05 20:00', '2023-07-05 21:00'])}"
    assert "is not used" in read(table).sources[0].notes[0]
    with pytest.warns(UserWarning, match="is not used; the clock is read in Europe/Berlin"):
        assert times(read(table, f"{NOON_IN_UTC}|{BERLIN}"))[0] == 6 * HOUR
    with pytest.warns(UserWarning, match="is not used"):
        read({"A.csv": table, "B.csv": log(["2023-07-05 20:00"])}, TWO.replace("*", "[AB]"))


@pytest.mark.parametrize(
    ("heading", "summer", "winter"),
    [
        ("tz_cd", "CDT", "CST"),
        ("Zone", "CEST", "CET"),
        ("UTC offset", -4, -5),
        ("tz", "+02:00", "+01:00"),
    ],
)
def test_a_column_may_state_each_rows_zone(read, heading, summer, winter):
    cells = [f"2023-11-05 01:40,{summer}", f"2023-11-05 01:10,{winter}"]
    assert times(read(log(cells, f"time,{heading}"))) == [0, 1800]


def test_an_unknown_zone_among_others_is_refused(read):
    with pytest.raises(InputError, match="row 3: the time zone 'XYT' is not known"):
        read(log(["2023-11-05 01:40,UTC", "2023-11-05 01:50,XYT"], "time,tz"))


@pytest.mark.parametrize(
    ("cells", "keys", "step"),
    [
        (["02.05.2023", "02.06.2023"], "", 31 * DAY),
        (["02.05.2023", "02.06.2023"], 'data.dates = "month-first"', DAY),
        (["23.05.02", "23.05.03"], 'data.dates = "year-first"', DAY),
        (["13.05.2023", "14.05.2023"], 'data.dates = "month-first"', DAY),
        (["05.13.2023", "05.14.2023"], "", DAY),
        (["02.05.2023 23:00", "02.06.2023 01:00"], "", 2 * HOUR),
    ],
)
def test_dates_with_dots_are_day_first_unless_stated_or_shown(read, cells, keys, step):
    assert times(read(log(cells), keys)) == [0, step]


@pytest.mark.parametrize(
    ("clock", "minutes"),
    [
        (["02:35", "02:55", "02:15", "02:35"], [0, 20, 40, 60]),
        (["01:00", "02:00", "02:00", "03:00"], [0, 60, 120, 180]),
        (["03:15", "02:45", "02:15", "02:45", "02:15", "01:45"], [150, 120, 90, 60, 30, 0]),
    ],
)
def test_the_end_of_summer_time_needs_the_zone(read, clock, minutes):
    table = log([f"2023-10-29 {time}" for time in clock])
    with pytest.raises(InputError, match=r"goes back.*set data\.timezone"):
        read(table)
    assert times(read(table, BERLIN)) == [60 * minute for minute in minutes]


@pytest.mark.parametrize(
    "cells",
    [
        ["2023-07-05 10:00", "2023-07-05 10:10", "2000-01-01 00:00", "2000-01-01 00:10"],
        ["2023-07-05 10:00Z", "2023-07-05 10:10Z", "2023-07-05 10:05Z", "2023-07-05 10:15Z"],
        [0, 10, 0.5, 10.5],
    ],
)
def test_a_clock_that_was_reset_gets_a_warning(read, cells):
    with pytest.warns(UserWarning, match="row 4: the clock goes back"):
        read(log(cells))


def test_rows_that_are_newest_first_are_mentioned(read):
    readings = read(log([30, 20, 5]))
    assert times(readings) == [30, 20, 5]
    assert readings.sources[0].notes == ["The newest row comes first"]


def test_each_place_has_its_own_order(read):
    readings = read(log(["0,1,5", "0,1,6", "1,0,5", "1,0,6", "0,0,5"], "x,y,time"))
    assert readings.sources[0].notes == []


@pytest.mark.parametrize(
    ("heading", "cell", "hours"),
    [
        ("Date (UTC),Time", "2023-07-05,20:00", 8),
        ("Date Time (Asia/Kolkata)", "2023-07-05 20:00", 2.5),
    ],
)
def test_any_heading_of_the_clock_may_state_the_zone(read, heading, cell, hours):
    assert times(read(log([cell], heading), NOON_IN_UTC)) == [hours * HOUR]


def test_a_heading_with_summer_and_winter_time_has_no_one_offset(read):
    table = log(["2024-03-10 01:50", "2024-03-10 03:10"], "Date-Time (EST/EDT)")
    with pytest.warns(UserWarning, match="read in America/New_York"):
        assert times(read(table, 'data.timezone = "America/New_York"')) == [0, 1200]


@pytest.mark.parametrize("remark", ["# times est. by hand", "# Export time: 10:00 UTC"])
def test_a_remark_about_something_else_gives_no_zone(read, remark):
    table = f"{remark}|{log(['2023-07-05 20:00'])}"
    assert times(read(table, f"{NOON_IN_UTC}|{BERLIN}")) == [6 * HOUR]
