"""Holidays that move between months, leap years and the length of the month."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from kfjax._components import calendar
from kfjax._components.calendar_effect import CalendarEffect
from kfjax._components.periods import Periods
from kfjax._core.constraints import Variance
from kfjax._core.parameters import Parameter, parameter


class Holiday(CalendarEffect):  # type: ignore[misc]
    """A weight on one of X-13's calendar regressors. It is the only state, and starts diffuse.

    For a forecast the calendar continues by itself.

    Args:
        dates: The month or quarter of each observation.
        effect: "lpyear" is 0.75 in a leap February and -0.25 in another. "lom" and "loq" are the
            days in the month or quarter, and "easter[w]" its share of the `w` days before Easter
            Sunday, each less its long-run mean. For months only, "labor[w]" is the same before US
            Labor Day, and "thank[w]" from `w` days before US Thanksgiving to 24 December.
        moving: Whether the weight is a random walk.
        variance: Of its steps, if it is.
        name: By default the effect without its window, such as "easter".
    """

    dates: Periods = eqx.field(static=True, converter=Periods.spanning)
    effect: str = eqx.field(static=True)  # type: ignore[misc]
    moving: bool = eqx.field(default=False, static=True)
    variance: Parameter = parameter(Variance())
    name: str = eqx.field(default="", static=True, kw_only=True)
    order = 1

    if TYPE_CHECKING:  # Type checkers would put the abstract fields first.

        def __init__(
            self,
            dates: Any,
            effect: str,
            moving: bool = False,
            variance: Parameter = None,
            *,
            name: str = "",
        ) -> None: ...

    def __post_init__(self) -> None:
        super().__post_init__()
        self.name = self.name or str(self.effect).partition("[")[0].strip().lower()

    @property
    def regressors(self) -> Float[np.ndarray, "time 1"]:
        """The regressor, as a column."""
        return calendar.named_regressor(self.dates, self.effect)[:, None]

    def reported_quantities(self) -> dict[str, int | Sequence[float]]:
        return {"weight": 0}

    def in_words(self) -> str:
        return self.effect
