"""`adjust` and its command. The monthly series share their dates, and so their compilations."""

import dataclasses
import json
import types

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import kfjax as kf
from kfjax._applications.adjust import words
from kfjax._applications.adjust.choices import choose
from kfjax._applications.adjust.layout import calendar_effects, lay_out
from kfjax._applications.adjust.model import Options
from kfjax._cli.main import app
from kfjax._components.periods import Periods
from kfjax._files import examples
from tests import x13
from tests.oracle import Oracle

AIR = kf.read_table(examples.ADJUST["air-passengers"]).series
DATES = AIR.index


def run(*arguments):
    return CliRunner().invoke(app, ["adjust", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture(scope="module")
def air():
    return kf.adjust(AIR)


def test_constant_weights_agree_with_x13(air):
    assert air.log and not air.moving and air.effect_test.p_value < 0.001
    codes = {"outlier": "ao", "level shift": "ls"}
    events = [
        f"{codes[kind]}{time.year}.{time.month}" for time, kind in air.outliers["kind"].items()
    ]
    theirs = x13.regarima(np.log(AIR), ["tdnolpyear", "lpyear", "easter[8]", *events]).weights
    theirs = theirs.loc[[*air.weights.columns[:6], "Leap Year", "Easter[8]"]]
    ours = np.append(air.weights.iloc[0, :6], air.holidays["weight"])
    assert (abs(ours - theirs["estimate"]) < 0.1 * theirs["standard error"]).all()


@pytest.mark.slow
def test_the_log_gains_what_it_does_in_x13(air):
    spec = """transform { function=auto } arima { model=(0 1 1)(0 1 1) } estimate { }
        regression { variables=(tdnolpyear lpyear easter[8]) }"""
    saved = dict(line.split(":", 1) for line in x13.run(AIR, spec)["udg"].splitlines())
    plain, logged = (float(saved[f"aictest.trans.aicc.{x}"]) for x in ("nolog", "log"))
    options = dataclasses.replace(
        air.options, outliers=False, trading_day="constant", replications=0
    )
    gain = choose(lay_out(options, AIR, None, None)[1], AIR, options).log_gain
    assert gain == pytest.approx((plain - logged) / 2, abs=0.2) and round(gain) == 12


@pytest.mark.slow
def test_the_season_allows_for_the_calendar_and_the_outliers(air):
    table, model = air.table, air.fit.model
    rest = np.exp(np.log(AIR) - table["calendar"] - table["outliers"])
    assert np.ptp(table["seasonal"] - x13.seats(rest, model["arima"], True)) < 1e-7
    assert_allclose(table["seasonally_adjusted"], air.adjusted / np.exp(table["seasonal"]))
    assert table["irregular"]["1951-05"] > 0.08
    parts = model["arima"].decompose() + kf.Sum(model.parts[1:])
    oracle = Oracle(parts, np.log(AIR))
    loadings = np.array(parts.state_space().observation)[:, 0]
    loadings[:, :3] = loadings[:, -1] = 0  # the trend and the outlier
    cov = oracle.given(np.einsum("ts,tsk->tk", loadings, oracle.x))[1]
    relative = table["seasonally_adjusted_sd"] / table["seasonally_adjusted"]
    assert_allclose(relative, np.sqrt(cov.diagonal()), 1e-6)
    last, sd = air.changes.iloc[-1], np.sqrt(cov[-1, -1] + cov[-13, -13] - 2 * cov[-1, -13])
    assert last["annual_change_sd"] == pytest.approx(sd * (100 + last["annual_change"]))
    width = last["annual_change_upper"] - last["annual_change_lower"]
    assert 2 * 1.96 < width / last["annual_change_sd"] < 5 and "the rise is real" in air.summary()


def test_adjusting_removes_the_effects_and_their_spectral_peak(air):
    table = air.table
    assert_allclose(table["calendar"], table[["trading_day", "lpyear", "easter"]].sum(axis=1))
    assert_allclose(air.adjusted, AIR / np.exp(table["calendar"]))
    effect = (kf.TradingDay(DATES).regressors * air.weights.iloc[:, :6]).sum(axis=1)
    assert_allclose(table["trading_day"], effect, atol=1e-12)
    # All that February 1952 has to spare is a Friday.
    assert table["trading_day_sd"]["1952-02"] == pytest.approx(air.weights_sd["Fri"]["1952-02"])
    assert table["residual"].isna().sum() == 13
    before, after = air.spectrum.loc[0.3482]
    assert before > 4.6 > after


@pytest.mark.slow
def test_the_analysis_behind_it_forecasts(air):
    close_to = lambda *both: assert_allclose(*both, atol=1e-9)
    close_to(air.analysis.table["calendar"], air.table["calendar"])
    future = air.analysis.forecast(12)
    contrasts = kf.TradingDay(future.index).regressors
    close_to(future["trading_day"], contrasts @ air.weights.iloc[-1, :6])
    assert future["forecast_original"].between(400, 700).all()


def test_constant_effects_and_their_limits_are_those_of_the_smoother(air):
    effects = air._season.effects
    assert effects.searched is not None
    for name in ("calendar", "easter", "outliers", "weight_Sun", "weight_outlier_1"):
        assert effects.searched.rows(effects.fitted.quantities[name]) is not None
        ours = effects[name].table(DATES).iloc[:, :4]
        assert_allclose(ours, air.analysis.component(name).iloc[:, :4], rtol=1e-6, atol=1e-9)
    assert_allclose(effects["arima"].mean, air.analysis.component("arima")["estimate"])


@pytest.mark.slow
def test_gaps_that_leave_no_seasonal_difference_leave_the_start_to_the_guess():
    series = AIR.where(DATES.year % 2 == 1)
    result = kf.adjust(series, log=True, trading_day="none", holidays=(), outliers=False)
    own = kf.fit(kf.ARIMA((0, 1, 1), (0, 1, 1, 12)), np.log(series))
    assert result.fit.log_likelihood == pytest.approx(float(own.log_likelihood), abs=1e-5)


@pytest.mark.slow
def test_command_writes_what_the_call_gives(air, tmp_path):
    result = run("--example", "air-passengers", "--out", tmp_path)
    assert result.exit_code == 0 and str(air) in result.stdout
    table = pd.read_csv(tmp_path / "table.csv")
    assert list(table)[:4] == ["time", "observed", "trading_day", "trading_day_sd"]
    assert table["time"][0] == "1949-01-01"
    assert_allclose(table["adjusted"], air.adjusted)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["trading_day"] == "constant" and summary["converged"] is True
    assert summary["moving_test"]["p_value"] == air.moving_test.p_value
    assert summary["aic"] == pytest.approx(6 - 2 * summary["log_likelihood"])
    assert summary["parameters"]["arima.ma"] == air.fit.parameters["arima.ma"].item()
    report = (tmp_path / "report.html").read_text("utf-8")
    assert report.count("<img") == 7 and "Box and Jenkins" in report


@pytest.mark.slow
def test_moving_weights_are_found_despite_a_gap_and_an_outlier():
    rng = np.random.default_rng(0)
    weights = np.linspace([-3, -2, 0, 1, 2, 4], [1, -2, 0, 1, 2, 0], len(DATES))
    effect = (kf.TradingDay(DATES).regressors * weights).sum(axis=1)
    y = effect + rng.normal(size=144) + rng.normal(0, 0.7, 144).cumsum()
    y += np.tile(rng.normal(0, 5, 12), 12) - 20
    y[40], y[100] = np.nan, y[100] + 15
    with jax.enable_x64(False):  # as in a fresh notebook
        result = kf.adjust(pd.Series(y, DATES.to_timestamp(), name="<b>$x$"))
        text, html = result.summary(), result._repr_html_()
    assert result.moving and not result.log and result.moving_test.p_value < 0.01
    assert result.outliers["kind"].to_dict() == {pd.Timestamp("1957-05-01"): "outlier"}
    errors = (result.weights.iloc[:, :6] - weights) / result.weights_sd.iloc[:, :6]
    assert (errors.abs() < 2).mean(axis=None) > 0.9
    assert_allclose(result.weights.sum(axis=1), 0, atol=1e-9)
    assert_allclose(result.adjusted, y - result.table["calendar"])
    assert np.isfinite(result.table["trading_day"].iloc[40])
    low, high = result.variance_interval
    assert 0 < low < result.fit.parameters["trading_day.variance"] < high
    exact = 2 * float(result.fit.log_likelihood - result.moving_test.null.log_likelihood)
    assert result.moving_test.statistic == pytest.approx(exact, rel=0.1)
    assert "changes over time" in text and "profile interval" in text
    assert "<b>" not in html and "&lt;b&gt;$x$" in html


@pytest.mark.parametrize(
    ("first", "sentence"),
    [(1, "The weights end about where they began."), (3, "changed most, from")],
)
def test_weights_that_move_and_come_back(first, sentence):
    last = np.array([-0.03, -0.02, -0.01, 0.005, 0.01, 0.02, 0.025])
    result = types.SimpleNamespace(
        weights=pd.DataFrame([first * last, 2 * last, 1.001 * last], DATES[:3]),
        table=pd.DataFrame({"calendar": [0.0]}),
        outliers=pd.DataFrame({"kind": []}),
        effect_test=None,
        moving=True,
        log=True,
        per_year=12,
    )
    assert sentence in words.findings(result)[-1]


@pytest.mark.slow
def test_structural_model_adjusts_quarters_for_the_season_too():
    dates, rng = pd.period_range("1990Q1", periods=80, freq="Q"), np.random.default_rng(0)
    trend = 100 + rng.normal(0.5, 0.3, 80).cumsum()
    y = trend + np.tile([6, -2, -9, 5], 20) + kf.TradingDay(dates, weekday=True).regressors[:, 0]
    options = {"model": "structural", "log": False, "weekday": True, "outliers": False}
    result = kf.adjust(pd.Series(y + rng.normal(0, 0.1, 80), dates), holidays=(), **options)
    assert not result.moving
    assert_allclose(result.weights.iloc[-1], [1] * 5 + [-2.5] * 2, rtol=0.1)
    assert_allclose(result.table["seasonally_adjusted"], trend, atol=0.5)
    assert "one more weekend day takes off" in result.summary()
    assert "seasonally adjusted" in result.plot("series").axes[0].get_legend_handles_labels()[1]


def test_effects_that_the_dates_cannot_show_are_left_out():
    def effects(start, count, freq):
        options = Options(
            "auto", None, "airline", ["lpyear", "easter[8]"], ["easter[15]"], False, None,
            "harvey", 1, True, 0.05, 999, 0,
        )  # fmt: skip
        periods = Periods.from_dates(pd.period_range(start, periods=count, freq=freq))
        return calendar_effects(options, periods, np.ones(count, bool))

    with pytest.warns(UserWarning, match="Left out lpyear"):
        days, (easter,), _ = effects("2021-01", 36, "M")
    assert not days.weekday and (easter.effect, easter.moving) == ("easter[15]", True)
    with pytest.warns(UserWarning, match="Monday to Friday share one"):
        assert effects("2020Q1", 14, "Q")[0].weekday


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (AIR.set_axis(range(1850, 1994)), {}, "annual"),
        (AIR.set_axis(pd.period_range("1850", periods=144, freq="Y")), {}, "annual"),
        (AIR.set_axis(pd.date_range("2020-01-01", periods=144)), {}, "daily"),
        (AIR.to_numpy(), {}, "no dates"),
        (AIR[:35], {}, "at least three years"),
        (AIR.where(AIR < 150), {}, "at least three years"),
        (0 * AIR, {}, "constant"),
        (AIR.replace(118, np.inf), {}, "infinite at 1949-02"),
        (AIR - 112, {"log": True}, "is 0 at 1949-01"),
        (AIR, {"trading_day": "yes"}, "trading_day must be"),
        (AIR, {"model": "x11"}, "model must be"),
        (AIR, {"model": kf.Noise() + kf.TradingDay(DATES)}, "adds the calendar effects"),
        (AIR, {"order": 3}, "order must be 1 or 2"),
        (AIR, {"holidays": ["easter[1]", "easter[8]"]}, "each holiday once"),
        (AIR, {"replications": 10}, "at least 19"),
    ],
)
def test_mistakes_are_named(series, options, message):
    with pytest.raises(ValueError, match=message):
        kf.adjust(series, **options)


def test_command_refuses_annual_data_and_writes_nothing(tmp_path):
    result = run(examples.TREND["de-bilt"], "--out", tmp_path / "out")
    assert result.exit_code == 1 and "annual" in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_other_dates_and_a_near_length_need_no_new_program(compilations):
    options = {"trading_day": "constant", "replications": 0, "log": True, "outliers": False}
    kf.adjust(AIR, **options)
    later = AIR[:-5].set_axis(pd.period_range("1987-04", periods=len(AIR) - 5, freq="M"))
    with compilations() as compiled:
        result = kf.adjust(later, **options)
    assert compiled == []
    days = kf.TradingDay(later.index).regressors
    assert_allclose(result.table["trading_day"], days @ result.weights.iloc[-1, :6], atol=1e-10)


@pytest.mark.slow
def test_it_warns_of_a_model_whose_own_states_the_data_cannot_tell_apart():
    twice = kf.LocalLevel() + kf.LocalLevel(name="other") + kf.Seasonal(12) + kf.Noise()
    with pytest.warns(UserWarning, match="never determine"):
        kf.adjust(AIR, model=twice, log=True, outliers=False, trading_day="none", holidays=())
