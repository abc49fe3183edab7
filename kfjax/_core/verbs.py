"""What one does with a model and a whole series.

Each verb checks what is concrete, then calls one compiled function. It raises for a bad value if
all its inputs are concrete; under a JAX transformation the result has a `status` and is NaN.
"""

import dataclasses
import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from kfjax._core import nonlinear
from kfjax._core.arrays import check_count, check_shape, is_traced
from kfjax._core.collapse import suited
from kfjax._core.family import family_in, predictive_moments
from kfjax._core.filtered import Filtered, Forecast, in_user_terms
from kfjax._core.importance import ImportanceSampling
from kfjax._core.likelihood import evaluate
from kfjax._core.model import Model, varying
from kfjax._core.positions import by_position
from kfjax._core.problem import Outcome, check_gaussian, in_dtype, make_problem, set_up
from kfjax._core.resolved import built, resolve
from kfjax._core.smoothed import KEEP_AT_MOST, Smoothed
from kfjax._core.status import Status
from kfjax._core.weighted import WeightedSmoothed
from kfjax._kernels import derived, filtering
from kfjax._kernels.chandrasekhar_method import Chandrasekhar
from kfjax._kernels.covariance import CovarianceRecursion
from kfjax._kernels.linearization import Extended, Unscented
from kfjax._kernels.method import DEFAULT, Method, check_method
from kfjax._runtime.calls import compiled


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
    return evaluate(model, y, observed, method, marginal)[1]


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
    check_gaussian(family_in(built(model)), "kf.filter")
    problem = make_problem(model, y, observed, method=method)
    rows, terms = method.filter(problem.system)
    outcome = problem.outcome(terms, method)
    result = Filtered(
        **in_user_terms(problem, rows),
        log_likelihood=outcome.log_likelihood,
        status=outcome.status,
        _problem=problem,
        _method=_kept(method),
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
    problem = make_problem(model, y, observed, method=method)
    system, method, near = problem.system, _kept(method), problem.approximation
    if system.steps * system.cov.size <= KEEP_AT_MOST and not isinstance(method, Chandrasekhar):
        moments, terms = method.smooth(system)
    else:
        moments, terms = None, method.likelihood(system)
    outcome = problem.outcome(terms, method, smoothing=True)
    fields = outcome.log_likelihood, outcome.status, moments
    problem = dataclasses.replace(problem, approximation=None)
    if near is None or near.weighted is None:
        return Smoothed(*fields, problem, method), outcome
    return WeightedSmoothed(*fields, problem, method, near.weighted), outcome


def _kept(method: Method) -> Method:
    """What a result needs of it for further questions, which is no key."""
    return DEFAULT if isinstance(method, ImportanceSampling) else method


def forecast(model: Model, y: ArrayLike, steps: int, *, method: Method = DEFAULT) -> Forecast:
    """Predict the `steps` times after the data.

    What varies in time, such as a regressor, needs `len(y) + steps` rows. The `method` says how a
    nonlinear model is linearised. The forecast of a family rests on Laplace's approximation.
    """
    method = method if isinstance(check_method(method), Extended | Unscented) else DEFAULT
    result, outcome = _forecast(model, by_position(y, model), check_count(steps, "steps"), method)
    outcome.report()
    return result


@compiled
def _forecast(model: Model, y: Array, steps: int, method: Method) -> tuple[Forecast, Outcome]:
    problem = make_problem(model, y, ahead=steps, method=method)
    rows, terms = filtering.forecast(CovarianceRecursion(), problem.system, len(y))
    outcome = problem.outcome(terms, DEFAULT)
    fields = in_user_terms(problem.at(slice(len(y), None)), rows)
    mean, cov = fields["predicted_observation"], fields["innovation_cov"]
    if problem.approximation is not None:
        signal = (jnp.pad(x.ravel(), (len(y), 0)) for x in (mean, cov))
        moments = predictive_moments(problem.approximation.laplace.family, *signal)
        mean, cov = moments[0][len(y) :, None], moments[1][len(y) :, None, None]
    return Forecast(mean, cov, rows.mean, rows.cov, outcome.status), outcome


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
    if resolved.nonlinear is not None:
        states, observations = nonlinear.simulate(resolved.nonlinear, problem.system, key)
        lost = (problem.status == 0) & ~jnp.isfinite(states.sum() + observations.sum())
        status = jnp.where(lost, int(Status.FUNCTION_NOT_FINITE), problem.status)
        return Simulation(states, observations, status)
    states, observations = derived.simulate(problem.system, key)
    if problem.intercept is not None:
        observations += jnp.atleast_2d(problem.intercept)
    if resolved.family is not None:
        family, own = in_dtype(resolved.family, y.dtype), jax.random.fold_in(key, 3)
        observations = family.sample(own, observations[:, 0]).astype(y.dtype)[:, None]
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
    problem = make_problem(model, y, method=method)
    if (near := problem.approximation) is not None and near.weighted is not None:
        (mean, _), terms = method.smooth(problem.system)
        deviations, logs = near.weighted
        chosen = jax.random.categorical(key, logs.ravel())
        return mean + jnp.concatenate([deviations, -deviations])[chosen], problem.outcome(terms)
    path, terms = derived.sample(method, problem.system, key)
    return path, problem.outcome(terms)


def _data(model: Model, y: ArrayLike, observed: ArrayLike | None) -> tuple:
    if observed is not None and not is_traced(observed):
        observed = np.asarray(observed)
        if getattr(y, "shape", None) == observed.shape and family_in(model) and not is_traced(y):
            y = np.where(observed, y, np.nan)  # What is left out is not held to the family.
    return by_position(y, model), observed
