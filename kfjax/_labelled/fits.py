"""`fit_many`: arrays, lists or a wide DataFrame in, and estimates for each series out."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from kfjax._core.arrays import as_data, is_traced, warn
from kfjax._core.model import Model
from kfjax._core.positions import by_position
from kfjax._core.status import Status
from kfjax._estimation import fit_many as many
from kfjax._estimation.fit import configure, fit, report
from kfjax._estimation.lengths import padded_batch
from kfjax._estimation.result import Fit, standard_errors

if TYPE_CHECKING:
    import pandas as pd

_NAMED_FAILURES = 5


class Fits(Fit):
    """The result of `fit_many`: a `Fit` whose fields have a leading axis over the series."""

    _labels: tuple[Hashable, ...] = eqx.field(static=True, repr=False)

    @property
    def table(self) -> "pd.DataFrame":
        """One row of estimates for each series, under its column name if a DataFrame went in."""
        import pandas as pd

        columns = {
            name + (str(list(index)) if index else ""): np.asarray(values)[:, *index]
            for name, values in self.parameters.items()
            for index in np.ndindex(values.shape[1:])
        }
        for name in ("log_likelihood", "aic", "bic", "observation_count", "converged"):
            columns[name] = np.asarray(getattr(self, name))
        columns["status"] = np.array([Status(code).name for code in self.status.tolist()])
        return pd.DataFrame(columns, index=pd.Index(self._labels))

    def __repr__(self) -> str:
        return super().__repr__() if is_traced(self) else repr(self.table)

    def _repr_html_(self) -> str | None:
        return self.table._repr_html_()

    def _errors(self) -> dict[str, Array]:
        return many.over_series(standard_errors, self._optimum)


def fit_many(
    model: Model,
    ys: Any,
    *,
    shared: bool = False,
    chunk_size: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Fits | Fit:
    """Fit a model to many series, on all cores and devices.

    A series that fails gets NaN estimates, a `status` and a mention in one warning; the others are
    not affected.

    Args:
        model: As for `fit`.
        ys: Shape `(batch, time)` or `(batch, time, series)`; or a list of series of any lengths,
            which all begin at time 0; or a DataFrame with a column for each series.
        shared: Estimate one set of parameters from all the series, and give one `Fit`.
        chunk_size: How many series a device holds at once.
        progress: Whether to show progress on standard error. By default a long run does.
        **options: As for `fit`.
    """
    labels, ys = _stacked(ys, model)
    settings, limits = configure(ys, **(fit.__kwdefaults__ or {}) | options)
    batching = {"chunk_size": chunk_size, "progress": progress}
    if is_traced((model, ys)):
        if shared:
            raise ValueError(
                "A shared fit cannot be traced. Call it outside jit, or give Optax the sum of "
                "jax.vmap(kf.log_likelihood) to maximise."
            )
    else:
        ys = padded_batch(model, np.asarray(ys))
    if shared:
        infinite = np.isinf(ys).reshape(len(ys), -1).any(axis=1)
        if infinite.all():
            raise ValueError(Status.INFINITE_DATA.message)
        _warn_of_failures(labels, infinite, np.where(infinite, Status.INFINITE_DATA, Status.OK))
        result, outcome = many.fit_shared(model, ys[~infinite], limits, settings, **batching)
        report(result, outcome, limits)
        return result
    fits = Fits(
        **many.fields(many.fit_each(model, ys, limits, settings, **batching)), _labels=labels
    )
    if not is_traced(fits):
        _warn_of_failures(labels, ~fits.converged, fits.status)
    return fits


def _stacked(ys: Any, model: Model) -> tuple[tuple[Hashable, ...], Any]:
    """The series' labels, and the series as one array with trailing gaps."""
    labels = tuple(ys.columns) if hasattr(ys, "columns") else None
    if labels is not None:  # The columns share one index, which needs one check.
        ys = [np.asarray(ys.iloc[:, i]) if i else ys.iloc[:, 0] for i in range(len(labels))]
    if isinstance(ys, list | tuple) and ys:
        series = [(jnp if is_traced(y) else np).atleast_1d(by_position(y, model)) for y in ys]
        if len({y.shape[1:] for y in series}) > 1:
            shapes = sorted({y.shape for y in series})
            raise ValueError(f"ys holds shapes {shapes}, but they may differ only in length.")
        xp, longest = jnp if is_traced(series) else np, max(map(len, series))
        tails = [[(0, longest - len(y))] + [(0, 0)] * (y.ndim - 1) for y in series]
        ys = xp.stack(
            [xp.pad(y, t, constant_values=np.nan) for y, t in zip(series, tails, strict=True)]
        )
    else:
        ys = as_data(ys)
    if ys.ndim not in (2, 3) or not ys.size:
        raise ValueError(
            f"ys has shape {ys.shape}, but needs shape (batch, time) or (batch, time, series). "
            "For one series use kf.fit."
        )
    return labels or tuple(range(len(ys))), ys


def _warn_of_failures(labels: tuple, failed: Any, status: Any) -> None:
    which = np.flatnonzero(failed)
    if not which.size:
        return
    reasons = [
        f"{labels[i]!r}: {Status(status[i]).message if status[i] else 'It did not converge.'}"
        for i in which[:_NAMED_FAILURES]
    ]
    more = ["See .converged and .status for the rest."] * (len(which) > _NAMED_FAILURES)
    warn("\n".join([f"{len(which)} of {len(labels)} series failed.", *reasons, *more]))
