"""Each verb and each method under each of JAX's transformations and settings."""

import functools
import inspect
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import NamedSharding, PartitionSpec

import kfjax as kf
from kfjax._kernels.method import Method
from tests.oracle import close
from tests.pages import ROOT

YS = np.array([[1.0, 2.5, 1.5, 4.0, 3.0, 7.0, 6.5], [3.0, 1.0, 2.0, 0.0, -2.0, -1.0, -4.0]])


class Level(kf.Component):
    """It holds arrays that are not floats, as a user's model may."""

    key: jax.Array
    counts: jax.Array
    variance: jax.Array = kf.parameter(kf.Variance())
    name = "trend"

    def build(self):
        return kf.LocalLevel(self.variance).build()


def level(h, variance=0.7):
    return Level(jax.random.key(0), jnp.arange(3), variance) + kf.Noise(kf.Fixed(h))


@functools.partial(jax.jit, static_argnames="method")  # Its states hold NaN by design.
def tracked(h, y, **method):
    def step(state, y):
        return kf.predict_step(level(h), kf.update_step(level(h), state, y)), None

    state = kf.start_filter(level(h), **method)
    if jax.sharding.get_abstract_mesh().empty:  # JAX cannot shard a carry without a set mesh.
        state, y = kf.filter_step(level(h), state, y[0]), y[1:]
    return jax.lax.scan(step, state, y)[0].mean


def unconstrained(h, y):
    free, rebuild = kf.unconstrain(level(h), y)
    return kf.log_likelihood(rebuild(free + h), y) + rebuild.log_jacobian(free + h)


# Keyed by the public names that they call. Each is a function of a variance and a series.
VERBS = {
    "log_likelihood": lambda h, y, **m: kf.log_likelihood(level(h), y, **m),
    "filter": lambda h, y, **m: kf.filter(level(h), y, **m).mean,
    "smooth": lambda h, y, **m: kf.smooth(level(h), y, **m).component("trend").sd * y,
    "forecast": lambda h, y: kf.forecast(level(h), y, 2).mean,
    "fill": lambda h, y, **m: kf.fill(level(h), y, 1, **m).mean,
    "simulate": lambda h, y: kf.simulate(level(h), jax.random.key(1), 7).observations[:, 0] * y,
    "sample_states": lambda h, y, **m: kf.sample_states(level(h), y, jax.random.key(1), **m),
    "start_filter update_step predict_step filter_step": tracked,
    "discretize": lambda h, y: kf.discretize([[-h]], [[h]], y**2)[1],
    "unconstrain": unconstrained,
    "fit": lambda h, y, **m: kf.fit(level(h), y, tolerance=1e-9, **m).parameters["trend.variance"],
}
# These run on the host, or are tested with what they build on.
OTHERS = """adjust analyze append_regressors compare dump fit_many forecast_many
 hessenberg_update load
monte_carlo nowcast observer_form parameter profile_interval read_example read_table select_arima
study trend
variance_test"""
METHODS = [kf.SquareRoot(), kf.Hessenberg(), kf.Parallel(), kf.Chandrasekhar()]
# For a linear Gaussian model these are `Covariance`. They are tested on models of their own.
SPECIAL = {kf.Extended, kf.Unscented, kf.ImportanceSampling}


def test_the_table_is_complete():
    public = {name: getattr(kf, name) for name in kf.__all__}
    functions = {name for name, thing in public.items() if inspect.isfunction(thing)}
    assert functions == set(" ".join([*VERBS, OTHERS]).split())
    methods = {x for x in public.values() if inspect.isclass(x) and issubclass(x, Method)}
    assert methods == {Method, kf.Covariance, *SPECIAL, *map(type, METHODS)}


def mesh():
    return jax.make_mesh((jax.device_count(),), ("batch",))


def on_mesh():
    return jax.device_put(YS, NamedSharding(mesh(), PartitionSpec("batch")))


def in_shard_map(f):
    everyone, each = PartitionSpec(), PartitionSpec("batch")
    specs = {"in_specs": (everyone, each), "out_specs": each}
    return jax.jit(jax.shard_map(jax.vmap(f, (None, 0)), mesh=mesh(), **specs))


def within(context):
    def run(f):
        with context():
            return np.array([f(1.3, y) for y in YS])

    return run


WAYS = {
    "jit of vmap": lambda f: jax.jit(jax.vmap(f, (None, 0)))(1.3, YS),
    "shard_map": lambda f: in_shard_map(f)(1.3, on_mesh()),
    "sharded data": lambda f: jax.vmap(f, (None, 0))(1.3, on_mesh()),
    "set_mesh": within(lambda: jax.set_mesh(mesh())),
    "debug_nans": within(lambda: jax.debug_nans(True)),
}


@functools.cache
def plain(verb):
    return np.array([VERBS[verb](1.3, y) for y in YS])


def slope(verb):
    return (np.sum(VERBS[verb](1.3001, YS[0])) - np.sum(VERBS[verb](1.2999, YS[0]))) / 2e-4


@pytest.mark.slow
@pytest.mark.parametrize("verb", VERBS)
def test_values_are_the_same_in_each_way(verb):
    for way in WAYS.values():
        close(way(VERBS[verb]), plain(verb))
    assert jax.eval_shape(VERBS[verb], 1.3, YS[0]).shape == plain(verb).shape[1:]


@pytest.mark.slow
@pytest.mark.parametrize("verb", VERBS)
def test_gradient_through_a_checkpoint(verb):
    total = jax.checkpoint(lambda h: VERBS[verb](h, YS[0]).sum())
    with jax.debug_nans(True):
        close(jax.jit(jax.grad(total))(1.3), slope(verb), 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("verb", VERBS)
def test_without_jit(verb):
    with jax.disable_jit():
        close(VERBS[verb](1.3, YS[0]), plain(verb)[0], 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS, ids=str)
def test_each_method_in_shard_map(method):
    verbs = ["log_likelihood", "smooth", "start_filter update_step predict_step filter_step"]
    all_three = lambda h, y: [VERBS[verb](h, y, method=method) for verb in verbs]
    for verb, found in zip(verbs, in_shard_map(all_three)(1.3, on_mesh()), strict=True):
        close(found, plain(verb))


@pytest.mark.slow
def test_families_and_nonlinear_models_in_shard_map():
    def both(h, y):
        counts = kf.LocalLevel(h) + kf.Poisson()
        bent = kf.NonlinearStateSpace(sine, sine, [[h]], [[1.0]], kf.Known([0.0], [[1.0]]))
        return jnp.stack([
            kf.log_likelihood(counts, jnp.round(abs(y))),
            kf.log_likelihood(bent, y, method=kf.Unscented()),
        ])  # fmt: skip

    sine = lambda x, t: jnp.sin(x)
    close(in_shard_map(both)(1.3, on_mesh()), np.array([both(1.3, y) for y in YS]))


def test_a_batch_of_fits_keeps_keys_and_is_silent_about_its_padding():
    with jax.debug_nans(True):
        fits = kf.fit_many(level(1.3), YS, tolerance=1e-9)
    close(fits.parameters["trend.variance"], plain("fit"), 1e-7)
    assert (fits.model.parts[0].key == jax.random.key(0)).all()


def on_two_devices():
    both = lambda h, y: VERBS["fit"](h, y) + jax.grad(VERBS["log_likelihood"], 1)(h, y)[0]
    expected = jax.jit(jax.vmap(both, (None, 0)))(1.3, YS)
    for run in in_shard_map(both), jax.jit(jax.vmap(both, (None, 0))):
        program = run.lower(1.3, on_mesh()).compile()
        close(program(1.3, on_mesh()), expected)
        assert not any(x in program.as_text() for x in ("all-", "collective-", "reduce-scatter"))
    total = lambda h, ys: jax.vmap(VERBS["log_likelihood"], (None, 0))(h, ys).sum()
    expected = jax.grad(total)(1.3, YS)
    with jax.set_mesh(mesh()):
        close(jax.jit(jax.grad(total))(1.3, on_mesh()), expected)


@pytest.mark.slow
def test_devices_do_not_talk_along_a_batch():
    setup = "import jax, tests.conftest; jax.config.update('jax_num_cpu_devices', 2)"
    code = f"{setup}; from {__name__} import on_two_devices; on_two_devices()"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)


def test_workers_have_the_callers_settings():
    def draw(key):
        assert jax.config.jax_default_matmul_precision == "bfloat16"
        return jnp.ones((2, 2)) + jnp.arange(2)  # The tests' own settings forbid this twice over.

    with (
        jax.default_matmul_precision("bfloat16"),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.set_mesh(mesh()),
    ):
        assert kf.monte_carlo(draw, jax.random.key(0), 8, chunk_size=1).shape == (8, 2, 2)


def test_what_cannot_be_traced_says_so():
    model = kf.VARMA(2, 1, ar=np.eye(2) / 2, cov=np.eye(2))
    for call in lambda y: kf.RaggedEdge(model, y), lambda y: kf.analyze(y, model):
        with pytest.raises(ValueError, match="cannot be traced"):
            jax.jit(call)(YS.T)
