"""Maximum likelihood."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from kfjax._core.arrays import check_count, is_traced, warn
from kfjax._core.collapse import suited
from kfjax._core.model import Model
from kfjax._core.parameters import unwrap
from kfjax._core.positions import by_position, has_labels
from kfjax._core.problem import Outcome, as_columns
from kfjax._estimation import search
from kfjax._estimation.choice import choose_method
from kfjax._estimation.conclusion import is_scalable, verified
from kfjax._estimation.coordinates import (
    Coordinates,
    all_fixed,
    check_has_parameters,
    slots,
    with_values,
)
from kfjax._estimation.lengths import padded
from kfjax._estimation.objective import Likelihood
from kfjax._estimation.result import Fit, Optimum, optimum_of
from kfjax._estimation.survey import Survey, serves_the_search
from kfjax._kernels.method import DEFAULT, Method, check_method
from kfjax._runtime.calls import Stages, compiled
from kfjax._runtime.derivatives import frozen
from kfjax._runtime.frames import Bundle
from kfjax._runtime.fusion import unhoisted
from kfjax._runtime.padding import round_length
from kfjax._runtime.threads import is_untraced

_SHORT = 512  # values, up to which the first fit's wait counts for more than any later one's


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Settings:
    """The options of `fit` that shape its computation."""

    method: Method
    optimizer: search.Optimizer | None
    starts: int
    concentrate: bool | None
    tune_in: int
    marginal: bool


def fit(
    model: Model,
    y: ArrayLike,
    *,
    method: Method = DEFAULT,
    optimizer: search.Optimizer | None = None,
    max_steps: int = 1000,
    tolerance: float | None = None,
    starts: int = 1,
    concentrate: bool | None = None,
    tune_in: int = 0,
    marginal: bool = False,
) -> Fit:
    """Estimate a model's parameters by maximum likelihood. Works under `jit` and `vmap`.

    The result has derivatives by `y`, by `Fixed` values and by the model's other arrays. Those of
    an estimate on the boundary are zero, and those of a fit that did not converge are NaN.

    Args:
        model: A component, a sum of them, or any Equinox module with a `state_space()` method. Of
            such a module every floating-point leaf is a parameter, unless it is `Fixed`.
        y: Shape `(time,)` or `(time, series)`, with NaN for gaps.
        method: How to compute the likelihood. If none is given, `Chandrasekhar` takes the place of
            `Covariance` where it applies and pays.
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
        marginal: Maximise the marginal likelihood, which does not depend on how the diffuse states
            are scaled.
    """
    options: Any = method, optimizer, max_steps, tolerance, starts, concentrate, tune_in, marginal
    y = by_position(y, model)
    settings, limits = configure(y, *options)
    result, outcome = attempt(model, y, settings, limits)
    report(result, outcome, limits)
    return result


def attempt(
    model: Model, y: Array | np.ndarray, settings: Settings, limits: np.ndarray
) -> tuple[Fit, Outcome]:
    """`fit` without its errors and warnings."""
    method = choose_method(given := suited(settings.method, model, y), model, y)
    if method is not settings.method:
        settings = dataclasses.replace(settings, method=method)
    if is_traced((model, y)) or y.ndim not in (1, 2):
        return estimate(model, y, limits, settings)
    is_long = method is not given  # Python's share of a step is then slight.
    can_steer = settings.optimizer is None and is_untraced()
    if can_steer and (is_long or serves_the_search(model, np.asarray(y))):
        # A survey gets no room to grow, so that the surface finds it at the same length.
        longer, series = padded(model, np.asarray(y))
        bundle = _steered(longer, series, limits, settings)
    else:
        longer, series = padded(model, np.asarray(y), settings)
        run = _short_search if series.size <= _SHORT else _long_search
        bundle = run(longer, series, limits, settings)
    result, outcome = bundle.opened()
    # The result has the caller's model, and shapes that do not depend on earlier fits.
    rows = round_length(len(y)) if longer is model else len(y)
    if longer is not model or len(series) > rows or has_labels(model):
        optimum = optimum_of(result)
        template = with_values(model, optimum.coordinates.template)
        coordinates = dataclasses.replace(optimum.coordinates, template=template)
        optimum = dataclasses.replace(optimum, coordinates=coordinates, y=optimum.y[:rows])
        result = dataclasses.replace(
            result, model=with_values(model, result.model), _optimum=optimum
        )
    return result, outcome


def as_given(model: Model, y: np.ndarray, settings: Settings) -> tuple[Fit, Outcome]:
    """Like `attempt`, with every parameter at the value that the model has."""
    method = suited(settings.method, model, y)
    likelihood = Likelihood(method, settings.tune_in, False, settings.marginal)
    terms, outcome = _terms(likelihood, *padded(unwrap(model), y))
    held, none = Coordinates(all_fixed(model), ()), np.zeros((), np.int32)
    optimum = Optimum(held, np.zeros(0, y.dtype), np.ones((), y.dtype), none > 0, y, likelihood)  # type: ignore[arg-type]
    counts: Any = none, np.asarray(terms.count, np.int32), none
    return Fit(model, outcome.log_likelihood, none == 0, outcome.status, *counts, optimum), outcome  # type: ignore[arg-type, call-arg]


_terms = compiled(Likelihood.terms)


def configure(
    y: Array | np.ndarray,
    method: Method,
    optimizer: search.Optimizer | None,
    max_steps: int,
    tolerance: float | None,
    starts: int,
    concentrate: bool | None,
    tune_in: int,
    marginal: bool,
) -> tuple[Settings, np.ndarray]:
    """The options that need a compilation, and `[max_steps, tolerance]`, which do not."""
    starts, tune_in = check_count(starts, "starts"), check_count(tune_in, "tune_in", 0)
    if marginal and tune_in:
        raise ValueError(
            "marginal=True and tune_in are two ways to take the diffuse states' scale out of the "
            "likelihood, and cannot be combined. Leave one out."
        )
    settings = Settings(
        check_method(method), optimizer, starts, concentrate, tune_in, bool(marginal)
    )
    dtype = jax.dtypes.canonicalize_dtype(y.dtype)
    tolerance = np.finfo(dtype).eps ** (1 / 3) if tolerance is None else tolerance
    if not tolerance >= 0:
        raise ValueError(f"tolerance must be zero or more, not {tolerance!r}.")
    return settings, np.array([check_count(max_steps, "max_steps", 0), tolerance], dtype)


def report(result: Fit, outcome: Outcome, limits: np.ndarray) -> None:
    """If the inputs were concrete, raise for a bad one, and warn if the fit did not converge."""
    outcome.report()
    if not is_traced((outcome.status, outcome.log_likelihood)) and not np.asarray(result.converged):
        cause, more = "", "raise max_steps, or "
        if int(result.steps) < limits[0]:
            cause, more = "No step from there raises the likelihood. ", ""
        warn(
            f"The fit stopped after {result.steps} steps without converging. {cause}The data may "
            "say little about a parameter, so try a simpler model. With kf.fit or kf.analyze, you "
            f"can also {more}give starting values or more starts."
        )


@compiled
def estimate(model: Model, y: Array, limits: Array, settings: Settings) -> tuple[Fit, Outcome]:
    """The whole fit, as one program."""
    start = _start(model, y, settings)
    found = _minimize(lambda: (start, limits), settings)
    return verified(start.coordinates, start.likelihood, y, *found)


def _start(model: Model, y: Array, settings: Settings) -> Optimum:
    coordinates, likelihood = prepare(model, y, settings)
    first = frozen(coordinates).start().astype(y.dtype)
    return Optimum(coordinates, first, jnp.ones((), y.dtype), jnp.array(False), y, likelihood)


def _minimize(
    given: Callable[[], tuple[Optimum, Array]], settings: Settings
) -> tuple[search.Point, Any]:
    """`given` unpacks the start and the limits. Where they are used, that compiles to nothing."""

    def objective(position: Array) -> tuple[Array, search.Extras]:
        start, (_, tolerance) = given()
        centred, rest = frozen(start.coordinates).centred(frozen(start.y))
        terms = start.likelihood.terms(centred.model(position), rest)
        return start.likelihood.objective(*terms, tolerance)

    start, (max_steps, _) = given()
    return search.minimize(
        search.Evaluator.of(objective, start.position),
        start.position,
        lambda point: frozen(start.coordinates).onto_boundary(point.position),
        settings.optimizer,
        settings.starts,
        max_steps.astype(jnp.int32),
    )


# The stages of a direct fit.
def _begin(model: Model, y: Array, limits: Array, settings: Settings) -> tuple[Bundle, Settings]:
    start = _start(model, y, settings)
    small = start.coordinates, start.position, start.factor, start.factor_is_free, limits
    return Bundle.of((start, limits), y.dtype, joining=small), settings


def _search(begun: Bundle, settings: Settings) -> tuple[search.Point, Array]:
    return unhoisted(_minimize(begun.opened, settings))


def _conclude(begun: Bundle, settings: Settings, best: search.Point, steps: Array) -> Bundle:
    start, _ = begun.opened()
    result, outcome = verified(start.coordinates, start.likelihood, start.y, best, steps)
    return Bundle.of((result, outcome), start.y.dtype, joining=(optimum_of(result), outcome))


_begun = compiled(_begin, brief=True, brisk=True)
_concluded = compiled(_conclude, brief=True, brisk=True)
_long_search, _short_search = (
    Stages(_begun, compiled(_search, brisk=x, weight=2), _concluded) for x in (False, True)
)


def _steered(model: Model, y: np.ndarray, limits: np.ndarray, settings: Settings) -> Bundle:
    """The same stages, with the search in Python."""
    like = _begun.foreseen(model, y, limits, settings)
    if like and (point := Survey(like[0].opened()[0], True).foreseen()):
        _concluded.expect(*like, point, np.zeros((), np.int32))
    begun, _ = _begun(model, y, limits, settings)
    survey = Survey(begun.opened()[0], True, limits[1])
    best, steps = survey.minimize(settings.starts, int(limits[0]))
    return _concluded(begun, settings, best, np.asarray(steps, np.int32))


def prepare(model: Model, y: Array, settings: Settings) -> tuple[Coordinates, Likelihood]:
    """What to search over, and what to maximise."""
    check_has_parameters(model)
    concentrate = _concentrates(model, settings)
    likelihood = Likelihood(settings.method, settings.tune_in, concentrate, settings.marginal)
    return Coordinates.around(model, as_columns(y), likelihood.concentrate), likelihood


def _concentrates(model: Model, settings: Settings) -> bool:
    fixed = [slot.fixed for slot in slots(model) if slot.constraint.is_variance]
    if settings.concentrate is None:
        return is_scalable(model) and bool(fixed) and not any(fixed)
    if settings.concentrate and not fixed:
        raise ValueError(
            "concentrate=True needs to know which parameters are variances. "
            "Declare each as a field with kf.parameter(kf.Variance())."
        )
    return settings.concentrate
