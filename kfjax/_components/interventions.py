"""Events at a known time."""

import operator
from typing import ClassVar, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from kfjax._components.common import diffuse_model
from kfjax._core.component import Component
from kfjax._core.model import StateSpace
from kfjax._core.verbs import check_count

Kind = Literal["step", "pulse", "slope"]
KINDS: tuple[Kind, ...] = ("step", "pulse", "slope")


class Intervention(Component):
    """An effect of unknown size that begins at a known time. Its one state is that size.

    It is a regression on a series that it makes itself, as long as `y` and any forecast need.

    Args:
        at: The first row of `y` that it affects, counted from 0.
        kind: A `"step"` is 0, 1, 1, 1; a `"pulse"` is 0, 1, 0, 0; a `"slope"` is 0, 1, 2, 3.
        steps: Its length where no data give one, as in `state_space()` and `filter_step`.
        name: By default the kind.
    """

    at: int = eqx.field(static=True)
    kind: Kind = eqx.field(static=True)
    name: str = eqx.field(static=True)
    steps: int = eqx.field(static=True, repr=False)
    scalable: ClassVar[bool] = True

    def __init__(
        self, at: int, kind: Kind = "step", *, steps: int | None = None, name: str | None = None
    ) -> None:
        if kind not in KINDS:
            raise ValueError(f"kind must be one of {', '.join(map(repr, KINDS))}, not {kind!r}.")
        if not hasattr(at, "__index__") or operator.index(at) < 0:
            raise ValueError(f"at must be a row number, 0 or more, not {at!r}.")
        self.at, self.kind, self.name = operator.index(at), kind, name or kind
        self.steps = self.at + 1 if steps is None else check_count(steps, "steps")

    def _regressor(self, steps: int) -> Float[np.ndarray, " time"]:
        """The series that the size multiplies."""
        since = np.maximum(np.arange(1.0, steps + 1) - self.at, 0)
        return {"step": since >= 1, "pulse": since == 1, "slope": since}[self.kind].astype(float)

    def for_length(self, steps: int) -> "Intervention":
        return Intervention(self.at, self.kind, steps=steps, name=self.name)

    def build(self) -> StateSpace:
        x = self._regressor(self.steps)
        return diffuse_model(np.eye(1), x[:, None, None], jnp.zeros(0), np.zeros((1, 0)))
