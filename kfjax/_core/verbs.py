"""What one does with a model and a whole series.

Each verb checks what is concrete, then calls one compiled function. It raises for a bad value if
all its inputs are concrete; under a JAX transformation the result has a `status` and is NaN.
"""

import functools
import operator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from kfjax._core.arrays import check_shape, is_traced
from kfjax._core.collapse import suited, terms_and_outcome
from kfjax._core.filtered import Filtered, Forecast, in_user_terms
from kfjax._core.model import Model, varying
from kfjax._core.positions import by_position
from kfjax._core.problem import Outcome, make_problem, resolve, set_up
from kfjax._core.smoothed import KEEP_AT_MOST, Smoothed
from kfjax._core.status import Status
from kfjax._kernels import derived, filtering
from kfjax._kernels.chandrasekhar_method import Chandrasekhar
from kfjax._kernels.covariance import CovarianceRecursion
from kfjax._kernels.method import Covariance, Method
from kfjax._runtime.calls import compiled

DEFAULT = Covariance()


def log_likelihood(
    model: Model,
    y: ArrayLike,
    *,
    method: Method = DEFAULT,
    observed: ArrayLike | None = None,
    marginal: bool = False,
) -> Float[Array, ""]:
    """The log-likelihood of the data. Diffuse states are integrated over a flat prior.

    Args:
        model: A `StateSpace`, a component, a sum of components, or a module with `state_space()`.
        y: Shape `(time,)` or `(time, series)`. NaN marks a missing element. The computation
            follows its dtype.
        method: How to compute it.
        observed: True for each element of `y` to use, in place of the test for NaN. If it stays
            out of a `vmap` over `y`, the series share one run of the covariance recursion.
        marginal: Give the marginal likelihood, which does not depend on how the diffuse states
            are scaled.
    """
    data = _data(model, y, observed)
    outcome = _log_likelihood(
        model, *data, suited(check_method(method), model, *data), bool(marginal)
    )
    outcome.report()
    return outcome.log_likelihood


@functools.partial(compiled, brief=True)
def _log_likelihood(
    model: Model, y: Array, observed: Array | None, method: Method, marginal: bool
) -> Outcome:
    return terms_and_outcome(model, y, observed, method, marginal)[1]


def filter(
    model: Model, y: ArrayLike, *, method: Method = DEFAULT, observed: ArrayLike | None = None
) -> Filtered:
    """Estimate each state from the data up to its time. Arguments are as for `log_likelihood`."""
    result, outcome = _filter(model, *_data(model, y, observed), check_method(method))
    outcome.report()
    return result


@compiled
def _filter(
    model: Model, y: Array, observed: Array | None, method: Method
) -> tuple[Filtered, Outcome]:
    problem = make_problem(model, y, observed).for_method(method)
    rows, terms = method.filter(problem.system)
    outcome = problem.outcome(terms, method)
    result = Filtered(
        **in_user_terms(problem, rows),
        log_likelihood=outcome.log_likelihood,
        status=outcome.status,
        _problem=problem,
        _method=method,
    )
    return result, outcome


def smooth(
    model: Model, y: ArrayLike, *, method: Method = DEFAULT, observed: ArrayLike | None = None
) -> Smoothed:
    """Estimate each state from all the data. Arguments are as for `log_likelihood`."""
    data = _data(model, y, observed)
    result, outcome = _smooth(model, *data, check_method(method).for_data(*data))
    outcome.report()
    return result


@functools.partial(compiled, brief=True)
def _smooth(
    model: Model, y: Array, observed: Array | None, method: Method
) -> tuple[Smoothed, Outcome]:
    problem = make_problem(model, y, observed).for_method(method)
    system = problem.system
    if system.steps * system.cov.size <= KEEP_AT_MOST and not isinstance(method, Chandrasekhar):
        moments, terms = method.smooth(system)
    else:
        moments, terms = None, method.likelihood(system)
    outcome = problem.outcome(terms, method, smoothing=True)
    return Smoothed(outcome.log_likelihood, outcome.status, moments, problem, method), outcome


def forecast(model: Model, y: ArrayLike, steps: int) -> Forecast:
    """Predict the `steps` times after the data.

    What varies in time, such as a regressor, needs `len(y) + steps` rows.
    """
    result, outcome = _forecast(model, by_position(y, model), check_count(steps, "steps"))
    outcome.report()
    return result


@compiled
def _forecast(model: Model, y: Array, steps: int) -> tuple[Forecast, Outcome]:
    problem = make_problem(model, y, ahead=steps)
    rows, terms = filtering.forecast(CovarianceRecursion(), problem.system, len(y))
    outcome = problem.outcome(terms, DEFAULT)
    fields = in_user_terms(problem.at(slice(len(y), None)), rows)
    observations = fields["predicted_observation"], fields["innovation_cov"]
    return Forecast(*observations, rows.mean, rows.cov, outcome.status), outcome


class Simulation(eqx.Module):
    """The result of `simulate`. `status` is a `Status` code."""

    states: Float[Array, "time state"]
    observations: Float[Array, "time series"]
    status: Int[Array, ""]


def simulate(model: Model, key: PRNGKeyArray, steps: int) -> Simulation:
    """Draw states and observations from the model. Diffuse states start at zero."""
    result = _simulate(model, key, check_count(steps, "steps"))
    if not is_traced((result.status, model)) and (status := Status(int(result.status))):
        raise ValueError(status.message)
    return result


@compiled
def _simulate(model: Model, key: PRNGKeyArray, steps: int) -> Simulation:
    resolved = resolve(model, steps)
    matrices = resolved.model
    for name, array in varying(matrices).items():
        check_shape(name, array, (steps, *array.shape[1:]), f"steps is {steps}", varying=False)
    y = jnp.zeros((steps, matrices.observation.shape[-2]), matrices.state_cov.dtype)
    problem = set_up(resolved, y, jnp.ones(y.shape, bool))
    states, observations = derived.simulate(problem.system, key)
    if problem.intercept is not None:
        observations += jnp.atleast_2d(problem.intercept)
    return Simulation(states, observations, problem.status)


def sample_states(
    model: Model, y: ArrayLike, key: PRNGKeyArray, *, method: Method = DEFAULT
) -> Float[Array, "time state"]:
    """Draw one path of the states given the data. For many, `vmap` over keys."""
    path, outcome = _sample_states(model, by_position(y, model), key, check_method(method))
    outcome.report()
    return path


@compiled
def _sample_states(
    model: Model, y: Array, key: PRNGKeyArray, method: Method
) -> tuple[Array, Outcome]:
    problem = make_problem(model, y).for_method(method)
    path, terms = derived.sample(method, problem.system, key)
    return path, problem.outcome(terms)


def _data(model: Model, y: ArrayLike, observed: ArrayLike | None) -> tuple:
    if observed is not None and not is_traced(observed):
        observed = np.asarray(observed)
    return by_position(y, model), observed


def check_method(method: Method) -> Method:
    """The method, if it is one."""
    if not isinstance(method, Method):
        raise ValueError(f"method must be an instance such as kf.Covariance(), not {method!r}.")
    return method


def check_count(count: int, name: str, least: int = 1) -> int:
    """The count, if it is a concrete whole number that is large enough."""
    try:
        if operator.index(count) >= least:
            return operator.index(count)
    except TypeError:
        pass
    static = ", and static under jit" if isinstance(count, jax.core.Tracer) else ""
    raise ValueError(f"{name} must be a whole number of at least {least}{static}, not {count!r}.")
