"""Dense joint-Gaussian algebra in NumPy. It shares no code and no recursion with kfjax."""

import numpy as np
import scipy.linalg

import kfjax as kf


class Oracle:
    """Every quantity is a matrix that acts on `[1, δ, first state's noise, all w, all v]`."""

    def __init__(self, model, y):
        model = model.state_space()
        self.y = np.asarray(y, float).reshape(len(y), -1)
        steps, series = self.y.shape
        size, noises = model.transition.shape[-1], model.state_cov.shape[-1]

        def timed(array, rank, default=None):
            array = np.asarray(default if array is None else array, float)
            return np.broadcast_to(array, (steps, *array.shape[array.ndim - rank :]))

        T, Z = timed(model.transition, 2), np.nan_to_num(timed(model.observation, 2))
        Q, H = timed(model.state_cov, 2), timed(model.observation_cov, 2)
        R = timed(model.selection, 2, np.eye(size))
        c = timed(model.state_intercept, 1, np.zeros(size))
        d = timed(model.observation_intercept, 1, np.zeros(series))
        mask, mean, cov = _start(model.initial, T[0], R[0] @ Q[0] @ R[0].T, c[0])

        self.flat = int(mask.sum())
        self.noise_cov = scipy.linalg.block_diag(cov, *Q, *H)
        basis = np.eye(1 + self.flat + len(self.noise_cov))
        one, delta, first, w, v = np.split(basis, np.cumsum([1, self.flat, size, steps * noises]))
        self.w, self.v = w.reshape(steps, noises, len(basis)), v.reshape(steps, series, -1)
        states = [mean[:, None] * one + np.eye(size)[:, mask] @ delta + first]
        for t in range(steps - 1):
            states.append(c[t][:, None] * one + T[t] @ states[-1] + R[t] @ self.w[t])
        self.x = np.array(states)
        self.observations = d[:, :, None] * one + Z @ self.x + self.v

    def _split(self, rows):
        return rows[:, 0], rows[:, 1 : 1 + self.flat], rows[:, 1 + self.flat :]

    def _data(self, elements):
        """The first `elements` of y: centred values, loadings, and the contrasts free of δ."""
        values = self.y.ravel()[:elements]
        rows = self.observations.reshape(self.y.size, -1)[:elements][~np.isnan(values)]
        mean, X, G = self._split(rows)
        U, singular, _ = np.linalg.svd(X)
        rank = int((singular > 1e-11 * singular.max(initial=0)).sum())
        return values[~np.isnan(values)] - mean, X, G, U[:, rank:].T, singular[:rank]

    def log_likelihood(self):
        y, _, G, K, singular = self._data(None)
        cov = K @ G @ self.noise_cov @ G.T @ K.T
        squares = (K @ y) @ np.linalg.solve(cov, K @ y)
        log_det = np.linalg.slogdet(cov)[1] + 2 * np.log(singular).sum()
        return -(len(K) * np.log(2 * np.pi) + log_det + squares) / 2

    def given(self, rows, elements=None):
        """The mean and covariance of some quantities, given the first elements of y."""
        y, X, G, K, _ = self._data(elements)
        mean, D, E = self._split(rows)
        A = D @ np.linalg.pinv(X, rtol=1e-11)
        E = E - A @ G
        cross = E @ self.noise_cov @ G.T @ K.T
        gain = np.linalg.solve(K @ G @ self.noise_cov @ G.T @ K.T, cross.T).T
        mean, cov = mean + A @ y + gain @ K @ y, E @ self.noise_cov @ E.T - gain @ cross.T
        unknown = np.abs(D - A @ X).max(axis=1, initial=0) > 1e-8
        mean[unknown] = cov[unknown] = cov[:, unknown] = np.nan
        cov[unknown, unknown] = np.inf
        return mean, cov

    def each(self, rows, lead=None):
        """Moments for each time: given all of y, or given its rows before `t + lead`."""
        series = self.y.shape[1]
        pairs = [
            self.given(row, None if lead is None else (t + lead) * series)
            for t, row in enumerate(rows)
        ]
        return tuple(np.array(x) for x in zip(*pairs, strict=True))

    def standardized_innovations(self):
        rows = self.observations.reshape(self.y.size, 1, -1)
        moments = [self.given(row, i) for i, row in enumerate(rows)]
        errors = [
            (y - m[0]) / np.sqrt(v[0, 0]) for y, (m, v) in zip(self.y.flat, moments, strict=True)
        ]
        return np.reshape(errors, self.y.shape)

    def cross_cov(self, s, t):
        size = self.x.shape[1]
        return self.given(np.vstack([self.x[s], self.x[t]]))[1][:size, size:]


def _start(initial, T, W, c):
    size = len(T)
    mask, rest = np.zeros(size, bool), initial
    if isinstance(initial, kf.Diffuse):
        mask = np.ones(size, bool) if initial.mask is None else np.array(initial.mask)
        rest = initial.rest
    mean, cov, block = np.zeros(size), np.zeros((size, size)), np.ix_(~mask, ~mask)
    if isinstance(rest, kf.Known):
        mean[~mask], cov[block] = np.asarray(rest.mean)[~mask], np.asarray(rest.cov)[block]
    elif isinstance(rest, kf.Stationary) and not mask.all():
        mean[~mask] = np.linalg.solve(np.eye((~mask).sum()) - T[block], c[~mask])
        cov[block] = scipy.linalg.solve_discrete_lyapunov(T[block], W[block])
    return mask, mean, cov


def close(actual, expected, tolerance=1e-8):
    """Equal to a tolerance that is both relative and absolute, with NaN and inf in like places."""
    assert np.shape(actual) == np.shape(expected)
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance)
