"""Choosing the orders of an ARIMA model, after Hyndman and Khandakar (2008)."""

import itertools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import ArrayLike

from kfjax._components.arima import ARIMA
from kfjax._components.periods import Periods
from kfjax._core.arrays import check_count, is_traced, warn
from kfjax._core.positions import by_position, index_of
from kfjax._core.status import Status
from kfjax._estimation import unit_roots
from kfjax._estimation.arima_candidates import Candidates, Orders, Trial
from kfjax._estimation.result import Fit
from kfjax._runtime.programs import ahead_of_time

_LONGEST_PERIOD = 200
# The p, q, P and Q that are tried first, each with a mean if the differences allow one.
_FIRST = (0, 0, 0, 0), (1, 0, 1, 0), (0, 1, 0, 1), (2, 0, 0, 0), (0, 1, 0, 0), (2, 2, 1, 1)
# Of p, q, P, Q and the mean: each alone, and both polynomials of a pair at once.
_MOVES = [
    move
    for move in itertools.product((0, -1, 1), repeat=5)
    if any(move[:2]) + any(move[2:4]) + any(move[4:]) == 1
]


class Candidate(NamedTuple):
    """A model that the search tried. `dropped` is empty, or says why it could not win."""

    order: tuple[int, int, int]
    seasonal_order: tuple[int, int, int, int]
    mean: bool
    aicc: float
    dropped: str


class Selection(Fit):
    """The fit that `select_arima` chose.

    Attributes:
        candidates: All that were tried, the best first and the dropped ones last.
    """

    candidates: tuple[Candidate, ...] = eqx.field(static=True)

    @property
    def aicc(self) -> float:
        """The AIC with its correction for a small sample."""
        return self.candidates[0].aicc

    def __repr__(self) -> str:
        assert isinstance(self.model, ARIMA)
        best = f"{self.model.in_words()}, the best of {len(self.candidates)} by AICc"
        return f"{best} ({self.aicc:.2f})\n{super().__repr__()}"


def select_arima(
    y: ArrayLike, period: int | None = None, *, d: int | None = None, D: int | None = None
) -> Selection:
    """Choose an ARIMA model: its differences by tests, and its orders and mean by AICc.

    The result is a `Fit`, with its `aicc` and the `candidates` besides. It is computed in float64.

    Args:
        y: One series, with NaN for gaps.
        period: Of the season, or 1 for none. By default 12 or 4 for a Series on months or
            quarters, and otherwise 1.
        d: The number of differences, in place of the test.
        D: Likewise for seasonal differences.
    """
    return choose_orders(y, period, d, D, fixed_season=False)


def choose_orders(
    y: ArrayLike, period: int | None, d: int | None, D: int | None, fixed_season: bool
) -> Selection:
    """With `fixed_season`, a seasonal moving average may cancel the seasonal differences."""
    if is_traced(y):
        raise ValueError("select_arima cannot run under jit or vmap. Call it for each series.")
    period = _period_of(y) if period is None else check_count(period, "period")
    if period > _LONGEST_PERIOD:
        raise ValueError(
            f"A period of {period} needs too many states; the limit is {_LONGEST_PERIOD}. "
            "Describe so long a season by kf.Harmonics."
        )
    with jax.enable_x64(True), ahead_of_time():
        values = _checked(by_position(y, None))
        D = unit_roots.seasonal_differences(values, period) if D is None else check_count(D, "D", 0)
        if D and period < 2:
            raise ValueError("Seasonal differences need a period. Give one, such as period=12.")
        w = values
        for _ in range(D):
            w = unit_roots.differenced(w, period)
        d = unit_roots.differences(w) if d is None else check_count(d, "d", 0)
        if (count := int(np.isfinite(values).sum()) - d - D * period) < 3:
            raise ValueError(
                f"y is too short: the differences leave {max(count, 0)} values, and it takes 3. "
                "Give a longer series, or fewer differences."
            )
        w = np.diff(w, d)
        if len(w := w[np.isfinite(w)]) > 2 and np.ptp(w) <= 1e-14 * np.nanmax(np.abs(values)):
            raise ValueError("Once differenced, y is constant, so it has no noise to describe.")
        seasonal = 0 if period == 1 else 2 if period <= 24 else 1
        pool = Candidates(
            values, d, D, period, (5, 5, seasonal, seasonal, int(d + D < 2)), fixed_season
        )
        return _result(pool, _search(pool, count))


def _period_of(y: Any) -> int:
    if getattr(index := index_of(y), "month", None) is None:
        return 1
    try:
        return Periods.from_dates(index).per_year
    except ValueError:
        return 1


def _checked(y: Any) -> np.ndarray:
    values = np.asarray(y, float)
    if values.ndim not in (1, 2) or values.size != len(values):
        raise ValueError(f"y has shape {values.shape}, but needs shape (time,). Choose one series.")
    if np.isinf(values).any():
        raise ValueError(Status.INFINITE_DATA.message)
    if (count := np.isfinite(values).sum()) < 4:
        raise ValueError(f"y is too short: it has {count} values, and a choice takes at least 4.")
    if np.nanmin(values) == np.nanmax(values):
        raise ValueError("y is constant, so there is no model to choose.")
    return values.ravel()


def _search(pool: Candidates, count: int) -> list[Trial]:
    """Try the neighbours of the best so far, each from its estimates, until none is better."""
    lengths = [1, 1, pool.period, pool.period]
    # A polynomial reaches over at most a third of the data, or one lag if they are longer.
    limits = [max(count // (3 * x), count > x + 1) for x in lengths]
    most = np.minimum(pool.most, [*limits, 1])
    tried: dict[Orders, Trial] = {}

    def attempt(orders: Any, start: np.ndarray | None = None) -> None:
        own: Orders = tuple(map(int, orders))
        if own not in tried and min(own) >= 0 and (own <= most).all() and sum(own) + 2 < count:
            tried[own] = pool.fit(own, start)

    attempt((0,) * 5)
    for orders in _FIRST:
        attempt(np.minimum((*orders, 1), most))
    explored: set[Orders] = set()
    polished: set[Orders] = set()
    while (best := min(tried.values(), key=_rank)).orders not in polished:
        if best.orders in explored:  # Its last steps may end near a unit root.
            polished.add(best.orders)
            final = pool.fit(best.orders, best.position, final=True)
            tried[best.orders] = final._replace(steps=best.steps + final.steps)
        explored.add(best.orders)
        for move in _MOVES:
            attempt(np.add(best.orders, move), best.position)
    return sorted(tried.values(), key=_rank)


def _rank(trial: Trial) -> tuple[bool, float]:
    return bool(trial.fault), trial.aicc


def _result(pool: Candidates, trials: list[Trial]) -> Selection:
    best = trials[0]
    if best.fault:
        raise ValueError("No ARIMA model could be fitted. Give fewer differences, or more data.")
    if not best.converged:
        warn("The fit of the chosen model did not converge. Give its model to kf.fit to go on.")

    def described(trial: Trial) -> Candidate:
        p, q, P, Q, mean = trial.orders
        seasonal = (P, pool.D, Q, pool.period) if P + pool.D + Q else (0, 0, 0, 0)
        return Candidate((p, pool.d, q), seasonal, bool(mean), float(trial.aicc), trial.fault)

    optimum = pool.optimum(best)
    counts = best.status, best.steps, best.observation_count, sum(best.orders) + 1
    fields: Any = [np.asarray(x) for x in (best.log_likelihood, best.converged, *np.int32(counts))]  # type: ignore[misc, arg-type]
    return Selection(optimum.coordinates.template, *fields, optimum, tuple(map(described, trials)))  # type: ignore[call-arg, arg-type]
