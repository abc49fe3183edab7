"""ARIMA models of many orders on one series, fitted through one compiled likelihood.

Each is the largest model with some partial autocorrelations held at zero. Gradients come from
differences, for reverse mode through the largest transition costs more and is slow to compile.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from kfjax._components.arima import ARIMA
from kfjax._components.arma_arguments import POLYNOMIALS
from kfjax._components.arma_constraints import InvertiblePolynomial, StationaryPolynomial
from kfjax._components.polynomials import largest_inverse_root
from kfjax._estimation.coordinates import Coordinates
from kfjax._estimation.objective import Likelihood
from kfjax._estimation.result import Optimum
from kfjax._estimation.unit_roots import differenced
from kfjax._kernels.chandrasekhar_method import Chandrasekhar
from kfjax._kernels.method import DEFAULT, Method
from kfjax._runtime.calls import compiled
from kfjax._runtime.padding import round_length, with_gaps

Orders = tuple[int, ...]  # p, q, P, Q, and 1 for a mean

_LARGEST_ROOT = 1 / 1.01  # of the inverse roots of a candidate that may win
_ENOUGH = 1e-3  # the log-likelihood that a further step would gain
_RIDGE = 0.02  # on the information for each observation


@functools.partial(compiled, weight=8)
def _evaluate(
    points: Float[Array, "point free"], count: Array, y: Array, shape: tuple, method: Method
) -> Float[Array, "point 4+free"]:
    """At the first points: minus the log-likelihood, σ², the count, the status, the parameters."""
    (p, d, q), (P, D, Q, _) = shape
    likelihood = Likelihood(method, 0, True)

    def at(i: Array, found: Array) -> Array:
        *shares, mean = jnp.split(points[i], np.cumsum([p, q, P, Q]))
        pairs = zip([StationaryPolynomial(), InvertiblePolynomial()] * 2, shares, strict=True)
        estimates = [kind.from_free(free, free) for kind, free in pairs]
        given: Any = dict(zip(POLYNOMIALS, estimates, strict=True))
        model = ARIMA(*shape, **given, variance=1.0, mean=d + D < 2 and mean[0])
        value, extras = likelihood.objective(*likelihood.terms(model, y), mean[0])
        outcome, factor, used = extras.details
        row = jnp.stack([value, factor, used, outcome.status.astype(y.dtype)])
        return found.at[i].set(jnp.concatenate([row, *estimates, mean]))

    return lax.fori_loop(0 * count, count, at, jnp.zeros((len(points), 4 + points.shape[1])))


class _Point(NamedTuple):
    """Minus the log-likelihood at `x`, its gradient, and the rows of `_evaluate` that gave them."""

    x: np.ndarray
    value: float
    gradient: np.ndarray
    rows: np.ndarray


def _bfgs(
    at: Callable[[np.ndarray], _Point],
    point: _Point,
    hessian: np.ndarray,
    enough: float,
    most_steps: int,
) -> tuple[_Point, float, int]:
    """The last point, the gain that the last search direction promised, and the number of steps.

    SciPy's BFGS would spend as long again on its line search and on itself.
    """
    inverse, steps = np.linalg.inv(hessian), 0
    while (gain := point.gradient @ inverse @ point.gradient / 2) > enough:
        x, value, gradient, _ = point
        move = -inverse @ gradient
        move /= max(2 * np.abs(move).max(), 1)
        for _trial in range(12):  # Armijo's rule, with each retry at the minimum of a parabola.
            new, slope = at(x + move), gradient @ move
            if new.value <= value + 1e-4 * slope + 1e-13 * abs(value):
                break
            move *= np.clip(np.nan_to_num(-slope / (new.value - value - slope) / 2), 0.1, 0.5)
        else:
            break
        change = new.gradient - gradient
        if (curvature := move @ change) > 0:
            projection = np.eye(len(x)) - np.outer(move, change) / curvature
            inverse = projection @ inverse @ projection.T + np.outer(move, move) / curvature
        else:
            inverse *= 2
        point, steps = new, steps + 1
        if steps == most_steps:
            break
    return point, gain, steps


class Trial(NamedTuple):
    """A fitted candidate. `position` and `estimates` have the places of the largest model."""

    orders: Orders
    position: np.ndarray
    estimates: np.ndarray
    log_likelihood: float
    variance: float
    observation_count: int
    status: int
    steps: int
    converged: bool
    fault: str

    @property
    def aicc(self) -> float:
        """The variance counts as a parameter. It is infinite if the fit failed."""
        k, n = sum(self.orders) + 1, self.observation_count
        if not (n > k + 1 and np.isfinite(self.log_likelihood)):
            return np.inf
        return 2 * k * n / (n - k - 1) - 2 * self.log_likelihood


@dataclasses.dataclass(frozen=True, eq=False)
class Candidates:
    """All models with this differencing, up to the `most` orders."""

    y: Float[np.ndarray, " time"]
    d: int
    D: int
    period: int
    most: Orders
    fixed_season: bool  # whether the seasonal moving average may have a unit root

    def _differenced(self, y: np.ndarray) -> np.ndarray:
        return functools.reduce(differenced, [1] * self.d + [self.period] * self.D, y)

    @functools.cached_property
    def _location(self) -> tuple[float, float]:
        """The mean and the standard deviation of the differences."""
        w = self._differenced(self.y)
        w = w[np.isfinite(w)] if np.isfinite(w).sum() > 1 else self.y - np.nanmean(self.y)
        return float(np.nanmean(w)), float(np.nanstd(w))

    @functools.cached_property
    def _problems(self) -> list[tuple]:
        """Without a mean and with a rough one taken out, the last arguments of `_evaluate`.

        Without gaps the differences have the same likelihood, and it is quicker to compute.
        """
        seen = np.flatnonzero(np.isfinite(self.y))
        y, whole = self.y[seen[0] : seen[-1] + 1], seen[-1] - seen[0] < len(seen)
        path = (np.arange(len(y)) / self.period**self.D) ** min(self.d + self.D, 1)
        (p, q, P, Q, _), d, D = self.most, *((0, 0) if whole else (self.d, self.D))
        shape, method = ((p, d, q), (P, D, Q, self.period)), Chandrasekhar(0) if whole else DEFAULT
        series = [self._differenced(x) if whole else x for x in (y, y - self._location[0] * path)]
        return [(with_gaps(x, round_length(len(x))), shape, method) for x in series]

    def places(self, orders: Orders) -> list[np.ndarray]:
        """Where each polynomial of a candidate, and its mean, lie in the largest model."""
        starts = np.cumsum([0, *self.most[:4]])
        return [start + np.arange(order) for start, order in zip(starts, orders, strict=True)]

    @np.errstate(invalid="ignore", divide="ignore", over="ignore")
    def fit(self, orders: Orders, start: np.ndarray | None = None, final: bool = False) -> Trial:
        """From a `position`. Only a `final` fit goes on to the tolerance that `kf.fit` has."""
        size, places = sum(self.most[:4]) + 1, self.places(orders)
        free, step = np.concatenate(places), 1e-5 if final else 1e-7
        units, ahead = np.append(np.ones(size - 1), self._location[1]), np.eye(size)[free]
        moves = step * np.vstack([np.zeros(size), ahead, -ahead[: len(free) * final]])
        points = np.zeros((2 * size + 1, size))

        def at(x: np.ndarray) -> _Point:
            """The gradient is by forward differences, or for a final fit by central ones."""
            points[: len(moves)] = (x @ ahead + moves) * units
            count = np.asarray(len(moves), np.int32)
            rows = np.asarray(_evaluate(points, count, *self._problems[orders[4]]))[:count]
            below = rows[1 + len(x) :, 0] if final else rows[0, 0]
            gradient = (rows[1 : 1 + len(x), 0] - below) / (step * (1 + final))
            return _Point(x, rows[0, 0], gradient, rows)

        first = at(np.zeros(len(free)) if start is None else start[free])
        hessian = self._information(first.rows[: 1 + len(free)], step, orders[4])
        limits = (1e-12, 300) if final else (_ENOUGH, 40)
        (x, value, _, rows), gain, steps = _bfgs(at, first, hessian, *limits)
        estimates, (_, variance, count, status) = rows[0, 4:].copy(), np.nan_to_num(rows[0, :4])
        estimates[-1] += self._location[0]
        fault = "" if np.isfinite(value) and gain < 0.1 else "no optimum"
        for own, sign in zip(places, (-1, 1, -1, 1)[: 4 - self.fixed_season], strict=False):
            if len(own) and np.isfinite(value):
                root = largest_inverse_root(-sign * estimates[own, None, None])
                fault = "near a unit root" if root > _LARGEST_ROOT else fault
        counts = int(count), int(status), steps
        return Trial(orders, x @ ahead, estimates, -value, variance, *counts, gain < 1e-8, fault)

    @functools.cached_property
    def _waves(self) -> list[np.ndarray]:
        """For each polynomial, its terms at frequency zero and at others that cover the circle."""
        angles = np.append(0, np.pi * (np.arange(101) + 0.5) / 101)
        lags = [np.arange(1, n + 1) * self.period ** (i // 2) for i, n in enumerate(self.most[:4])]
        return [(-1) ** (i + 1) * np.exp(-1j * np.outer(x, angles)) for i, x in enumerate(lags)]

    def _information(self, rows: np.ndarray, step: float, has_mean: int) -> np.ndarray:
        """Whittle's approximation, from a point and its neighbours. It spares BFGS half its steps.

        A little is added to the diagonal, for where the two sides of the model cancel.
        """
        pairs = zip(self.places(self.most), self._waves, strict=False)
        ar, ma, sar, sma = (np.abs(1 + rows[:, 4 + own] @ waves) for own, waves in pairs)
        logs = np.log(ma * sma / (ar * sar) + 1e-3)
        slopes, (_, variance, count) = (logs[1:, 1:] - logs[:1, 1:]) / step, rows[0, :3]
        found = 2 * slopes @ slopes.T / slopes.shape[1]
        if has_mean:
            found[-1, -1] = min(self._location[1] ** 2 / variance / np.exp(2 * logs[0, 0]), count)
        found = count * (found + _RIDGE * np.eye(len(found)))
        return found if np.isfinite(found).all() and count > 0 else np.eye(len(found))

    def optimum(self, trial: Trial) -> Optimum:
        """As `kf.fit` would have left it for a model of just these orders."""
        (p, q, P, Q, has_mean), places = trial.orders, self.places(trial.orders)
        given: Any = {
            name: trial.estimates[own] for name, own in zip(POLYNOMIALS, places, strict=False)
        }
        seasonal = (P, self.D, Q, self.period) if P + self.D + Q else None
        mean = bool(has_mean) and trial.estimates[-1]
        model = ARIMA((p, self.d, q), seasonal, **given, variance=trial.variance, mean=mean)
        scales = [np.eye(1)] * np.count_nonzero([p, q, P, Q]) + [np.asarray(trial.variance / 4)]
        scales += [np.array([mean, self._location[1]])] * has_mean
        position = np.r_[trial.position[np.concatenate(places[:4])], np.arcsinh(2), [0] * has_mean]
        y = with_gaps(self.y, round_length(len(self.y)))
        fields: Any = position, np.ones(()), np.zeros((), bool), y, Likelihood(DEFAULT, 0, True)
        return Optimum(Coordinates(model, tuple(scales)), *fields)  # type: ignore[arg-type]
