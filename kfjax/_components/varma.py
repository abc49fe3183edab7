"""Vector ARMA models."""

import itertools
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from kfjax._components import polynomials
from kfjax._components.arma_arguments import as_mean, as_order, coefficients_of, is_free, shaped
from kfjax._components.arma_constraints import (
    CovarianceMatrix,
    InvertiblePolynomial,
    Location,
    StationaryPolynomial,
)
from kfjax._components.arma_start import Guess, guess
from kfjax._components.common import check_series
from kfjax._components.responses import impulse_responses
from kfjax._core.arrays import check_count
from kfjax._core.component import Component
from kfjax._core.initial import Stationary
from kfjax._core.model import StateSpace
from kfjax._core.parameters import ABSENT, Parameter, is_absent, parameter


class VARMA(Component):
    """Several stationary series that move together. With `z = y - mean`:

        z[t] = ar[0] @ z[t-1] + ... + ar[p-1] @ z[t-p] + ε[t] + ma[0] @ ε[t-1] + ...

    It has `series * max(p, q + 1)` states, of which the first are `z[t]`.

    Args:
        series: How many.
        order: `(p, q)`, or `p` for a VAR.
        mean: Shape `(series,)`. If it is left out, `fit` estimates it, and it is zero until then.
            `False` keeps it at zero.
        ar: Shape `(p, series, series)`, or one matrix if `p` is 1. It must be stationary.
        ma: Shape `(q, series, series)`, likewise. Only an estimate has to be invertible.
        cov: Of `ε`, shape `(series, series)`.
        name: In results.
    """

    series: int = eqx.field(static=True, kw_only=True)
    order: tuple[int, ...] = eqx.field(static=True, kw_only=True)
    mean: Parameter = parameter(Location())
    ar: Parameter = parameter(StationaryPolynomial())
    ma: Parameter = parameter(InvertiblePolynomial())
    cov: Parameter = parameter(CovarianceMatrix())
    name: str = eqx.field(default="varma", static=True)
    scalable: ClassVar[bool] = True

    def __init__(
        self,
        series: int,
        order: int | tuple[int, int],
        *,
        mean: Parameter = None,
        ar: Parameter = None,
        ma: Parameter = None,
        cov: Parameter = None,
        name: str = "varma",
    ) -> None:
        self.name = name
        self.series = n = check_count(series, "series")
        self.order = p, q = as_order((order, 0) if np.isscalar(order) else order, "order", "pq")
        because, mean = f"there are {n} series and order is {self.order}", as_mean(mean)
        self.mean = mean if is_absent(mean) else shaped(mean, f"{name}.mean", (n,), because)
        self.ar = shaped(ar, f"{name}.ar", (p, n, n), because)
        self.ma = shaped(ma, f"{name}.ma", (q, n, n), because)
        self.cov = shaped(cov, f"{name}.cov", (n, n), because)

    def state_space(self) -> StateSpace:
        """The model's matrices. A mean that was left out is zero."""
        if self.mean is None:
            centred = eqx.tree_at(lambda x: x.mean, self, ABSENT, is_leaf=lambda x: x is None)
            return centred.state_space()
        return super().state_space()

    def build(self) -> StateSpace:
        n, blocks, dtype = self.series, self._blocks, self.cov.dtype
        ar = coefficients_of(self.ar, dtype, n, n) if self.order[0] else np.zeros((0, n, n), dtype)
        observation = np.eye(n, n * blocks, dtype=dtype)
        selection: Array | np.ndarray = observation.T
        if self.order[1]:
            later = polynomials.padded(coefficients_of(self.ma, dtype, n, n), blocks - 1)
            selection = jnp.concatenate([selection[:n], later.reshape(-1, n)])
        return StateSpace(
            transition=polynomials.companion(ar, blocks),
            observation=observation,
            state_cov=self.cov,
            observation_cov=np.zeros((n, n), dtype),
            initial=Stationary(),
            selection=selection,
            observation_intercept=None if is_absent(self.mean) else self.mean.astype(dtype),
        )

    def impulse_responses(
        self, steps: int, *, orthogonal: bool = False
    ) -> Float[Array, "steps+1 series series"]:
        """Entry `[k, i, j]` is the effect on series `i` at `t + k` of a shock to series `j` at `t`.

        Args:
            steps: The last `k`. The first is 0.
            orthogonal: Use uncorrelated shocks of one standard deviation, from the Cholesky factor
                of `cov`, in place of unit shocks. They depend on the order of the series.
        """
        return impulse_responses(self, steps, orthogonal=orthogonal)

    def transition_pattern(self) -> np.ndarray:
        unknown = np.full((self.order[0], self.series, self.series), np.nan)
        return polynomials.companion(unknown, self._blocks)

    def shortest_series(self) -> int:
        """With fewer times the residuals can be collinear, and the likelihood has no maximum."""
        p, q = self.order[0] * is_free(self.ar), self.order[1] * is_free(self.ma)
        return p + is_free(self.mean) + self.series * (p + q + is_free(self.cov))

    def start(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        rough = self._guess(y)
        return {"mean": rough.mean, "ar": rough.ar, "ma": rough.ma, "cov": rough.cov}

    def scales(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        rough = self._guess(y)
        factor = jnp.linalg.cholesky(rough.cov)
        return {
            "mean": jnp.stack([rough.mean, rough.sd]),
            "ar": factor,
            "ma": factor,
            "cov": factor,
        }

    def element_names(self, field: str, series: tuple[str, ...]) -> list[str] | None:
        lags = [map(str, range(self.order[field == "ma"]))] * (field in ("ar", "ma"))
        axes = [*lags, series, *[series] * (field != "mean")]
        return list(map(",".join, itertools.product(*axes))) if self.series > 1 else None

    def in_words(self) -> str:
        p, q = self.order
        return f"VARMA({p},{q})" if q else f"VAR({p})"

    @property
    def _blocks(self) -> int:
        return max(self.order[0], self.order[1] + 1)

    def _guess(self, y: Float[Array, "time series"]) -> Guess:
        check_series(y, self.name, self.series)
        return guess(y, range(1, self.order[0] + 1), range(1, self.order[1] + 1))
