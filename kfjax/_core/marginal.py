"""The marginal likelihood of Francke, Koopman and de Vos (2010)."""

import jax.numpy as jnp

from kfjax._kernels.forward import Terms
from kfjax._kernels.method import Method
from kfjax._kernels.system import System


def likelihood_terms(method: Method, system: System, marginal: bool) -> Terms:
    """Those of the diffuse likelihood, or of the marginal one, which adds `log|X'X| / 2`.

    X holds the effect of each diffuse state on each observation. If the observations have unit
    noise and the states none, `log|X'X|` is all that is left of `log_det`, so the filter finds it.
    """
    terms = method.likelihood(system)
    if not marginal or not system.diffuse.shape[1]:
        return terms
    zeros = lambda x, rank: jnp.zeros(x.shape[x.ndim - rank :], x.dtype)
    bare = system.replace(
        y=zeros(system.y, 2),
        mean=zeros(system.mean, 1),
        intercept=None,
        observation_cov=jnp.eye(system.y.shape[1], dtype=system.y.dtype),
        **{x: zeros(getattr(system, x), 2) for x in ("cov", "state_cov", "disturbance_cov")},
        **dict.fromkeys(("root", "state_root", "disturbance_root", "observation_root")),
    )
    return terms._replace(log_det=terms.log_det - method.likelihood(bare).log_det)
