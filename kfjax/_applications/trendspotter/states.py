"""Single states of a fitted model, for outputs that list the state vector itself."""

import numpy as np
from jax import lax
from jaxtyping import Array, Float

from kfjax._core.model import Model
from kfjax._core.online import FilterState, filter_step, start_filter
from kfjax._labelled import passes
from kfjax._labelled.fitted import Fitted
from kfjax._labelled.inference import Estimates
from kfjax._labelled.outline import Quantity
from kfjax._labelled.setup import in_float64
from kfjax._runtime.calls import compiled


def slope(fitted: Fitted, *, smoothed: bool) -> Estimates:
    """The second state of the trend at each time, given all the data or those before it."""
    wanted = (Quantity("slope", ("trend",), (0.0, 1.0)),)
    if smoothed:
        return fitted.ask(passes.smoothed, about=wanted)[: len(fitted.index), 0]
    return fitted.ask(passes.forward, about=wanted)[0][: len(fitted.index), 0]


@in_float64
def last_covariance(fitted: Fitted) -> Float[np.ndarray, "state state"]:
    """The covariance of the state at the last time, given all the data."""
    return np.array(_last_covariance(fitted.model, fitted.sample.y[: len(fitted.index), 0]))


@compiled
def _last_covariance(model: Model, y: Float[Array, " time"]) -> Float[Array, "state state"]:
    def step(state: FilterState, value: Array) -> tuple[FilterState, None]:
        return filter_step(model, state, value), None

    return lax.scan(step, start_filter(model), y)[0].cov
