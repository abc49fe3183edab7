"""Is a variance zero? A likelihood-ratio test, with a parametric bootstrap.

Zero is on the edge of the parameter space, so the statistic is not χ².
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from kfjax._components.copies import Copies
from kfjax._core.arrays import check_count, is_traced
from kfjax._core.family import family_in
from kfjax._core.initial import Known, split
from kfjax._core.model import Model
from kfjax._core.nonlinear import NonlinearStateSpace
from kfjax._core.parameters import Fixed, unwrap
from kfjax._core.positions import by_position
from kfjax._core.problem import make_problem
from kfjax._core.resolved import Whole, built, resolve
from kfjax._core.start import initial_moments
from kfjax._core.verbs import simulate, smooth
from kfjax._estimation.conclusion import is_scalable
from kfjax._estimation.coordinates import Coordinates, slots, with_values
from kfjax._estimation.fit import fit
from kfjax._estimation.lengths import padded
from kfjax._estimation.monte_carlo import monte_carlo
from kfjax._estimation.profile import scalar_slot, with_parameter
from kfjax._estimation.result import Fit, optimum_of
from kfjax._estimation.spectrum import Joint, Spectrum
from kfjax._kernels.system import System
from kfjax._runtime.calls import compiled
from kfjax._runtime.padding import round_length

_GRID_POINTS = 16
_MOST_OBSERVATIONS = 3000
_AT_ONCE = 128  # draws
# Added to the information on the free coordinates, in which a step of one is moderate. It keeps
# a parameter in place if the data say nothing of it, or if it lies on an edge.
_RIDGE = 0.25


@dataclasses.dataclass(frozen=True, eq=False)
class VarianceTest:
    """The result of `variance_test`.

    Attributes:
        statistic: Twice the log-likelihood that freeing the variance gains.
        p_value: The share of the statistics, the data's own among them, that are at least as large.
        replicates: The statistic of each series drawn from `null`.
        null: The fit with the variance at zero.
    """

    statistic: float
    p_value: float
    replicates: Float[np.ndarray, " replications"] = dataclasses.field(repr=False)
    null: Fit = dataclasses.field(repr=False)


def variance_test(
    model: Model,
    y: ArrayLike,
    name: str,
    key: PRNGKeyArray,
    *,
    replications: int = 999,
    refit: bool = False,
) -> VarianceTest:
    """Test whether a variance is zero: whether a trend, a season or a weight moves at all.

    The model is fitted with the variance at zero, and series with the gaps of `y` are drawn from
    that fit. One function gives the statistic of the data and of each draw. It maximises the
    likelihood over the tested variance and the common scale, and lets the other parameters respond
    by one step of Fisher scoring. All draws then share one eigendecomposition, which limits the
    series to 3,000 values.

    Args:
        model: As for `fit`.
        y: Shape `(time,)` or `(time, series)`, with NaN for gaps.
        name: The variance, such as "trading_day.variance".
        key: The seed of the draws.
        replications: How many series to draw. The least possible p-value is 1 over one more.
        refit: Fit the model twice to each series instead. That is the exact likelihood ratio, and
            takes time linear in the length, but for a few hundred points it is far slower. A model
            with a `Family`, or a nonlinear one, is always refitted.
    """
    y, replications = by_position(y, model), check_count(replications, "replications")
    if is_traced((model, y, key)):
        raise ValueError("variance_test cannot run under jit or vmap. Call it for each series.")
    slot = scalar_slot(model, name)
    if not slot.constraint.is_variance:
        raise ValueError(f"{name} is not a variance. For an interval, use kf.profile_interval.")
    if isinstance(slot.owner, Copies) and slot.owner.series > 1:
        raise ValueError(f"{name} is a covariance matrix, but needs to be a single number.")
    if not refit and y.size > _MOST_OBSERVATIONS and family_in(model) is None:
        raise ValueError(
            f"y has {y.size} values, too many for the test's n × n matrices. Pass refit=True."
        )
    null = fit(_at_zero(model, name), y)
    whole = built(null.model)
    has_family = family_in(whole) is not None
    # The quick statistic needs a normal y, whose covariance is linear in the variance.
    if refit or has_family or isinstance(whole, NonlinearStateSpace):
        first = np.asarray(smooth(null.model, y).mean)[0] if has_family else None
        options: dict = {"args": (null.model, first, y, name), "vectorize": False}
        drawn = np.asarray(monte_carlo(_refitted_draw, key, replications, **options))
        statistic = float(_refitted(model, y, name))
    else:
        seen = int((~np.isnan(np.asarray(y))).sum())
        _normals.expect(key, np.zeros((), np.uint32), round_length(seen))
        design, z = _design(model, null, y, name)
        drawn = _scored_draws(design, key, replications)
        statistic = float(_scored(design, z[None])[0])
    # A draw whose fit fails counts against rejecting.
    exceeding = int(np.count_nonzero(~(drawn < statistic)))
    return VarianceTest(statistic, (1 + exceeding) / (1 + replications), drawn, null)


def _at_zero(model: Model, name: str) -> Model:
    return with_parameter(model, name, Fixed(_zero(model, name)))


def _has_free_scale(model: Model, name: str) -> bool:
    """Whether the other variances can stand for any factor common to all covariances."""
    others = [slot for slot in slots(model) if slot.constraint.is_variance and slot.name != name]
    return is_scalable(model) and bool(others) and not any(slot.fixed for slot in others)


def _zero(model: Model, name: str) -> np.ndarray:
    """Zero, in the shape that the parameter has."""
    slot = scalar_slot(model, name)
    value = unwrap(getattr(slot.owner, slot.field))
    return np.zeros(()) if value is None else np.zeros(value.shape, value.dtype)


def _refitted(model: Model, y: Array | np.ndarray, name: str) -> Float[Array, ""]:
    null = fit(_at_zero(model, name), y)
    free = fit(with_parameter(model, name, None), y)
    gain = free.log_likelihood - null.log_likelihood
    # A gain within the search's tolerance is the same maximum, found twice.
    return jnp.where(gain < jnp.finfo(gain.dtype).eps ** (1 / 3), 0, 2 * gain)


def _refitted_draw(
    key: PRNGKeyArray, model: Model, first: Array | None, y: Array, name: str
) -> Float[Array, ""]:
    """The statistic of a series drawn from the model. With a family, `first` is its first state."""
    source = model if first is None else _starting_from(model, first, len(y))
    # A regressor may be missing where y is, but `simulate` needs a number at every time.
    source = jax.tree.map(lambda x: jnp.nan_to_num(x) if eqx.is_inexact_array(x) else x, source)
    drawn = simulate(source, key, len(y)).observations.reshape(y.shape).astype(y.dtype)
    return _refitted(model, jnp.where(jnp.isnan(y), y, drawn), name)


def _starting_from(model: Model, first: Float[Array, " state"], steps: int) -> Model:
    """A model with a family, with its diffuse states at these values.

    `simulate` starts them at zero. A Gaussian likelihood is the same wherever they start, but how
    much a count can tell depends on its mean.
    """
    resolved = resolve(model, steps)
    assert resolved.family is not None
    matrices = resolved.model
    diffuse, (mean, cov) = split(matrices.initial, len(first))[0], initial_moments(matrices)
    initial = Known(jnp.where(diffuse, first.astype(mean.dtype), mean), cov)
    return Whole(dataclasses.replace(matrices, initial=initial)) + resolved.family


class _Design(NamedTuple):
    """All that the statistic needs but the contrasts. The first variance of `grid` is zero."""

    spectrum: Spectrum
    grid: Float[np.ndarray, " points"]
    slopes: Float[np.ndarray, "free n n"]  # of the contrasts' covariance, by each free coordinate
    traces: Float[np.ndarray, "points free"]
    expected_information: Float[np.ndarray, "points free free"]
    free_scale: bool


@compiled
def _system(
    coordinates: Coordinates, y: Array, name: str, position: Array, variance: Array
) -> System:
    model = coordinates.model(position)
    model = with_parameter(model, name, variance + _zero(model, name))
    return make_problem(model, y, fitted=True).system


def _design(
    model: Model, null: Fit, y: Array | np.ndarray, name: str
) -> tuple[_Design, np.ndarray]:
    """The design at the null estimates, and the contrasts of the data."""
    optimum = optimum_of(null)
    position, free_scale = np.asarray(optimum.position), _has_free_scale(null.model, name)
    longer, series = padded(_at_zero(model, name), np.asarray(y))
    template = with_values(longer, optimum.coordinates.template)
    coordinates = Coordinates(template, optimum.coordinates.scales)

    def joint(shift: np.ndarray | float = 0, variance: float = 0) -> Joint:
        moved = (position + shift).astype(position.dtype), np.asarray(variance, y.dtype)
        system = jax.device_get(_system(coordinates, series, name, *moved))
        return Joint.of(system.at(slice(len(y))))

    centre = joint()
    # Linear in the variance, so any step will do that rounding does not hide.
    unit = float(np.median(np.diag(centre.cov))) or 1.0
    growth = (joint(variance=unit).cov - centre.cov) / unit
    step = float(np.finfo(y.dtype).eps) ** (1 / 3)
    pairs = [(joint(shift), joint(-shift)) for shift in step * np.eye(len(position))]
    # A parameter of the mean is dealt with as a diffuse state is: the contrasts are free of it.
    shifts = [(up.residual - down.residual) / (2 * step) for up, down in pairs]
    shifts = [x for x in shifts if np.linalg.norm(x) > step * np.linalg.norm(centre.residual)]
    try:
        spectrum = Spectrum.of(np.column_stack([centre.diffuse, *shifts]), centre.cov, growth)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"With {name} at zero, the model predicts some of the data exactly. "
            "Add kf.Noise() to it, or pass refit=True."
        ) from None
    if spectrum.eigenvalues.max() * unit < step**2:
        raise ValueError(f"{name} has no effect on the likelihood, so it cannot be tested.")

    size, basis = len(centre.cov), spectrum.basis
    slopes = np.array([basis @ (up.cov - down.cov) @ basis.T / (2 * step) for up, down in pairs])
    slopes = slopes.reshape(-1, size, size)
    if free_scale:  # The scale is solved for exactly, so its share of each slope comes off.
        identity = np.diag(np.arange(size) < spectrum.rank)
        slopes -= np.einsum("jaa->j", slopes)[:, None, None] * identity / spectrum.rank
    slopes = slopes[(slopes**2).sum(axis=(1, 2)) > step * _RIDGE]  # The rest could gain nothing.
    grid = spectrum.grid(_GRID_POINTS)
    weights = 1 / (1 + grid[:, None] * spectrum.eigenvalues)
    traces = weights @ np.einsum("jaa->aj", slopes)
    information = np.zeros((len(grid), len(slopes), len(slopes)))
    for j, k in np.ndindex(len(slopes), len(slopes)):
        information[:, j, k] = (weights @ (slopes[j] * slopes[k]) * weights).sum(axis=1) / 2
    design = _Design(spectrum, grid, slopes, traces, information, free_scale)
    return design, basis @ centre.residual


def _scored(design: _Design, z: Float[np.ndarray, "series n"]) -> Float[np.ndarray, " series"]:
    """The statistic of each row of contrasts.

    At each variance, with `W` the inverse covariance of `z` and `u = Wz / σ`, a free coordinate
    with the slope `D` has the score `s = (u'Du - tr WD) / 2`, and a scoring step gains
    `s' I⁻¹ s / 2`. `I` is one third the expected information, `tr WDWD / 2`, and two thirds its
    estimate `u'DWDu / 2`. For a lone variance that gain is right to third order, and never too
    large when the step is long, as that of the expected information alone would be.
    """
    spectrum = design.spectrum

    def profile(variance: Any, traces: np.ndarray, expected: np.ndarray) -> np.ndarray:
        log_likelihood, factor = spectrum.log_likelihood_and_factor(z, variance, design.free_scale)
        weights = 1 / (1 + variance * spectrum.eigenvalues)
        u = weights * z / np.sqrt(factor)[:, None]
        moved = (u @ design.slopes).swapaxes(0, 1)
        squares = np.vecdot(moved, u[:, None])
        information = (expected + (moved * weights) @ moved.mT) / 3 + _RIDGE * np.eye(len(traces))
        with_scale = design.free_scale * (traces + 2 * squares) / 6
        information -= with_scale[:, :, None] * with_scale[:, None] * 2 / spectrum.rank
        score = (squares - traces) / 2
        step = np.linalg.solve(information, score[..., None])[..., 0]
        return log_likelihood + np.vecdot(score, step) / 2

    curves = np.array(list(map(profile, design.grid, design.traces, design.expected_information)))
    return 2 * _peaks(curves - curves[0])


def _peaks(curves: Float[np.ndarray, "points series"]) -> Float[np.ndarray, " series"]:
    """The maxima of smooth curves, from parabolas through the best of evenly spaced points."""
    around = curves.argmax(axis=0).clip(1, len(curves) - 2) + np.arange(-1, 2)[:, None]
    left, middle, right = np.take_along_axis(curves, around, axis=0)
    slope, bend = (right - left) / 2, 2 * middle - left - right
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.abs(slope) < bend, middle + slope**2 / (2 * bend), curves.max(axis=0))


def _scored_draws(design: _Design, key: PRNGKeyArray, count: int) -> Float[np.ndarray, " count"]:
    """The contrasts of a series from the null model are independent standard normals."""
    size, rank, found = len(design.spectrum.eigenvalues), int(design.spectrum.rank), []
    for first in range(0, count, _AT_ONCE):
        drawn = _normals(key, np.asarray(first, np.uint32), round_length(size))
        z = np.asarray(drawn, float)[: count - first, :rank]
        found.append(_scored(design, np.pad(z, ((0, 0), (0, size - rank)))))
    return np.concatenate(found)


@compiled
def _normals(key: PRNGKeyArray, first: Array, size: int) -> Float[Array, "draws size"]:
    """A row for each replication from the `first` on, with the key that `monte_carlo` gives it."""
    draw = lambda number: jax.random.normal(jax.random.fold_in(key, number), (size,))
    return jax.vmap(draw)(first + jnp.arange(_AT_ONCE, dtype=first.dtype))
