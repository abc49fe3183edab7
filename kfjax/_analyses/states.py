"""Single states of a fitted model, for outputs that list the state vector itself."""

import jax
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from kfjax._analyses import quantities
from kfjax._analyses.fitted import Fitted
from kfjax._core.component import Component
from kfjax._core.online import FilterState, filter_step, start_filter
from kfjax._core.views import Estimate
from kfjax._runtime.calls import compiled


def slope(analysis: Fitted, *, smoothed: bool) -> Estimate:
    """The second state of the trend at each time, given all the data or those before it."""
    model, y, _ = analysis._posed
    wanted = (quantities.Quantity("slope", ("trend",), 1),)
    if smoothed:
        estimate = quantities.smoothed(model, y, wanted)
    else:
        estimate = quantities.forward(model, y, wanted).predicted
    return jax.tree.map(lambda x: np.asarray(x)[: len(analysis._index), 0], estimate)


def last_covariance(analysis: Fitted) -> Float[np.ndarray, "state state"]:
    """The covariance of the state at the last time, given all the data."""
    y = analysis._sample.y[: len(analysis._index)]
    return np.array(_last_covariance(analysis.model, y))


@compiled
def _last_covariance(model: Component, y: Float[Array, " time"]) -> Float[Array, "state state"]:
    def step(state: FilterState, value: Array) -> tuple[FilterState, None]:
        return filter_step(model, state, value), None

    return lax.scan(step, start_filter(model), y)[0].cov
