"""`kfjax trendspotter` on the manual's example, against its Appendices B and C."""

import contextlib
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from kfjax._cli.main import app
from tests.de_bilt import PRINTED, SERIES
from tests.trendspotter import (
    EXAMPLE,
    de_bilt,
    figures_after,
    plotting_table,
    table_after,
    write_inputs,
)

PARSET = r"""PARAMETERS
INPUT DATA           : D:\TrendSpotter Installation\DATA.KM
INPUT OPTIONS         : D:\TrendSpotter Installation\Optie.km
LOGFILE              : D:\TrendSpotter Installation\logfile
OUTPUT PLOTTING DATA : D:\TrendSpotter Installation\writeall.out
OUPUT COMPUTATIONS   : D:\TrendSpotter Installation\Calculations.out
"""


def run(*arguments):
    return CliRunner().invoke(app, ["trendspotter", *map(str, arguments)], catch_exceptions=False)


def contents(folder):
    return {path.name: path.read_text(encoding="utf-8") for path in folder.iterdir()}


def assert_near(ours, printed, tolerance):
    """Both are rounded decimals, so their difference may be the tolerance exactly."""
    assert_allclose(ours, printed, rtol=0, atol=tolerance + 1e-12)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    write_inputs(folder, EXAMPLE | {1: "Trend <b>temperature, De Bilt"})
    (folder / "parset.inp").write_text(PARSET)
    with contextlib.chdir(folder):
        result = run()
    assert result.exit_code == 0 and not result.stderr
    assert result.stdout.startswith("Read data.km: 1901 to 2002, 102 readings, 0 of them missing.")
    return contents(folder)


def test_appendix_c(files):
    lines, table = files["writeall.out"].splitlines(), plotting_table(files["writeall.out"])
    assert lines[4].split() == list(PRINTED) and len(set(map(len, lines[4:]))) == 1
    assert " ".join(lines[-1].split()) == (
        "2002.000 10.800 10.469 0.331 0.589 10.469 0.217 0.000 0.000 0.0494 0.0212"
    )
    assert (table["stinnov"][:20] == -1).all()
    for name in PRINTED:
        tolerance = {"stinnov": 0.002, "increment": 0.0001, "sdinc": 0.0001}.get(name, 0.001)
        first = int(name == "sdinc")
        assert_near(table[name][first:], PRINTED[name][first:], tolerance)


@pytest.mark.parametrize(
    ("label", "expected", "tolerance"),
    [
        ("STARTING VALUES OF Q-MATRIX (DIAGONAL)", [0, 0], 0),
        ("OVERVIEW T-MATRIX", [2, -1, 1, 0], 0),
        ("VALUE LOGLC IN OPTIMUM", [-71.162], 5e-4),
        ("ESTIMATED VARIANCE (SCALE FACTOR)", [0.3635], 5e-5),
        ("OPTIMIZED Q-MATRIX", [9.195e-5, 0], 1e-8),
        ("HYPER PARAMETERS", [9.195e-5], 1e-8),
        ("P(T/T)=", [0.129, 0.120, 0.120, 0.113], 5e-4),
        ("SIGMA^2 , BASED ON 82 INNOVATIONS", [0.36354], 1e-5),
        ("LOG(L) AND THE CONCENTRATED LOG(LC)", [-80.772, -71.162], 0),
        ("RD-SQUARE", [0.291], 5e-4),
        ("MEAN OF PREDICTION ERRORS", [0.41968], 1e-5),
        ("VAR. OF DATA AROUND TREND", [0.33398], 1e-5),
    ],
)
def test_the_figures_of_appendix_b(files, label, expected, tolerance):
    assert_near(figures_after(files["Calculations.out"], label), expected, tolerance)


def test_the_last_covariance_is_that_of_penalised_least_squares(files):
    bends = np.diff(np.eye(102), 2, axis=0)
    cov = np.linalg.inv(np.eye(102) + bends.T @ bends / 9.196e-5)[:-3:-1, :-3:-1]
    assert_near(figures_after(files["Calculations.out"], "P(T/T)="), cov.ravel(), 1e-5)


def test_the_tables_of_appendix_b(files):
    text = files["Calculations.out"]
    assert re.search("TREND-ESTIMATION MODEL : DD .*OPTIMIZE TREND VAR. +: YES", text, re.DOTALL)
    overview = table_after(text, "STATEVECTOR (VECTOR ALFA(T))")
    assert list(overview) == ["Y(T)", "RESIDUAL", "FT", "MU(T)", "BETA(T)"]
    assert_near(overview.iloc[:, [0, 1, 3]], PRINTED[["measured", "residual", "trend"]], 0.001)
    assert_near(overview["BETA(T)"], np.append(8.907, PRINTED["trend"][:-1]), 0.001)
    assert_near(overview["FT"].iloc[[0, 1, 10, 50, 101]], [1.13, 1.11, 1.04, 1.03, 1.13], 0.005)
    results = table_after(text, "ESTIMATION RESULTS")
    assert list(results) == ["measured", "model", "trend", "inc mu(t)"]
    assert_near(results, PRINTED[["measured", "model", "trend", "increment"]], 0.001)
    deviations = table_after(text, "STANDARD DEVIATIONS")
    assert_near(deviations["TREND"], PRINTED["sdtrend"], 0.001)
    assert_near(deviations["INC MU(T)"], np.append(np.nan, PRINTED["sdinc"][1:]), 0.0001)


def test_the_log_and_the_report(files):
    assert "The fit converged" in files["logfile"] and "Wrote Calculations.out" in files["logfile"]
    report = files["report.html"]
    assert "Trend &lt;b&gt;temperature" in report and "<b>" not in report
    assert "the trend rose by 1.55" in report and "Increment of the trend" in report


@pytest.mark.parametrize(
    ("items", "records", "parset", "message"),
    [
        ({5: "9"}, None, "", "item 5 (variance optimization), line 5"),
        ({2: "2 100000 0", 3: "0 0"}, None, "", "Shorten the cycle in item 2"),
        ({}, de_bilt(SERIES * 0 + 1), "", "The series is constant"),
        ({}, None, "LOGFILE : DATA.KM", "would overwrite the input"),
        ({}, None, "OUTPUT COMPUTATIONS : parset.inp", "would overwrite the input"),
        ({}, None, "LOGFILE : report.html", "are one file"),
        ({}, None, "INPUT DATA : absent.dat", "not found"),
    ],
    ids=range(7),
)
def test_a_mistake_ends_in_one_message_and_writes_nothing(
    tmp_path, items, records, parset, message
):
    write_inputs(tmp_path, EXAMPLE | items, records)
    (tmp_path / "parset.inp").write_text(f"PARAMETERS\n{parset}\n")
    (tmp_path / "writeall.out").write_text("an earlier run")
    before, result = contents(tmp_path), run(tmp_path)
    assert result.exit_code == 1 and contents(tmp_path) == before
    assert re.fullmatch(f"Error: .*{re.escape(message)}.*\n", result.stderr)
