"""`adjust`: calendar adjustment in one call, and the result that reports on itself."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from kfjax._analyses.adjustment import AdjustmentResults, run_adjustment
from kfjax._analyses.adjustment_model import Options
from kfjax._analyses.labels import label
from kfjax._components.trading_day import Form
from kfjax._core.component import Component
from kfjax._files.output import to_csv, to_json, write_outputs
from kfjax._reports import adjustment_words as words
from kfjax._reports.page import Chart, Grid, Page, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CAPTIONS = {
    "weights": "The gain from one more of each day, with 95% limits. The weights sum to zero.",
    "series": "Only the calendar effects are taken out. Any outliers and level shifts stay in.",
    "recent": "",
    "effect": "Trading days and holidays together.",
    "spectrum": "The periodogram, on a square-root scale. A trading-day effect shows as peaks at "
    "the dotted lines. After a good adjustment both blue dots lie under the dashed line.",
}


def adjust(
    series: pd.Series,
    *,
    trading_day: Literal["auto", "constant", "moving"] = "auto",
    log: bool | None = None,
    model: Literal["airline", "structural"] | Component = "airline",
    holidays: Sequence[str] = ("lpyear", "easter[8]"),
    moving_holidays: Sequence[str] = (),
    weekday: bool = False,
    country: str | None = None,
    form: Form = "harvey",
    order: int = 1,
    outliers: bool = True,
    significance: float = 0.05,
    replications: int = 999,
    seed: int = 0,
) -> "Adjustment":
    """Take the effects of trading days and holidays out of a monthly or quarterly series.

    Args:
        series: Totals for each month or quarter, on an index of dates or periods. NaN is a gap.
        trading_day: Whether the daily weights move. With "auto" they do if the test supports it.
        log: Whether effects multiply. By default the likelihood decides.
        model: For the rest of the series. "structural" is a local linear trend, a seasonal and
            noise, and gives a seasonally adjusted series too. Or give components of your own.
        holidays: X-13's names, as for `Holiday`.
        moving_holidays: The same, for those whose weight is a random walk.
        weekday: As for `TradingDay`.
        country: Likewise.
        form: Likewise.
        order: Likewise, for moving weights. The test is always against a random walk.
        outliers: Whether to search for outliers and level shifts, and keep them from the weights.
        significance: The level of the tests.
        replications: Of the bootstrap in the test for movement.
        seed: Of that bootstrap.
    """
    options = Options(
        trading_day, log, model, holidays, moving_holidays, weekday, country, form, order, outliers,
        significance, replications, seed,
    )  # fmt: skip
    return Adjustment(**vars(run_adjustment(series, options)))


class Adjustment(AdjustmentResults):
    """The result of `adjust`. It prints as a summary, and shows as a report in a notebook."""

    @property
    def adjusted(self) -> pd.Series:
        """The series without its calendar effects, in its own units."""
        return self.table["adjusted"]

    @property
    def plot_names(self) -> list[str]:
        """The plots that there are."""
        return list(_CAPTIONS)

    def plot(self, name: str = "weights") -> "Figure":
        """One of `plot_names`, as a matplotlib figure, which can be restyled and saved."""
        from kfjax._reports import adjustment_plots  # Here, because matplotlib is slow to load.

        if name not in _CAPTIONS:
            raise ValueError(f"There is no plot {name!r}. Choose from {', '.join(_CAPTIONS)}.")
        return getattr(adjustment_plots, name)(self)

    def summary(self) -> str:
        """The verdict, the weights, the tests and the model, as text."""
        return self._page(charts=False).text()

    def save(self, folder: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write `table.csv`, `summary.json` and `report.html`, all or none."""
        files = self._files(title=title)
        write_outputs({Path(folder, name): content for name, content in files.items()})

    def _files(self, **page: Any) -> dict[str, str]:
        weights = self.weights.join(self.weights_sd, rsuffix="_sd").rename(columns=str.lower)
        return {
            "table.csv": to_csv(self.table.join(weights)),
            "summary.json": to_json(self._summary_data()),
            "report.html": self._page(charts=True, **page).html(),
        }

    def _summary_data(self) -> dict[str, Any]:
        movement = self.moving_test
        return {
            "findings": words.findings(self),
            "trading_day": "moving" if self.moving else "constant",
            "moving_test": {
                "statistic": movement.statistic,
                "p_value": movement.p_value,
                "replications": len(movement.replicates),
            },
            "effect_test": self.effect_test._asdict(),
            "log": self.log,
            "log_likelihood": float(self.fit.log_likelihood),
            "aic": words.aic(self),
            "converged": bool(self.fit.converged),
            "parameters": words.parameters(self),
            "variance_interval": self.variance_interval,
            "last_weights": self.weights.iloc[-1].to_dict(),
            "holidays": self.holidays.to_dict("index"),
            "outliers": self.outliers.rename_axis("time").reset_index().to_dict("records"),
            "ljung_box": self.diagnostics.ljung_box._asdict(),
            "cautions": words.cautions(self),
        }

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return f"<Adjustment of {self.name}, {self._span()}>"

    def _repr_html_(self) -> str:
        return self._page(charts=True).fragment()

    def _span(self) -> str:
        return " to ".join(map(label, self.table.index[[0, -1]]))

    def _page(
        self, charts: bool, title: str | None = None, warnings: Sequence[str] = (), credit: str = ""
    ) -> Page:
        def shown(*names: str) -> list[Chart]:
            return [Chart(self.plot(name), _CAPTIONS[name]) for name in names if charts]

        recent = ["recent"] if len(self.table) > 8 * self.per_year else []
        others = [words.effects_table(self)] if len(self.holidays) + len(self.outliers) else []
        estimates = pd.Series(words.parameters(self), name="estimate").rename_axis("parameter")
        count = self.table["observed"].count()
        return Page(
            title=title or f"Calendar adjustment of {self.name}",
            subtitle=f"{count:,} {words.period_word(self)}s, {self._span()}",
            findings=words.findings(self),
            sections=[
                Section("Daily weights", [*shown("weights"), words.weights_table(self)]),
                Section("The series", shown("series", *recent, "effect")),
                Section("Holidays and outliers", others),
                Section("Tests", [words.tests_table(self), *shown("spectrum")]),
                Section("Model", [words.model_description(self), Grid(estimates.to_frame())]),
            ],
            cautions=[*warnings, *words.cautions(self)],
            credit=credit,
        )
