"""What is known of the first state."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from kfjax._core.arrays import as_array, check_finite, check_shape, concrete
from kfjax._core.factor import Factor, as_any_cov, check_any_cov


class Known(eqx.Module):
    """The first state is normal. Its covariance may be singular, and may be a `Factor`."""

    mean: Float[Array, " state"]
    cov: Float[Array, "state state"] | Factor

    def __init__(self, mean: ArrayLike, cov: ArrayLike | Factor) -> None:
        self.mean, self.cov = as_array(mean, "initial mean"), as_any_cov(cov, "initial cov")
        check_shape("initial mean", self.mean, ("state",), varying=False)
        size, because = len(self.mean), f"the initial mean has shape {self.mean.shape}"
        check_shape("initial cov", self.cov, (size, size), because, varying=False)


class Stationary(eqx.Module):
    """The first state has the distribution that the model settles into.

    If the model varies in time, its matrices at time 0 define that distribution.
    """


class Diffuse(eqx.Module):
    """Nothing is known of the first state, or of some of its elements.

    Args:
        mask: True for each diffuse state. By default all are.
        rest: The start of the other states. A `Known` start has the full state size, and its
            entries for diffuse states are ignored.
    """

    mask: tuple[bool, ...] | None = eqx.field(static=True)
    rest: Known | Stationary | None

    def __init__(
        self, mask: ArrayLike | list | tuple | None = None, rest: Known | Stationary | None = None
    ) -> None:
        self.mask, self.rest = None if mask is None else _as_mask(mask), rest
        if not isinstance(rest, Known | Stationary | None):
            raise ValueError(f"rest must be kf.Known(mean, cov) or kf.Stationary(), not {rest!r}.")
        if rest is None and self.mask is not None and not all(self.mask):
            raise ValueError(
                "mask leaves some states without a start. "
                "Add rest=kf.Known(mean, cov) or rest=kf.Stationary()."
            )


Initial = Known | Stationary | Diffuse


def _as_mask(mask: ArrayLike | list | tuple) -> tuple[bool, ...]:
    values = concrete(mask)
    if values is None:
        raise ValueError(
            "mask decides the shapes of the computation, so it cannot be traced. "
            "Give it as a list or a NumPy array."
        )
    if values.ndim != 1 or not np.isin(values, (0, 1)).all():
        raise ValueError(f"mask needs one True or False for each state, but is {values.tolist()}.")
    return tuple(bool(value) for value in values)


def split(initial: Initial, size: int) -> tuple[np.ndarray, Known | Stationary | None]:
    """Which states are diffuse, and the start of the others if there are any."""
    if not isinstance(initial, Diffuse):
        return np.zeros(size, bool), initial if size else None
    mask = np.ones(size, bool) if initial.mask is None else np.array(initial.mask, bool)
    return mask, None if mask.all() else initial.rest


def check_initial(initial: Initial, transition: Array) -> None:
    """Raise if the start does not fit the transition."""
    if not isinstance(initial, Initial):
        raise ValueError(
            "initial must be kf.Known(mean, cov), kf.Stationary() or kf.Diffuse(), "
            f"not {initial!r}."
        )
    size, because = transition.shape[-1], f"transition has shape {transition.shape}"
    mask, rest = split(initial, size)
    check_shape("initial mask", mask, (size,), because, varying=False)
    if isinstance(rest, Known):
        check_shape("initial mean", rest.mean, (size,), because, varying=False)
        if (mean := concrete(rest.mean)) is not None:
            check_finite("initial mean", mean[~mask])
        check_any_cov("initial cov", rest.cov, ~mask)
    elif isinstance(rest, Stationary) and (matrix := concrete(transition)) is not None:
        _check_stationary(matrix if matrix.ndim == 2 else matrix[0], mask)


def _check_stationary(transition: np.ndarray, mask: np.ndarray) -> None:
    if transition[np.ix_(~mask, mask)].any():
        raise ValueError(
            "transition feeds a diffuse state into one that should be stationary. "
            "Mark that state as diffuse too, or give rest=kf.Known(mean, cov)."
        )
    radius = np.abs(np.linalg.eigvals(transition[np.ix_(~mask, ~mask)])).max()
    if radius >= 1:
        raise ValueError(
            f"transition is not stationary: it has an eigenvalue of modulus {radius:.6g}, and a "
            "stationary start needs all below 1. Use kf.Diffuse() or kf.Known(mean, cov)."
        )
