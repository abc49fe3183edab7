import numpy as np
import pandas as pd
import pytest
from kfjax._analyses import labels


@pytest.mark.parametrize(
    ("times", "following", "unit"),
    [
        ([1990, 1991, 1992, 1993], "1994", "year"),
        ([1990.0, 1995.0, 2000.0, 2005.0], "2010", "step"),
        (["1990", "1991", "1992", "1993"], "1994", "year"),
        (1990 + np.arange(4) / 4, "1991", "quarter"),
        (pd.period_range("2020Q3", periods=4, freq="Q"), "2021Q3", "quarter"),
        (["2020-10-31", "2020-11-30", "2020-12-31", "2021-01-31"], "2021-02-28", "month"),
        (pd.date_range("2021-03-25", periods=4, tz="Europe/Amsterdam"), "2021-03-29", "day"),
        (pd.date_range("2021-01-04", periods=4, freq="W-MON").to_numpy(), "2021-02-01", "week"),
    ],
)
def test_times_continue(times, following, unit):
    series = labels.as_series(pd.Series([1, 2, 3, 4], times)[::-1])
    assert series.tolist() == [1, 2, 3, 4]
    assert labels.label(labels.future_index(series.index, 2)[0]) == following
    assert labels.step_unit(series.index)[0] == unit


@pytest.mark.parametrize("day", ["01", "15"])
def test_skipped_months_become_gaps(day):
    times = pd.to_datetime([f"2020-{month}-{day}" for month in ("01", "02", "04")])
    with pytest.warns(UserWarning, match="skips 1"):
        series = labels.as_series(pd.Series([1, 2, 3], times, dtype="Int64"))
    np.testing.assert_array_equal(series, [1, 2, np.nan, 3])


def test_a_year_names_its_months():
    index = pd.period_range("2019-11", periods=30, freq="M")
    assert labels.rows_of(index, 2020) == range(2, 14)
    assert labels.rows_of(index, "2010", "2019-12") == range(2)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([1, 1, 2], "occurs twice"),
        (["a", "b", "c"], "not times"),
        ([0.1, 0.2, 0.7], "not evenly spaced"),
        (pd.to_datetime(["2020-01-01", "2020-01-03", "2020-01-08"]), "not evenly spaced"),
        ([1990, 1991, 199200000], "mistyped"),
    ],
)
def test_bad_indexes(times, message):
    with pytest.raises(ValueError, match=message):
        labels.as_series(pd.Series([1.0, 2, 3], times))
