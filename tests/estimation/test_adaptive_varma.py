"""The adaptive VARMA estimators against the formulas and examples of Cipra and Motyková (1987)."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kfjax.adaptive import VARMA, TriangularVARMA

AR = np.array([[0.5, 0.1], [-0.2, 0.8]])
COV = np.array([[1.0, -1.0], [-1.0, 5.0]])
STEPS = 60


def simulate(draws, steps, ma=0 * AR):
    """The paper's process, after 50 steps that let it forget its start."""
    noise = np.random.default_rng(0).multivariate_normal([0, 0], COV, (steps + 50, draws))
    y = np.zeros_like(noise)
    for t in range(1, len(y)):
        y[t] = y[t - 1] @ AR.T + noise[t] + noise[t - 1] @ ma.T
    return y[50:].swapaxes(0, 1)


def sample(series, gaps):
    rng = np.random.default_rng(1)
    y = np.column_stack([simulate(1, STEPS)[0], rng.normal(size=STEPS)])[:, :series]
    if gaps:
        y[30:][rng.random((STEPS - 30, series)) < 0.2] = np.nan
        y[40] = np.nan
    return y


def regressors(y, residuals, t, p, q):
    return [y[t - 1 - i] for i in range(p)] + [residuals[t - 1 - j] for j in range(q)]


def joint_loop(y, p, q, start, refined):
    """Equations 2.15-2.17, Remark 1, 2.28-2.31 and 2.34-2.38, in covariance form."""
    n = y.shape[1]
    size = n * n * (p + q)
    b, P, cov, count = np.zeros(size), np.eye(size), np.eye(n), start
    y, residuals = y.copy(), np.zeros_like(y)
    for t in range(start, len(y)):
        X = np.hstack([np.kron(np.eye(n), v) for v in regressors(y, residuals, t, p, q)])
        seen, innovation = ~np.isnan(y[t]), y[t] - X @ b
        if seen.any():
            M, new_cov = X[seen], cov
            for _ in range(1 + refined):
                R = new_cov[np.ix_(seen, seen)]
                new_P = P - P @ M.T @ np.linalg.inv(M @ P @ M.T + R) @ M @ P
                new_b = b + new_P @ M.T @ np.linalg.inv(R) @ innovation[seen]
                r = residuals[t] = np.where(seen, y[t] - X @ new_b, 0)
                new_cov = ((count - size) * cov + np.outer(r, r)) / (count + 1 - size)
            b, P, cov, count = new_b, new_P, new_cov, count + 1
        y[t, ~seen] = (X @ b)[~seen]
        yield b, P, cov, innovation, y[t]


def triangular_loop(y, p, q, start):
    """Equations 2.22-2.24, one component after another."""
    n = y.shape[1]
    sizes = [i + n * (p + q) for i in range(n)]
    b, P = [np.zeros(k) for k in sizes], [np.eye(k) for k in sizes]
    variances, counts = np.ones(n), np.full(n, start)
    y, residuals = y.copy(), np.zeros_like(y)
    for t in range(start, len(y)):
        for i in range(n):
            x = np.concatenate([-y[t, :i], *regressors(y, residuals, t, p, q)])
            if np.isnan(y[t, i]):
                y[t, i] = x @ b[i]
                continue
            error = y[t, i] - x @ b[i]
            P[i] = P[i] - np.outer(P[i] @ x, x @ P[i]) / (x @ P[i] @ x + variances[i])
            b[i] = b[i] + P[i] @ x * error / variances[i]
            counts[i] += 1
            divisor = counts[i] - n * (p + q) - (i + 1)
            variances[i] = ((divisor - 1) * variances[i] + error**2) / divisor
            residuals[t, i] = y[t, i] - x @ b[i]
        yield b, P, variances, y[t]


@pytest.mark.parametrize(
    ("series", "p", "q", "refined"),
    [(2, 1, 0, False), (3, 2, 1, True), (1, 0, 2, False)],
)
def test_joint_form_equals_a_plain_loop(series, p, q, refined):
    start = series**2 * (p + q) + 3
    estimator = VARMA(series, (p, q), refined=refined, warm_up=start, scale=1.0)
    for y in sample(series, gaps=False), sample(series, gaps=True):
        path = jax.device_get(estimator.run(y))
        got = path.coefficients, path.coefficient_cov, path.noise_cov, path.innovation, path.filled
        expected = zip(*joint_loop(y, p, q, start, refined), strict=True)
        for field, values in zip(got, expected, strict=True):
            assert_allclose(field[start:], np.array(values), atol=1e-10)
        assert np.isnan(path.coefficients[:start]).all()
        assert_array_equal(path.filled[:start], y[:start])
        assert_array_equal(np.append(path.ar[-1], path.ma[-1]), path.coefficients[-1])
        assert path.ma.shape == (STEPS, q, series, series)


@pytest.mark.parametrize(("series", "p", "q"), [(2, 1, 0), (3, 2, 1)])
def test_triangular_form_equals_a_plain_loop(series, p, q):
    start = series * (p + q + 1) + 1
    for y in sample(series, gaps=False), sample(series, gaps=True):
        path = jax.device_get(TriangularVARMA(series, (p, q), scale=1.0).run(y))
        form = path.triangular
        for t, (b, P, variances, filled) in enumerate(triangular_loop(y, p, q, start), start):
            rows = np.hstack([form.current[t], *form.ar[t], *form.ma[t]])
            for i in range(series):
                free = np.r_[:i, series : rows.shape[1]]
                assert_allclose(rows[i, free], b[i], atol=1e-10)
                assert_allclose(form.equation_cov[t, i][np.ix_(free, free)], P[i], atol=1e-10)
            assert_array_equal(np.triu(form.current[t]), np.eye(series))
            assert_allclose(form.variances[t], variances, atol=1e-10)
            assert_allclose(path.filled[t], filled, atol=1e-10)


def test_conversion_keeps_the_process():
    """Both forms give the same response to a shock, and the shocks the same covariance."""
    path = jax.device_get(TriangularVARMA(3, (2, 1), scale=1.0).run(sample(3, gaps=False)))
    form = jax.tree.map(lambda value: value[-1], path.triangular)
    (ar_1, ar_2), (ma,) = path.ar[-1], path.ma[-1]
    impact = np.linalg.inv(form.current)
    after_one = impact @ (form.ar[0] @ impact + form.ma[0])
    after_two = impact @ (form.ar[0] @ after_one + form.ar[1] @ impact)
    assert_allclose((ar_1 + ma) @ impact, after_one, atol=1e-12)
    assert_allclose(ar_1 @ after_one + ar_2 @ impact, after_two, atol=1e-12)
    assert_allclose(
        form.current @ path.noise_cov[-1] @ form.current.T, np.diag(form.variances), atol=1e-12
    )


@jax.jit
def _last_of_each(estimator, ys):
    return jax.tree.map(lambda value: value[:, -1], jax.vmap(estimator.run)(ys))


def last_of_each(estimator, ys):
    return jax.device_get(_last_of_each(estimator, ys))


class TestPapersExamples:
    """2,000 draws at t = 200, against an independent study of the same size."""

    MEAN = np.array([0.492, 0.103, -0.200, 0.784])
    SD = np.array([0.071, 0.023, 0.191, 0.061])
    # Three standard errors of the difference between two such studies, and the rounding.
    MEAN_ERROR = 3 * SD * np.sqrt(2 / 2000) + 0.0005

    @pytest.fixture(scope="class")
    @staticmethod
    def joint():
        ys = simulate(2000, 200)
        gappy = ys.copy()
        gappy[:, 14::10, 0] = gappy[:, 9::10, 1] = np.nan
        return [last_of_each(VARMA(2, 1, scale=1.0), data) for data in (ys, gappy)]

    def test_example_1(self, joint):
        draws = joint[0].coefficients
        assert (abs(draws.mean(axis=0) - self.MEAN) < self.MEAN_ERROR).all()
        assert_allclose(draws.std(axis=0), self.SD, rtol=0.1)
        table_1 = [0.573, 0.083, -0.353, 0.784]
        assert (abs(table_1 - draws.mean(axis=0)) < 2 * draws.std(axis=0)).all()

    def test_example_2(self):
        last = last_of_each(TriangularVARMA(2, 1, scale=1.0), simulate(2000, 200))
        form = last.triangular
        draws = np.column_stack([form.current[:, 1, 0], form.ar.reshape(-1, 4)])
        truth, table_2 = [1, 0.5, 0.1, 0.3, 0.9], [0.994, 0.416, 0.087, 0.466, 0.868]
        assert (abs(truth - draws.mean(axis=0)) < 0.5 * draws.std(axis=0)).all()
        assert (abs(table_2 - draws.mean(axis=0)) < 2 * draws.std(axis=0)).all()
        assert_allclose(np.median(form.variances, axis=0), [1, 4], rtol=0.15)
        assert (abs(last.coefficients.mean(axis=0) - AR.ravel()) < 0.5 * self.SD).all()
        typical_errors = np.sqrt(last.coefficient_cov.mean(axis=0).diagonal())
        assert_allclose(typical_errors, last.coefficients.std(axis=0), rtol=0.15)

    def test_example_3(self, joint):
        complete, gappy = joint
        error = abs(gappy.coefficients.mean(axis=0) - [0.48, 0.10, -0.27, 0.77])
        assert (error < self.MEAN_ERROR + 0.005).all()  # These means have only two decimals.
        assert gappy.noise_cov[:, 0, 0].mean() < complete.noise_cov[:, 0, 0].mean()


@pytest.mark.parametrize("form", [VARMA, TriangularVARMA])
class TestEitherForm:
    def test_recovers_a_moving_average(self, form):
        ma = np.array([[0.4, 0.0], [0.3, -0.3]])
        estimator, y = form(2, (1, 1)), simulate(1, 500 * STEPS, ma)[0]
        state = estimator.init()
        for chunk in np.split(y, 500):
            state, path = estimator.scan(state, chunk)
        assert_allclose(path.ar[-1, 0], AR, atol=0.05)
        assert_allclose(path.ma[-1, 0], ma, atol=0.05)
        assert_allclose(path.noise_cov[-1], COV, rtol=0.05)

    def test_follows_the_units_and_dtype_of_the_data(self, form):
        estimator, y, units = form(2, (1, 1)), sample(2, gaps=True), np.array([1e-8, 1e8])
        path, scaled = jax.device_get([estimator.run(y), estimator.run(y * units)])
        assert_allclose(scaled.ar * np.outer(1 / units, units), path.ar, atol=1e-10)
        assert_allclose(scaled.ma * np.outer(1 / units, units), path.ma, atol=1e-10)
        assert_allclose(scaled.noise_cov / np.outer(units, units), path.noise_cov, atol=1e-10)
        single = estimator.run(y.astype("float32"))
        assert {leaf.dtype.name for leaf in jax.tree.leaves(single)} == {"float32"}
        assert_allclose(single.coefficients, path.coefficients, atol=1e-4)

    def test_steps_equal_the_scan(self, form):
        estimator, y = form(2, (1, 1)), sample(2, gaps=True)
        state, estimates = estimator.init(), []
        for row in y:
            state, estimate = estimator.step(state, row)
            estimates.append(jax.tree.leaves(estimate))
        for every, *each in zip(jax.tree.leaves(estimator.run(y)), *estimates, strict=True):
            assert_allclose(np.array(each), every, atol=1e-12)

    def test_waits_for_a_late_series_and_ignores_padding(self, form):
        estimator, y = form(2, (1, 1)), sample(2, gaps=False)
        y[:10, 1] = y[50:] = np.nan
        path, shifted = jax.device_get([estimator.run(y), estimator.run(np.roll(y, 10, axis=0))])
        assert np.isnan(path.coefficients).any(axis=1).sum() == 10 + 7
        assert_allclose(shifted.coefficients[-1], path.coefficients[-1], atol=1e-12)
        assert_allclose(shifted.noise_cov[-1], path.noise_cov[-1], atol=1e-12)

    def test_gradient_with_gaps_equals_finite_differences(self, form):
        y = sample(2, gaps=True)
        y[:2] = y[2, 0] = np.nan

        def loss(y, prior_variance):
            path = form(2, (1, 1), prior_variance=prior_variance).run(y)
            last = path.coefficient_cov[-1].sum() + path.noise_cov[-1].sum()
            return jnp.nansum(path.innovation**2) + last

        by_y, by_prior = jax.jit(jax.grad(loss, (0, 1)))(y, 1.0)
        assert np.isfinite(by_y).all() and not np.asarray(by_y)[np.isnan(y)].any()
        dy, h = np.random.default_rng(2).normal(size=y.shape), 1e-6
        difference = (loss(y + h * dy, 1 + h) - loss(y - h * dy, 1 - h)) / (2 * h)
        assert_allclose((by_y * dy).sum() + by_prior, difference, rtol=1e-6)

    @pytest.mark.parametrize(
        ("spoil", "message"),
        [
            (lambda y: y[:7], "Too few points.*at least 8"),
            (lambda y: np.where(np.arange(STEPS)[:, None] < [4, 99], y, np.nan), "has 4 values"),
            (lambda y: y * [1, np.nan], "Series 1 of y is never observed"),
            (lambda y: y * [0, 1], "Series 0 of y is always zero"),
            (lambda y: y * np.inf, "infinite"),
            (lambda y: y[:, 0], r"y has shape \(60,\), but needs shape \(60, 2\)"),
        ],
    )
    def test_bad_data_get_a_clear_error(self, form, spoil, message):
        with pytest.raises(ValueError, match=message):
            form(2, (1, 1)).run(spoil(sample(2, gaps=False)))


def test_one_bad_series_does_not_disturb_a_batch():
    y, estimator = sample(2, gaps=True), VARMA(2, (1, 1))
    infinite = np.where(np.arange(STEPS)[:, None] == 20, np.inf, y)
    last = last_of_each(estimator, np.stack([y, y * [1, np.nan], infinite]))
    assert_allclose(last.coefficients[0], estimator.run(y).coefficients[-1], atol=1e-12)
    assert np.isnan(last.coefficients[1:]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": (0, 0)}, r"p \+ q must"),
        ({"order": (1, 0, 1)}, "order must"),
        ({"order": -1}, "p must"),
        ({"order": 3, "warm_up": 2}, "warm_up must"),
        ({"order": 1, "scale": [1, 0]}, "scale must be positive"),
        ({"order": 1, "scale": [1, 1, 1]}, r"\(3,\), but needs shape \(2,\)"),
        ({"order": 1, "prior_variance": -1}, "prior_variance must be positive"),
    ],
)
def test_bad_options_get_a_clear_error(options, message):
    with pytest.raises(ValueError, match=message):
        VARMA(2, **options)
