"""Confidence intervals from the profile likelihood."""

import functools
import math
from collections.abc import Callable

import jax
import numpy as np
import scipy

from kfjax._components.arma_constraints import InvertiblePolynomial, Location, StationaryPolynomial
from kfjax._core.constraints import Constraint, Interval, Periodic, Real
from kfjax._core.model import Model
from kfjax._core.parameters import Fixed, Parameter
from kfjax._estimation.coordinates import Slot, is_leaf, slots
from kfjax._estimation.fit import fit as fit_model
from kfjax._estimation.fit_many import SharedFit
from kfjax._estimation.result import Fit, optimum_of

_DOUBLINGS = 24


def scalar_slot(model: Model, name: str) -> Slot:
    """Where the parameter of this name sits."""
    found = {slot.name: slot for slot in slots(model)}
    if name not in found:
        choice = f"Choose from {', '.join(found)}" if found else "The model has none"
        raise ValueError(f"There is no parameter named {name!r}. {choice}.")
    leaves = jax.tree.leaves(getattr(found[name].owner, found[name].field, None))
    if any(np.size(leaf) != 1 for leaf in leaves):
        raise ValueError(f"{name} has shape {leaves[0].shape}, but needs to be a single number.")
    return found[name]


def with_parameter(model: Model, name: str, value: Parameter) -> Model:
    """The model with another value, which may be `Fixed` or `None`, for one parameter."""
    leaves, tree = jax.tree.flatten(model, is_leaf)
    leaves[scalar_slot(model, name).leaf] = value
    return jax.tree.unflatten(tree, leaves)


def profile_interval(
    fit: Fit, name: str, confidence: float = 0.95, *, relative_to: str | None = None
) -> tuple[float, float]:
    """The values of a parameter that a likelihood-ratio test does not reject.

    At each value the other parameters are estimated again. Unlike the estimate plus or minus two
    standard errors, the interval may be lopsided, and stays in the parameter's range. Where the
    likelihood never falls far enough, it ends at the edge of that range, such as zero.

    Args:
        fit: The result of `fit`, for one series.
        name: A parameter that is a single number, such as "trend.variance".
        confidence: The probability that the interval holds the truth.
        relative_to: Another variance. The interval is then for the ratio of the two.
    """
    _check(fit, name, confidence, relative_to)
    optimum, estimate = optimum_of(fit), np.asarray(fit.parameters[name])
    model, centre = fit.model, estimate.item()
    if relative_to is not None:
        reference = np.asarray(fit.parameters[relative_to])
        model = with_parameter(model, relative_to, Fixed(reference))
    floor = float(fit.log_likelihood) - scipy.special.chdtri(1, 1 - confidence) / 2

    @functools.cache
    def margin(value: float) -> float:
        """By how much the profile log-likelihood at this value exceeds the floor."""
        pinned = with_parameter(model, name, Fixed(np.full_like(estimate, value)))
        likelihood = optimum.likelihood
        options: dict = {"method": likelihood.method, "tune_in": likelihood.tune_in}
        options["marginal"] = likelihood.marginal
        try:
            result = fit_model(pinned, optimum.y, concentrate=bool(relative_to) or None, **options)
        except ValueError:  # No such model can have produced the data.
            return -1e6
        return max(float(result.log_likelihood) - floor, -1e6)

    slot = scalar_slot(model, name)
    scales = zip(optimum.coordinates.free_slots, optimum.coordinates.scales, strict=True)
    scale = next(float(np.ravel(x)[-1]) for free, x in scales if free.name == name)
    if slot.constraint.is_variance:
        step = centre or scale
    elif slot.is_location:  # How far a mean lies from zero says nothing of how well it is known.
        step = scale / 8
    else:
        step = max(abs(centre), scale) / 8
    unit = 1.0 if relative_to is None else reference.item()
    low, high = (_crossing(margin, centre, x, _range(slot.constraint)) for x in (-step, step))
    return low / unit, high / unit


def _check(fit: Fit, name: str, confidence: float, relative_to: str | None) -> None:
    if not isinstance(fit, Fit) or isinstance(fit, SharedFit) or np.ndim(fit.log_likelihood):
        raise ValueError("profile_interval needs the result of kf.fit for a single series.")
    if not 0 < confidence < 1:
        raise ValueError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence!r}.")
    slot = scalar_slot(fit.model, name)
    if slot.fixed:
        raise ValueError(f"{name} was Fixed, so it has no interval. Fit it as a free parameter.")
    if optimum_of(fit).factor_is_free:
        raise ValueError(
            "This fit holds variances at fixed ratios, which a profile cannot keep. "
            "Fit the model without concentrate=True."
        )
    if relative_to is None:
        return
    other = scalar_slot(fit.model, relative_to)
    variances = slot.constraint.is_variance and other.constraint.is_variance
    if name == relative_to or not (variances and optimum_of(fit).likelihood.concentrate):
        raise ValueError(
            "relative_to needs two different variances, of a model whose variances are all free "
            "and share one scale. Leave it out for an interval of the parameter itself."
        )
    if not np.asarray(fit.parameters[relative_to]).item():
        raise ValueError(f"{relative_to} is estimated as zero. Take the ratio to another variance.")


def _range(constraint: Constraint) -> tuple[float, float]:
    """The ends of a single number's range. An unknown constraint's map is taken to be monotone."""
    if isinstance(constraint, Interval):
        return constraint.low, constraint.high
    if isinstance(constraint, Real | Location):
        return -math.inf, math.inf
    if isinstance(constraint, StationaryPolynomial | InvertiblePolynomial):
        return -1.0, 1.0
    if constraint.is_variance:
        return 0.0, math.inf
    far = math.pi / 2 if isinstance(constraint, Periodic) else 1e3
    ends = sorted(constraint.from_free(np.full(1, x), np.ones(1)).item() for x in (-far, far))  # type: ignore[arg-type]
    return ends[0], ends[1]


def _crossing(
    margin: Callable[[float], float], centre: float, step: float, ends: tuple[float, float]
) -> float:
    """Walk from the estimate in growing steps until the margin is negative, and find its zero."""
    from scipy.optimize import brentq

    # Brent's tolerance is relative to the zero. For a mean that is large beside its error, that
    # would exceed the whole interval, so an unbounded parameter is measured from its estimate.
    origin = centre if ends == (-math.inf, math.inf) else 0.0
    inside, edge = centre, ends[step > 0]
    for doubling in range(_DOUBLINGS):
        outside = centre + step * 2**doubling
        outside = min(outside, edge) if step > 0 else max(outside, edge)
        if margin(outside) < 0:
            bracket, xtol = (inside - origin, outside - origin), 1e-10 * abs(step)
            return origin + brentq(lambda x: margin(origin + x), *bracket, xtol=xtol, rtol=1e-5)
        if outside == edge:
            break
        inside = outside
    return edge
