"""Each item of the options file, against `kf.trend` with the same choices as keywords."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kfjax as kf
from kfjax._applications.trendspotter import translation
from kfjax._applications.trendspotter.computations import computations
from kfjax._applications.trendspotter.fixed_width import aligned, cells, exact_cells
from kfjax._applications.trendspotter.outputs import unwanted_plots, writeall
from kfjax._applications.trendspotter.run import Run
from kfjax._estimation.coordinates import slots
from kfjax._files.trendspotter.data import read_data
from kfjax._files.trendspotter.options import read_options
from kfjax._files.trendspotter.parset import read_parset
from tests.de_bilt import SERIES
from tests.trendspotter import (
    EXAMPLE,
    de_bilt,
    figures_after,
    plotting_table,
    table_after,
    write_inputs,
)

_RNG = np.random.default_rng(5)
MONTHS = np.arange(102)
TIMES = 1990 + np.arange(44) / 4
X = pd.DataFrame(_RNG.normal([5, 2e5], [2, 1e5], (44, 2)).round(2), TIMES, ["Wind", "Rain"])
Y = X @ [2, -3e-5] + np.tile([4, -1, 2, -5], 11) + _RNG.normal(1, 1, 44).cumsum()
Y = (Y + 50 + _RNG.normal(size=44)).round(3)

# A linear trend with fixed ratios, and a cycle and two weights that are estimated. The series is
# in the last column, and its last four values are there to be forecast.
FULL = EXAMPLE | {
    2: "1 4 2", 3: "0.5 0.01 0 0 0", 4: "8", 5: "1", 13: "Wind\nRain", 14: "40", 15: "4 3 1",
    16: "'(F8.2,2F12.2,F10.3)'", 17: "1 4 2 3",
}  # fmt: skip
KEYWORDS = {"trend": "linear", "period": 4, "moving": True, "ratios": True, "tune_in": 8}
KEYWORDS["fix"] = {"trend.level_variance": 0.5, "trend.slope_variance": 0.01}
NAMES = {
    "measured": "observed", "model": "fitted", "residual": "residual",
    "stinnov": "standardized_innovation", "trend": "trend", "sdtrend": "trend_sd",
    "mutNN": "change_to_end", "SDmutNN": "change_to_end_sd",
    "increment": "increment", "sdinc": "increment_sd",
    "cycle": "seasonal", "sdcycle": "seasonal_sd",
    "exp1": "weight_Wind", "sdexp1": "weight_Wind_sd", "expval1": "regressor_Wind",
    "exp2": "weight_Rain", "sdexp2": "weight_Rain_sd", "expval2": "regressor_Rain",
}  # fmt: skip


def full_records(x=X):
    rows = zip(TIMES, x["Wind"], x["Rain"], Y, strict=True)
    return "".join("{:8.2f}{:12.2f}{:12.2f}{:10.3f}\n".format(*row) for row in rows)


@pytest.fixture
def read(tmp_path):
    def read(items, records=None):
        write_inputs(tmp_path, items, records)
        parset = read_parset(tmp_path)
        options = read_options(parset.options)
        return parset, options, read_data(parset.data, options)

    return read


@pytest.fixture
def run(read):
    def run(items, records=None):
        parset, options, data = read(items, records)
        return Run(parset, options, data, translation.analyse(options, data))

    return run


def assert_shown(shown, exact):
    """Equal up to three digits of the usual size."""
    known = np.isfinite(exact := np.asarray(exact))
    tolerance = 0.006 * np.quantile(np.abs(exact[known]), 0.75)
    assert_allclose(np.asarray(shown)[known], exact[known], rtol=0, atol=tolerance)


def assert_written(run, expected, names=None, code=-1):
    table = plotting_table(writeall(run))
    assert_allclose(table["time"], expected.table.index)
    for name in names or table.columns[1:]:
        rows = slice(int(name in ("increment", "sdinc")), None)
        shown, exact = table[name].to_numpy()[rows], expected.table[NAMES[name]].to_numpy()[rows]
        assert_shown(shown, exact)
        assert_allclose(run.columns[name][rows], exact, rtol=1e-4, atol=1e-9)
        assert (shown[~np.isfinite(exact)] == (-1 if name == "stinnov" else code)).all()
    return list(table)[1:]


def de_bilt_trend(series=SERIES, **keywords):
    return kf.trend(series, ratios=True, tune_in=20, **keywords)


@pytest.mark.slow
def test_trend_cycle_weights_and_validation(run):
    result = run(FULL, full_records())
    expected = kf.trend(Y, regressors=X, holdout=4, **KEYWORDS)
    assert assert_written(result, expected) == list(NAMES)
    text, fitted = computations(result), expected.fit.parameters
    noise = float(fitted["noise.variance"])
    others = np.append(fitted["seasonal.variance"], fitted["regression.variance"]) / noise
    diagonal = [0.5, 0.01, others[0], 0, 0, *others[1:]]
    assert_allclose(figures_after(text, "OPTIMIZED Q-MATRIX"), diagonal, rtol=1e-4)
    assert_allclose(figures_after(text, "HYPER PARAMETERS"), others, rtol=1e-4)

    smoothed = kf.smooth(expected.model, Y.to_numpy()[:40])
    transition = jax.jit(lambda model: model.state_space().transition)(expected.model)
    assert_allclose(figures_after(text, "T-MATRIX"), np.ravel(transition))
    assert_allclose(figures_after(text, "P(T/T)="), np.ravel(smoothed.cov[-1]) / noise, rtol=1e-4)
    overview = table_after(text, "STATEVECTOR (VECTOR ALFA(T))")
    for name, state in {"MU(T)": 0, "BETA(T)": 1, "GAMMA(T)": 2, "DELTA 2": 6}.items():
        assert_shown(overview[name], smoothed.mean[:, state])
    deviations = table_after(text, "STANDARD DEVIATIONS")
    assert_shown(deviations["PARAMETER 2"], np.sqrt(smoothed.cov[:, 6, 6]))

    table = expected.table
    around = table["observed"] - table["trend"]
    cycle, wind, rain = (table[name] for name in ("seasonal", "response_Wind", "response_Rain"))
    left = [(around - x).var() for x in (cycle, wind, rain, wind + rain, cycle + wind + rain)]
    explained = table_after(text, "EXPLAINED VARIANCE")
    assert_allclose(explained["VARIANCE LEFT"], left, atol=1e-5)
    assert_allclose(explained["% EXPLAINED"], 100 * (1 - left / around.var()), atol=0.005)

    forecasts = table_after(text, "FORECASTS")
    assert list(forecasts.index) == ["2000.00", "2000.25", "2000.50", "2000.75"]
    future = expected.forecast()[["forecast", "forecast_sd", "observed", "trend", "trend_sd"]]
    assert_allclose(forecasts.drop(columns="ERROR"), future, atol=5e-4)
    assert_allclose(forecasts["ERROR"], Y.to_numpy()[40:] - future["forecast"], atol=5e-4)


@pytest.mark.slow
def test_forecasts_from_given_or_mean_regressors(run):
    known = table_after(computations(run(FULL | {15: "4 2 1"}, full_records())), "FORECASTS")
    with pytest.warns(UserWarning, match="hold each at its mean"):
        unknown = table_after(computations(run(FULL | {15: "4 1 0"}, full_records())), "FORECASTS")
    means = X.copy()
    means.iloc[40:] = X.iloc[:40].mean().to_numpy()
    for shown, x in ((known, X), (unknown, means)):
        future = kf.trend(Y.iloc[:40], regressors=x, forecast=4, **KEYWORDS).forecast()
        assert_allclose(shown, future[["forecast", "forecast_sd", "trend", "trend_sd"]], atol=5e-4)


@pytest.mark.parametrize(
    ("items", "keywords"),
    [
        ({8: "0 1"}, {"standardize": "regressors"}),
        ({8: "1 2", 6: "1"}, {"standardize": "all", "log": True}),
    ],
)
def test_standardising_and_the_logarithm(run, items, keywords):
    result = run(FULL | items, full_records())
    expected = kf.trend(Y, regressors=X, holdout=4, **KEYWORDS, **keywords)
    assert_written(result, expected)
    original = table_after(computations(result), "ESTIMATION RESULTS")
    assert_allclose(original["measured"], Y.iloc[:40])
    model = expected.table.get("fitted_original", expected.table["fitted"])
    assert_allclose(original["model"], model, atol=5e-4)


@pytest.mark.slow
def test_filtering_shows_predictions(run):
    result = run(EXAMPLE | {7: "0"})
    expected = de_bilt_trend(estimates="predicted")
    assert_written(result, expected, ["model", "residual", "stinnov", "trend", "sdtrend"])
    filtered, noise = kf.filter(expected.model, SERIES.to_numpy()), result.noise_variance
    assert_allclose(result.columns["trend"][2:], filtered.predicted_mean[2:, 0])
    assert_allclose(result.columns["increment"][2:], filtered.mean[1:-1, 1])
    assert_allclose(result.beta[2:], filtered.mean[1:-1, 0])
    assert_allclose(result.columns["sdinc"][2:], np.sqrt(filtered.cov[1:-1, 1, 1]))
    assert_allclose(result.analysis.explained, de_bilt_trend().explained)
    drawn = result.analysis.plot("trend").axes[0].lines[1].get_ydata()
    assert_allclose(drawn, np.append(np.full(20, np.nan), result.columns["trend"][20:]))
    overview = table_after(computations(result), "STATEVECTOR (VECTOR ALFA(T))")
    assert_allclose(overview["FT"][2:], filtered.innovation_cov[2:, 0, 0] / noise, atol=5e-4)


def test_missing_codes_and_ranges(run):
    coded = SERIES.mask(SERIES.index.isin([1901, 1950, 2002]), -99)
    items = {9: "1 -99", 10: "2", 11: "1930 1932\n1970 1970"}
    expected = de_bilt_trend(coded, missing=-99, gaps=[(1930, 1932), 1970])
    assert expected.table["observed"].isna().sum() == 7
    assert_written(run(EXAMPLE | items, de_bilt(coded)), expected, code=-99)


def test_a_level_trend_with_a_fixed_ratio(run):
    result = run(EXAMPLE | {2: "3 0 0", 3: "0.05", 5: "1"})
    expected = de_bilt_trend(trend="level", fix={"trend.variance": 0.05})
    assert assert_written(result, expected) == list(NAMES)[:8]
    assert_allclose(result.ratios, [0.05])


@pytest.mark.slow
def test_regression_alone_with_a_missing_variable_is_least_squares(run):
    x = X.copy()
    x.iloc[20, 0] = -1
    items = FULL | {2: "0 0 2", 3: "0 0", 4: "0", 5: "2", 15: "0 0 0"}
    with pytest.warns(UserWarning, match="missing at 1 of the times, first at 1995"):
        result = run(items, full_records(x))
    rows = np.delete(np.arange(40), 20)
    weights, (squares,), *_ = np.linalg.lstsq(X.iloc[rows], Y.iloc[rows], rcond=None)
    table = plotting_table(writeall(result))
    assert list(table)[1:] == list(NAMES)[:4] + list(NAMES)[12:]
    assert_allclose(table[["exp1", "exp2"]], np.tile(weights, (40, 1)), rtol=5e-3)
    assert result.noise_variance == pytest.approx(squares / 37)
    assert table["expval1"][20] == table["model"][20] == -1


@pytest.mark.parametrize("flag", range(8))
def test_the_flag_chooses_what_is_estimated(read, flag):
    _, options, _ = read(FULL | {5: flag}, full_records())
    free = {slot.name for slot in slots(translation.model_of(options, X)) if not slot.fixed}
    others = {"seasonal.variance", "regression.variance"} if flag & 1 else set()
    assert free == others | (set(KEYWORDS["fix"]) if flag & 2 else set())


def test_given_starts_are_used(read):
    _, options, _ = read(FULL | {3: "0.5 0 0.25 0 0.125", 5: "3"}, full_records())
    trend, cycle, regression, _ = translation.model_of(options, X).parts
    assert (trend.level_variance, trend.slope_variance, cycle.variance) == (0.5, None, 0.25)
    assert regression.variance.tolist() == [0, 0.125]


def test_items_8_and_12_choose_plots_and_columns(run):
    weights = run(FULL, full_records())
    changes = {"weight_products": True, "increments": False, "regressor_titles": ("", "Rain")}
    products = dataclasses.replace(weights.options, **changes)
    assert unwanted_plots(weights.options) == {"response_Wind", "response_Rain"}
    assert unwanted_plots(products) == {"weight_variable (1)", "weight_Rain (2)", "increment"}
    assert unwanted_plots(weights.options) < set(weights.analysis.plot_names)
    assert list(run(EXAMPLE | {12: "0"}).columns) == list(NAMES)[:8]


@pytest.mark.parametrize(
    "times", [np.round(1990 + MONTHS / 12, 2), 190001 + MONTHS // 12 * 88 + MONTHS]
)
@pytest.mark.filterwarnings("ignore:.*unevenly spaced")
def test_rounded_or_uneven_times_are_written_as_given(run, times):
    records = "".join(f"{t:10.2f}{y:8.3f}\n" for t, y in zip(times, SERIES, strict=True))
    table = plotting_table(writeall(run(EXAMPLE | {16: "'(F10.2,F8.3)'"}, records)))
    assert table["time"].tolist() == times.tolist()
    assert_allclose(table["trend"], de_bilt_trend().table["trend"], atol=5e-4)


@pytest.mark.parametrize("size", [1e-200, 1e-12, 1e-5, 1, 1e7, 1e15, 1e200])
@pytest.mark.parametrize("origin", [0, -1e6])
def test_numbers_of_any_size_stay_apart_and_keep_their_digits(size, origin):
    values = size * (origin + np.append(np.linspace(-1, 1, 8), np.nan))
    lines = aligned({"a": cells(values, unknown="nan"), "b": cells(-values, 4, "nan")}).splitlines()
    assert len(set(map(len, lines))) == 1 and len(lines[0]) < 60
    read = np.array([line.split() for line in lines[1:]], float)
    assert_allclose(read, np.column_stack([values, -values]), rtol=0, atol=0.005 * size)


def test_times_and_codes_read_back():
    assert exact_cells([2000.00274, 2000.00548]) == ["2000.00274", "2000.00548"]
    assert exact_cells([-999.9999]) == ["-999.9999"] and exact_cells([-1]) == ["-1.000"]
