"""The data with their gaps filled in."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from kfjax._core.arrays import check_count
from kfjax._core.family import predictive_moments
from kfjax._core.model import Model
from kfjax._core.positions import by_position
from kfjax._core.problem import Outcome, Problem, as_columns, make_problem
from kfjax._kernels.algebra import eliminate, rounding_floor, safe_sqrt
from kfjax._kernels.diffuse import mask_unknown
from kfjax._kernels.method import DEFAULT, Method, check_method
from kfjax._runtime.calls import compiled
from kfjax._runtime.products import diagonal, matmul


class Filled(eqx.Module):
    """The result of `fill`: each `y[t]` given all that was observed.

    Attributes:
        mean: An observed element is itself. One that the data cannot determine is NaN.
        cov: Of the errors at each time, observation noise included. It is zero where observed.
        status: A `Status` code.
    """

    mean: Float[Array, "time series"]
    cov: Float[Array, "time series series"]
    status: Int[Array, ""]

    @property
    def sd(self) -> Float[Array, "time series"]:
        """The standard deviation of each element's error."""
        return safe_sqrt(diagonal(self.cov))


def fill(model: Model, y: ArrayLike, steps: int = 0, *, method: Method = DEFAULT) -> Filled:
    """Estimate each missing element of `y` from all the others, earlier and later.

    Args:
        model: As for `log_likelihood`.
        y: Shape `(time,)` or `(time, series)`, with NaN for any pattern of gaps.
        steps: Add this many rows after the data. They are the forecasts.
        method: How to compute it.
    """
    steps = check_count(steps, "steps", 0)
    result, outcome = _fill(model, by_position(y, model), steps, check_method(method))
    outcome.report(warning=False)
    return result


@compiled
def _fill(model: Model, y: Array, steps: int, method: Method) -> tuple[Filled, Outcome]:
    problem = make_problem(model, y, ahead=steps, method=method)
    return fill_in(problem, jnp.pad(as_columns(y), ((0, steps), (0, 0))), method)


def fill_in(
    problem: Problem, y: Float[Array, "time series"], method: Method
) -> tuple[Filled, Outcome]:
    """With `B` the regression of all the noise on its observed part, `y = (Z - BZ) x + B y + rest`.

    The rest is independent of the data, so one smoother pass on the first term is enough.
    """
    system = problem.system
    observed = system.observed

    def split(Z: Array, H: Array, y: Array, seen: Bool[Array, " series"]) -> tuple[Array, ...]:
        whitener = eliminate(H, rounding_floor(diagonal(H)), seen).whitener
        B = matmul(matmul(H, whitener.T), whitener)
        view = jnp.where(seen[:, None], 0, Z - matmul(B, Z))
        return view, matmul(B, y[:, None])[:, 0], H - matmul(B, H)

    matrices = system.observation, system.observation_cov
    axes = [0 if matrix.ndim == 3 else None for matrix in matrices]
    view, known, rest = jax.vmap(split, (*axes, 0, 0))(*matrices, system.y, observed)
    (mean, cov), terms = method.smooth(system.replace(view=view))
    mean, cov = mean + known, cov + rest
    if problem.intercept is not None:
        mean += jnp.atleast_2d(problem.intercept)
    if problem.observation.ndim == 3:
        mean, cov = mask_unknown(mean, cov, jnp.isnan(problem.observation).any(axis=2))
    if problem.approximation is not None:
        signal = jnp.where(observed, 0, mean).ravel(), jnp.where(observed, 0, cov[:, 0]).ravel()
        moments = predictive_moments(problem.approximation.laplace.family, *signal)
        mean, cov = moments[0][:, None], moments[1][:, None, None]
    outcome = problem.outcome(terms)
    cov = jnp.where(observed[:, :, None] | observed[:, None], 0, cov)
    return Filled(jnp.where(observed, y, mean), cov, outcome.status), outcome
