"""Events at a known time."""

import datetime
import operator
from collections.abc import Sequence
from typing import Any, ClassVar, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from kfjax._components.common import diffuse_model
from kfjax._core.arrays import check_count
from kfjax._core.component import Component
from kfjax._core.model import StateSpace
from kfjax._core.times import label

Kind = Literal["step", "pulse", "slope"]
KINDS: tuple[Kind, ...] = ("step", "pulse", "slope")


class Intervention(Component):
    """An effect of unknown size that begins at a known time. Its one state is that size.

    It is a regression on a series that it makes itself, as long as `y` and any forecast need.

    Args:
        at: The first row of `y` that it affects, counted from 0. For `analyze` it may be a time,
            such as `"1983-02"`, `"1899"` or a pandas `Timestamp`.
        kind: A `"step"` is 0, 1, 1, 1; a `"pulse"` is 0, 1, 0, 0; a `"slope"` is 0, 1, 2, 3.
        steps: Its length where no data give one, as in `state_space()` and `filter_step`.
        name: By default the kind.
    """

    at: Any = eqx.field(static=True)
    kind: Kind = eqx.field(static=True)
    name: str = eqx.field(static=True)
    steps: int = eqx.field(static=True, repr=False)
    scalable: ClassVar[bool] = True

    def __init__(
        self, at: Any, kind: Kind = "step", *, steps: int | None = None, name: str | None = None
    ) -> None:
        if kind not in KINDS:
            raise ValueError(f"kind must be one of {', '.join(map(repr, KINDS))}, not {kind!r}.")
        is_row = hasattr(at, "__index__")
        is_time = isinstance(at, str | datetime.date | np.datetime64) or hasattr(at, "asfreq")
        if not (is_time or (is_row and operator.index(at) >= 0)):
            raise ValueError(
                f"at must be a row number, 0 or more, or a time such as '1983-02', not {at!r}."
            )
        self.at, self.kind, self.name = operator.index(at) if is_row else at, kind, name or kind
        self.steps = (
            (self.at + 1 if is_row else 1) if steps is None else check_count(steps, "steps")
        )

    def for_length(self, steps: int) -> "Intervention":
        return Intervention(self.at, self.kind, steps=steps, name=self.name)

    def on_time_axis(self, axis: Any) -> "Intervention":
        """A whole number is a row, unless there is no such row and it can be a year."""
        is_row = isinstance(self.at, int)
        if is_row and 0 < (axis.per_year or 0) <= 12:
            is_row = self.at < max(len(axis), 1000)
        at = self.at if is_row else axis.row(self.at)
        return Intervention(at, self.kind, steps=len(axis), name=self.name)

    def reported_quantities(self) -> dict[str, int | Sequence[float]]:
        return {"weight": 0}

    def build(self) -> StateSpace:
        if not isinstance(self.at, int):
            raise ValueError(
                f"{self.name} is at the time {label(self.at)}, but arrays have only rows. "
                "Use kf.analyze with dated data, or give the number of the row."
            )
        since = np.maximum(np.arange(1.0, self.steps + 1) - self.at, 0)
        x = {"step": since >= 1, "pulse": since == 1, "slope": since}[self.kind]
        return diffuse_model(np.eye(1), x[:, None, None], jnp.zeros(0), np.zeros((1, 0)))
