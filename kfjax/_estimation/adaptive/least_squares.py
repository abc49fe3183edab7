"""Recursive least squares: equations 2.7-2.10 of Cipra and Motyková (1987)."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from kfjax._core.arrays import check_count, concrete
from kfjax._estimation.adaptive.estimator import Estimator, RunningEstimate
from kfjax._estimation.adaptive.information import Information
from kfjax._estimation.adaptive.inputs import check_positive, read


class RegressionState(eqx.Module):
    """The equations so far, their solution, and the discounted number of them beyond their rank."""

    information: Information
    coefficients: Float[Array, " regressors"]
    degrees_of_freedom: Float[Array, ""]


class RecursiveLeastSquares(Estimator[RegressionState, RunningEstimate]):
    """The regression y[t] = x[t] @ b + noise, equal to batch least squares at every step.

    There is no prior: each coefficient is NaN until the rows so far determine it. A row with
    a NaN in `y` or in `x` is left out.

    Attributes:
        regressors: The number of columns of `x`. Include a column of ones for an intercept.
        forgetting: A row that is k steps old has the weight `forgetting ** k`.
    """

    regressors: int = eqx.field(static=True)
    forgetting: Float[ArrayLike, ""] = 1.0

    def __check_init__(self) -> None:
        check_count(self.regressors, "regressors", 1)
        check_positive("forgetting", self.forgetting)
        known = concrete(self.forgetting)
        if known is not None and known > 1:
            raise ValueError(f"forgetting must be at most 1, which forgets nothing; got {known}.")

    def _init(self, dtype: np.dtype) -> RegressionState:
        zeros = jnp.zeros(self.regressors, dtype)
        return RegressionState(Information.prior(zeros), zeros, jnp.zeros((), dtype))

    def _advance(
        self, state: RegressionState, y: Array, x: Array
    ) -> tuple[RegressionState, RunningEstimate]:
        observed = ~(jnp.isnan(y) | jnp.isnan(x).any())
        y, x = jnp.where(observed, y, 0), jnp.where(observed, x, 0)
        forgetting = jnp.asarray(self.forgetting, y.dtype)
        before = state.information
        after = before.discount(forgetting).update(x[None], y[None])

        # A row that opens a new direction cannot be predicted, and says nothing of the noise.
        predictable = observed & (after.rank <= before.rank)
        innovation = y - x @ state.coefficients
        freedom = forgetting * state.degrees_of_freedom + predictable.astype(y.dtype)

        coefficients, unit_cov, squares = after.solve()
        variance = squares / jnp.where(freedom > 0, freedom, 1)
        determined = after.determined
        has_cov = determined[:, None] & determined[None, :] & (freedom > 0)
        return RegressionState(after, coefficients, freedom), RunningEstimate(
            coefficients=jnp.where(determined, coefficients, jnp.nan),
            coefficient_cov=jnp.where(has_cov, variance * unit_cov, jnp.nan),
            noise_cov=jnp.where(freedom > 0, variance, jnp.nan),
            innovation=jnp.where(predictable, innovation, jnp.nan),
        )

    def _read(self, y: Any, x: Any, time: tuple[int, ...], dtype: np.dtype) -> tuple[Array, Array]:
        return read("y", y, time, dtype), read("x", x, (*time, self.regressors), dtype)

    @property
    def _least_points(self) -> int:
        return self.regressors + 1

    def _why_undetermined(self, y: Array, x: Array, last_cov: np.ndarray) -> str:
        seen = ~np.isnan(np.asarray(y))
        if not seen.any():
            return "y is never observed: every value is NaN. Check how it was read."
        complete = np.sum(seen & ~np.isnan(np.asarray(x)).any(axis=1))
        if complete < self._least_points:
            return (
                f"Too few points: this model needs at least {self._least_points} rows without a "
                f"NaN in y or x, but there are {complete}. Give more data or drop a regressor."
            )
        columns = np.flatnonzero(np.isnan(last_cov.diagonal())).tolist()
        return (
            f"The data do not determine the coefficients of columns {columns} of x, which are "
            "collinear or zero in the rows that carry weight. Drop a redundant column."
        )
