"""A seasonal adjustment as a page, as tables and as `summary.json`."""

import dataclasses
import functools
from collections.abc import Collection
from typing import Any

import pandas as pd

from kfjax._applications.adjust import season_words, words
from kfjax._applications.adjust.season import Season
from kfjax._core.times import label
from kfjax._labelled.analysis import fitted_of
from kfjax._labelled.report.base import Charts, Drawing, Report
from kfjax._labelled.report.page import Grid, Page, Section
from kfjax._labelled.report.words import Words

_CAPTIONS = {
    "weights": "The gain from one more of each day, with 95% limits. The weights sum to zero.",
    "series": "The season and the calendar are taken out. The trend has any level shifts.",
    "recent": "The band has the adjusted series and two standard deviations to either side.",
    "factors": "Each line follows one time of year through the years. The grey one is its mean.",
    "spectra": "Periodograms of the changes. A season shows as peaks at the dotted lines.",
    "effect": "Trading days and holidays together.",
    "spectrum": "The periodogram, on a square-root scale. A trading-day effect shows as peaks at "
    "the dotted lines. After a good adjustment both blue dots lie under the dashed line.",
}
_SECTIONS = {"weights": "Calendar", "effect": "Calendar", "factors": "Factors"}
_SECTIONS |= {"spectra": "Tests", "spectrum": "Tests"}


def span(result: Any) -> str:
    """Its first and last times."""
    return " to ".join(map(label, result.table.index[[0, -1]]))


@dataclasses.dataclass(frozen=True, eq=False)
class AdjustmentReport(Report):
    """It leads with the verdict on the season."""

    result: Any
    season: Season

    def drawings(self) -> dict[str, Drawing]:
        from kfjax._applications.adjust import plots

        return {
            name: Drawing(
                functools.partial(getattr(plots, name), self.result, self.season),
                caption,
                _SECTIONS.get(name, "The series"),
                own_figure=True,
            )
            for name, caption in _CAPTIONS.items()
        }

    def redundant(self) -> Collection[str]:
        result = self.result
        short, calendar = len(result.table) <= 8 * result.per_year, result.table["calendar"].any()
        unused = {"recent": short, "weights": not result.effect_test, "effect": not calendar}
        unused["factors"] = not self.season.columns["seasonal"].any()
        return [name for name, flag in unused.items() if flag]

    def tables(self) -> dict[str, pd.DataFrame]:
        result, season = self.result, self.season
        weights = result.weights.join(result.weights_sd, rsuffix="_sd").rename(columns=str.lower)
        # The released columns keep their places, and a result of that release gains the others.
        table = result.table.drop(columns=season.columns.columns, errors="ignore")
        revisions = season.revisions.add_suffix("_revision_sd")
        table = pd.concat([table, weights, season.columns, season.changes, revisions], axis=1)
        return {"table": table, "factors": season.factors}

    def _findings(self) -> list[str]:
        return season_words.findings(self.result, self.season) + words.findings(self.result)

    def _cautions(self) -> list[str]:
        return season_words.cautions(self.result, self.season) + words.cautions(self.result)

    def data(self) -> dict[str, Any]:
        result, season = self.result, self.season
        movement, effect = result.moving_test, result.effect_test
        time = result.table["observed"].last_valid_index()
        return {
            "findings": self._findings(),
            "has_season": season.has_season,
            "admissible": not season.distance,
            "checks": season.checks.to_dict(),
            "latest": {"time": time, **season.columns.join(season.changes).loc[time]},
            "trading_day": "moving" if result.moving else "constant" if effect else "none",
            "moving_test": movement
            and {
                "statistic": movement.statistic,
                "p_value": movement.p_value,
                "replications": len(movement.replicates),
            },
            "effect_test": effect and effect._asdict(),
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
            "cautions": self._cautions(),
        }

    def page(self, charts: Charts) -> Page:
        result, season = self.result, self.season
        has_others = len(result.holidays) + len(result.outliers) or "regression" in result.table
        others = [words.effects_table(result, season.effects)] if has_others else []
        days = [words.weights_table(result)] if result.effect_test else []
        factors = [season_words.factors_table(result, season)] * bool(
            season.factors["seasonal"].any()
        )
        estimates = pd.Series(words.parameters(result), name="estimate").rename_axis("parameter")
        limits = Words(fitted_of(result.analysis)).kind_of_limits()
        count = result.table["observed"].count()
        return Page(
            title=f"Seasonal adjustment of {result.name}",
            subtitle=f"{count:,} {words.period_word(result)}s, {span(result)}",
            findings=self._findings(),
            sections=[
                Section(
                    "The series", [*charts["The series"], season_words.latest_table(result, season)]
                ),
                Section("Factors", [*charts["Factors"], *factors]),
                Section("Calendar", [*charts["Calendar"], *days]),
                Section("Holidays and outliers", others),
                Section("Tests", [words.tests_table(result, season.checks), *charts["Tests"]]),
                Section(
                    "Model", [words.model_description(result), Grid(estimates.to_frame()), limits]
                ),
            ],
            cautions=self._cautions(),
        )
