"""`select_arima`, and the tests behind its differences. Series of one length share a program."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from statsmodels.tsa.stattools import kpss

import kfjax as kf
from kfjax._estimation import unit_roots
from tests.oracle import Oracle


def simulated(ar, ma=(1,), seed=0, steps=120):
    noise = np.random.default_rng(seed).normal(size=steps + 100)
    return signal.lfilter(ma, ar, noise)[100:]


QUARTERS = simulated(
    np.convolve([1, -1], [1, 0, 0, 0, -1]), np.convolve([1, -0.5], [1, 0, 0, 0, -0.6])
)
QUARTERS += np.tile([6, -2, -9, 5], 30)


def test_it_finds_the_model_of_a_series_and_is_a_fit_of_it(tmp_path):
    with jax.enable_x64(False):
        found = kf.select_arima(
            pd.Series(QUARTERS, pd.period_range("1990Q1", periods=120, freq="Q"))
        )
    assert found.model.in_words() == "ARIMA(0,1,1)(0,1,1,4)" and found.converged
    assert found.log_likelihood == pytest.approx(Oracle(found.model, QUARTERS).log_likelihood())
    assert found.aicc == pytest.approx(found.aic + 2 * 3 * 4 / (115 - 3 - 1))
    own = kf.fit(kf.ARIMA((0, 1, 1), (0, 1, 1, 4)), QUARTERS)
    for name, value in own.parameters.items():
        assert_allclose(found.parameters[name], value, 1e-4)
        assert_allclose(found.standard_errors[name], own.standard_errors[name], 1e-3)
    table = pd.DataFrame(found.candidates)
    assert table["aicc"][table["dropped"] == ""].is_monotonic_increasing and len(table) > 10
    kf.dump(found, tmp_path / "found.kfjax")
    assert repr(kf.load(tmp_path / "found.kfjax")) == repr(found)


def test_other_orders_and_other_units_compile_nothing(compilations):
    kf.select_arima(QUARTERS, 4)
    with compilations() as names:
        cycle = kf.select_arima(1e9 + 1e3 * simulated([1, -1.2, 0.7]), 4)
        drift = kf.select_arima(1e-6 * (simulated([1, -1]) + np.arange(120)), 4)
    assert not names
    assert cycle.model.order[:2] == (2, 0) and cycle.converged
    assert_allclose(cycle.parameters["arima.mean"], 1e9, atol=500)
    assert drift.model.order[1] == 1
    assert_allclose(drift.parameters["arima.mean"], 1e-6, 0.2)


def test_gaps_are_fine():
    y = simulated([1, -1.6, 0.6]) + 2 * np.arange(120)
    y[[0, 30, 31, 77, 119]] = np.nan
    found = kf.select_arima(y, d=1)
    assert found.model.in_words() == "ARIMA(1,1,0) with drift" and found.observation_count == 114
    assert found.log_likelihood == pytest.approx(Oracle(found.model, y).log_likelihood())


def test_a_candidate_near_a_unit_root_is_dropped():
    found = kf.select_arima(simulated([1]), 4, d=1)  # The difference is one too many.
    table = pd.DataFrame(found.candidates)
    assert table.loc[table["aicc"].idxmin(), "dropped"] == "near a unit root"
    assert not found.candidates[0].dropped


@pytest.mark.filterwarnings("ignore")
def test_the_test_for_a_unit_root_is_that_of_statsmodels():
    series = [simulated([1, -0.7], seed=seed) for seed in range(60)]
    theirs = [kpss(y, nlags=2)[0] > 0.463 for y in series]
    assert list(map(unit_roots.has_unit_root, series)) == theirs and 0 < sum(theirs) < 60


@pytest.mark.parametrize("period", [4, 12])
def test_a_season_is_seldom_seen_where_there_is_none_and_found_where_there_is(period):
    def seen(ar, ma=(1,), plus=0):
        series = (simulated(ar, ma, seed) + plus for seed in range(200))
        return np.mean([unit_roots.season_p_value(y, period) <= 0.01 for y in series])

    assert max(seen([1]), seen([1, -1]), seen([1, -1.7, 0.7]), seen([1, -1], [1, -0.6])) <= 0.04
    assert seen([1, -1], plus=2 * np.sin(2 * np.pi * np.arange(120) / period)) > 0.95
    assert seen(np.convolve([1, -1], np.r_[1, [0] * (period - 1), -0.7])) > 0.95


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([1.0, 2.0, np.nan], {}, "too short"),
        (QUARTERS[:6], {"period": 4, "D": 1}, "too short"),
        (np.ones(30), {}, "constant"),
        (np.arange(120.0), {"period": 4}, "no noise"),
        (np.append(QUARTERS, np.inf), {}, "inf"),
        (np.ones((30, 2)), {}, "one series"),
        (QUARTERS, {"period": 0}, "period"),
        (QUARTERS, {"period": 365}, "Harmonics"),
        (QUARTERS, {"D": 1}, "need a period"),
    ],
)
def test_mistakes_are_named(y, options, message):
    with pytest.raises(ValueError, match=message):
        kf.select_arima(y, **options)
