"""The calendar effects, the outliers and the model in plain words, and their tables."""

import math
from typing import Any

import numpy as np
import pandas as pd

from kfjax._applications.adjust.effects import Effects
from kfjax._applications.adjust.model import FREQUENCIES, VARIANCE
from kfjax._components.regression import Regression
from kfjax._core.component import parts_of
from kfjax._core.times import label
from kfjax._labelled.report.page import Grid
from kfjax._labelled.report.words import FAILS
from kfjax._labelled.text import number, p_cell, p_value

Adjustment = Any  # The result, which imports this module.

DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
PEAK = -math.log(0.01)  # The periodogram of white noise exceeds this one time in a hundred.


def percent_scale(result: Adjustment) -> int:
    """What turns an effect into the units of the report. Logs are shown as percentages."""
    return 100 if result.log else 1


def period_word(result: Adjustment) -> str:
    """The word for one step."""
    return "month" if result.per_year == 12 else "quarter"


def amount(result: Adjustment, value: float) -> str:
    """The size of an effect."""
    return f"{number(100 * abs(value), 2)}%" if result.log else number(abs(value), 3)


def findings(result: Adjustment) -> list[str]:
    """The verdict on the trading day, and then what a reader would ask next."""
    test, unit = result.effect_test, period_word(result)
    found = [_verdict(result)] if test else []
    weights = result.weights.set_axis(list(DAYS), axis="columns")
    if result.moving or (test and test.p_value <= result.options.significance):
        last = weights.iloc[-1]
        high, low = last.idxmax(), last.idxmin()
        shared = last.round(12).nunique() == 2  # one weight for weekdays, and one for the weekend
        names = dict(
            zip(DAYS, ["weekday"] * 5 + ["weekend day"] * 2 if shared else DAYS, strict=True)
        )
        found.append(
            f"{f'At the end, in {label(last.name)}, one' if result.moving else 'One'} more "
            f"{names[high]} adds {amount(result, last[high])} to a {unit}, and one more "
            f"{names[low]} takes off {amount(result, last[low])}."
        )
        if result.moving and not shared:
            day = (last - weights.iloc[0]).abs().idxmax()
            ends = [
                f"{'-' if x < 0 else '+'}{amount(result, x)}" for x in weights[day].iloc[[0, -1]]
            ]
            moved = f"{day} changed most, from {ends[0]} to {ends[1]}."
            found.append(moved if ends[0] != ends[1] else "The weights end about where they began.")
    if (calendar := result.table["calendar"].abs()).any():
        found.append(
            f"The calendar changes a {unit} by {amount(result, calendar.mean())} on average, and "
            f"by {amount(result, calendar.max())} at most ({label(calendar.idxmax())})."
        )
    for kind, events in result.outliers.groupby("kind", sort=False):
        what = f"{kind}s" if len(events) > 1 else f"{'an' if kind == 'outlier' else 'a'} {kind}"
        times = ", ".join(map(label, events.index))
        where = "trend" if kind == "level shift" else "irregular"
        found.append(
            f"Treated as {what}, and kept in the adjusted series and its {where}: {times}."
        )
    return found


def _verdict(result: Adjustment) -> str:
    level = result.options.significance
    effect, used = result.effect_test.p_value, "moving" if result.moving else "constant"
    if result.moving_test is None:
        there = "a" if effect <= level else "no evidence of a constant"
        verdict = f"There is {there} trading-day effect ({p_value(effect)})"
    elif (movement := result.moving_test.p_value) <= level:
        verdict = f"The trading-day effect changes over time ({p_value(movement)})"
    elif effect <= level:
        verdict = (
            f"There is a trading-day effect ({p_value(effect)}), with no evidence that it changes "
            f"over time ({p_value(movement)})"
        )
    else:
        verdict = (
            f"There is no evidence of a trading-day effect, constant ({p_value(effect)}) or "
            f"changing ({p_value(movement)})"
        )
    if result.options.trading_day != "auto":
        return f"{verdict}. The adjustment uses {used} weights, as asked."
    if min(effect, movement) > level:
        return f"{verdict}. The adjustment uses constant weights, and may be unnecessary."
    return f"{verdict}, so the adjustment uses {used} weights."


def cautions(result: Adjustment) -> list[str]:
    """Signs that the model does not suit the series."""
    found = []
    if not result.fit.converged:
        found.append("The fit did not converge, so the estimates may be off.")
    peaks = result.spectrum.loc[list(FREQUENCIES[result.per_year]), "after"]
    if result.effect_test and peaks.max() > PEAK:
        found.append(
            f"The residuals still peak at the trading-day frequency {peaks.idxmax():.3f}, so some "
            "of the effect may remain."
        )
    if (p := result.diagnostics.ljung_box.p_value) < FAILS:
        found.append(
            f"The residuals are autocorrelated (Ljung-Box, {p_value(p)}), so the limits and "
            "p-values are only approximate."
        )
    if (p := result.diagnostics.heteroscedasticity.p_value) < FAILS:
        found.append(
            f"The size of the residuals changes over time ({p_value(p)}), which can mislead "
            "the test for movement."
        )
    return found


def model_description(result: Adjustment) -> str:
    """The model, its scale and its fit."""
    chosen = result.options.model
    names = {
        "airline": f"The airline model, ARIMA (0,1,1)(0,1,1,{result.per_year}),",
        "structural": "A local linear trend, a seasonal and noise,",
    }
    if result.selection is not None:
        count = len(result.selection.candidates)
        names["auto"] = f"{result.selection.model.in_words()}, the best of {count} by AICc,"
    model = names[chosen] if isinstance(chosen, str) else "The given model,"
    scale = "logarithm of the series" if result.log else "series on its plain scale"
    calendar = " with calendar effects," * bool(result.effect_test or len(result.holidays))
    text = f"{model}{calendar} fitted to the {scale}."
    if (gain := result.log_gain) is not None:
        side = "higher" if gain > 0 else "lower"
        text += f" The log-likelihood is {abs(gain):.1f} {side} with logs than without."
    elif result.options.log is None:
        text += " The series is not positive throughout, so it has no logarithm."
    text += f" Log-likelihood {result.fit.log_likelihood:.3f}, AIC {aic(result):.2f}."
    if result.variance_interval is not None:
        low, high = (number(x, 3) if x < math.inf else "infinity" for x in result.variance_interval)
        text += (
            f" λ, the variance of the weights' steps, is {number(parameters(result)[VARIANCE], 3)},"
            f" with a 95% profile interval of {low} to {high}."
        )
    return text


def aic(result: Adjustment) -> float:
    """That of the fit, computed on the host, where it stays float64."""
    return 2 * int(result.fit.parameter_count) - 2 * float(result.fit.log_likelihood)


def parameters(result: Adjustment) -> dict[str, float]:
    """Each number under its own name."""
    return {
        name if value.size == 1 else f"{name}[{i}]": element
        for name, value in result.fit.parameters.items()
        for i, element in enumerate(pd.Series(value.tolist()).explode().tolist())
    }


def weights_table(result: Adjustment) -> Grid:
    """The seven weights, at both ends if they move."""
    columns, scale = {}, percent_scale(result)
    for row in (0, -1) if result.moving else (-1,):
        heading = label(result.weights.index[row]) if result.moving else "weight"
        columns[heading] = scale * result.weights.iloc[row].to_numpy()
        # A trailing space keeps the two columns that are both headed "sd" apart.
        columns["sd " if row else "sd"] = scale * result.weights_sd.iloc[row].to_numpy()
    table = pd.DataFrame(columns, pd.Index(DAYS, name="%" if result.log else ""))
    return Grid(_rounded(table))


def effects_table(result: Adjustment, effects: Effects) -> Grid:
    """The holidays, the outliers and the user's regressors."""
    events = result.outliers
    names = [f"{kind} {label(time)}" for time, kind in events["kind"].items()]
    rows = [*result.holidays.to_numpy(), *events[["size", "sd"]].to_numpy()]
    own = parts_of(result.fit.model).get("regression")
    if isinstance(own, Regression) and own.diffuse:
        weights = [x for x in effects.fitted.quantities.values() if x.weight]
        last = (effects[x.name][-1] for x in weights if x.components == (own.name,))
        rows += [np.array([x.mean, x.sd]) for x in last]
        names += own.columns
    index = pd.Index([*result.holidays.index, *names], name="%" if result.log else "")
    table = pd.DataFrame(rows, index, ["size", "sd"]) * percent_scale(result)
    caption = "A moving holiday is shown at its last value. " * bool(result.options.moving_holidays)
    return Grid(
        _rounded(table), caption + "Percentages are 100 times the change in the log." * result.log
    )


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    """To the second digit of the least standard deviation, which is the last column."""
    least = table.iloc[:, -1].min()
    places = max(1 - math.floor(math.log10(least)), 0) if 0 < least < math.inf else 4
    return table.map(lambda value: f"{value:,.{places}f}" if places < 9 else number(value))


def tests_table(result: Adjustment, more: pd.Series) -> Grid:
    """The tests, each with the hypothesis that a small p-value speaks against."""
    checks, movement = result.diagnostics, result.moving_test
    rows = {name: (math.nan, p) for name, p in more.items()} | {
        "no trading-day effect (F)": result.effect_test,
        "constant weights (likelihood ratio)": movement and (movement.statistic, movement.p_value),
        "no autocorrelation (Ljung-Box)": checks.ljung_box,
        "normal residuals (Jarque-Bera)": checks.normality,
        "constant variance (H)": checks.heteroscedasticity,
    }
    cells = {
        name: ("-" if math.isnan(test[0]) else f"{test[0]:.2f}", p_cell(test[1]))
        for name, test in rows.items()
        if test
    }
    index = pd.Index(list(cells), name="hypothesis")
    caption = movement and (
        f"The test of constant weights compares the data with {len(movement.replicates):,} series "
        "simulated from the constant model."
    )
    return Grid(pd.DataFrame(list(cells.values()), index, ["statistic", "p-value"]), caption or "")
