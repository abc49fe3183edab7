"""Many series and many replications: in chunks, on several devices and in two processes."""

import json
import socket
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from statsmodels.tools.numdiff import approx_hess3

import kfjax as kf
from kfjax._core.problem import Outcome
from kfjax._estimation.fit_many import _pool
from kfjax._estimation.objective import Likelihood
from kfjax._kernels.forward import Terms
from tests.estimation.test_fit import LEVEL, NILE, dense, estimates
from tests.oracle import close

SERIES = [NILE, NILE[:70], NILE[::-1][:40]]


def test_each_series_gets_its_own_fit_and_a_failure_harms_no_other(capsys):
    frame = pd.DataFrame({name: pd.Series(y) for name, y in zip("abc", SERIES, strict=True)})
    frame.insert(1, "flat", 5.0)
    frame["broken"] = np.inf
    with pytest.warns(UserWarning, match="2 of 5 series failed.\n'flat': y is constant"):
        fits = kf.fit_many(LEVEL, frame, chunk_size=2, progress=True)
    assert "5 of 5" in capsys.readouterr().err
    table = fits.table.assign(error=fits.standard_errors["noise.variance"])
    assert table["status"].tolist() == ["OK", "NO_VARIATION", "OK", "OK", "INFINITE_DATA"]
    assert table.loc[["flat", "broken"], "noise.variance"].isna().all()
    for name, y in zip("abc", SERIES, strict=True):
        alone = kf.fit(LEVEL, np.append(y, np.full(100 - len(y), np.nan)))
        close(
            table.loc[name, ["trend.variance", "noise.variance"]].to_numpy(float), estimates(alone)
        )
        close(table.loc[name, "error"], alone.standard_errors["noise.variance"])
        close(table.loc[name, "aic"], alone.aic)
    close(kf.fit_many(LEVEL, SERIES, chunk_size=2).aic, table.loc[list("abc"), "aic"].to_numpy())


@pytest.mark.slow
def test_shared_parameters_maximise_the_sum():
    series = [y[:40] for y in SERIES[:2]] + [NILE[40:65], np.full(3, np.nan)]
    with pytest.warns(UserWarning, match="1 of 5 series failed.\n4: y holds inf"):
        fit = kf.fit_many(LEVEL, [*series, [np.inf]], shared=True, chunk_size=2)

    def total(variances):
        return sum(dense(variances, y) for y in series[:3])

    best = scipy.optimize.minimize(
        lambda x: -total(np.exp(x)), [7, 10], method="Nelder-Mead", tol=1e-6
    )
    assert fit.converged and fit.observation_count == 102
    with pytest.raises(ValueError, match="for a single series"):
        kf.profile_interval(fit, "trend.variance")
    close(fit.log_likelihood, -best.fun)
    hessian = approx_hess3(estimates(fit), total, estimates(fit) * 1e-3)
    close(
        np.array(list(fit.standard_errors.values())),
        np.sqrt(np.diag(np.linalg.inv(-hessian))),
        1e-4,
    )


def test_a_single_series_is_refused():
    with pytest.raises(ValueError, match=r"ys has shape \(100,\).*kf.fit"):
        kf.fit_many(LEVEL, NILE)


def draw(key, scale):
    return {"x": scale * jax.random.normal(key, (2,)), "positive": jax.random.normal(key) > 0}


def expected_draws(count):
    return np.array(
        [draw(jax.random.fold_in(jax.random.key(5), i), 2.0)["x"] for i in range(count)]
    )


@pytest.mark.parametrize(("chunk_size", "vectorize"), [(None, True), (3, True), (20, False)])
def test_replications_do_not_depend_on_the_chunks(chunk_size, vectorize):
    options = {"args": (2.0,), "chunk_size": chunk_size, "vectorize": vectorize}
    result = kf.monte_carlo(draw, jax.random.key(5), 11, **options)
    close(result["x"], expected_draws(11), 1e-14)
    assert result["positive"].shape == (11,) and result["positive"].dtype == bool


WORKER = """
import json, sys, jax
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_disable_most_optimizations", True)
jax.config.update("jax_num_cpu_devices", 2)
jax.distributed.initialize(sys.argv[1], num_processes=2, process_id=int(sys.argv[2]))
import kfjax as kf
draws = kf.monte_carlo(lambda key, s: s * jax.random.normal(key, (2,)), jax.random.key(5), 11,
                       args=(2.0,), chunk_size=2)
fits = kf.fit_many(kf.LocalLevel() + kf.Noise(), json.loads(sys.argv[3]))
print(json.dumps([jax.device_count(), draws.tolist(), fits.log_likelihood.tolist()]))
"""


def test_concrete_replications_stay_on_the_host_within_jit():
    key, draw = jax.random.key(0), jax.random.normal
    total = jax.jit(lambda x: x + float(kf.monte_carlo(draw, key, 4).sum()))(0.0)
    assert np.isclose(total, sum(draw(jax.random.fold_in(key, i)) for i in range(4)))


@pytest.mark.slow
def test_two_processes_with_two_devices_each():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    data = json.dumps([y.tolist() for y in SERIES])
    workers = [
        subprocess.Popen(
            [sys.executable, "-c", WORKER, address, str(i), data], stdout=subprocess.PIPE
        )
        for i in range(2)
    ]
    try:
        outputs = [worker.communicate(timeout=240)[0] for worker in workers]
    finally:
        for worker in workers:
            worker.kill()
    for output in outputs:
        devices, draws, likelihoods = json.loads(output.splitlines()[-1])
        assert devices == 4
        close(np.array(draws), expected_draws(11), 1e-14)
        close(np.array(likelihoods), kf.fit_many(LEVEL, SERIES, chunk_size=2).log_likelihood)


MONTHLY = kf.LocalLinearTrend(0.3, 0.01) + kf.Seasonal(12, 0.05) + kf.Noise(1.0)
FOR_A_GPU = {
    "likelihood": kf.log_likelihood,
    "gradient": lambda model, y: jax.tree.leaves(jax.grad(kf.log_likelihood)(model, y)),
    "smoother": lambda model, y: kf.smooth(model, y).cov,
    "fit": lambda model, y: kf.fit(model, y).parameters,
}


@pytest.mark.parametrize("name", FOR_A_GPU)
def test_lowers_for_cuda_without_a_host_callback(name):
    leaves, tree = jax.tree.flatten(MONTHLY)
    function = jax.jit(lambda leaves, y: FOR_A_GPU[name](tree.unflatten(leaves), y))
    exported = jax.export.export(function, platforms=["cuda"])(leaves, jnp.zeros(240))
    text = exported.mlir_module()
    assert exported.platforms == ("cuda",) and "stablehlo.while" in text
    assert "custom_call" not in text  # which is what a callback lowers to


def test_a_shared_fit_passes_on_a_warning_about_any_series():
    ones, open_states = np.ones(2), np.zeros((2, 0), bool)
    terms, likelihood = Terms(ones, ones, ones, open_states), Likelihood(kf.Covariance(), 0, False)
    for status in kf.Status.FEW_DRAWS, kf.Status.LOST_DIGITS, kf.Status.OK:
        outcomes = Outcome(ones, np.array([0, status], np.int32), open_states, None, ())
        point = _pool(likelihood, ones[:1], ones[0], terms, np.ones((2, 2, 1)), outcomes)
        assert point.details[0].status == status
