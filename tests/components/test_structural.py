"""Harmonics, cycles, regressions and interventions."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest

import kfjax as kf
from kfjax._core.resolved import resolve
from tests.oracle import Oracle, close


def design(component, steps):
    """What each initial state adds to y at each time."""
    model = component.state_space()
    T, Z = np.asarray(model.transition), np.asarray(model.observation)[0]
    return np.array([Z @ np.linalg.matrix_power(T, t) for t in range(steps)])


def test_harmonics_of_period_4_have_3_states():
    assert kf.Harmonics(4, 2, 1.0).state_space().transition.shape == (3, 3)


@pytest.mark.parametrize("period", [2, 7, 12])
def test_all_harmonics_span_the_patterns_of_a_seasonal(period):
    waves, free = (design(x, 30) for x in (kf.Harmonics(period, None, 0), kf.Seasonal(period, 0)))
    assert waves.shape == free.shape
    assert np.linalg.matrix_rank(np.hstack([waves, free])) == period - 1


def test_fractional_and_several_periods_give_their_sines_once():
    harmonics = kf.Harmonics([7, 10.5], [2, 3], [1.0, 2.0])  # 2/7 is also 3/10.5
    angles = 2 * np.pi * np.outer(np.arange(40), [1 / 10.5, 1 / 7, 2 / 10.5, 2 / 7])
    close(design(harmonics, 40), np.hstack([np.cos(angles), np.sin(angles)]))
    close(np.diag(harmonics.state_space().state_cov), np.array([2.0, 1, 2, 1] * 2))


def test_many_harmonics_keep_a_short_structure():
    model = kf.SmoothTrend(1) + kf.Harmonics([24, 168, 8766], [12, 20, 10], 1) + kf.Noise(1)
    assert 0 < len(resolve(model).sparsity.transition.runs) <= 6


def test_a_cycle_has_the_autocovariances_of_a_damped_cosine():
    model = kf.Cycle(7.5, 0.8, 2.0).state_space()
    lags = np.arange(12)
    expected = 2 / (1 - 0.64) * 0.8**lags * np.cos(2 * np.pi * lags / 7.5)
    close(design(model, 12) @ np.asarray(model.initial.cov)[0], expected)


def test_an_undamped_cycle_stays_so_and_starts_diffuse():
    cycle = kf.Cycle(7.5, 1, 2.0)
    assert isinstance(cycle.damping, kf.Fixed)
    assert isinstance(cycle.state_space().initial, kf.Diffuse)


def test_interventions_take_any_length():
    rows = [kf.Intervention(2, kind).for_length(5) for kind in ("step", "pulse", "slope")]
    expected = [[0, 0, 1, 1, 1], [0, 0, 1, 0, 0], [0, 0, 1, 2, 3]]
    assert np.asarray(sum(rows).state_space().observation)[:, 0].T.tolist() == expected
    beside = kf.Intervention(2) + kf.Regression(np.ones(9))
    assert beside.state_space().observation.shape == (9, 1, 2)
    assert (kf.Intervention(2) + kf.Noise(1)).for_length(7).state_space().observation.shape[0] == 7


def test_a_sum_of_everything_agrees_with_dense_algebra():
    random = np.random.default_rng(0)
    y, x = random.normal(size=24), random.normal(size=(24, 2))
    y[5] = x[5] = np.nan
    model = (
        kf.Harmonics(5.5, 2, 0.1)
        + kf.Cycle(9.0, 0.7, 0.3)
        + kf.Regression(x, [False, True], 0.2)
        + kf.Intervention(11, "slope")
        + kf.Noise(0.5)
    )
    smoothed, oracle = kf.smooth(model, y), Oracle(model, y)
    close(smoothed.log_likelihood, oracle.log_likelihood())
    close(smoothed.mean, oracle.each(oracle.x)[0])
    close(smoothed.cov, oracle.each(oracle.x)[1])


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_first_rows_without_full_rank(order):
    x = np.column_stack([np.ones(5), [2, 2, 2, 3, 4]])[:, order]
    smoothed = kf.smooth(kf.Regression(x) + kf.Noise(1.0), np.array([1.0, 2, 3, 5, 6]))
    close(smoothed.mean[0], np.array([-2.125, 2.125])[order])
    close(smoothed.log_likelihood, -5.518110, 1e-6)


@pytest.fixture(scope="module")
def walk():
    return np.random.default_rng(1).normal(size=(2, 60)).cumsum(axis=1)[0]


def test_a_regressor_that_starts_late(walk):
    model = kf.LocalLevel(1.0) + kf.Intervention(40) + kf.Noise(1.0)
    undefined = np.isnan(kf.filter(model, walk).standardized_innovation)
    assert np.flatnonzero(undefined).tolist() == [0, 40]


def test_a_state_that_is_never_identified():
    model = kf.LocalLevel(1.0) + kf.Regression(np.ones(3)) + kf.Noise(1.0)
    with pytest.warns(UserWarning, match="trend, regression"):
        smoothed = kf.smooth(model, np.array([1.0, 2, 4]))
    assert np.isnan(smoothed.mean).all()
    close(smoothed.component().mean, np.array([1.625, 2.25, 3.125]))


def test_a_fit_ignores_the_order_and_scale_of_columns(walk):
    random = np.random.default_rng(2)
    x = random.normal(size=(60, 3))
    y = 0.3 * walk + (x * (1 + 0.2 * random.normal(size=x.shape).cumsum(0))).sum(1)
    y += random.normal(size=60)
    sizes, fits = np.array([1, 1e3, 1e6]), []
    for order in map(list, itertools.permutations(range(3))):
        model = kf.LocalLevel() + kf.Regression((x * sizes)[:, order], True) + kf.Noise()
        fit = kf.fit(model, y)
        assert fit.converged
        variances = np.asarray(fit.parameters["regression.variance"])[np.argsort(order)]
        fits.append([fit.log_likelihood, fit.parameters["noise.variance"], *variances * sizes**2])
    close(np.array(fits), np.tile(fits[0], (6, 1)), 1e-4)
    assert 1e-3 < max(fits[0][2:]) < 1


def test_one_new_point_and_a_forecast():
    random = np.random.default_rng(3)
    x, y = pd.DataFrame(random.normal(size=(12, 2)), columns=["a", "b"]), random.normal(size=11)
    model = kf.append_regressors(kf.Regression(x[:10]) + kf.Noise(1.0), x[10:11])
    step = jax.jit(kf.filter_step)
    state = kf.start_filter(model)
    for value in y:
        state = step(model, state, value)
    weights = np.linalg.lstsq(x[:11], y)[0]
    close(state.mean, weights)
    ahead = kf.forecast(kf.append_regressors(model, x[11:][["b", "a"]]), y, 1)
    close(ahead.mean[0], x[11:].to_numpy() @ weights)
    with pytest.raises(ValueError, match="regressor, needs 12 rows"):
        kf.forecast(model, y, 1)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: kf.Harmonics(1.5), "at least 2"),
        (lambda: kf.Harmonics(12, 7), "from 1 to 6 harmonics"),
        (lambda: kf.Harmonics([7, 12], [1, 2, 3]), "one for each of the 2"),
        (lambda: kf.Harmonics([7, 12], 1, [1, 2, 3]), "one for each period"),
        (lambda: kf.Cycle(2), "more than 2"),
        (lambda: kf.Cycle(5, 1.1), "between 0 and 1"),
        (lambda: kf.Intervention(-1), "row number"),
        (lambda: kf.Intervention(1, steps=2.5), "steps must be a whole number"),
        (lambda: kf.Intervention(1, "ramp"), "'step', 'pulse', 'slope'"),
        (lambda: kf.Regression([1, np.inf]), "inf in row 1"),
        (lambda: kf.Regression(np.ones((2, 2, 2))), r"\(2, 2, 2\)"),
        (lambda: kf.Regression([1, 2], variance=1), "moving=True"),
        (lambda: kf.Regression([1, 2], True, -1), "negative"),
        (lambda: kf.Regression([1, 2], True, [1, 2]), "each moving weight"),
        (lambda: kf.Regression([1, 2], [True, False]), "one for each column"),
        (lambda: kf.Regression(np.eye(2), columns=["a", "a"]), "its own name"),
        (lambda: kf.append_regressors(kf.Noise(), [1]), "no kf.Regression"),
        (lambda: kf.append_regressors(kf.Regression(np.eye(2)), [1]), "column for each of x1, x2"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()
