import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kfjax as kf
from kfjax._components import calendar
from kfjax._estimation.coordinates import values
from tests.oracle import Oracle, close

DATES = pd.period_range("2021-01", periods=40, freq="M")
Y = np.random.default_rng(0).normal(size=40)
SEVEN_DAYS = np.vstack([np.eye(6), -np.ones(6)])


def test_regressors_count_the_days():
    x = kf.TradingDay(DATES).regressors
    assert_array_equal(x[25], np.zeros(6))  # February 2023
    assert_array_equal(x[37], [0, 0, 0, 1, 0, 0])  # February 2024
    assert_allclose(kf.TradingDay(DATES, per_day=True).regressors[37], x[37] / 29)
    assert_array_equal(kf.TradingDay(DATES, weekday=True).regressors[:, 0], x @ ([1] * 5 + [-2.5]))
    german = kf.TradingDay(DATES, country="DE").regressors
    assert_array_equal(german, calendar.day_contrasts(DATES, "DE"))


def test_harveys_form_treats_the_days_alike_and_monsells_does_not():
    def variances(form):
        cov = np.asarray(kf.TradingDay(DATES, True, 7.0, form=form).state_space().state_cov)
        return np.diag(SEVEN_DAYS @ cov @ SEVEN_DAYS.T)

    assert_allclose(variances("harvey"), [6] * 7)
    assert_allclose(variances("monsell"), [7] * 6 + [42])


@pytest.mark.parametrize("order", [1, 2])
def test_weights_minimise_the_penalised_differences(order):
    model = kf.TradingDay(DATES, True, 0.3, form="monsell", order=order) + kf.Noise(1.0)
    oracle = Oracle(model, Y)
    smoothed = oracle.given(oracle.x[:, :6].reshape(240, -1))[0]
    design = (np.eye(40)[:, :, None] * model["trading_day"].regressors).reshape(40, 240)
    differences = np.kron(np.diff(np.eye(40), order, axis=0), np.eye(6))
    expected = np.linalg.solve(design.T @ design + differences.T @ differences / 0.3, design.T @ Y)
    close(smoothed, expected, 1e-6)


@pytest.mark.parametrize("weekday", [False, True])
def test_the_daily_weights_sum_to_zero_and_give_the_effect(weekday):
    days = kf.TradingDay(DATES, weekday=weekday)
    weights = np.asarray(days.daily_weights(kf.smooth(days + kf.Noise(1.0), Y)).mean)
    effect = days.regressors @ np.linalg.lstsq(days.regressors, Y)[0]
    close(weights.sum(axis=1), np.zeros(40))
    close((calendar.day_counts(DATES) * weights).sum(axis=1), effect)


def test_constant_weights_are_least_squares_and_continue_into_the_future():
    def parts(dates):
        return kf.Holiday(dates, "easter[8]"), kf.TradingDay(dates)

    model = kf.Noise(1.0) + sum(parts(DATES))
    x = np.hstack(
        [part.regressors for part in parts(pd.period_range("2021-01", "2025-06", freq="M"))]
    )
    weights = np.linalg.lstsq(x[:40], Y)[0]
    close(kf.forecast(model, Y, 14).mean[:, 0], x[40:] @ weights)
    with pytest.raises(ValueError, match="needs 39 rows"):
        kf.log_likelihood(model, Y[1:])


def test_only_moving_weights_have_a_parameter():
    model = kf.TradingDay(DATES) + kf.Holiday(DATES, "lpyear")
    model += kf.Holiday(DATES, "Labor[8]", moving=True, variance=kf.Fixed(2.0))
    assert model.names == ("trading_day", "lpyear", "labor")
    assert values(model) == {"labor.variance": 2.0}
    longer = model["labor"].for_length(45)
    assert (longer.state_space().observation.shape, longer.variance.value) == ((45, 1, 1), 2.0)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: kf.TradingDay(DATES, variance=1.0), "Add moving=True"),
        (lambda: kf.TradingDay(DATES, 0.1), "moving must be True or False"),
        (lambda: kf.TradingDay(DATES, order=2), "Add moving=True"),
        (lambda: kf.TradingDay(DATES, True, order=3), "order must be 1 or 2"),
        (lambda: kf.TradingDay(DATES, True, form="bell"), "form must be"),
        (lambda: kf.TradingDay(DATES, True, -1.0), "cannot be negative"),
        (lambda: kf.TradingDay(DATES, country="Atlantis"), "no holiday calendar"),
        (lambda: kf.TradingDay(range(40)), "not a date"),
        (lambda: kf.TradingDay(pd.period_range("2000", periods=9, freq="Y")), "annual"),
        (lambda: kf.Holiday(DATES, "christmas"), "Unknown calendar regressor"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
