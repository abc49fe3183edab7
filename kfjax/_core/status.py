"""What went wrong with values that were traced, and so could not raise."""

import enum
import functools

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from kfjax._core.arrays import ASYMMETRY, slack
from kfjax._kernels.algebra import pivots, symmetric
from kfjax._runtime.products import diagonal, diagonal_matrix


class Status(enum.IntEnum):
    """The code in a result's `status`. From `NOT_FINITE` on, the log-likelihood is NaN."""

    FEW_DRAWS = -2
    LOST_DIGITS = -1
    OK = 0
    UNIDENTIFIED = 1
    IMPOSSIBLE_DATA = 2
    NOT_FINITE = 3
    NOT_STATIONARY = 4
    INVALID_INITIAL_COV = 5
    INVALID_OBSERVATION_COV = 6
    INVALID_STATE_COV = 7
    MISSING_REGRESSOR = 8
    INFINITE_DATA = 9
    PAST_THE_END = 10
    TOO_FEW_OBSERVATIONS = 11
    NO_VARIATION = 12
    NEVER_OBSERVED = 13
    VARIES_IN_TIME = 14
    UNSETTLED_START = 15
    NO_NOISE = 16
    NO_MODE = 17
    OUTSIDE_FAMILY = 18
    FUNCTION_NOT_FINITE = 19

    @property
    def message(self) -> str:
        """The cause and the remedy."""
        return _MESSAGES[self]


def _invalid(name: str) -> str:
    return (
        f"{name} is not a covariance. It must be finite, symmetric and positive semidefinite, "
        "with no negative variance."
    )


_MESSAGES = {
    Status.FEW_DRAWS: (
        "The effective sample size is below a tenth of the draws, so importance sampling is "
        "unreliable here. Compare several keys, and raise draws or use Laplace's approximation."
    ),
    Status.NO_MODE: (
        "The signal has no mode: the data push it off without bound. That happens if a series, or "
        "all of it that one regressor or season covers, is zeros or successes only. Drop that "
        "part of the model, add data, or give a kf.Known start."
    ),
    Status.OUTSIDE_FAMILY: (
        "y holds a value that the family cannot give, such as a negative or fractional count, or "
        "one whose exposure or trials are missing or invalid. Correct it, or mark it with NaN."
    ),
    Status.FUNCTION_NOT_FINITE: (
        "The transition or the observation function, or its derivative, gave NaN or inf. Check it "
        "at the states that the filter reaches, or start nearer to the truth."
    ),
    Status.LOST_DIGITS: (
        "The model's variances differ so much in size that this method can lose every digit, "
        "first those of smoothed variances. Use method=kf.SquareRoot(), kf.Diffuse() in place of "
        "a huge initial variance, or float64."
    ),
    Status.OK: "All is well.",
    Status.UNIDENTIFIED: "The data never determine some diffuse states. Drop one, or add data.",
    Status.IMPOSSIBLE_DATA: (
        "An observation differs from a prediction that has no variance, so the likelihood is "
        "zero. Add observation noise, or use method=kf.SquareRoot() if it is there but tiny."
    ),
    Status.NOT_FINITE: (
        "The model holds NaN or inf, or the filter overflowed. Check the model's arrays, "
        "and rescale the data if they are huge."
    ),
    Status.NOT_STATIONARY: (
        "The transition is not stationary, so there is no stationary start. "
        "Use kf.Diffuse() or kf.Known(mean, cov), or coefficients inside the unit circle."
    ),
    Status.INVALID_INITIAL_COV: _invalid("The initial cov"),
    Status.INVALID_OBSERVATION_COV: _invalid("observation_cov"),
    Status.INVALID_STATE_COV: _invalid("state_cov"),
    Status.MISSING_REGRESSOR: (
        "The observation matrix, or a regressor, is missing at a time when y is observed. "
        "Fill it in, or set y to NaN there."
    ),
    Status.INFINITE_DATA: "y holds inf, or NaN where `observed` is True. Mark a gap with NaN.",
    Status.TOO_FEW_OBSERVATIONS: (
        "y has too few observations for this model. Besides gaps and any tune-in period, it needs "
        "one for each diffuse state and one for each parameter, and has to be long enough for the "
        "order of any ARIMA or VARMA. Add data, or simplify the model."
    ),
    Status.NEVER_OBSERVED: (
        "A series in y is never observed: it is NaN at every time, which is too few observations "
        "to fit. Drop it from y and from the model, or check how the data were read."
    ),
    Status.NO_VARIATION: (
        "y is constant, or one of its series is, or it follows the model exactly, so there is no "
        "variance to estimate. Check that it is the right series."
    ),
    Status.NO_NOISE: (
        "The model has no noise, so it leaves y no room to differ from its predictions. "
        "Add kf.Noise(), or free a variance that is fixed at zero."
    ),
    Status.VARIES_IN_TIME: (
        "The model varies in time, but kf.Chandrasekhar() needs a constant transition, selection, "
        "observation and covariances. Only intercepts may vary, and the regressors of weights that "
        "are constant and diffuse. Use method=kf.Covariance()."
    ),
    Status.UNSETTLED_START: (
        "kf.Chandrasekhar() needs a diffuse or stationary start, but this model's known start is "
        "not stationary. Use kf.Diffuse() or kf.Stationary(), or method=kf.Covariance()."
    ),
    Status.PAST_THE_END: (
        "The model varies in time and has no row for this step. Pass a model that is long enough."
    ),
}


def first_fault(faults: dict[Status, Array | bool]) -> Int[Array, ""]:
    """The status to report first, which is the highest whose fault is present."""
    status = jnp.zeros((), jnp.int32)
    for code in sorted(faults):
        if faults[code] is not False:
            status = jnp.where(faults[code], int(code), status)
    return status


def nan_if_invalid(status: Int[Array, ""], like: Array) -> Float[Array, ""]:
    """A factor that is NaN if the input was invalid, and one otherwise."""
    return jnp.where(status >= int(Status.NOT_FINITE), jnp.nan, 1).astype(like.dtype)


def is_no_covariance(cov: Float[Array, "... n n"]) -> Bool[Array, ""] | bool:
    """The traced twin of `arrays.check_covariance`."""
    if not cov.size:
        return False
    cov = lax.stop_gradient(cov)
    if cov.shape[-1] == 1:
        return ~((cov >= 0) & (cov < jnp.inf)).all()
    if cov.ndim == 3:
        return jnp.any(jax.vmap(is_no_covariance)(cov))
    if len(cov) == 2:  # A correlation within ±1 is enough. Without sums, this is one kernel.
        a, b, c, d = cov.ravel()
        largest = functools.reduce(jnp.maximum, map(jnp.abs, (a, b, c, d)))
        most = jnp.sqrt(a + slack(a, largest)) * jnp.sqrt(d + slack(d, largest))
        across = jnp.maximum(abs(b + c) / 2, abs(b - c) / ASYMMETRY)
        return ~((across <= most) & (largest < jnp.inf))
    padded = symmetric(cov) + diagonal_matrix(slack(diagonal(cov), jnp.abs(cov).max()))
    sd = jnp.sqrt(diagonal(padded))
    is_symmetric = (jnp.abs(cov - cov.T) <= ASYMMETRY * sd[:, None] * sd[None]).all()
    return ~(is_symmetric & (pivots(padded) >= 0).all())
