"""A model as a flat vector, and back."""

import jax
import numpy as np
import optax
import pytest

import kfjax as kf
from kfjax._estimation.coordinates import values
from tests.labelled.test_analyze import NILE
from tests.oracle import close

AR = np.array([[[0.9, 0.3], [-0.1, 0.7]], [[0.05, 0.0], [0.1, 0.1]]])
MODELS = {
    "cycle": kf.LocalLevel(1e-9) + kf.Cycle(9.0, 0.9999, 1e6) + kf.Noise(kf.Fixed(0.5)),
    "arma": kf.ARIMA((2, 0, 2), ar=[1.2, -0.201], ma=[-0.95, 0.01], variance=2.0, mean=3.0),
    "lags": kf.ARIMA((0, 0, [1, 4]), ma=[0.5, 0.45], variance=2.0),
    "partly": kf.ARIMA((2, 0, 0), ar=[0.3, kf.Fixed(0.1)], variance=2.0),
    "varma": kf.VARMA(2, (2, 1), ar=AR * 0.9, ma=AR[0], cov=[[2.0, 1.0], [1.0, 0.51]]),
}


def flat(model):
    """The parameters that are free, with a covariance by its lower triangle."""
    found = {k: np.asarray(v) for k, v in values(model).items() if v is not None}
    found.pop("noise.variance", None)
    parts = [x[np.tril_indices(2)] if k.endswith("cov") else x.ravel() for k, x in found.items()]
    return np.concatenate([x[x != 0.1] if x.shape == (2,) else x for x in parts])


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_round_trip_validity_and_jacobian(name):
    free, rebuild = kf.unconstrain(model := MODELS[name])
    np.testing.assert_allclose(flat(rebuild(free)), flat(model), rtol=1e-10, atol=1e-14)
    assert len(free) == len(flat(model))
    random = np.random.default_rng(0)
    y = random.normal(size=(12, 1 + (name == "varma")))
    for vector in 3 * random.normal(size=(20, len(free))):
        assert np.isfinite(kf.log_likelihood(rebuild(vector), y, method=kf.Covariance()))
        assert len(flat(rebuild(vector))) == len(free)
    vector = random.normal(size=len(free))
    if name != "partly":  # Its coordinates are measured from the start.
        close(kf.unconstrain(rebuild(vector))[0], vector)
    steps = 1e-5 * np.eye(len(free))
    slopes = [(flat(rebuild(vector + x)) - flat(rebuild(vector - x))) / 2e-5 for x in steps]
    close(rebuild.log_jacobian(vector), np.linalg.slogdet(np.array(slopes))[1], 1e-6)


def test_an_optax_loop_finds_the_maximum_and_leaves_fixed_values():
    y = NILE.to_numpy(float)
    free, rebuild = kf.unconstrain(kf.LocalLevel() + kf.Noise(kf.Fixed(15099.0)), y)
    optimizer = optax.adam(0.1)

    def step(carry, _):
        slope = jax.grad(lambda x: -kf.log_likelihood(rebuild(x), y))(carry[0])
        update, state = optimizer.update(slope, carry[1])
        return (carry[0] + update, state), None

    with jax.numpy_dtype_promotion("standard"):
        model = rebuild(jax.lax.scan(step, (free, optimizer.init(free)), length=300)[0][0])
    assert model["trend"].variance == pytest.approx(1469.1, abs=0.1)
    assert model["noise"].variance.value == 15099


def test_a_variance_of_zero_and_bad_input():
    free, rebuild = kf.unconstrain(kf.LocalLevel(0.0) + kf.Noise(1.0))
    assert np.isfinite(free).all() and rebuild(free)["trend"].variance < 1e-15
    with pytest.raises(ValueError, match=r"needs shape \(2,\)"):
        rebuild(np.zeros(3))
    with pytest.raises(ValueError, match=r"trend.variance.*unconstrain\(model, y\)"):
        kf.unconstrain(kf.LocalLevel() + kf.Noise(1.0))
    with pytest.raises(ValueError, match="not invertible"):
        kf.unconstrain(kf.ARIMA((0, 0, 1), ma=[2.0], variance=1.0))
