"""A trend analysis as a page, as `table.csv` and as `summary.json`."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from kfjax._analyses import labels
from kfjax._analyses.diagnostics import Check
from kfjax._analyses.trend import Analysis
from kfjax._components.harmonics import Harmonics
from kfjax._components.seasonal import Seasonal
from kfjax._core.component import Component
from kfjax._reports.page import Chart, Grid, Page, Section, number
from kfjax._reports.trend_words import TREND_NAMES, Words

_MOST_ROWS = 24


def _part_name(name: str, part: Component) -> str:
    if isinstance(part, Seasonal):
        return f"seasonal of period {part.period}"
    if isinstance(part, Harmonics):
        return "harmonics of period " + " and ".join(f"{period:g}" for period in part.period)
    return TREND_NAMES.get(type(part), name)


def describe_model(words: Words) -> str:
    """The model on one line."""
    return " + ".join(_part_name(name, part) for name, part in words.parts.items())


def _readable(table: pd.DataFrame) -> pd.DataFrame:
    """With words for headings, and p-values to three decimals."""
    table = table.copy()
    for column in [column for column in table if column.endswith("p_value")]:
        table[column] = [
            "< 0.001" if p < 0.001 else f"{p:.3f}" if p >= 0 else "-" for p in table[column]
        ]
    return table.rename(columns=lambda name: name.replace("p_value", "p").replace("_", " "))


def _estimates(analysis: Analysis, words: Words) -> list:
    fit, tune_in = analysis.fit, analysis._settings.tune_in
    parameters = analysis.parameters.drop(
        columns=[] if analysis.parameters["note"].any() else "note"
    )
    after = f" after a tune-in of {tune_in}" if tune_in else ""
    blocks = [
        f"Model for {words.scaled}: {describe_model(words)}.",
        Grid(_readable(parameters)),
        f"Log-likelihood {float(fit.log_likelihood):.3f}, AIC {float(fit.aic):.2f}, from "
        f"{int(fit.observation_count)} innovations{after}.",
    ]
    if len(analysis.weights):
        caption = f"At {words.last}, on the scale of the model."
        blocks.append(Grid(_readable(analysis.weights), caption))
    if len(analysis.explained) > 2:
        caption = "The variance around the trend that is left after removing each part."
        explained = analysis.explained.set_axis(["variance left", "% explained"], axis=1)
        blocks.append(Grid(explained, caption))
    return blocks


def _checks(analysis: Analysis) -> list:
    checks = analysis.diagnostics
    tests = {
        f"autocorrelation (Ljung-Box, {checks.lags} lags)": checks.ljung_box,
        "normality (Jarque-Bera)": checks.normality,
        "constant variance (H)": checks.heteroscedasticity,
    }
    return [
        Grid(
            _readable(pd.DataFrame(tests.values(), pd.Index(tests, name="test"))),
            "Of the innovations, which are the errors of predictions one step ahead. A small p "
            "speaks against the model.",
        ),
        f"Prediction error variance {number(checks.prediction_error_variance)}, mean absolute "
        f"error {number(checks.mean_absolute_error)}, Harvey's R²_D {checks.r_squared_d:.3f}.",
    ]


def _forecasts(analysis: Analysis) -> list:
    settings = analysis._settings
    if not (settings.forecast or settings.holdout):
        return []
    future, caption = analysis.forecast(), "In original units."
    columns = {"observed": "observed"} if settings.holdout else {}
    columns |= {"forecast": "forecast", "forecast_lower": "lower", "forecast_upper": "upper"}
    if analysis._has_trend:
        columns["trend_with_shifts" if "trend_with_shifts" in future else "trend"] = "trend"
    shown = analysis._sample.scale.back(future[list(columns)]).rename(columns=columns)
    if len(shown) > _MOST_ROWS:
        shown, caption = shown[:_MOST_ROWS], f"The first {_MOST_ROWS}, in original units."
    blocks = [Grid(shown.set_axis(pd.Index(map(labels.label, shown.index), name="time")), caption)]
    if settings.holdout:
        scores = analysis.holdout_scores.set_axis(
            ["count", "bias", "MAE", "RMSE", "coverage"], axis=1
        )
        caption = "Errors on the data that were held out, and the share within the limits."
        blocks.append(Grid(scores.rename(lambda name: name.replace("_", " ")), caption))
    return blocks


def _comparison(table: pd.DataFrame | None) -> list:
    if table is None:
        return []
    columns = {"rank": "rank", "aic_difference": "AIC above best", "log_likelihood": "log L"}
    columns |= {"mean_absolute_error": "MAE", "ljung_box_p_value": "Ljung-Box p_value"}
    caption = "Each refitted after the same tune-in, which makes their likelihoods comparable."
    return [Grid(_readable(table[list(columns)].rename(columns=columns)), caption)]


def build_page(
    analysis: Analysis,
    charts: Mapping[str, Sequence[Chart]],
    *,
    title: str | None = None,
    comparison: pd.DataFrame | None = None,
    warnings: Sequence[str] = (),
    credit: str = "",
) -> Page:
    """The findings, then each section's charts with its tables."""
    words, index, observed = Words(analysis), analysis._index, analysis.table["observed"]
    gaps, held = int(observed.isna().sum()), analysis._settings.holdout
    subtitle = (
        f"{labels.label(index[0])} to {words.last}: {observed.count():,} observations"
        f"{f' and {gaps:,} missing' * bool(gaps)}{f', with {held:,} more held out' * bool(held)}. "
        f"Model: {describe_model(words)}."
    )
    sections = [
        Section("Trend", charts.get("Trend", [])),
        Section("Components", charts.get("Components", [])),
        Section("Forecasts", [*charts.get("Forecasts", []), *_forecasts(analysis)]),
        Section("Estimates", _estimates(analysis, words)),
        Section("Other trends", _comparison(comparison)),
        Section("Checks", [*_checks(analysis), *charts.get("Checks", [])]),
        Section("The series", charts.get("The series", [])),
    ]
    title = title or f"Trend analysis of {words.name}"
    return Page(title, subtitle, words.findings(), sections, [*words.cautions(), *warnings], credit)


def full_table(analysis: Analysis) -> pd.DataFrame:
    """The table, with the simultaneous bands and the auxiliary residuals beside it."""
    extras = [analysis.auxiliary_residuals.add_prefix("auxiliary_")]
    if analysis._has_trend:
        names = [
            f"{name}_band_{side}"
            for name in ("trend", "change_to_end", "increment")
            for side in ("lower", "upper")
        ]
        extras.insert(0, analysis.bands().set_axis(names, axis=1))
    return pd.concat([analysis.table, *extras], axis=1)


def summary_data(analysis: Analysis, comparison: pd.DataFrame | None = None) -> dict[str, Any]:
    """The results that are not a series, as nested dictionaries."""
    fit, words, settings = analysis.fit, Words(analysis), analysis._settings
    data = {
        "log_likelihood": float(fit.log_likelihood),
        "aic": float(fit.aic),
        "bic": float(fit.bic),
        "converged": bool(fit.converged),
        "parameters": analysis.parameters["estimate"].to_dict(),
        "standard_errors": analysis.parameters["standard_error"].to_dict(),
        "series": words.name,
        "start": labels.label(analysis._index[0]),
        "end": words.last,
        "model": describe_model(words),
        "scale": analysis._sample.scale._asdict(),
        "estimates": settings.estimates,
        "tune_in": settings.tune_in,
        "confidence": settings.confidence,
        "degrees_of_freedom": int(fit.observation_count),
        "findings": words.findings(),
        "cautions": words.cautions(),
        "weights": analysis.weights.to_dict("index"),
        "explained": analysis.explained.to_dict("index"),
        "diagnostics": {
            name: value._asdict() if isinstance(value, Check) else value
            for name, value in analysis.diagnostics._asdict().items()
        },
    }
    if analysis._has_trend:
        data["change"] = analysis.change().to_dict()
    if settings.holdout:
        data["holdout"] = analysis.holdout_scores.to_dict("index")
    if comparison is not None:
        data["comparison"] = comparison.to_dict("index")
    return data
