"""The observer Hessenberg form, and one square-root update in it, as in NAG's G13EBF."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from kfjax._core.arrays import as_array, check_finite, check_shape, concrete, is_traced
from kfjax._kernels.algebra import epsilon
from kfjax._kernels.hessenberg import HessenbergRecursion, reduce
from kfjax._kernels.recursion import Update
from kfjax._kernels.roots import cholesky_root, following, square, triangle, variances
from kfjax._kernels.square_root import Pair
from kfjax._kernels.structure import Structure
from kfjax._kernels.system import System
from kfjax._runtime.derivatives import with_derivatives_of
from kfjax._runtime.products import diagonal, matmul

_RECURSION = HessenbergRecursion()


class ObserverForm(eqx.Module):
    """A model `(A, B, C)` for the states `U @ x`, in which `[C; A]` is lower trapezoidal.

    Attributes:
        rotation: The orthogonal matrix `U`.
        transition: `U @ A @ U.T`.
        observation: `C @ U.T`.
        selection: `U @ B`.
    """

    rotation: Float[Array, "state state"]
    transition: Float[Array, "state state"]
    observation: Float[Array, "series state"]
    selection: Float[Array, "state noise"]

    def rotate_factor(self, cov_factor: ArrayLike) -> Float[Array, "state state"]:
        """From any factor of the covariance of `x`, a lower triangular one for `U @ x`."""
        factor = _matrix("cov_factor", cov_factor, (len(self.rotation), "columns"), self)
        return _rotate_factor(self.rotation, factor)


class HessenbergUpdate(eqx.Module):
    """The result of `hessenberg_update`. No factor has a negative entry on its diagonal.

    Attributes:
        cov_factor: The lower triangular factor of the next predicted covariance of `U @ x`.
        gain: `U @ A @ K`. The next predicted mean is `form.transition @ mean + gain @ innovation`.
            It is NaN if the innovation factor is singular.
        innovation_factor: The lower triangular factor of the innovation's covariance.
        reciprocal_condition: Of that factor, in the 1-norm.
        singular: Whether that number is below the tolerance.
    """

    cov_factor: Float[Array, "state state"]
    gain: Float[Array, "state series"]
    innovation_factor: Float[Array, "series series"]
    reciprocal_condition: Float[Array, ""]
    singular: Bool[Array, ""]


def _matrix(name: str, value: ArrayLike, shape: tuple, form: ObserverForm | None = None) -> Array:
    """A finite matrix of this shape, in the dtype of the form."""
    matrix = as_array(value, name)
    check_shape(name, matrix, shape, varying=False)
    if not matrix.size:
        raise ValueError(f"{name} has shape {matrix.shape}, but needs a row and a column at least.")
    if (values := concrete(matrix)) is not None:
        check_finite(name, values)
    return matrix if form is None else matrix.astype(form.rotation.dtype)


def observer_form(
    transition: ArrayLike, observation: ArrayLike, selection: ArrayLike | None = None
) -> ObserverForm:
    """Reduce a model to lower observer Hessenberg form. One that is in it already stays as it is.

    Derivatives hold the rotation fixed, which is exact for whatever does not depend on the choice
    of coordinates: innovations, the likelihood, and all that is rotated back.

    Args:
        transition: `A`, shape `(state, state)`. The computation follows its dtype.
        observation: `C`, shape `(series, state)`.
        selection: `B`, shape `(state, noise)`. By default the identity.
    """
    A = _matrix("transition", transition, ("state", "state"))
    check_shape("transition", A, (len(A), len(A)), "it is square", varying=False)
    C = _matrix("observation", observation, ("series", len(A)))
    B = _matrix("selection", np.eye(len(A)) if selection is None else selection, (len(A), "noise"))
    return _observer_form(A, C.astype(A.dtype), B.astype(A.dtype))


@jax.jit
def _observer_form(A: Array, C: Array, B: Array) -> ObserverForm:
    U, A, C = reduce(A, C)
    return ObserverForm(U, A, C, matmul(U, B))


def _positive(root: Array) -> Array:
    """The triangular root with no negative entry on its diagonal."""
    return jnp.triu(jnp.where(diagonal(root)[:, None] < 0, -root, root))


@jax.jit
def _rotate_factor(U: Array, factor: Array) -> Array:
    root = matmul(U, factor).T
    size = matmul(U**2, variances(factor.T)[:, None])[:, 0]
    return following(_positive(triangle(lax.stop_gradient(root))), square(root), size).T


def hessenberg_update(
    form: ObserverForm,
    cov_factor: ArrayLike,
    observation_cov_factor: ArrayLike,
    state_cov_factor: ArrayLike | None = None,
    *,
    tolerance: float = 0.0,
) -> HessenbergUpdate:
    """One combined measurement and time update of a square-root filter, in observer form.

    Args:
        form: From `observer_form`.
        cov_factor: The lower triangular factor of the predicted covariance of `U @ x`: from
            `form.rotate_factor` at first, and then from the update before.
        observation_cov_factor: Any factor of the observation noise's covariance.
        state_cov_factor: Any factor of the state noise's covariance. By default the identity.
        tolerance: The innovation factor is singular if its reciprocal condition number is below
            this, or below `series**2` times the machine precision.

    Raises:
        numpy.linalg.LinAlgError: If it is singular. This is a kind of `ValueError`. Under a JAX
            transformation the result says so instead.
    """
    if not isinstance(form, ObserverForm):
        raise ValueError(f"form must come from kf.observer_form, but is a {type(form).__name__}.")
    if not is_traced(tolerance) and not tolerance >= 0:
        raise ValueError(f"tolerance must be zero or more, not {tolerance}.")
    series, (size, noises) = len(form.observation), form.selection.shape
    S = _matrix("cov_factor", cov_factor, (size, size), form)
    if (values := concrete(S)) is not None and np.triu(values, 1).any():
        raise ValueError(
            "cov_factor is not lower triangular. "
            "Pass form.rotate_factor(factor), or the cov_factor of the update before."
        )
    R = _matrix("observation_cov_factor", observation_cov_factor, (series, "columns"), form)
    Q = np.eye(noises) if state_cov_factor is None else state_cov_factor
    result = _update(
        form, S, R, _matrix("state_cov_factor", Q, (noises, "columns"), form), tolerance
    )
    if not is_traced((result, form, S, R, Q)) and result.singular:
        raise np.linalg.LinAlgError(
            "The innovation factor is singular: its reciprocal condition number is "
            f"{result.reciprocal_condition:.3g}. Drop the series that the others determine, or use "
            "kf.filter(model, y, method=kf.Hessenberg()), which passes over it."
        )
    return result


@jax.jit
def _update(form: ObserverForm, S: Array, R: Array, Q: Array, tolerance: float) -> HessenbergUpdate:
    (series, size), noise = form.observation.shape, matmul(form.selection, Q).T
    now = System(
        y=jnp.zeros(series, S.dtype),
        observed=jnp.ones(series, bool),
        transition=form.transition,
        selection=form.selection,
        state_cov=square(Q.T),
        disturbance_cov=square(noise),
        intercept=None,
        observation=form.observation,
        observation_cov=square(R.T),
        mean=jnp.zeros(size, S.dtype),
        cov=square(S.T),
        diffuse=S[:, :0],
        structure=Structure(),
        observation_structure=Structure(),
        disturbed=tuple(range(size)),
        disturbance_root=noise,
        observation_root=R.T,
        root=jnp.tril(S).T,
    )
    root, gain, innovation, whitener = with_derivatives_of(_differentiable_step, _step)(now)
    cov_factor, factor = root.T, innovation.T
    norms = jnp.linalg.norm(factor, 1) * jnp.linalg.norm(whitener, 1)
    reciprocal = jnp.where((diagonal(whitener) > 0).all(), 1 / lax.stop_gradient(norms), 0)
    singular = ~(reciprocal >= jnp.maximum(tolerance, series**2 * epsilon(S)))
    return HessenbergUpdate(
        cov_factor, jnp.where(singular, jnp.nan, gain), factor, reciprocal, singular
    )


def _outputs(now: System, update: Update, root: Array) -> tuple[Array, Array, Array, Array]:
    """The next root, `A K`, the innovation's root, and the inverse of its factor."""
    assert now.root is not None and now.observation_root is not None
    innovation = jnp.concatenate([now.observation_root, matmul(now.root, now.observation.T)])
    gain = matmul(matmul(now.transition, update.gain.T), update.whitener)
    return _positive(root), gain, cholesky_root(lax.stop_gradient(innovation)), update.whitener


def _step(now: System) -> tuple[Array, Array, Array, Array]:
    assert now.root is not None
    return _outputs(now, *_RECURSION.advance(now.root, now))


def _differentiable_step(now: System) -> tuple[Array, Array, Array, Array]:
    T, Z, before = now.transition, now.observation, diagonal(now.cov)[:, None]
    assert now.root is not None
    before_step = Pair(lax.stop_gradient(now.root), now.cov)
    update, after = _RECURSION.differentiable().advance(before_step, now)
    root, gain, innovation, whitener = _outputs(now, update, after.root)
    F = matmul(matmul(Z, now.cov), Z.T) + now.observation_cov
    root = following(root, after.cov, matmul(T**2, before)[:, 0])
    return root, gain, following(innovation, F, matmul(Z**2, before)[:, 0]), whitener
