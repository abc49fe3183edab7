"""Candidate models side by side."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from kfjax._core.arrays import warn
from kfjax._estimation.result import optimum_of
from kfjax._labelled import tables
from kfjax._labelled.analysis import Analysis, fitted_of
from kfjax._labelled.design import Design
from kfjax._labelled.fitted import Fitted, in_float64

_SAME_VOLUME = 1e-6


def compare(candidates: Mapping[str, Analysis]) -> pd.DataFrame:
    """A table of analyses, by name, with their `rank` by AIC.

    Likelihoods can be ranked only if they are of the same observations on the same scale, and
    either have diffuse states that can add the same paths to the data, or a tune-in that is long
    enough to determine them all. Otherwise `rank` and `aic_difference` stay empty, and a warning
    gives the remedy. Where the diffuse states differ only in scale, or any fit is marginal, the
    table has the marginal likelihoods.
    """
    analyses = list(candidates.values()) if isinstance(candidates, Mapping) else []
    if not analyses or not all(isinstance(analysis, Analysis) for analysis in analyses):
        raise ValueError('Give results of kf.analyze or kf.trend by name, as in {"a": a, "b": b}.')
    fits = [fitted_of(analysis) for analysis in analyses]
    table = pd.DataFrame(map(_row, fits), pd.Index(candidates, name="model"))
    if obstacle := _obstacle(fits):
        warn(f"The likelihoods are not comparable, so the models are not ranked. {obstacle}")
    elif _needs_marginal(fits):
        gains = np.array([0 if _is_marginal(x) else x.design.log_volume for x in fits])
        table[["log_likelihood", "aic", "bic"]] += np.outer(gains, [1, -2, -2])
    aic = table["aic"] * (np.nan if obstacle else 1)
    table.insert(0, "aic_difference", aic - aic.min())
    table.insert(0, "rank", aic.rank(method="min").astype("Int64"))
    return table


def _row(fitted: Fitted) -> dict[str, float]:
    """The checks are of one series, and so are left out for several."""
    fit = fitted.fit
    row = {
        "parameters": int(fit.parameter_count),
        "observations": int(fit.observation_count),
        **{name: float(getattr(fit, name)) for name in ("log_likelihood", "aic", "bic")},
    }
    if fitted.sample.is_several:
        return row
    checks = tables.diagnostics(fitted, 0)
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
    if tune_ins == {needed}:
        return None
    same_span = all(first.has_same_span(other) for other in others)
    if not same_span or (tune_ins != {0} and _differ_in_scale(fits)):
        instead = " in place of marginal=True" * any(map(_is_marginal, fits))
        return (
            "The models have different diffuse states, which put different constants into their "
            f"likelihoods. Fit each with tune_in={needed}{instead}."
        )
    if _needs_marginal(fits) and not all(map(_maximises_marginal, fits)):
        return (
            "The scale of some diffuse states depends on the parameters. Fit each with "
            "marginal=True."
        )
    return None


def _is_marginal(fitted: Fitted) -> bool:
    return optimum_of(fitted.fit).likelihood.marginal


def _differ_in_scale(fits: list[Fitted]) -> bool:
    return bool(np.ptp([fitted.design.log_volume for fitted in fits]) > _SAME_VOLUME)


def _needs_marginal(fits: list[Fitted]) -> bool:
    """After a tune-in the scale of the diffuse states has cancelled, or is the same in all."""
    return not fits[0].settings.tune_in and (any(map(_is_marginal, fits)) or _differ_in_scale(fits))


@in_float64
def _maximises_marginal(fitted: Fitted) -> bool:
    """The two likelihoods have one maximum if the search left their difference as it was."""
    if _is_marginal(fitted):
        return True
    optimum = optimum_of(fitted.fit)
    start = Design.of(optimum.coordinates.template, np.asarray(optimum.y))
    return abs(start.log_volume - fitted.design.log_volume) <= _SAME_VOLUME
