"""The data of a trend analysis, and the scale on which the model sees them."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from kfjax._analyses import labels
from kfjax._components.regression import Regression, in_column_order
from kfjax._core.arrays import as_floats, warn
from kfjax._core.component import Component, Sum, parts_of

Standardize = Literal["regressors", "all"] | None


class Scale(NamedTuple):
    """The model sees `(value - centre) / spread`, after a logarithm if `log`."""

    log: bool = False
    centre: Any = 0.0
    spread: Any = 1.0

    @property
    def is_original(self) -> bool:
        """Whether it changes nothing."""
        return self == Scale()

    def standardizing(self, values: np.ndarray) -> "Scale":
        """The scale on which these values have mean 0 and standard deviation 1."""
        table = pd.DataFrame(np.log(values) if self.log else values)
        centre, spread = table.mean().to_numpy(), table.std().where(lambda sd: sd > 0, 1).to_numpy()
        if values.ndim == 1:
            return Scale(self.log, float(centre[0]), float(spread[0]))
        return Scale(self.log, centre, spread)

    def forward(self, values: Any) -> Any:
        """From original units to the model's."""
        return ((np.log(values) if self.log else values) - self.centre) / self.spread

    def back(self, values: Any) -> Any:
        """From the model's units to the original ones."""
        values = values * self.spread + self.centre
        with np.errstate(over="ignore"):
            return np.exp(values) if self.log else values

    def change(self, values: Any) -> Any:
        """A difference in original units, or after a logarithm in percent."""
        with np.errstate(over="ignore"):
            return 100 * np.expm1(values * self.spread) if self.log else values * self.spread


def with_gaps(series: pd.Series, codes: list, ranges: list) -> pd.Series:
    """The series with NaN for these codes, and at these times or pairs of times."""
    series = series.mask(series.isin([float(code) for code in codes]))
    for times in ranges:
        rows = labels.rows_of(
            series.index, *(times if isinstance(times, tuple | list) else [times])
        )
        series.iloc[rows.start : rows.stop] = np.nan
    return series


def regressor_rows(regressors: Any, index: pd.Index, first: int = 0) -> pd.DataFrame:
    """The regressors from row `first` of a series on, as far past its end as they go.

    They are matched by time if they have times, and otherwise by position.
    """
    if not isinstance(regressors, pd.Series | pd.DataFrame | Mapping):
        values = as_floats(regressors, "The regressors")
        if values.ndim not in (1, 2) or not values.size:
            raise ValueError(f"The regressors have shape {values.shape}, not (time, column).")
        table = pd.DataFrame(np.asarray(values))
        return table.set_axis([f"x{i + 1}" for i in table.columns], axis=1)
    if isinstance(regressors, pd.Series) and regressors.name is None:
        regressors = regressors.rename("x1")
    table = pd.DataFrame(regressors)
    for position, column in enumerate(table.columns):
        values = table.iloc[:, position].astype(object).to_numpy(na_value=np.nan)
        table.isetitem(position, as_floats(values, f"The regressor {str(column)!r}"))
    if table.index.equals(pd.RangeIndex(len(table))) and (first or index[0] not in table.index):
        return table
    times = labels.as_times(table.index)
    if isinstance(index, pd.PeriodIndex) and isinstance(times, pd.DatetimeIndex):
        times = times.tz_localize(None).to_period(index.freq)
    wanted = index.append(labels.future_index(index, len(table)))[first:]
    rows = wanted.get_indexer(times)
    if times.has_duplicates or (rows < 0).all():
        raise ValueError(
            f"The regressors need one row for each time from {labels.label(wanted[0])} on, but "
            f"their index begins at {labels.label(times[0])}. Give them the index of the series."
        )
    return table.set_axis(rows)[rows >= 0].reindex(range(rows.max() + 1))


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    """A series and its regressors in original units.

    Attributes:
        series: With NaN in the gaps.
        scale: Of the series.
        x: For each regression in the model, its rows. They may run past the series.
        x_scales: For each regression.
    """

    series: pd.Series
    scale: Scale
    x: Mapping[str, pd.DataFrame]
    x_scales: Mapping[str, Scale]

    @staticmethod
    def of(
        series: pd.Series,
        model: Component,
        length: int,
        *,
        log: bool,
        standardize: Standardize,
        codes: list,
    ) -> "Sample":
        """Take the regressors from the model, and the scales from the first `length` rows."""
        if standardize not in (None, "regressors", "all"):
            raise ValueError(f"standardize must be 'regressors' or 'all', not {standardize!r}.")
        x = {
            name: pd.DataFrame(np.asarray(part.x, float), columns=part.columns)
            for name, part in parts_of(model).items()
            if isinstance(part, Regression)
        }
        x = {name: table.mask(table.isin([float(c) for c in codes])) for name, table in x.items()}
        x_scales = {
            name: Scale().standardizing(table.to_numpy()[:length]) if standardize else Scale()
            for name, table in x.items()
        }
        sample = Sample(series, Scale(bool(log)), x, x_scales)
        if standardize != "all":
            return sample
        scale = sample.scale.standardizing(series.to_numpy()[:length])
        return dataclasses.replace(sample, scale=scale)

    def __post_init__(self) -> None:
        values = self.series.to_numpy()
        self._refuse(np.isinf(values), "The series is infinite", "Mark a gap with NaN")
        if self.scale.log:
            self._refuse(
                values <= 0,
                "The logarithm needs positive values, but the series is zero or negative",
                "Leave out --log, add a constant first, or name a code for a gap with --missing",
            )
        for table in self.x.values():
            for column, lacking in table.reindex(range(len(values))).isna().items():
                self._refuse(
                    lacking.to_numpy() & ~np.isnan(values),
                    f"The regressor {column!r} is missing where the series has a value",
                    "Fill it in, or make the series missing there too",
                )

    def _refuse(self, bad: np.ndarray, fault: str, remedy: str) -> None:
        if bad.any():
            time, more = labels.label(self.series.index[bad.argmax()]), bad.sum() - 1
            raise ValueError(f"{fault} at {time}{f' and {more} more' if more else ''}. {remedy}.")

    @property
    def y(self) -> np.ndarray:
        """The series as the model sees it."""
        return self.scale.forward(self.series.to_numpy())

    def times(self, rows: int) -> pd.Index:
        """The first `rows` times, which may run past the series."""
        index = self.series.index
        return index.append(labels.future_index(index, max(rows - len(index), 0)))[:rows]

    def attach(self, model: Component, rows: int) -> Component:
        """The model with its regressors as it should see them, cut or padded to so many rows."""
        parts = parts_of(model)
        for name, table in self.x.items():
            part = parts[name]
            assert isinstance(part, Regression)
            values = table.reindex(range(rows)).to_numpy()
            parts[name] = part._with_x(self.x_scales[name].forward(values))
        return Sum(tuple(parts.values()))

    def check_future(self, steps: int) -> None:
        """Raise if the regressors stop short of a forecast, and warn if they have gaps in it."""
        end = len(self.series) + steps
        for table in self.x.values() if steps else ():
            future = table[len(self.series) : end]
            if len(future) < steps:
                first, last = self.times(end)[[len(self.series) + len(future), -1]]
                raise ValueError(
                    f"The forecast needs future values of the regressors ({', '.join(table)}) for "
                    f"{labels.label(first)} to {labels.label(last)}. Add those rows, with the "
                    "series left empty, or forecast fewer steps."
                )
            if future.isna().any(axis=None):
                warn(
                    "Some future values of the regressors are missing, so at those times only the "
                    "other components are forecast."
                )

    def continued(self, new: Any = None, regressors: Any = None) -> "Sample":
        """With observations that follow the series, and with regressors from its end on."""
        series, x, end = self.series, dict(self.x), len(self.series)
        if regressors is not None:
            if not x:
                raise ValueError("The model has no regressors, so leave out the new ones.")
            rows = regressor_rows(regressors, series.index, end)
            by_name = isinstance(regressors, pd.DataFrame | Mapping) or len(x) > 1
            for name, table in x.items():
                later = in_column_order(rows, tuple(table)) if by_name else rows
                if later.shape[1] != table.shape[1]:
                    raise ValueError(f"The new regressors need the columns {list(table)}.")
                both = [table.reindex(range(end)), later.set_axis(table.columns, axis=1)]
                x[name] = pd.concat(both, ignore_index=True)
        if new is not None:
            series = pd.concat([series, self._following(new)]).rename(series.name)
            series = labels.as_series(series).rename_axis(self.series.index.name)
        return dataclasses.replace(self, series=series, x=x)

    def _following(self, new: Any) -> pd.Series:
        index = self.series.index
        if not isinstance(new, pd.Series | pd.DataFrame):
            values = labels.as_series(np.atleast_1d(new))
            return values.set_axis(labels.future_index(index, len(values)))
        new = labels.as_series(new)
        alike = new.index.inferred_type == index.inferred_type
        if not alike or new.index[0] <= index[-1]:
            raise ValueError(
                f"The new observations begin at {labels.label(new.index[0])}, but must follow "
                f"{labels.label(index[-1])}, on the same kind of index."
            )
        return new
