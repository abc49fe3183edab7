"""A nowcast in words, and as a page."""

import dataclasses
import functools
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from kfjax._applications.nowcast import panel
from kfjax._core.times import label
from kfjax._labelled import tables
from kfjax._labelled.report.base import Charts, Drawing
from kfjax._labelled.report.general import MOST_SERIES, GeneralReport
from kfjax._labelled.report.page import Chart, Grid, Page, Section
from kfjax._labelled.report.words import what_was_estimated
from kfjax._labelled.text import counted, number

_MOST_ROWS = 12  # of each series in the summary; `table` has them all
_MOST_LEADING, _MOST_LOADINGS = 6, 40


@dataclasses.dataclass(frozen=True, eq=False)
class NowcastReport(GeneralReport):
    """It leads with the latest value of each series."""

    nowcast: Any

    def leading(self) -> list:
        """The names of the series that get a sentence, the most wanted first."""
        return list(self.fitted.sample.columns)

    def drawings(self) -> dict[str, Drawing]:
        draw = lambda: self.nowcast.plot(self.leading()[:MOST_SERIES])
        return {
            "nowcast": Drawing(draw, self.each[0].kind_of_limits(), "Forecasts", own_figure=True)
        }

    def redundant(self) -> Collection[str]:
        return ()

    def findings(self) -> list[str]:
        sample = self.fitted.sample
        return [
            f"Estimates with {self.each[0].confidence} limits.",
            *(self._finding(name, sample.ends[sample.column(name)]) for name in self.leading()),
            *what_was_estimated(self.fitted),
            self.each[0].kind_of_limits(),
        ]

    def _finding(self, name: Any, end: int) -> str:
        known = (
            f"is known up to {label(self.fitted.index[end])}" if end >= 0 else "is never observed"
        )
        if (mine := self._stated(name)).empty:
            return f"{name} {known}."
        mean, lower, upper = (number(mine[key].iloc[-1]) for key in ("mean", "lower", "upper"))
        return f"{name} {known}; for {label(mine.index[-1][1])} it is {mean} ({lower} to {upper})."

    def _stated(self, name: Any) -> pd.DataFrame:
        """The rows of a series, of which its sentence gives the last."""
        table = self.nowcast.table
        return table[table.index.isin([name], level="series") & (table["kind"] == "nowcast")]

    def cautions(self) -> list[str]:
        if self.fitted.fit.converged:
            return []
        return ["The fit did not converge, so the parameters may be poor."]

    def page(self, charts: Charts) -> Page:
        table = self.nowcast.table
        each = (table[table.index.isin([name], level="series")] for name in self.leading())
        shown = pd.concat([rows.head(_MOST_ROWS) for rows in each]).reset_index("time")
        shown["time"] = [label(time) for time in shown["time"]]
        blocks: list[str | Chart | Grid] = [*charts["Forecasts"], *[Grid(shown)] * (len(shown) > 0)]
        if len(shown) < len(table):
            blocks.append(f"The attribute `table` has all {len(table)} rows.")
        subtitle = f"{len(self.fitted.sample.columns)} series, {self.span()}"
        sections = [Section("Nowcast and forecast", blocks)]
        return Page("Nowcast", subtitle, self.findings(), sections, self.cautions())

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"table": self.nowcast.table}


@dataclasses.dataclass(frozen=True, eq=False)
class FactorReport(NowcastReport):
    """With the factors and the loadings, and what has moved the `target` since `previous`."""

    states: Any
    target: Any = None
    previous: Any = None

    def leading(self) -> list:
        names = list(self.fitted.sample.columns)
        first = [self.target] * (self.target is not None)
        first += [names[column] for column in self.nowcast.model.quarterly]
        return list(dict.fromkeys(first + names))[:_MOST_LEADING]

    def _stated(self, name: Any) -> pd.DataFrame:
        """A target that is up to date gets its first forecast."""
        rows = super()._stated(name)
        return self.nowcast.table.loc[[name]][:1] if rows.empty and name == self.target else rows

    @functools.cached_property
    def _factors(self) -> pd.DataFrame:
        rows, names = slice(len(self.fitted.index)), self.nowcast.model.reported_quantities()
        each = (tables.estimate_columns(name, self.states[rows, i]) for name, i in names.items())
        return pd.DataFrame({name: x for own in each for name, x in own}, self.fitted.index)

    @functools.cached_property
    def _loadings(self) -> pd.DataFrame:
        model, sample = self.nowcast.model, self.fitted.sample
        names = pd.Index(sample.columns.to_flat_index(), name="series")
        own = self.fitted.fit.parameters
        table = pd.DataFrame(np.asarray(own[f"{model.name}.loadings"]), names)
        table.columns = pd.Index(model.reported_quantities())
        for field in ("variance", "persistence")[: 1 + (model.idiosyncratic == "ar1")]:
            table[field] = np.asarray(own[f"{model.name}.{field}"])
        return table

    @functools.cached_property
    def _time(self) -> Any:
        """The first for which the target is not known."""
        return self.nowcast.table.loc[self.target].index[0]

    @functools.cached_property
    def _news(self) -> pd.DataFrame:
        return self.nowcast.news(self.previous, self._time, self.target)

    def _impacts(self) -> pd.Series:
        """By series, the largest first, and the smallest as one."""
        sums = self._news.groupby("series")["impact"].sum().sort_values(key=abs, ascending=False)
        rest = pd.Series({"all others": sums.iloc[MOST_SERIES:].sum()})
        return pd.concat([sums.iloc[:MOST_SERIES], rest]) if len(sums) > MOST_SERIES else sums

    def drawings(self) -> dict[str, Drawing]:
        from kfjax._applications.nowcast import plots

        found = super().drawings()
        for name in self.nowcast.model.reported_quantities():
            draw = functools.partial(plots.factor, table=self._factors, name=name)
            found[name] = Drawing(draw, "Its shocks have a variance of 1.", "Factors")
        if self.previous is not None and len(self._news):
            title = f"What moved {self.target} for {label(self._time)}"
            bars = functools.partial(plots.impacts, self._impacts(), title)
            found["news"] = Drawing(
                bars,
                "Each bar adds up the new and revised values of one series.",
                "News",
                own_figure=True,
            )
        return found

    def findings(self) -> list[str]:
        _, first, *others = super().findings()
        moved = []
        if self.previous is not None:
            now, change = self.nowcast.mean.loc[self._time, self.target], self._news["impact"].sum()
            moved = [
                f"With {counted(len(self._news), 'new or revised value')}, the estimate of "
                f"{self.target} for {label(self._time)} went from {number(now - change)} to "
                f"{number(now)}."
            ]
        return [first, *moved, *others[:-1], f"It is a {self.fitted.outline.words}.", others[-1]]

    def cautions(self) -> list[str]:
        found = *super().cautions(), *panel.cautions(self.fitted.sample, self.nowcast.model)
        return [x for x in found if x not in self.notes]  # A command has them as warnings too.

    def page(self, charts: Charts) -> Page:
        page, loadings = super().page(charts), self._loadings
        blocks: list = [
            *charts["Factors"],
            Grid(loadings.iloc[:_MOST_LOADINGS], "For the series as the model sees them."),
        ]
        more = [f"The model has {len(loadings)} series."] * (len(loadings) > _MOST_LOADINGS)
        sections = [*page.sections, Section("Factors and loadings", blocks + more)]
        if self.previous is not None and len(self._news):
            largest = self._news.sort_values("impact", key=abs, ascending=False)[:MOST_SERIES]
            largest = largest.assign(time=list(map(label, largest["time"]))).set_index("series")
            grid = Grid(largest, "The values with the largest impacts.")
            sections.insert(0, Section("News", [*charts["News"], grid]))
        return dataclasses.replace(page, sections=sections)

    def tables(self) -> dict[str, pd.DataFrame]:
        # Only an index of several levels is written under its own names.
        loadings = self._loadings.set_index(self._loadings.columns[0], append=True)
        found = super().tables() | {"factors": self._factors, "loadings": loadings}
        if self.previous is not None:
            found["news"] = self._news.set_index("time")
        return found

    def data(self) -> dict[str, Any]:
        """Without standard errors and checks, which take long for many series."""
        fit, sample = self.fitted.fit, self.fitted.sample
        names = list(map(str, sample.columns))
        return {
            "log_likelihood": self.nowcast.log_likelihood,
            "converged": bool(fit.converged),
            "model": self.fitted.outline.words,
            "series": names,
            "quarterly": [names[column] for column in self.nowcast.model.quarterly],
            "start": label(self.fitted.index[0]),
            "end": label(self.fitted.index[-1]),
            "scale": {name: np.asarray(x).tolist() for name, x in sample.scale._asdict().items()},
            "parameters": {name: np.asarray(x).tolist() for name, x in fit.parameters.items()},
            "confidence": self.nowcast.confidence,
            "limits": "conditional" if self.fitted.posterior is None else "full",
            "findings": self.findings(),
            "cautions": [*self.cautions(), *self.notes],
        }
