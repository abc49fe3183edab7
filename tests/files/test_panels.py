"""Several series in one table, wide or long."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from kfjax._cli.options import Reader
from tests.files.samples import MONTHS, PANELS, read, workbook

each_panel = pytest.mark.parametrize(("text", "where"), PANELS.values(), ids=PANELS)


@pytest.fixture
def read_all(tmp_path):
    def read_all(text, by=None, mixed=False, **options):
        (tmp_path / "in.csv").write_text(text)
        return Reader(**options).read_all(tmp_path / "in.csv", by, mixed)

    return read_all


@each_panel
def test_where_picks_a_series(text, where):
    series = read(text, where=where).series
    assert_array_equal(series, [1.5, np.nan, 3.5])
    assert list(series.index) == [2001, 2002, 2003]


@each_panel
def test_without_where_the_choices_are_listed(text, where):
    with pytest.raises(ValueError, match="--where '.*=.* has '(B|Korea).*', 'N"):
        read(text)
    with pytest.raises(ValueError, match="no row has 'Mars'.*--where takes '.*', 'N"):
        read(text, where=dict.fromkeys(where, "Mars"))


@each_panel
def test_all_series_are_read(text, where, read_all):
    table = read_all(text)
    assert_array_equal(table.T, [[7, 8, 9], [1.5, np.nan, 3.5]])
    assert table.columns[1].startswith("N")


def test_a_row_is_also_a_column_by_any_of_its_labels():
    text = PANELS["world bank"][0]
    table = read(text, column="nld", regressors="Korea, Rep.")
    assert (table.series.name, table.regressors.iloc[0, 0]) == ("Netherlands", 7)
    assert list(read(text, by="Country Code").regressors) == ["NLD"]


def test_a_wide_workbook():
    content = workbook(Data=[["Land", 2001, 2002, 2003], ["BE", 7, 8, 9], ["NL", 1.5, None, 3.5]])
    assert_array_equal(read(content, where={"land": "NL"}).series, [1.5, np.nan, 3.5])


TWO_KEYS = "unit,geo\\time\t2001\t2002\nEUR,BE\t1\t2\nEUR,NL\t3\t4\nPC,BE\t5\t6\nPC,NL\t7\t8\n"
TWO_KEYS += "PC,DE\t9\t10\nPC,FR\t:\t:\n"


def test_where_picks_a_group(read_all):
    with pytest.raises(ValueError, match="2 series.*--where 'unit=EUR'.*'EUR', 'PC'"):
        read(TWO_KEYS, where={"geo": "NL"})
    with pytest.raises(ValueError, match="line 7 has no values"):
        read(TWO_KEYS, where={"geo": "FR"})
    table = read_all(TWO_KEYS, where=["unit=PC", "geo=NL", "geo=DE"])
    assert table.to_dict("list") == {"NL": [7, 8], "DE": [9, 10]}
    with pytest.warns(UserWarning, match="left out: 'PC, FR'"):
        assert list(read_all(TWO_KEYS))[:3] == ["EUR, BE", "EUR, NL", "PC, BE"]


def test_many_choices_are_counted_and_near_ones_come_first():
    rows = "".join(f"Land {n},1,2,3\n" for n in range(300))
    text = f"name,2001,2002,2003\n{rows}Netherlands,4,5,6"
    with pytest.raises(ValueError, match=r"301 series.*'Land 0', 'Land 1'.* and \d+ more"):
        read(text)
    with pytest.raises(ValueError, match="takes 'Netherlands'"):
        read(text, where={"name": "Netherland"})


def test_chosen_years_and_a_total():
    series = read("name,1990 [YR1990],2000 [YR2000],2001 [YR2001],Total\nGDP,1,2,3,6").series
    assert series.dropna().to_dict() == {1990: 1, 2000: 2, 2001: 3}


def test_values_that_look_like_years_are_no_header():
    assert read("land,year,y\nNL,2001,2002\nNL,2002,2010").series.tolist() == [2002, 2010]
    assert read("NL,2001,2002\nNL,2002,2010\nNL,2003,7").series.tolist() == [2002, 2010, 7]
    assert read("Period,2001,2002\nyear,y\n2001,5\n2002,7").series.tolist() == [5, 7]


def test_a_value_split_at_its_comma_is_refused():
    with pytest.raises(ValueError, match="line 3 does not have one cell for each period"):
        read("name,2001,2002,2003,2004\nA,1,2,3,4\nB,1,234,2,3,4", where={"name": "B"})


MIXED_WIDE = (
    "freq,s\\TIME_PERIOD\t2020-01\t2020-02\t2020-03\t2020-Q1\t2020-04\t2020-Q2\n"
    "M,ip\t1\t2\t3\t:\t4\t:\nQ,gdp\t:\t:\t:\t10\t:\t20\n"
)
MIXED_LONG = (
    "freq,TIME_PERIOD,OBS_VALUE\nM,2020-01,1\nM,2020-02,2\nM,2020-03,3\nM,2020-04,4\n"
    "Q,2020-Q1,10\nQ,2020-Q2,20\n"
)


@pytest.mark.parametrize("text", [MIXED_WIDE, MIXED_LONG])
def test_monthly_and_quarterly_series_in_one_file(text, read_all):
    assert read(text, where={"freq": "Q"}).series.to_dict() == {
        pd.Period("2020Q1"): 10,
        pd.Period("2020Q2"): 20,
    }
    table, gap = read_all(text, mixed=True), np.nan
    assert_array_equal(table.T, [[1, 2, 3, 4, gap, gap], [gap, gap, 10, gap, gap, 20]])
    with pytest.raises(ValueError, match="holds a quarter.*--frequency monthly"):
        read_all(text)


def test_series_that_do_not_overlap_are_not_joined():
    text = "geo,TIME_PERIOD,OBS_VALUE\nBE,2001,1\nBE,2002,2\nNL,2003,30\nNL,2004,40\n"
    with pytest.raises(ValueError, match="--where 'geo=BE'"):
        read(text)


def test_several_values_for_each_of_several_numbered_shops(read_all):
    text = "store,year,sales,staff\n1,2001,5,2\n1,2002,6,2\n2,2001,7,3\n2,2002,8,3\n"
    assert read_all(text).to_dict("list") == {
        "1, sales": [5, 6], "1, staff": [2, 2], "2, sales": [7, 8], "2, staff": [3, 3],
    }  # fmt: skip
    assert read_all(text, column="sales").to_dict("list") == {"1": [5, 6], "2": [7, 8]}


def test_years_by_months_for_each_station(read_all):
    rows = [f"{stn},{year}" + f",{stn + year}" * 12 for stn in (10, 20) for year in (2001, 2002)]
    text = "\n".join([f"STN,YYYY,{','.join(MONTHS)}", *rows])
    assert read_all(text).iloc[[0, -1]].to_dict("list") == {"10": [2011, 2012], "20": [2021, 2022]}
    with pytest.raises(ValueError, match="--where 'STN=10'"):
        read(text)


def test_mixing_series_is_never_silent():
    text = PANELS["sdmx"][0]
    assert "all of 'geo' together" in read(text, duplicates="mean").description
    with pytest.warns(UserWarning, match="2 series are mixed.*--where 'geo=BE'"):
        read(text, duplicates="mean", frequency="annual")


def test_a_long_run_of_gaps_does_not_hide_the_separator():
    months = pd.period_range("1990-01", "2020-03", freq="M")
    text = "nace,geo\\TIME_PERIOD\t" + "\t".join(f"{month} " for month in months)
    text += "".join(f"\n{nace},NL" + "\t: " * 360 + f"\t1\t2\t{nace}" for nace in (10, 11, 12))
    assert read(text, where={"nace": "11"}).series.tolist() == [1, 2, 11]
    text, where = PANELS["databank"]
    assert read(text.replace(",", "\t"), where=where).series[2003] == 3.5


@pytest.mark.parametrize(
    "header",
    ["43831,43862,43891,43922", "202001,202002,202003,202004", "1-2020,2-2020,3-2020,4-2020"],
)
def test_months_along_the_header_on_either_side_of_the_labels(header, read_all):
    rows = [f"shop,{header}", "North,1,2,3,4", "South,5,6,7,8"]
    for step in 1, -1:
        table = read_all("\n".join(",".join(row.split(",")[::step]) for row in rows))
        assert table.to_dict("list") == {"North": [1, 2, 3, 4], "South": [5, 6, 7, 8]}
        assert str(table.index[0]) == "2020-01"


def test_a_mistyped_period_in_the_header_draws_a_warning():
    with pytest.warns(UserWarning, match="line 1: '2oo4' is not a period"):
        read("name,2001,2002,2003,2oo4\ny,1,2,3,4")


def test_numbered_months_by_years():
    rows = "".join(f"{n},{n},{n + 12},{n + 24},{n + 36}\n" for n in range(1, 13))
    assert read("month,2001,2002,2003,2004\n" + rows).series.tolist() == list(range(1, 49))


def test_spellings_of_a_name_are_one_series_unless_they_clash(read_all):
    text = "shop,year,y\nAb,2001,1\nAb,2002,2\nab.,2003,3\nC,2001,4\nC,2002,5\nC,2003,6"
    assert read_all(text).to_dict("list") == {"Ab": [1, 2, 3], "C": [4, 5, 6]}
    assert list(read_all("id,year,y\na,2001,1\na,2002,2\nA,2001,3\nA,2002,5")) == ["a", "A"]


def test_one_repeated_time_does_not_split_a_table(read_all):
    text = "year,y,who\n2001,1,ann\n2002,2,ann\n2002,3,bob\n2003,4,bob\n2004,5,ann"
    with pytest.raises(ValueError, match="line 4 repeats"), pytest.warns(UserWarning, match="who"):
        read_all(text)
    assert read_all("id,y\na,1\na,2\nb,3\nb,4", by="id").count().tolist() == [2, 2]


@pytest.mark.parametrize(("header", "step"), [("unique_id,ds,y", 1), ("shop,period,y", 31)])
def test_a_long_table_with_a_spreadsheets_day_numbers(header, step, read_all):
    days = [43831, 43831 + step, 43831 + (60 if step > 1 else 2)]
    rows = [f"{name},{day},{day % 7}.5" for name in "ab" for day in days]
    assert str(read_all("\n".join([header, *rows])).index[0]).startswith("2020-01")


def test_options_take_numpy_values_and_an_object_is_no_column():
    text = "c,year,y\na,2001,1\na,2002,-99\na,2003,4\nb,2001,3\nb,2002,5\n"
    series = read(text, where={"c": np.array(["a"])}, missing=np.int64(-99), regressors=None).series
    assert_array_equal(series, [1, np.nan, 4])
    with pytest.raises(ValueError, match="there is no column .*--column takes one of 'c'"):
        read(text, column=object())
