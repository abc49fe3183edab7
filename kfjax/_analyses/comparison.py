"""Candidate models side by side."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from kfjax._analyses.trend import Analysis
from kfjax._components.trends import LocalLevel, LocalLinearTrend, SmoothTrend
from kfjax._core.arrays import warn
from kfjax._core.component import Sum, parts_of


def compare(candidates: Mapping[str, Analysis]) -> pd.DataFrame:
    """A table of analyses from `kf.trend`, by name, with their `rank` by AIC.

    Likelihoods can be ranked only if they are of the same observations on the same scale, and
    either have the same diffuse states or a tune-in that is long enough to determine them all.
    Otherwise `rank` and `aic_difference` stay empty, and a warning gives the remedy.
    """
    analyses = list(candidates.values()) if isinstance(candidates, Mapping) else []
    if not analyses or not all(isinstance(analysis, Analysis) for analysis in analyses):
        raise ValueError('Give results of kf.trend by name, as in {"smooth": a, "level": b}.')
    rows = [
        {
            "parameters": int(analysis.fit.parameter_count),
            "observations": int(analysis.fit.observation_count),
            "log_likelihood": float(analysis.fit.log_likelihood),
            "aic": float(analysis.fit.aic),
            "bic": float(analysis.fit.bic),
            "prediction_error_variance": analysis.diagnostics.prediction_error_variance,
            "mean_absolute_error": analysis.diagnostics.mean_absolute_error,
            "ljung_box_p_value": analysis.diagnostics.ljung_box.p_value,
        }
        for analysis in analyses
    ]
    table = pd.DataFrame(rows, pd.Index(candidates, name="model"))
    aic = table["aic"]
    if obstacle := _obstacle(analyses):
        warn(f"The likelihoods are not comparable, so the models are not ranked. {obstacle}")
        aic = aic * np.nan
    table.insert(0, "aic_difference", aic - aic.min())
    table.insert(0, "rank", aic.rank(method="min").astype("Int64"))
    return table


def _obstacle(analyses: list[Analysis]) -> str | None:
    first, *others = designs = [analysis._design for analysis in analyses]
    if not all(np.array_equal(first.y, other.y, equal_nan=True) for other in others):
        return "They are of different data. Fit each to the same observations on the same scale."
    tune_ins = {analysis._settings.tune_in for analysis in analyses}
    needed = max(*tune_ins, *(design.diffuse_steps for design in designs))
    if len(tune_ins) > 1:
        return f"They leave out different tune-in periods. Fit each with tune_in={needed}."
    if tune_ins == {needed} or all(first.has_same_start(other) for other in others):
        return None
    return (
        "The models have different diffuse states, which put different constants into their "
        f"likelihoods. Fit each with tune_in={needed}."
    )


def compare_trends(analysis: Analysis) -> pd.DataFrame:
    """The model with each kind of trend, after the shortest tune-in that makes them comparable."""
    rest = [part for name, part in parts_of(analysis._template).items() if name != "trend"]
    trends = {"level": LocalLevel(), "smooth": SmoothTrend(), "linear": LocalLinearTrend()}
    models = {name: Sum((trend, *rest)) for name, trend in trends.items()}
    design = analysis._design.of(models["linear"], analysis._design.y)
    tune_in = max(analysis._settings.tune_in, design.diffuse_steps)
    settings = dataclasses.replace(analysis._settings, tune_in=tune_in)
    return compare({
        name: Analysis._estimate(analysis._sample, model, settings)
        for name, model in models.items()
    })  # fmt: skip
