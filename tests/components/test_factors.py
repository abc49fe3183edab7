"""`DynamicFactor`, against statsmodels and against the filter without a collapse."""

import jax
import numpy as np
import pytest

import kfjax as kf
from kfjax._core.collapse import Collapsed, suited
from tests.oracle import close
from tests.panels import peer, peer_parameters, simulated

DATA = simulated(14, factors=2, quarterly=2)
Y = DATA.to_numpy()


def given(kind, **changes):
    rng = np.random.default_rng(1)
    numbers = {
        "loadings": rng.normal(size=(14, 2)) * (np.arange(14)[:, None] >= [0, 5]),
        "ar": [[[0.5, 0.1], [-0.2, 0.3]], [[0.1, 0.0], [0.1, -0.2]]],
        "variance": rng.uniform(0.5, 2, 14) * (np.arange(14) != 6),
        # Equal ones make the collapse singular.
        "persistence": np.full(14, 0.4) if kind == "ar1" else None,
    }
    shape = {"idiosyncratic": kind, "quarterly": [12, 13], "blocks": [None, range(5, 14)]}
    return kf.DynamicFactor(14, 2, 2, **shape | numbers | changes)


@pytest.mark.parametrize("kind", ["white", "ar1"])
def test_likelihood_and_smoothed_values_equal_those_of_statsmodels(kind):
    model = given(kind)
    theirs = peer(model, DATA).smooth(peer_parameters(model))
    assert isinstance(suited(kf.Covariance(), model, Y), Collapsed)
    close(kf.log_likelihood(model, Y), theirs.llf, 1e-10)
    smoothed = kf.smooth(model, Y)
    close(smoothed.log_likelihood, theirs.llf, 1e-10)
    close(smoothed.mean[:, :2], theirs.factors.smoothed.to_numpy())
    close(smoothed.component().mean, theirs.smoother_results.smoothed_forecasts.T)


@pytest.mark.slow
def test_the_collapse_has_the_gradient_of_the_whole_model():
    model = given("ar1")
    collapsed = jax.grad(lambda x: kf.log_likelihood(x, Y))(model)
    whole = jax.grad(lambda x: kf.log_likelihood(x.state_space(), Y))(model)
    jax.tree.map(lambda a, b: close(a, b, 1e-6), collapsed, whole)


def test_faults_keep_their_names_in_a_collapse():
    with pytest.raises(ValueError, match="y holds inf"):
        kf.log_likelihood(given("white"), np.where(Y[3, 0] == Y, np.inf, Y))
    with pytest.raises(ValueError, match=r"needs shape \(time, 14\)"):
        kf.log_likelihood(given("white"), Y[:, :5])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:EM reached")
def test_the_fit_beats_statsmodels_whatever_the_order_and_the_units(tmp_path):
    data = simulated(10, 100, factors=2, quarterly=0)
    model, y = kf.DynamicFactor(10, 2), data.to_numpy()
    fit, theirs = kf.fit(model, y), peer(model, data)
    assert fit.converged and fit.parameter_count == 19 + 4 + 10
    assert fit.log_likelihood >= theirs.loglike(theirs.fit().params)
    order, units = np.random.default_rng(0).permutation(10), np.logspace(-3, 4, 10)
    other = kf.fit(model, y[:, order] * units)
    close(other.model.loadings / units[:, None], fit.model.loadings[order], 1e-4)
    close(other.model.ar, fit.model.ar, 1e-4)
    kf.dump(fit, tmp_path / "fit")
    jax.tree.map(close, kf.load(tmp_path / "fit").model, fit.model)

    y = y.copy()
    y[:, 0] = kf.smooth(fit.model, y).mean[:, 0]
    exact = kf.fit(model, y)
    assert exact.converged and exact.model.variance[0] == 0
    assert (exact.at_boundary["factors.variance"] == (exact.model.variance == 0)).all()


def test_unconstrain_finds_its_way_back():
    model = given("ar1", variance=np.ones(14))
    free, rebuild = kf.unconstrain(model)
    assert free.shape == (23 + 8 + 14 + 14,)
    jax.tree.map(close, rebuild(free), model)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"idiosyncratic": "ar2"}, "'white' or 'ar1'"),
        ({"quarterly": ["gdp"]}, "numbers of columns"),
        ({"quarterly": [14]}, "from 0 to 13"),
        ({"blocks": [None]}, "each of the 2 factors"),
        ({"blocks": [[3], [3]]}, "2 factors for the 1 series"),
        ({"loadings": np.ones((14, 2))}, "outside the block"),
        ({"persistence": np.ones(14)}, "between -1 and 1"),
        ({"variance": np.ones(3)}, r"\(14,\)"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(ValueError, match=message):
        given("ar1", **changes)
