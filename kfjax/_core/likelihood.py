"""The log-likelihood of any model: diffuse, or marginal (Francke, Koopman and de Vos, 2010)."""

import jax.numpy as jnp
from jaxtyping import Array

from kfjax._core.collapse import Collapsed, Collapsible, collapsed_terms
from kfjax._core.importance import ImportanceSampling
from kfjax._core.model import Model
from kfjax._core.problem import Outcome, make_problem
from kfjax._kernels import laplace
from kfjax._kernels.forward import Terms
from kfjax._kernels.method import Method
from kfjax._kernels.system import System


def evaluate(
    model: Model, y: Array, observed: Array | None, method: Method, marginal: bool
) -> tuple[Terms, Outcome]:
    """The terms of the log-likelihood, and how the run went."""
    if isinstance(method, Collapsed) and isinstance(model, Collapsible):
        return collapsed_terms(model, y, observed, method)
    sampling = isinstance(method, ImportanceSampling)
    problem = make_problem(model, y, observed, method=method, moments=sampling)
    if (near := problem.approximation) is None or sampling:
        terms = method.likelihood(problem.system)
    else:
        terms = laplace.likelihood(near.laplace, near.mode)
    if marginal and problem.system.diffuse.shape[1]:
        terms = _marginal(terms, method, problem.system)
    outcome = problem.outcome(terms, method)
    if near is not None and sampling:
        terms = terms._replace(
            log_det=terms.log_det + 2 * (terms.log_likelihood - outcome.log_likelihood)
        )
    return terms, outcome


def _marginal(terms: Terms, method: Method, system: System) -> Terms:
    """With `log|X'X| / 2` added.

    X holds the effect of each diffuse state on each observation. If the observations have unit
    noise and the states none, `log|X'X|` is all that is left of `log_det`, so the filter finds it.
    """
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
