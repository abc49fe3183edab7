"""The canonical split of an ARIMA model's spectrum (Hillmer and Tiao, 1982), in NumPy.

A polynomial in the lag operator B is an array of coefficients from the constant term up. Its
squared gain at the frequency ω is a polynomial in `cos ω`, held as a Chebyshev series.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.polynomial import chebyshev

from kfjax._components.polynomials import in_powers, product

Polynomial = Float[np.ndarray, " _"]

# SEATS's limits on the modulus of an inverse root, and on its distance from a seasonal frequency.
_PERSISTENT, _DEGREES = 0.5, 2.0
_ALONE = 0.9  # for a negative root that would be all of the seasonal
_FREQUENCIES = np.pi * (np.arange(480) + 0.5) / 480


class Split(NamedTuple):
    """Moving averages of unit white noise, one over each denominator, and white noise.

    `distance` is 0 if their spectra add up to the model's. If the model has no such split, it is
    the root mean square of the log ratio of the two spectra.
    """

    numerators: list[Polynomial]
    noise: float
    distance: float


def allocate(ar: Polynomial, seasonal_ar: Polynomial, period: int, D: int) -> list[Polynomial]:
    """The factors of `ar(B) seasonal_ar(B^period)` for trend, seasonal and transitory, as in SEATS.

    A persistent root goes to the trend if its cycle is longer than two periods, and to the seasonal
    if it is near a seasonal frequency. `D` is the order of seasonal differencing.
    """
    found: list[list[Polynomial]] = [[], [], []]
    trend, seasonal, transitory = found
    for root, factor in _factors(seasonal_ar):
        if root.imag == 0 and root.real > 0:
            modulus = root.real ** (1 / period)
            trend.append(np.array([1, -modulus]))
            seasonal.append(modulus ** np.arange(period))
        else:
            transitory.append(in_powers(factor, period))
    has_season, period = bool(D or seasonal), max(period, 1)
    for root, factor in _factors(ar):
        cycles = abs(np.angle(root)) * period / (2 * np.pi)
        in_season = period > 1 and abs(cycles - round(cycles)) * 360 < _DEGREES * period
        if abs(root) >= _PERSISTENT and cycles < min(0.5, period / 8):
            trend.append(factor)
        elif in_season and abs(root) >= (_PERSISTENT if has_season or root.imag else _ALONE):
            seasonal.append(factor)
        else:
            transitory.append(factor)
    return [product(factors) for factors in found]


def _factors(polynomial: Polynomial) -> list[tuple[complex, Polynomial]]:
    """Each inverse root that is real or above the real axis, with its real factor."""
    return [
        (x, np.array([1, -2 * x.real, abs(x) ** 2] if x.imag else [1, -x.real]))
        for x in map(complex, np.roots(polynomial))
        if x.imag >= 0
    ]


def split(ma: Polynomial, denominators: list[Polynomial]) -> Split:
    """Partial fractions of the spectrum, from each of which all white noise is then taken.

    The last fraction also gets what a long moving average leaves over.
    """
    below = [_squared_gain(x) for x in denominators]
    above, noise = _fractions(_squared_gain(ma), below)
    if noise >= -1e-9:
        return Split(list(map(_spectral_factor, above)), max(noise, 0), 0.0)
    # The search starts from the model plus so much noise that every part has some.
    starts = [
        _spectral_factor(x + np.pad(-0.1 * noise * y, (0, len(x) - len(y))))
        for x, y in zip(above, below, strict=True)
    ]
    nearest, distance = _nearest(ma, denominators, starts)
    terms = [_times(_squared_gain(x), below, i) for i, x in enumerate(nearest)]
    above, noise = _fractions(functools.reduce(chebyshev.chebadd, terms), below)
    return Split(list(map(_spectral_factor, above)), max(noise, 0), distance)


def _autocovariances(ma: Polynomial) -> Polynomial:
    return np.correlate(ma, ma, "full")[len(ma) - 1 :]


def _squared_gain(polynomial: Polynomial) -> Polynomial:
    return _autocovariances(polynomial) * np.r_[1, np.full(len(polynomial) - 1, 2)]


def _times(series: Polynomial, below: list[Polynomial], skipped: int) -> Polynomial:
    """A numerator times the other denominators. Unlike `chebmul` it keeps trailing zeros."""
    factors = [series, *below[:skipped], *below[skipped + 1 :]]
    both = product(np.concatenate([x[:0:-1] / 2, x[:1], x[1:] / 2]) for x in factors)
    middle = len(both) // 2
    return np.append(both[middle], 2 * both[middle + 1 :])


def _fractions(whole: Polynomial, below: list[Polynomial]) -> tuple[list[Polynomial], float]:
    """Numerators whose fractions each touch zero, and the constant that they then lack."""
    sizes = [len(x) - 1 for x in below]
    total = max(len(whole), sum(sizes) + 1)
    sizes[-1] += total - sum(sizes)
    matrix = np.zeros((total, total))
    units = ((i, unit) for i, size in enumerate(sizes) for unit in np.eye(size))
    for column, (i, unit) in enumerate(units):
        terms = _times(unit, below, i)
        matrix[: len(terms), column] = terms
    solved = np.linalg.solve(matrix, np.pad(whole, (0, total - len(whole))))
    above, noise = [], 0.0
    for x, y in zip(np.split(solved, np.cumsum(sizes)[:-1]), below, strict=True):
        x, y = (np.pad(z, (0, max(len(x), len(y)) - len(z))) for z in (x, y))
        least = _minimum(x, y)
        above.append(x - least * y)
        noise += least
    return above, noise


def _minimum(above: Polynomial, below: Polynomial) -> float:
    """Of their ratio over all frequencies, away from the poles, where rounding decides."""
    slope: Polynomial = chebyshev.chebsub(
        chebyshev.chebmul(chebyshev.chebder(above), below),
        chebyshev.chebmul(above, chebyshev.chebder(below)),
    )
    turning = chebyshev.chebroots(chebyshev.chebtrim(slope, 1e-13 * np.abs(slope).max()))
    at = np.concatenate([turning.real.clip(-1, 1), [-1, 1], np.cos(_FREQUENCIES)])
    top, bottom = chebyshev.chebval(at, np.column_stack([above, below]))
    clear = bottom > 1e-9 * bottom.max()
    return float((top[clear] / bottom[clear]).min())


def _spectral_factor(gain: Polynomial) -> Polynomial:
    """The moving average with this squared gain, by Newton's method as in Wilson (1969).

    A zero of the gain slows it to a halving of the error, and rounding may leave it no solution.
    So the best step is kept.
    """
    size, lags = len(gain), np.arange(len(gain))
    if gain[0] <= 0:
        return np.zeros(size)
    wanted = np.append(1, gain[1:] / gain[0] / 2)
    ma, best = np.eye(1, size)[0], (np.inf, np.zeros(size))
    for _ in range(50):
        found, padded = _autocovariances(ma), np.append(ma, np.zeros(size))
        best = min(best, (np.abs(found - wanted).max(), ma), key=lambda x: x[0])
        if best[0] < 1e-15:
            break
        jacobian = padded[lags + lags[:, None]] + padded[lags - lags[:, None]]
        try:
            ma = np.linalg.solve(jacobian, wanted + found)
        except np.linalg.LinAlgError:
            break
    return best[1] * np.sqrt(gain[0])


def _nearest(
    ma: Polynomial, denominators: list[Polynomial], starts: list[Polynomial]
) -> tuple[list[Polynomial], float]:
    """The numerators whose sum of spectra is nearest to the model's, by least squares in logs."""
    from scipy.optimize import least_squares  # Here, because loading it is slow.

    waves = lambda x: np.exp(-1j * np.outer(_FREQUENCIES, np.arange(len(x))))
    poles = [waves(x) @ x for x in denominators]
    whole = np.abs(waves(ma) @ ma / np.prod(poles, axis=0))
    bases = [waves(x) / (pole * whole)[:, None] for x, pole in zip(starts, poles, strict=True)]
    cuts = np.cumsum([len(x) for x in starts])[:-1]

    def gains(flat: np.ndarray) -> np.ndarray:
        pairs = zip(bases, np.split(flat, cuts), strict=True)
        return np.array([np.einsum("fk,k->f", basis, x) for basis, x in pairs])

    def ratio(flat: np.ndarray) -> np.ndarray:
        return (np.abs(gains(flat)) ** 2).sum(axis=0)

    def slopes(flat: np.ndarray) -> np.ndarray:
        pairs = zip(bases, gains(flat).conj() / ratio(flat), strict=True)
        return 2 * np.hstack([(basis * gain[:, None]).real for basis, gain in pairs])

    # The default method, or `@` in `gains`, would wake LAPACK's threads and take far longer.
    options: dict = {"method": "lm", "x_scale": 1.0, "ftol": 1e-6, "max_nfev": 100}
    search = lambda start: least_squares(lambda x: np.log(ratio(x)), start, slopes, **options)
    # There are local minima. The second start has the model's level.
    start = np.concatenate(starts)
    level = np.exp(np.log(ratio(start)).mean() / 2)
    found = min(search(start), search(start / level), key=lambda found: found.cost)
    return np.split(found.x, cuts), float(np.sqrt(np.mean(found.fun**2)))
