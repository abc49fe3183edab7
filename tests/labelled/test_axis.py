"""The time axis, for every kind of index."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import kfjax as kf
from kfjax._core.times import label
from kfjax._labelled.axis import find_axis
from kfjax._labelled.output import to_csv

AMSTERDAM = "Europe/Amsterdam"


def dates(start, freq, **options):
    return lambda count: pd.date_range(start, periods=count, freq=freq, **options)


def periods(start, freq):
    return lambda count: pd.period_range(start, periods=count, freq=freq)


def on_the_local_clock(start, freq, zone):
    return lambda n: dates(start, freq)(n).tz_localize(zone, nonexistent="shift_forward")


# For each kind, its first so many times as pandas makes them, and the word for its step.
KINDS = {
    "counter": (lambda count: pd.Index(np.arange(count) - 7), "step"),
    "years": (lambda count: pd.Index(np.arange(count) + 1871), "year"),
    "fifth years": (lambda count: pd.Index(5 * np.arange(count) + 1500), "step"),
    "decimal years": (lambda count: pd.Index(1990 + np.arange(count) / 12), "month"),
    "annual periods": (periods("1659", "Y"), "year"),
    "fiscal quarters": (periods("1990Q2", "Q-NOV"), "quarter"),
    "old months": (periods("1659-01", "M"), "month"),
    "weekly periods": (periods("2020-01-01", "W"), "week"),
    "daily periods": (periods("2020-01-01", "D"), "day"),
    "hourly periods": (periods("2020-01-01", "h"), "hour"),
    "old year starts": (dates("1500", "YS", unit="s"), "year"),
    "year ends": (dates("1900", "YE"), "year"),
    "half years": (dates("1980", "6MS"), "half-year"),
    "quarter starts": (dates("1990-02", "QS-FEB"), "quarter"),
    "quarter ends": (dates("1990", "QE"), "quarter"),
    "month starts": (dates("1990", "MS", tz="Asia/Tokyo"), "month"),
    "month ends": (dates("1990", "ME"), "month"),
    "last working days": (dates("1990", "BME"), "month"),
    "fifteenths": (lambda count: dates("1990", "MS")(count) + pd.Timedelta(days=14), "month"),
    "four weeks": (dates("2001-01-05", "4W-FRI"), "step"),
    "weeks": (dates("2020", "W-WED"), "week"),
    "working days": (dates("2024", "B"), "working day"),
    "six days a week": (dates("2024", pd.offsets.CDay(weekmask="1111110")), "step"),
    "days at nine": (dates("2024-01-01 09:00", "D"), "day"),
    "local midnights": (on_the_local_clock("2021-03-01", "D", AMSTERDAM), "day"),
    "a midnight that is skipped": (on_the_local_clock("2018-10", "D", "America/Sao_Paulo"), "day"),
    "local quarters of a day": (on_the_local_clock("2021-03-20", "6h", AMSTERDAM), "step"),
    "hours in autumn": (dates("2021-10-29", "h", tz=AMSTERDAM), "hour"),
    "quarter hours": (dates("2021-03-27 12:00", "15min", tz=AMSTERDAM), "step"),
    "milliseconds": (dates("2021", "20ms"), "step"),
    "nanoseconds": (dates("2021", "250ns", unit="ns"), "step"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_any_order_and_any_holes_give_the_same_axis(kind):
    times, unit = KINDS[kind]
    whole, random = times(110), np.random.default_rng(0)
    # With half the rows gone, chance could explain why one day of the week never occurs.
    for share in (0, 0.05, 0.3, 0.3, 0.3 if kind == "six days a week" else 0.5):
        kept = random.permutation([0, 99, *1 + np.flatnonzero(random.random(98) >= share)])
        axis, rows = find_axis(whole[kept])
        assert_array_equal(rows, kept)
        assert axis.unit == unit and len(axis) == 100
        longer = axis.resized(110).index
        assert np.allclose(longer, whole) if kind == "decimal years" else longer.equals(whole)
        assert_array_equal(axis.rows(whole[::-1]), np.arange(110)[::-1])


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_shuffling_rows_or_dropping_gaps_changes_no_number(kind):
    random = np.random.default_rng(list(KINDS).index(kind))
    index = KINDS[kind][0](103)
    x = pd.Series(random.normal(size=103), index, name="x")
    y = (3 * x + random.normal(size=103).cumsum() + random.normal(size=103)).iloc[:100]
    y.iloc[1 + random.choice(98, 15)] = np.nan
    model = kf.LocalLevel() + kf.Noise()
    expected = kf.analyze(y, model, x)
    result = kf.analyze(y.dropna().sample(frac=1, random_state=1), model, x.iloc[::-1])
    for ask in lambda r: r.table, lambda r: r.forecast(3), lambda r: r.weights:
        pd.testing.assert_frame_equal(ask(result), ask(expected), check_freq=False)
    assert result.weights.loc["x", "estimate"] == pytest.approx(3, abs=0.6)


@pytest.mark.parametrize("kind", ["hourly periods", "hours in autumn", "milliseconds", "weeks"])
def test_times_read_back_from_a_saved_table(kind, tmp_path):
    index = KINDS[kind][0](60)
    (path := tmp_path / "table.csv").write_text(to_csv(pd.DataFrame({"y": np.arange(60.0)}, index)))
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    assert (kf.read_table(path).series.index == index).all()
    assert (
        pd.to_datetime(pd.read_csv(path)["time"], format="ISO8601", utc=bool(index.tz)) == index
    ).all()


@pytest.mark.parametrize(
    ("times", "following"),
    [
        ([1990.0, 1995.0, 2000.0, 2005.0], "2010"),
        (["1990", "1991", "1992", "1993"], "1994"),
        (1990 + np.arange(4) / 4, "1991"),
        (["2020Q3", "2020Q4", "2021Q1", "2021Q2"], "2021Q3"),
        (["2020-10-31", "2020-11-30", "2020-12-31", "2021-01-31"], "2021-02-28"),
        (["2020-10-01", "2020-11-30", "2020-12-01", "2021-01-01"], "2021-02-01"),
        (pd.date_range("2021-01-04", periods=4, freq="W-MON").date, "2021-02-01"),
        (pd.bdate_range("2024-01-02", periods=4), "2024-01-08"),
        (pd.date_range("2024-01-01", periods=4, freq="SMS"), "2024-03-01"),
        (pd.date_range("2024-01-01 13:00", periods=4, freq="bh"), "2024-01-02 09:00:00"),
        (pd.date_range("1943", periods=320, freq="YS", unit="ns"), "2263-01-01"),
        (["2021-03-28T01:00+01:00", "2021-03-28T03:00+02:00"], "2021-03-28 02:00:00+00:00"),
    ],
)
def test_few_times_continue(times, following):
    axis = find_axis(pd.Index(times))[0]
    assert len(axis) == len(times) and label(axis.resized(len(times) + 1).index[-1]) == following


@pytest.mark.parametrize("freq", ["M", "Q", "Y"])
def test_a_period_its_first_day_and_its_last_are_one_time(freq):
    index = pd.period_range("1999", periods=12, freq=freq)
    forms = [index, index.to_timestamp(), index.to_timestamp(how="end").normalize()]
    forms += [index.year] * (freq == "Y")
    for own in forms:
        axis = find_axis(own[2:9])[0]
        for other in forms:
            assert_array_equal(axis.rows(other), np.arange(-2, 10))
        assert axis.row(str(index[4])) == axis.row(index[4]) == 2


def test_other_zones_match_by_instant_or_by_date():
    days = KINDS["local midnights"][0](40)
    axis = find_axis(days)[0]
    for other in (
        days.tz_convert("UTC"),
        days.tz_localize(None),
        days.tz_localize(None).tz_localize("UTC"),
    ):
        assert_array_equal(axis.rows(other), np.arange(40))
    hours = KINDS["hours in autumn"][0](60)
    with pytest.raises(ValueError, match="has no time zone"):
        find_axis(hours)[0].rows(hours.tz_localize(None))
    assert find_axis(hours)[0].row("2021-10-29 05:00") == 5


def test_a_year_names_its_months():
    axis = find_axis(pd.period_range("2019-11", periods=30, freq="M"))[0]
    assert axis.between(2020) == range(2, 14) and axis.row("2020") == 2
    assert axis.between("2010", "2019-12") == range(2)


def with_one_more(kind, time):
    index = KINDS[kind][0](60)
    return index.append(pd.DatetimeIndex([time], tz=index.tz))


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([1, 2, 2, 1], "time 1 occurs twice"),
        (with_one_more("month ends", "1990-03-01"), "1990-03-01 occurs twice"),
        (with_one_more("month ends", "1999-03-15"), "1999-03-15 .* off the time axis"),
        (with_one_more("quarter ends", "1991-01-31"), "1991-01-31 .* off the time axis"),
        (with_one_more("weeks", "2020-02-06"), "2020-02-06 .* off the time axis"),
        (with_one_more("working days", "2024-01-06"), "2024-01-06 .* off the time axis"),
        (with_one_more("days at nine", "2024-01-06 21:00"), "2024-01-06 21:00:00 .* off the"),
        (with_one_more("hours in autumn", "2021-10-29 05:30"), r"05:30:00\+02:00 .* off the"),
        (["a", "b", "c"], "not times"),
        (pd.to_datetime(["2020-01-01", None]), "missing"),
        ([0.1, 0.2, 0.7], "not evenly spaced"),
        (pd.to_datetime(["2020-01-01", "2020-01-03", "2020-01-08"]), "not evenly spaced"),
        ([1990, 1991, 199200000], "mistyped"),
    ],
)
def test_bad_indexes(times, message):
    with pytest.raises(ValueError, match=message):
        find_axis(pd.Index(times))
