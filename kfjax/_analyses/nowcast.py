"""Nowcasts and forecasts of labelled series that end at different times."""

import dataclasses
import functools
from statistics import NormalDist
from typing import Any, Self

import equinox as eqx
import numpy as np
import pandas as pd

from kfjax._analyses.labels import as_series, as_times, future_index, label, rows_of, unlabelled
from kfjax._components.varma import VARMA
from kfjax._core.arrays import as_floats
from kfjax._core.model import Model
from kfjax._core.problem import resolve
from kfjax._core.ragged import RaggedEdge
from kfjax._core.verbs import check_count
from kfjax._estimation.fit import fit
from kfjax._estimation.result import Fit

_LEEWAY = 24  # steps past the forecast; a new time beyond them is taken for a mistake


def as_frame(data: Any) -> pd.DataFrame:
    """Series of floats on one evenly spaced index, oldest first. Skipped times become gaps."""
    if not isinstance(data, pd.DataFrame | pd.Series):
        data = np.asarray(as_floats(data, "The data"))
    if data.ndim not in (1, 2) or not data.size:
        raise ValueError(f"The data have shape {data.shape}, but need shape (time, series).")
    frame = pd.DataFrame(data)
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"Two columns are named {repeated!r}. Give each series its own name.")
    for name, column in frame.items():
        if not pd.api.types.is_numeric_dtype(column.infer_objects()) and column.notna().any():
            raise ValueError(
                f"The column {name!r} does not hold numbers. Drop it, or if it holds the times, "
                f"make it the index with data.set_index({name!r})."
            )
    rows = as_series(pd.Series(np.arange(len(frame)), frame.index))
    values = np.full((len(rows), frame.shape[1]), np.nan)
    values[rows.notna()] = frame.to_numpy(float, na_value=np.nan)[rows.dropna().astype(int)]
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise ValueError(
            f"The column {frame.columns[column]!r} is infinite at {label(rows.index[row])}. "
            "Mark a gap with NaN."
        )
    return pd.DataFrame(values, rows.index, frame.columns)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class NowcastTables:
    """The numbers of a nowcast.

    Attributes:
        model: With all its parameters given.
        fit: What estimated them, or `None` if they came with the model.
        steps: How far the forecast goes past the data's last row.
        confidence: The probability between `lower` and `upper`.
    """

    model: Model
    fit: Fit | None
    steps: int
    confidence: float
    _edge: RaggedEdge
    _index: pd.Index
    _columns: pd.Index

    @classmethod
    def _of(cls, data: Any, model: Model | None, steps: int, confidence: float) -> Self:
        frame, steps = as_frame(data), check_count(steps, "steps", 0)
        if not 0 < confidence < 1:
            raise ValueError(
                f"confidence is {confidence}, but must lie between 0 and 1, as 0.95 does."
            )
        model = VARMA(frame.shape[1], 1) if model is None else model
        y, result = frame.to_numpy(), None
        if not _is_complete(model):
            if len(empty := frame.columns[frame.isna().all()]):
                raise ValueError(
                    f"The series {empty[0]!r} is never observed, so the model cannot be fitted. "
                    "Drop that column, or give all the parameters."
                )
            # A regressor covers the forecast too, and trailing gaps change no estimate.
            result = fit(model, np.pad(y, ((0, steps), (0, 0)), constant_values=np.nan))
            model = result.model
        return cls(
            model, result, steps, confidence, RaggedEdge(model, y), frame.index, frame.columns
        )

    @property
    def data(self) -> pd.DataFrame:
        """The observations, with any updates."""
        return pd.DataFrame(self._edge.y, self._index, self._columns)

    @property
    def log_likelihood(self) -> float:
        """Of `data`."""
        return float(self._edge.log_likelihood)

    @property
    def mean(self) -> pd.DataFrame:
        """The data with every gap filled in, and then the forecast."""
        return pd.DataFrame(self._whole[0], self._times, self._columns)

    @property
    def sd(self) -> pd.DataFrame:
        """The standard deviations of the errors in `mean`. They are zero where it was observed."""
        return pd.DataFrame(_sd(self._whole[1]), self._times, self._columns)

    @property
    def lower(self) -> pd.DataFrame:
        """The lower limits for `mean`."""
        return self.mean - self._quantile * self.sd

    @property
    def upper(self) -> pd.DataFrame:
        """The upper limits for `mean`."""
        return self.mean + self._quantile * self.sd

    @property
    def cov(self) -> pd.DataFrame:
        """The covariances of the errors in `mean`. `cov.loc[time]` is the matrix for one time."""
        names = pd.Index(self._columns.to_flat_index(), tupleize_cols=False)
        index = pd.MultiIndex.from_product([self._times, names], names=["time", "series"])
        return pd.DataFrame(self._whole[1].reshape(len(index), -1), index, self._columns)

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """A row for each value past the end of its series, by series and time.

        The columns are `mean`, `sd`, `lower`, `upper` and `kind`. That is "nowcast" up to the last
        time at which any series is observed, and "forecast" after it.
        """
        ends = self._edge.ends
        since = max(int(ends.min()), 0)
        filled = self._edge.fill(self.steps, since=since)
        times = np.arange(since, len(self._times))
        series, rows = np.nonzero(times[None] > ends[:, None])
        mean, sd = np.asarray(filled.mean)[rows, series], _sd(np.asarray(filled.cov))[rows, series]
        limits = {"lower": mean - self._quantile * sd, "upper": mean + self._quantile * sd}
        kind = np.where(times[rows] <= ends.max(), "nowcast", "forecast")
        labels = [self._columns.to_flat_index()[series], self._times[times[rows]]]
        index = pd.MultiIndex.from_arrays(labels, names=["series", "time"])
        return pd.DataFrame({"mean": mean, "sd": sd, **limits, "kind": kind}, index)

    def update(self, time: Any, series: Any, value: float) -> Self:
        """The nowcast after a late, new or revised value. The parameters stay as they are.

        Args:
            time: A label of the index, or one that continues it.
            series: A column's name.
            value: NaN withdraws a value.
        """
        return self._with([self._row(time)], [self._column(series)], [value])

    def update_from(self, release: pd.DataFrame) -> Self:
        """The nowcast after all the values in a table, whose NaN entries change nothing.

        It may hold only some of the series and times, or be a whole new edition of the data.
        """
        release = pd.DataFrame(release)
        columns = np.array([self._column(name) for name in release.columns], int)
        rows = self._index.get_indexer(as_times(release.index))
        rows[rows < 0] = [self._row(time, len(release)) for time in release.index[rows < 0]]
        if len(set(rows)) < len(rows):
            raise ValueError("The release has a time twice. Keep one row for each time.")
        values = np.asarray(as_floats(unlabelled(release), "The release"))
        known = np.pad(self._edge.y, ((0, 1), (0, 0)), constant_values=np.nan)
        known = known[np.minimum(rows, len(self._index))][:, columns]
        i, j = np.nonzero(~np.isnan(values) & (values != known))
        return self._with(rows[i], columns[j], values[i, j])

    def _with(self, rows: Any, columns: Any, values: Any) -> Self:
        edge = self._edge.update(rows, columns, values)
        index = self._continued(max(rows, default=0) + 1 - len(self._index))
        return dataclasses.replace(self, _edge=edge, _index=index)

    def _row(self, time: Any, new_rows: int = 1) -> int:
        try:
            rows = rows_of(self._index, time)
        except ValueError:
            rows = range(0)
        # A year may name the last row so far, and also months to come.
        if not rows or rows[-1] == len(self._index) - 1:
            rows = rows_of(self._continued(self.steps + new_rows + _LEEWAY), time)
        if len(rows) > 1:
            raise ValueError(
                f"{label(time)!r} names {len(rows)} times. "
                f"Give one, written like {label(self._index[-1])}."
            )
        return rows[0]

    def _column(self, name: Any) -> int:
        names = list(self._columns)
        if name not in names:
            raise ValueError(f"There is no series {name!r}. Choose from {names}.")
        return names.index(name)

    def _continued(self, steps: int) -> pd.Index:
        if steps <= 0:
            return self._index
        return self._index.append(future_index(self._index, steps))

    @functools.cached_property
    def _times(self) -> pd.Index:
        return self._continued(self.steps)

    @functools.cached_property
    def _whole(self) -> tuple[np.ndarray, np.ndarray]:
        filled = self._edge.fill(self.steps, since=0)
        return np.asarray(filled.mean), np.asarray(filled.cov)

    @property
    def _quantile(self) -> float:
        return NormalDist().inv_cdf((1 + self.confidence) / 2)


def _sd(cov: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(cov.diagonal(axis1=1, axis2=2), 0))


def _is_complete(model: Model) -> bool:
    """Whether the model builds as it is. If it fails for another reason, `fit` says which."""
    try:
        eqx.filter_eval_shape(resolve, model)
    except ValueError:
        return False
    return True
