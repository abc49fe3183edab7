"""The printed example of NAG's G13EBF, and the reduction and single update by themselves."""

import json
import pathlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import kfjax as kf
from tests.models import method_name, simple_model
from tests.oracle import close

_PRINTED = json.loads((pathlib.Path(__file__).parents[1] / "data/g13ebf_example.json").read_text())
EXAMPLE = {name: np.array(value) for name, value in _PRINTED.items()}
A, B, C = (EXAMPLE[name] for name in ("transition", "selection", "observation"))
S, Q, R = (EXAMPLE[f"{name}_cov_factor"] for name in ("initial", "state", "observation"))


def assert_as_printed(residuals, mean, factor, deviance):
    actual = {"residuals": residuals, "final_predicted_mean": mean}
    for name, value in (actual | {"final_predicted_cov": factor @ factor.T}).items():
        np.testing.assert_allclose(value, EXAMPLE[name], rtol=0, atol=6e-5)
    assert round(float(deviance), 2) == 222.87


@pytest.mark.parametrize("method", [kf.SquareRoot(), kf.Hessenberg()], ids=method_name)
def test_the_example_by_a_method(method):
    initial = kf.Known(EXAMPLE["initial_mean"], kf.Factor(S))
    model = kf.StateSpace(A, C, kf.Factor(Q), kf.Factor(R), initial, selection=B)
    result = kf.filter(model, np.vstack([EXAMPLE["y"], [np.nan] * 2]), method=method)
    deviance = -2 * float(result.log_likelihood) - 96 * np.log(2 * np.pi)
    fields = result.innovation, result.predicted_mean, result.predicted_cov_factor
    residuals, means, factors = map(np.asarray, fields)
    assert_as_printed(residuals[:-1], means[-1], factors[-1], deviance)
    assert not np.triu(factors, 1).any()


def test_the_example_by_single_updates():
    form = kf.observer_form(A, C, B)
    U, transition, observation, _ = map(np.asarray, jax.tree.leaves(form))
    mean, factor, residuals, deviance = U @ EXAMPLE["initial_mean"], form.rotate_factor(S), [], 0
    for row in EXAMPLE["y"]:
        step = kf.hessenberg_update(form, factor, R, Q)
        residuals.append(row - observation @ mean)
        mean, factor = transition @ mean + np.asarray(step.gain) @ residuals[-1], step.cov_factor
        H = np.asarray(step.innovation_factor)
        deviance += (np.linalg.solve(H, residuals[-1]) ** 2).sum() + 2 * np.log(np.diag(H)).sum()
    assert_as_printed(residuals, U.T @ mean, U.T @ np.asarray(factor), deviance)


def dense_problem(seed):
    """With the example's shapes."""
    random = np.random.default_rng(seed)
    a, c, b, s, r = (random.normal(size=x.shape) for x in (A, C, B, S, R))
    return a, c, b, np.tril(s) + 3 * np.eye(6), r


def dense_update(a, c, b, s, r):
    P = s @ s.T
    F = c @ P @ c.T + r @ r.T
    gain = a @ P @ c.T @ np.linalg.inv(F)
    return a @ P @ a.T + b @ b.T - gain @ F @ gain.T, gain, np.linalg.cholesky(F)


def our_update(a, c, b, s, r):
    form = kf.observer_form(a, c, b)
    step = kf.hessenberg_update(form, form.rotate_factor(s), r)
    factor = form.rotation.T @ step.cov_factor
    return factor @ factor.T, form.rotation.T @ step.gain, step.innovation_factor


@pytest.mark.parametrize("seed", range(3))
def test_the_reduction_and_an_update_with_unit_state_noise(seed):
    a, c, b, *_ = problem = dense_problem(seed)
    form = kf.observer_form(a, c, b)
    U = np.asarray(form.rotation)
    close(U @ U.T, np.eye(6), 1e-14)
    jax.tree.map(close, jax.tree.leaves(form)[1:], [U @ a @ U.T, c @ U.T, U @ b])
    assert not np.triu(np.vstack([form.observation, form.transition]), 1).any()
    assert (kf.observer_form(form.transition, form.observation, b).rotation == np.eye(6)).all()
    jax.tree.map(close, our_update(*problem), dense_update(*problem))


def test_an_update_has_derivatives_also_where_rank_is_lost():
    both = jax.jit(lambda point, direction: jax.jvp(our_update, point, direction)[1])
    direction = dense_problem(1)
    for point in (dense_problem(0), (A, C, B, S, R)):
        moved = [
            dense_update(*(x + h * dx for x, dx in zip(point, direction, strict=True)))
            for h in (1e-6, -1e-6)
        ]
        for ours, above, below in zip(both(point, direction), *moved, strict=True):
            close(ours, (above - below) / 2e-6, 1e-6)


def test_a_singular_innovation_factor_is_reported():
    form, nothing, noise = kf.observer_form(A, C, B), np.zeros((6, 6)), np.diag([1, 1e-9])
    step = kf.hessenberg_update(form, nothing, noise)
    np.testing.assert_allclose(step.reciprocal_condition, 1e-9)
    for factor, tolerance in ((noise, 1e-8), (np.diag([1, 1e-16]), 0.0), (np.ones((2, 2)), 0.0)):
        with pytest.raises(np.linalg.LinAlgError, match="innovation factor is singular"):
            kf.hessenberg_update(form, nothing, factor, tolerance=tolerance)
    traced = jax.jit(kf.hessenberg_update)(form, nothing, jnp.ones((2, 2)))
    assert traced.singular and np.isnan(traced.gain).all() and np.isfinite(traced.cov_factor).all()


MISTAKES = {
    "tolerance must be zero or more": lambda form: kf.hessenberg_update(form, S, R, tolerance=-1),
    "not lower triangular": lambda form: kf.hessenberg_update(form, S.T, R),
    r"state_cov_factor has shape \(6, 6\)": lambda form: kf.hessenberg_update(form, S, R, S),
    "form must come from": lambda _: kf.hessenberg_update(A, S, R),
    r"observation has shape \(6, 2\)": lambda _: kf.observer_form(A, C.T),
    "needs a row and a column": lambda _: kf.observer_form(A, C, B[:, :0]),
    "transition holds NaN": lambda _: kf.observer_form(A * np.nan, C),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(ValueError, match=message):
        MISTAKES[message](kf.observer_form(A, C, B))


@pytest.mark.parametrize("name", ["transition", "observation", "selection"])
def test_hessenberg_refuses_time_variation(name):
    model = simple_model(**{name: np.ones((3, 1, 1))})
    with pytest.raises(ValueError, match=f"{name} varies in time.*kf.SquareRoot"):
        kf.filter(model, np.ones(3), method=kf.Hessenberg())
