"""The alarm for ill-conditioned models, against the method that keeps its digits."""

import warnings

import jax
import numpy as np
import pytest

import kfjax as kf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NOISE = np.random.default_rng(0).normal(size=(10, 2))


def close_rows(delta):
    rows = np.array([[1, 1, 1], [1, 1, 1 + delta]])
    start, noise = kf.Known(np.zeros(3), np.eye(3)), kf.Factor(delta * np.eye(2))
    model = kf.StateSpace(np.eye(3), rows, np.zeros((3, 3)), noise, start)
    return model, rows.sum(1) + delta * NOISE


def vague_line(delta):
    start = kf.Known(np.zeros(2), np.eye(2) / delta**2)
    model = kf.StateSpace([[1.0, 1], [0, 1]], [[1.0, 0]], np.zeros((2, 2)), [[1.0]], start)
    return model, np.arange(10) + NOISE[:, 0]


@pytest.mark.parametrize("problem", [close_rows, vague_line])
def test_a_result_is_right_or_says_that_it_is_not(problem):
    statuses = set()
    for delta in 10.0 ** -np.arange(11):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = kf.smooth(*problem(delta))
            exact = kf.smooth(*problem(delta), method=kf.SquareRoot())
        statuses.add(status := kf.Status(int(found.status)))
        assert len(caught) == (status == kf.Status.LOST_DIGITS) and exact.status == kf.Status.OK
        assert status == kf.Status.OK or delta < 1e-3
        error = np.abs(found.cov[0] - exact.cov[0]).max() / np.abs(exact.cov[0]).max()
        assert error < 0.01 or status == kf.Status.LOST_DIGITS
    assert statuses == {kf.Status.OK, kf.Status.LOST_DIGITS}


def test_the_filter_holds_out_longer_and_traced_input_gets_the_status():
    assert kf.filter(*vague_line(1e-4)).status == kf.Status.OK
    with pytest.warns(UserWarning, match=r"method=kf.SquareRoot\(\)"):
        kf.log_likelihood(*vague_line(1e-8))
    assert jax.jit(kf.filter)(*vague_line(1e-8)).status == kf.Status.LOST_DIGITS


@pytest.mark.slow
def test_an_analysis_changes_its_method_and_says_so():
    model, y = vague_line(1e-5)
    result = kf.analyze(y, model)
    times = np.vander(np.arange(10.0), 2)
    exact = np.sqrt(np.diag(times @ np.linalg.pinv(times)))
    np.testing.assert_allclose(result.table["fitted_sd"], exact, rtol=1e-8)
    assert "kf.SquareRoot() was used" in result.summary()
    with pytest.warns(UserWarning, match="lose every digit"):
        kf.analyze(y, model, method=kf.Covariance())
