"""The findings of a trend analysis in plain words."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from kfjax._analyses import labels
from kfjax._analyses.diagnostics import autocorrelations
from kfjax._analyses.trend import Analysis
from kfjax._components.cycle import Cycle
from kfjax._components.interventions import Intervention
from kfjax._components.regression import Regression
from kfjax._components.trends import LocalLevel, LocalLinearTrend, SmoothTrend
from kfjax._core.component import parts_of
from kfjax._reports.page import number

TREND_NAMES = {
    LocalLevel: "local level",
    SmoothTrend: "smooth trend",
    LocalLinearTrend: "local linear trend",
}
_EVENTS = {"step": "level shift", "pulse": "outlier", "slope": "change of slope"}
_SEASONS = {"month": 12, "quarter": 4, "half-year": 2, "day": 7, "hour": 24}
_FAILS = 0.01  # With three checks at 5%, one sound model in seven would fail.


def p_value(p: float) -> str:
    """A p-value as a phrase."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}" if p < 0.1 else f"p = {p:.2f}"


def rounded(estimate: float, lower: float, upper: float) -> list[str]:
    """The three numbers, with the decimals that the distance between the limits justifies."""
    values, width = (estimate, lower, upper), min(upper - estimate, estimate - lower)
    if not 1e-7 < width < 1e12:
        return [number(value, 3) for value in values]
    decimals = 1 - math.floor(math.log10(width))
    return [f"{round(value, decimals) + 0:,.{max(decimals, 0)}f}" for value in values]


class Words:
    """Sentences, and the names that sentences and plots share."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.scale, index = analysis, analysis._sample.scale, analysis._index
        name = analysis._sample.series.name
        self.name = "the series" if name is None or name == "" else str(name)
        self.scaled = "log of " * self.scale.log + self.name
        self.scaled += ", standardised" * (self.scale.spread != 1)
        self.unit, self.last = labels.step_unit(index)[0], labels.label(index[-1])
        self.axis = "Year" if self.unit == "year" else "Time"
        self.confidence = f"{100 * analysis._settings.confidence:g}%"
        self.parts = parts_of(analysis.fit.model)  # type: ignore[arg-type]

    @property
    def trend_moves(self) -> bool:
        """Whether there is a trend, and its change is more than rounding error."""
        table = self.analysis.table
        if not self.analysis._has_trend:
            return False
        size = max(table["change_to_end_sd"].max(), table["change_to_end"].abs().max())
        return bool(size > 1e-6 * table["trend_sd"].min())

    def _significant(self, row: pd.Series) -> bool:
        return bool(row["p_value"] < 1 - self.analysis._settings.confidence)

    def _verdict(self, row: pd.Series) -> str:
        if np.isnan(row["p_value"]):
            return ""
        verdict = "significant" if self._significant(row) else "not significant"
        return f", which is {verdict} ({p_value(row['p_value'])})"

    def _amount(self, row: pd.Series, sign: float = 1, per: str = "") -> str:
        """A difference with its limits, in original units or in percent."""
        estimate, *limits = sign * self.scale.change(row[["estimate", "lower", "upper"]])
        texts = [x + "%" * self.scale.log for x in rounded(estimate, *sorted(limits))]
        if sign < 0 and min(limits) < 0:
            texts[1:] = f"a rise of {texts[1].lstrip('-')}", f"a fall of {texts[2]}"
        return f"{texts[0]}{per} ({self.confidence} limits {texts[1]} to {texts[2]})"

    def findings(self) -> list[str]:
        """The results, the main one first, unless a missing season undermines them all."""
        found = [
            *self._trend(),
            *self._asked(),
            *self._parts(),
            *self._forecasts(),
            *self._checks(),
        ]
        if season := self._missed_season():
            found.insert(
                0,
                f"Add --period {season}: the series has a pattern that repeats every {season} "
                f"{self.unit}s. The model lacks it, so the results below are unreliable.",
            )
        return found

    def _trend(self) -> Iterator[str]:
        analysis = self.analysis
        if not analysis._has_trend:
            share = analysis.explained["percent"].iloc[-1]
            yield f"With no trend, the model explains {share:z.0f}% of the variance of {self.name}."
            return
        index, seen = analysis._index, np.flatnonzero(analysis.table["observed"].notna())
        first, last = (labels.label(time) for time in index[seen[[0, -1]]])
        opening = f"From {first} to {last}"
        if "trend_with_shifts" in analysis.table:
            yield self._change(opening, "trend with its shifts", "trend_with_shifts", seen)
            opening = "Without the shifts"
        if not self.trend_moves:
            level = analysis.component().iloc[seen[-1]][["estimate", "lower", "upper"]]
            value, lower, upper = rounded(*self.scale.back(level))
            yield (
                f"{opening} the trend shows no significant change: it is flat at {value} "
                f"({self.confidence} limits {lower} to {upper})."
            )
            return
        yield self._change(opening, "trend", "trend", seen)
        step = analysis.increments().iloc[seen[-1]]
        sign, verb = (1, "rising") if step["estimate"] >= 0 else (-1, "falling")
        amount = self._amount(step, sign, f" per {self.unit}")
        yield f"In {last} it was {verb} by {amount}{self._verdict(step)}."
        row = analysis.table.iloc[seen[0]]
        if self.scale.log and isinstance(row.get("trend_class"), str):
            rates = row[["yearly_rate", "yearly_rate_lower", "yearly_rate_upper"]]
            rate, lower, upper = rounded(*(100 * (rates - 1)))
            yield (
                f"Since {first} it has changed by {rate}% a year on average (95% limits {lower}% "
                f"to {upper}%), which puts it in the class “{row['trend_class']}”."
            )

    def _asked(self) -> Iterator[str]:
        for start, end, of in self.analysis._settings.changes:
            first, last = (labels.label(self.analysis._index[row]) for row in (start, end))
            yield self._change(f"From {first} to {last}", of, of, np.array([start, end]))

    def _change(self, opening: str, subject: str, name: str, seen: np.ndarray) -> str:
        change = self.analysis._change_to(seen[-1], name).iloc[seen[0]]
        sign, verb = (1, "rose") if change["estimate"] >= 0 else (-1, "fell")
        amount = self._amount(change, sign)
        return f"{opening} the {subject} {verb} by {amount}{self._verdict(change)}."

    def _parts(self) -> Iterator[str]:
        analysis = self.analysis
        around = "around the trend" if analysis._has_trend else f"of {self.name}"

        def share(name: str) -> str:
            percent = analysis.explained["percent"][name]
            return (
                f"explains {f'{percent:.0f}%' if percent > 0 else 'none'} of the variance {around}"
            )

        for name, owners, state in analysis._quantities[1:]:
            part, label = self.parts[owners[0]], name.removeprefix("weight_")
            if state is None and not isinstance(part, Regression | Intervention):
                if isinstance(part, Cycle):
                    period = number(float(analysis.fit.parameters[f"{name}.period"]), 3)
                    yield f"A cycle of about {period} {self.unit}s {share(name)}."
                elif "trend" not in owners:
                    yield f"The {name} component {share(name)}."
            elif state is not None and isinstance(part, Intervention):
                row, time = analysis.weights.loc[label], labels.label(analysis._index[part.at])
                amount = self._amount(row, per=f" per {self.unit}" * (part.kind == "slope"))
                yield f"The {_EVENTS[part.kind]} in {time} is {amount}{self._verdict(row)}."
            elif state is not None and isinstance(part, Regression):
                row = analysis.weights.loc[label]
                standardized = np.ndim(analysis._sample.x_scales[owners[0]].spread)
                yield (
                    f"{f'In {self.last}, one' if part.moving[state] else 'One'} "
                    f"{'standard deviation' if standardized else 'unit'} more of {label} goes with "
                    f"a change of {self._amount(row)}{self._verdict(row)}. "
                    f"It {share(f'response_{label}')}."
                )

    def _forecasts(self) -> Iterator[str]:
        analysis, settings = self.analysis, self.analysis._settings
        if settings.holdout and analysis.holdout_scores["count"].iloc[0]:
            model, _, naive = (row for _, row in analysis.holdout_scores.iterrows())
            yield (
                f"Forecasts of the {model['count']:.0f} observations that were held out miss by "
                f"{number(model['mean_absolute_error'], 3)} on average, against "
                f"{number(naive['mean_absolute_error'], 3)} for repeating the last value; "
                f"{model['coverage']:.0%} lie within their {self.confidence} limits."
            )
        if settings.forecast:
            last = analysis.forecast().iloc[-1]
            subject = "forecast" if np.isfinite(last["forecast"]) else "trend"
            if subject in last:
                values = last[[subject, f"{subject}_lower", f"{subject}_upper"]]
                value, lower, upper = rounded(*self.scale.back(values))
                yield (
                    f"The {subject} for {labels.label(last.name)} is {value} "
                    f"({self.confidence} limits {lower} to {upper})."
                )

    def _checks(self) -> Iterator[str]:
        checks = self.analysis.diagnostics
        tests = checks.ljung_box, checks.normality, checks.heteroscedasticity
        if all(test.p_value >= _FAILS for test in tests):
            yield (
                "The model passes its checks for autocorrelation, normality and constant variance "
                f"at the {_FAILS:.0%} level."
            )

    def cautions(self) -> list[str]:
        """What speaks against the model, each with what to try."""
        checks, found = self.analysis.diagnostics, []
        if not self.analysis.fit.converged:
            found.append("The fit did not converge, so the estimates may be off. Try --starts 10.")
        if not self._missed_season() and checks.ljung_box.p_value < _FAILS:
            found.append(
                f"The prediction errors are autocorrelated ({p_value(checks.ljung_box.p_value)}), "
                "so the limits may be too narrow. Try another --trend, a --period or a --cycle."
            )
        if checks.normality.p_value < _FAILS:
            found.append(
                f"The prediction errors are not normal ({p_value(checks.normality.p_value)}). "
                "--outliers looks for outliers and level shifts."
            )
        if (test := checks.heteroscedasticity).p_value < _FAILS:
            positive = not self.scale.log and self.analysis._sample.series.min() > 0
            found.append(
                f"The prediction errors have {number(test.statistic, 2)} times the variance in the "
                f"last third that they have in the first ({p_value(test.p_value)}), so the limits "
                "are too wide at one end and too narrow at the other."
                + " --log may help."
                * bool(positive and test.statistic > 1)
            )
        if self._trend_is_the_data():
            name = [name for name in self.analysis.fit.parameters if name.startswith("trend.")][-1]
            found.append(
                "The fit leaves no noise, so the trend passes through every observation and its "
                "limits have no width. For a smoother one, hold a ratio, as with --ratios --fix "
                f"{name}=0.001."
            )
        if far := self._far_from_zero():
            found.append(
                f"The level of the trend is that with every regressor at zero, which is far from "
                f"the values of {', '.join(far)}. --standardize regressors gives it at their means."
            )
        if checks.count < 20:
            found.append(
                f"Only {checks.count} observations inform the variances. The limits treat their "
                "ratios as known, and so are too narrow."
            )
        return found

    def _trend_is_the_data(self) -> bool:
        table = self.analysis.table
        if not self.analysis._has_trend or type(self.parts["trend"]) not in TREND_NAMES:
            return False
        return bool((table["observed"] - table["trend"]).std() < 1e-7 * table["observed"].std())

    def _far_from_zero(self) -> list[str]:
        seen = self.analysis._regressors if self.analysis._has_trend else {}
        return [
            name for name, x in seen.items() if abs(np.nanmean(x)) > 3 * np.nanstd(x) and x.all()
        ]

    def _missed_season(self) -> int | None:
        """The period of the calendar, if the innovations still show it and the model has none."""
        season, z = _SEASONS.get(self.unit), self.analysis.table["standardized_innovation"]
        if not season or z.count() < 2 * season or {"seasonal", "harmonics"} & set(self.parts):
            return None
        correlation = autocorrelations(z.to_numpy(), season)[0][-1]
        return season if correlation > 3 / np.sqrt(z.count()) else None
