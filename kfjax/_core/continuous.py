"""From a model in continuous time to its steps."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from kfjax._core.arrays import as_floats, check_covariance, check_finite, check_shape, concrete
from kfjax._kernels.algebra import symmetric
from kfjax._runtime.calls import compiled
from kfjax._runtime.loops import batch_max
from kfjax._runtime.products import diagonal, matmul

_MOST_DOUBLINGS = 64


def discretize(
    drift: ArrayLike, diffusion_cov: ArrayLike, dt: ArrayLike
) -> tuple[Float[Array, "*time state state"], Float[Array, "*time state state"]]:
    """The exact `transition` and `state_cov` of `dx = drift @ x dt + dw` over a step of `dt`.

    They are `exp(A dt)`, and the integral of `exp(A s) W exp(A s)'` for s from 0 to `dt`.

    Args:
        drift: `A`, of shape `(state, state)`. It may be singular or stiff.
        diffusion_cov: `W`, the covariance of `dw` for each unit of time. It may be singular.
        dt: A number, or one for each step. Zero is allowed. If it is traced, a negative one gives
            NaN and cannot raise.
    """
    A, W = as_floats(drift, "drift"), as_floats(diffusion_cov, "diffusion_cov")
    dt = _checked_steps(dt)
    check_shape("drift", A, ("state", "state"), varying=False)
    check_shape("drift", A, (len(A), len(A)), "it is square", varying=False)
    check_shape("diffusion_cov", W, A.shape, f"drift has shape {A.shape}", varying=False)
    if (values := concrete(A)) is not None:
        check_finite("drift", values)
    if (values := concrete(W)) is not None:
        check_covariance("diffusion_cov", values)
    return _discretize(A, W, dt)


def _checked_steps(dt: ArrayLike) -> Array | np.ndarray:
    if np.asarray(concrete(dt)).dtype.kind == "m":
        raise ValueError('dt needs numbers. Divide it by its unit, such as np.timedelta64(1, "D").')
    dt = as_floats(dt, "dt")
    if dt.ndim > 1:
        raise ValueError(f"dt has shape {dt.shape}, but needs to be a number or one for each step.")
    if (steps := concrete(dt)) is not None and not (valid := (steps >= 0) & (steps < np.inf)).all():
        first = np.flatnonzero(~valid)[0]
        raise ValueError(
            f"dt{f'[{first}]' * dt.ndim} is {steps.flat[first]}, but a step cannot be negative, "
            "infinite or NaN. Sort the times before taking their differences."
        )
    return dt


@compiled
def _discretize(A: Array, W: Array, dt: Array) -> tuple[Array, Array]:
    A, W, dt = (x.astype(np.result_type(A.dtype, W.dtype)) for x in (A, W, dt))
    return (jax.vmap(_one_step, (None, None, 0)) if dt.ndim else _one_step)(A, W, dt)


def _one_step(A: Array, W: Array, dt: Float[Array, ""]) -> tuple[Array, Array]:
    """A power series gives a short step, which is then doubled: `Q⁺ = Q + T Q T'` and `T⁺ = T T`.

    Van Loan's block exponential would hold `exp(-A dt)`, which overflows for a stiff drift.
    """
    eye, size = jnp.eye(len(A), dtype=A.dtype), lax.stop_gradient(jnp.abs(A).sum() * dt)
    count = jnp.ceil(jnp.log2(jnp.maximum(4 * size, 1)))
    valid = (dt >= 0) & (count <= _MOST_DOUBLINGS)
    count = jnp.where(valid, count, 0).astype(jnp.int32)
    h = dt * jnp.asarray(0.5 ** np.arange(_MOST_DOUBLINGS + 1), A.dtype)[count]

    def add_term(sums: tuple, k: Array) -> tuple[tuple, None]:
        E, AQ = sums[0], matmul(A, sums[1])
        return (h / k * matmul(A, eye + E), h / k * (W + AQ + AQ.T)), None

    def double(state: tuple) -> tuple:
        """`e`, the diagonal of `T - I`, keeps the digits of slow states; T those of fast ones."""
        T, e, Q = state
        off, square = T * (1 - eye), matmul(T, T)
        e = e * (2 + e) + (off * off.T).sum(axis=1)
        square = jnp.where((eye > 0) & (jnp.abs(e) < 0.5)[None], 1 + e[None], square)
        return square, e, symmetric(Q + matmul(matmul(T, Q), T.T))

    def double_if_needed(state: tuple, i: Array) -> tuple[tuple, None]:
        # A step that is done doubles zeros, so that no overflow can reach its derivative.
        pick = lambda new, old: jax.tree.map(lambda a, b: jnp.where(i < count, a, b), new, old)
        doubled = lambda state: pick(double(pick(state, (0, 0, 0))), state)
        return lax.cond(i < batch_max(count), doubled, lambda state: state, state), None

    terms = jnp.arange(16 + 2 * len(A), 0, -1, dtype=A.dtype)
    E, Q = lax.scan(add_term, (0 * eye, 0 * eye), terms)[0]
    rounds = jnp.arange(_MOST_DOUBLINGS, dtype=jnp.int32)
    T, _, Q = lax.scan(double_if_needed, (eye + E, diagonal(E), symmetric(Q)), rounds)[0]
    return jnp.where(valid, T, jnp.nan), jnp.where(valid, Q, jnp.nan)
