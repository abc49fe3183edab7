"""What is compiled in a hurry has less code, and gives the same answers."""

import threading

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest

import kfjax as kf
from kfjax._estimation.fit import attempt, configure
from kfjax._runtime import effort, programs
from kfjax._runtime.calls import compiled
from kfjax._runtime.effort import Hurry
from kfjax._runtime.normals import normals
from kfjax._runtime.products import column_sums
from tests.models import random_model
from tests.oracle import Oracle, close


def hurried(function, hurry=Hurry.USUAL):
    def run(*arguments):
        with effort.tracing(hurry):
            return function(*arguments)

    return run


@pytest.mark.parametrize("method", [kf.Covariance(), kf.SquareRoot()], ids=repr)
def test_a_pass_without_a_tail_agrees_with_the_oracle(method):
    model, y = random_model("varying-noise", 0)
    y = np.array(y)
    y[-3:] = np.nan

    def answers(model, y):
        smoothed = kf.smooth(model, y, method=method)
        last = kf.filter(model, y, method=method).mean[-1]
        return kf.log_likelihood(model, y, method=method), smoothed.mean, smoothed.cov, last

    oracle, found = Oracle(model, y), jax.jit(hurried(answers))(model, y)
    mean, cov = oracle.each(oracle.x)
    jax.tree.map(close, found, (oracle.log_likelihood(), mean, cov, mean[-1]))


def test_only_a_short_pass_in_a_hurry_goes_without_a_tail():
    def loops(hurry, steps):
        likelihood = lambda y: kf.log_likelihood(kf.LocalLevel(1.0) + kf.Noise(1.0), y)
        return str(jax.make_jaxpr(hurried(likelihood, hurry))(np.ones(steps))).count("while[")

    assert loops(Hurry.USUAL, 100) < loops(Hurry.NONE, 100)
    assert loops(Hurry.GREAT, 50_000) < loops(Hurry.USUAL, 50_000) == loops(Hurry.NONE, 50_000)


_DRAWS = np.random.default_rng(0).normal(size=(3, 60))
_WALK = _DRAWS[0].cumsum() + _DRAWS[1]
_FAR = kf.ARIMA((1, 0, 1), mean=True) + kf.Regression(_DRAWS[2], diffuse=False)


@pytest.mark.parametrize(
    "model, y, options",
    [
        (kf.LocalLinearTrend() + kf.Noise(), _WALK, {"starts": 3}),  # with a slope on its edge
        (kf.LocalLinearTrend() + kf.Noise(), _WALK, {"starts": 3, "max_steps": 2}),
        (kf.LocalLinearTrend() + kf.Noise(), np.ones(60), {"starts": 3}),  # which fails
        (kf.LocalLevel(kf.Fixed(0.5)) + kf.Noise(kf.Fixed(1.0)), _WALK, {"concentrate": True}),
        (kf.LocalLinearTrend(None, kf.Fixed(0.0)) + kf.Noise(kf.Fixed(0.7)), _WALK, {}),
        (kf.LocalLevel(kf.Fixed(0.5)) + kf.ARIMA((1, 0, 0)), _WALK, {"concentrate": True}),
        pytest.param(_FAR, 1e9 + _WALK + 3 * _DRAWS[2], {}, marks=pytest.mark.slow),
    ],
)
def test_a_search_in_python_takes_the_steps_of_the_compiled_one(model, y, options, monkeypatch):
    settings, limits = configure(y, **kf.fit.__kwdefaults__ | options)
    loop = attempt(model, y, settings, limits)[0]
    monkeypatch.setattr("kfjax._estimation.fit.serves_the_search", lambda *_: True)
    ours = attempt(model, y, settings, limits)[0]
    assert (ours.status, ours.converged) == (loop.status, loop.converged)
    assert ours.steps == loop.steps or loop.status != kf.Status.OK
    same = lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-8, atol=1e-12)
    jax.tree.map(same, *((x.log_likelihood, x.parameters) for x in (ours, loop)))


@pytest.fixture
def made(monkeypatch):
    """The names of the programs that are compiled or loaded."""
    programs.program.cache_clear()
    names, kept = [], programs.cache.kept
    monkeypatch.setattr(programs.cache, "kept", lambda *x: names.append(x[0][0][1]) or kept(*x))
    return names


@pytest.mark.slow
@pytest.mark.parametrize("years", [12, 30])
def test_an_adjustment_compiles_each_program_once(years, made):
    noise = np.random.default_rng(0).normal(size=(2, 12 * years)) / 50
    logs = noise[0].cumsum() + noise[1] + np.resize(np.arange(12) / 30, 12 * years)
    months = pd.period_range("1990-01", periods=12 * years, freq="M")
    result = kf.adjust(pd.Series(np.exp(logs), months), trading_day="constant")
    assert (result.factors["factor_lower"] < result.factors["factor"]).all()
    assert [made.count(name) for name in ("_survey", "_scores", "_smooth", "_normals")] == [1] * 4
    assert "_search" not in made and "_with_starts" not in made


def test_a_small_analysis_compiles_one_likelihood_for_its_fit_errors_and_limits(made):
    with jax.enable_x64(False):  # A user's numbers are then float32.
        model = kf.LocalLevel(kf.Fixed(1.0)) + kf.Noise()
    result = kf.analyze(_WALK, model)
    assert result.parameters["standard_error"]["noise.variance"] > 0 and len(result.table) == 60
    assert made.count("_survey") == 1 and "_search" not in made
    assert made.count("_smooth") == 1


def test_fits_with_a_variance_fixed_and_free_share_a_likelihood(made):
    variances = None, kf.Fixed(0.0), kf.Fixed(0.3)
    models = [kf.LocalLinearTrend(None, x) + kf.Noise() for x in variances]
    with programs.ahead_of_time():
        fits = [kf.fit(model, _WALK) for model in models]
    assert made.count("_survey") == 1
    for model, found in zip(models, fits, strict=True):
        close(found.log_likelihood, Oracle(found.model, _WALK).log_likelihood())
        close(found.log_likelihood, kf.fit(model, _WALK).log_likelihood)


def test_limits_are_the_same_on_several_threads(monkeypatch):
    def table(threads):
        for module in "_runtime.programs", "_labelled.fitted":
            monkeypatch.setattr(f"kfjax.{module}.threads_for", lambda work: threads)
        with jax.enable_x64(False):  # The threads must take the analysis's precision.
            return kf.analyze(_WALK, kf.LocalLevel() + kf.Noise()).table

    pd.testing.assert_frame_equal(table(3), table(1), check_exact=True)


def test_an_analysis_leaves_the_arrays_of_a_users_module_as_jaxs():
    class Own(eqx.Module):
        sds: jax.Array

        def state_space(self):
            variances = self.sds.at[0].multiply(2) ** 2
            return kf.LocalLevel(variances[0]) + kf.Noise(variances[1])

    own = kf.analyze(_WALK, Own(jax.numpy.ones(2)))
    close(own.fit.log_likelihood, kf.fit(kf.LocalLevel() + kf.Noise(), _WALK).log_likelihood, 1e-6)


def test_draws_in_a_hurry_are_the_same():
    key, shapes = jax.random.key(3), [(1, 2), (5, 3), (5, 0)]
    found = jax.jit(hurried(lambda key: normals(key, shapes, float)))(key)
    for draws, part, shape in zip(found, jax.random.split(key, 3), shapes, strict=True):
        np.testing.assert_allclose(draws, jax.random.normal(part, shape), rtol=1e-14)


@pytest.mark.parametrize("shape", [(5, 1), (35, 1), (40, 1), (35, 3), (35, 9)])
def test_each_spelling_of_a_sum(shape):
    a = np.random.default_rng(0).normal(size=shape)
    close(jax.jit(column_sums)(jax.numpy.asarray(a)), a.sum(axis=0, keepdims=True), 1e-13)
    inner = jax.jit(lambda a: column_sums(a, slice(1, -1)))(jax.numpy.asarray(a))
    close(inner, a[1:-1].sum(axis=0, keepdims=True), 1e-13)


def test_programs_are_traced_in_the_order_asked_and_a_failure_holds_up_none():
    traced, last = [], threading.Event()

    @compiled
    def double(x, number):
        traced.append(number)
        if number == 1:
            raise ValueError("no")
        if number == 5:
            last.set()
        return 2 * x

    with programs.ahead_of_time():
        for number in range(6):
            double.expect(1.0, number)
        assert last.wait(120) and traced == list(range(6))
        assert double(1.0, 5) == 2
        with pytest.raises(ValueError, match="no"):
            double(1.0, 1)


def test_a_result_is_foreseen_and_other_work_done_only_while_a_program_compiles(monkeypatch):
    done, allowed = [], threading.Event()
    submit = programs._compiler.submit
    monkeypatch.setattr(programs._compiler, "submit", lambda *x: allowed.wait(120) and submit(*x))
    monkeypatch.setattr(programs.cache, "kept", lambda key, make, *_: make())

    @compiled
    def parts(x):
        return {"sum": x.sum(), "doubled": 2 * x, "name": "own"}

    x = np.arange(3.0)
    assert parts.foreseen(x) is None
    with programs.ahead_of_time():
        np.testing.assert_equal(parts.foreseen(x), {"sum": 0, "doubled": 0 * x, "name": "own"})
        for _ in range(2):
            with programs.meanwhile(lambda: done.append(allowed.set())):
                assert parts(x)["sum"] == 3
        assert len(done) == 1 and parts.foreseen(x) is None


def test_a_batch_of_an_analysis_is_kept_and_not_hurried(monkeypatch):
    made, kept = [], programs.cache.kept
    monkeypatch.setattr(programs.cache, "kept", lambda *x: made.append(x[0]) or kept(*x))
    draw = lambda key: jax.random.normal(key) + int(effort.tracing.value)
    with programs.ahead_of_time():
        found = kf.monte_carlo(draw, jax.random.key(0), 6, chunk_size=2)
    assert len(made) == 1
    close(found, kf.monte_carlo(draw, jax.random.key(0), 6), 1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("variance", [None, kf.Fixed(1.0)], ids=["free", "ratio"])
def test_the_curvature_in_many_parameters_is_that_of_automatic_derivatives(variance, made):
    x = np.random.default_rng(1).normal(size=(60, 12))
    model = kf.LocalLevel(variance) + kf.Noise(variance) + kf.Regression(x, diffuse=False)
    result = kf.analyze(_WALK, model, concentrate=True)
    errors, exact = result.parameters["standard_error"], result.fit.standard_errors
    assert made.count("_survey") == 1
    np.testing.assert_allclose(errors.filter(like="weights"), exact["regression.weights"], 1e-7)
    if variance is None:
        np.testing.assert_allclose(errors["noise.variance"], exact["noise.variance"], 1e-7)
