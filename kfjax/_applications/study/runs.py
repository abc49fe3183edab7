"""Replications of Monsell's study, as arrays.

The smoother's gains depend on λ alone, and its estimate is linear in the data and in the start.
So it runs once for each λ, on unit vectors, and a replication is a few matrix products.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from kfjax._applications.study import monsell
from kfjax._applications.study.monsell import LAMBDAS, MONTHS, SERIES
from kfjax._components.noise import Noise
from kfjax._components.trading_day import Form, TradingDay
from kfjax._core.initial import Known
from kfjax._core.model import StateSpace
from kfjax._core.problem import make_problem
from kfjax._core.verbs import smooth
from kfjax._estimation.monte_carlo import monte_carlo
from kfjax._estimation.spectrum import Joint, Spectrum
from kfjax._kernels.system import System
from kfjax._runtime.calls import compiled

# The state equations that are compared. The first is the paper's.
EQUATIONS: dict[str, tuple[Form, int]] = {
    "monsell": ("monsell", 1),
    "harvey": ("harvey", 1),
    "monsell, order 2": ("monsell", 2),
    "harvey, order 2": ("harvey", 2),
}

_DRAWS = [series.draw for series in SERIES.values()]
_SDS = np.sqrt([series.noise_variance for series in SERIES.values()])
_TRUE_STARTS = np.array([series.weights[0] for series in SERIES.values()])


class Maps(NamedTuple):
    """The true trading-day components, and the linear maps that estimate them."""

    effects: Float[np.ndarray, "series time"]
    constant: Float[np.ndarray, "time time"]  # from the data to the constant method's estimate
    regression: Float[np.ndarray, "6 time"]  # from the data to the estimated start
    of_data: Float[Array, "lambdas time time"]  # to the smoother's estimate
    of_start: Float[Array, "lambdas time 6"]

    @staticmethod
    def of(factor: float) -> "Maps":
        """For the regressors times a factor."""
        x, early = monsell.regressors(factor), monsell.START_MONTHS
        regression = np.pad(np.linalg.pinv(x[:early]), ((0, 0), (0, len(x) - early)))
        return Maps(_effects(factor), x @ np.linalg.pinv(x), regression, *_smoother_maps(x))


def _effects(factor: float) -> Float[np.ndarray, "series time"]:
    return np.array([series.effect(factor) for series in SERIES.values()])


def kalman_effect(x: Array, lam: Array, start: Array, y: Array) -> Float[Array, " time"]:
    """The paper's estimate of the trading-day component: `Q = λI`, `R = 1` and `P0 = 1e5 I`."""
    eye = np.eye(6)
    initial = Known(start, monsell.INITIAL_VARIANCE * eye)
    model = StateSpace(eye, x[:, None], lam * eye, np.eye(1), initial)
    return smooth(model, y, observed=np.ones(len(y), bool)).component().mean


@compiled
def _smoother_maps(x: Array) -> tuple[Array, Array]:
    def response(lam: Array) -> Array:
        units = jnp.eye(6 + len(x), dtype=x.dtype)
        # In halves, since XLA hands the steps of a wider batch to a library that is slower here.
        effect = lambda u: kalman_effect(x, lam, u[:6], u[6:])
        return jax.lax.map(effect, units, batch_size=len(units) // 2).T

    both = jax.lax.map(response, jnp.asarray(LAMBDAS, x.dtype))
    return both[..., 6:], both[..., :6]


def _standard_draws(key: PRNGKeyArray) -> Float[Array, "draws time"]:
    return jax.random.normal(key, (max(_DRAWS) + 1, len(MONTHS)))


def _for_each_series(of_draws: Array) -> Array:
    """Give each series what is linear in its draw of the noise, at its own size."""
    return jnp.stack([float(sd) * of_draws[draw] for sd, draw in zip(_SDS, _DRAWS, strict=True)])


def irregulars(key: PRNGKeyArray) -> Float[Array, "series time"]:
    """The noise of the seven series in one replication."""
    return _for_each_series(_standard_draws(key))


def _scores(errors: Float[Array, "... time"]) -> Float[Array, "... 2"]:
    """EMSQ, which despite its name is a root mean square, and EMAD."""
    return jnp.stack([jnp.sqrt((errors**2).mean(axis=-1)), jnp.abs(errors).mean(axis=-1)], axis=-1)


class GridRuns(NamedTuple):
    """The paper's results for each replication. The last axis of a score is EMSQ and EMAD."""

    constant: Float[np.ndarray, "replications series 2"]
    true_start: Float[np.ndarray, "replications series lambdas 2"]
    estimated_start: Float[np.ndarray, "replications series lambdas 2"]
    start: Float[np.ndarray, "replications series 6"]


def run_grid(key: PRNGKeyArray, replications: int, maps: Maps, **options: object) -> GridRuns:
    """Adjust the seven series with each λ and both starts. Options go to `monte_carlo`."""
    if options.get("chunk_size") is None:
        options["chunk_size"] = min(replications, 64)  # so that the errors stay in the cache
    args = maps, _bias(maps)
    return GridRuns(*monte_carlo(_grid_draw, key, replications, args=args, **options))  # type: ignore[arg-type]


@compiled
def _bias(maps: Maps) -> Float[Array, "series lambdas time"]:
    """The smoother's error without noise, from the true start."""
    bias = jnp.einsum("ltu,su->slt", maps.of_data, maps.effects) - maps.effects[:, None]
    return bias + jnp.einsum("lti,si->slt", maps.of_start, _TRUE_STARTS)


def _grid_draw(key: PRNGKeyArray, maps: Maps, bias: Array) -> tuple[Array, ...]:
    draws, effects = _standard_draws(key), jnp.asarray(maps.effects)
    y = effects + _for_each_series(draws)
    start = y @ maps.regression.T
    errors = bias + _for_each_series(jnp.einsum("ltu,du->dlt", maps.of_data, draws))
    moved = jnp.einsum("lti,si->slt", maps.of_start, start - _TRUE_STARTS)
    return _scores(y @ maps.constant.T - effects), _scores(errors), _scores(errors + moved), start


class LikelihoodRuns(NamedTuple):
    """With λ by maximum likelihood and an exact diffuse start, for each of the `EQUATIONS`."""

    lam: Float[np.ndarray, "replications equations series"]
    scores: Float[np.ndarray, "replications equations series 2"]


def run_likelihood(
    key: PRNGKeyArray, replications: int, factor: float, **options: object
) -> LikelihoodRuns:
    """Estimate λ for the series that `run_grid` draws from the same key, and adjust them."""
    spectra = [_spectrum(form, order, factor) for form, order in EQUATIONS.values()]
    grids = np.array([spectrum.grid(32) for spectrum in spectra])
    args = (Spectrum(*map(np.array, zip(*spectra, strict=True))), grids, _effects(factor))  # type: ignore[arg-type]
    return LikelihoodRuns(*monte_carlo(_likelihood_draw, key, replications, args=args, **options))  # type: ignore[arg-type]


@compiled
def _system(form: Form, order: int) -> System:
    weights = TradingDay(MONTHS, True, 1.0, form=form, order=order, per_day=True)
    return make_problem(weights + Noise(0.0), jnp.zeros(len(MONTHS))).system


def _spectrum(form: Form, order: int, factor: float) -> Spectrum:
    joint = Joint.of(_system(form, order))
    return Spectrum.of(joint.diffuse, np.eye(len(MONTHS)), factor**2 * joint.cov)


def _likelihood_draw(
    key: PRNGKeyArray, spectra: Spectrum, grids: Array, effects: Array
) -> tuple[Array, Array]:
    noise = irregulars(key)

    def adjust(spectrum: Spectrum, grid: Array, y: Array, noise: Array) -> tuple[Array, Array]:
        z = spectrum.basis @ y
        lam = spectrum.estimate(z, grid)
        adjusted = (z / (1 + lam * spectrum.eigenvalues)) @ spectrum.basis  # the smoothed noise
        return lam, _scores(adjusted - noise)

    each_series = jax.vmap(adjust, (None, None, 0, 0))
    return jax.vmap(each_series, (0, 0, None, None))(spectra, grids, effects + noise, noise)
