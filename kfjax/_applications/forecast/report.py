"""Automatic forecasts as a page and as `forecast.csv`, with a backtest."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
import pandas as pd

from kfjax._applications.forecast.run import COLUMNS, Series, forecasts_of
from kfjax._core.times import label
from kfjax._labelled.report.base import Charts, Drawing, Report
from kfjax._labelled.report.page import Grid, Page, Section
from kfjax._labelled.text import counted

MOST_PLOTS, MOST_ROWS, MOST_TESTED = 12, 30, 2000
_SCORES = ["error", "naive_error", "within_limits"]


@dataclasses.dataclass(frozen=True, eq=False)
class ForecastReport(Report):
    """`table` is from `forecasts_of(series, steps, confidence)`."""

    series: list[Series]
    steps: int
    confidence: float
    table: pd.DataFrame

    @functools.cached_property
    def backtest(self) -> pd.DataFrame:
        """For each series that is long enough, the errors in forecasting its last `steps`."""
        steps = self.steps
        long = [x for x in self.series if np.isfinite(x.y[:-steps]).sum() >= max(x.period, 3)]
        if not long:
            return pd.DataFrame(columns=_SCORES)
        long = long[:: math.ceil(len(long) / MOST_TESTED)]
        pasts = [int(np.flatnonzero(np.isfinite(x.y[:-steps]))[-1]) + 1 for x in long]
        cut = [
            x._replace(y=x.y[:n], end=x.end - len(x.y) + n)
            for x, n in zip(long, pasts, strict=True)
        ]
        found = forecasts_of(cut, steps, self.confidence)[COLUMNS].to_numpy().reshape(-1, steps, 3)
        rows = []
        for x, past, (middle, lower, upper) in zip(long, pasts, found.mT, strict=True):
            later, naive = x.y[past : past + steps], _seasonal_naive(x.y[:past], x.period, steps)
            scores = abs(later - middle), abs(later - naive), (lower <= later) & (later <= upper)
            rows.append(pd.DataFrame(np.array(scores).T[np.isfinite(later)]).mean().to_numpy())
        names = pd.Index([x.name for x in long], name="series", tupleize_cols=False)
        return pd.DataFrame(rows, names, _SCORES).dropna()

    def findings(self) -> list[str]:
        """What was forecast, and how well that went on the last values."""
        found = [f"Forecast {len(self.series):,} series {counted(self.steps, 'step')} ahead."]
        if not len(scores := self.backtest):
            return [*found, "The series are too short for a backtest."]
        ratio = (scores["error"] / scores["naive_error"]).fillna(1)
        return [
            *found,
            f"In a backtest on the last {counted(self.steps, 'value')} of {len(scores):,} series, "
            f"the forecasts beat the seasonal naive one for {(ratio < 1).mean():.0%} of them. The "
            f"median ratio of their mean absolute errors is {ratio.median():.2f}.",
            f"The {100 * self.confidence:g}% limits held {scores['within_limits'].mean():.0%} of "
            "those values.",
        ]

    def cautions(self) -> list[str]:
        """Whether the limits missed far more often than they should."""
        failed = self.backtest["within_limits"].mean() < self.confidence - 0.2
        return [
            "The limits missed many of the last values, so they may be too narrow now too. Look "
            "for a recent break in the series."
        ] * bool(failed)

    def drawings(self) -> dict[str, Drawing]:
        shown = [i for i, x in enumerate(self.series) if len(x.y)][:MOST_PLOTS]
        draw = lambda i: functools.partial(self._draw, i)
        return {
            str(i): Drawing(draw(i), f"Models: {self._rows(i)['models'].iloc[0]}.", "Forecasts")
            for i in shown
        }

    def _rows(self, i: int) -> pd.DataFrame:
        return self.table.iloc[i * self.steps : (i + 1) * self.steps]

    def _draw(self, i: int, ax: Any) -> None:
        from kfjax._labelled.report import style

        x, (middle, lower, upper) = self.series[i], self._rows(i)[COLUMNS].to_numpy().T
        y = x.y[-max(5 * self.steps, 3 * x.period, 30) :]
        times = style.time_axis(ax, x.axis.resized(x.end + self.steps).index[x.end - len(y) :])
        ax.plot(times[: len(y)], y, ".-", color=style.GREY, linewidth=0.8, label="Observed")
        ax.plot(times[len(y) :], middle, ".-", color=style.BLUE, label="Forecast")
        style.band(ax, times[len(y) :], lower, upper, label=f"{100 * self.confidence:g}% limits")
        style.annotate(ax, str(x.name), "Time", "")

    def page(self, charts: Charts) -> Page:
        shown = self.table.iloc[self.steps - 1 :: self.steps][:MOST_ROWS]
        shown = shown.assign(time=shown["time"].map(label)).set_index("series").iloc[:, :4]
        more = f" Of the first {MOST_ROWS} series." * (len(self.series) > MOST_ROWS)
        ends = Grid(
            shown.set_axis(["time", "forecast", "lower", "upper"], axis=1), f"The last step.{more}"
        )
        scores = self.backtest[:MOST_ROWS].set_axis(
            ["error", "naive error", "within limits"], axis=1
        )
        caption = f"Mean absolute errors, and the share within the limits.{more}"
        sections = [
            Section("Forecasts", [ends, *charts["Forecasts"]]),
            Section("Backtest", [Grid(scores, caption)] * bool(len(scores))),
        ]
        return Page("Forecasts", "", self.findings(), sections, self.cautions())

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"forecast": self.table.set_index(["series", "time"])}

    def data(self) -> dict[str, Any]:
        return {
            "steps": self.steps,
            "confidence": self.confidence,
            "findings": self.findings(),
            "cautions": self.cautions(),
            "backtest": self.backtest.rename(str).to_dict("index"),
        }


def _seasonal_naive(y: np.ndarray, period: int, steps: int) -> np.ndarray:
    """The last value of the same season, or failing that the last value."""
    seasons = np.pad(y, (-len(y) % period, 0), constant_values=np.nan).reshape(-1, period)
    return np.resize(pd.DataFrame(seasons).ffill().iloc[-1].fillna(y[-1]).to_numpy(), steps)
