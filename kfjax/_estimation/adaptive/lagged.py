"""What the adaptive VARMA estimators have in common: their options, lags and warm-up."""

import abc
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from kfjax._core.arrays import as_floats, check_count
from kfjax._estimation.adaptive.estimator import Estimator, RunningEstimate
from kfjax._estimation.adaptive.information import Information
from kfjax._estimation.adaptive.inputs import check_positive, read


class VARMAEstimate(RunningEstimate):
    """Estimates of y[t] = Σ ar[i] @ y[t-1-i] + e[t] + Σ ma[j] @ e[t-1-j].

    `coefficients` holds `ar` and then `ma`, row by row, and `noise_cov` is the covariance of e.

    Attributes:
        ar: The autoregressive matrices.
        ma: The moving-average matrices.
        filled: The observation, with its missing elements filled in from the model.
    """

    ar: Float[Array, "*time p series series"]
    ma: Float[Array, "*time q series series"]
    filled: Float[Array, "*time series"]


Result = TypeVar("Result", bound=VARMAEstimate)


class Belief(eqx.Module):
    """What an adaptive VARMA estimator has learnt.

    Attributes:
        information: What is known about the coefficients.
        coefficients: Its solution.
        noise: The running covariance of the noise, or its variance in each equation.
        weight: The number of observations that `noise` counts for.
    """

    information: Information
    coefficients: Float[Array, "..."]
    noise: Float[Array, "..."]
    weight: Float[Array, "..."]


class LaggedState(eqx.Module):
    """The state of an adaptive VARMA estimator.

    Attributes:
        belief: The coefficients and the noise.
        lags: The last p filled observations and then the last q residuals, newest first.
        counts: How often each series was observed in the warm-up.
        squares: The sum of the squares of those values.
    """

    belief: Belief
    lags: Float[Array, "p+q series"]
    counts: Int[Array, " series"]
    squares: Float[Array, " series"]


def _as_order(order: Any) -> tuple[int, int]:
    pair = tuple(order) if isinstance(order, tuple | list) else (order, 0)
    if len(pair) != 2:
        raise ValueError(f"order must be p or (p, q); got {order!r}.")
    check_count(pair[0], "p", 0)
    check_count(pair[1], "q", 0)
    check_count(sum(pair), "p + q", 1)
    return int(pair[0]), int(pair[1])


def _as_scale(value: Any) -> Any:
    return None if value is None else as_floats(value, "scale")


class LaggedEstimator(Estimator[LaggedState, Result]):
    """A regression of several series on their own past and on past residuals.

    The first observations only supply lags and a size for each series. The recursion then
    starts from zero coefficients, with a prior and a noise covariance in those units.
    """

    series: int = eqx.field(static=True)
    order: tuple[int, int] = eqx.field(static=True, converter=_as_order)
    warm_up: int | None = eqx.field(static=True, default=None, kw_only=True)
    scale: Any = eqx.field(default=None, kw_only=True, converter=_as_scale)
    prior_variance: Float[ArrayLike, ""] = eqx.field(default=1.0, kw_only=True)

    def __check_init__(self) -> None:
        check_count(self.series, "series", 1)
        check_count(self._warm_up, "warm_up", max(self.order[0], 1))
        check_positive("prior_variance", self.prior_variance)
        if self.scale is not None:
            check_positive("scale", self.scale, (self.series,))

    @abc.abstractmethod
    def _start(self, scale: Array, prior_sd: Array) -> Belief:
        """The belief from which the recursion starts."""

    @abc.abstractmethod
    def _learn(
        self, belief: Belief, lags: Array, y: Array, observed: Bool[Array, " series"]
    ) -> tuple[Belief, Array, Result]:
        """The next belief, the residual and the estimates.

        Missing elements of `y` are zero. Nothing may be NaN, since it would reach gradients.
        """

    @property
    def _warm_up(self) -> int:
        return self.series * (sum(self.order) + 1) + 1 if self.warm_up is None else self.warm_up

    @property
    def _least_points(self) -> int:
        return self._warm_up + 1

    def _init(self, dtype: np.dtype) -> LaggedState:
        lags = jnp.zeros((sum(self.order), self.series), dtype)
        return self._warming_up(lags, jnp.zeros(self.series, "int32"), jnp.zeros_like(lags[0]))

    def _warming_up(self, lags: Array, counts: Array, squares: Array) -> LaggedState:
        """The state from which the recursion would start if the warm-up ended here."""
        if self.scale is None:
            mean_squares = squares / jnp.maximum(counts, 1).astype(lags.dtype)
            scale = jnp.sqrt(jnp.where(squares == 0, 1, mean_squares))
        else:
            scale = jnp.broadcast_to(jnp.asarray(self.scale, lags.dtype), (self.series,))
        prior_sd = jnp.sqrt(jnp.asarray(self.prior_variance, lags.dtype))
        return LaggedState(self._start(scale, prior_sd), lags, counts, squares)

    def _advance(self, state: LaggedState, y: Array, x: None) -> tuple[LaggedState, Result]:
        observed = ~jnp.isnan(y)
        known = jnp.where(observed, y, 0)
        warm = jnp.all((state.counts >= self._warm_up) & (state.squares != 0))

        belief, residual, estimate = self._learn(state.belief, state.lags, known, observed)
        filled = estimate.filled
        lags = self._shift(state.lags, filled, residual)
        running = LaggedState(belief, lags, state.counts, state.squares)
        waiting = self._warming_up(
            self._shift(state.lags, known, jnp.zeros_like(known)),
            state.counts + observed.astype("int32"),
            state.squares + known**2,
        )
        state = jax.tree.map(lambda a, b: jnp.where(warm, a, b), running, waiting)

        estimate = jax.tree.map(lambda value: jnp.where(warm, value, jnp.nan), estimate)
        gaps = jnp.where(observed, estimate.innovation, jnp.nan), jnp.where(warm, filled, y)
        return state, eqx.tree_at(lambda e: (e.innovation, e.filled), estimate, gaps)

    def _shift(self, lags: Array, y: Array, residual: Array) -> Array:
        p, q = self.order
        return jnp.vstack([jnp.vstack([y, lags[:p]])[:p], jnp.vstack([residual, lags[p:]])[:q]])

    def _read(self, y: Any, x: Any, time: tuple[int, ...], dtype: np.dtype) -> tuple[Array, None]:
        if x is not None:
            raise ValueError("This estimator takes no x: its regressors are the past of y.")
        return read("y", y, (*time, self.series), dtype), None

    def _why_undetermined(self, y: Array, x: None, last_cov: np.ndarray) -> str:
        for column, values in enumerate(np.asarray(y).T):
            name = f"Series {column} of y"
            if np.isnan(values).all():
                return f"{name} is never observed: every value is NaN. Leave it out."
            if not np.nan_to_num(values).any():
                return f"{name} is always zero, so it has no noise to estimate. Leave it out."
            early = values[:-1][~np.isnan(values[:-1])]
            if len(early) < self._warm_up or not early.any():
                return (
                    f"Too few points: series {column} of y has {len(early)} values before the "
                    f"last row, and the warm-up needs {self._warm_up} that are not all zero. "
                    "Give more data, or lower the order or warm_up."
                )
        return f"The estimates overflowed {y.dtype}. Rescale y, or lower the order."
