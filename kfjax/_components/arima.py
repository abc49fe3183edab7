"""Seasonal ARIMA models."""

from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from kfjax._components import polynomials
from kfjax._components.arma_arguments import (
    as_mean,
    as_order,
    coefficients_of,
    is_free,
    lags_by_polynomial,
    shaped,
)
from kfjax._components.arma_constraints import InvertiblePolynomial, Location, StationaryPolynomial
from kfjax._components.arma_start import guess, mean_and_sd
from kfjax._components.chosen_lags import ChosenLags, PartlyFixedLags
from kfjax._components.common import scalar
from kfjax._components.responses import impulse_responses
from kfjax._core.arrays import warn
from kfjax._core.component import Component, Sum
from kfjax._core.constraints import Constraint, Variance
from kfjax._core.initial import Diffuse, Stationary
from kfjax._core.model import StateSpace
from kfjax._core.parameters import (
    Parameter,
    PartlyFixed,
    declared,
    is_absent,
    is_missing,
    parameter,
)

Lags = int | Sequence[int]


class ARIMA(Component):
    """`φ(B) Φ(B^s) (w[t] - mean) = θ(B) Θ(B^s) ε[t]`, where `w = (1 - B)^d (1 - B^s)^D y`.

    The signs are as in R: `φ(B) = 1 - ar[0] B - ...` and `θ(B) = 1 + ma[0] B + ...`.

    The first state is `y[t]`. The first `d + sD` states undo the differencing and start diffuse, so
    gaps may fall anywhere, and without gaps the likelihood is that of `w`. The rest are stationary.

    Args:
        order: `(p, d, q)`. In place of `p` or `q`, a list gives the lags that are present.
        seasonal_order: `(P, D, Q, s)`. Likewise, with lags counted in periods.
        ar: One for each lag. It must be stationary. In a list, single ones may be `Fixed`.
        ma: Likewise. A given one need not be invertible; an estimate is.
        seasonal_ar: Like `ar`.
        seasonal_ma: Like `ma`.
        variance: Of `ε`.
        mean: Of `w`, so a drift if there is differencing. By default there is none. `True` leaves
            it to `fit`; a number or `Fixed` is as for any parameter.
        name: In results.
    """

    order: tuple[Any, ...] = eqx.field(static=True, kw_only=True)
    seasonal_order: tuple[Any, ...] = eqx.field(static=True, kw_only=True)
    ar: Parameter = parameter(StationaryPolynomial())
    ma: Parameter = parameter(InvertiblePolynomial())
    seasonal_ar: Parameter = parameter(StationaryPolynomial())
    seasonal_ma: Parameter = parameter(InvertiblePolynomial())
    variance: Parameter = parameter(Variance())
    mean: Parameter = parameter(Location())
    name: str = eqx.field(default="arima", static=True)
    scalable: ClassVar[bool] = True

    def __init__(
        self,
        order: tuple[Lags, int, Lags],
        seasonal_order: tuple[Lags, int, Lags, int] | None = None,
        *,
        ar: Parameter = None,
        ma: Parameter = None,
        seasonal_ar: Parameter = None,
        seasonal_ma: Parameter = None,
        variance: Parameter = None,
        mean: Parameter = False,
        name: str = "arima",
    ) -> None:
        self.name = name
        self.order = as_order(order, "order", "pdq", "pq")
        seasonal = (0, 0, 0, 0) if seasonal_order is None else seasonal_order
        self.seasonal_order = _, D, _, period = as_order(seasonal, "seasonal_order", "PDQs", "PQ")
        p, q, P, Q = map(len, self._lags.values())
        if P + D + Q and period < 2:
            raise ValueError(
                f"seasonal_order is {self.seasonal_order}, but its last entry, the period, must be "
                "at least 2. For monthly data it is 12."
            )
        because = f"order is {self.order}"
        self.ar = shaped(ar, f"{name}.ar", (p,), because)
        self.ma = shaped(ma, f"{name}.ma", (q,), because)
        because = f"seasonal_order is {seasonal_order}"
        self.seasonal_ar = shaped(seasonal_ar, f"{name}.seasonal_ar", (P,), because)
        self.seasonal_ma = shaped(seasonal_ma, f"{name}.seasonal_ma", (Q,), because)
        self.variance = variance
        self.mean = as_mean(mean)

    def build(self) -> StateSpace:
        """Split `w[t]` into its last `k = d + sD` shocks and what was known `k` steps before.

        Those shocks enter the diffuse states directly, and only the rest needs states of its own.
        So there are `max(p + sP + k, q + sQ + 1)` in all, the fewest possible.
        """
        variance = scalar(self, "variance")
        dtype, period = variance.dtype, self.seasonal_order[3]
        ar, ma, seasonal_ar, seasonal_ma = (
            polynomials.at_lags(coefficients_of(getattr(self, field), dtype), lags)
            for field, lags in self._lags.items()
        )
        ar = -polynomials.seasonal_product(-ar, -seasonal_ar, period)[1:]
        transition: Array | np.ndarray = self._transition_without_ar().astype(dtype)
        size, diffuse = len(transition), self._diffuse_count
        loading = polynomials.padded(polynomials.seasonal_product(ma, seasonal_ma, period), size)
        if len(ar):
            around = (diffuse, size - diffuse - len(ar)), (diffuse, size - diffuse - 1)
            transition = jnp.pad(ar[:, None], around) + transition
        if len(ar) and diffuse:
            split = polynomials.divide(loading[:, None, None], ar[:, None, None], diffuse)
            loading = jnp.concatenate(split)[:size, 0, 0]
        mean = None if is_absent(self.mean) else scalar(self, "mean").astype(dtype)[None]
        drift = None if mean is None else mean * (np.arange(size) == diffuse - 1).astype(dtype)
        return StateSpace(
            transition=transition,
            observation=np.eye(1, size, dtype=dtype),
            state_cov=variance.reshape(1, 1),
            observation_cov=np.zeros((1, 1), dtype),
            initial=Diffuse(np.arange(size) < diffuse, Stationary()) if diffuse else Stationary(),
            selection=loading[:, None],
            state_intercept=drift if diffuse else None,
            observation_intercept=None if diffuse else mean,
        )

    def impulse_responses(self, steps: int) -> Float[Array, " steps+1"]:
        """The effect on `y[t + k]` of a unit shock `ε[t]`, for `k` from 0 to `steps`."""
        return impulse_responses(self, steps, orthogonal=False)[:, 0, 0]

    def decompose(self) -> Sum:
        """Its canonical `trend`, `seasonal`, `transitory` and `irregular`, as a sum of components.

        The sum has this model's spectrum and likelihood, and gives the irregular all the white
        noise that it can. A model that has no such parts gives a warning, and those of the nearest
        that has. `seasonal` and `transitory` are left out if there is nothing for them.
        """
        from kfjax._components.decomposition import decompose  # Its parts are ARIMA models.

        (parts,), (distance,) = decompose([self])
        if distance:
            warn(
                f"{self.in_words()} has no admissible decomposition at these coefficients. These "
                f"are the parts of the nearest that has, whose spectrum is {distance:.1%} off."
            )
        return parts

    def transition_pattern(self) -> np.ndarray:
        lags, pattern = self._lags_of_product("ar")[1:], self._transition_without_ar()
        first = self._diffuse_count
        pattern[first + lags - 1, first : first + 1] = np.nan
        return pattern

    def selection_pattern(self) -> np.ndarray | None:
        if self._lags_of_product("ar").any():
            return None
        pattern = np.zeros((len(self._transition_without_ar()), 1))
        pattern[self._lags_of_product("ma")] = np.nan
        return pattern

    def shortest_series(self) -> int:
        """The differenced data have to reach past the longest lag whose coefficient is free."""
        lags = [self._lags_in_steps(x)[-1] for x in self._lags if is_free(getattr(self, x))]
        return max((self._diffuse_count + lag + 1 for lag in lags), default=0)

    def chosen_constraints(self) -> dict[str, Constraint]:
        """Lags k, 2k, 3k, ... make a full polynomial in `B^k`, and need no other constraint."""
        found: dict[str, Constraint] = {}
        for field, lags in self._lags.items():
            sign = 1 if field.endswith("ar") else -1
            if isinstance(getattr(self, field), PartlyFixed):
                found[field] = PartlyFixedLags(lags, sign)
            elif any(lag != lags[0] * count for count, lag in enumerate(lags, 1)):
                found[field] = ChosenLags(lags, sign)
        return found

    def start(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        rough = guess(self._differenced(y), *self._sides)
        ar, seasonal_ar = jnp.split(rough.ar.ravel(), [len(self._lags["ar"])])
        ma, seasonal_ma = jnp.split(rough.ma.ravel(), [len(self._lags["ma"])])
        polynomial = {"ar": ar, "ma": ma, "seasonal_ar": seasonal_ar, "seasonal_ma": seasonal_ma}
        # Beside fixed coefficients a guess could cross the unit circle, and zero has been checked.
        polynomial |= {
            x: 0 * polynomial[x] for x in polynomial if isinstance(getattr(self, x), PartlyFixed)
        }
        return polynomial | {"variance": rough.cov[0, 0], "mean": rough.mean[0]}

    def scales(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        # A moving average with given starts can do without `start`, which is slow to compile.
        is_given = not (self._sides[0] or is_missing(self.ma) or is_missing(self.seasonal_ma))
        if is_absent(self.mean) and not is_given:
            return {}
        mean, sd = mean_and_sd(self._differenced(y))
        found = {} if is_absent(self.mean) else {"mean": jnp.concatenate([mean, sd])}
        if is_given:
            sizes = {x: jnp.ones(len(self._lags[x]), y.dtype) for x in ("ma", "seasonal_ma")}
            sizes["variance"] = sd[0] ** 2
            found |= {x: declared(self)[x].scale(size, size) for x, size in sizes.items()}
        return found

    def element_names(self, field: str, series: tuple[str, ...]) -> list[str] | None:
        listed = any(isinstance(x, tuple) for x in self.order + self.seasonal_order)
        if not (listed and field in self._lags):
            return None
        return [f"lag {x}" for x in self._lags_in_steps(field)]

    def in_words(self) -> str:
        orders = [self.order, self.seasonal_order][: 1 + any(self.seasonal_order[:3])]
        with_mean = " with drift" if self._diffuse_count else " with a mean"
        mean = "" if is_absent(self.mean) else with_mean
        shown = [tuple(list(x) if isinstance(x, tuple) else x for x in order) for order in orders]
        return "ARIMA" + "".join(map(str, shown)).replace(" ", "") + mean

    @property
    def _lags(self) -> dict[str, tuple[int, ...]]:
        return lags_by_polynomial(self.order, self.seasonal_order)

    def _lags_in_steps(self, field: str) -> tuple[int, ...]:
        period = self.seasonal_order[3] if field.startswith("seasonal") else 1
        return tuple(period * lag for lag in self._lags[field])

    def _lags_of_product(self, side: str) -> np.ndarray:
        """The lags, from 0, in the product of a polynomial and its seasonal one."""
        regular, seasonal = self._lags_in_steps(side), self._lags_in_steps(f"seasonal_{side}")
        return np.add.outer([0, *regular], [0, *seasonal]).ravel()

    @property
    def _differencing(self) -> np.ndarray:
        return polynomials.differencing(self.order[1], *self.seasonal_order[1::2])

    @property
    def _diffuse_count(self) -> int:
        """The observations that differencing uses up, which is the number of diffuse states."""
        return len(self._differencing) - 1

    def _transition_without_ar(self) -> np.ndarray:
        ar, ma = (self._lags_of_product(side)[-1] for side in ("ar", "ma"))
        size = int(max(ar + self._diffuse_count, ma + 1))
        return polynomials.companion(-self._differencing[1:, None, None], size)

    @property
    def _sides(self) -> list[tuple[int, ...]]:
        """The autoregressive and the moving-average lags, without those of products."""
        return [self._lags_in_steps(x) + self._lags_in_steps(f"seasonal_{x}") for x in ("ar", "ma")]

    def _differenced(self, y: Float[Array, "time series"]) -> Float[Array, "time 1"]:
        (_, d, _), (_, D, _, period) = self.order, self.seasonal_order
        w = y[:, :1]
        for lag in [1] * d + [period] * D:
            w = w - jnp.pad(w, ((lag, 0), (0, 0)), constant_values=jnp.nan)[: len(w)]
        return w
