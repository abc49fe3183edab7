"""Filled-in values and ragged edges, against dense algebra and full reruns."""

import jax
import numpy as np
import pytest

import kfjax as kf
from kfjax._core import ragged
from tests.oracle import Oracle, close

AR = np.array([[0.5, 0.1], [-0.2, 0.8]])
COV = np.array([[1.0, -1.0], [-1.0, 5.0]])
VAR = kf.VARMA(2, 1, ar=AR, cov=COV)
STEPS, AHEAD = 44, 4


def ragged_data():
    rng = np.random.default_rng(0)
    y = np.where(rng.random((STEPS, 2)) < 0.2, np.nan, rng.normal(size=(STEPS, 2)))
    y[[38, -1]] = 0.5
    y[39:, 1] = y[20] = np.nan
    return y


def awkward_model():
    """Correlated noise, a diffuse level, and a diffuse weight on a step that comes late."""
    rng = np.random.default_rng(1)
    observation = np.tile([[1.0, 0.0, 1.0], [0.5, 0.0, -1.0]], (STEPS + AHEAD, 1, 1))
    observation[40:, :, 1] = 1
    return kf.StateSpace(
        transition=np.diag([1, 1, 0.6]),
        observation=observation,
        state_cov=np.diag([0.3, 0, 1]),
        observation_cov=kf.Factor(rng.normal(size=(STEPS + AHEAD, 2, 3))),
        initial=kf.Diffuse([True, True, False], kf.Stationary()),
        observation_intercept=rng.normal(size=(STEPS + AHEAD, 2)),
    )


def dense(model, y, steps):
    oracle = Oracle(model, np.vstack([y, np.full((steps, y.shape[1]), np.nan)]))
    mean, cov = oracle.given(oracle.observations.reshape(oracle.y.size, -1))
    times = np.arange(len(oracle.y))
    cov = cov.reshape(oracle.y.shape * 2)[times, :, times]
    seen = ~np.isnan(oracle.y)
    cov[seen[:, :, None] | seen[:, None]] = 0
    return mean.reshape(oracle.y.shape), cov, oracle


def test_fill_equals_dense_algebra():
    model, y = awkward_model(), ragged_data()
    early = np.where(np.arange(STEPS)[:, None] < 40, y, np.nan)  # never shows the step's weight
    for data in y, early:
        filled, (mean, cov, _) = kf.fill(model, data, AHEAD), dense(model, data, AHEAD)
        close(filled.mean, mean)
        close(filled.cov, cov)
        seen = ~np.isnan(data)
        assert (filled.mean[:STEPS][seen] == data[seen]).all() and not filled.sd[:STEPS][seen].any()


@pytest.mark.slow
@pytest.mark.parametrize("model", [VAR, awkward_model()], ids=["var", "awkward"])
def test_updates_equal_a_full_rerun(model):
    y, matrices = ragged_data(), jax.jit(type(model).state_space)(model)
    original = edge = kf.RaggedEdge(model, y)
    assert edge.ends.tolist() == [43, 38]
    y = np.vstack([y, np.full((AHEAD, 2), np.nan)])
    late, revised, withdrawn = (39, 1, 2.0), (3, 0, -4.0), (43, 0, np.nan)
    for time, series, value in late, revised, withdrawn, ([15, 45], [1, 0], [1.0, 3.0]):
        edge = edge.update(time, series, value)
        y[time, series] = value
        steps = len(y) - len(edge.y)
        close(edge.y, y[: len(edge.y)])
        mean, cov, oracle = dense(matrices, edge.y, steps)
        close(edge.log_likelihood, oracle.log_likelihood())
        filled = edge.fill(steps)
        close(filled.mean, mean[edge.ends.min() :])
        close(filled.cov, cov[edge.ends.min() :])
    close(edge.fill(steps, since=17).mean, mean[17:])
    close(original.y, ragged_data())


def test_the_work_depends_on_the_distance_from_the_end(monkeypatch):
    y = np.random.default_rng(0).normal(size=(1600, 2))
    edge, starts, advance = kf.RaggedEdge(VAR, y), [], ragged._advance

    def counted(resolved, stream, first, rows):
        starts.append(int(first))
        return advance(resolved, stream, first, rows)

    monkeypatch.setattr(ragged, "_advance", counted)
    edge.update(-2, 0, 1.0)
    edge.update(-40, 1, 1.0)
    assert starts == [1584, 1552, 1568, 1584]
    assert edge.update(1640, 0, 1.0).ends.tolist() == [1640, 1599]


def test_bad_input_gets_a_clear_error():
    model, y = awkward_model(), ragged_data()
    edge = kf.RaggedEdge(model, y)
    for call, message in [
        (lambda: edge.update(3, 2, 1.0), "series is 2, but y has only 0 to 1"),
        (lambda: edge.update(-45, 0, 1.0), "time is -45"),
        (lambda: edge.update(2.5, 0, 1.0), "whole number"),
        (lambda: edge.update([1, 2], 0, [1.0, 2.0, 3.0]), "one entry for each value"),
        (lambda: edge.update(3, 0, np.inf), "inf"),
        (lambda: edge.update(48, 0, 1.0), "has 48 rows, but this needs 49"),
        (lambda: edge.fill(5), "has 48 rows, but this needs 49"),
        (lambda: kf.RaggedEdge(model, y[:, 0]), r"y has shape \(44,\)"),
        (lambda: jax.jit(lambda y: kf.RaggedEdge(model, y))(y), "cannot be traced"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    close(edge.y, y)


def test_example_4_of_cipra_and_motykova():
    """The series take turns to be missing, and each is estimated from the data up to its time."""
    model, steps, draws = VAR, 60, 4000
    observed = np.arange(steps)[:, None] % 2 == np.arange(2)

    def errors(key):
        y = kf.simulate(model, key, steps).observations
        filtered = kf.filter(model, y, observed=observed)
        return (filtered.mean - y)[-2:], filtered.cov[-2:]

    error, cov = jax.device_get(
        jax.jit(jax.vmap(errors))(jax.random.split(jax.random.key(0), draws))
    )
    error, sd = error[:, [1, 0], [0, 1]], np.sqrt(cov[0, [1, 0], [0, 1], [0, 1]])
    assert sd.round(3).tolist() == [0.990, 2.018]
    assert (abs(error.mean(axis=0)) < 3 * sd / np.sqrt(draws)).all()
    assert (abs(error.std(axis=0) - sd) < 3 * sd / np.sqrt(2 * draws)).all()


def test_sizes_that_change_with_time():
    """Padding to the largest sizes equals a filter whose matrices change shape, as in the paper."""
    rng = np.random.default_rng(0)
    states, series = [1, 3, 2, 2, 1, 1], [2, 1, 3, 1, 2]
    T, Q = np.zeros((2, 5, 3, 3))
    Z, H, y = np.zeros((5, 3, 3)), np.zeros((5, 3, 3)), np.full((5, 3), np.nan)
    a, P, total, expected = np.zeros(1), np.eye(1), 0, []
    for t, (n, m, p) in enumerate(zip(states, states[1:], series, strict=False)):
        T[t, :m, :n], Q[t, :m, :m] = transition, noise = rng.normal(size=(m, n)), np.eye(m)
        Z[t, :p, :n], H[t, :p, :p] = rows, error = rng.normal(size=(p, n)), np.eye(p) + 0.5
        y[t, :p] = rng.normal(size=p)
        v, F = y[t, :p] - rows @ a, rows @ P @ rows.T + error
        total -= (np.linalg.slogdet(2 * np.pi * F)[1] + v @ np.linalg.solve(F, v)) / 2
        gain = np.linalg.solve(F, rows @ P).T
        a, P = a + gain @ v, P - gain @ rows @ P
        expected.append(np.pad(a, (0, 3 - n)))
        a, P = transition @ a, transition @ P @ transition.T + noise
    filtered = kf.filter(kf.StateSpace(T, Z, Q, H, kf.Known(np.zeros(3), np.diag([1, 0, 0]))), y)
    close(filtered.mean, np.array(expected))
    close(filtered.log_likelihood, total)
