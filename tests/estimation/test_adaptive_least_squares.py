import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kfjax.adaptive import RecursiveLeastSquares

STEPS = 30
RLS = RecursiveLeastSquares(3)


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(STEPS), rng.normal(size=(STEPS, 2))])
    return x @ [1.0, -2.0, 0.5] + rng.normal(size=STEPS), x


@pytest.fixture
def awkward(data):
    """Gaps, a regressor that starts as a multiple of the intercept, and one that starts late."""
    y, x = data
    x[:5, 1], x[:10, 2] = 0.1, 0
    y[[1, 15]] = x[20, 1] = np.nan
    return y, x


@pytest.mark.parametrize("forgetting", [1.0, 0.9])
def test_equals_batch_least_squares_at_every_step(data, forgetting):
    y, x = data
    y[[7, 8]] = x[20, 1] = np.nan
    path = jax.device_get(RecursiveLeastSquares(3, forgetting).run(y, x))
    assert np.isnan(path.coefficients[:2]).all() and np.isnan(path.noise_cov[:3]).all()
    assert_allclose(path.coefficients[2], np.linalg.solve(x[:3], y[:3]), rtol=1e-11)
    for t in range(3, STEPS):
        rows = np.setdiff1d(np.arange(t + 1), [7, 8, 20])
        weights = forgetting ** (t - rows)
        xs, ys = np.sqrt(weights)[:, None] * x[rows], np.sqrt(weights) * y[rows]
        coefficients, (squares,), *_ = np.linalg.lstsq(xs, ys)
        variance = squares / weights[3:].sum()
        assert_allclose(path.coefficients[t], coefficients, rtol=1e-11)
        assert_allclose(path.noise_cov[t], variance, rtol=1e-11)
        assert_allclose(path.coefficient_cov[t], variance * np.linalg.inv(xs.T @ xs), rtol=1e-10)
    predictions = (x[1:] * np.asarray(path.coefficients)[:-1]).sum(axis=1)
    assert_allclose(path.innovation[1:], y[1:] - predictions, rtol=1e-10)


def test_only_what_the_rows_determine_is_a_number(awkward):
    y, x = awkward
    path = RLS.run(y, x)
    assert_array_equal(np.isnan(path.coefficients).sum(axis=0), [5, 5, 10])
    assert_array_equal(np.flatnonzero(np.isnan(path.innovation)), [0, 1, 5, 10, 15, 20])
    assert_allclose(path.noise_cov[4], np.nanvar(y[:5], ddof=1))
    rows = [0, *range(2, 10)]
    assert_allclose(path.coefficients[9, :2], np.linalg.lstsq(x[rows, :2], y[rows])[0])
    assert_array_equal(np.isnan(path.standard_errors[9]), [False, False, True])


def test_stays_accurate_on_a_quadratic_in_calendar_years(data):
    y, _ = data
    x = np.vander(np.arange(1990.0, 1990 + STEPS), 3, increasing=True)
    with mpmath.workdps(60):
        exact, _ = mpmath.qr_solve(mpmath.matrix(x.tolist()), mpmath.matrix(y.tolist()))
    assert_allclose(RLS.run(y, x).coefficients[-1], [float(b) for b in exact], rtol=1e-9)


def test_follows_the_units_and_dtype_of_the_data(awkward):
    y, x = awkward
    path, units = RLS.run(y, x), np.array([1e-8, 1e8, 1e3])
    scaled = RLS.run(1e-8 * y, units * x)
    assert_allclose(scaled.coefficients, 1e-8 / units * np.asarray(path.coefficients), rtol=1e-10)
    assert_allclose(scaled.noise_cov, 1e-16 * path.noise_cov, rtol=1e-10)
    single = RLS.run(y.astype("float32"), x.astype("float32"))
    assert {leaf.dtype.name for leaf in jax.tree.leaves(single)} == {"float32"}
    assert_allclose(single.coefficients, path.coefficients, atol=1e-4)


def test_steps_equal_the_scan(awkward):
    y, x = awkward
    path, state = RLS.run(y, x), RLS.init()
    for t in range(STEPS):
        state, estimate = RLS.step(state, y[t], x[t])
        for one, every in zip(jax.tree.leaves(estimate), jax.tree.leaves(path), strict=True):
            assert_allclose(one, every[t], rtol=1e-10)


def test_warns_of_regressors_at_other_times(data):
    months = pd.period_range("2000-01", periods=STEPS, freq="M")
    y, x = pd.Series(data[0], months), pd.DataFrame(data[1], months + 1)
    for call in RLS.run, lambda *given: RLS.scan(RLS.init(), *given):
        with pytest.warns(UserWarning, match="Row 0 is 2000-01 in y and 2000-02 in x"):
            call(y, x)


def test_reads_pandas(awkward):
    y, x = awkward
    path = RLS.run(pd.DataFrame(y), pd.DataFrame(x))
    assert_array_equal(path.coefficients, RLS.run(y, x).coefficients)


def test_derivatives_equal_those_of_batch_least_squares(awkward):
    """Also by the entries of x that make the first rows collinear."""
    y, x = awkward
    rows = np.setdiff1d(np.arange(STEPS), [1, 15, 20])

    def recursive(y, x, forgetting):
        path = RecursiveLeastSquares(3, forgetting).run(y, x)
        return path.coefficients[-1].sum() + path.coefficient_cov[-1].sum()

    def batch(y, x, forgetting):
        weights = forgetting ** (STEPS - 1.0 - rows)
        y, x = y[rows], x[rows]
        inverse = jnp.linalg.inv(x.T @ (weights[:, None] * x))
        coefficients = inverse @ x.T @ (weights * y)
        freedom = jnp.where(np.isin(rows, [0, 5, 10]), 0, weights).sum()
        return coefficients.sum() + inverse.sum() * weights @ (y - x @ coefficients) ** 2 / freedom

    def derivatives(f):
        """The gradient, and its own derivative by the forgetting factor."""
        gradient = jax.grad(f, (0, 1, 2))
        both = jax.jit(lambda y, x: jax.jvp(lambda a: gradient(y, x, a), (0.9,), (1.0,)))
        return jax.tree.leaves(both(y, x))

    for got, expected in zip(derivatives(recursive), derivatives(batch), strict=True):
        assert_allclose(got, expected, atol=1e-10, equal_nan=False)


def test_one_bad_series_does_not_disturb_a_batch(data):
    y, x = data
    ys = np.stack([y, np.full(STEPS, np.nan), np.where(np.arange(STEPS) == 9, np.inf, y)])
    last = jax.jit(jax.vmap(lambda y: RLS.run(y, x).coefficients[-1]))(ys)
    assert_allclose(last[0], np.linalg.lstsq(x, y)[0])
    assert not np.isfinite(last[1:]).any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y, x: RLS.run(y[:3], x[:3]), "Too few points.*at least 4"),
        (lambda y, x: RLS.run(np.where(np.arange(STEPS) < 3, y, np.nan), x), "there are 3"),
        (lambda y, x: RLS.run(y * np.nan, x), "never observed"),
        (lambda y, x: RLS.run(y, x[:, [1, 0, 1]] * [1, 1, 0.3]), r"columns \[0, 2\].*collinear"),
        (lambda y, x: RLS.run(y * np.inf, x), "y holds an infinite"),
        (lambda y, x: RLS.run(y, x.T), r"x has shape \(3, 30\), but needs shape \(30, 3\)"),
        (lambda y, x: RLS.run(y), "x is needed"),
        (lambda y, x: RLS.run(y[0], x[0]), "use step"),
        (lambda y, x: RecursiveLeastSquares(3, 1.1), "at most 1"),
        (lambda y, x: RecursiveLeastSquares(3, 0.0), "positive"),
        (lambda y, x: RecursiveLeastSquares(0), "regressors must"),
    ],
)
def test_bad_input_gets_a_clear_error(data, call, message):
    with pytest.raises(ValueError, match=message):
        call(*data)


def test_float64_data_without_x64_get_a_warning(data):
    with jax.enable_x64(False), pytest.warns(UserWarning, match="jax_enable_x64"):
        assert RLS.run(*data).coefficients.dtype == "float32"
