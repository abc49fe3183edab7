"""Maximum likelihood, against published values and dense algebra."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.optimize
from statsmodels.datasets import nile
from statsmodels.tools.numdiff import approx_hess3

import kfjax as kf
from kfjax._estimation.search import Extras, _newton_like, _remember, _secant, evaluate
from tests.oracle import Oracle, close

NILE = nile.load().data["volume"].to_numpy(float)
LEVEL = kf.LocalLevel() + kf.Noise()
GIVEN = kf.LocalLevel(1500.0) + kf.Noise(15000.0)
NOISE = np.random.default_rng(3).normal(size=100)


def dense(variances, y):
    return Oracle(kf.LocalLevel(variances[0]) + kf.Noise(variances[1]), y).log_likelihood()


def estimates(fit):
    return np.array(list(fit.parameters.values()))


def test_nile():
    fit = kf.fit(LEVEL, NILE)
    assert fit.converged and fit.status == kf.Status.OK
    assert list(fit.parameters) == ["trend.variance", "noise.variance"]
    np.testing.assert_allclose(estimates(fit), [1469.1, 15099], rtol=1e-4)
    assert abs(fit.log_likelihood + 632.5456) < 5e-5
    close(fit.log_likelihood, dense(estimates(fit), NILE))
    assert "converged: log-likelihood -632.5456" in repr(fit)
    assert repr(fit).splitlines()[-1].split() == ["noise.variance", "15098.5"]
    close(fit.aic, -2 * fit.log_likelihood + 4)
    close(fit.bic, -2 * fit.log_likelihood + 2 * np.log(99))


def test_standard_errors_are_those_of_the_dense_hessian():
    fit = kf.fit(LEVEL, NILE)
    hessian = approx_hess3(estimates(fit), dense, estimates(fit) * 1e-3, args=(NILE,))
    close(
        np.array(list(fit.standard_errors.values())),
        np.sqrt(np.diag(np.linalg.inv(-hessian))),
        1e-4,
    )
    assert not any(fit.at_boundary.values())


def test_a_variance_ends_at_zero_and_is_flagged():
    fit = kf.fit(LEVEL, NOISE)
    assert fit.converged and fit.parameters["trend.variance"] == 0
    assert fit.at_boundary == {"trend.variance": True, "noise.variance": False}
    close(fit.parameters["noise.variance"], NOISE.var(ddof=1))
    assert np.isnan(fit.standard_errors["trend.variance"])
    close(fit.standard_errors["noise.variance"], NOISE.var(ddof=1) * np.sqrt(2 / 99), 1e-6)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_units_and_origin_do_not_matter(scale):
    close(
        estimates(kf.fit(LEVEL, (NILE + 1e6) * scale)) / scale**2,
        estimates(kf.fit(LEVEL, NILE)),
        1e-6,
    )


@pytest.mark.parametrize("start", [(0.0, 1.0), (1e9, 1e-3), (1e-3, 1e9), (5.0, 0.0)])
def test_poor_starting_values(start):
    fit = kf.fit(kf.LocalLevel(start[0]) + kf.Noise(start[1]), NILE)
    assert fit.converged and abs(fit.log_likelihood + 632.5456) < 5e-5


def test_a_second_fit_compiles_nothing(compilations):
    kf.fit(LEVEL, NILE)
    with compilations() as compiled:
        kf.fit(kf.LocalLevel() + kf.Noise(), NOISE, max_steps=50, tolerance=1e-7)
        kf.fit(LEVEL, np.append(NILE, [800.0, 900.0]))
    assert not compiled


def test_a_compilation_leaves_room_for_more_observations(compilations):
    y = np.resize(NILE, 80)
    first = kf.fit(LEVEL, y[:64], tune_in=2)
    with compilations() as compiled:
        kf.fit(LEVEL, y, tune_in=2)
    assert not compiled
    assert (
        max(map(np.size, jax.tree.leaves(first))) == 64
    )  # so it loads into any fit of that length


class Ramp(kf.Component):
    """Its earlier rows depend on its length."""

    steps: int = eqx.field(static=True, default=1)
    name = "ramp"

    def build(self):
        return kf.Regression(np.linspace(-1, 1, self.steps)).state_space()

    def for_length(self, steps):
        return Ramp(steps)


def test_a_users_component_is_not_continued():
    fit = kf.fit(Ramp() + kf.Noise(), NILE)
    close(fit.log_likelihood, Oracle(Ramp(100) + fit.model["noise"], NILE).log_likelihood())


@pytest.mark.slow
def test_a_fit_runs_with_jit_disabled():
    with jax.disable_jit():
        fit = kf.fit(kf.Noise(), NOISE[:4])
    close(fit.parameters["noise.variance"], (NOISE[:4] ** 2).mean())


def test_a_model_that_varies_in_time_shares_its_compilation_too(compilations):
    months = np.arange("2000-01", "2010-01", dtype="datetime64[M]")

    def model(rows, x=NOISE):
        calendar = kf.TradingDay(months[:rows], weekday=True)
        return LEVEL + kf.Regression(x[:rows]) + kf.Intervention(28) + calendar

    kf.fit(model(95), NILE[:95])
    with compilations() as compiled:
        fit = kf.fit(model(100, -NOISE), NILE)
    assert not compiled and fit.converged
    close(fit.model["regression"].x[:, 0], -NOISE)
    assert len(fit.model["trading_day"].dates) == 100
    close(fit.log_likelihood, Oracle(fit.model, NILE).log_likelihood())
    with pytest.raises(ValueError, match=r"y has shape \(95,\)"):
        kf.fit(LEVEL + kf.Regression(np.resize(NOISE, 128)), NILE[:95])


def test_a_fit_of_constants_within_jit_can_be_exported():
    """A direct call carries a callback, to stay on its thread. A user's program must not."""
    estimate = jax.jit(lambda: kf.fit(LEVEL, NILE).log_likelihood + kf.log_likelihood(GIVEN, NILE))
    assert "callback" not in jax.export.export(estimate)().mlir_module()


@pytest.mark.slow
def test_a_fit_has_a_forward_derivative():
    height = lambda y: kf.fit(LEVEL, y).log_likelihood
    slope = jax.jvp(height, (jnp.asarray(NILE),), (jnp.asarray(NILE),))[1]
    close(slope, -99.0, 1e-6)  # Scaling the data by c takes log c from each of 99 contrasts.


def test_converged_is_honest():
    with pytest.warns(UserWarning, match="stopped after 1 steps without .* raise max_steps"):
        assert not kf.fit(LEVEL, NILE, max_steps=1).converged
    with pytest.warns(UserWarning, match="converging. No step from there raises the likelihood"):
        # About one search in ten ends by luck at a slope of exactly zero.
        series = (np.roll(NOISE, shift).cumsum() + NOISE[::-1] for shift in range(4))
        assert not all(kf.fit(LEVEL, y, tolerance=0).converged for y in series)


@pytest.mark.filterwarnings("ignore:The fit stopped")
def test_a_search_ends_once_it_moves_only_by_rounding():
    draws = (np.random.default_rng(seed).normal(size=(2, 100)) for seed in range(40))
    assert max(kf.fit(LEVEL, a.cumsum() + b, tolerance=0).steps for a, b in draws) < 30


def test_errors_name_the_cause_in_the_shapes_of_the_caller():
    with pytest.raises(ValueError, match=r"y has shape \(50, 2\)"):
        kf.fit(LEVEL, NILE.reshape(50, 2))
    with pytest.raises(ValueError, match=r"has no noise.*Add kf.Noise"):
        kf.fit(kf.LocalLevel(kf.Fixed(0)), NILE)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.full(100, 3500.0), "y is constant"),
        (np.zeros(100), "y is constant"),
        (np.full(100, np.nan), "too few observations|never observed"),
        (np.append([1.0, 2.0], np.full(98, np.nan)), "too few observations"),
        (np.append(NILE, np.inf), "y holds inf"),
    ],
)
def test_data_that_cannot_be_fitted(y, message):
    with pytest.raises(ValueError, match=message):
        kf.fit(LEVEL, y)


def test_a_fixed_parameter_stays_and_does_not_count():
    y = np.array([1.0, 2.0, 4.0])
    fit = kf.fit(kf.LocalLevel() + kf.Noise(kf.Fixed(2)), y)
    best = scipy.optimize.minimize_scalar(lambda q: -dense([q, 2], y), bounds=(0, 20))
    assert fit.parameters["noise.variance"] == 2 and fit.converged
    assert list(fit.standard_errors) == ["trend.variance"]
    close(fit.log_likelihood, -best.fun)
    close(fit.aic, 2 * best.fun + 2)


def test_a_fixed_ratio_with_a_concentrated_variance_and_a_tune_in():
    model = kf.LocalLevel(kf.Fixed(0.1)) + kf.Noise(kf.Fixed(1))
    fit = kf.fit(model, NILE, concentrate=True, tune_in=10)

    def conditional(variance):
        return dense([variance / 10, variance], NILE) - dense([variance / 10, variance], NILE[:10])

    best = scipy.optimize.minimize_scalar(lambda v: -conditional(v), bounds=(1e3, 1e5))
    close(estimates(fit), np.array([best.x / 10, best.x]), 1e-5)
    close(fit.log_likelihood, -best.fun)
    assert (fit.parameter_count, fit.observation_count) == (1, 90)


class Autoregression(eqx.Module):
    """Plain leaves, a declared one, and a leaf that is no number. Nothing keeps `phi` below 1."""

    phi: float
    mean: jax.Array
    variance: jax.Array = kf.parameter(kf.Variance())
    link: object = jnp.negative

    def state_space(self):
        matrices = [[self.link(self.phi)]], [[1.0]], [[self.variance]], [[0.0]]
        return kf.StateSpace(*matrices, kf.Stationary(), observation_intercept=self.mean)


@pytest.mark.parametrize("library", [np, jnp])
def test_the_search_takes_the_directions_of_optaxs_lbfgs(library):
    positions = np.random.default_rng(0).normal(size=(7, 3))
    pairs = np.stack([positions, positions @ np.diag([1.0, 5.0, 30.0])], axis=1)
    peer = optax.scale_by_lbfgs(memory_size=4)
    memory, update = peer.init(positions[0]), jax.jit(peer.update)
    history = library.zeros((2, 4, 3))
    for step, (position, gradient) in enumerate(pairs):
        with jax.numpy_dtype_promotion("standard"):
            expected, memory = update(gradient, memory, position)
        if step:
            move, change = secant = pairs[step] - pairs[step - 1]
            history = _remember(history, *secant / np.sqrt(move @ change))
        np.testing.assert_allclose(_newton_like(history, gradient, 1), expected, rtol=1e-12)


def curvature_of_secant(function, first, last):
    objective = lambda x: (function(x), Extras(0.0, 1.0, ()))
    move, change = _secant(*(evaluate(objective, jnp.array(x)) for x in (first, last)))
    return move @ change / (move @ move)


def test_a_secant_has_the_curvature_of_a_cubic_at_its_end():
    cubic = lambda x: 3 * x @ x + x[0] ** 3 - x[0] * x[1] ** 2
    first, last = np.array([0.2, -0.4]), np.array([0.9, 0.1])
    along = (last - first) / np.linalg.norm(last - first)
    expected = along @ jax.hessian(cubic)(last) @ along
    np.testing.assert_allclose(curvature_of_secant(cubic, first, last), expected, rtol=5e-4)


def test_a_secant_does_not_follow_values_that_mislead():
    steep, mean = lambda x: jnp.exp(x[0]), np.expm1(10) / 10
    np.testing.assert_allclose(curvature_of_secant(steep, [0.0], [10.0]), 2 * mean)
    np.testing.assert_allclose(curvature_of_secant(steep, [10.0], [0.0]), mean / 2)
    blurred = lambda x: 1000 + x @ x
    np.testing.assert_allclose(curvature_of_secant(blurred, [1e-7], [2e-7]), 2)


@pytest.mark.parametrize("last", [1.0, 2.0], ids=["no step", "concave"])
def test_a_secant_without_positive_curvature_is_zero(last):
    objective = lambda x: (-x @ x, Extras(0.0, 1.0, ()))
    secant = _secant(*(evaluate(objective, jnp.array([x])) for x in (1.0, last)))
    np.testing.assert_array_equal(secant, 0)


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", [None, optax.adam(0.05)], ids=["lbfgs", "adam"])
def test_a_model_of_ones_own_that_steps_past_a_unit_root(optimizer):
    y = NOISE.cumsum()
    fit = kf.fit(Autoregression(-0.5, jnp.zeros(1)), y, optimizer=optimizer, max_steps=5000)

    def exact(x):
        phi, mean, variance = x
        errors = np.append(
            (y[0] - mean) * np.sqrt(1 - phi**2), y[1:] - mean - phi * (y[:-1] - mean)
        )
        return (
            100 * np.log(2 * np.pi * variance) - np.log(1 - phi**2) + errors @ errors / variance
        ) / 2

    best = scipy.optimize.minimize(
        exact, [0.9, 0, 1], bounds=[(0, 0.9999), (-50, 50), (0.1, 9)], tol=1e-12
    )
    assert fit.converged and list(fit.parameters) == ["phi", "mean", "variance"]
    close(fit.log_likelihood, -best.fun, 1e-7)
    assert isinstance(fit.model, Autoregression) and fit.model.link is jnp.negative


def test_fit_under_jit_and_vmap_with_several_starts():
    ys = np.array([NILE, NOISE, np.full(100, np.nan)])
    fits = jax.jit(jax.vmap(lambda y: kf.fit(LEVEL, y, starts=3, concentrate=False)))(ys)
    assert fits.converged.tolist() == [True, True, False]
    for i in range(2):
        close(estimates(fits)[:, i], estimates(kf.fit(LEVEL, ys[i])), 1e-4)
    assert np.isnan(estimates(fits)[:, 2]).all()


def test_what_has_no_parameters_is_refused():
    with pytest.raises(ValueError, match="StateSpace has no parameters"):
        kf.fit((kf.LocalLevel(1) + kf.Noise(1)).state_space(), NILE)


def test_repeated_names_are_told_apart():
    model = kf.Seasonal(7, 1.0) + kf.Seasonal(12, 2.0) + kf.Noise(3.0)
    assert model.names == ("seasonal", "seasonal_2", "noise")
    assert model["seasonal_2"].period == 12 and model.state_space().transition.shape == (17, 17)
