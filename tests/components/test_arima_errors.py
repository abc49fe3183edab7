"""Weights as parameters, chosen lags and fixed coefficients, against Stata and statsmodels."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from scipy import stats
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.tests.results import results_sarimax as stata

import kfjax as kf
from tests.components.test_arima import dense_likelihood, estimates
from tests.oracle import Oracle, close

QUARTERS = pd.period_range("1959Q1", periods=92, freq="Q")
FRIEDMAN = pd.DataFrame(stata.friedman2_data, QUARTERS).assign(const=1.0)
Y, X = FRIEDMAN["consump"], FRIEDMAN[["const", "m2"]]
WPI = np.log(stata.wpi1_data)
ERRORS = kf.Regression(X, diffuse=False) + kf.ARIMA((1, 0, 1))
SUBSET = kf.ARIMA((1, 1, [1, 4]), mean=True)


@pytest.fixture(scope="module")
def friedman():
    return kf.analyze(Y, ERRORS, limits="conditional")


def test_consumption_on_money_is_as_published(friedman):
    published, table = stata.friedman2_mle, friedman.parameters
    assert table.index[:2].tolist() == ["regression.weights[const]", "regression.weights[m2]"]
    assert friedman.fit.converged and round(float(friedman.fit.log_likelihood), 4) == -340.5077
    close(table["estimate"].iloc[1:4], [1.1220, 0.9349, 0.3091], 1e-4)
    errors = published["se_exog_oim"] + published["se_ar_oim"] + published["se_ma_oim"]
    np.testing.assert_allclose(table["standard_error"].iloc[:4], errors, rtol=1e-3)
    close(friedman.weights.loc[["const", "m2"], ["estimate", "sd"]], table.iloc[:2, :2].to_numpy())
    checks = friedman.diagnostics  # The weights cost no degree of freedom.
    close(checks.ljung_box.p_value, stats.chi2.sf(checks.ljung_box.statistic, checks.lags - 2))


@pytest.mark.slow
def test_forecasts_agree_with_statsmodels_and_survive_storage(friedman, tmp_path):
    peer = SARIMAX(Y, X, order=(1, 0, 1), tolerance=0).filter(estimates(friedman.fit))
    future = pd.DataFrame({"const": 1.0, "m2": [1800, 1850, np.nan]})
    kf.dump(friedman, tmp_path / "result.kfjax")
    with pytest.warns(UserWarning, match="future values of the regressors are missing"):
        ours = kf.load(tmp_path / "result.kfjax").forecast(3, future)
    theirs = peer.get_forecast(2, exog=future[:2])
    close(ours["forecast"], [*theirs.predicted_mean, np.nan])
    close(ours["forecast_sd"][:2], theirs.se_mean)
    close(ours["regression"], future @ friedman.weights["estimate"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(starting|converge)")
def test_a_regressor_may_be_missing_where_y_is():
    gap = np.isin(np.arange(92), [0, 30, 31])
    model = kf.Regression(X.mask(pd.Series(gap, QUARTERS), axis=0), diffuse=False) + ERRORS["arima"]
    fit, peer = kf.fit(model, Y.mask(gap)), SARIMAX(Y.mask(gap), X, order=(1, 0, 1), tolerance=0)
    close(fit.log_likelihood, peer.loglike(estimates(fit)))
    assert fit.converged and fit.log_likelihood >= peer.fit(disp=False, cov_type="none").llf - 1e-8
    with pytest.raises(ValueError, match="regressor, is missing"):
        kf.fit(model, Y)


def test_collinear_weights_are_named():
    with pytest.raises(ValueError, match=r"collinear.*weights\[const\] and regression.weights\[m2"):
        kf.analyze(Y, kf.Regression(X.assign(m2=3.0), diffuse=False) + ERRORS["arima"])


def test_wholesale_prices_are_as_published():
    fit, published = kf.fit(SUBSET, WPI), stata.wpi1_seasonal
    assert fit.converged and round(float(fit.log_likelihood), 4) == 386.0336
    close(fit.parameters["arima.ma"], published["params_ma"], 2e-4)
    assert "arima.ma[lag 4]" in str(fit)


def test_chosen_lags_reach_the_best_invertible_fit_on_the_circle():
    """White noise needs no differencing. On the circle `1 + ma[0] + ma[1]` is zero."""
    y = np.random.default_rng(0).normal(size=(9, 124))[8]
    fit = kf.fit(SUBSET, y)
    _, first, fourth, *_ = found = estimates(fit)
    assert fit.converged and fit.at_boundary["arima.ma"].all()
    close(np.abs(np.roots([1, first, 0, 0, fourth])).max(), 1)
    peer = SARIMAX(np.diff(y), np.ones(123), order=(1, 0, [1, 0, 0, 1]), tolerance=0)
    loss = lambda x: -peer.loglike([x[0], x[1], x[2], -1 - x[2], x[3]])
    best = scipy.optimize.minimize(loss, found[[4, 0, 1, 3]] * 0.9)
    close(fit.log_likelihood, -best.fun, 1e-7)


def test_the_map_onto_chosen_lags_has_an_inverse_and_second_derivatives():
    constraint = kf.ARIMA(([1, 3, 4], 0, 0)).chosen_constraints()["ar"]
    there = lambda free: constraint.from_free(free, free)
    slope = jax.jit(jax.vmap(jax.jacfwd(there)))
    free = np.random.default_rng(0).normal(size=(50, 3)) * np.geomspace(1e-3, 3, 50)[:, None]
    ar = np.asarray(jax.jit(jax.vmap(there))(free))
    radii = np.array([np.abs(np.roots([1, -a, 0, -b, -c])).max() for a, b, c in ar])
    assert radii.max() < 1 and radii.min() < 0.3
    back = jax.jit(jax.vmap(lambda value: there(constraint.to_free(value, value))))
    close(back(ar)[radii < 0.999], ar[radii < 0.999])
    second = jax.jvp(slope, (free,), (np.ones_like(free),))[1]
    close(second, (slope(free + 1e-7) - slope(free - 1e-7)) / 2e-7, 1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(starting|converge)")
def test_single_coefficients_stay_fixed(tmp_path):
    weights = kf.Regression(X, diffuse=False, weights=[kf.Fixed(-30), None])
    fit = kf.fit(weights + kf.ARIMA((0, 0, 2), ma=[0.3, kf.Fixed(0.1)]), Y)
    peer = SARIMAX(Y, X, order=(0, 0, 2), enforce_invertibility=False, tolerance=0)
    best = peer.fit_constrained({"const": -30, "ma.L2": 0.1}, disp=False, cov_type="approx")
    assert fit.converged and fit.parameter_count == 3 and fit.log_likelihood >= best.llf - 1e-8
    assert estimates(fit)[[0, 3]].tolist() == [-30, 0.1]
    np.testing.assert_allclose(estimates(fit), best.params, rtol=1e-3)
    errors = np.concatenate([np.ravel(x) for x in fit.standard_errors.values()])
    np.testing.assert_allclose(errors, best.bse, rtol=1e-2)
    kf.dump(fit, tmp_path / "fit.kfjax")
    for copy in kf.load(tmp_path / "fit.kfjax"), pickle.loads(pickle.dumps(fit)):
        fixed = [line.split()[0] for line in str(copy).splitlines() if line.endswith("fixed")]
        assert fixed == ["regression.weights[const]", "arima.ma[1]"]


def test_lags_left_out_of_all_four_polynomials_are_zero():
    given = {"ar": [0.4, 0.2], "ma": [0.5], "seasonal_ar": [0.3], "seasonal_ma": [-0.4, 0.2]}
    full = {"ar": [0.4, 0, 0.2], "ma": [0, 0.5], "seasonal_ar": [0, 0.3]}
    model = kf.ARIMA(([1, 3], 1, [2]), ([2], 0, [1, 3], 4), variance=0.01, **given)
    built, pattern = jax.jit(kf.ARIMA.state_space)(model), model.transition_pattern()
    expected = dense_likelihood(
        WPI[:30], (3, 1, 2), (2, 0, 3, 4), variance=0.01, seasonal_ma=[-0.4, 0, 0.2], **full
    )
    close(Oracle(built, WPI[:30]).log_likelihood(), expected)
    close(np.where(np.isnan(pattern), built.transition, pattern), built.transition)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: kf.ARIMA((0, 0, [1, 0, 0, 1])), r"lags that are present.*\[1, 4\]"),
        (lambda: kf.ARIMA((0, 0, [1, 4]), ma=[0.1, 0, 0, 0.2]), r"needs shape \(2,\)"),
        (lambda: kf.ARIMA(([1, 4], 0, 0), ar=[0.6, 0.6]), "not stationary"),
        (lambda: kf.ARIMA((0, 0, 2), ma=[None, kf.Fixed(1.5)]), "not invertible"),
        (lambda: kf.ARIMA((0, 0, 2), ma=[None, kf.Fixed(0.5)]).state_space(), "ma has no value"),
        (lambda: kf.Regression(X, weights=[1, 2]), "Add diffuse=False"),
        (lambda: kf.Regression(X, True, diffuse=False), "Regression of their own"),
        (lambda: kf.Regression(X, True, [1, kf.Fixed(0)]), "Single elements of variance"),
        (lambda: kf.fit(ERRORS, Y.to_numpy()[:80]), "x has 92 rows, but y has 80"),
    ],
)
def test_bad_arguments_get_a_clear_error(make, message):
    with pytest.raises(ValueError, match=message):
        make()
