"""Auxiliary residuals, and a search for outliers and level shifts, for any sum of components."""

import warnings
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, ArrayLike
from scipy import special

from kfjax._components.interventions import Intervention, Kind, event_series
from kfjax._components.regression import Regression
from kfjax._core.arrays import warn
from kfjax._core.component import Component, Sum
from kfjax._core.initial import Known
from kfjax._core.model import Model, StateSpace
from kfjax._core.problem import make_problem
from kfjax._core.resolved import as_component
from kfjax._core.verbs import DEFAULT
from kfjax._estimation.fit import fit
from kfjax._runtime.calls import compiled

# An auxiliary residual this large earns a trial fit. Refitting can make it much larger.
_PROMISING = 2.5


class _Probe(Component):
    """A level and a slope that stay at zero. Their disturbances' scores test for a change."""

    name = "probe"

    def build(self) -> StateSpace:
        zeros = np.zeros((2, 2))
        transition = np.array([[1.0, 1.0], [0.0, 1.0]])
        return StateSpace(transition, np.eye(1, 2), zeros, zeros[:1, :1], Known(zeros[0], zeros))


@compiled
def _scores(model: Model, y: Array) -> tuple:
    return DEFAULT.disturbance_scores(make_problem(as_component(model) + _Probe(), y).system)


def expect_residuals(model: Model, y: ArrayLike) -> None:
    """Begin to compile for `auxiliary_residuals`."""
    _scores.expect(model, np.asarray(y))


def _evidence(model: Model, y: np.ndarray) -> dict[Kind, tuple[np.ndarray, np.ndarray]]:
    """For an intervention of each kind at each time, its t-value and its standard deviation."""
    state, noise = jax.device_get(_scores(model, y))

    def tested(score: np.ndarray, information: np.ndarray, delay: int) -> tuple:
        informed = information > 1e-11 * information.max()
        sd = 1 / np.sqrt(np.where(informed, information, np.nan))
        return tuple(np.append(np.full(delay, np.nan), x)[: len(y)] for x in (score * sd, sd))

    # A disturbance at t moves the level at t + 1, and through the slope at t + 2.
    return {
        "pulse": tested(noise.mean[:, 0], noise.cov[:, 0, 0], 0),
        "step": tested(state.mean[:, -2], state.cov[:, -2, -2], 1),
        "slope": tested(state.mean[:, -1], state.cov[:, -1, -1], 2),
    }


def auxiliary_residuals(model: Model, y: ArrayLike) -> dict[Kind, np.ndarray]:
    """For each time, the t-value that a pulse, a step or a slope beginning then would get.

    These are the standardised smoothed disturbances of the noise, a level and a slope, whether or
    not the model has them. They are NaN where the model could not tell the event from what it has.
    """
    return {kind: t for kind, (t, _) in _evidence(model, np.asarray(y)).items()}


def event_regression(events: list[Intervention], steps: int, width: int) -> Regression:
    """The events as the first columns of a regression. Empty ones leave the likelihood alone."""
    x = np.zeros((steps, width))
    for column, event in enumerate(events):
        x[:, column] = event_series(event, steps)
    return Regression(x, name="events")


def find_interventions(
    model: Component, y: ArrayLike, *, most: int = 10, **fit_options: Any
) -> list[Intervention]:
    """Search for outliers (pulses) and level shifts (steps), and give them in order of time.

    Each round refits the model with the likeliest pulse and with the likeliest step. The better of
    them stays if the root of its likelihood ratio passes the Bonferroni bound for a 5% chance of
    any false find. All rounds share one compilation, since they fill the empty columns of one
    regression.

    Args:
        model: As it would go into `fit`.
        y: One series.
        most: The search ends with a warning at this many.
        fit_options: For `fit`. Nothing is sought within its `tune_in`.
    """
    values = np.asarray(y, float)
    candidates = np.isfinite(values) & (np.arange(len(values)) >= fit_options.get("tune_in", 0))
    threshold = -special.ndtri(0.025 / (2 * max(candidates.sum(), 1)))

    def with_events(base: Component, events: list[Intervention]) -> Component:
        return base + event_regression(events, len(values), most)

    def refit(events: list[Intervention]) -> tuple[Component, float]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The empty columns are undetermined by design.
            result = fit(with_events(model, events), values, **fit_options)
        assert isinstance(result.model, Sum)
        return Sum(result.model.parts[:-1]), float(result.log_likelihood)

    found: list[Intervention] = []
    fitted, reached = refit(found)
    while len(found) < most:
        evidence, trials = _evidence(with_events(fitted, found), values), []
        for kind in ("pulse", "step"):
            sizes = np.where(candidates, np.nan_to_num(np.abs(evidence[kind][0])), 0)
            if sizes.max() < min(_PROMISING, threshold):
                continue
            event = Intervention(int(sizes.argmax()), kind)
            try:
                refitted, value = refit([*found, event])
            except ValueError:  # It would leave no observations, or no variation, to fit.
                continue
            # The diffuse likelihood is an integral over the event's size. The ratio needs its peak.
            sd = _evidence(with_events(refitted, found), values)[kind][1][event.at]
            ratio = 2 * (value - np.log(np.sqrt(2 * np.pi) * sd) - reached)
            if ratio > threshold**2:
                trials.append((round(ratio, 4), event, refitted, value))
        if not trials:
            break
        _, event, fitted, reached = max(trials, key=lambda trial: trial[0])
        found.append(event)
    else:
        warn(
            f"The search stopped at its limit of {most} outliers and level shifts. So many suggest "
            "that the model lacks a component, or that the series needs a log transform."
        )
    return sorted(found, key=lambda event: event.at)
