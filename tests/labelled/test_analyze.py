"""`kf.analyze`. Most tests keep to a local level and 65 to 128 rows, which compile once."""

import json
import pickle

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import kfjax as kf
from kfjax._labelled.report.style import render
from tests.oracle import Oracle, close

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NILE = sm.datasets.nile.load_pandas().data.set_index("year")["volume"]
NILE.index = NILE.index.astype(int)
AIR = kf.read_example("air-passengers")
LEVEL, AIRLINE = kf.LocalLevel() + kf.Noise(), kf.ARIMA((0, 1, 1), (0, 1, 1, 12))
MONTHS = pd.period_range("1978-01", periods=103, freq="M")
X = pd.Series(np.random.default_rng(0).normal(size=103), MONTHS, name="x")
Y = (NILE / 150).set_axis(MONTHS[:100]).rename("y") + 3 * X[:100].rename("y")


def analyze(*arguments, **options):
    return kf.analyze(*arguments, **{"limits": "conditional"} | options)


@pytest.fixture(scope="module")
def air():
    with jax.enable_x64(False):  # as in a fresh notebook
        return analyze(AIR, AIRLINE, log=True)


def test_the_airline_model_agrees_with_statsmodels(air):
    peer = sm.tsa.SARIMAX(
        np.log(AIR), order=(0, 1, 1), seasonal_order=(0, 1, 1, 12), use_exact_diffuse=True
    )
    theirs = peer.smooth(air.parameters["estimate"].to_numpy(), cov_type="approx")
    with jax.enable_x64(False):
        future, expected = air.forecast(12), theirs.get_forecast(12)
    close(air.parameters["estimate"], [-0.4018, -0.5569, 0.001348], 1e-4)
    np.testing.assert_allclose(air.parameters["standard_error"], theirs.bse, rtol=0.01)
    assert future.index.equals(expected.predicted_mean.index) and air.table.index.equals(AIR.index)
    close(future["forecast"], expected.predicted_mean, 1e-7)
    close(future["forecast_sd"], expected.se_mean, 1e-7)
    reach = stats.t.ppf(0.975, 131) * expected.se_mean
    close(future["forecast_original_upper"], np.exp(expected.predicted_mean + reach), 1e-6)
    close(air.table["prediction"][13:], theirs.fittedvalues[13:], 1e-7)


def test_the_summary_the_report_and_a_pickle(air, tmp_path):
    text = str(air)
    assert text.startswith("ARIMA(0,1,1)(0,1,1,12) for the log of passengers.\nEstimated by max")
    assert "1949-01 to 1960-12: 144 observations" in text and "244.696" in text
    air.save(tmp_path, title="<b>Air</b>")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "&lt;b&gt;Air" in page and page.count("<img") > 5 and "<img" in air._repr_html_()
    assert pd.read_csv(tmp_path / "forecast.csv")["time"].iloc[-1] == "1961-12-01"
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["estimated"] == ["arima.ma", "arima.seasonal_ma", "arima.variance"]
    again = pickle.loads(pickle.dumps(air))
    pd.testing.assert_frame_equal(again.table, air.table)
    assert str(again) == text


def test_a_fit_prints_as_a_table():
    _, header, level, noise = str(
        kf.fit(kf.LocalLevel() + kf.Noise(kf.Fixed(15099.0)), NILE)
    ).splitlines()
    assert header.split() == ["parameter", "estimate"] and "  trend.variance       1469.0" in level
    assert noise.split() == ["noise.variance", "15099", "fixed"]


def test_the_nile_in_any_order_and_with_a_hole():
    assert analyze(NILE[::-1], LEVEL).forecast(1).loc[1971, "forecast"] == pytest.approx(
        798.4, abs=0.05
    )
    holed = NILE.drop(range(1900, 1930))
    result = analyze(holed, LEVEL)
    oracle = Oracle(result.model, holed.reindex(NILE.index))
    close(result.fit.log_likelihood, oracle.log_likelihood())
    close(result.component("trend")["estimate"], oracle.given(oracle.x[:, 0])[0])
    assert "70 observations and 30 missing" in str(result)


def test_the_array_verbs_warn_where_labels_matter():
    model, key = kf.LocalLevel(1469.1) + kf.Noise(15099.0), jax.random.key(0)
    verbs = [kf.fit, kf.log_likelihood, kf.filter, kf.smooth, kf.fill, kf.RaggedEdge]
    verbs += [lambda *x: kf.forecast(*x, 1), lambda *x: kf.sample_states(*x, key)]
    for verb in verbs:  # A warning is an error here, and so spares the compilation.
        for y, message in (NILE[::-1], "1969 follows 1970"), (NILE.drop(1900), "1899 to 1901"):
            with pytest.raises(UserWarning, match=f"{message}.*kf.analyze"):
                verb(model, y)
    for part, y, message in [
        (kf.Regression(X[:100][::-1]), Y, "Row 0 is 1978-01 in y and 1986-04 in regression"),
        (kf.Regression(X[:100][::-1]), Y.to_numpy(), "regression is out of order"),
        (kf.TradingDay(MONTHS[3:]), Y, "1978-01 in y and 1978-04-01 in trading_day"),
    ]:
        with pytest.raises(UserWarning, match=f"{message}.*kf.analyze"):
            kf.fit(LEVEL + part, y)
    for x in X[:100].to_timestamp(how="end"), X[:100].reset_index(drop=True):
        assert kf.fit(LEVEL + kf.Regression(x), Y).converged


@pytest.mark.slow
def test_regressors_go_by_time_however_they_come():
    expected = kf.fit(LEVEL + kf.Regression(X[:100].to_numpy()), Y.to_numpy())
    with pytest.warns(UserWarning, match="kf.analyze"):
        wrong = kf.fit(LEVEL + kf.Regression(X[:100][::-1]), Y)
    for result in [
        analyze(Y, LEVEL + kf.Regression(X[::-1])),
        analyze(Y, wrong.model),  # Its labels survive the fit.
        analyze(Y, jax.tree.map(lambda x: x, LEVEL + kf.Regression(X[::-1]))),
        analyze(Y.to_timestamp(), LEVEL, X.to_timestamp(how="end").to_frame()),
        analyze(
            Y[::-1], LEVEL, X[:100][::-1].to_numpy()
        ),  # An array goes with the rows of the data.
    ]:
        close(result.fit.log_likelihood, expected.log_likelihood)
        assert result.weights["estimate"].item() == pytest.approx(3, abs=0.2)


def test_dates_neither_compile_nor_keep_models_from_stacking():
    first, second = kf.Regression(X[:50]), kf.Regression(X[50:100])
    assert jax.tree.map(lambda *x: jnp.stack(x), first, second).x.shape == (2, 50, 1)
    same = jax.jit(lambda model: model)
    assert same(first).row_times().equals(MONTHS[:50]) and same(second).row_times() is None
    assert eqx.tree_at(lambda x: x.x, first, second.x).row_times() is None


def test_future_regressors_on_row_numbers():
    x = pd.DataFrame({"x": np.arange(103.0)})
    model = kf.LocalLevel(0.0) + kf.Noise(1.0)
    result = analyze(2 * x["x"][:100].rename("y"), model, x[:100], estimate=False)
    for later in x, x[100:], x[100:].reset_index(drop=True), x.to_numpy(), x["x"].to_numpy()[100:]:
        close(result.forecast(3, later)["forecast"], [200, 202, 204])
    close(result.append([200.0], x).forecast(2)["forecast"], [202, 204])
    assert "Not estimated, but taken as given: trend.variance, noise.variance" in str(result)
    assert result.fit.parameter_count == 0 and result.model["noise"].variance == 1


@pytest.mark.slow
def test_regressors_that_could_be_paired_in_two_ways():
    x, y = X.to_numpy(), Y.set_axis(range(1, 101))
    with pytest.warns(UserWarning, match="numbered from 0 and the series from 1"):
        analyze(y, LEVEL, pd.DataFrame({"x": x}))
    with pytest.warns(UserWarning, match="one for each time that the data skip"):
        analyze(Y.drop(MONTHS[9:11]), LEVEL, x[:100])
    frame = pd.DataFrame({"x": x})
    result, expected = analyze(Y, LEVEL, frame[:100]), analyze(Y, LEVEL, X).forecast(3)
    close(result.forecast(3, frame[100:]), expected)
    with pytest.warns(UserWarning, match="named 'z', and is taken for 'x'"):
        close(result.forecast(3, X[100:].rename("z")), expected)
    with pytest.raises(ValueError, match="end at 1986-04, and have no value for 1986-05"):
        result.forecast(3, x[:100])


def test_a_daily_regressor_serves_working_days():
    days = pd.bdate_range("2024-01-01", periods=103)
    daily = X.set_axis(days).asfreq("D", fill_value=99.0)
    found = analyze(Y.set_axis(days[:100]), LEVEL, daily).forecast(3)
    close(found, analyze(Y, LEVEL, X).forecast(3))


def test_the_holidays_of_an_index_are_no_times(tmp_path):
    days = pd.bdate_range(
        "2024-01-01", periods=102, freq="C", holidays=["2024-01-15", "2024-05-22"]
    )
    kf.dump(analyze(NILE.set_axis(days[:100]), LEVEL), tmp_path / "result")
    forecast = kf.load(tmp_path / "result").forecast(2)
    assert list(forecast.index) == list(days[100:])
    assert forecast["forecast"].iloc[0] == pytest.approx(798.4, abs=0.05)


@pytest.mark.slow
def test_implausible_times():
    with pytest.raises(ValueError, match="1900.5 in the index is off the time axis"):
        analyze(NILE.set_axis(np.r_[1871:1970, 1900.5]), LEVEL)
    with pytest.warns(
        UserWarning, match="skips 704 of 804 times, most of all from 197812 to 197901"
    ):
        analyze(NILE.set_axis(MONTHS[:100].strftime("%Y%m").astype(int)), LEVEL)
    with pytest.raises(ValueError, match="no time '1975'"):
        analyze(NILE, LEVEL + kf.Intervention(1975))
    by_year, by_row = (analyze(Y, LEVEL + kf.Intervention(at)).weights for at in (1980, 24))
    close(by_year, by_row)


@pytest.mark.slow
def test_a_state_space_has_a_summary():
    model = kf.StateSpace([[1.0]], [[1.0]], [[1469.1]], [[15099.0]], kf.Diffuse())
    assert "for 1980 is 800 (95% limits" in analyze(NILE, model).summary()


@pytest.mark.slow
def test_working_days_keep_their_season(tmp_path):
    days = pd.bdate_range("2024-01-01", periods=100)
    y = pd.Series(np.resize([5.0, 0, 0, 0, -5], 100), days, name="y").drop(days[31])
    y.to_csv(tmp_path / "days.csv", index_label="date")
    model = kf.LocalLevel(0.0) + kf.Seasonal(5, 0.0) + kf.Noise(1.0)
    for data in y, kf.read_table(tmp_path / "days.csv").series:
        result = analyze(data, model, estimate=False)
        assert result.table["observed"].isna().sum() == 1
        close(result.forecast(1).loc["2024-05-20", "forecast"], 5)


def test_appending_equals_the_whole_at_the_same_parameters():
    early = analyze(Y[:90].to_timestamp(), LEVEL, X[:90])
    later = early.append(Y[90:95][::-1], X[90:]).append(Y[96:].to_timestamp(how="end"))
    assert later.table.index.equals(Y.to_timestamp().index) and later.table.index.freqstr == "MS"
    oracle = Oracle(later.model, Y.mask(Y.index == MONTHS[95]))
    close(later.table["trend"], oracle.given(oracle.x[:, 0])[0])
    assert later.parameters.equals(early.parameters) and len(early.table) == 90


@pytest.mark.slow
@pytest.mark.parametrize("refit", [False, True])
def test_a_backtest_sees_no_later_value(refit, compilations):
    y = Y.mask(Y.index == MONTHS[96])
    table = analyze(y, LEVEL, X).backtest(3, 4, refit)
    assert table["origin"].tolist() == MONTHS[93:97].repeat(3).tolist()
    assert (table.index == table["origin"] + table["horizon"]).all()
    close(table["observed"], y[table.index])
    for origin, rows in table.groupby("origin"):
        fitted = analyze(y[: origin if refit else MONTHS[93]], LEVEL, X)
        model = kf.append_regressors(fitted.model, X[len(fitted.table) : 100])
        oracle = Oracle(model, y.where(y.index <= origin))
        mean, cov = oracle.given(oracle.observations[MONTHS.get_indexer(rows.index), 0])
        close(rows["forecast"], mean, 1e-6)
        close(rows["forecast_sd"] ** 2, np.diag(cov), 1e-6)
    with compilations() as compiled:
        changed = analyze(y + 50 * (y.index > MONTHS[93]), LEVEL, X).backtest(3, 4, refit)
    columns = ["forecast", "forecast_lower", "forecast_upper"]
    assert changed[columns][:3].equals(table[columns][:3]) and not compiled


@pytest.mark.slow
def test_interventions_and_calendars_are_laid_by_time():
    holed = Y.drop(MONTHS[5])[::-1]
    model = LEVEL + kf.Intervention("1983-02") + kf.TradingDay(holed.index, weekday=True)
    result = analyze(holed, model)
    by_hand = LEVEL + kf.Intervention(61) + kf.TradingDay(MONTHS[:100], weekday=True)
    close(result.fit.log_likelihood, kf.fit(by_hand, holed.reindex(Y.index)).log_likelihood)
    assert result.weights.index.tolist() == [
        "step",
        "Mon",
        "Tue",
        "Wed",
        "Thu",
        "Fri",
        "Sat",
        "Sun",
    ]
    wider = (
        LEVEL
        + kf.Intervention(MONTHS[61])
        + kf.TradingDay(pd.period_range("1970", "1990", freq="M"), weekday=True)
    )
    pd.testing.assert_frame_equal(analyze(holed, wider).forecast(3), result.forecast(3))
    axis = kf.trend(NILE, trend="level")._fitted.sample.axis
    assert [kf.Intervention(at).on_time_axis(axis).at for at in ("1899", 1899, 28)] == [28] * 3
    for part, message in (
        (kf.Intervention("1983-02"), "arrays have only rows"),
        (model["trading_day"], "irregular"),
    ):
        with pytest.raises(ValueError, match=f"{message}.*kf.analyze"):
            kf.fit(LEVEL + part, Y.to_numpy())


def test_several_series(tmp_path):
    ar, cov = np.array([[0.5, 0.1], [-0.2, 0.8]]), np.array([[1.0, -1.0], [-1.0, 5.0]])
    model = kf.VARMA(2, 1, mean=[100.0, 50.0], ar=ar, cov=cov)
    data = pd.DataFrame(
        np.random.default_rng(0).normal([100, 50], size=(40, 2)), MONTHS[:40], ["a", "=b"]
    )
    data.iloc[-1, 1] = np.nan
    result = analyze(data[::-1], model, estimate=False)
    oracle = Oracle(model, np.vstack([data, np.full((2, 2), np.nan)]))
    mean, covs = oracle.each(oracle.observations)
    close(result.component("varma")["=b"]["estimate"], mean[:40, 1])
    close(result.table["=b", "fitted_sd"] ** 2, covs[:40, 1, 1])
    close(
        result.forecast(2)["a", "forecast_upper"],
        mean[40:, 0] + 1.959963985 * covs[40:, 0, 0] ** 0.5,
    )
    close(result.backtest(1, 2)["a"]["forecast"], 100 + (data[-3:-1] - [100, 50]) @ ar[0])
    assert result.parameters.loc["varma.ar[0,=b,a]", "estimate"] == -0.2
    assert result.diagnostics["=b"].count == 39 and len(result.plot("forecast").axes) == 2
    whole, ragged = (ax.lines[1].get_ydata() for ax in result.plot("forecast").axes)
    close(ragged[0], 50 + (data.iloc[-2] - [100, 50]) @ ar[1])
    assert len(ragged) == len(whole) + 1
    close(
        result.append(pd.DataFrame({"=b": [7.0]}, MONTHS[40:41])).table["=b", "observed"].iloc[-1],
        7,
    )
    result.save(tmp_path)
    assert "'=b.fitted" in pd.read_csv(tmp_path / "table.csv")
    with pytest.raises(ValueError, match="2 series, but the model is of 1"):
        analyze(data, LEVEL)


class Own(eqx.Module):
    variance: float = kf.parameter(kf.Variance())

    def state_space(self):
        return kf.StateSpace(
            [[1.0]], [[1.0]], self.variance * jnp.eye(1), [[15099.0]], kf.Diffuse()
        )


@pytest.mark.slow
def test_a_state_space_and_a_module_of_ones_own():
    plain = analyze(NILE, Own(1469.1).state_space())
    close(plain.fit.log_likelihood, -632.5456, 1e-6)
    close(plain.forecast(1)["forecast"], [798.37], 1e-5)
    assert "Nothing was estimated" in str(plain) and render(plain.plot("state_0"))
    shift = pd.Series(NILE.index >= 1899, NILE.index, name="dam")
    result = analyze(NILE, Own(), shift)
    assert result.parameters.index.tolist() == ["model.variance"]
    close(
        result.weights.loc["dam", "estimate"], NILE.loc[1899:].mean() - NILE.loc[:1898].mean(), 1e-6
    )
    varying = kf.StateSpace([[1.0]], np.ones((100, 1, 1)), [[1.0]], [[1.0]], kf.Diffuse())
    with pytest.raises(ValueError, match="out of order, and those of the model have no times"):
        analyze(NILE[::-1], varying)
    with pytest.raises(ValueError, match="no row for 1971"):
        analyze(NILE, varying).forecast(1)


class Heating(kf.Component):
    """A user's component with every hook: two weights on a series, one of them for winters only."""

    cold: jax.Array
    times: tuple = eqx.field(static=True)
    winter: tuple = eqx.field(static=True, default=())
    variance: jax.Array = kf.parameter(kf.Variance(), default=kf.Fixed([0.0, 0.0]))
    name = "heating"

    def build(self):
        observation = jnp.stack([self.cold[:, 0], self.cold[:, 0] * np.array(self.winter)], axis=1)
        return kf.StateSpace(
            np.eye(2), observation[:, None], jnp.diag(self.variance), [[0.0]], kf.Diffuse()
        )

    def row_times(self):
        return self.times

    def explanatory_series(self):
        return ("cold",), self.cold

    def with_explanatory_series(self, values):
        return Heating(jnp.asarray(np.asarray(values)), (), self.winter, self.variance)

    def on_time_axis(self, axis):
        winter = tuple(map(float, axis.index.month < 4))
        return Heating(self.cold, tuple(map(str, axis.index)), winter, self.variance)

    def reported_quantities(self):
        return {"weight_cold": 0, "weight_in_winter": [1, 1]}

    def element_names(self, field, series):
        return ["always", "winter"]

    def in_words(self):
        return "heating by season"


@pytest.mark.slow
def test_a_component_of_ones_own_gets_everything(tmp_path):
    heating = Heating(jnp.asarray(X[:100].to_numpy()[::-1, None]), tuple(map(str, Y.index[::-1])))
    result = analyze(Y, LEVEL + heating)
    winter = MONTHS.month < 4
    same = analyze(Y, LEVEL, pd.DataFrame({"cold": X * ~winter, "in_winter": X * winter}))
    close(result.weights.to_numpy(), same.weights.to_numpy(), 1e-6)
    close(result.table["response_cold"], X[:100] * same.weights.loc["cold", "estimate"], 1e-6)
    assert "heating.variance[winter]" in result.parameters.index
    assert "noise + heating by season for y" in str(result)
    kf.dump(result, path := tmp_path / "own.kfjax")
    with pytest.raises(ValueError, match=r"needs Heating.*classes=\[Heating\]"):
        kf.load(path)
    future = kf.load(path, [Heating]).forecast(3, X[100:].rename("cold"))
    close(future["forecast"], same.forecast(3)["forecast"], 1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: analyze(Y, LEVEL, X.shift(-120, freq="M")),
            "'x' is missing .* at 1978-01 and 99 more",
        ),
        (lambda: analyze(Y, LEVEL, X.drop(MONTHS[7])), "'x' is missing .* at 1978-08"),
        (lambda: analyze(Y, LEVEL, pd.concat([X, X[4:9]])), "1978-05 occurs twice in regression"),
        (
            lambda: analyze(Y, LEVEL, X.set_axis(MONTHS.asfreq("D", "start"))),
            "1978-01-01 in regression is off",
        ),
        (lambda: analyze(Y.drop(MONTHS[7]), LEVEL, X[:90].to_numpy()), "cannot be paired"),
        (
            lambda: analyze(Y, LEVEL + kf.TradingDay(MONTHS - 60)),
            "1973-01-01 to 1981-07-01.*1978-01 to 1986-04",
        ),
        (lambda: analyze(Y, LEVEL + kf.TradingDay(MONTHS[::3].asfreq("Q"))), "4 periods a year"),
        (lambda: analyze(Y, LEVEL + kf.Intervention("1999-02")), "no time '1999-02'"),
        (
            lambda: analyze(Y, LEVEL + kf.Intervention("1983-02-15")),
            "1983-02-15 .* off the time axis",
        ),
        (lambda: analyze(Y, LEVEL, estimate=False), "trend.variance has no value"),
        (lambda: analyze(Y, "arima"), "model must be"),
        (lambda: analyze(Y, LEVEL, limits="wide"), "limits must be"),
        (lambda: analyze(Y.astype(str) + "x", LEVEL), "does not hold numbers"),
        (lambda: analyze(Y, LEVEL, log=True), "zero or negative at 19"),
        (lambda: analyze(Y, LEVEL).append(Y[-1:]), "begin at 1986-04, but must follow 1986-04"),
        (lambda: analyze(Y, LEVEL).append(X[100:]), r"no series 'x'. Choose from \['y'\]"),
        (
            lambda: analyze(Y, LEVEL).append(pd.Series([1], [pd.Timestamp("1986-05-15")])),
            "1986-05-15 .* off",
        ),
        (lambda: analyze(Y, LEVEL, X[:100]).append([1.0]), "'x' is missing .* at 1986-05"),
        (lambda: analyze(Y, LEVEL, X).forecast(4), "future values .* for 1986-08"),
        (lambda: analyze(Y, LEVEL, X).forecast(1, X[:9]), "no value for 1986-05"),
        (lambda: analyze(Y, LEVEL).backtest(50, 60), "too few for 60 origins"),
        (lambda: analyze(Y, LEVEL).backtest(50, 50), "cannot be fitted to the data up to 1978-01"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
