"""An orthonormal basis by Cholesky QR, done twice. It needs only products and one elimination."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from kfjax._kernels.algebra import eliminate, epsilon
from kfjax._runtime.derivatives import nested_rule
from kfjax._runtime.products import diagonal, matmul


def orthonormalize(A: Float[Array, "m d"]) -> tuple[Array, Array, Array, Array]:
    """`Q = A @ factor` with `Q'Q = I`, the factor, `log |A'A|`, and a measure of the error.

    The first round loses twice the digits that it must, and the second wins them back. The error is
    in units of rounding, and huge if the columns are dependent.
    """
    size, zero = A.shape[1], jnp.zeros((), A.dtype)
    if not size:
        return A, A[:0], zero, zero
    gram = lax.stop_gradient(matmul(A.T, A))
    first = eliminate(gram, jnp.zeros(size, A.dtype), jnp.ones(size, bool))
    Q = matmul(A, first.whitener.T)
    gram = matmul(Q.T, Q)
    second, log_det = nested_rule(_near_identity)(gram)
    error = jnp.abs(gram - jnp.eye(size, dtype=A.dtype)).max() ** 2 / epsilon(A)
    factor = matmul(first.whitener.T, second)
    return matmul(Q, second), factor, jnp.log(first.pivots).sum() + log_det, error


@jax.custom_jvp
def _near_identity(gram: Float[Array, "d d"]) -> tuple[Float[Array, "d d"], Float[Array, ""]]:
    """The upper triangular S with `S' gram S = I`, and `log |gram|`, to first order."""
    eye = jnp.eye(len(gram), dtype=gram.dtype)
    return eye - _upper_half(gram - eye), diagonal(gram - eye).sum()


@_near_identity.defjvp
def _near_identity_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """The rule of the exact function, so that derivatives of every order are exact."""
    S, log_det = nested_rule(_near_identity)(*primals)
    change = matmul(matmul(S.T, tangents[0]), S)
    return (S, log_det), (-matmul(S, _upper_half(change)), diagonal(change).sum())


def _upper_half(x: Float[Array, "d d"]) -> Float[Array, "d d"]:
    """The upper triangular U with `U + U' = x`."""
    return (jnp.triu(x) + jnp.triu(x, 1)) / 2
