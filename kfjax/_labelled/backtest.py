"""Forecasts from earlier times, beside what was then observed."""

import dataclasses
from collections.abc import Callable

import numpy as np
import pandas as pd

from kfjax._core.arrays import check_count, warn
from kfjax._core.times import label
from kfjax._labelled import passes, tables
from kfjax._labelled.fitted import Fitted
from kfjax._labelled.sample import Sample
from kfjax._labelled.setup import Settings


def backtest(
    fitted: Fitted,
    fit_again: Callable[[Sample, Settings], Fitted],
    steps: int,
    origins: int,
    refit: bool,
) -> pd.DataFrame:
    """See `Analysis.backtest`. Later values become gaps, so that all fits share one program."""
    steps, origins = check_count(steps, "steps"), check_count(origins, "origins")
    sample, index = fitted.sample, fitted.sample.axis.index
    end = int(sample.ends.max()) + 1
    if (known := end - steps - origins + 1) < 1:
        raise ValueError(
            f"The data span {end} times, which is too few for {origins} origins and {steps} steps "
            "after the last. Choose fewer of either."
        )
    settings = dataclasses.replace(fitted.settings, forecast=0, holdout=0)

    def up_to(count: int) -> Sample:
        values = np.where(np.arange(len(sample))[:, None] < count, sample.values, np.nan)
        return dataclasses.replace(sample, values=values)

    def fit_up_to(count: int) -> Fitted:
        try:
            return fit_again(up_to(count), settings)
        except ValueError as error:
            raise ValueError(
                f"The model cannot be fitted to the data up to {label(index[count - 1])}. Choose "
                f"fewer origins or steps. {error}"
            ) from None

    rows = known + np.add.outer(np.arange(origins), np.arange(steps))
    if refit and settings.estimate:
        each = [fit_up_to(int(ahead[0])).forward.prediction[ahead] for ahead in rows]
    elif fitted.family is not None:  # Its approximation rests on all the data that it is given.
        first = fit_up_to(known)
        each = [first.replace(up_to(int(ahead[0]))).forward.prediction[ahead] for ahead in rows]
    else:
        whole = fit_up_to(known).replace(sample).ask(passes.rolling, known, origins, steps)
        each = [whole[origin] for origin in range(origins)]

    def table(series: int) -> pd.DataFrame:
        own = [dict(tables.estimate_columns("forecast", x[:, series])) for x in each]
        columns = [(name, np.concatenate([x[name] for x in own])) for name in own[0]]
        observed = "observed", sample.y[rows.ravel(), series]
        return tables.framed(fitted, [observed, *columns], rows.ravel(), series)

    found = tables.by_series(fitted, table)
    below = ("",) * (found.columns.nlevels - 1)
    origin, horizon = ((name, *below) if below else name for name in ("origin", "horizon"))
    found.insert(0, origin, index[rows[:, 0] - 1].repeat(steps))
    found.insert(1, horizon, np.tile(np.arange(1, steps + 1), origins))
    if (unknown := np.isnan(np.array([x.mean for x in each])).any(axis=2)).any():
        warn(
            f"{unknown.sum()} forecasts are NaN, the first for {label(index[rows[unknown][0]])}. "
            "They depend on a missing regressor, or on an effect that the data up to their origin "
            "cannot determine."
        )
    return found
