"""Whether a series has a season or a unit root, in NumPy. NaN marks a gap throughout."""

import numpy as np
import scipy
from jaxtyping import Float

Values = Float[np.ndarray, " time"]

SEASON_LEVEL = 0.01
_KPSS_LIMIT = 0.463  # at 5%, from Kwiatkowski, Phillips, Schmidt and Shin (1992)
_STRONG = 0.64  # the seasonal strength from which Hyndman's auto.arima takes differences


def differenced(y: Float[np.ndarray, "time *x"], lag: int = 1) -> Float[np.ndarray, "_ *x"]:
    """Shorter by the lag."""
    return y[lag:] - y[:-lag]


def _with_past(y: Values, period: int) -> tuple[Float[np.ndarray, " time-1"], np.ndarray]:
    """The changes, and a constant and their last few values, which take up their correlation."""
    w = differenced(y)
    seen = np.isfinite(w)
    w = w - (w[seen].mean() if seen.any() else 0)
    lags = range(1, min(3, period // 2, int(seen.sum()) // 15) + 1)
    known = np.nan_to_num(w) / (np.nan_to_num(w).std() or 1)
    return w, np.column_stack([np.ones(len(w)), *(np.pad(known, (k, 0))[:-k] for k in lags)])


def _residuals(w: Values, x: np.ndarray) -> tuple[Values, int]:
    """With zeros in the gaps, and their degrees of freedom."""
    seen = np.isfinite(w)
    weights, _, rank, _ = np.linalg.lstsq(x[seen], w[seen])
    return np.where(seen, w - x @ weights, 0), int(seen.sum() - rank)


def effect_p_value(y: Values, x: Float[np.ndarray, "time columns"], period: int) -> float:
    """Of the F test that the changes in `x` explain nothing of those in `y`. NaN if too few."""
    w, past = _with_past(y, period)
    without, more = _residuals(w, past)
    within, freedom = _residuals(w, np.hstack([past, differenced(x)]))
    if not 0 < freedom < more:
        return np.nan
    if without @ without <= 1e-24 * np.nansum(y**2):  # A straight line, but for rounding.
        return 1.0
    share = min((within @ within) / (without @ without), 1)
    return float(scipy.special.betainc(freedom / 2, (more - freedom) / 2, share))


def season_p_value(y: Values, period: int) -> float:
    """Of no season: twice the lesser of an F test for a fixed one and a QS test for one that moves.

    QS is the Ljung-Box statistic of the positive correlations at one and two periods.
    """
    fixed = effect_p_value(y, np.eye(period)[np.arange(len(y)) % period], period)
    if not fixed < 1:
        return fixed
    w, past = _with_past(y, period)
    errors, seen, statistic = _residuals(w, past)[0], np.isfinite(w), 0.0
    for lag in (period, 2 * period):
        if (correlation := errors[lag:] @ errors[:-lag] / (errors @ errors)) <= 0:
            break
        statistic += (
            seen.sum() * (seen.sum() + 2) * correlation**2 / (seen[lag:] & seen[:-lag]).sum()
        )
    return min(2 * fixed, 2 * float(scipy.special.chdtrc(2, statistic)), 1.0)


def _averaged(y: Values, weights: np.ndarray, least: float) -> Values:
    """A centred moving average of what is there, if that has this share of the weight."""
    sums, shares = (
        np.convolve(x, weights / weights.sum())[len(weights) // 2 :][: len(y)]
        for x in (np.nan_to_num(y), np.isfinite(y))
    )
    return sums / np.where(shares > least, shares, np.nan)


def seasonal_strength(y: Values, period: int) -> float:
    """The share of the variance around a moving average that a slowly moving season explains."""
    year = np.convolve(np.ones(period), np.ones(2 - period % 2))
    years = np.kron(1 - np.linspace(-1, 1, 13)[1:-1] ** 2, np.eye(1, period)[0])[: 1 - period]
    season = np.zeros(len(y))
    for _ in range(3):  # Without the season, the average is less upset by gaps and by the ends.
        rest = y - _averaged(y - season, year, 0)
        season = np.nan_to_num(_averaged(rest, years, 0))
    return float(1 - np.nanvar(rest - season) / np.nanvar(rest))


def has_unit_root(y: Values) -> bool:
    """Whether the KPSS test rejects that the series is stationary around a level."""
    if (count := np.isfinite(y).sum()) < 4 or np.nanmin(y) == np.nanmax(y):
        return False
    errors, lags = y[np.isfinite(y)] - np.nanmean(y), int(3 * np.sqrt(count) / 13)
    long_run = errors @ errors + 2 * sum(
        (1 - lag / (lags + 1)) * (errors[lag:] @ errors[:-lag]) for lag in range(1, lags + 1)
    )
    return bool((errors.cumsum() ** 2).sum() / (count * long_run) > _KPSS_LIMIT)


def seasonal_differences(y: Values, period: int) -> int:
    """1 for a season that is both significant and strong, and otherwise 0."""
    if period < 2 or np.isfinite(y).sum() < 2 * period + 4:
        return 0
    return int(season_p_value(y, period) <= SEASON_LEVEL and seasonal_strength(y, period) > _STRONG)


def differences(y: Values) -> int:
    """How many it takes, up to 2, for the KPSS test to pass."""
    return next((d for d in range(2) if not has_unit_root(np.diff(y, d))), 2)
