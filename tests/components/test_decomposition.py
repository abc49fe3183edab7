"""The canonical decomposition, against the model's own spectrum and against SEATS."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kfjax as kf
from kfjax._components.decomposition import decompose
from tests import x13
from tests.oracle import Oracle

AIR = kf.read_example("air-passengers")
QUARTERS = AIR.groupby(AIR.index.asfreq("Q")).sum()
WAVES = np.exp(-1j * np.pi * (np.arange(1201) + 0.37) / 1201)


def arima(ar=(), ma=(), sar=(), sma=(), d=1, D=1, period=12, **more):
    numbers = {"ar": ar, "ma": ma, "seasonal_ar": sar, "seasonal_ma": sma}
    numbers = {name: list(x) for name, x in numbers.items()}
    orders = (len(ar), d, len(ma)), (len(sar), D, len(sma), period)
    return kf.ARIMA(*orders, **numbers, variance=0.0013, **more)


def spectrum(component):
    """From the matrices alone."""
    space = jax.tree.map(np.asarray, component.state_space())
    inverse = np.eye(len(space.transition)) - WAVES[:, None, None] * space.transition
    if not len(space.transition):
        return space.observation_cov.item() + 0 * WAVES.real
    response = space.observation @ np.linalg.solve(inverse, space.selection[None] + 0j)
    return np.abs(response[:, 0, 0]) ** 2 * space.state_cov.item()


SEASONAL = {
    "airline": arima(ma=[-0.4], sma=[-0.56]),
    "quarterly airline": arima(ma=[0.1], sma=[-0.3], period=4),
    "weak root": arima([0.3], [-0.5], sma=[-0.6]),
    "persistent root": arima([0.8], [-0.3], sma=[-0.6], d=0),
    "negative root": arima([-0.6], sma=[-0.4], period=4),
    "cycle": arima([-0.4, -0.3], sma=[-0.6]),
    "seasonal cycle": arima([0.0, -0.5], [-0.3], sma=[-0.5], period=4),
    "long average": arima(ma=[-0.4, 0.1, -0.15], sma=[-0.6]),
    "seasonal autoregression": arima(ma=[-0.4], sar=[0.3], sma=[-0.7]),
    "negative seasonal root": arima(ma=[-0.4], sar=[-0.4]),
    "stationary season": arima(ma=[-0.4], sar=[0.85], D=0),
}
OTHERS = {
    "drift": arima([0.7], sma=[-0.5], d=0, period=4, mean=0.1),
    "mean": arima([0.2], d=0, D=0, mean=5.0),
    "two differences": arima(ma=[-1.3, 0.4], sma=[-0.6], d=2, period=4),
    "fixed season": arima(ma=[-0.4], sma=[-1.0]),
    "fixed trend and season": arima(ma=[-1.0], sma=[-1.0], period=4),
    "chosen lags": kf.ARIMA(([2], 1, [1, 3]), ar=[-0.2], ma=[-0.5, kf.Fixed(0.1)], variance=0.01),
}


@pytest.mark.parametrize("name", SEASONAL | OTHERS)
def test_the_parts_have_the_spectrum_and_the_likelihood_of_the_model(name):
    model, y = (SEASONAL | OTHERS)[name], np.log(AIR.to_numpy()[:40])
    y[[5, 20]] = np.nan
    parts = model.decompose()
    spectra, whole = [spectrum(part) for part in parts.parts], spectrum(model)
    assert_allclose(sum(spectra), whole, rtol=1e-5)
    assert all(x.min() < 1e-4 * np.median(whole) for x in spectra[:-1])  # No noise is left in them.
    assert Oracle(parts, y).log_likelihood() == pytest.approx(Oracle(model, y).log_likelihood())


def seasonal(model, y):
    parts = model.decompose()
    oracle = Oracle(parts, y)
    return oracle.given(oracle.x[:, len(parts["trend"].state_space().transition)])[0]


@pytest.mark.parametrize("name", SEASONAL)
def test_the_seasonal_is_that_of_seats(name):
    model = SEASONAL[name]
    series, log = (AIR, True) if model.seasonal_order[3] == 12 else (QUARTERS, False)
    ours, theirs = seasonal(model, np.log(series) if log else series), x13.seats(series, model, log)
    is_exact = not (model.order[0] or model.seasonal_order[0])
    assert np.std(ours - theirs) < (1e-7 if is_exact else 0.002) * theirs.std()


def test_what_is_left_of_the_difference_lies_in_how_seats_continues_the_series():
    """Exact forecasts and backcasts leave an exact seasonal as it was. SEATS then finds ours."""
    model, years = arima(ma=[-0.4], sar=[0.3], sma=[-0.7], period=4), 25
    short = QUARTERS[:20].astype(float)
    longer = short.reindex(pd.period_range(short.index[0] - 4 * years, periods=20 + 8 * years))
    oracle = Oracle(model, longer)
    longer[:] = oracle.given(oracle.observations[:, 0])[0]
    ours = seasonal(model, short)
    assert np.ptp(ours - x13.seats(short, model, False)) > 0.002 * ours.std()
    theirs = x13.seats(longer, model, False)[4 * years : -4 * years]
    assert np.ptp(ours - theirs) < 1e-5 * ours.std()


@pytest.mark.slow
def test_our_smoother_takes_the_parts_and_they_can_be_stored(tmp_path):
    model, y = SEASONAL["airline"], np.log(AIR.to_numpy())
    kf.dump(model.decompose(), tmp_path / "parts.kfjax")
    smoothed = kf.smooth(kf.load(tmp_path / "parts.kfjax"), y)
    assert (
        np.ptp(np.asarray(smoothed.component("seasonal").mean) - x13.seats(AIR, model, True)) < 1e-8
    )
    assert smoothed.log_likelihood == pytest.approx(Oracle(model, y).log_likelihood())


def test_a_model_without_a_decomposition_gives_way_to_the_nearest():
    model = arima(ma=[-0.4], sma=[0.4])
    with pytest.warns(UserWarning, match="no admissible decomposition"):
        parts = model.decompose()
    apart = lambda other: np.std(np.log(other / spectrum(model)))
    distance = apart(sum(map(spectrum, parts.parts)))
    assert parts["irregular"].variance < 1e-4 * model.variance
    assert distance == pytest.approx(decompose([model])[1][0], rel=0.01)
    rivals = [arima(ma=[a], sma=[b]) for a in (-0.6, -0.4, -0.2) for b in (0, 0.1, 0.15, 0.2)]
    admissible = [x for x, off in zip(rivals, decompose(rivals)[1], strict=True) if not off]
    assert 0 < distance < min(apart(spectrum(x)) for x in admissible)


def test_the_nearest_is_found_where_far_more_noise_is_lacking_than_the_model_has():
    model = arima([-0.1, -0.14, -0.28], sar=[0.84], sma=[-1.685, 0.884])
    (parts,), (distance,) = decompose([model])
    apart = np.std(np.log(sum(map(spectrum, parts.parts)) / spectrum(model)))
    assert max(apart, distance) < 0.6  # The first start alone ends at 1.3.


def test_models_whose_roots_go_to_different_parts_get_the_same_orders():
    models = [arima([x], [-0.5], sma=[-0.6]) for x in (0.2, 0.7, -0.7)]
    sums = decompose(models)[0]
    assert len({jax.tree.structure(x) for x in sums}) == 1
    for model, parts in zip(models, sums, strict=True):
        assert_allclose(sum(map(spectrum, parts.parts)), spectrum(model), rtol=1e-5)


def test_it_needs_concrete_coefficients():
    with pytest.raises(ValueError, match=r"arima\.ma"):
        kf.ARIMA((0, 1, 1)).decompose()
    with pytest.raises(ValueError, match="outside jit"):
        jax.jit(kf.ARIMA.decompose)(SEASONAL["airline"])
