"""A model's parameters as a flat vector, for other libraries' optimisers and samplers."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from kfjax._core.arrays import as_floats, check_shape, is_traced
from kfjax._core.model import Model
from kfjax._core.parameters import ABSENT, is_missing
from kfjax._core.positions import by_position
from kfjax._core.problem import as_columns
from kfjax._core.resolved import resolve
from kfjax._estimation.coordinates import (
    Coordinates,
    Slot,
    check_has_parameters,
    is_leaf,
    slots,
    values,
    with_numbers,
)
from kfjax._runtime.calls import compiled


class Rebuild(Coordinates):
    """The way back from a flat vector to a model. It is a pytree, so it can go through `jit`."""

    @property
    def free_slots(self) -> list[Slot]:
        return [x._replace(constraint=x.constraint.one_to_one()) for x in super().free_slots]

    def __call__(self, free: Float[ArrayLike, " free"]) -> Model:
        """The model at this vector."""
        return _model(self, as_floats(free, "free"))

    def log_jacobian(self, free: Float[ArrayLike, " free"]) -> Float[Array, ""]:
        """`log |det(d parameters / d free)|`. A covariance matrix counts by its lower triangle."""
        return _log_jacobian(self, as_floats(free, "free"))


def unconstrain(model: Model, y: ArrayLike | None = None) -> tuple[Float[Array, " free"], Rebuild]:
    """A flat vector of the parameters that are not `Fixed`, and its way back to a valid model.

    `rebuild(free)` is the model. The map is one to one: variances go by their logarithms, and
    polynomials by their partial autocorrelations. `rebuild.log_jacobian(free)` is what a sampler
    adds to a log density of the parameters to get that of the vector.

    Args:
        model: As for `fit`.
        y: Parameters that were left out get their starts from it, and the vector its units.
    """
    check_has_parameters(model)
    y = None if y is None else by_position(y, model)
    free, rebuild = _unconstrain(model if y is not None else _complete(model), y)
    if not is_traced(free):
        _check_round_trip(rebuild, free)
    return free, rebuild


def _complete(model: Model) -> Model:
    """The model without the means that are zero until they are estimated."""
    leaves = jax.tree.leaves(model, is_leaf)
    missing = [slot for slot in slots(model) if is_missing(leaves[slot.leaf])]
    try:
        if missing:
            resolve(model)
    except ValueError:
        raise ValueError(
            f"No value is given for {', '.join(slot.name for slot in missing)}. Give values, or "
            "pass the data to start from, as in kf.unconstrain(model, y)."
        ) from None
    return with_numbers(model, dict.fromkeys((slot.name for slot in missing), ABSENT))


@compiled
def _unconstrain(model: Model, y: Array | None) -> tuple[Array, Rebuild]:
    scales: tuple = ()
    if y is not None:
        around = Coordinates.around(model, as_columns(y))
        model, scales = around.template, around.scales
    rebuild = Rebuild(model, ())
    starts = [jnp.asarray(x) for x in values(model, rebuild.free_slots).values()]
    scales = scales or (None,) * len(starts)
    chosen = zip(rebuild.free_slots, starts, scales, strict=True)
    rebuild = Rebuild(model, tuple(slot.constraint.own_scale(x, s) for slot, x, s in chosen))
    with jax.numpy_dtype_promotion("standard"):
        return rebuild.start(), rebuild


def _checked(rebuild: Rebuild, free: Array) -> Array:
    like = jax.eval_shape(rebuild.start)
    check_shape("free", free, like.shape, "the model has that many free numbers", varying=False)
    return free.astype(like.dtype)


@compiled
def _model(rebuild: Rebuild, free: Array) -> Model:
    return rebuild.model(_checked(rebuild, free))


@compiled
def _log_jacobian(rebuild: Rebuild, free: Array) -> Array:
    total = jnp.zeros((), (free := _checked(rebuild, free)).dtype)
    for (slot, share), scale in zip(rebuild.pieces(free), rebuild.scales, strict=True):
        value = functools.partial(slot.constraint.from_free, scale=scale)
        if slot.constraint.elementwise and not slot.held:
            total += jnp.log(jnp.abs(jax.jvp(value, (share,), (jnp.ones_like(share),))[1])).sum()
            continue
        slopes = jax.jacfwd(value)(share)
        shape = slopes.shape[: slopes.ndim - share.ndim]
        if len(shape) == 2 and shape[0] == shape[1] and share.size < shape[0] ** 2:
            slopes = slopes[np.tril_indices(shape[0])]
        slopes = slopes.reshape(-1, share.size)
        slopes = slot.moving(slot.moving(slopes).T) if slot.held else slopes
        if len(slopes) > slopes.shape[1]:  # The values lie on a surface: take its volume.
            slopes = jnp.linalg.qr(slopes, mode="r")
        total += jnp.linalg.slogdet(slopes)[1]
    return total


def _check_round_trip(rebuild: Rebuild, free: Array) -> None:
    given, back = (values(x, rebuild.free_slots) for x in (rebuild.template, rebuild(free)))
    for name, value in given.items():
        error, size = np.abs(np.asarray(back[name]) - np.asarray(value)), np.abs(np.asarray(value))
        if size.any() and not (error <= 1e-3 * size.max()).all():
            raise ValueError(
                f"{name} is {value}, which lies outside the range that an estimate can take, as a "
                "moving average does that is not invertible. Give a value inside, or kf.Fixed(...)."
            )
