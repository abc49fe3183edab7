"""Automatic forecasts. All fits are of quarters, four steps ahead, so that they share a program."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal
from typer.testing import CliRunner

import kfjax as kf
from kfjax._applications.forecast.combination import _winsorized
from kfjax._applications.forecast.members import TRENDS, Member
from kfjax._cli.main import app
from tests.oracle import close

QUARTERS = pd.period_range("2000Q1", periods=44, freq="Q")
STEPS, SEASON = np.arange(44), np.resize([3.0, -1.0, -4.0, 2.0], 44)
NOISE = np.random.default_rng(0).normal(size=44)
TRUTH = pd.DataFrame(
    {"rising": 50 + STEPS + SEASON, "signed": SEASON, "growing": 1.1**STEPS}, QUARTERS
)
DATA = (TRUTH + 0.1 * NOISE[:, None])[:40]
NUMBERS = ["forecast", "forecast_lower", "forecast_upper"]


@pytest.fixture(scope="module")
def table():
    return kf.forecast_many(DATA, 4)


def test_a_member_has_the_covariance_of_its_equations():
    model = Member(4, np.array(TRENDS["damped trend"]), np.ones(()), 1.0, 0.5, 0.2, 3.0, 0.1, 0.7)
    t, later = np.arange(12), np.tri(12, k=-1)
    slopes = (0.2 + 0.002 * 2.2) / (1 - 0.81) * 0.9 ** abs(t[:, None] - t)
    season = (3.0 + 0.1 * (np.minimum.outer(t, t) // 4)) * ((t[:, None] - t) % 4 == 0)
    cov = np.eye(12) + later @ ((0.5 + 0.05 * 2.2) * np.eye(12) + slopes) @ later.T + season
    cov += 0.7 / (1 - 0.64) * 0.8 ** abs(t[:, None] - t)
    D = np.diff(np.eye(12), axis=0)
    dense = multivariate_normal.logpdf(D @ NOISE[:12], cov=D @ cov @ D.T)
    close(kf.log_likelihood(model, NOISE[:12]), dense)


def test_a_long_season_shares_a_smooth_curve():
    model = Member(
        15, np.array(TRENDS["level"], float), np.ones(()), 1.0, 0.5, 0.2, 3.0, 0.0, 0.0, 2.0
    )
    t, step = np.arange(40), np.roll(np.eye(15), 1, axis=0) - np.eye(15)
    waves = np.exp(2j * np.pi * np.outer(range(15), k := np.r_[-7:0, 1:8]) / 15)
    curve = (waves / k**4 @ waves.conj().T).real
    season = 3.0 * np.eye(15) + 2.0 * curve / (step @ curve @ step.T)[0, 0]
    cov = np.eye(40) + (0.5 + 0.05 * 1.5) * np.minimum.outer(t, t) + season[np.ix_(t % 15, t % 15)]
    D = np.diff(np.eye(40), axis=0)
    dense = multivariate_normal.logpdf(D @ NOISE[:40], cov=D @ cov @ D.T)
    close(kf.log_likelihood(model, NOISE[:40]), dense)


def test_trend_season_and_growth_go_on(table):
    assert list(table) == ["series", "time", *NUMBERS, "models"]
    assert list(table["series"]) == [*np.repeat(DATA.columns, 4)]
    assert list(table["time"]) == [*QUARTERS[40:]] * 3
    future = TRUTH[40:].to_numpy().T.ravel()
    np.testing.assert_allclose(table["forecast"], future, rtol=0.05, atol=0.1)
    assert ((table["forecast_lower"] < future) & (future < table["forecast_upper"])).all()
    assert "season of 4" in table["models"][0] and "logs" not in table["models"][4]


def test_a_weekend_is_foreseen_where_the_season_is_a_day():
    times = pd.date_range("2024-01-01", periods=25 * 4 + 8, freq="6h")
    noise = np.random.default_rng(1).normal(size=len(times))
    daily = pd.Series(np.resize(SEASON, len(times)), times)
    weekly = daily - 8 * (times.day_of_week >= 5)
    truth = pd.DataFrame({"signed": weekly, "positive": 30 + weekly, "daily": daily})
    data = truth.add(0.2 * noise, axis=0)[:-6].drop(times[[7, 50]])
    found = kf.forecast_many(data, 4)  # from Friday noon into Saturday
    np.testing.assert_allclose(found["forecast"], truth[-6:-2].to_numpy().T.ravel(), atol=0.6)
    assert found["models"][::4].str.endswith("week of 28").tolist() == [True, True, False]
    assert not kf.forecast_many(data, 4, period=4)["models"].str.contains("week").any()


def test_order_units_and_company_change_nothing(table):
    shuffled = 1000 * DATA["signed"].sample(frac=1, random_state=0)
    alone = kf.forecast_many([shuffled, DATA["rising"][3:20], DATA["growing"] / 1000], 4)
    np.testing.assert_allclose(alone[NUMBERS][8:] * 1000, table[NUMBERS][8:], rtol=1e-5)
    np.testing.assert_allclose(alone[NUMBERS][:4] / 1000, table[NUMBERS][4:8], rtol=1e-5)
    assert alone["time"][4] == QUARTERS[20]


def test_an_outlier_is_drawn_in_to_what_the_other_values_allow():
    y = np.where(STEPS == 7, np.nan, NOISE / 2 + 12 * (STEPS == 38))
    model = kf.LocalLevel(0.01) + kf.Noise(1.0)
    others = kf.smooth(model, np.where(STEPS == 38, np.nan, y))
    expected = others.mean[38, 0] + 2 * np.sqrt(others.cov[38, 0, 0] + 1)
    winsorized = np.asarray(_winsorized(model, y))
    close(winsorized[38], expected)
    np.testing.assert_array_equal(winsorized[:30], y[:30])


def test_awkward_series():
    data = {
        "constant": np.full(30, 7.0),
        "two": [5.0, 4.0],
        "one": [3.0],
        "empty": np.full(5, np.nan),
        "falling": (30.0 - STEPS + NOISE).clip(0)[:32],
        "gaps": np.where(STEPS % 3, 20 + NOISE, np.nan),
        "line": 2.0 * STEPS,
    }
    with pytest.warns(UserWarning, match="no values.*'empty'") as caught:
        rows = kf.forecast_many(data, 4, period=4).set_index("series")
    assert len(caught) == 1 and rows.loc["empty", NUMBERS].isna().all(axis=None)
    assert (rows.loc["constant", NUMBERS] == 7).all(axis=None)
    assert (rows.loc["two", "forecast"] == 4).all() and (
        rows.loc["two", "models"] == "last value"
    ).all()
    assert np.isinf(rows.loc["one", "forecast_upper"]).all()
    assert (rows.drop("empty")[NUMBERS] >= 0).all(axis=None)
    np.testing.assert_allclose(rows.loc["gaps", "forecast"], 20, atol=1)
    np.testing.assert_allclose(rows.loc["line", "forecast"], [88, 90, 92, 94], atol=0.1)


@pytest.mark.parametrize("names", [("unique_id", "ds", "y"), ("shop", "quarter", "sales"), None])
def test_the_command_on_long_and_wide_tables(names, table, tmp_path):
    data = DATA.set_axis(["=1+1", "007", "<b>"], axis=1).rename_axis("time")
    long = data.unstack().rename_axis(names[:2]).rename(names[2]) if names else data
    long.to_csv(tmp_path / "in.csv")
    by = ["--by", "shop"] * bool(names and names[0] == "shop")
    arguments = ["forecast", str(tmp_path / "in.csv"), "--steps", "4", "--out", str(tmp_path), *by]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert "beat the seasonal naive one" in result.stdout and not result.stderr
    written = pd.read_csv(tmp_path / "forecast.csv")
    assert (
        list(written["series"][::4]) == ["'=1+1", "007", "<b>"]
        and written["time"][0] == "2010-01-01"
    )
    np.testing.assert_allclose(written[NUMBERS], table[NUMBERS], rtol=1e-5)
    assert "<b>" not in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("jump", [0, 100])
def test_limits_that_fail_the_backtest_draw_a_caution(jump, tmp_path):
    (DATA + jump * (STEPS[:40, None] >= 36)).rename_axis("time").to_csv(tmp_path / "in.csv")
    result = CliRunner().invoke(app, ["forecast", str(tmp_path / "in.csv"), "--steps", "4"])
    assert result.exit_code == 0 and ("Caution: The limits missed" in result.stdout) == bool(jump)


@pytest.mark.parametrize(
    ("command", "flag"),
    [("forecast", "--regressors"), ("nowcast", "--regressors"), ("nowcast", "--column")],
)
def test_help_leaves_out_a_flag_that_the_command_refuses(command, flag):
    shown = CliRunner().invoke(app, [command, "--help"], color=False).stdout
    assert "missing" in shown and flag[1:] not in shown
    refused = CliRunner().invoke(app, [command, "in.csv", flag, "x"])
    assert refused.exit_code == 1 and refused.stderr.startswith(f"Error: {command} ")


@pytest.mark.parametrize("name", ["table.csv", "forecast.csv"])
def test_only_a_file_that_would_be_written_is_in_the_way(name, tmp_path):
    (tmp_path / name).touch()
    result = CliRunner().invoke(app, ["forecast", str(tmp_path / name), "--out", str(tmp_path)])
    assert ("the file is empty" if name == "table.csv" else "would overwrite") in result.stderr


def test_a_row_without_its_series_is_not_dropped():
    long = pd.DataFrame({"unique_id": ["a", "a", None], "ds": [1, 2, 3], "y": [1.0, 2.0, 3.0]})
    with pytest.raises(ValueError, match="Row 2 has no unique_id"):
        kf.forecast_many(long, 4)
