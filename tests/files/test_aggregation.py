"""Rows combined into periods, and the periods that they cover only in part."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tests.files.samples import read

GAP = np.nan
SPRING = pd.date_range("2024-04-01", "2024-06-10")


def combined(times, frequency, how="sum", values=1, **options):
    text = pd.Series(values, times, name="y").to_csv(index_label="date")
    return read(text, frequency=frequency, duplicates=how, **options)


def test_an_unfinished_month_is_no_sum():
    table = combined(SPRING, "monthly")
    assert table.series.tolist() == [30, 31]
    assert table.description == (
        "Read column 'y': 2024-04 to 2024-05, monthly, 2 values, 0 gaps (sums of daily rows; "
        "1 incomplete period, 2024-06, left out unless you give --keep-partial)."
    )
    table = combined(SPRING, "monthly", keep_partial=True)
    assert table.series.tolist() == [30, 31, 10]
    assert "2024-06, kept" in table.description


def hours(first, last, step="h", zone=None):
    return pd.date_range(first, last, freq=step, tz=zone)


SHOP = hours("2024-01-01", "2024-01-15 12:00")
SHOP = SHOP[(SHOP.hour >= 9) & (SHOP.hour < 17) & (SHOP.day_of_week < 5)]
CALENDARS = {
    "days": (pd.date_range("2024-01-02", "2024-03-31"), "monthly", [29, 31]),
    "days to years": (pd.date_range("2023-01-01", "2025-12-30"), "annual", [365, 366]),
    "days to weeks": (pd.date_range("2024-01-03", "2024-01-23"), "weekly", [7, 7]),
    "working days": (pd.bdate_range("2024-06-01", "2024-08-31"), "monthly", [20, 23, 22]),
    "working days cut": (pd.bdate_range("2024-06-04", "2024-08-29"), "monthly", [23]),
    "working weeks": (pd.bdate_range("2024-01-01", "2024-01-25"), "weekly", [5, 5, 5]),
    "weeks": (pd.date_range("2024-01-05", "2024-04-19", freq="W-FRI"), "monthly", [4, 4, 5]),
    "months": (pd.period_range("2020-02", "2020-11", freq="M"), "quarterly", [3, 3]),
    "month ends": (pd.date_range("2020-01", "2022-12", freq="ME"), "annual", [12, 12]),
    "quarters": (pd.period_range("2020Q2", "2022Q4", freq="Q"), "annual", [4, 4]),
    "hours": (hours("2024-01-01 01:00", "2024-01-04 22:00"), "daily", [24, 24]),
    "hours to months": (hours("2024-02-01", "2024-03-31 22:00"), "monthly", [696]),
    "minutes": (hours("2024-01-01 00:15", "2024-01-01 03:30", "15min"), "hourly", [4, 4]),
    "spring": (hours("2024-03-30", "2024-04-01 22:00", zone="Europe/Oslo"), "daily", [24, 23]),
    "autumn": (hours("2024-10-26 01:00", "2024-10-28 23:00", zone="CET"), "daily", [25, 24]),
    "india": (hours("2024-01-01", "2024-01-01 02:00", "30min", "Asia/Kolkata"), "hourly", [2, 2]),
    "opening hours": (SHOP, "weekly", [40, 40]),
    "noon": (pd.date_range("2024-04-01 12:00", "2024-05-30 12:00"), "monthly", [30]),
}


@pytest.mark.parametrize(("times", "frequency", "sums"), CALENDARS.values(), ids=CALENDARS)
@pytest.mark.parametrize("order", [1, -1])
def test_a_period_is_full_by_the_calendar_of_the_data(times, frequency, sums, order):
    assert combined(times[::order], frequency).series.tolist() == sums
    assert combined(times[::order], frequency, "mean").series.tolist() == [1] * len(sums)
    assert combined(times[::order], frequency, keep_partial=True).series.sum() == len(times)


@pytest.mark.parametrize("as_empty_cell", [False, True])
def test_a_hole_spoils_a_sum_but_not_a_mean(as_empty_cell):
    days = pd.date_range("2024-04-01", "2024-06-30")
    y = pd.Series(1.0, days).mask(days == "2024-05-09")
    y = y if as_empty_cell else y.dropna()
    assert_array_equal(combined(y.index, "monthly", values=y).series, [30, GAP, 30])
    assert_array_equal(combined(y.index, "monthly", "mean", y).series, [1, 1, 1])


def test_empty_weekends_are_no_holes():
    days = pd.date_range("2024-04-01", "2024-05-31")
    values = np.where(days.day_of_week < 5, 1, GAP)
    assert combined(days, "monthly", values=values).series.tolist() == [22, 23]


def test_weeks_run_from_monday():
    series = combined(pd.date_range("2024-01-06", "2024-01-22"), "weekly", values=range(17)).series
    assert series.to_dict() == {pd.Timestamp("2024-01-08"): 35, pd.Timestamp("2024-01-15"): 84}


def test_hours_up_to_24_count_for_the_day_that_they_end():
    rows = [f"2024010{day},{hour},{day}" for day in (1, 2, 3) for hour in range(1, 25)]
    text = "\n".join(["YYYYMMDD,HH,rain", *rows[:-1]])
    assert read(text, frequency="daily", duplicates="sum").series.tolist() == [24, 48]


def test_uneven_rows_end_in_a_period_if_they_stop_long_before_its_end():
    days = pd.Timestamp("2024-04-02") + pd.to_timedelta(np.cumsum([0, *[2, 5, 3, 4] * 5]), "D")
    table = combined(days, "monthly")
    assert table.series.tolist() == [9, 9]
    assert "sums of uneven rows; 1 incomplete period, 2024-06" in table.description


def test_each_series_has_its_own_ends():
    long = pd.concat({"a": pd.Series(1, SPRING), "b": pd.Series(2, SPRING[5:61])})
    text = long.rename("y").rename_axis(["shop", "date"]).to_csv()
    table = read(text, by="shop", frequency="monthly", duplicates="sum")
    assert table.series.tolist() == [30, 31]
    assert_array_equal(table.regressors["b"], [GAP, 62])


def test_no_full_period():
    with pytest.raises(ValueError, match="every period lacks rows.*--keep-partial"):
        combined(SPRING, "annual")


@pytest.mark.parametrize("order", [1, -1])
def test_first_and_last_go_by_time(order):
    days, values = SPRING[::order], np.arange(71)[::order]
    assert combined(days, "monthly", "first", values).series.tolist() == [0, 30, 61]
    assert combined(days, "monthly", "last", values).series.tolist() == [29, 60, 70]
    rows = ["2024-01-01 09:00,1", "2024-01-01 17:00,2", "2024-01-02,3", "2024-01-02,4"][::order]
    assert read("\n".join(rows), duplicates="last").series.tolist() == [2, 4]
