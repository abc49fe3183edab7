"""The findings of a trend analysis in plain words."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from kfjax._components.cycle import Cycle
from kfjax._components.interventions import Intervention
from kfjax._components.regression import Regression
from kfjax._components.trends import LocalLevel, LocalLinearTrend, SmoothTrend
from kfjax._core.component import parts_of
from kfjax._core.times import label
from kfjax._labelled.axis import season_of
from kfjax._labelled.diagnostics import autocorrelations
from kfjax._labelled.fitted import Fitted
from kfjax._labelled.report.words import PASSED, Words
from kfjax._labelled.text import number, rounded

_TRENDS = LocalLevel, LocalLinearTrend, SmoothTrend
_EVENTS = {"step": "level shift", "pulse": "outlier", "slope": "change of slope"}


class TrendWords(Words):
    """Its advice is in the terms of the command."""

    advice: ClassVar[dict[str, str]] = {
        "not converged": "Try --starts 10.",
        "autocorrelated": "Try another --trend, a --period or a --cycle.",
        "not normal": "--outliers looks for outliers and level shifts.",
        "growing variance": "--log may help.",
        "counts": "Try --family poisson or --family negative-binomial.",
        "overdispersed": "Try --family negative-binomial.",
        "overdispersed shares": (
            "Try --family negative-binomial, with the trials as the --exposure."
        ),
    }

    def __init__(self, analysis: Any, fitted: Fitted, changes: tuple) -> None:
        super().__init__(fitted)
        self.analysis, self.changes = analysis, changes
        self.parts = parts_of(fitted.model)  # type: ignore[arg-type]
        self.has_trend = "trend" in fitted.quantities

    @property
    def trend_moves(self) -> bool:
        """Whether there is a trend, and its change is more than rounding error."""
        table = self.analysis.table
        if not self.has_trend:
            return False
        size = max(table["change_to_end_upper"].max(), table["change_to_end"].abs().max())
        return bool(size > 1e-6 * table["trend_sd"].min())

    def findings(self) -> list[str]:
        """The results, the main one first, unless a missing season undermines them all."""
        found = [*self._trend(), *self._asked(), *self._parts(), *self._holdout(), *self.forecast()]
        found += [PASSED] * self.passes_checks()
        if season := self._missed_season():
            found.insert(
                0,
                f"Add --period {season}: the series has a pattern that repeats every {season} "
                f"{self.unit}s. The model lacks it, so the results below are unreliable.",
            )
        return found

    def _trend(self) -> Iterator[str]:
        analysis = self.analysis
        if not self.has_trend:
            share = analysis.explained["percent"].iloc[-1]
            yield f"With no trend, the model explains {share:z.0f}% of the variance of {self.name}."
            return
        start, end = np.flatnonzero(analysis.table["observed"].notna())[[0, -1]]
        first, last = map(label, self.fitted.index[[start, end]])
        opening = f"From {first} to {last}"
        if "trend_with_shifts" in analysis.table:
            yield self._change(opening, "trend with its shifts", "trend_with_shifts", start, end)
            opening = "Without the shifts"
        if not self.trend_moves:
            level = analysis.component().iloc[end][["estimate", "lower", "upper"]]
            flat = self.level(level)
            yield f"{opening} the trend shows no significant change: it is flat at {flat}."
            return
        yield self._change(opening, "trend", "trend", start, end)
        step = analysis.increments().iloc[end]
        sign, verb = (1, "rising") if step["estimate"] >= 0 else (-1, "falling")
        amount = self.amount(step, sign, f" per {self.unit}")
        yield f"In {last} it was {verb} by {amount}{self.verdict(step)}."
        row = analysis.table.iloc[start]
        if self.scale.log and isinstance(row.get("trend_class"), str):
            rates = row[["yearly_rate", "yearly_rate_lower", "yearly_rate_upper"]]
            rate, lower, upper = rounded(*(100 * (rates - 1)))
            yield (
                f"Since {first} it has changed by {rate}% a year on average (95% limits {lower}% "
                f"to {upper}%), which puts it in the class “{row['trend_class']}”."
            )

    def _asked(self) -> Iterator[str]:
        for start, end, of in self.changes:
            first, last = (label(self.fitted.index[row]) for row in (start, end))
            yield self._change(f"From {first} to {last}", of, of, start, end)

    def _change(self, opening: str, subject: str, name: str, start: int, end: int) -> str:
        changes = self.fitted.change(self.fitted.row(name), end)
        change = changes.table(self.fitted.index).iloc[start]
        sign, verb = (1, "rose") if change["estimate"] >= 0 else (-1, "fell")
        amount = self.amount(change, sign)
        return f"{opening} the {subject} {verb} by {amount}{self.verdict(change)}."

    def _parts(self) -> Iterator[str]:
        analysis = self.analysis
        around = "around the trend" if self.has_trend else f"of {self.name}"

        def share(name: str) -> str:
            percent = analysis.explained["percent"][name]
            return (
                f"explains {f'{percent:.0f}%' if percent > 0 else 'none'} of the variance {around}"
            )

        for name, quantity in list(self.fitted.quantities.items())[1:]:
            owners, weight, state = quantity.components, quantity.weight, quantity.regressor
            part = self.parts[owners[0]]
            if quantity.factors is None and not isinstance(part, Regression | Intervention):
                if isinstance(part, Cycle):
                    period = number(float(analysis.fit.parameters[f"{name}.period"]), 3)
                    yield f"A cycle of about {period} {self.unit}s {share(name)}."
                elif "trend" not in owners:
                    yield f"The {name} component {share(name)}."
            elif weight and isinstance(part, Intervention):
                row, time = analysis.weights.loc[weight], label(self.fitted.index[part.at])
                amount = self.amount(row, per=f" per {self.unit}" * (part.kind == "slope"))
                yield f"The {_EVENTS[part.kind]} in {time} is {amount}{self.verdict(row)}."
            elif state is not None and isinstance(part, Regression):
                row = analysis.weights.loc[weight]
                standardized = owners[0] in self.fitted.sample.x_scales
                yield (
                    f"{f'In {self.last}, one' if part.moving[state] else 'One'} "
                    f"{'standard deviation' if standardized else 'unit'} more of {weight} goes "
                    f"with a change of {self.amount(row)}{self.verdict(row)}. "
                    f"It {share(f'response_{weight}')}."
                )

    def _holdout(self) -> Iterator[str]:
        analysis, settings = self.analysis, self.fitted.settings
        if settings.holdout and analysis.holdout_scores["count"].iloc[0]:
            model, *_, naive = (row for _, row in analysis.holdout_scores.iterrows())
            yield (
                f"Forecasts of the {model['count']:.0f} observations that were held out miss by "
                f"{number(model['mean_absolute_error'], 3)} on average, against "
                f"{number(naive['mean_absolute_error'], 3)} for repeating the last value; "
                f"{model['coverage']:.0%} lie within their {self.confidence} limits."
            )

    def cautions(self) -> list[str]:
        """What speaks against the model, each with what to try."""
        found = [*self.fit_cautions(), *self.failed_checks(not self._missed_season())]
        if self._trend_is_the_data():
            name = [name for name in self.analysis.fit.parameters if name.startswith("trend.")][-1]
            found.append(
                "The fit leaves no noise, so the trend passes through every observation. "
                "For a smoother one, hold a ratio, as with --ratios --fix "
                f"{name}=0.001."
            )
        if far := self._far_from_zero():
            found.append(
                f"The level of the trend is that with every regressor at zero, which is far from "
                f"the values of {', '.join(far)}. --standardize regressors gives it at their means."
            )
        return [*found, *self.few_observations()]

    def _trend_is_the_data(self) -> bool:
        table = self.analysis.table
        if not self.has_trend or type(self.parts["trend"]) not in _TRENDS:
            return False
        return bool((table["observed"] - table["trend"]).std() < 1e-7 * table["observed"].std())

    def _far_from_zero(self) -> list[str]:
        seen = self.fitted.regressors if self.has_trend else {}
        return [
            name.removeprefix("weight_")
            for name, x in seen.items()
            if abs(np.nanmean(x)) > 3 * np.nanstd(x) and x.all()
        ]

    def _missed_season(self) -> int | None:
        """The period of the calendar, if the innovations still show it and the model has none."""
        season = season_of(self.fitted.sample.axis)
        z = self.analysis.table["standardized_innovation"]
        has_season = {"seasonal", "harmonics"} & set(self.parts)
        if has_season or not season or season > 24 or z.count() < 2 * season:
            return None
        correlation = autocorrelations(z.to_numpy(), season)[0][-1]
        return season if correlation > 3 / np.sqrt(z.count()) else None
