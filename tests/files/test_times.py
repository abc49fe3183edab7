"""Spellings of time, frequencies, gaps and order."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tests.files.samples import read

MONTHS = pd.period_range("1999-03", periods=26, freq="M")
QUARTERS = pd.period_range("1999Q2", periods=9, freq="Q")


def table_of(times, header="when;y\n", separator=";"):
    rows = (f"{time};{row}.5\n" for row, time in enumerate(times))
    return (header + "".join(rows)).replace(";", separator)


def assert_reads_as(content, index, **options):
    series = read(content, **options).series
    assert series.index.equals(index)
    assert getattr(series.index, "freq", None) == getattr(index, "freq", None)
    assert_array_equal(series, np.arange(len(index)) + 0.5)


MONTH_SPELLINGS = (
    "%Y-%m|%Y/%m|%YM%m|%Y-M%m|%YMM%m|%Y%m|%Y.%m|%m/%Y|%m.%Y|%b %Y|%B %Y|%Y %b|%b-%y|%Y-%m-01"
    "|%Y-%m-%d|%Y-%m-15|%Y%m%d|%d/%m/%Y|%m/%d/%Y|%d.%m.%Y|01/%m/%Y|%m/1/%Y|%d-%b-%y|%d%b%Y"
    "|1 %B %Y|%Y-%m-%dT00:00:00Z|%Y-%m-01 00:00:00|%Y;%m|%Y;%B|%Y;M%m|%Y;%m;01"
)


@pytest.mark.parametrize("spelling", MONTH_SPELLINGS.split("|"))
@pytest.mark.parametrize("separator", [";", ",", "   "])
def test_months(spelling, separator):
    assert_reads_as(table_of(MONTHS.strftime(spelling), "", separator), MONTHS)


@pytest.mark.parametrize(
    "spelling",
    ["%YQ%q", "%Y-Q%q", "%Y Q%q", "Q%q %Y", "%qQ%Y", "%YK%q", "%YKW0%q", "T%q %Y", "%Y.%q", "%Y%q"]
    + ["%q. Quartal %Y", "%Y %qe kwartaal", "%Y-%m-%d", "%Y-%m", "%Y;Q%q", "%Y;%q"],
)
def test_quarters(spelling):
    assert_reads_as(table_of(QUARTERS.strftime(spelling), ""), QUARTERS)


@pytest.mark.parametrize(
    "names",
    [
        "oktober november december januari februari maart april mei",
        "Okt Nov Dez Jän Feb Mrz Apr Mai",
        "oct. nov. déc. janv. févr. mars avr. mai",
        "OCTUBRE NOVIEMBRE DICIEMBRE ENERO FEBRERO MARZO ABRIL MAYO",
        "ott nov dic gen feb mar apr mag",
        "out nov dez jan fev mar abr mai",
        "październik listopad grudzień styczeń luty marzec kwiecień maj",
    ],
)
def test_month_names_with_the_year_written_once(names):
    years = ["2020", "", "", "2021", "", "", "", ""]
    times = [f"{year};{name}" for year, name in zip(years, names.split(), strict=True)]
    assert_reads_as(table_of(times, ";;y\n"), pd.period_range("2020-10", "2021-05", freq="M"))


@pytest.mark.parametrize(("offset", "digits"), [(0, 2), (0, 4), (0.5, 2), (0.5, 3)])
def test_decimal_years(offset, digits):
    for index, parts, count in ((MONTHS, MONTHS.month, 12), (QUARTERS, QUARTERS.quarter, 4)):
        years = index.year + (parts - 1 + offset) / count
        assert_reads_as(table_of(f"{year:.{digits}f}" for year in years), index)


@pytest.mark.parametrize("spelling", ["{}", "{}.000", "{}.5", "{}-01-01", "31/12/{}", "{}JJ00"])
def test_years_of_any_century(spelling):
    assert_reads_as(table_of(map(spelling.format, range(1659, 1665))), pd.RangeIndex(1659, 1665))


def test_seasons_counters_and_spreadsheet_days():
    assert_reads_as(table_of(["1998/99", "1999/00", "2000/01"]), pd.RangeIndex(1998, 2001))
    assert_reads_as(table_of(range(5), ""), pd.RangeIndex(5))
    assert_reads_as(table_of([10, 20, 30], "t;y\n"), pd.RangeIndex(10, 40, 10))
    days = (MONTHS.to_timestamp() - pd.Timestamp("1899-12-30")).days
    assert_reads_as(table_of(days), MONTHS)


@pytest.mark.parametrize(
    ("freq", "spelling"),
    [
        ("D", "%Y-%m-%d"),
        ("D", "%Y%m%d"),
        ("D", "%Y;%m;%d"),
        ("D", "%a, %b %d, %Y"),
        ("W-SAT", "%d/%m/%Y"),
        ("W-MON", "%G-W%V"),
        ("2W-FRI", "%Y-%m-%d"),
        ("6MS", "%Y-%m"),
    ],
)
def test_days_and_weeks(freq, spelling):
    index = pd.date_range("2020-12-10", periods=40, freq=freq, unit="s")
    assert_reads_as(table_of(index.strftime(spelling), ""), index)


def test_dates_that_shift_for_weekends_and_holidays():
    ends = pd.date_range("1999-03-01", periods=26, freq="BME")
    assert_reads_as(table_of(ends.strftime("%Y-%m-%d")), MONTHS)
    fridays = ["2024-03-15", "2024-03-22", "2024-03-28", "2024-04-05", "2024-04-12"]
    assert_reads_as(
        table_of(fridays), pd.date_range("2024-03-15", periods=5, freq="W-FRI", unit="s")
    )


def test_skipped_periods_become_gaps_also_newest_first():
    table = read(table_of(["2020-06", "2020-03", "2020-02"]))
    assert_array_equal(table.series, [2.5, 1.5, np.nan, np.nan, 0.5])
    assert table.description == "Read column 'y': 2020-02 to 2020-06, monthly, 3 values, 2 gaps."
    weekdays = pd.bdate_range("2024-01-01", periods=10).strftime("%Y-%m-%d")
    assert "working days, 10 values, 0 gaps" in read(table_of(weekdays)).description
    assert "working days, 9 values, 1 gap" in read(table_of(weekdays.delete(3))).description
    assert "daily, 10 values, 2 gaps" in read(table_of(weekdays), frequency="daily").description


def test_hours_are_a_series_unless_they_are_combined():
    hours = pd.date_range("2021-01-01 06:00", periods=40, freq="h", unit="s")
    for spelling in "%Y-%m-%d %H:%M", "%d %b %Y %I:%M:%S %p", "%m/%d/%Y %H:%M":
        assert_reads_as(table_of(hours.strftime(spelling)), hours, day_first=False)
    assert read(table_of(hours), duplicates="first").series.tolist() == [0.5, 18.5]


def test_day_or_month_first():
    content = table_of(["01/01/2024", "01/02/2024", "01/03/2024"])
    with pytest.raises(ValueError, match="line 3: '01/02/2024'.*--day-first or --month-first"):
        read(content)
    assert "2024-01 to 2024-03, monthly" in read(content, day_first=True).description
    assert "2024-01-01 to 2024-01-03, daily" in read(content, day_first=False).description


def test_frequency_picks_rows_or_gathers_dates():
    mixed = table_of(["2020", "2021", "2020 Q1", "2020 Q2", "2020 Q3", "2020 JAN"])
    with pytest.raises(ValueError, match="line 2 holds a year.*--frequency quarterly"):
        read(mixed)
    assert read(mixed, frequency="quarterly").series.tolist() == [2.5, 3.5, 4.5]
    uneven = table_of(["2020-01-03", "2020-01-20", "2020-02-09", "2020-03-30"])
    with pytest.raises(ValueError, match="line 3: the dates are unevenly spaced.*--frequency"):
        read(uneven)
    assert read(uneven, frequency="monthly", duplicates="mean").series.tolist() == [1, 2.5, 3.5]


def test_time_chooses_a_column_or_numbers_the_rows():
    content = "from,to,y\n2020-01-31,2020-02-29,1\n2020-02-29,2020-03-31,2\n2020-03-31,2020-04-30,4"
    with pytest.raises(ValueError, match="'from', 'to'.*--time"):
        read(content)
    assert str(read(content, time="to").series.index[0]) == "2020-02"
    assert read(content, time="rows").series.index.tolist() == [1, 2, 3]
    assert read(content, time=["rows"]).series.index.tolist() == [1, 2, 3]  # as --time gives it


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([*range(1990, 2000), 20000], "line 12: 20000 is 18,001 periods"),
        ([*range(1990, 2000), 2_000_000_000], "line 12.*limit of 500,000"),
        ([1990, 1991, 2092, 1993, 1994, 1995], "line 4: 2092 is 97 periods"),
        (["2020-01-01", "2020-01-02", "2020-01-03", "9020-01-04"], "line 5.*limit"),
        (["2021-02-27", "2021-02-28", "2021-02-29"], "line 4: there is no day 29"),
        (["2021-11", "2021-12", "2021-13"], "line 4: there is no month 13"),
        (["13/01/2021", "01/14/2021"], "line 3.*--day-first"),
        (["2021-01-01 06:00", "2021-01-01 06:00"], "line 3 repeats.*--duplicates"),
        (["FY20", "FY21", "FY23"], "line 2: 'FY20'.*--time rows"),
        (["Jan", "Feb", "Mar"], "line 2: 'Jan'.*--time rows"),
    ],
)
def test_bad_times_are_refused_with_their_line(times, message):
    with pytest.raises(ValueError, match=message):
        read(table_of(times))


def test_suspicious_times_draw_a_warning():
    with pytest.warns(UserWarning, match="line 12: 2090 is 91 periods"):
        read(table_of([*range(1990, 2000), 2090]))
    with pytest.warns(UserWarning, match="line 5 is out of time order"):
        series = read(table_of([1990, 1991, 1993, 1992, 1994], "year;y\n")).series
    assert series.tolist() == [0.5, 1.5, 3.5, 2.5, 4.5]


@pytest.mark.parametrize(("written", "year"), [(49, 2049), (50, 1950), (68, 1968)])
def test_two_digit_years_end_before_2050(written, year):
    text = "".join(f"{month}-{written},1\n" for month in ("Jan", "Feb", "Mar"))
    assert read("time,y\n" + text).series.index[0].year == year


@pytest.mark.parametrize("spelling", ["%Y-%q", "%Y-0%q", "%Y0%q", "%q/%Y", "%Y-%m", "%Y%m"])
def test_a_column_called_quarter_holds_no_months(spelling):
    assert_reads_as(table_of(QUARTERS.strftime(spelling), "Quarter;y\n"), QUARTERS)


@pytest.mark.parametrize("spelling", ["%G%V", "%G-%V"])
@pytest.mark.parametrize(("start", "count"), [("2020-11-02", 20), ("2021-01-04", 12)])
def test_a_column_called_week_holds_no_months_and_no_counter(spelling, start, count):
    index = pd.date_range(start, periods=count, freq="W-MON", unit="s")
    assert_reads_as(table_of(index.strftime(spelling), "week;y\n"), index)


def test_a_short_year_before_or_after_its_period():
    for spelling in "%yQ%q", "%qQ%y":
        assert_reads_as(table_of(QUARTERS.strftime(spelling)), QUARTERS)
    assert_reads_as(table_of((MONTHS + 24).strftime("%yM%m")), MONTHS + 24)


@pytest.mark.parametrize("frequency", ["D", "B", "W", "-1D"])
def test_padded_days_are_not_taken_for_short_years(frequency):
    days = pd.date_range("2023-01-20", periods=70, freq=frequency).strftime("%b-%d")
    with pytest.raises(ValueError, match=f"line 2: '{days[0]}' has no year"):
        read(table_of(days))


def test_short_years_may_be_sorted_by_month():
    months = sorted(pd.period_range("2001-01", "2025-12", freq="M"), key=lambda x: x.month)
    with pytest.warns(UserWarning, match="sorted"):
        assert read(table_of(x.strftime("%b-%y") for x in months)).series.count() == 300


def test_a_day_is_not_taken_for_a_short_year():
    with pytest.raises(ValueError, match="line 2: 'Jan 1' has no year"):
        read(table_of(f"Jan {day}" for day in range(1, 21)))
    with pytest.raises(ValueError, match="line 2: '15-03-01' seems to have the year first"):
        read(table_of((MONTHS + 16 * 12).strftime("%y-%m-01")))
    as_text = table_of(sorted(pd.date_range("2020-01-01", periods=60).strftime("%d-%m-%y")))
    with pytest.warns(UserWarning, match="sorted"):
        assert len(read(as_text, day_first=True).series) == 60


@pytest.mark.parametrize("time", ["year,week,day", "year,quarter,month", "year,day"])
def test_parts_that_make_no_date(time):
    rows = (f"2024;1;1;{1 + n // 7};{1 + n % 7}" for n in range(14))
    with pytest.raises(ValueError, match="do not make a time"):
        read(table_of(rows, "year;quarter;month;week;day;y\n"), time=time)
