"""What any analysis says in plain words."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
import pandas as pd

from kfjax._components.families import Binomial, Poisson
from kfjax._core.importance import ImportanceSampling
from kfjax._core.times import label
from kfjax._labelled import tables
from kfjax._labelled.design import step_variances
from kfjax._labelled.fitted import Fitted
from kfjax._labelled.sample import LogitLink
from kfjax._labelled.setup import in_float64
from kfjax._labelled.text import number, p_value, rounded

FAILS = 0.01  # With three checks at 5%, one sound model in seven would fail.


class Words:
    """Sentences about one series, and the names that sentences and plots share."""

    # What to try about each fault, in the terms of the caller.
    advice: ClassVar[dict[str, str]] = {
        "not converged": "Try starts=10.",
        "autocorrelated": "Try a season, a cycle or more lags.",
        "not normal": "auxiliary_residuals shows outliers and level shifts.",
        "growing variance": "log=True may help.",
        "counts": "Try kf.Poisson() or kf.NegativeBinomial() in place of the noise.",
        "overdispersed": "Try kf.NegativeBinomial().",
        "overdispersed shares": "Add kf.Noise() to the model.",
    }

    def __init__(self, fitted: Fitted, series: int = 0) -> None:
        self.fitted, self.series, self.scale = fitted, series, fitted.sample.scale.of(series)
        name = fitted.sample.columns[series]
        self.name = "the series" if name is None or name == "" else str(name)
        self.odds = " in the odds" * isinstance(self.scale, LogitLink)
        self.scaled = ("log odds of " if self.odds else "log of " * self.scale.log) + self.name
        self.scaled += ", standardised" * (self.scale.spread != 1)
        self.unit, self.last = fitted.sample.axis.unit, label(fitted.index[-1])
        self.axis = "Year" if self.unit == "year" else "Time"
        self.confidence = f"{100 * fitted.settings.confidence:g}%"

    def verdict(self, row: pd.Series) -> str:
        """A clause on whether the row of a test is significant."""
        if np.isnan(p := row["p_value"]):
            return ""
        verdict = "significant" if p < 1 - self.fitted.settings.confidence else "not significant"
        return f", which is {verdict} ({p_value(p)})"

    def amount(self, row: pd.Series, sign: float = 1, per: str = "") -> str:
        """A difference with its limits, in original units or in percent."""
        estimate, *limits = sign * self.scale.change(row[["estimate", "lower", "upper"]])
        texts = [x + "%" * self.scale.log for x in rounded(estimate, *sorted(limits))]
        if sign < 0 and min(limits) < 0:
            texts[1:] = f"a rise of {texts[1].lstrip('-')}", f"a fall of {texts[2]}"
        return f"{texts[0]}{self.odds}{per} ({self.confidence} limits {texts[1]} to {texts[2]})"

    def level(self, values: pd.Series, is_observation: bool = False) -> str:
        """An estimate and its two limits, in original units."""
        back = self.scale.observation if is_observation else self.scale.back
        value, lower, upper = rounded(*back(values))
        if is_observation and self.fitted.family is not None and self.fitted.family.discrete:
            lower, upper = (f"{x:.0f}" for x in values.iloc[1:])
        return f"{value} ({self.confidence} limits {lower} to {upper})"

    def forecast(self) -> Iterator[str]:
        """The last forecast, or for want of a regressor the trend then."""
        if self.fitted.ahead:
            last = tables.forecasts(self.fitted, self.series).iloc[-1]
            subject = "forecast" if np.isfinite(last["forecast"]) else "trend"
            of = f" of {self.name}" * self.fitted.sample.is_several
            if subject in last:
                values = last[[subject, f"{subject}_lower", f"{subject}_upper"]]
                level = self.level(values, subject == "forecast")
                yield f"The {subject}{of} for {label(last.name)} is {level}."

    def passes_checks(self) -> bool:
        """Whether the three tests could be made, and none fails."""
        checks = tables.diagnostics(self.fitted, self.series)
        tests = checks.ljung_box, checks.normality, checks.heteroscedasticity
        return all(test.p_value >= FAILS for test in tests) and not self._family_cautions()

    def _family_cautions(self) -> list[str]:
        """A caution if counts vary more than their family allows, or are taken as Gaussian."""
        fitted, family = self.fitted, self.fitted.family
        values = fitted.sample.values[np.isfinite(fitted.sample.values)]
        if family is None:
            counts = len(values) >= 20 and (values >= 0).all() and not (values % 1).any()
            few = counts and values.mean() < 10 and not fitted.sample.is_several
            fault = "The series is of small whole numbers, which Gaussian noise suits poorly."
            return [f"{fault} {self.advice['counts']}"] * bool(few)
        if type(family) not in (Poisson, Binomial) or fitted.overdispersion >= FAILS:
            return []
        remedy = self.advice["overdispersed" if type(family) is Poisson else "overdispersed shares"]
        return [
            f"The counts are overdispersed ({p_value(fitted.overdispersion)}): they vary more than "
            f"the family allows, so the trend follows noise and its limits are off. {remedy}"
        ]

    def failed_checks(self, autocorrelation: bool = True) -> Iterator[str]:
        """What speaks against the model, each with what to try."""
        checks, sample = tables.diagnostics(self.fitted, self.series), self.fitted.sample
        errors = "The prediction errors" + f" of {self.name}" * sample.is_several
        yield from self._family_cautions()
        if self.fitted.family is None:
            yield from self._absorbed_noise(checks.prediction_error_variance)
        if autocorrelation and checks.ljung_box.p_value < FAILS:
            yield (
                f"{errors} are autocorrelated ({p_value(checks.ljung_box.p_value)}), "
                f"so the limits may be too narrow. {self.advice['autocorrelated']}"
            )
        if checks.normality.p_value < FAILS:
            advice = "" if sample.is_several else f" {self.advice['not normal']}"
            fault = "are not normal" if self.fitted.family is None else "do not follow the family"
            yield f"{errors} {fault} ({p_value(checks.normality.p_value)}).{advice}"
        if (test := checks.heteroscedasticity).p_value < FAILS:
            positive = not self.scale.log and np.nanmin(sample.values) > 0
            yield (
                f"{errors} have {number(test.statistic, 2)} times the variance in the "
                f"last third that they have in the first ({p_value(test.p_value)}), so the limits "
                "are too wide at one end and too narrow at the other."
            ) + f" {self.advice['growing variance']}" * bool(positive and test.statistic > 1)

    def kind_of_limits(self) -> str:
        """Whether they allow for the uncertainty of the parameters."""
        fitted, limits = self.fitted, f"The {self.confidence} limits"
        if fitted.posterior is not None:
            how = "" if fitted.posterior.weighted else ", by a normal approximation, which is crude"
            return f"{limits} are full: they allow for the uncertainty of the parameters{how}."
        known = f"{limits} are conditional: they take the parameters as known"
        if fitted.settings.limits == "full" and fitted.fit.parameter_count:
            return f"{known}. For full ones the model is too large, or its optimum too irregular."
        return f"{known}."

    @in_float64
    def _absorbed_noise(self, error_variance: float) -> list[str]:
        """A caution if a pattern of many states has been fitted to the noise."""
        fitted, states = self.fitted, self.fitted.outline.states
        free = {name.partition(".")[0]: name for name in fitted.free_parameters}
        large = [name for name in free if states.get(name, 0) >= 4]
        noise = [
            np.asarray(fitted.fit.parameters[free[x]]).max()
            for x in free
            if states.get(x) == 0 and x not in fitted.quantities
        ]
        if fitted.sample.is_several or not large or not noise or sum(noise) > error_variance / 5:
            return []
        steps = step_variances(fitted.model)
        total = sum(float(variance) for variance, _ in steps.values())
        return [
            f"The {name} component has taken up the noise, so it follows each swing in the data "
            f"and is no recurring pattern. Try fixing {free[name]} at zero, with a cycle or an "
            "autoregression for the swings."
            for name, (variance, diffuse) in steps.items()
            if name in large and diffuse and float(variance) > 0.8 * total
        ]

    def fit_cautions(self) -> Iterator[str]:
        """A caution if the search failed, or if the default method would have."""
        if self.fitted.settings.changed_method:
            yield (
                "The model's variances differ so much in size that the default method would lose "
                "its digits, so kf.SquareRoot() was used."
            )
        if isinstance(self.fitted.settings.fit_options.get("method"), ImportanceSampling):
            yield "Importance sampling corrects the fit. The components are at the mode."
        if not self.fitted.fit.converged:
            advice = self.advice["not converged"]
            yield f"The fit did not converge, so the estimates may be off. {advice}"

    def few_observations(self) -> Iterator[str]:
        """A caution if the limits rest on parameters that are hardly known."""
        count = int(self.fitted.fit.observation_count)
        if count < 20 and self.fitted.fit.parameter_count and self.fitted.posterior is None:
            yield (
                f"Only {count} observations inform the variances. The limits treat their "
                "ratios as known, and so are too narrow."
            )


PASSED = (
    "The model passes its checks for autocorrelation, normality and constant variance "
    f"at the {FAILS:.0%} level."
)


def what_was_estimated(fitted: Fitted) -> list[str]:
    """Which parameters came from the data, which from the caller, and which from neither."""
    values, free = fitted.fit.parameters, fitted.free_parameters
    as_ratios = fitted.settings.fit_options.get("concentrate") and fitted.settings.estimate
    held = "held at their ratios" if as_ratios else "taken as given"
    groups = {
        "Estimated by maximum likelihood": [name for name in values if name in free],
        f"Not estimated, but {held}": [
            name for name, x in values.items() if name not in free and x is not None
        ],
        "Not estimated, and taken as zero": [name for name, x in values.items() if x is None],
    }
    found = [f"{kind}: {', '.join(names)}." for kind, names in groups.items() if names]
    return found or ["Nothing was estimated: the model's matrices are taken as given."]
