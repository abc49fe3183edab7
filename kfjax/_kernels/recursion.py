"""What a sequential method has to supply: the algebra of one step of the state's uncertainty.

Means, the diffuse start, the likelihood and its score are the same for all such methods.
"""

import abc
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from kfjax._kernels.algebra import Elimination
from kfjax._kernels.system import System
from kfjax._runtime.products import matmul

Cov: TypeAlias = PyTree  # a state covariance P in a method's own form, such as a root


class Update(NamedTuple):
    """All that an observation does to the mean. It does not depend on the value observed.

    With `e = whitener @ (y - Z @ a)`, the filtered mean is `a + gain.T @ e`.
    """

    whitener: Float[Array, "p p"]  # F^(-1/2), lower triangular; zero for elements not used
    gain: Float[Array, "p n"]  # whitener @ Z @ P
    log_det: Float[Array, ""]  # log |F| over the elements used
    used: Bool[Array, " p"]  # observed, and not determined by what came before
    constraints: Float[Array, "p p"]  # combinations of the innovations that have to be zero


def as_update(innovation: Elimination, gain: Float[Array, "p n"], now: System) -> Update:
    """The update that goes with an elimination of `F = Z P Z' + H`."""
    used = innovation.kept
    return Update(
        whitener=innovation.whitener,
        gain=gain,
        log_det=jnp.log(jnp.where(used, innovation.pivots, 1)).sum(),
        used=used,
        constraints=jnp.where((now.observed & ~used)[:, None], innovation.unit, 0),
    )


class Recursion(abc.ABC):
    """The covariance recursion of a Kalman filter, in some form."""

    in_roots = False  # whether the backward pass should keep its information as a root too
    # Whether the score covers a constant transition and an observation matrix that varies in time.
    # That holds only without diffuse states.
    scores_matrices = False

    @abc.abstractmethod
    def initial(self, system: System) -> Cov:
        """`system.cov`, in this form."""

    @abc.abstractmethod
    def inflate(self, cov: Cov, loading: Float[Array, "n d"]) -> Cov:
        """`P + loading @ loading.T`."""

    @abc.abstractmethod
    def advance(self, cov: Cov, now: System) -> tuple[Update, Cov]:
        """From one predicted covariance, the update and the next predicted covariance."""

    @abc.abstractmethod
    def filtered(self, cov: Cov, now: System) -> Cov:
        """From a predicted covariance, the filtered one."""

    @abc.abstractmethod
    def covariance(self, cov: Cov) -> Float[Array, "n n"]:
        """The matrix P."""

    def viewed(self, cov: Cov, view: Float[Array, "v n"] | None) -> Float[Array, "v v"]:
        """`view @ P @ view.T`."""
        P = self.covariance(cov)
        return P.T if view is None else matmul(view, matmul(view, P).T)

    def differentiable(self) -> "Recursion":
        """The recursion to run where JAX is to differentiate it."""
        return self
