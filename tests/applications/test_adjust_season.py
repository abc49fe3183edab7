"""The season that `adjust` takes out. Series without a calendar share their compilations."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kfjax as kf
from tests import x13
from tests.applications.test_adjust import AIR, DATES, run
from tests.oracle import Oracle

ALONE = {"trading_day": "none", "holidays": (), "outliers": False, "limits": "conditional"}
RANDOM = np.random.default_rng


@pytest.fixture(scope="module")
def alone():
    return kf.adjust(AIR, log=True, **ALONE)


def test_without_a_calendar_the_season_is_that_of_seats(alone):
    table = alone.table
    assert np.ptp(table["seasonal"] - x13.seats(AIR, alone.fit.model["arima"], True)) < 1e-8
    assert_allclose(table["seasonal"].iloc[[0, 71, 143]], [-0.091568, -0.102213, -0.118396], 1e-4)
    assert_allclose(table["seasonal_sd"].iloc[[0, 71, 143]], [0.0171, 0.0120, 0.0171], atol=5e-5)
    assert_allclose(table["seasonally_adjusted"], AIR / np.exp(table["seasonal"]))
    assert_allclose(table["seasonally_adjusted"], table["trend"] * np.exp(table["irregular"]))
    assert alone.adjusted.equals(table["observed"]) and alone.effect_test is None
    assert "trading-day effect (" not in alone.summary() and "are stable" in alone.summary()


def test_changes_factors_and_revisions_agree_with_dense_algebra():
    series = AIR.where(np.arange(144) != 50)
    result = kf.adjust(series, log=True, **ALONE)
    parts, y = result.fit.model["arima"].decompose(), np.log(series.to_numpy())

    def seasonal(later):
        oracle = Oracle(parts, np.append(y, later))
        return oracle.given(oracle.x[:, 3])

    (mean, cov), final = seasonal(np.full(12, np.nan)), seasonal(np.zeros(60))[1]
    for name, lag in ("change", 1), ("annual_change", 12):
        now, contrast = np.arange(lag, 144), (np.eye(156, k=lag) - np.eye(156))[: 144 - lag]
        change = y[now] - y[now - lag] - contrast @ mean
        sd = np.sqrt(np.diag(contrast @ cov @ contrast.T))
        assert_allclose(result.changes[name][lag:], 100 * np.expm1(change), atol=1e-6)
        assert_allclose(result.changes[f"{name}_sd"][lag:], 100 * np.exp(change) * sd, 1e-6)
        upper = 100 * np.expm1(change + 1.98 * sd)
        assert_allclose(result.changes[f"{name}_upper"][lag:], upper, atol=0.01)
    assert result.changes.iloc[0].isna().all() and result.table["trend"].notna().all()
    assert result.factors.index.equals(DATES[:12] + 144)
    assert_allclose(result.factors["factor"], np.exp(mean[144:]), 1e-7)
    assert_allclose(result.factors["seasonal_sd"], np.sqrt(cov.diagonal()[144:]), 1e-6)
    revision = 100 * np.sqrt(cov.diagonal()[100:144] - final.diagonal()[100:144])
    assert_allclose(result.revisions["seasonally_adjusted"][100:], revision, 1e-4)
    earlier = Oracle(parts, y[:132])
    moved = 100 * np.abs(earlier.given(earlier.x[120:, 3])[0] - mean[120:132])
    assert_allclose(result.stability.loc[DATES[131]], [moved.mean(), moved.max()], 1e-5)


def test_a_season_that_never_changes_gets_a_caution(alone):
    walk = RANDOM(2).normal(size=144).cumsum() + RANDOM(3).normal(size=144)
    result = kf.adjust(pd.Series(walk + 9 * np.sin(np.arange(144) % 12), DATES), log=False, **ALONE)
    assert result.changes["annual_change_sd"].max() < 0.05
    assert "never changes" in result.summary() and "never changes" not in alone.summary()


def test_a_series_without_a_season_is_left_alone():
    series = pd.Series(RANDOM(0).normal(size=144).cumsum() + RANDOM(1).normal(size=144), DATES)
    result = kf.adjust(series, log=False, **ALONE)
    assert result.table["seasonally_adjusted"].equals(series.rename("seasonally_adjusted"))
    assert not result.factors["factor"].any() and "left alone" in result.summary()
    assert result.table["irregular"].std() < 1.2


@pytest.mark.filterwarnings("ignore:The data never determine")
def test_a_month_that_is_never_observed_leaves_the_season_unknown():
    result = kf.adjust(AIR.where(DATES.month != 8), log=True, **ALONE)
    assert result.table[["seasonal", "seasonally_adjusted"]].isna().all(axis=None)
    assert "never observed" in result.summary()


def test_a_model_without_a_decomposition_is_replaced_and_a_trading_day_is_noticed():
    ma = np.convolve([1, -0.4], np.r_[1, [0] * 11, 0.6])
    w = np.convolve(RANDOM(0).normal(size=157), ma, "valid")
    series = pd.Series(w.reshape(12, 12).cumsum(axis=0).ravel().cumsum(), DATES)
    result = kf.adjust(series, log=False, **ALONE)
    assert "no admissible decomposition" in result.summary()
    assert np.isfinite(result.table[["seasonal_sd", "trend_sd"]]).all(axis=None)
    result = kf.adjust(AIR * np.exp(0.02 * kf.TradingDay(DATES).regressors[:, 4]), **ALONE)
    assert "Some effect of the trading day is left" in result.summary()


@pytest.mark.slow
def test_events_and_regressors_go_to_their_parts_under_a_chosen_model(tmp_path):
    dates, random, t = pd.period_range("1990Q1", periods=100, freq="Q"), RANDOM(3), np.arange(100)
    trend = random.normal(0.2, 0.3, 100).cumsum() + 12 * (t >= 30) + 1.0 * (t >= 85)
    season, price = np.tile([6, -2, -9, 5], 25), random.normal(size=100)
    fading = 15 * (t >= 60) * 0.343 ** np.abs(t - 60) - 10 * (t == 45)
    y = trend + season + fading + 2 * price + random.normal(0, 0.3, 100)
    table = pd.DataFrame({"sales": y, "<i>price": price}, dates.rename("quarter"))
    options = ALONE | {"outliers": True, "log": False, "events": {"2011Q2": "level shift"}}
    result = kf.adjust(
        table["sales"], model="auto", regressors=table[["<i>price"]][::-1], **options
    )
    kinds = ["level shift", "outlier", "temporary change", "level shift"]
    assert result.outliers["kind"].to_dict() == dict(
        zip(dates[[30, 45, 60, 85]], kinds, strict=True)
    )
    found = result.table
    assert_allclose(found["trend"], trend, atol=1)
    assert_allclose(found["seasonal"], season, atol=0.4)
    assert_allclose(found["irregular"] + found.get("transitory", 0), fading, atol=1.2)
    assert_allclose(found["regression"], 2 * price, rtol=0.1)
    assert_allclose(found["seasonally_adjusted"], y - found["seasonal"])
    assert result.fit.model["arima"].order == result.selection.candidates[0].order

    kf.dump(result, tmp_path / "result.kfjax")
    loaded = kf.load(tmp_path / "result.kfjax")
    assert loaded.summary() == result.summary() and "by AICc" in loaded.summary()
    table.to_csv(tmp_path / "sales.csv")
    flags = "--trading-day none --holidays none --no-log --model auto --limits conditional"
    flags += " --event 2011Q2=level-shift --column sales --regressors <i>price"
    assert run(tmp_path / "sales.csv", "--out", tmp_path, *flags.split()).exit_code == 0
    assert_allclose(pd.read_csv(tmp_path / "table.csv")["trend"], found["trend"], atol=1e-4)
    assert_allclose(pd.read_csv(tmp_path / "factors.csv")["factor"], season[:4], atol=0.4)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["has_season"] and summary["trading_day"] == "none"
    assert "&lt;i&gt;price" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replications": 0}, "no test"),
        ({"events": ["1955-01"]}, "by time"),
        ({"events": {"1955-01": "ramp"}}, "An event is one of"),
        ({"events": {"1975-01": "outlier"}}, "1975-01"),
        ({"events": {"1949-01": "level shift"}}, "cannot be told from the trend"),
        ({"regressors": pd.DataFrame({"x": np.arange(144.0)}, DATES)}, "'x' .* cannot be told"),
        ({"regressors": np.sin(AIR[:100]).rename("x")}, "'x' is missing"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        kf.adjust(AIR, **options)
