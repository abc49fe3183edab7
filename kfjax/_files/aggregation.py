"""Combine the rows of each period, and find the periods that the rows cover only in part."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from kfjax._core.spacing import Days, Spacing, Ticks, find_spacing
from kfjax._core.times import DAY, Times
from kfjax._files import limits
from kfjax._files.clocks import moved
from kfjax._files.timeline import Timeline, in_words
from kfjax._labelled.axis import Rows

_NONE = np.zeros(0, np.int64)


class Combined(NamedTuple):
    """The values by position, the positions that are partial, and the rows' calendar in words."""

    values: pd.Series
    partial: Rows
    calendar: str | None = None


def combine(values: np.ndarray, rows: Rows, timeline: Timeline, how: str) -> Combined:
    """Combine one series, whose `values` stand on these `rows` of the timeline.

    A sum is partial if its period lacks a value that the series' own calendar has. A mean is, if
    the series starts or ends within its period. Of rows with the same time, the later is that
    which comes later in the direction in which the file runs.
    """
    times = timeline.times
    steps = np.diff(times.moments[rows]).astype(np.int64)
    if steps.any() and (steps <= 0).all():
        rows, values = rows[::-1], values[::-1]
    order = np.argsort(times.moments[rows], kind="stable")
    rows, values = rows[order], values[order]
    groups = pd.Series(values, timeline.positions[rows]).groupby(level=0)
    combined = groups.agg(how).where(groups.count() > 0)
    seen, empty = rows[~np.isnan(values)], rows[np.isnan(values)]
    if how not in ("sum", "mean") or not seen.size:
        return Combined(combined, _NONE)

    lacking, calendar = _NONE, None
    if not times.are_numbers and np.ptp(times.values[seen]):
        lacking, calendar = _lacking(_at(times, seen), timeline, inside=how == "sum")
    if how == "sum":  # An empty cell beside filled ones of the same time
        beside = empty[np.isin(times.moments[empty], times.moments[seen])]
        lacking = np.append(lacking, timeline.positions[beside])
    return Combined(combined, np.intersect1d(lacking, timeline.positions[seen]), calendar)


def _at(times: Times, rows: Rows) -> Times:
    return Times(times.values[rows], None if times.instants is None else times.instants[rows])


def _lacking(times: Times, timeline: Timeline, inside: bool) -> tuple[Rows, str]:
    """The periods in which the series' own calendar has a time that it lacks, and that calendar.

    Times before the first and after the last always count, and those in between if `inside`.
    """
    days = Times((times.values + timeline.shift).astype("M8[D]").astype("M8[us]"))
    # Times of day that follow no calendar may still have dates that do.
    by_dates = not isinstance(timeline.spacing, Ticks)
    for own in [times, days] if by_dates else [times]:
        spacing = find_spacing(own, lenient=True)
        rows, on = spacing.place(own)
        rows, first = np.unique(rows, return_index=True)
        if on.all() and len(rows) > 1 and rows[-1] < limits.CELLS and np.median(np.diff(rows)) == 1:
            break
    else:
        # With no calendar, an end counts as covered if the rows have had as long a pause.
        pause = np.diff(times.values).max() + (DAY if by_dates else np.timedelta64(1, "us"))
        ends = moved(_at(times, np.array([0, -1])), np.array([-pause, pause]))
        return timeline.place(ends), "uneven"

    # Four days of clock times reach past a long weekend, to the next opening hour.
    reach = min(4 * DAY // spacing.step + 1, limits.PERIODS) if isinstance(spacing, Ticks) else 1
    absent = np.setdiff1d(np.arange(rows[0] - reach, rows[-1] + reach + 1), rows)
    absent = absent if inside else absent[(absent < rows[0]) | (absent > rows[-1])]
    expected = Times(spacing.times(absent).astype("M8[us]"))
    if isinstance(spacing, Ticks):
        if times.instants is not None:  # The offset is that of the row before.
            offsets = (times.values - times.instants)[first]
            offsets = offsets[np.maximum(np.searchsorted(rows, absent) - 1, 0)]
            local = expected.values + offsets if spacing.elapsed else expected.values
            expected = Times(local, local - offsets)
        expected = _at(expected, _in_opening_hours(expected.values, times.values, spacing))
    elif own is days or spacing.times(rows[:1]) != times.values[0]:
        return timeline.place(Times(expected.values - timeline.shift)), in_words(spacing)
    return timeline.place(expected), in_words(spacing)


def _in_opening_hours(expected: np.ndarray, seen: np.ndarray, ticks: Spacing) -> Rows:
    """Which times fall on hours and days of the week that the series has, as a shop's do."""
    days, their_days = seen.astype("M8[D]"), expected.astype("M8[D]")
    if seen[-1] - seen[0] < DAY or DAY % ticks.step:
        return np.arange(len(expected))
    usual = np.isin(expected - their_days, seen - days)
    calendar = find_spacing(Times(np.unique(days).astype("M8[us]")), lenient=True)
    if isinstance(calendar, Days):
        usual &= np.is_busday(their_days, calendar.week)
    return np.flatnonzero(usual)
