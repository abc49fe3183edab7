"""The effect of how many Mondays, ..., Sundays a month or a quarter has."""

from collections.abc import Sequence
from typing import Literal

import equinox as eqx
import numpy as np
from jaxtyping import Float

from kfjax._components import calendar
from kfjax._components.calendar_effect import CalendarEffect
from kfjax._components.periods import Periods
from kfjax._core.constraints import Variance
from kfjax._core.parameters import Parameter, parameter
from kfjax._core.smoothed import Smoothed, combinations
from kfjax._core.views import Estimate

Form = Literal["harvey", "monsell"]


class TradingDay(CalendarEffect):
    """Weights on six contrasts: Mondays less Sundays, ..., Saturdays less Sundays.

    Its states are the weights of Monday to Saturday, and Sunday's is minus their sum. They start
    diffuse. For a forecast the calendar continues by itself.

    Args:
        dates: The month or quarter of each observation.
        moving: Whether the weights wander.
        variance: λ, the size of their steps if they do.
        form: The steps' covariance. "harvey" is `λ(I - 11'/7)`, which treats all days alike.
            "monsell" is `λI`, which gives Sunday six times the variance of the others.
        order: 1 for a random walk. With 2 the steps are second differences, and the slopes of the
            weights are six more states.
        weekday: Use one weight for Monday to Friday, and -5/2 of it for the weekend.
        per_day: Divide the contrasts by the days in the period, as Monsell (1983) does.
        country: Count its public holidays as Sundays. A code such as "DE", or "DE-BY" for a region.
            Their mean effect on each month is left to the season.
    """

    dates: Periods = eqx.field(static=True, converter=Periods.spanning)
    moving: bool = eqx.field(default=False, static=True)
    variance: Parameter = parameter(Variance())
    form: Form = eqx.field(default="harvey", static=True, kw_only=True)
    order: int = eqx.field(default=1, static=True, kw_only=True)
    weekday: bool = eqx.field(default=False, static=True, kw_only=True)
    per_day: bool = eqx.field(default=False, static=True, kw_only=True)
    country: str | None = eqx.field(default=None, static=True, kw_only=True)
    name: str = eqx.field(default="trading_day", static=True, kw_only=True)

    def __check_init__(self) -> None:
        if self.form not in ("harvey", "monsell"):
            raise ValueError(f"form must be 'harvey' or 'monsell', not {self.form!r}.")
        if self.order not in (1, 2):
            raise ValueError(f"order must be 1 or 2, not {self.order!r}.")
        if self.order == 2 and not self.moving:
            raise ValueError("order=2 describes how the weights move. Add moving=True.")

    @property
    def regressors(self) -> Float[np.ndarray, "time weights"]:
        """The contrasts."""
        contrast = calendar.weekday_contrast if self.weekday else calendar.day_contrasts
        x = contrast(self.dates, self.country, per_day=self.per_day)
        return x[:, None] if self.weekday else x

    def _step_cov(self) -> Float[np.ndarray, "weights weights"]:
        if self.weekday:
            return np.eye(1)
        return np.eye(6) - (self.form == "harvey") / 7

    def daily_weights(self, smoothed: Smoothed) -> Estimate:
        """The weights of Monday to Sunday, of shape `(time, 7)`. They sum to zero.

        Args:
            smoothed: The result of `smooth` for a model that holds this component.
        """
        return combinations(smoothed, self.name, self._days)

    def reported_quantities(self) -> dict[str, int | Sequence[float]]:
        days = zip(calendar.DAY_NAMES, self._days.tolist(), strict=True)
        return {f"weight_{day}": factors for day, factors in days}

    def in_words(self) -> str:
        return "moving trading day" if self.moving else "trading day"

    @property
    def _days(self) -> Float[np.ndarray, "7 weights"]:
        """From the weights of the contrasts to those of the days."""
        if self.weekday:
            return np.array([[1.0]] * 5 + [[-2.5]] * 2)
        return np.vstack([np.eye(6), -np.ones(6)])
