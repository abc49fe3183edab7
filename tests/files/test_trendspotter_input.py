import dataclasses
import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kfjax._files.trendspotter.data import read_data
from kfjax._files.trendspotter.options import read_options
from kfjax._files.trendspotter.parset import read_parset
from kfjax._files.trendspotter.record_format import RecordFormat, parse_format
from tests.files.samples import FULL_DATA, FULL_OPTIONS, OPTIONS


def options_from(text, **lines):
    """Read options with some lines replaced: `line4="x"` sets line 4."""
    edited = [lines.get(f"line{n}", line) for n, line in enumerate(text.splitlines(), 1)]
    return read_options(io.BytesIO("\r\n".join(edited).encode("cp1252")))


def data_from(text, options):
    return read_data(io.StringIO(text), options)


def simple(record_format="(F4.0,F6.2)", **changes):
    changes = {"readings": 3, "record_format": parse_format(record_format)} | changes
    return dataclasses.replace(options_from(OPTIONS), **changes)


def test_the_example_of_the_manual():
    options = options_from(OPTIONS)
    assert (options.title, options.trend) == ("Trend temperature, De Bilt", "smooth")
    assert (options.trend_variances, options.tune_in, options.readings) == ((0,), 20, 102)
    assert (options.period, options.cycle_variance, options.regressor_titles) == (None, None, ())
    assert options.optimize_trend and options.smooth and options.increments
    assert not (options.optimize_others or options.log or options.forecasts)
    text = "".join(f"{n:3}{1900 + n:5}{'x' * 59}{n / 8:10.6f}\n" for n in range(1, 104))
    data = data_from(text, options)
    assert_array_equal(data.time, np.arange(1901, 2003))
    assert_array_equal(data.series, np.arange(1, 103) / 8)
    assert data.regressors.shape == (102, 0)


def test_every_item_in_free_format():
    assert vars(options_from(FULL_OPTIONS)) == {
        "title": "Dust in town",
        "trend": "linear",
        "period": 4,
        "trend_variances": (0.1, 0.01),
        "cycle_variance": 0.3,
        "regressor_variances": (0.5, 0.5),
        "tune_in": 1,
        "optimize_trend": True,
        "optimize_others": True,
        "log": True,
        "smooth": False,
        "weight_products": True,
        "standardize_regressors": True,
        "standardize_series": True,
        "missing_code": -99,
        "missing_ranges": ((3, 3), (5, 5)),
        "increments": False,
        "regressor_titles": ("Wind", "Rain"),
        "readings": 6,
        "forecasts": 2,
        "forecast_data": "all",
        "record_format": RecordFormat("(F2.0,2F4.1,1X,F5.2)", fields=4, lines=1),
        "columns": (0, 3, 1, 2),
    }


def test_trends_and_flags():
    assert options_from(OPTIONS, line2="3 0 0").trend == "level"
    cycle = options_from(OPTIONS, line2="0 12 0", line3=".5", line9="0 -1")
    assert (cycle.trend, cycle.trend_variances, cycle.cycle_variance) == (None, (), 0.5)
    assert cycle.missing_code is None
    flags = [options_from(OPTIONS, line5=str(flag)) for flag in range(8)]
    assert [options.optimize_trend for options in flags] == [False, False, True, True] * 2
    assert [options.optimize_others for options in flags] == [False, True] * 4
    with pytest.warns(UserWarning, match="item 3 .*line 3: 1 of its 2 numbers"):
        assert options_from(OPTIONS, line3="0.5 0.0").trend_variances == (0.5,)


@pytest.mark.parametrize(
    ("item", "line", "text"),
    [
        (2, 2, "4 0 0"),
        (2, 2, "0 0 0"),
        (2, 2, "2 1 0"),
        (3, 3, "-1"),
        (3, 3, "1e999"),
        (4, 4, "twenty"),
        (5, 5, "8"),
        (6, 6, "0.5"),
        (7, 7, "2"),
        (8, 8, "0"),
        (9, 9, "2 -1"),
        (10, 10, "3"),
        (12, 11, "yes"),
        (14, 12, "20"),
        (14, 12, "1e12"),
        (15, 13, "5 4 1"),
        (16, 14, "'(F5.0)'"),
        (16, 14, "'(F5.0,A8)'"),
        (16, 14, "'(F5.0,(F8.2)'"),
        (16, 14, "'(9999(9999(9999F5.0)))'"),
        (16, 14, "'(F5.0F8.2)'"),
        (17, 15, "1 1"),
        (17, 15, "1 3"),
        (17, 15, ""),
    ],
)
def test_a_bad_item_is_reported_with_its_number_and_line(item, line, text):
    with pytest.raises(ValueError, match=rf"item {item} \(.*\), line {line}:"):
        options_from(OPTIONS, **{f"line{line}": text})


def test_a_forgotten_number_is_traced_back():
    message = "item 3, line 3, is short: it has 1 of 2"
    with pytest.warns(UserWarning, match="item 7"), pytest.raises(ValueError, match=message):
        options_from(OPTIONS, line2="1 0 0")


def test_implied_decimals_column_order_codes_and_ranges():
    data = data_from(FULL_DATA, options_from(FULL_OPTIONS))
    assert_array_equal(data.measured, [1.5, -99, 3.5, 4.5, 5.5, 6.5])
    assert_array_equal(data.series, [1.5, np.nan, np.nan, 4.5, np.nan, 6.5])
    assert_allclose(data.regressors, np.arange(1, 7)[:, None] / 10 + [[1, 2]])


@pytest.mark.parametrize(
    ("line", "series", "regressors"),
    [
        ("2 1 0", np.nan, np.nan),
        ("2 3 0", np.nan, np.nan),
        ("2 2 1", np.nan, [[1.7, 2.7], [1.8, 2.8]]),
        ("2 3 1", [7.5, 8.5], [[1.7, 2.7], [1.8, 2.8]]),
    ],
)
def test_the_three_forecast_situations(line, series, regressors):
    data = data_from(FULL_DATA, options_from(FULL_OPTIONS, line18=line))
    assert_array_equal(data.future_time, [7, 8])
    assert_array_equal(data.future_series, series)
    assert_array_equal(data.future_regressors, regressors)


@pytest.mark.parametrize(
    ("record_format", "record"),
    [
        ("(F4.0.2X,F6.3)", "{0}xx  {1}500\n"),
        ("(i4, t9, e6.1)", "{0}xxxx{1}.5D0\n\n"),
        ("(F4.0/2(1X),F3.1)", "{0}\né€{1}5\n"),
        ("(F4.0,2P,F4.0)", "{0}{1}50.\n"),
    ],
)
def test_formats(record_format, record):
    text = "".join(record.format(2000 + n, n) for n in (1, 2, 3))
    assert_array_equal(data_from(text, simple(record_format)).series, [1.5, 2.5, 3.5])


@pytest.mark.parametrize(
    ("second", "changes", "message"),
    [
        ("2002  1,50", {}, "line 2: field 2 is '1,50'.*item 16"),
        ("2002 1  50", {}, "line 2: field 2"),
        ("2002\t1.5", {}, "line 2.*tabs"),
        ("      1.50", {}, "line 2: the time .* is blank"),
        ("2001  1.50", {}, "line 2: the time 2001 does not come after 2001"),
        ("", {}, "2 records, but item 14 asks for 3"),
        ("2002  0.00", {"log": True}, "line 2: item 6"),
        ("2002  1.50", {"missing_ranges": ((1, 2),)}, "item 11 holds none of the times"),
        ("2002  1.50", {"forecasts": 1, "forecast_data": "all"}, "item 15 for 1 more"),
    ],
)
def test_bad_records(second, changes, message):
    with pytest.raises(ValueError, match=message):
        data_from(f"2001  1.00\n{second}\n2003  3.00\n", simple(**changes))


def test_doubtful_records_draw_a_warning():
    with pytest.warns(UserWarning, match="line 2: a blank reading"):
        assert np.isnan(data_from("2001  1.00\n2002      \n2003  3.00", simple()).series[1])
    with pytest.warns(UserWarning, match="unevenly spaced"):
        data_from("2001  1.00\n2002  2.00\n2009  3.00", simple())


def test_a_cycle_needs_whole_regressors():
    text = FULL_DATA.replace("  14", "-99.")
    with pytest.raises(ValueError, match="line 4.*cycle"):
        data_from(text, options_from(FULL_OPTIONS))
    options = dataclasses.replace(options_from(FULL_OPTIONS), period=None)
    assert np.isnan(data_from(text, options).regressors[3, 0])


def make_files(folder, parset, *names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
    (folder / "PARSET.INP").write_text(parset)
    return folder / "parset.inp"


def test_default_names(tmp_path):
    make_files(tmp_path, "PARAMETERS\nINPUT DATA :\nLOGFILE : d:\\run\\\n", "DATA.KM", "optie.km")
    files = vars(read_parset(tmp_path)).values()
    names = ["PARSET.INP", "DATA.KM", "optie.km", "logfile", "writeall.out", "uitvoer"]
    assert list(files) == [tmp_path / name for name in names]


def test_windows_paths_and_letter_case(tmp_path):
    text = (
        "PARAMETERS\n"
        "INPUT DATA           : D:\\Trend Spotter\\DATA\\Temperature.dat\n"
        "input options        : D:\\Trend Spotter\\TemperatureT.opt\n"
        f"LOGFILE              : {tmp_path}/data/log\n"
        "OUTPUT PLOTTING DATA : new\\writeall.out\n"
        "OUPUT COMPUTATIONS   : D:\\Trend Spotter\\Calculations.out\n"
    )
    names = ["data/temperature.DAT", "Temperature.dat", "temperaturet.opt", "calculations.out"]
    parset = read_parset(make_files(tmp_path, text, *names))
    assert parset.inputs[1:] == (tmp_path / names[0], tmp_path / names[2])
    assert parset.log == tmp_path / "data" / "log"
    assert parset.plotting == tmp_path / "new" / "writeall.out"
    assert parset.computations == tmp_path / names[3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("INPUT DATA : absent.dat", r"data file \(line 1\) is 'absent.dat', which was not found"),
        ("PARAMETERS\nCOLOUR : red", "line 2: 'COLOUR : red' is not understood"),
        ("LOGFILE : a\nLOGFILE : b", "line 2 repeats"),
    ],
)
def test_bad_parameter_files(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read_parset(make_files(tmp_path, text, "data.km", "optie.km"))
