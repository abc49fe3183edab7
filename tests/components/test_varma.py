"""VARMA and its constraints against dense algebra and statsmodels."""

import jax
import numpy as np
import pytest
import scipy.stats
from statsmodels.datasets import macrodata
from statsmodels.tsa.statespace.varmax import VARMAX

import kfjax as kf
from kfjax._kernels.structure import Structure
from tests.oracle import Oracle, close

LEVELS = macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]].to_numpy()
GROWTH = 100 * np.diff(np.log(LEVELS), axis=0)[:100]
GAPPY = np.where(np.random.default_rng(0).random(GROWTH.shape) < 0.1, np.nan, GROWTH)


def random_model(series, p, q):
    rng = np.random.default_rng(1)
    ar, ma = (rng.normal(size=(lags, series, series)) / (2 * series) for lags in (p, q))
    root = rng.normal(size=(series, series))
    return {"mean": rng.normal(size=series), "ar": ar, "ma": ma, "cov": root @ root.T}


def responses(ar, ma, steps):
    psi = np.zeros((steps + 1, *ar.shape[1:]))
    psi[: len(ma) + 1] = [np.eye(ar.shape[1]), *ma]
    for k in range(1, steps + 1):
        psi[k] += sum(ar[i] @ psi[k - 1 - i] for i in range(min(k, len(ar))))
    return psi


def dense_likelihood(y, mean, ar, ma, cov):
    psi, seen = responses(ar, ma, 400), ~np.isnan(y).ravel()
    lagged = [np.einsum("kij,jl,kml->im", psi[h:], cov, psi[: 401 - h]) for h in range(len(y))]
    times = range(len(y))
    joint = np.block([[lagged[s - t] if s >= t else lagged[t - s].T for t in times] for s in times])
    return scipy.stats.multivariate_normal(cov=joint[seen][:, seen]).logpdf(
        (y - mean).ravel()[seen]
    )


def radius(ar):
    size = len(ar) * ar.shape[1]
    companion = np.vstack([np.hstack(ar), np.eye(size)[: size - ar.shape[1]]])
    return np.abs(np.linalg.eigvals(companion)).max()


@pytest.mark.parametrize(("series", "p", "q"), [(2, 0, 2), (2, 1, 2), (1, 2, 0), (3, 0, 0)])
def test_the_matrices_give_the_dense_likelihood(series, p, q):
    given, y = random_model(series, p, q), GAPPY[:15, :series]
    matrices = jax.jit(kf.VARMA.state_space)(kf.VARMA(series, (p, q), **given))
    close(Oracle(matrices, y).log_likelihood(), dense_likelihood(y, **given))


def test_likelihood_with_gaps():
    given, y = random_model(3, 3, 1), GAPPY[:15]
    close(kf.log_likelihood(kf.VARMA(3, (3, 1), **given), y), dense_likelihood(y, **given))


@pytest.mark.parametrize(("series", "p", "q"), [(2, 5, 0), (3, 4, 1), (5, 6, 0), (4, 2, 4)])
def test_the_kernel_reads_only_the_companion_entries(series, p, q):
    pattern = kf.VARMA(series, (p, q)).transition_pattern()
    structure, rng = Structure.from_pattern(pattern), np.random.default_rng(0)
    matrix = np.where(np.isnan(pattern), rng.normal(size=pattern.shape), pattern)
    x = rng.normal(size=(len(matrix), 2))
    for runs in structure.runs, structure.transposed_runs:
        widths = [
            (run.last - run.first) * (term.last - term.first if term.reads == "range" else 1)
            for run in runs
            for term in run.terms
        ]
        assert 0 < sum(widths) <= (series + 1) * len(matrix)
    both = jax.jit(lambda m, x: (structure.apply(m, x), structure.transpose().apply(m.T, x)))
    close(both(matrix, x), (matrix @ x, matrix.T @ x))


def test_impulse_responses():
    given = random_model(2, 2, 1)
    del given["mean"]
    model, psi = kf.VARMA(2, (2, 1), **given), responses(given["ar"], given["ma"], 6)
    close(model.impulse_responses(6), psi)
    close(model.impulse_responses(6, orthogonal=True), psi @ np.linalg.cholesky(given["cov"]))


def peer_parameters(model):
    rows = [np.hstack(x).ravel() for x in (model.ar, model.ma) if len(x)]
    factor = np.linalg.cholesky(model.cov)[np.tril_indices(model.series)]
    return np.concatenate(
        [(np.eye(model.series) - np.sum(model.ar, 0)) @ model.mean, *rows, factor]
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(VARMA|converge)")
@pytest.mark.parametrize(("series", "order"), [(3, (1, 0)), (2, (1, 1))])
@pytest.mark.parametrize("y", [GROWTH, GAPPY])
def test_fit_reaches_the_optimum_of_statsmodels(series, order, y):
    y = y[:, :series]
    fit, peer = kf.fit(kf.VARMA(series, order), y), VARMAX(y, order=order)
    best = peer.fit(disp=False, cov_type="none").llf
    peer.ssm.tolerance = 0
    close(peer.loglike(peer_parameters(fit.model)), fit.log_likelihood)
    assert fit.converged and fit.log_likelihood >= best - 1e-8
    assert fit.parameter_count == peer.k_params
    assert ("varma.ma" in fit.parameters) == bool(order[1])
    assert radius(fit.model.ar) < 1 and (not order[1] or radius(-fit.model.ma) < 1)


def test_fit_follows_the_units_and_origin_of_each_series():
    units = np.array([1e-6, 1.0, 1e6])
    fit, scaled = (kf.fit(kf.VARMA(3, 1), y) for y in (GAPPY, (GAPPY + 1e4) * units))
    assert scaled.converged and scaled.steps < 30
    close(np.asarray(scaled.model.mean) / units - 1e4, fit.model.mean, 1e-4)
    close(np.asarray(scaled.model.ar) * np.outer(1 / units, units), fit.model.ar, 1e-4)
    close(scaled.model.cov / np.outer(units, units), fit.model.cov, 1e-4)


def test_fit_stays_stationary_on_trending_data():
    fit = kf.fit(kf.VARMA(3, 1), LEVELS[:100])
    assert fit.converged and 0.99 < radius(fit.model.ar) < 1


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (GROWTH * [1, np.nan, 1], "never observed"),
        (np.where(np.arange(100)[:, None] < 7, GROWTH, np.nan), "too few observations"),
        (GROWTH * [1, 0, 1], "constant"),
        (GROWTH[:, :2], r"y has 2 series, but varma has 3"),
    ],
)
def test_hopeless_data_get_a_clear_error(y, message):
    with pytest.raises(ValueError, match=message):
        kf.fit(kf.VARMA(3, 1), y, max_steps=3)


@pytest.mark.parametrize(
    ("order", "given", "message"),
    [
        (1, {"ar": [[0.5, 0.6], [0.6, 0.5]]}, "varma.ar is not stationary"),
        (2, {"ar": np.eye(2) / 2}, r"ar has shape \(2, 2\), but needs shape \(2, 2, 2\)"),
        (1, {"cov": [[1, 2], [2, 1]]}, "varma.cov is not positive semidefinite"),
        (1, {"mean": [1, 2, 3]}, r"mean has shape \(3,\), but needs shape \(2,\)"),
        ((1, 0, 1), {}, r"order must be \(p, q\)"),
    ],
)
def test_bad_arguments_get_a_clear_error(order, given, message):
    with pytest.raises(ValueError, match=message):
        kf.VARMA(2, order, **given)


@pytest.mark.parametrize(
    ("constraint", "sign", "shape"),
    [(kf.StationaryPolynomial(), 1, (3, 2, 2)), (kf.InvertiblePolynomial(), -1, (4,))],
)
def test_polynomials_map_one_to_one_onto_the_stable_ones(constraint, sign, shape):
    scale, rng = np.array([[2.0, 0.0], [-30.0, 10.0]]), np.random.default_rng(0)
    forth, back = (jax.jit(f) for f in (constraint.from_free, constraint.to_free))

    def radius_of(value):
        return radius(sign * np.reshape(value, (*shape, 1, 1)[:3]))

    for _ in range(30):
        assert radius_of(forth(3 * rng.normal(size=shape), scale)) < 1
        value = rng.normal(size=shape)
        assert radius_of(forth(back(value, scale), scale)) < 1
        value = (value.T * (0.6 / radius_of(value)) ** np.arange(1, len(value) + 1)).T
        close(forth(back(value, scale), scale), value, 1e-7)
    close(back(np.zeros(shape), scale), np.zeros(shape))


def test_a_covariance_maps_back_and_a_singular_one_can_be_a_start():
    constraint = kf.CovarianceMatrix()

    @jax.jit
    def round_trip(value, typical):
        scale = constraint.scale(typical, typical)
        return constraint.from_free(constraint.to_free(value, scale), scale)

    for cov in np.array([[1.0, -1.0], [-1.0, 5.0]]), np.ones((2, 2)):
        close(round_trip(cov, np.diag([3.0, 0.1])), cov, 1e-6)
