"""A nowcast in words, and as a page."""

import dataclasses
from collections.abc import Collection
from typing import Any

import pandas as pd

from kfjax._core.times import label
from kfjax._labelled.report.base import Charts, Drawing
from kfjax._labelled.report.general import MOST_SERIES, GeneralReport
from kfjax._labelled.report.page import Chart, Grid, Page, Section
from kfjax._labelled.report.words import what_was_estimated
from kfjax._labelled.text import number

_MOST_ROWS = 12  # of each series in the summary; `table` has them all


@dataclasses.dataclass(frozen=True, eq=False)
class NowcastReport(GeneralReport):
    """It leads with the latest value of each series."""

    nowcast: Any

    def drawings(self) -> dict[str, Drawing]:
        draw = lambda: self.nowcast.plot(list(self.fitted.sample.columns[:MOST_SERIES]))
        return {"nowcast": Drawing(draw, self.each[0].kind_of_limits(), "Forecasts", whole=True)}

    def redundant(self) -> Collection[str]:
        return ()

    def findings(self) -> list[str]:
        sample = self.fitted.sample
        return [
            f"Estimates with {self.each[0].confidence} limits.",
            *map(self._finding, sample.columns, sample.ends),
            *what_was_estimated(self.fitted),
            self.each[0].kind_of_limits(),
        ]

    def _finding(self, name: Any, end: int) -> str:
        known = (
            f"is known up to {label(self.fitted.index[end])}" if end >= 0 else "is never observed"
        )
        table = self.nowcast.table
        mine = table[table.index.isin([name], level="series") & (table["kind"] == "nowcast")]
        if mine.empty:
            return f"{name} {known}."
        mean, lower, upper = (number(mine[key].iloc[-1]) for key in ("mean", "lower", "upper"))
        return f"{name} {known}; for {label(mine.index[-1][1])} it is {mean} ({lower} to {upper})."

    def cautions(self) -> list[str]:
        stuck = not self.fitted.fit.converged
        return ["The fit did not converge, so the parameters may be poor."] * stuck

    def page(self, charts: Charts) -> Page:
        table = self.nowcast.table
        shown = table.groupby(level="series", sort=False).head(_MOST_ROWS).reset_index("time")
        shown["time"] = [label(time) for time in shown["time"]]
        blocks: list[str | Chart | Grid] = [*charts["Forecasts"], *[Grid(shown)] * (len(shown) > 0)]
        if len(shown) < len(table):
            blocks.append(f"The attribute `table` has all {len(table)} rows.")
        subtitle = f"{len(self.fitted.sample.columns)} series, {self.extent()}"
        sections = [Section("Nowcast and forecast", blocks)]
        return Page("Nowcast", subtitle, self.findings(), sections, self.cautions())

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"table": self.nowcast.table}
