"""Seeded properties: damaged input gives a sound result or one of the readers' own messages."""

import io
import random
import re
import traceback
import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

from kfjax._files.timeline import FREQUENCIES
from kfjax._files.trendspotter.data import read_data
from kfjax._files.trendspotter.options import read_options
from kfjax._files.trendspotter.parset import read_parset
from tests.files import samples
from tests.files.samples import read, workbook

JUNK = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"#'()*,-./019:;EFQX\\|\xa0\xff"),
    *b"NaN inf 1e999 1e308 -1e308 9999 0000 99999999999999999999 13 Mar W53 (( 999(".split(),
    *(text.encode() for text in ("²", "٣", "−", "\u2028", "\ufeff", "1" * 5000)),
]


def damaged(content, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, lines = rng.randrange(len(content) + 1), content.split(b"\n")
        line = rng.randrange(len(lines))
        match rng.randrange(7):
            case 0:
                content = content[:at] + content[at + rng.randrange(1, 8) :]
            case 1:
                content = content[:at]
            case 2:
                lines.insert(rng.randrange(len(lines)), rng.choice([lines[line], b""]))
                content = b"\n".join(lines)
            case 3:
                content = b"\n".join(lines[:line] + lines[line + 1 :])
            case 4:
                rest = re.sub(rb"[\w.]+", lambda _: rng.choice(JUNK), content[at:], count=1)
                content = content[:at] + rest
            case _:
                content = content[:at] + rng.choice(JUNK) + content[at + rng.randrange(2) :]
    return content


@contextmanager
def result_or_clear_error():
    """A ValueError that merely escaped from Python or a library is not a clear error."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", UserWarning)
        try:
            yield
        except ValueError as error:
            origin = traceback.extract_tb((error.__context__ or error).__traceback__)[-1]
            assert "_files" in origin.filename and origin.line.startswith("raise"), error
            assert "\n" not in str(error) and len(str(error)) < 2000


def dated(spelling, freq):
    dates = pd.date_range("2019-11-01", periods=15, freq=freq).strftime(spelling)
    return "date,value\n" + "".join(f"{date},{n}.5\n" for n, date in enumerate(dates))


TABLES = [
    (samples.ANNUAL, {}),
    (samples.ANNUAL, {"time": "year", "duplicates": "mean", "frequency": "annual"}),
    (samples.STATISTICAL_OFFICE, {"column": 3}),
    (samples.OBSERVATORY, {"column": 4, "time": 3}),
    (samples.OBSERVATORY, {"column": "average", "regressors": "days"}),
    (samples.WEATHER_SERVICE, {}),
    (samples.ALIGNED, {"column": "rain"}),
    ("name,2001,2002,2003,2004\nvalue,8.5,9.25,-7.5,10", {}),
    ("1,5\n2,5\n1,25\n3", {}),
    (dated("%Y-%m-%d", "MS"), {}),
    (dated("%d/%m/%y", "W"), {}),
    (dated("%G-W%V", "W"), {}),
    (dated("%Y%m%d", "D"), {}),
    (dated("%Y-%m-%d", "3D"), {"frequency": "weekly", "duplicates": "sum"}),
    (dated("%Y-%m-%d,%H:%M", "5h").replace("date", "date,time"), {}),
    (samples.AUTUMN, {}),
    (samples.AUTUMN, {"frequency": "hourly", "duplicates": "sum", "timezone": "Europe/Oslo"}),
    (samples.AUTUMN.replace("+01:00", "").replace("+02:00", ""), {"timezone": "Europe/Oslo"}),
    (samples.LEDGER, {}),
    *((text, {"where": where}) for text, where in samples.PANELS.values()),
    *(
        (text, {"every": True, "quarters_among_months": True})
        for text, _ in samples.PANELS.values()
    ),
]
OPTIONS = [
    *({"frequency": x, "duplicates": y} for x in FREQUENCIES for y in ("sum", "mean", "last")),
    *({"time": time} for time in ("rows", 1, 2, "1,2", "1,2,3", "1,2,3,4")),
    *({"separator": separator} for separator in ("space", "none", ";")),
    *({"column": column} for column in (1, 2, 3)),
    {"every": True},
    *({"by": 1}, {"by": 2}, {"regressors": 2}, {"decimal": ","}, {"day_first": True}),
    *({"timezone": "America/Santiago"}, {"duplicates": "sum", "keep_partial": True}),
]


def assert_sound(table):
    index = table.series.index
    assert isinstance(index, pd.RangeIndex) or index.freq is not None
    assert index.is_monotonic_increasing and index.equals(table.regressors.index)
    assert table.series.count() and not np.isinf(table.series).any()
    assert table.description.isprintable()


@pytest.mark.parametrize("seed", range(len(TABLES)))
def test_damaged_tables(seed):
    (text, options), rng, results = TABLES[seed], random.Random(seed), 0
    for _ in range(100):
        with result_or_clear_error():
            assert_sound(read(damaged(text.encode(), rng), **options))
            results += 1
    assert 0 < results < 100


def test_damaged_workbooks():
    content, rng = workbook(Data=[[2001, 1.5], [2002, 2.5], [2003, 3.5]]), random.Random(0)
    for _ in range(60):
        with result_or_clear_error():
            assert read(damaged(content, rng)).series.tolist() == [1.5, 2.5, 3.5]


@pytest.mark.parametrize("part", ["options", "data"])
def test_damaged_trendspotter_files(part):
    rng, results = random.Random(part), 0
    for _ in range(600):
        files = {"options": samples.FULL_OPTIONS.encode(), "data": samples.FULL_DATA.encode()}
        files[part] = damaged(files[part], rng)
        with result_or_clear_error():
            options = read_options(io.BytesIO(files["options"]))
            data = read_data(io.BytesIO(files["data"]), options)
            assert data.regressors.shape == (options.readings, len(options.regressor_variances))
            assert np.isfinite(data.time).all() and not np.isinf(data.series).any()
            results += 1
    assert 0 < results < 600


def test_damaged_parameter_files(tmp_path):
    (tmp_path / "data.km").touch()
    (tmp_path / "optie.km").touch()
    content = (
        b"PARAMETERS\nINPUT DATA : D:\\run\\DATA.KM\nINPUT OPTIONS : optie.km\nLOGFILE : log\n"
    )
    rng = random.Random(0)
    for _ in range(200):
        (tmp_path / "parset.inp").write_bytes(damaged(content, rng))
        with result_or_clear_error():
            assert all(path.is_file() for path in read_parset(tmp_path).inputs)


def test_two_times_on_one_day_among_months():
    times = ["2020-01-10 09:00", "2020-01-10 10:00", "2020-02-11", "2020-03-13", "2020-04-17"]
    text = "time,y\n" + "".join(f"{time},1\n" for time in times)
    with warnings.catch_warnings(action="error"):
        assert read(text, frequency="annual", duplicates="sum", keep_partial=True).series[2020] == 5


def test_a_foreign_digit_in_a_date_is_not_passed_over():
    with pytest.raises(ValueError, match="line 3: .* is not a time"):
        read("time,y\n2019-11-01,1\n2019-٣1-02,2\n2019-11-03,3")
