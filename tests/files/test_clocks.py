"""Hours and shorter steps."""

import datetime

import pandas as pd
import pytest

from kfjax._labelled.axis import find_axis, season_of
from tests.files.samples import AUTUMN, read, workbook

HOURS = pd.date_range("2024-01-13 06:00", periods=40, freq="h")
SPELLINGS = {
    "time": "%Y-%m-%dT%H|%d.%m.%Y %H:%M|%m/%d/%Y, %I:%M %p|%Y-%m-%d %I %p|%Y%m%d%H|%Y%m%d%H%M"
    "|%Y%m%d %H:%M|%Y%m%dT%H%M%S|%d.%m.%Y %H:00 - %d.%m.%Y %H:59|%Y-%m-%d_%H:%M:%S",
    "date;time": "%Y-%m-%d;%H:%M|%d/%m/%Y;%H:%M:%S|%Y%m%d;%I:%M %p|%d.%m.%Y;%H:00 - %H:59",
    "date;hour": "%Y-%m-%d;%H",
    "year;month;day;hour": "%Y;%m;%d;%H",
    "year;month;day;hour;minute": "%Y;%m;%d;%H;%M",
}


def table_of(header, times):
    return f"{header};y\n" + "".join(f"{time};{row}.5\n" for row, time in enumerate(times))


def assert_hours(table, index=HOURS):
    assert list(table.series.index) == list(index)
    assert table.series.tolist() == [row + 0.5 for row in range(len(index))]


@pytest.mark.parametrize(
    ("header", "spelling"), [(key, x) for key, all in SPELLINGS.items() for x in all.split("|")]
)
def test_spellings(header, spelling):
    text = table_of(header, HOURS.strftime(spelling))
    assert_hours(read(text))
    assert_hours(read(text, time=header.split(";")))


def test_counts_from_an_epoch():
    seconds = (HOURS - pd.Timestamp(0)).total_seconds().astype(int)
    for counts in seconds, seconds * 1000:
        assert_hours(read(table_of("timestamp", counts)), HOURS.tz_localize("UTC"))
    assert_hours(read(table_of("date", (seconds / 86400 + 25569).map("{:.5f}".format))))


def test_a_workbook_keeps_the_time_of_day():
    early = HOURS - datetime.timedelta(milliseconds=3)
    rows = [[time.to_pydatetime(), row + 0.5] for row, time in enumerate(early)]
    assert_hours(read(workbook(Data=[["time", "y"], *rows])))
    rows = [[time.date(), time.time(), row + 0.5] for row, time in enumerate(HOURS)]
    assert_hours(read(workbook(Data=[["date", "time", "y"], *rows])))


@pytest.mark.parametrize(
    ("step", "words"), [("15min", "every 15 minutes"), ("6h", "every 6 hours")]
)
def test_other_steps_with_a_gap(step, words):
    times = pd.date_range("2024-01-01", periods=30, freq=step)
    table = read(table_of("time", times.delete(7)))
    assert list(table.series.index) == list(times)
    assert f"{words}, 29 values, 1 gap" in table.description


@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize("spelling", ["%Y-%m-%dT%H:%M%z", "%Y-%m-%d %H:%M %Z", "%Y-%m-%d %H:%M"])
@pytest.mark.parametrize("order", [1, -1])
def test_clock_changes_leave_the_steps_even(day, spelling, order):
    times = pd.date_range(day, periods=60, freq="h", tz="Europe/Amsterdam")
    header, *rows = table_of("time", times.strftime(spelling)).splitlines()
    text = "\n".join([header, *rows[::order]])
    table = read(text, timezone="europe/amsterdam")
    assert_hours(table, times)
    assert str(table.series.index.tz) == "Europe/Amsterdam"
    axis = find_axis(table.series.index)[0]
    assert (len(axis), axis.unit, season_of(axis)) == (60, "hour", 24)
    if "z" in spelling.lower():
        assert_hours(read(text), times)


def test_local_times_need_their_zone_where_clocks_go_back():
    text = AUTUMN.replace("+01:00", "").replace("+02:00", "")
    with pytest.raises(ValueError, match="line 5 repeats.*02:00.*--timezone.*--frequency hourly"):
        read(text)
    assert read(text, frequency="hourly", duplicates="mean").series.iloc[2] == 12.5
    with pytest.raises(ValueError, match="line 4: the clocks of Europe/Oslo skip 2024-03-31 02:00"):
        read(text.replace("10-27", "03-31"), timezone="Europe/Oslo")
    with pytest.raises(ValueError, match="--timezone takes a name"):
        read(text, timezone="Mars")


def test_days_are_cut_at_midnight_in_the_zone():
    times = pd.date_range("2024-01-01 05:00", periods=48, freq="h", tz="UTC")
    options = {"frequency": "daily", "duplicates": "first", "timezone": "America/New_York"}
    assert read(table_of("time", times), **options).series.tolist() == [0.5, 24.5]


def test_an_impossible_time_of_day_is_refused():
    with pytest.raises(ValueError, match="line 4: '2024-10-27T26:00.*not a time"):
        read(AUTUMN.replace("T02:00+02", "T26:00+02"))


def test_a_time_of_day_beside_single_dates_is_no_part_of_the_time():
    text = "date,sunrise,y\n2024-01-01,08:48,1\n2024-01-02,08:48,2\n2024-01-03,08:47,3"
    assert "daily, 3 values" in read(text).description


@pytest.mark.parametrize("zone", ["Asia/Kathmandu", "America/St_Johns"])
def test_an_offset_may_have_minutes(zone):
    times = HOURS.tz_localize(zone)
    assert_hours(read(table_of("time", times)), times)
