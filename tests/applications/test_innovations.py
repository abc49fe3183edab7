"""The innovations that an adjustment reads off its search are those of the filter."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kfjax as kf
from kfjax._applications.adjust.innovations import Innovations
from kfjax._estimation.outliers import whitened_without_weights

_DRAWS = np.random.default_rng(0).normal(size=(3, 40))
_WEIGHTS = kf.Regression(_DRAWS[:2].T, moving=True, variance=0.3)
_SEASONAL = kf.LocalLevel(0.3) + kf.Seasonal(4, 0.1) + kf.Noise(1.0)
_STATIONARY = kf.ARIMA((1, 0, 0), ar=[0.5], variance=2.0)


@pytest.mark.parametrize(
    "base, weights, gaps, determined",
    [
        (_SEASONAL, 2, [], True),
        (_SEASONAL, 2, [0, 2, 6, 20, 38, 39], True),
        (_SEASONAL, 2, list(range(1, 40, 4)), False),
        pytest.param(_SEASONAL, 0, [1, 30], True, marks=pytest.mark.slow),  # with a tail
        pytest.param(_STATIONARY, 2, [5], True, marks=pytest.mark.slow),
        pytest.param(_STATIONARY, 0, [5], True, marks=pytest.mark.slow),
    ],
)
def test_they_are_those_of_the_model_without_its_weights(base, weights, gaps, determined):
    y = 100 + _DRAWS[2].cumsum()
    y[gaps] = np.nan
    whole = base + _WEIGHTS if weights else base
    found = Innovations.of(*whitened_without_weights(whole, y, weights))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The data never determine")
        filtered = kf.filter(base, y)
    wanted = np.ravel(filtered.standardized_innovation)
    assert_allclose(found.standardized, wanted, rtol=1e-8, atol=1e-9)
    counted = np.isfinite(wanted)
    assert_allclose(found.variance[counted], np.ravel(filtered.innovation_cov)[counted], 1e-9)
    assert found.determine_the_start == determined
