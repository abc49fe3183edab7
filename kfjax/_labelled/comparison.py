"""Candidate models side by side."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from kfjax._core.arrays import warn
from kfjax._labelled import tables
from kfjax._labelled.analysis import Analysis, fitted_of
from kfjax._labelled.fitted import Fitted


def compare(candidates: Mapping[str, Analysis]) -> pd.DataFrame:
    """A table of analyses, by name, with their `rank` by AIC.

    Likelihoods can be ranked only if they are of the same observations on the same scale, and
    either have the same diffuse states or a tune-in that is long enough to determine them all.
    Otherwise `rank` and `aic_difference` stay empty, and a warning gives the remedy.
    """
    analyses = list(candidates.values()) if isinstance(candidates, Mapping) else []
    if not analyses or not all(isinstance(analysis, Analysis) for analysis in analyses):
        raise ValueError('Give results of kf.analyze or kf.trend by name, as in {"a": a, "b": b}.')
    fits = [fitted_of(analysis) for analysis in analyses]
    table = pd.DataFrame(map(_row, fits), pd.Index(candidates, name="model"))
    aic = table["aic"]
    if obstacle := _obstacle(fits):
        warn(f"The likelihoods are not comparable, so the models are not ranked. {obstacle}")
        aic = aic * np.nan
    table.insert(0, "aic_difference", aic - aic.min())
    table.insert(0, "rank", aic.rank(method="min").astype("Int64"))
    return table


def _row(fitted: Fitted) -> dict[str, float]:
    """The checks are of one series, and so are left out for several."""
    fit, checks = fitted.fit, tables.diagnostics(fitted, 0)
    row = {"parameters": int(fit.parameter_count), "observations": int(fit.observation_count)}
    row |= {name: float(getattr(fit, name)) for name in ("log_likelihood", "aic", "bic")}  # type: ignore[misc]
    if fitted.sample.is_several:
        return dict(row)
    return row | {
        "prediction_error_variance": checks.prediction_error_variance,
        "mean_absolute_error": checks.mean_absolute_error,
        "ljung_box_p_value": checks.ljung_box.p_value,
    }


def _obstacle(fits: list[Fitted]) -> str | None:
    first, *others = designs = [fitted.design for fitted in fits]
    if not all(np.array_equal(first.y, other.y, equal_nan=True) for other in others):
        return "They are of different data. Fit each to the same observations on the same scale."
    tune_ins = {fitted.settings.tune_in for fitted in fits}
    needed = max(*tune_ins, *(design.diffuse_steps for design in designs))
    if len(tune_ins) > 1:
        return f"They leave out different tune-in periods. Fit each with tune_in={needed}."
    if tune_ins == {needed} or all(first.has_same_start(other) for other in others):
        return None
    return (
        "The models have different diffuse states, which put different constants into their "
        f"likelihoods. Fit each with tune_in={needed}."
    )
