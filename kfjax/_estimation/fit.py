"""Maximum likelihood."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jaxtyping import Array, ArrayLike

from kfjax._core.arrays import as_data, is_traced, warn
from kfjax._core.calls import compiled
from kfjax._core.component import Component, parts_of
from kfjax._core.model import Model, StateSpace, length
from kfjax._core.problem import Outcome, as_columns, resolve
from kfjax._core.status import Status, first_fault, poison
from kfjax._core.verbs import DEFAULT, check_count, check_method
from kfjax._estimation import search
from kfjax._estimation.coordinates import Coordinates, slots, values
from kfjax._estimation.objective import Likelihood
from kfjax._estimation.result import Fit, Optimum
from kfjax._kernels.algebra import epsilon
from kfjax._kernels.method import Method


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Settings:
    """The options of `fit` that shape its computation."""

    method: Method
    optimizer: optax.GradientTransformation | None
    starts: int
    concentrate: bool | None
    tune_in: int


def fit(
    model: Model,
    y: ArrayLike,
    *,
    method: Method = DEFAULT,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int = 1000,
    tolerance: float | None = None,
    starts: int = 1,
    concentrate: bool | None = None,
    tune_in: int = 0,
) -> Fit:
    """Estimate a model's parameters by maximum likelihood. Works under `jit` and `vmap`.

    Args:
        model: A component, a sum of them, or any Equinox module with a `state_space()` method. Of
            such a module every floating-point leaf is a parameter, unless it is `Fixed`.
        y: Shape `(time,)` or `(time, series)`, with NaN for gaps.
        method: How to compute the likelihood.
        optimizer: Any Optax optimiser, in place of L-BFGS. Pass the same object again to reuse the
            compiled fit.
        max_steps: For each start.
        tolerance: For the gradient by the free coordinates, over the square root of the number of
            observations. By default the cube root of the machine precision.
        starts: Search from this many points, scattered around the first, and keep the best.
        concentrate: Solve for a factor σ² common to all variances in closed form. If true, `Fixed`
            variances are ratios to σ², and are multiplied by it in the result. By default it is
            done whenever that leaves the answer the same.
        tune_in: Condition on this many first time steps, and leave them out of the likelihood.
    """
    y = as_data(y)
    counts = check_count(starts, "starts"), check_count(tune_in, "tune_in", 0)
    settings = Settings(check_method(method), optimizer, counts[0], concentrate, counts[1])
    limits = np.array([check_count(max_steps, "max_steps", 0), tolerance or 0], y.dtype)
    if not is_traced(y):
        y = _padded(model, np.asarray(y))
    result, outcome = estimate(model, y, limits, settings)
    outcome.report(model, y)
    if not is_traced((result.converged, model, y)) and not np.asarray(result.converged):
        warn(
            f"The fit stopped after {result.steps} steps without converging. Raise max_steps, give "
            "starting values or more starts, or fix a parameter that the data say little about."
        )
    return result


def _padded(model: Model, y: np.ndarray) -> np.ndarray:
    """The data with trailing gaps up to a round length, so that near lengths compile only once."""
    if y.ndim not in (1, 2) or not y.size:
        return y
    grain = min(max(1 << (len(y) - 1).bit_length(), 64), 4096)
    padded = np.concatenate([y, np.full((-len(y) % grain, *y.shape[1:]), np.nan, y.dtype)])
    return y if _varies_in_time.shapes(model, padded) else padded


@compiled
def _varies_in_time(model: Model, y: Array) -> bool:
    return length(resolve(Coordinates.around(model, as_columns(y)).template).model) is not None


@compiled
def estimate(model: Model, y: Array, limits: Array, settings: Settings) -> tuple[Fit, Outcome]:
    """`fit` without its checks and warnings. `limits` holds `max_steps`, and `tolerance` or zero."""
    if isinstance(model, StateSpace):
        raise ValueError(
            "A StateSpace has no parameters to fit. Use components, or an Equinox module whose "
            "fields are the parameters and whose state_space() method builds the StateSpace."
        )
    coordinates = Coordinates.around(model, as_columns(y))
    likelihood = Likelihood(settings.method, settings.tune_in, _concentrates(model, settings))
    tolerance = jnp.where(limits[1] > 0, limits[1], epsilon(y) ** (1 / 3))

    def objective(position: Array) -> tuple[Array, tuple]:
        outcome, factor, count = likelihood(coordinates.model(position), y)
        return -outcome.log_likelihood, (tolerance * jnp.sqrt(count), (outcome, factor, count))

    best, steps = _search(objective, coordinates, settings, limits[0].astype(jnp.int32), y.dtype)
    outcome, factor, count = best.details
    fitted = coordinates.model(best.position, factor if likelihood.concentrate else None)
    converged = best.converged
    if likelihood.concentrate and not _is_scalable(model):
        actual = likelihood.terms(fitted, y)[1].log_likelihood
        converged &= jnp.abs(actual - outcome.log_likelihood) <= best.tolerance
        outcome = dataclasses.replace(outcome, log_likelihood=actual)

    variances = [slot for slot in slots(model) if slot.constraint.is_variance]
    ratios = values(model, [slot for slot in variances if slot.fixed]).values()
    factor_is_free = jnp.array([likelihood.concentrate and x.any() for x in ratios], bool).any()
    parameters = len(best.position) + factor_is_free.astype(jnp.int32)
    faults: dict[Status, Array | bool] = {
        Status.TOO_FEW_OBSERVATIONS: count < jnp.maximum(parameters, 1).astype(y.dtype)
    }
    if variances:
        largest = jnp.max(jnp.array([x.max() for x in values(fitted, variances).values()], y.dtype))
        exact = jnp.sqrt(largest) <= 100 * epsilon(y) * jnp.nanmax(jnp.abs(y))
        exact |= ~converged & (jnp.nanmax(y) == jnp.nanmin(y))
        faults[Status.NO_VARIATION] = exact & ~faults[Status.TOO_FEW_OBSERVATIONS]
    # Bad input explains the rest, but a mere NaN is what these two faults look like.
    fault = first_fault(faults)
    explained = (fault > 0) & (outcome.status <= int(Status.NOT_STATIONARY))
    status = jnp.where(explained, fault, outcome.status)
    result = Fit(
        model=fitted,
        log_likelihood=outcome.log_likelihood * poison(status, y),
        converged=converged & (status <= int(Status.UNIDENTIFIED)),
        status=status,
        steps=steps,
        observation_count=count.astype(jnp.int32),
        parameter_count=parameters,
        _optimum=Optimum(coordinates, best.position, factor, factor_is_free, y, likelihood),
    )
    return result, dataclasses.replace(outcome, status=status)


def _is_scalable(model: Model) -> bool:
    return isinstance(model, Component) and all(part.scalable for part in parts_of(model).values())


def _concentrates(model: Model, settings: Settings) -> bool:
    fixed = [slot.fixed for slot in slots(model) if slot.constraint.is_variance]
    if settings.concentrate is None:
        return _is_scalable(model) and bool(fixed) and not any(fixed)
    if settings.concentrate and not fixed:
        raise ValueError(
            "concentrate=True needs to know which parameters are variances. "
            "Declare each as a field with kf.parameter(kf.Variance())."
        )
    return settings.concentrate


def _search(
    objective: search.Objective,
    coordinates: Coordinates,
    settings: Settings,
    max_steps: Array,
    dtype: np.dtype,
) -> tuple[search.Point, Array]:
    """Search from each start, and then once more with near-zero variances at exactly zero.

    The rounds share one loop so that the objective is compiled once.
    """
    evaluate, first = search.evaluator(objective), coordinates.start().astype(dtype)
    if not first.size:
        return evaluate(first), jnp.zeros((), jnp.int32)
    minimize = search.lbfgs
    if settings.optimizer is not None:
        minimize = functools.partial(search.descend, settings.optimizer)
    scatter = np.random.default_rng(0).normal(size=(settings.starts + 1, len(first)))
    scatter[0] = 0

    def run(loop: tuple) -> tuple:
        round_, best, total = loop
        last = round_ == settings.starts
        scattered = first + jnp.asarray(scatter, dtype)[round_]
        start = jnp.where(last, coordinates.onto_boundary(best.position), scattered)
        point, steps = minimize(evaluate, start, jnp.where(last & ~best.converged, 0, max_steps))
        # Zero wins a tie, and convergence beats a value that is better only by rounding.
        wins_ties = jnp.where(
            last, point.converged | ~best.converged, point.converged & ~best.converged
        )
        margin = jnp.where(wins_ties, 1, -1).astype(dtype) * point.tolerance / 100
        better = (round_ == 0) | (point.value < jnp.nan_to_num(best.value, nan=jnp.inf) + margin)
        return round_ + 1, search.choose(better, point, best), total + steps

    def unfinished(loop: tuple) -> Array:
        round_, position = loop[0], loop[1].position
        on_edge = (coordinates.onto_boundary(position) != position).any()
        return round_ < settings.starts + on_edge.astype(jnp.int32)

    zero = jnp.zeros((), jnp.int32)
    return lax.while_loop(unfinished, run, (zero, search.unvisited(evaluate, first), zero))[1:]
