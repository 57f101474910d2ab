"""Dates and clock times give the moments that Python's datetime gives."""

import warnings
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from inverse_fem.core.errors import InputError
from inverse_fem.io.tables.clocks.formats import is_clock
from inverse_fem.io.tables.clocks.stamps import parse_stamps
from inverse_fem.io.tables.clocks.timeline import as_datetime, moments

BERLIN = ZoneInfo("Europe/Berlin")


def fault(row, why):
    return InputError(f"cell {row}: {why}")


def stamps(*cells, hint=""):
    return parse_stamps(cells, fault, hint)


def seconds(*cells, hint="", **options):
    return moments([stamps(*cells, hint=hint)], **options)[0].tolist()


def utc(text):
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


@pytest.mark.parametrize(
    ("cell", "iso"),
    [
        ("2023-03-17 14:05:09.25", "2023-03-17T14:05:09.25"),
        ("2023-03-17T14:05:09Z", "2023-03-17T14:05:09"),
        ("2023-03-17T14:05:09+05:30", "2023-03-17T14:05:09+05:30"),
        ("2023-03-17T14:05:09-0330", "2023-03-17T14:05:09-03:30"),
        ("2023-03-17 14:05 CEST", "2023-03-17T14:05+02:00"),
        ("2023-03-17 14:05 PST", "2023-03-17T14:05-08:00"),
        ("17.3.23 14:05:09,5", "2023-03-17T14:05:09.5"),
        ("17.03.69", "1969-03-17"),
        ("17.03.68", "2068-03-17"),
        ("3/17/2023 2:05 PM", "2023-03-17T14:05"),
        ("3/17/2023 2:05 a.m.", "2023-03-17T02:05"),
        ("3/17/2023 12:05 PM", "2023-03-17T12:05"),
        ("3/17/2023 12:05 AM", "2023-03-17T00:05"),
        ("17/3/2023 24:00", "2023-03-18"),
        ("1-Dec-2023 1:02:03", "2023-12-01T01:02:03"),
        ("Jan 31st, 2024", "2024-01-31"),
        ("29. Februar 2024", "2024-02-29"),
        ("Fri Mar 17 14:05:09 2023", "2023-03-17T14:05:09"),
        ("14:05, 2023/03/17", "2023-03-17T14:05"),
        ("20230317T140509", "2023-03-17T14:05:09"),
    ],
)
def test_a_moment_is_read_as_it_is_written(cell, iso):
    assert is_clock(cell)
    assert seconds(cell) == [utc(iso)]


@pytest.mark.parametrize("cell", ["12.5", "May", "1/2", "12:30 sharp", "0" * 70 + ":00"])
def test_other_text_is_no_clock(cell):
    assert not is_clock(cell)


@pytest.mark.parametrize(
    ("heading", "offset"),
    [
        ("Date Time, GMT-05:00", "-05:00"),
        ("time (UTC+5:45)", "+05:45"),
        ("Zeit (MEZ)", "+01:00"),
        ("test time", ""),
    ],
)
def test_a_heading_may_state_the_zone(heading, offset):
    assert seconds("2023-03-17 14:05", hint=heading) == [utc("2023-03-17T14:05" + offset)]


def test_a_blank_cell_has_no_moment():
    np.testing.assert_array_equal(seconds("", "1970-01-02 00:01"), [np.nan, 86460])
    np.testing.assert_array_equal(seconds("", "0:01:00"), [np.nan, 60])


@pytest.mark.parametrize(
    ("cells", "hint", "expected"),
    [
        (["1:02:03.5", "1:02:04"], "", [3723.5, 3724]),
        (["10:30", "10:45"], "", [37800, 38700]),
        (["0:30", "1:45"], "hh:mm", [1800, 6300]),
        (["10:30", "10:45"], "mm:ss", [630, 645]),
        (["10:30.5", "10:45.5"], "", [630.5, 645.5]),
        (["0:30", "1:00:10"], "", [30, 3610]),
        (["59:30", "1:00:10"], "", [3570, 3610]),
        (["9:30", "10:00:10"], "", [34200, 36010]),
        (["1:30 PM", "1:31 PM"], "", [48600, 48660]),
        (["2 days 01:00:00"], "", [176400]),
        (["23:00:00", "47:00:00", "49:00:00"], "", [82800, 169200, 176400]),
        (["23:00:00", "23:59:00", "0:01:00"], "", [82800, 86340, 86460]),
        (["1:00:00", "0:30:00", "23:00:00", "22:00:00"], "", [3600, 1800, -3600, -7200]),
    ],
)
def test_times_without_dates(cells, hint, expected):
    assert seconds(*cells, hint=hint) == expected


def test_a_duration_is_told_from_a_time_of_day():
    assert stamps("1:00:00", hint="Elapsed").is_duration
    assert stamps("1 day 1:00:00").is_duration
    assert not stamps("1:00:00", hint="Time").is_duration


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["2023-02-28", "2023-02-29"], "cell 1: .* is no date"),
        (["2023-13-01"], "is no date"),
        (["2023-01-00"], "is no date"),
        (["13/01/2023", "01/13/2023"], "another order than the rest"),
        (["2023-02-28 10:00", "11:00"], "cell 1: .* has no date"),
        (["10:00:00Z", "11:00:00"], "cell 1: .* has no time zone"),
        (["10:60:00"], "no time of day"),
        (["10:00:61"], "no time of day"),
        (["13:00 PM"], "no time of day"),
        (["2023-02-28 24:01"], "no time of day"),
        (["0:30", "0:45"], "hours and minutes, or minutes and seconds"),
        (["20:30", "25:45"], "hours and minutes, or minutes and seconds"),
        (["10:00:00", "soon"], "cell 1: 'soon' is no date"),
        (["10:00:00", "11:00:00", "10:30:00", "12:00:00"], "cell 2"),
        (["01/02/2023", "01/03/2023"], "do not show which is the day"),
    ],
)
def test_an_impossible_or_ambiguous_clock_is_refused(cells, message):
    with pytest.raises(InputError, match=message):
        seconds(*cells)


@pytest.mark.parametrize(
    ("cells", "order", "first"),
    [
        (["01/02/2023", "01/03/2023"], "day-first", "2023-02-01"),
        (["01/02/2023", "01/03/2023"], "month-first", "2023-01-02"),
        (["21/02/03"], "year-first", "2021-02-03"),
        (["01/02/23", "13/02/23"], None, "2023-02-01"),
        (["01/02/23 23:00", "01/03/23 01:00"], None, "2023-01-02T23:00"),
        (["01/02/23 23:00", "02/02/23 01:00"], None, "2023-02-01T23:00"),
    ],
)
def test_the_order_of_a_date_is_stated_or_shown_by_the_record(cells, order, first):
    assert seconds(*cells, order=order)[0] == utc(first)


def test_the_order_does_not_matter_within_one_day():
    assert np.diff(seconds("01/02/23 10:00", "01/02/23 11:00")) == 3600


def test_files_and_the_stated_order_must_agree():
    with pytest.raises(InputError, match="another order than those of the other files"):
        moments([stamps("13/01/2023"), stamps("01/13/2023")])
    with pytest.raises(InputError, match=r"another order than data\.dates, month-first"):
        seconds("13/01/2023", order="month-first")


def test_times_of_day_join_the_dates_of_another_column_or_file():
    joined = stamps("23:00:00", "01:00:00").on(stamps("2023-03-17", "2023-03-18"))
    dated, undated = moments([joined, stamps("00:30:00", "02:00:00")])
    assert dated.tolist() == [utc("2023-03-17T23:00"), utc("2023-03-18T01:00")]
    assert undated.tolist() == [utc("2023-03-18T00:30"), utc("2023-03-18T02:00")]


def test_each_sensors_record_passes_midnight_by_itself():
    column = stamps("23:00:00", "01:00:00", "23:30:00", "00:30:00")
    (found,) = moments([column], records=[np.array([4, 4, 2, 2])])
    assert (found / 3600).tolist() == [23, 25, 23.5, 24.5]


@pytest.mark.parametrize("start", ["2023-03-25T22:00Z", "2023-10-28T22:00Z"])
def test_a_named_zone_keeps_a_record_even_through_a_change_of_the_clocks(start):
    true = [datetime.fromisoformat(start) + timedelta(minutes=20 * step) for step in range(18)]
    shown = [moment.astimezone(BERLIN).strftime("%Y-%m-%d %H:%M") for moment in true]
    assert seconds(*shown, zone=BERLIN) == [moment.timestamp() for moment in true]


@pytest.mark.parametrize(
    ("day", "times", "warns"),
    [
        ("2023-03-26", ["1:00", "1:20", "1:40", "3:00", "3:20"], True),
        ("2023-03-27", ["1:00", "1:20", "1:40", "3:00", "3:20"], False),
        ("2023-03-26", ["8:00", "8:20", "8:40", "10:00", "10:20"], False),
        ("2023-03-26", ["1:00", "1:20", "1:40", "2:20", "2:40"], False),
    ],
)
def test_only_a_skipped_hour_on_a_sunday_night_suggests_summer_time(day, times, warns):
    with warnings.catch_warnings(record=True, action="always") as caught:
        seconds(*(f"{day} {time}" for time in times))
    assert [str(warning.message)[:23] for warning in caught] == ["cell 3: the clock skips"] * warns


def test_a_clock_without_a_zone_beside_one_with_a_zone_needs_the_zone_named():
    columns = [stamps("2023-07-01 12:00Z"), stamps("2023-07-01 14:00")]
    with pytest.raises(InputError, match=r"set data\.timezone"):
        moments(columns)
    zoned, local = moments(columns, zone=BERLIN)
    assert zoned == local


def test_a_moment_is_shown_on_the_clock_that_read_it():
    assert as_datetime(utc("2023-03-17T14:05")).isoformat() == "2023-03-17T14:05:00"
    assert as_datetime(utc("2023-03-17T14:05"), -3600).isoformat() == "2023-03-17T13:05:00-01:00"
