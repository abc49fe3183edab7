"""The dynamic factor model, with monthly and quarterly series."""

from collections.abc import Sequence
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from kfjax._components.arma_arguments import is_free, shaped
from kfjax._components.arma_constraints import StationaryPolynomial
from kfjax._components.common import check_series
from kfjax._components.factor_start import QUARTER, Loadings, Persistence, principal_components
from kfjax._core.arrays import check_count, concrete
from kfjax._core.collapse import Collapsed, Collapsible
from kfjax._core.constraints import Constraint, Variance
from kfjax._core.initial import Stationary
from kfjax._core.model import StateSpace
from kfjax._core.parameters import ABSENT, Parameter, parameter, unwrap
from kfjax._kernels.collapse import Rows, quasi_differenced

_MOST_LAGS = 12  # of the factors, held to bridge gaps


class DynamicFactor(Collapsible):
    """Many series of mean zero that share a few factors:

        y[t] = loadings @ f[t] + e[t]
        f[t] = ar[0] @ f[t-1] + ... + ar[order-1] @ f[t-order] + w[t],    w ~ N(0, I)
        e[t] = persistence * e[t-1] + u[t],                               u ~ N(0, diag(variance))

    A quarterly series is the sum of that `y` over five months, with the weights 1, 2, 3, 2, 1
    (Mariano and Murasawa, 2003). The first states are `f[t]`. The start is stationary.

    Args:
        series: How many.
        factors: How many.
        order: Of their VAR.
        idiosyncratic: `"white"`, which has no `persistence`, or `"ar1"`.
        quarterly: The numbers of the columns that are quarterly growth rates, seen in the last
            month of the quarter.
        blocks: For each factor, the numbers of the columns that load on it, or `None` for all. Or
            a Boolean array shaped like `loadings`.
        loadings: Shape `(series, factors)`.
        ar: Shape `(order, factors, factors)`. It must be stationary.
        variance: Shape `(series,)`.
        persistence: Shape `(series,)`, each between -1 and 1.
        name: In results.
    """

    series: int = eqx.field(static=True, kw_only=True)
    factors: int = eqx.field(static=True, kw_only=True)
    order: int = eqx.field(static=True, kw_only=True)
    idiosyncratic: str = eqx.field(static=True, kw_only=True)
    quarterly: tuple[int, ...] = eqx.field(static=True, kw_only=True)
    blocks: tuple[tuple[int, ...], ...] = eqx.field(static=True, kw_only=True, repr=False)
    loadings: Parameter = parameter()
    ar: Parameter = parameter(StationaryPolynomial())
    variance: Parameter = parameter(Variance())
    persistence: Parameter = parameter(Persistence())
    name: str = eqx.field(default="factors", static=True)

    def __init__(
        self,
        series: int,
        factors: int = 1,
        order: int = 1,
        *,
        idiosyncratic: Literal["white", "ar1"] = "white",
        quarterly: Sequence[int] = (),
        blocks: Any = None,
        loadings: Parameter = None,
        ar: Parameter = None,
        variance: Parameter = None,
        persistence: Parameter = None,
        name: str = "factors",
    ) -> None:
        self.series = n = check_count(series, "series")
        self.factors = r = check_count(factors, "factors")
        self.order, self.name = check_count(order, "order"), name
        if idiosyncratic not in ("white", "ar1"):
            raise ValueError(f"idiosyncratic must be 'white' or 'ar1', not {idiosyncratic!r}.")
        if idiosyncratic == "white" and persistence is not None:
            raise ValueError(f"{name} is given a persistence. Add idiosyncratic='ar1'.")
        self.idiosyncratic = idiosyncratic
        self.quarterly = _column_numbers(quarterly, n, "quarterly")
        self.blocks = _as_blocks(blocks, n, r)
        because = f"there are {n} series, {r} factors and {order} lags"
        self.loadings = shaped(loadings, f"{name}.loadings", (n, r), because)
        self.ar = shaped(ar, f"{name}.ar", (order, r, r), because)
        self.variance = shaped(variance, f"{name}.variance", (n,), because)
        self.persistence = shaped(persistence, f"{name}.persistence", (n,), because)
        if idiosyncratic == "white":
            self.persistence = ABSENT

    def chosen_constraints(self) -> dict[str, Constraint]:
        # A VAR that is held would not rotate with the factors.
        may_rotate = self.factors == 1 or is_free(self.ar)
        return {"loadings": Loadings(self.series, self.blocks, may_rotate)}

    @property
    def _lags(self) -> int:
        return max(self.order, len(QUARTER) * bool(self.quarterly))

    @property
    def _loadings(self) -> Float[Array, "series factor"]:
        return jnp.where(Loadings(self.series, self.blocks).mask, self.loadings, 0)

    def _with_own_states(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of these series: those whose `e[t]` is a state, and how many lags of it each has."""
        lags = np.where(np.isin(rows, self.quarterly), len(QUARTER), self.idiosyncratic == "ar1")
        order = np.argsort(lags, kind="stable")[(lags == 0).sum() :]
        return rows[order], lags[order]

    def _transition(self, rows: np.ndarray, lags: int, ar: Any, persistence: Any) -> Any:
        """The states are the factors and their lags, and then each series' `e[t]` and its lags."""
        xp, r = np if isinstance(ar, np.ndarray) else jnp, self.factors
        owners, counts = self._with_own_states(rows)
        size, first = r * lags + counts.sum(), r * lags + counts.cumsum() - counts
        shift = np.zeros((size, size), ar.dtype)
        later = np.setdiff1d(np.arange(r * lags, size), first)
        shift[later, later - 1] = shift[np.arange(r, r * lags), np.arange(r * lags - r)] = 1
        top = xp.pad(xp.hstack(list(ar)), ((0, size - r), (0, size - r * self.order)))
        if self.idiosyncratic == "white" or not len(owners):
            return shift + top
        own = xp.repeat(persistence[owners], counts).astype(ar.dtype)
        own = xp.where(np.isin(np.arange(r * lags, size), first), own, 0)
        return shift + top + xp.diag(xp.pad(own, (r * lags, 0)))

    def _space(self, rows: np.ndarray, lags: int) -> StateSpace:
        """Of these series alone, with this many lags of the factors."""
        dtype, r = self.variance.dtype, self.factors
        (owners, counts), is_quarterly = self._with_own_states(rows), np.isin(rows, self.quarterly)
        quarter = np.pad(QUARTER, (0, lags))[:lags]
        weights = np.where(is_quarterly[:, None], quarter, np.eye(1, lags)).astype(dtype)
        common = weights[:, :, None] * self._loadings[rows, None].astype(dtype)
        lag = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        own = (rows[:, None] == np.repeat(owners, counts)) * QUARTER[lag]
        disturbed = np.append(np.arange(r * lags) < r, lag == 0)
        return StateSpace(
            transition=self._transition(rows, lags, jnp.asarray(self.ar, dtype), self.persistence),
            observation=jnp.hstack([common.reshape(len(rows), r * lags), own.astype(dtype)]),
            state_cov=jnp.diag(jnp.pad(self.variance[owners], (r, 0), constant_values=1)),
            observation_cov=jnp.diag(jnp.where(np.isin(rows, owners), 0, self.variance[rows])),
            initial=Stationary(),
            selection=np.eye(len(disturbed), dtype=dtype)[:, disturbed],
        )

    def build(self) -> StateSpace:
        return self._space(np.arange(self.series), self._lags)

    def transition_pattern(self) -> np.ndarray:
        return self._pattern(np.arange(self.series), self._lags)

    def _pattern(self, rows: np.ndarray, lags: int) -> np.ndarray:
        ar = np.full((self.order, self.factors, self.factors), np.nan)
        return self._transition(rows, lags, ar, np.full(self.series, np.nan))

    def _collapsing(self, shape: tuple[int, ...], observed: np.ndarray | None) -> Collapsed | None:
        if shape[1:] != (self.series,):
            return None
        monthly = ~np.isin(np.arange(self.series), self.quarterly)
        longest_step = np.zeros(self.series)
        if self.idiosyncratic == "ar1":
            if observed is None:
                return None
            # Quasi-differencing a value needs the factors back to the series' value before it.
            times = np.arange(len(observed))[:, None]
            last = np.maximum.accumulate(np.where(observed, times, -1))[:-1]
            steps = np.where(observed[1:] & (last >= 0), times[1:] - last, 0)
            longest_step = steps.max(0, initial=0)
        # A series with a gap that the lags do not bridge keeps its own state.
        size = lambda lags: self.factors * lags + (monthly & (longest_step >= lags)).sum()
        lags = min(range(1, _MOST_LAGS + 1), key=size)
        collapsed = monthly & (longest_step < lags)
        variance = None if self.variance is None else concrete(unwrap(self.variance))
        too_exact = variance is not None and (variance == 0).sum() > self.factors
        if too_exact or collapsed.sum() <= self.factors * (lags + 1):
            return None
        return Collapsed(lags, tuple(np.flatnonzero(~collapsed).tolist()))

    def _separated(
        self, y: Float[Array, "time series"], observed: Bool[Array, "time series"], plan: Collapsed
    ) -> tuple[StateSpace, np.ndarray, Rows]:
        kept = np.array(plan.kept, int)
        collapsed = np.setdiff1d(np.arange(self.series), kept)
        variance, loadings = (x[collapsed].astype(y.dtype) for x in (self.variance, self._loadings))
        rows = Rows(y[:, collapsed], observed[:, collapsed], loadings[None], variance, self.factors)
        if self.idiosyncratic == "ar1":
            rows = quasi_differenced(rows, self.persistence[collapsed].astype(y.dtype), plan.lags)
        lags = max(plan.lags, self._lags)
        return self._space(kept, lags), self._pattern(kept, lags), rows

    def start(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        check_series(y, self.name, self.series)
        persistent, loadings = self.idiosyncratic == "ar1", Loadings(self.series, self.blocks)
        return principal_components(y, loadings, self.order, self.quarterly, persistent)

    def scales(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        rough = self.start(y)
        first = rough["loadings"] if self.loadings is None else unwrap(self.loadings)
        first, sd = first.astype(y.dtype), jnp.sqrt(rough["variance"])[:, None]
        if self.factors == 1:
            first = jnp.where((first * rough["loadings"] / sd**2).sum() < 0, -first, first)
        return {"loadings": jnp.stack([first, jnp.broadcast_to(sd, first.shape)])}

    def shortest_series(self) -> int:
        return (self.order + 1) * self.factors + 1

    def reported_quantities(self) -> dict[str, int | Sequence[float]]:
        return {f"factor_{i + 1}": i for i in range(self.factors)}

    def element_names(self, field: str, series: tuple[str, ...]) -> Sequence[str] | None:
        if field == "loadings":
            return [f"{name},{i + 1}" for name in series for i in range(self.factors)]
        return None if field == "ar" else series

    def in_words(self) -> str:
        kind = "white" if self.idiosyncratic == "white" else "AR(1)"
        factors = f"{self.factors} factor{'s' * (self.factors > 1)}"
        return f"dynamic factor model ({factors} of order {self.order}, {kind} idiosyncratic terms)"


def _column_numbers(given: Any, series: int, name: str) -> tuple[int, ...]:
    columns = np.atleast_1d(given)
    if columns.size and (
        columns.dtype.kind not in "iu" or not np.isin(columns, range(series)).all()
    ):
        raise ValueError(f"{name} takes numbers of columns, from 0 to {series - 1}, not {given!r}.")
    return tuple(np.unique(columns).tolist())


def _as_blocks(blocks: Any, series: int, factors: int) -> tuple[tuple[int, ...], ...]:
    blocks = [None] * factors if blocks is None else blocks
    blocks = blocks if hasattr(blocks, "__len__") else ()
    if all(np.asarray(x).dtype == bool for x in blocks):
        fits = np.shape(blocks) == (series, factors)
        blocks = [np.flatnonzero(x) for x in np.transpose(blocks)] if fits else ()
    if len(blocks) != factors:
        raise ValueError(
            f"blocks needs a list of columns for each of the {factors} factors, or a Boolean array "
            f"of shape ({series}, {factors})."
        )
    found = tuple(
        _column_numbers(range(series) if x is None else x, series, "blocks") for x in blocks
    )
    for block in found:
        if found.count(block) > len(block):
            raise ValueError(
                f"There are {found.count(block)} factors for the {len(block)} series in columns "
                f"{list(block)}. Use fewer factors, or more series."
            )
    return found
