"""A calendar adjustment as a page, as `table.csv` and as `summary.json`."""

import dataclasses
import functools
from collections.abc import Collection
from typing import Any

import pandas as pd

from kfjax._applications.adjust import words
from kfjax._core.times import label
from kfjax._labelled.analysis import fitted_of
from kfjax._labelled.report.base import Charts, Drawing, Report
from kfjax._labelled.report.page import Grid, Page, Section
from kfjax._labelled.report.words import Words

_CAPTIONS = {
    "weights": "The gain from one more of each day, with 95% limits. The weights sum to zero.",
    "series": "Only the calendar effects are taken out. Any outliers and level shifts stay in.",
    "recent": "",
    "effect": "Trading days and holidays together.",
    "spectrum": "The periodogram, on a square-root scale. A trading-day effect shows as peaks at "
    "the dotted lines. After a good adjustment both blue dots lie under the dashed line.",
}
_SECTIONS = {"weights": "Daily weights", "spectrum": "Tests"}


def span(result: Any) -> str:
    """Its first and last times."""
    return " to ".join(map(label, result.table.index[[0, -1]]))


@dataclasses.dataclass(frozen=True, eq=False)
class AdjustmentReport(Report):
    """It leads with the verdict on the trading-day effect."""

    result: Any

    def drawings(self) -> dict[str, Drawing]:
        from kfjax._applications.adjust import plots

        return {
            name: Drawing(
                functools.partial(getattr(plots, name), self.result),
                caption,
                _SECTIONS.get(name, "The series"),
                whole=True,
            )
            for name, caption in _CAPTIONS.items()
        }

    def redundant(self) -> Collection[str]:
        return ["recent"] * (len(self.result.table) <= 8 * self.result.per_year)

    def tables(self) -> dict[str, pd.DataFrame]:
        weights = self.result.weights.join(self.result.weights_sd, rsuffix="_sd")
        return {"table": self.result.table.join(weights.rename(columns=str.lower))}

    def data(self) -> dict[str, Any]:
        result = self.result
        movement = result.moving_test
        return {
            "findings": words.findings(result),
            "trading_day": "moving" if result.moving else "constant",
            "moving_test": {
                "statistic": movement.statistic,
                "p_value": movement.p_value,
                "replications": len(movement.replicates),
            },
            "effect_test": result.effect_test._asdict(),
            "log": result.log,
            "log_likelihood": float(result.fit.log_likelihood),
            "aic": words.aic(result),
            "converged": bool(result.fit.converged),
            "parameters": words.parameters(result),
            "variance_interval": result.variance_interval,
            "last_weights": result.weights.iloc[-1].to_dict(),
            "holidays": result.holidays.to_dict("index"),
            "outliers": result.outliers.rename_axis("time").reset_index().to_dict("records"),
            "ljung_box": result.diagnostics.ljung_box._asdict(),
            "cautions": words.cautions(result),
        }

    def page(self, charts: Charts) -> Page:
        result = self.result
        others = (
            [words.effects_table(result)] if len(result.holidays) + len(result.outliers) else []
        )
        estimates = pd.Series(words.parameters(result), name="estimate").rename_axis("parameter")
        limits = Words(fitted_of(result.analysis)).kind_of_limits()
        count = result.table["observed"].count()
        return Page(
            title=f"Calendar adjustment of {result.name}",
            subtitle=f"{count:,} {words.period_word(result)}s, {span(result)}",
            findings=words.findings(result),
            sections=[
                Section("Daily weights", [*charts["Daily weights"], words.weights_table(result)]),
                Section("The series", charts["The series"]),
                Section("Holidays and outliers", others),
                Section("Tests", [words.tests_table(result), *charts["Tests"]]),
                Section(
                    "Model", [words.model_description(result), Grid(estimates.to_frame()), limits]
                ),
            ],
            cautions=words.cautions(result),
        )
