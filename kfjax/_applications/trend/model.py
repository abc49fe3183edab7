"""From the options of a trend analysis to a sum of components, and its fit."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from kfjax._components.cycle import Cycle
from kfjax._components.families import Binomial, Gamma, NegativeBinomial, Poisson, StudentT
from kfjax._components.harmonics import Harmonics
from kfjax._components.interventions import Intervention, Kind
from kfjax._components.noise import Noise
from kfjax._components.regression import Regression
from kfjax._components.seasonal import Seasonal
from kfjax._components.trends import LocalLevel, LocalLinearTrend, SmoothTrend
from kfjax._core.component import Component, parts_of
from kfjax._core.parameters import Fixed
from kfjax._core.times import label
from kfjax._estimation.outliers import find_interventions
from kfjax._files.terms import for_caller
from kfjax._labelled.axis import TimeAxis
from kfjax._labelled.fitted import Fitted, fit_sample
from kfjax._labelled.outline import check_size
from kfjax._labelled.sample import Sample
from kfjax._labelled.setup import Settings, in_float64
from kfjax._labelled.text import listed

Trend = Literal["level", "smooth", "linear", "constant", "none"]

_USUAL_HARMONICS = 6


class _Held:
    """Parameters that are to be fixed, by name. It remembers which names were asked for."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.values = values
        self.asked: list[str] = []

    def __call__(self, name: str, default: Any = None) -> Any:
        self.asked.append(name)
        return Fixed(self.values[name]) if name in self.values else default

    def check_used(self) -> None:
        if unknown := [name for name in self.values if name not in self.asked]:
            choice = f"Choose from {', '.join(self.asked)}" if self.asked else "The model has none"
            raise ValueError(f"There is no parameter {unknown[0]!r} to fix. {choice}.")


def structural_model(
    axis: TimeAxis,
    *,
    base: Component | None,
    trend: Trend | None,
    period: float | Sequence[float] | None,
    harmonics: int | Sequence[int] | None,
    cycle: bool | float,
    regressors: pd.DataFrame | None,
    moving: bool | str | Sequence[str],
    events: Mapping[Kind, Any],
    fix: Mapping[str, Any],
    ratios: bool,
    family: str | None,
    exposure: Any,
) -> Component:
    """The model that the options of `kf.trend` describe. They add to a user's `base` model."""
    if base is not None and not isinstance(base, Component):
        raise ValueError(
            "model must be a component or a sum of them, such as kf.LocalLevel() + kf.Noise(), "
            f"not {type(base).__name__}."
        )
    held = _Held(fix)
    parts = _trend(trend or ("smooth" if base is None else "none"), held)
    parts += _season(listed(period), listed(harmonics), held, len(axis))
    if cycle is not False and cycle is not None:
        start = None if cycle is True else cycle
        parts.append(
            Cycle(held("cycle.period", start), held("cycle.damping"), held("cycle.variance"))
        )
    parts += _regression(regressors, moving, held)
    parts += [
        _named_by_time(Intervention(axis.between(time)[0], kind), axis)
        for kind, times in events.items()
        for time in listed(times)
    ]
    if base is None and not parts:
        raise ValueError("The model is empty. Choose a trend, a period, a cycle or regressors.")
    if family is not None or exposure is not None:
        parts.append(_family(family, exposure, held))
    elif base is None:
        parts.append(Noise(held("noise.variance", Fixed(1.0) if ratios else None)))
    held.check_used()
    parts = parts if base is None else [base, *parts]
    return sum(parts[1:], parts[0])


def _named_by_time(event: Intervention, axis: TimeAxis) -> Intervention:
    """The event with its time in its name."""
    return Intervention(event.at, event.kind, name=f"{event.kind}_{label(axis.index[event.at])}")


def _trend(kind: str, held: _Held) -> list[Component]:
    match kind:
        case "level":
            return [LocalLevel(held("trend.variance"))]
        case "smooth":
            return [SmoothTrend(held("trend.variance"))]
        case "linear":
            return [LocalLinearTrend(held("trend.level_variance"), held("trend.slope_variance"))]
        case "constant":
            return [LocalLevel(Fixed(0.0))]
        case "none":
            return []
    raise ValueError(f"The trend must be level, smooth, linear, constant or none, not {kind!r}.")


def _family(name: str | None, exposure: Any, held: _Held) -> Component:
    if exposure is not None and name not in ("poisson", "negative-binomial", "binomial"):
        raise ValueError("An exposure needs the family poisson, negative-binomial or binomial.")
    match name:
        case "poisson":
            return Poisson(exposure)
        case "negative-binomial":
            return NegativeBinomial(held("family.size"), exposure)
        case "binomial" if exposure is None:
            raise ValueError("The binomial family needs its trials. Give them as the exposure.")
        case "binomial":
            return Binomial(exposure)
        case "gamma":
            return Gamma(held("family.shape"))
        case "student":
            return StudentT(held("family.degrees"), held("family.scale"))
    raise ValueError(
        "The family must be poisson, negative-binomial, binomial, gamma or student, "
        f"not {name!r}. Give a family of your own as part of the model."
    )


def _season(periods: list, counts: list, held: _Held, steps: int) -> list[Component]:
    """A pattern of free shape where one whole period allows it, and otherwise sine waves."""
    if not periods:
        if counts:
            raise ValueError(for_caller("--harmonics needs a --period to divide it."))
        return []
    for period in periods:
        if not isinstance(period, int | float | np.number) or not 2 <= period < np.inf:
            raise ValueError(f"A period must be a number of steps, at least 2, not {period!r}.")
    if len(periods) == 1 and not counts and periods[0] % 1 == 0:
        check_size(steps, int(periods[0]) - 1)
        return [Seasonal(periods[0], held("seasonal.variance"))]
    counts = counts or [min(int(period // 2), _USUAL_HARMONICS) for period in periods]
    waves = Harmonics(periods, counts, held("harmonics.variance"))
    check_size(steps, 2 * sum(waves.count))
    return [waves]


def _regression(x: pd.DataFrame | None, moving: Any, held: _Held) -> list[Component]:
    columns = [] if x is None else [str(column) for column in x.columns]
    if moving is True and not columns:
        raise ValueError(
            for_caller("Only the weights of regressors can be moving. Give --regressors too.")
        )
    chosen = columns if moving is True else [str(name) for name in listed(moving or None)]
    folded = {column.casefold(): column for column in columns}
    chosen = [name if name in columns else folded.get(name.casefold(), name) for name in chosen]
    if unknown := [name for name in chosen if name not in columns]:
        raise ValueError(f"{unknown[0]!r} cannot be moving: the regressors are {columns}.")
    if x is None:
        return []
    check_size(len(x), len(columns))
    variance = held("regression.variance") if chosen else None
    return [Regression(x, [column in chosen for column in columns], variance)]


def with_shifts(model: Component) -> dict[str, tuple[str, ...]]:
    """The trend with its steps and slopes as one quantity, if it has any."""
    parts = parts_of(model)
    events = {name: part for name, part in parts.items() if isinstance(part, Intervention)}
    lasting = [name for name, event in events.items() if event.kind != "pulse"]
    return {"trend_with_shifts": ("trend", *lasting)} if lasting and "trend" in parts else {}


@in_float64
def fit_trend(
    sample: Sample, model: Component, settings: Settings, outliers: bool, checked: bool = True
) -> Fitted:
    """Fit the model, with any outliers that a search finds."""
    with_sums = dataclasses.replace(settings, sums=with_shifts(model))
    fitted = fit_sample(sample, model, with_sums, checked, eager=not outliers)
    if not outliers:
        return fitted
    on_axis, y = fitted.model_and_data(model, len(fitted.index))
    found = find_interventions(on_axis, y, **settings.fit_options)  # type: ignore[arg-type]
    model = sum((_named_by_time(event, sample.axis) for event in found), model)
    return fit_trend(sample, model, settings, False, checked) if found else fitted
