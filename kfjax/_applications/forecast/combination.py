"""From series that begin at row 0 to the average of their members' forecasts, with limits."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import lax
from jaxtyping import Array, Bool, Float

from kfjax._applications.forecast.members import TRENDS, Member
from kfjax._core.model import Model
from kfjax._core.problem import make_problem
from kfjax._core.verbs import forecast
from kfjax._estimation.fit import fit
from kfjax._estimation.fit_many import over_series
from kfjax._kernels.method import DEFAULT

MEMBERS = [*TRENDS, *(f"{name} of logs" for name in TRENDS)]
FEWEST = 8  # observations for a fit
SIMPLE = "last value"

_TEMPERING = 1.5  # A member's weight is its likelihood to the power of this over the count.
_FARTHEST = 2  # standard deviations that a value may lie from what all the others predict


class Combined(NamedTuple):
    """The forecast and its two limits, which members took part, and whether they had a season."""

    quantiles: Float[Array, "*series 3 steps"]
    used: Bool[Array, "*series members"]
    seasonal: Bool[Array, "*series"]


def combined(
    ys: np.ndarray, period: int, steps: int, confidence: float, progress: bool | None
) -> Combined:
    """For each row of `ys`, on all cores and devices."""
    shares = np.array([(1 - confidence) / 2, (1 + confidence) / 2])
    season = period if period > 1 else 0
    return over_series(_combine, ys, season, steps, shares, chunk_size=16, progress=progress)


def _combine(y: Float[Array, " time"], period: int, steps: int, shares: Array) -> Combined:
    seen = ~jnp.isnan(y)
    count, gaps_after = seen.sum(dtype=y.dtype), seen[::-1].argmax()
    seasonal = (count > 1.5 * period) & (period > 0)
    logs = jnp.where(jnp.nanmin(y) > 0, jnp.log(y), jnp.nan)
    jacobian = jnp.nansum(logs) - logs[0]  # The first value only fixes the level.

    def member(choice: tuple[Array, Array]) -> tuple[Array, Array, Array]:
        trend, is_log = choice
        data, model = jnp.where(is_log, logs, y), Member(period, trend, seasonal.astype(y.dtype))
        result = fit(model, data, tolerance=1e-3, max_steps=60)
        # The padding moves to the front, so that the forecast starts at the last observation.
        past = jnp.roll(_winsorized(result.model, data), gaps_after)
        ahead = forecast(result.model, past, steps)
        value = result.log_likelihood - jnp.where(is_log, jacobian, 0)
        return ahead.mean[:, 0], jnp.sqrt(ahead.cov[:, 0, 0]), value

    trends, is_log = np.array([*TRENDS.values()] * 2), np.arange(len(MEMBERS)) >= len(TRENDS)
    mean, sd, value = lax.map(member, (trends, is_log))
    value = jnp.where(jnp.isfinite(mean + sd).all(axis=1), value, jnp.nan)
    # In log-likelihood for each observation. A member that falls short by 1 is left out.
    shortfall = (jnp.nanmax(value) - value) / count
    weights = jnp.where(shortfall < 1, jnp.exp(-_TEMPERING * shortfall), 0)[:, None]
    weights /= weights.sum()
    sd *= jnp.sqrt(count / (count - 5))  # The variances were fitted to these very errors.
    quantiles = jax.vmap(_quantile, (0, None, None, None, None))(shares, mean, sd, is_log, weights)
    average = jnp.nansum(weights * jnp.where(is_log[:, None], jnp.exp(mean), mean), axis=0)
    return Combined(jnp.vstack([average.clip(*quantiles), quantiles]), shortfall < 1, seasonal)


def _winsorized(model: Model, y: Float[Array, " time"]) -> Float[Array, " time"]:
    """With each outlier drawn in, so that it does not pass into the level or the season."""
    scores = DEFAULT.disturbance_scores(make_problem(model, y).system)[1]
    sd = scores.cov[:, 0, 0] ** -0.5  # of a value, given all the others
    t = scores.mean[:, 0] * sd
    return y - jnp.nan_to_num((t - t.clip(-_FARTHEST, _FARTHEST)) * sd)


def _quantile(share: Array, mean: Array, sd: Array, is_log: np.ndarray, weights: Array) -> Array:
    """By bisection, between the least and the greatest of the members' own quantiles."""
    is_log, used = is_log[:, None], weights > 0
    own = mean + jax.scipy.special.ndtri(share) * sd
    own = jnp.where(used, jnp.where(is_log, jnp.exp(own), own), jnp.nan)

    def halve(_: Array, ends: tuple) -> tuple:
        x = ((ends[0] + ends[1]) / 2)[None]
        z = (jnp.where(is_log, jnp.log(jnp.maximum(x, 0)), x) - mean) / sd
        enough = jnp.nansum(weights * jax.scipy.special.ndtr(z), axis=0) >= share
        return jnp.where(enough, ends[0], x[0]), jnp.where(enough, x[0], ends[1])

    return lax.fori_loop(0, 48, halve, (jnp.nanmin(own, axis=0), jnp.nanmax(own, axis=0)))[1]


def last_value(y: np.ndarray, steps: int, confidence: float) -> Float[np.ndarray, "3 steps"]:
    """A random walk, for a series that cannot be fitted. One value sets no limits."""
    rows = np.flatnonzero(~np.isnan(y))
    reach = np.full(steps, np.inf)
    if len(rows) > 1:
        variance = np.mean(np.diff(y[rows]) ** 2 / np.diff(rows)) * np.arange(1, steps + 1)
        reach = scipy.special.stdtrit(len(rows) - 1, (1 + confidence) / 2) * np.sqrt(variance)
    return y[rows[-1]] + np.array([np.zeros(steps), -reach, reach])
