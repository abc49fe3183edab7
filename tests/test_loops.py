"""Loops over large arrays give what plain ones do, and stay kernels."""

import functools
import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import kfjax as kf
from kfjax._runtime import large_arrays, loops
from tests.oracle import close


def body(carry, x):
    return jnp.sin(carry) / 2 + x["a"].sum() * x["b"], (carry * x["a"], carry)


def sources(steps):
    random = np.random.default_rng(0)
    return {"a": jnp.asarray(random.normal(size=(steps, 3))), "b": jnp.arange(float(steps))}


@pytest.mark.parametrize("steps", [11, 12])
@pytest.mark.parametrize("reverse", [False, True])
def test_a_scan_in_chunks_equals_a_plain_one(monkeypatch, reverse, steps):
    monkeypatch.setattr(loops, "_CHECKPOINT_ABOVE", 0)

    def with_slopes(scan):
        run = functools.partial(scan, body, reverse=reverse)
        found, back = jax.vjp(run, jnp.ones(()), sources(steps))
        return found, back(found)

    jax.tree.map(close, with_slopes(loops.over_time), with_slopes(jax.lax.scan))


@pytest.mark.parametrize("reverse", [False, True])
def test_taking_turns_changes_no_row(monkeypatch, reverse):
    monkeypatch.setattr(large_arrays, "SPLITS_LOOPS", True)
    monkeypatch.setattr(large_arrays, "_LARGE", 1)
    xs, firsts = sources(9), jnp.array([0.0, 1.0, jnp.nan])
    run = lambda first: loops.over_time(body, first, xs, span=(2, 7), reverse=reverse)
    part = jax.tree.map(lambda x: x[2:7], xs)
    last, stacks = jax.vmap(lambda first: jax.lax.scan(body, first, part, reverse=reverse))(firsts)
    whole = tuple(jnp.zeros((3, 9, *x.shape[2:])).at[:, 2:7].set(x) for x in stacks)
    jax.tree.map(np.testing.assert_allclose, jax.vmap(run)(firsts), (last, whole))


@pytest.mark.slow
def test_xla_keeps_the_loops_of_a_long_gradient_as_kernels():
    """By XLA's own log, which names each loop that it breaks up."""
    log = {"TF_CPP_MIN_LOG_LEVEL": "0", "TF_CPP_VMODULE": "thunk_emitter=3"}
    done = subprocess.run(
        [sys.executable, "-m", "tests.test_loops"],
        env=os.environ | log | {"JAX_ENABLE_COMPILATION_CACHE": "false"},
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "thunk_emitter" in done.stderr or not large_arrays.SPLITS_LOOPS
    assert "independent kernels concurrently" not in done.stderr


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    # The first has its own backward pass, and JAX differentiates the second's scan.
    for model in kf.LocalLevel(1.0) + kf.Noise(1.0), kf.ARIMA((1, 0, 0), ar=[0.5], variance=1.0):
        jax.jit(jax.grad(kf.log_likelihood)).lower(model, np.zeros(40_009)).compile()
