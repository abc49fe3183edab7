"""Auxiliary residuals, and a search for outliers and level shifts, for any sum of components."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, ArrayLike, Float

from kfjax._components.interventions import Intervention, Kind
from kfjax._components.regression import Regression
from kfjax._core.arrays import warn
from kfjax._core.component import Component, Sum
from kfjax._core.initial import Known
from kfjax._core.model import Model, StateSpace
from kfjax._core.parameters import unwrap
from kfjax._core.problem import make_problem
from kfjax._core.resolved import as_component
from kfjax._estimation.fit import fit
from kfjax._estimation.lengths import padded
from kfjax._estimation.result import Fit
from kfjax._kernels.backward import with_gains
from kfjax._kernels.covariance import CovarianceRecursion
from kfjax._kernels.forward import forward
from kfjax._kernels.smoothing import scores_from
from kfjax._runtime.calls import compiled

# An auxiliary residual this large earns a trial fit. Refitting can make it much larger.
_PROMISING = 2.5
# A quick search tries only t-values that reach this share of the bound and of the largest one.
_NEAR = 0.85
# It tries the largest first. If that one's likelihood ratio comes out below this multiple of its
# squared t-value, refitting changes too little to reorder the kinds, so the others get no fit.
_SETTLED = 1.2
_PROBES = 3  # the states of a `_Probe`


class Event(NamedTuple):
    """From its row on, a "pulse" is 1, 0, 0; a "step" is 1, 1, 1; and a "decay" is 1, r, r²."""

    at: int
    kind: str


def rate_of(kind: str, decay: float) -> float:
    """The share of an event's effect that lasts from one time to the next."""
    return {"pulse": 0.0, "step": 1.0, "decay": decay}[kind]


class _Probe(Component):
    """A fading level, a level and a slope, all zero. Their disturbances' scores test for events."""

    decay: float = eqx.field(static=True)
    name = "probe"

    def build(self) -> StateSpace:
        zeros, observation = np.zeros((3, 3)), np.array([[1.0, 1.0, 0.0]])
        transition = np.array([[self.decay, 0.0, 0.0], [0.0, 1.0, 1.0], [0.0, 0.0, 1.0]])
        return StateSpace(transition, observation, zeros, zeros[:1, :1], Known(zeros[0], zeros))


@compiled
def _scores(model: Model, y: Array, probe: _Probe, muted: Array) -> tuple:
    """Those of the states' disturbances and of the noise; the last state; and the forward records.

    The model's last `muted` states, which are weights of regressors, have no effect on the data.
    """
    system = make_problem(as_component(model) + probe, y, fitted=True).system
    if system.observation.ndim == 3:
        from_end = np.arange(len(system.mean), dtype=np.int32)[None, None, ::-1] - _PROBES
        heard = (from_end < 0) | (from_end >= muted)
        system = system.replace(observation=jnp.where(heard, system.observation, 0))
    done = forward(CovarianceRecursion(), system, with_gains(), scan=False, trim=True)
    last = done.final.columns[:, 0], done.final.cov, done.terms.undetermined
    return *scores_from(system, done), last, (done.common[0], done.head, done.tail)


def _arguments(model: Model, y: ArrayLike, decay: float, muted: int = 0) -> tuple:
    return *padded(unwrap(model), np.asarray(y)), _Probe(decay), np.asarray(muted, np.int32)


def expect_residuals(model: Model, y: ArrayLike, decay: float = 0.0) -> None:
    """Begin to compile for `auxiliary_residuals`, `last_weights` or `find_events`."""
    _scores.expect(*_arguments(model, y, decay))


def last_weights(
    model: Model, y: ArrayLike, count: int, decay: float = 0.0
) -> tuple[Float[np.ndarray, " count"], Float[np.ndarray, "count count"]]:
    """The mean and covariance of a model's last states, which are diffuse, after all the data.

    They come from the program of `find_events`. An undetermined mean is NaN.
    """
    mean, cov, undetermined = jax.device_get(_scores(*_arguments(model, y, decay))[2])
    own, unknown = slice(-_PROBES - count, -_PROBES), undetermined[len(undetermined) - count :]
    return np.where(unknown, np.nan, mean[own]), cov[own, own]


def whitened_without_weights(
    model: Model, y: np.ndarray, count: int, decay: float = 0.0
) -> tuple[Float[np.ndarray, "time d+1"], Float[np.ndarray, " time"]]:
    """Likewise, the whitened innovations of the model without those states, and what whitened them.

    The first are columns in the other diffuse states. The second are standard deviations, or NaN.
    """
    whitener, head, tail = jax.device_get(_scores(*_arguments(model, y, decay, count))[3])
    rows = np.zeros((len(whitener), 1)) if head is None else head[0][:, 0]
    data = rows[:, -1:] + (0 if tail is None else tail[0][:, 0])
    sd = 1 / np.where(whitener > 0, whitener, np.nan).ravel()
    return np.hstack([rows[:, : -1 - count], data])[: len(y)], sd[: len(y)]


class _Evidence(NamedTuple):
    """For an event at each time, the t-value and the standard deviation of its estimated size."""

    t: np.ndarray
    sd: np.ndarray


def _evidence(model: Model, y: np.ndarray, decay: float = 0.0) -> dict[str, _Evidence]:
    """For each kind of event."""
    state, noise = jax.device_get(_scores(*_arguments(model, y, decay))[:2])

    def tested(score: np.ndarray, information: np.ndarray, delay: int) -> _Evidence:
        informed = information > 1e-11 * information.max()
        sd = 1 / np.sqrt(np.where(informed, information, np.nan))
        delayed = lambda x: np.append(np.full(delay, np.nan), x)[: len(y)]
        return _Evidence(delayed(score * sd), delayed(sd))

    # A disturbance at t moves the level at t + 1, and through the slope at t + 2.
    return {
        "pulse": tested(noise.mean[:, 0], noise.cov[:, 0, 0], 0),
        "step": tested(state.mean[:, -2], state.cov[:, -2, -2], 1),
        "slope": tested(state.mean[:, -1], state.cov[:, -1, -1], 2),
        "decay": tested(state.mean[:, -3], state.cov[:, -3, -3], 1),
    }


def auxiliary_residuals(model: Model, y: ArrayLike) -> dict[Kind, np.ndarray]:
    """For each time, the t-value that a pulse, a step or a slope beginning then would get.

    These are the standardised smoothed disturbances of the noise, a level and a slope, whether or
    not the model has them. They are NaN where the model could not tell the event from what it has.
    """
    evidence = _evidence(model, np.asarray(y))
    return {kind: evidence[kind].t for kind in ("pulse", "step", "slope")}


def event_regression(
    events: Sequence[Event], steps: int, width: int, decay: float = 0.0
) -> Regression:
    """The events as the first columns of a regression. Empty ones leave the likelihood alone."""
    x = np.zeros((steps, width))
    for column, (at, kind) in enumerate(events):
        x[at:, column] = rate_of(kind, decay) ** np.arange(steps - at)
    return Regression(x, name="events")


def find_interventions(
    model: Component, y: ArrayLike, *, most: int = 10, **fit_options: Any
) -> list[Intervention]:
    """The pulses and steps of `find_events`, as components in order of time."""
    found = find_events(model, y, most, **fit_options)[0]
    return [Intervention(*event) for event in sorted(found)]  # type: ignore[arg-type]


def find_events(
    model: Component,
    y: ArrayLike,
    most: int,
    known: Sequence[Event] = (),
    decay: float = 0.0,
    quick: bool = False,
    **fit_options: Any,
) -> tuple[list[Event], Fit]:
    """Search for outliers (pulses) and level shifts (steps), and give them with the last fit.

    Each round refits the model with the likeliest event of each kind. The best of them stays if
    the root of its likelihood ratio passes the Bonferroni bound for a 5% chance of any false pulse
    or step. All rounds share one compilation, since they fill the empty columns of one regression.

    Args:
        model: As it would go into `fit`.
        y: One series.
        most: The search ends with a warning when it has found this many.
        known: Events that are there in any case. They come first in the result.
        decay: If it is not zero, temporary changes that fade at this rate are sought too.
        quick: Try only events that come near the bound and near their rivals, and refit from the
            last estimates. That suits a model in which no variance can collapse to hide an event.
        fit_options: For `fit`. Nothing is sought within its `tune_in`.
    """
    values, found, width = np.asarray(y, float), list(known), most + len(known)
    candidates = np.isfinite(values) & (np.arange(len(values)) >= fit_options.get("tune_in", 0))
    threshold = -scipy.special.ndtri(0.025 / (2 * max(candidates.sum(), 1)))

    def with_events(base: Component, events: list[Event]) -> Component:
        return base + event_regression(events, len(values), width, decay)

    def refit(start: Component, events: list[Event]) -> Fit:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The empty columns are undetermined by design.
            return fit(with_events(start, events), values, **fit_options)

    def base_of(result: Fit) -> Component:
        assert isinstance(result.model, Sum)
        return Sum(result.model.parts[:-1])

    def evidence_at(result: Fit) -> dict[str, _Evidence]:
        return _evidence(with_events(base_of(result), found), values, decay)

    best, kinds = refit(model, found), ("pulse", "step", "decay")[: 3 if decay else 2]
    while len(found) < width:
        evidence, trials = evidence_at(best), []
        likeliest = {}  # the event of each kind with the largest absolute t-value, and that value
        for kind in kinds:
            sizes = np.where(candidates, np.nan_to_num(np.abs(evidence[kind].t)), 0)
            # Beside a pulse, a step then and one just after fit alike. Rounding must not choose.
            last = np.flatnonzero(sizes >= (1 - 1e-6) * sizes.max())[-1]
            likeliest[Event(int(last), kind)] = sizes.max()
        order, least = list(likeliest), min(_PROMISING, threshold)
        if quick:
            # Kinds can be the same regressor, as at the last time. Rounding keeps those in order.
            order.sort(key=lambda event: -likeliest[event].round(6))
            least = max(least, _NEAR * max(threshold, *likeliest.values()))
        for event in order:
            if likeliest[event] < least:
                continue
            try:
                trial = refit(base_of(best) if quick else model, [*found, event])
            except ValueError:  # It would leave no observations, or no variation, to fit.
                continue
            # The diffuse likelihood is an integral over the event's size. The ratio needs its peak.
            width_of_peak = np.sqrt(2 * np.pi) * evidence_at(trial)[event.kind].sd[event.at]
            gain = float(trial.log_likelihood) - float(best.log_likelihood)
            if (ratio := 2 * (gain - np.log(width_of_peak))) > threshold**2:
                trials.append((round(ratio, 4), event, trial))
            if quick and ratio < _SETTLED * likeliest[event] ** 2:
                break
        if not trials:
            break
        _, event, best = max(trials, key=lambda trial: trial[0])
        found.append(event)
    else:
        warn(
            f"The search stopped at its limit of {most} outliers and level shifts. So many suggest "
            "that the model lacks a component, or that the series needs a log transform."
        )
    return found, best
