import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kfjax._components import calendar
from kfjax._components.periods import Periods
from tests import x13

MONTHS = pd.period_range("1975-05", "2024-12", freq="M")
QUARTERS = pd.period_range("1975Q3", "2024Q4", freq="Q")
EASTER_ROUNDING = 1e-7  # X-13 holds the long-run means to seven decimals.
both_frequencies = pytest.mark.parametrize("dates", [MONTHS, QUARTERS], ids=["months", "quarters"])


def random_walk(dates):
    return pd.Series(np.random.default_rng(0).normal(size=len(dates)).cumsum(), dates)


def saved_by_x13(dates, name, forecasts=0):
    """One run for each name, since X-13 reorders its variables and refuses collinear ones."""
    return x13.regarima(random_walk(dates), [name], "(1 1 0)", forecasts).regressors.to_numpy()


@both_frequencies
def test_trading_day_regressors_equal_x13(dates):
    assert_array_equal(calendar.day_contrasts(dates), saved_by_x13(dates, "tdnolpyear"))
    assert_array_equal(calendar.weekday_contrast(dates), saved_by_x13(dates, "td1nolpyear")[:, 0])


@pytest.mark.parametrize(
    ("dates", "names"),
    [
        (MONTHS, ["lpyear", "lom"]),
        (MONTHS, [f"easter[{w}]" for w in range(26)]),
        (MONTHS, [f"labor[{w}]" for w in range(1, 26)]),
        (MONTHS, [f"thank[{w}]" for w in range(-8, 18) if w]),
        (QUARTERS, ["lpyear", "loq", "easter[0]", "easter[1]", "easter[8]", "easter[25]"]),
        (pd.period_range("1895-01", "1905-12", freq="M"), ["lpyear", "lom"]),
    ],
    ids=["length", "easter", "labor", "thank", "quarters", "1900"],
)
def test_named_regressors_equal_x13(dates, names):
    periods = Periods.from_dates(dates)
    for name in names:
        expected = saved_by_x13(dates, name)[:, 0]
        error = EASTER_ROUNDING if name.startswith("easter") else 1e-12
        got = calendar.named_regressor(periods, name)
        assert_allclose(got, expected, rtol=0, atol=error, err_msg=name)


@both_frequencies
def test_future_regressors_equal_those_x13_forecasts_with(dates):
    periods = Periods.from_dates(dates)
    expected = saved_by_x13(dates, "tdnolpyear", forecasts=9)
    assert_array_equal(calendar.day_contrasts(periods.extended(9)), expected)
    assert_array_equal(calendar.day_contrasts(periods.following(9)), expected[-9:])
    expected = saved_by_x13(dates, "easter[15]", forecasts=9)[-9:, 0]
    assert_allclose(calendar.easter(periods.following(9), 15), expected, atol=EASTER_ROUNDING)
    assert calendar.easter(periods.following(0)).shape == (0,)
    with pytest.raises(ValueError, match="zero or more"):
        periods.extended(-1)


def test_x13_estimates_are_generalised_least_squares():
    series = random_walk(MONTHS)
    fit = x13.regarima(series, ["tdnolpyear", "easter[8]"], "(1 1 0)")
    columns = np.column_stack([calendar.day_contrasts(MONTHS), calendar.easter(MONTHS), series])
    changes, ar = np.diff(columns, axis=0), fit.arima.loc[("AR", 1), "estimate"]
    white = np.vstack([np.sqrt(1 - ar**2) * changes[0], changes[1:] - ar * changes[:-1]])
    x, y = white[:, :-1], white[:, -1]
    assert_allclose(fit.weights["estimate"], np.linalg.lstsq(x, y)[0], atol=1e-8)
    variances = fit.variance * np.diag(np.linalg.inv(x.T @ x))
    assert_allclose(fit.weights["standard error"], np.sqrt(variances), rtol=1e-6)


def test_calendar_conventions():
    contrasts = calendar.day_contrasts(pd.period_range("2023-02", "2024-02", freq="M"))
    assert_array_equal(contrasts[0], np.zeros(6))
    assert_array_equal(contrasts[-1], [0, 0, 0, 1, 0, 0])
    long_run_shares = np.array([0.382, 0.618])
    assert_allclose(calendar.easter(["2007-03", "2007-04"], 8) + long_run_shares, [1 / 8, 7 / 8])


def test_monsells_scaling_divides_by_the_days_in_the_month():
    expected = calendar.day_contrasts(MONTHS) / MONTHS.days_in_month.to_numpy()[:, None]
    assert_allclose(calendar.day_contrasts(MONTHS, per_day=True), expected)


@pytest.mark.parametrize("freq", ["M", "Q", "Q-JAN"])
def test_every_form_of_dates_gives_the_same_periods(freq):
    index = pd.period_range("1968-05", periods=14, freq=freq)
    starts, ends = index.to_timestamp(), index.to_timestamp(how="end")
    expected = Periods.from_dates(index)
    assert_array_equal(expected.starts, starts.to_numpy("datetime64[D]"))
    assert expected.per_year == (12 if freq == "M" else 4)
    forms = [
        starts,
        ends,
        starts.tz_localize("Asia/Tokyo"),
        ends.tz_localize("America/Los_Angeles"),
        [pd.offsets.BDay().rollforward(day) for day in starts],
        [pd.offsets.BDay().rollback(day) for day in ends],
        pd.Series(starts),
        ends.to_numpy(),
        starts.to_numpy().astype("datetime64[M]"),
        [day.date() for day in ends],
        list(starts.strftime("%Y-%m")),
        np.array(ends.strftime("%Y-%m-%d"), dtype=str),
        list(starts.strftime("%Y-%m-%dT00:00:00+09:00")),
        iter(index),
    ]
    assert {Periods.from_dates(form) for form in forms} == {expected}


def test_quarters_by_name_and_by_a_day_inside():
    expected = Periods.from_dates(pd.period_range("2023Q4", periods=2, freq="Q"))
    assert Periods.from_dates(["2023Q4", "2024-Q1"]) == expected
    assert Periods.from_dates(["2023-11-15", "2024-02-15"]) == expected
    winters = Periods.from_dates(pd.date_range("2023-12-01", periods=2, freq="QS-DEC"))
    assert winters.starts[0] == datetime.date(2023, 12, 1)
    assert_array_equal(calendar.leap_year(winters), [0.75, 0])


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (pd.period_range("2000", periods=9, freq="Y"), "annual"),
        (pd.date_range("2000", periods=9, freq="YE"), "annual"),
        (["2000", "2001", "2002"], "annual"),
        (pd.date_range("2000", periods=90, freq="D"), "daily"),
        (pd.period_range("2000", periods=90, freq="D"), "daily"),
        (pd.date_range("2000", periods=90, freq="W"), "weekly"),
        (pd.date_range("2000", periods=9, freq="6MS"), "days apart"),
        (MONTHS.delete(2), "1975-08-01 is not the month after 1975-06-01"),
        (MONTHS.to_timestamp()[::-1], "irregular"),
        (MONTHS.to_timestamp().repeat(2), "irregular"),
        (QUARTERS.to_timestamp().delete(5), "not the quarter after"),
        (["2024-03-01", "2024-06-01"], "could begin or end"),
        (pd.DatetimeIndex(["2024-01-01", None]), "missing"),
        (np.array(["2024-01", "NaT"], "datetime64[M]"), "missing"),
        (["2024-01", "soon"], "'soon' is not a date"),
        (["2024-01"], "one date"),
        (pd.RangeIndex(40), "not a date"),
        (np.arange(2000.0, 2004, 0.25), "not a date"),
        ([], "one for each observation"),
        (None, "one for each observation"),
    ],
)
def test_unusable_dates_get_a_clear_error(dates, message):
    with pytest.raises(ValueError, match=message):
        calendar.day_contrasts(dates)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("easter[26]", "0 to 25"),
        ("labor[0]", "1 to 25"),
        ("thank[0]", "no window of 0"),
        ("labor[8]", "needs monthly"),
        ("thank[1]", "needs monthly"),
        ("whitsun", "Choose from"),
    ],
)
def test_unusable_regressors_get_a_clear_error(name, message):
    with pytest.raises(ValueError, match=message):
        calendar.named_regressor(QUARTERS, name)


def test_public_holidays_count_as_sundays():
    # May 2024: Wednesday 1, Thursday 9 and Monday 20, and in Bavaria Thursday 30 as well.
    may = [pd.Period("2024-05")]
    assert_array_equal(calendar.day_counts(may), [[4, 4, 5, 5, 5, 4, 4]])
    assert_array_equal(calendar.day_counts(may, "DE"), [[3, 4, 4, 4, 5, 4, 7]])
    assert_array_equal(calendar.day_counts(may, "DE-BY"), [[3, 4, 4, 3, 5, 4, 8]])


def test_national_contrasts_are_the_counts_less_a_seasonal_mean():
    months = pd.period_range("2000-01", "2027-12", freq="M")
    contrasts, counts = calendar.day_contrasts(months, "NL"), calendar.day_counts(months, "NL")
    raw = (counts[:, :6] - counts[:, 6:]).reshape(28, 12, 6)
    assert_allclose(contrasts.reshape(28, 12, 6), raw - raw.mean(axis=0), atol=1e-12)
    assert_array_equal(calendar.day_contrasts(months[100:110], "NL"), contrasts[100:110])
    quarterly = calendar.day_contrasts(months.asfreq("Q").unique(), "NL")
    assert_allclose(quarterly, contrasts.reshape(-1, 3, 6).sum(axis=1), atol=1e-12)


@pytest.mark.parametrize(
    ("country", "message"),
    [("XX", "no holiday calendar"), ("DE-XX", "no holiday calendar"), ("DE", "cover 1975-2024")],
)
def test_unknown_holidays_get_a_clear_error(country, message):
    with pytest.raises(ValueError, match=message):
        calendar.day_contrasts(MONTHS, country)


def test_regressors_need_no_pandas():
    code = (
        "import sys; from kfjax._components.calendar import easter; "
        "easter(['2024-03', '2024-04']); print('pandas' in sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "False"
