"""The filter's results."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from kfjax._core import views
from kfjax._core.factor import lower_factor
from kfjax._core.problem import Problem
from kfjax._core.views import Estimate
from kfjax._kernels.diffuse import mask_unknown
from kfjax._kernels.filtering import Row
from kfjax._kernels.method import Method
from kfjax._runtime.calls import compiled, over_batch


class FilterOutput(eqx.Module):
    """What the filter says of each time, or of one.

    A quantity that the data cannot yet determine has a NaN mean and an infinite variance.

    Attributes:
        mean: Of `x[t]`, given `y` up to and including `t`.
        cov: Likewise.
        predicted_mean: Of `x[t]`, given `y` before `t`.
        predicted_cov: Likewise.
        predicted_observation: The mean of `y[t]`, given `y` before `t`. It is there in gaps too.
        innovation: `y[t]` less that prediction; NaN in gaps.
        innovation_cov: The covariance of that prediction's error, in gaps too.
        standardized_innovation: Each element's innovation given all earlier elements, over its
            standard deviation. NaN in gaps, once for each diffuse state, and for an element that
            the earlier ones determine.
        log_likelihood: Of all the observations taken in.
        status: A `Status` code.
    """

    mean: Float[Array, "*time state"]
    cov: Float[Array, "*time state state"]
    predicted_mean: Float[Array, "*time state"]
    predicted_cov: Float[Array, "*time state state"]
    predicted_observation: Float[Array, "*time series"]
    innovation: Float[Array, "*time series"]
    innovation_cov: Float[Array, "*time series series"]
    standardized_innovation: Float[Array, "*time series"]
    log_likelihood: Float[Array, ""]
    status: Int[Array, ""]


def in_user_terms(problem: Problem, row: Row) -> dict[str, Array]:
    """The fields of a `FilterOutput` that have a row for each time."""
    system = problem.system
    prediction, cov = system.y - row.innovation, row.innovation_cov
    if problem.intercept is not None:
        prediction += jnp.atleast_2d(problem.intercept)
    if problem.observation.ndim == 3:
        prediction, cov = mask_unknown(prediction, cov, jnp.isnan(problem.observation).any(axis=2))
    innovation = jnp.where(system.observed, row.innovation, jnp.nan)
    changes = {"predicted_observation": prediction, "innovation": innovation, "innovation_cov": cov}
    return row._asdict() | changes


class Filtered(FilterOutput):
    """The result of `filter`: a `FilterOutput` with one row for each time."""

    _problem: Problem = eqx.field(repr=False)
    _method: Method = eqx.field(static=True, repr=False)

    @property
    def cov_factor(self) -> Float[Array, "time state state"]:
        """The lower triangular `L` with `L @ L.T == cov`, computed when asked for.

        `SquareRoot` and `Hessenberg` give it without passing through `cov`. Where rank is lost it
        has a zero column, and for an undetermined state a row of NaN.
        """
        return _factor(self._problem, self._method, self.cov, False)

    @property
    def predicted_cov_factor(self) -> Float[Array, "time state state"]:
        """As `cov_factor`, for `predicted_cov`."""
        return _factor(self._problem, self._method, self.predicted_cov, True)

    def component(self, *names: str) -> Estimate:
        """What a component, or several together, add to `y[t]`, given `y` up to `t`.

        With no name, all of `y[t]` but its noise. The shape is `(time,)` for one series.
        """
        return _component(self._problem, self._method, names)


@compiled
def _factor(problem: Problem, method: Method, cov: Array, predicted: bool) -> Array:
    def single(inputs: tuple[Problem, Array]) -> Array:
        system, cov = inputs[0].system, inputs[1]
        before, after = method.filter_roots(system)
        return lower_factor(cov, before if predicted else after, system.step_variances())

    return over_batch(single, (problem, cov), problem.status.ndim)


@compiled
def _component(problem: Problem, method: Method, names: tuple[str, ...]) -> Estimate:
    def single(problem: Problem) -> Estimate:
        return views.filtered(problem, views.contribution(problem, names), method)

    return views.squeezed(over_batch(single, problem, problem.status.ndim))


class Forecast(eqx.Module):
    """The result of `forecast`, with one row for each step ahead.

    Attributes:
        mean: Of the observations.
        cov: Of the observations, their noise included.
        state_mean: Of the states.
        state_cov: Of the states.
        status: A `Status` code.
    """

    mean: Float[Array, "steps series"]
    cov: Float[Array, "steps series series"]
    state_mean: Float[Array, "steps state"]
    state_cov: Float[Array, "steps state state"]
    status: Int[Array, ""]
