"""From the options of a trend analysis to a sum of components."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from kfjax._analyses import labels
from kfjax._components.cycle import Cycle
from kfjax._components.harmonics import Harmonics
from kfjax._components.interventions import Intervention, Kind
from kfjax._components.noise import Noise
from kfjax._components.regression import Regression
from kfjax._components.seasonal import Seasonal
from kfjax._components.trends import LocalLevel, LocalLinearTrend, SmoothTrend
from kfjax._core.component import Component
from kfjax._core.parameters import Fixed

Trend = Literal["level", "smooth", "linear", "constant", "none"]

MOST_STATES = 400
MOST_NUMBERS = 100_000_000  # steps × states × reported quantities, which the smoother keeps
_USUAL_HARMONICS = 6


def listed(value: Any) -> list:
    """No value, one or several, as a list."""
    if value is None:
        return []
    return list(value) if pd.api.types.is_list_like(value) else [value]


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
            raise ValueError(
                f"There is no parameter {unknown[0]!r} to fix. Choose from {', '.join(self.asked)}."
            )


def structural_model(
    index: pd.Index,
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
) -> Component:
    """The model that the options of `kf.trend` describe. They add to a user's `base` model."""
    if base is not None and not isinstance(base, Component):
        raise ValueError(
            "model must be a component or a sum of them, such as kf.LocalLevel() + kf.Noise(), "
            f"not {type(base).__name__}."
        )
    held = _Held(fix)
    parts = _trend(trend or ("smooth" if base is None else "none"), held)
    parts += _season(listed(period), listed(harmonics), held, len(index))
    if cycle is not False and cycle is not None:
        start = None if cycle is True else cycle
        parts.append(
            Cycle(held("cycle.period", start), held("cycle.damping"), held("cycle.variance"))
        )
    parts += _regression(regressors, moving, held)
    parts += [
        named(Intervention(labels.rows_of(index, time)[0], kind), index)
        for kind, times in events.items()
        for time in listed(times)
    ]
    if base is None and not parts:
        raise ValueError("The model is empty. Choose a trend, a period, a cycle or regressors.")
    if base is None:
        parts.append(Noise(held("noise.variance", Fixed(1.0) if ratios else None)))
    held.check_used()
    parts = parts if base is None else [base, *parts]
    return sum(parts[1:], parts[0])


def named(event: Intervention, index: pd.Index) -> Intervention:
    """The event with its time in its name."""
    return Intervention(event.at, event.kind, name=f"{event.kind}_{labels.label(index[event.at])}")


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


def _season(periods: list, counts: list, held: _Held, steps: int) -> list[Component]:
    """A pattern of free shape where one whole period allows it, and otherwise sine waves."""
    if not periods:
        if counts:
            raise ValueError("--harmonics needs a --period to divide.")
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
            "Only the weights of regressors can be moving. Name some with --regressors."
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


def check_size(steps: int, states: int, quantities: int = 1) -> None:
    """Refuse an analysis that would take hours, or more memory than a laptop has."""
    remedy = "Describe a long period by a few --harmonics, or use fewer regressors or periods."
    if states > MOST_STATES:
        raise ValueError(
            f"The model has at least {states:,} states, and the limit is {MOST_STATES}. {remedy}"
        )
    if steps * states * quantities > MOST_NUMBERS:
        raise ValueError(
            f"{steps:,} times, {states} states and {quantities} results for each time multiply to "
            f"more than the limit of {MOST_NUMBERS:,}. {remedy}"
        )
