"""Regression on explanatory series."""

import functools
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from kfjax._components.arma_arguments import shaped
from kfjax._components.arma_constraints import Location
from kfjax._components.copies import Copies
from kfjax._components.regression_start import rough_weights
from kfjax._core.arrays import as_array, as_floats, concrete
from kfjax._core.component import Component, Sum, check_name, parts_of
from kfjax._core.constraints import Variance
from kfjax._core.guesses import step_variance
from kfjax._core.initial import Diffuse
from kfjax._core.model import StateSpace
from kfjax._core.parameters import (
    ABSENT,
    Parameter,
    as_parameter,
    is_absent,
    is_missing,
    parameter,
    unwrap,
)
from kfjax._core.positions import RowLabels, index_of, is_row_numbers
from kfjax._kernels.algebra import or_one
from kfjax._runtime.products import matmul


class Regression(Copies):
    """Explanatory series, `x[t] @ weights[t]`. By default the weights are diffuse states.

    Args:
        x: Shape `(time,)` or `(time, column)`, with a row for each row of `y`, and one for each
            step of a forecast. It may hold NaN wherever `y` does. `analyze` matches the rows of a
            Series or a DataFrame to the data by time.
        moving: Whether the weights are random walks: for all, or one flag for each column.
        variance: Of the steps of the moving weights: one for each, or one number for all.
        diffuse: If false, it has no states, and the weights are parameters that `fit` estimates.
        weights: With `diffuse=False`, one for each column. In a list, single ones may be `Fixed`.
        columns: The names of the columns. By default those of a pandas `x`, or else `x1`, `x2`, ...
        series: How many series get weights of their own. A variance is then a covariance matrix,
            and `weights` has shape `(column, series)`.
        correlated: If false, that matrix is diagonal.
        rank: Of that matrix, if it is to be less than `series`.
    """

    x: Float[Array, "time column"]
    moving: tuple[bool, ...] = eqx.field(static=True)
    columns: tuple[str, ...] = eqx.field(static=True)
    variance: Parameter = parameter(Variance())
    weights: Parameter = parameter(Location(), default=ABSENT)
    name: str = eqx.field(default="regression", static=True)
    _labels: RowLabels = eqx.field(default=RowLabels(), static=True, repr=False, init=False)

    def __init__(
        self,
        x: ArrayLike | Any,
        moving: bool | Sequence[bool] = False,
        variance: Parameter = None,
        *,
        diffuse: bool = True,
        weights: Parameter = None,
        columns: Sequence[str] | None = None,
        name: str = "regression",
        series: int = 1,
        correlated: bool = True,
        rank: int | None = None,
    ) -> None:
        self.series, self.correlated, self.rank = series, correlated, rank
        self.name, self.x = name, _as_table(x, f"{name}.x")
        self._labels, count = RowLabels(index_of(x), self.x), self.x.shape[1]
        self.columns = _column_names(x, count) if columns is None else tuple(map(str, columns))
        if len(set(self.columns)) != count or len(self.columns) != count:
            raise ValueError(
                f"{name}.x has {count} columns, named {list(self.columns)}. Give each its own name."
            )
        flags = np.asarray(moving)
        if flags.dtype != bool or flags.shape not in ((), (count,)):
            raise ValueError(
                f"moving must be True, False or {count} of those, one for each column of {name}.x, "
                f"not {moving!r}."
            )
        self.moving = tuple(np.broadcast_to(flags, count).tolist())
        self.variance = _as_variances(variance, sum(self.moving), name, series)
        if diffuse and weights is not None:
            raise ValueError(f"{name} is given weights, but they are diffuse. Add diffuse=False.")
        if not diffuse and any(self.moving):
            raise ValueError(
                f"Moving weights are states, so {name} cannot have diffuse=False. Put the moving "
                "columns in a Regression of their own."
            )
        because = f"{name}.x has shape {self.x.shape}"
        shape = count, *self._variance_shape[:1]
        self.weights = ABSENT if diffuse else shaped(weights, f"{name}.weights", shape, because)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle may lack these fields, and without them would be another kind of pytree."""
        super().__setstate__({"weights": ABSENT, "_labels": RowLabels()} | state)

    @property
    def diffuse(self) -> bool:
        """Whether the weights are states, and not parameters."""
        return is_absent(self.weights)

    def _variance_count(self) -> int:
        return sum(self.moving)

    def build(self) -> StateSpace:
        if not self.diffuse:
            effect = self._effect(self.weights)
            none, zero = np.zeros((0, 0), effect.dtype), np.zeros((self.series,) * 2, effect.dtype)
            return StateSpace(
                none, zero[:, :0], none, zero, Diffuse(), observation_intercept=effect
            )
        eye, count = np.eye(len(self.moving)), sum(self.moving)
        variances = (
            jnp.broadcast_to(self.variance, (count, *self._variance_shape))
            if count
            else self.x[0, :0]
        )
        return self._diffuse_copies(eye, self.x[:, None], variances, eye[:, list(self.moving)])

    def start(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        if not any(self.moving):
            return {field: scale[0] for field, scale in self.scales(y).items()}
        sizes = jnp.nanmean(self.x[:, np.flatnonzero(self.moving)].astype(y.dtype) ** 2, axis=0)
        sizes = or_one(sizes)
        if self.variance is not None and jnp.shape(unwrap(self.variance)) == self._variance_shape:
            sizes = sizes.max()
        return {"variance": self._guess(lambda y: step_variance(y) / 100 / sizes, y)}

    def scales(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        if self.diffuse:
            return {}
        if len(y) != len(self.x):
            raise ValueError(
                f"{self.name}.x has {len(self.x)} rows, but y has {len(y)}. Give one for each."
            )
        self._check_series(y)
        rough = functools.partial(rough_weights, self.x.astype(y.dtype))
        return {"weights": rough(y[:, 0]) if self.series == 1 else jax.vmap(rough, 1, -1)(y)}

    def unexplained(self, y: Float[Array, "time series"]) -> Float[Array, "time series"]:
        if self.diffuse:
            return y
        rough = self.start(y)["weights"]
        weights = rough if is_missing(self.weights) else unwrap(self.weights)
        return y - self._effect(jnp.asarray(weights, y.dtype))

    def _effect(self, weights: Float[Array, "column ..."]) -> Float[Array, "time series"]:
        """NaN where a regressor is, but with a finite gradient."""
        gaps, weights = jnp.isnan(self.x), weights.reshape(-1, self.series)
        effect = matmul(jnp.where(gaps, 0, self.x).astype(weights.dtype), weights)
        return jnp.where(gaps.any(axis=1, keepdims=True), jnp.nan, effect)

    def row_times(self) -> Any:
        return self._labels.of(self.x)

    def explanatory_series(self) -> tuple[tuple[str, ...], Float[Array, "time column"]]:
        return self.columns, self.x

    def reported_quantities(self) -> dict[str, Any]:
        count, k = len(self.columns), self.series
        states = range(count) if k == 1 else np.eye(count * k).reshape(count, k, -1).tolist()
        return {f"weight_{x}": states[i] for i, x in enumerate(self.columns) if self.diffuse}

    def element_names(self, field: str, series: tuple[str, ...]) -> list[str]:
        pairs = zip(self.columns, self.moving, strict=True)
        return self._with_series(
            [x for x, moves in pairs if moves or field == "weights"], field, series
        )

    def with_explanatory_series(self, values: ArrayLike) -> "Regression":
        table = _as_table(values, f"{self.name}.x")
        if table.shape[1] != len(self.columns):
            raise ValueError(
                f"The new rows have shape {table.shape}, but {self.name}.x has shape "
                f"{self.x.shape}. Give a column for each of {', '.join(self.columns)}."
            )
        return _with_rows(self, table, index_of(values))


def _with_rows(regression: Regression, x: Array, times: Any) -> Regression:
    """`times` may be those of the first rows alone."""
    changed = eqx.tree_at(lambda regression: regression.x, regression, x)
    object.__setattr__(changed, "_labels", RowLabels(times, x))
    return changed


def _as_table(x: Any, name: str) -> Float[Array, "time column"]:
    table = as_floats(x, name)
    if table.ndim not in (1, 2) or not table.size:
        raise ValueError(
            f"{name} has shape {table.shape}, but needs shape (time,) or (time, column)."
        )
    if (values := concrete(table)) is None:
        return jnp.reshape(table, (len(table), -1))
    table = as_array(values.reshape(len(values), -1), name)
    if (infinite := np.isinf(np.asarray(table))).any():
        row = np.argwhere(infinite)[0, 0]
        raise ValueError(f"{name} holds inf in row {row}. Give a finite number, or NaN for a gap.")
    return table


def _column_names(x: Any, count: int) -> tuple[str, ...]:
    labels = list(getattr(x, "columns", [getattr(x, "name", None)] * count))
    return tuple(f"x{i}" if label is None else str(label) for i, label in enumerate(labels, 1))


def _as_variances(variance: Parameter, count: int, name: str, series: int) -> Parameter:
    if variance is None:
        return None if count else ABSENT
    if not count:
        raise ValueError(f"{name} has a variance, but its weights are constant. Add moving=True.")
    values = unwrap(variance := as_parameter(variance, "variance"))
    if series == 1 and values.shape not in ((), (count,)):
        raise ValueError(
            f"{name}.variance has shape {values.shape}, but needs shape () or ({count},), one for "
            "each moving weight."
        )
    return variance


def append_regressors(
    model: Component, rows: ArrayLike | Any, name: str | None = None
) -> Component:
    """The model with more rows of its regressors, for a forecast or for new observations.

    Args:
        model: A `Regression`, or a sum that has one, such as `fit.model`.
        rows: The rows that follow, shaped like `x`. A DataFrame is matched by column name.
        name: Which regression is meant, if the model has several.
    """
    parts = parts_of(model)
    names = tuple(key for key, part in parts.items() if isinstance(part, Regression))
    if not names:
        raise ValueError("The model has no kf.Regression to append rows to.")
    if name is None and len(names) > 1:
        raise ValueError(f"The model has several regressions. Give name=, one of {list(names)}.")
    name = check_name(name or names[0], names)
    old = parts[name]
    assert isinstance(old, Regression)
    new = old.with_explanatory_series(in_column_order(rows, old.columns))
    x = jnp.concatenate([old.x, new.x.astype(old.x.dtype)])
    times, later = old.row_times(), new.row_times()
    if times is not None and later is not None and not is_row_numbers(later):
        times = times.append(later)
    parts[name] = _with_rows(old, x, times)
    return Sum(tuple(parts.values())) if isinstance(model, Sum) else parts[name]


def in_column_order(rows: Any, columns: tuple[str, ...]) -> Any:
    """These columns of a DataFrame. Anything else is taken to be in their order."""
    if not hasattr(rows, "columns"):
        return rows
    labels = {str(label): label for label in rows.columns}
    if absent := [column for column in columns if column not in labels]:
        raise ValueError(f"The new regressors lack the columns {absent}; they have {list(labels)}.")
    return rows[[labels[column] for column in columns]]
