"""The workarounds in `kfjax._runtime` change no answer, and expire."""

import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import kfjax as kf
from kfjax._runtime import versions
from tests.oracle import Oracle, close

Y = np.array([1.0, 3.5, np.nan, 2.0, 5.5, 3.0, 7.0, 5.0, 6.5, 9.5, 7.0, 9.0])
THETA = np.array([0.5, 2.0])


def level(theta):
    return kf.LocalLevel(theta[0]) + kf.Noise(theta[1])


def answers():
    likelihood = lambda theta: kf.log_likelihood(level(theta), Y)
    smoothed, fit = kf.smooth(level(THETA), Y), kf.fit(level([None, None]), Y, tolerance=1e-9)
    found = {
        "likelihood": likelihood(THETA),
        "gradient": jax.jit(jax.grad(likelihood))(THETA),
        "mean": smoothed.mean,
        "cov": smoothed.cov,
        "estimates": list(fit.parameters.values()),
        "maximum": fit.log_likelihood,
    }
    return {name: np.asarray(value).tolist() for name, value in found.items()}


def applied(gates):
    return [name for name, value in gates.items() if name[0] != "_" and value is True]


def test_the_switch_changes_no_answer():
    """Other tests hold the answers with the workarounds to the same oracle."""
    output = subprocess.check_output(
        [sys.executable, "-m", "tests.test_workarounds"],
        env=os.environ | {"KFJAX_NO_WORKAROUNDS": "1"},
        cwd=Path(__file__).parents[1],
    )
    gates, found = json.loads(output)
    assert set(gates) <= {"DROPS_NESTED_RULES"}
    dense = lambda theta: Oracle(level(theta), Y).log_likelihood()
    slopes = lambda at: [(dense(at + h) - dense(at - h)) / 2e-5 for h in 1e-5 * np.eye(2)]
    oracle, estimates = Oracle(level(THETA), Y), np.array(found["estimates"])
    close(found["likelihood"], dense(THETA))
    close(found["gradient"], slopes(THETA))
    jax.tree.map(close, (np.array(found["mean"]), np.array(found["cov"])), oracle.each(oracle.x))
    close(found["maximum"], dense(estimates))
    close(slopes(estimates), [0, 0], 1e-7)


@pytest.mark.parametrize("version", [(0, 9, 2), (0, 13, 0), (1, 0, 0)])
def test_none_applies_on_an_untested_jax(version, monkeypatch):
    monkeypatch.setattr(jax, "__version_info__", version)
    assert not applied(runpy.run_path(versions.__file__))


if __name__ == "__main__":
    import tests.conftest  # noqa: F401  (the suite's settings)

    print(json.dumps([applied(vars(versions)), answers()]))
