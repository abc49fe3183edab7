"""From the values in a table's rows to series side by side on one index, with a description."""

import datetime
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from kfjax._core.spacing import Ticks
from kfjax._files import limits
from kfjax._files.aggregation import combine
from kfjax._files.columns import Columns, listing
from kfjax._files.panels import how_to_choose, series_names
from kfjax._files.selection import Chosen
from kfjax._files.stamps import Stamp
from kfjax._files.terms import for_caller, warn
from kfjax._files.timeline import FREQUENCIES, Timeline, build_timeline, rows_of_one_unit
from kfjax._files.words import quote
from kfjax._labelled.axis import Rows
from kfjax._labelled.text import counted, first_few


class Grouping(NamedTuple):
    """The options that say how rows become periods."""

    frequency: str | None
    duplicates: str | None
    keep_partial: bool
    zone: datetime.tzinfo | None
    quarters_among_months: bool


class _Part(NamedTuple):
    """One series: its name, its rows, and its column of values."""

    name: str
    rows: Rows
    column: int


def to_frame(
    values: np.ndarray,
    chosen: Chosen,
    table: Columns,
    grouping: Grouping,
    several: bool,
    notes: list[str],
) -> tuple[pd.DataFrame, str]:
    """Return a column for each series, and the description.

    With `several` all series count alike. Otherwise the first has the others as its regressors.
    """
    names = _names(chosen, table, grouping, several, notes)
    parts = list(_parts(chosen, names))
    stamps, filled = chosen.stamps, ~np.isnan(values).all(axis=1)
    if grouping.quarters_among_months and grouping.frequency is None:
        stamps, parts = _as_months(stamps, parts, values)
    kept = rows_of_one_unit(stamps, chosen.places, filled, grouping.frequency, notes)
    if chosen.unordered or (names and stamps[kept[0]].unit != "day"):
        kept.sort(key=lambda row: stamps[row].order[:3])  # by date; times of day keep their order
    places = [chosen.places[row] for row in kept]
    timeline = build_timeline(
        [stamps[row] for row in kept],
        places,
        grouping.frequency,
        bool(grouping.duplicates),
        grouping.zone,
        names and [names[row] for row in kept],
    )
    span = int(timeline.positions.max()) + 1
    limits.check(len(parts) * span, 5 * limits.CELLS, "series times periods")
    number = np.full(len(stamps), -1)  # each row's place among those that are kept
    number[kept] = np.arange(len(kept))
    values, laid = values[kept], np.full((span, len(parts)), np.nan)
    partial, calendars = np.zeros(laid.shape, bool), set()
    for n, part in enumerate(parts):
        rows = number[part.rows][number[part.rows] >= 0]
        if grouping.duplicates is None:
            _refuse_repeats(timeline, rows, places, part.name if names else None)
            laid[timeline.positions[rows], n] = values[rows, part.column]
        else:
            combined = combine(values[rows, part.column], rows, timeline, grouping.duplicates)
            laid[combined.values.index, n] = combined.values
            partial[combined.partial, n] = True
            calendars.add(combined.calendar)
    if grouping.duplicates:
        notes.extend(_combination(partial, calendars, timeline, grouping))
    if not grouping.keep_partial:
        laid[partial] = np.nan
        if partial.any() and np.isnan(laid if several else laid[:, 0]).all():
            raise ValueError(
                f"every period lacks rows, so none has a {grouping.duplicates}; choose a shorter "
                "--frequency or give --keep-partial"
            )
    frame = pd.DataFrame(laid, columns=[part.name for part in parts])
    if several and 0 < (empty := frame.isna().all()).sum() < len(parts):
        shown = first_few(map(quote, frame.columns[empty]))
        warn(f"these hold no numbers, and are left out: {shown}")
        frame = frame.loc[:, ~empty]
    label = f"{frame.shape[1]:,} series" if several else chosen.values[0].label
    whole = np.setdiff1d(timeline.positions, np.flatnonzero(partial.any(axis=1)))
    return _trimmed(frame, timeline, whole, label, several, notes)


def _names(
    chosen: Chosen, table: Columns, grouping: Grouping, several: bool, notes: list[str]
) -> list[str] | None:
    """The series of each row, where a long table is to be split."""
    if not chosen.keys:
        return None
    each = len(chosen.stamps) // len(table.rows)  # A row may hold the months of a year.
    names = series_names(table, chosen.keys, chosen.stamps[::each])
    names = [name for name in names for _ in range(each)]
    if several:
        notes.append(f"one for each {listing(chosen.keys)}")
        return names
    # If only one series has the frequency that is asked for, that option has chosen it.
    wanted = FREQUENCIES.get(grouping.frequency or "")
    if len({x for x, stamp in zip(names, chosen.stamps, strict=True) if stamp.unit == wanted}) == 1:
        return None
    if grouping.duplicates is None:
        seen: dict[Stamp, str] = {}
        fault = f"there are {len(set(names)):,} series"
        for stamp, place in zip(chosen.stamps, chosen.places, strict=True):
            if seen.setdefault(stamp, place) != place:
                time = build_timeline([stamp], [place], None, False, None, None).label(0)
                fault = f"{place} repeats the time {time} of {seen[stamp]}"
                break
        advice = how_to_choose(table, chosen.keys)
        raise ValueError(f"{fault}; {advice}, or combine them with --duplicates")
    notes.append(f"all of {listing(chosen.keys)} together")
    if grouping.frequency and len(set(zip(names, chosen.stamps, strict=True))) == len(names):
        advice = how_to_choose(table, chosen.keys)
        warn(f"{len(set(names)):,} series are mixed; to avoid that, {advice}")
    return None


def _parts(chosen: Chosen, names: list[str] | None) -> Iterator[_Part]:
    groups: dict[str, list[int]] = {}
    for row, name in enumerate(names or [""] * len(chosen.stamps)):
        groups.setdefault(name, []).append(row)
    for name, listed in groups.items():
        rows = np.array(listed)
        for column, values in enumerate(chosen.values):
            own = values.name if not names else f"{name}, {values.name}"
            yield _Part(name if names and len(chosen.values) == 1 else own, rows, column)


def _as_months(
    stamps: list[Stamp], parts: list[_Part], values: np.ndarray
) -> tuple[list[Stamp], list[_Part]]:
    """Date each quarter by its last month, if some series are monthly and the others quarterly."""
    units = np.array([stamp.unit for stamp in stamps])
    filled = [p._replace(rows=p.rows[~np.isnan(values[p.rows, p.column])]) for p in parts]
    if {tuple(set(units[part.rows])) for part in filled} - {()} != {("month",), ("quarter",)}:
        return stamps, parts
    months = [Stamp("month", s.year, 3 * s.part) if s.unit == "quarter" else s for s in stamps]
    return months, filled


def _refuse_repeats(
    timeline: Timeline, rows: Rows, places: Sequence[str], name: str | None
) -> None:
    positions = timeline.positions[rows]
    if not (repeated := pd.Index(positions).duplicated()).any():
        return
    position = int(positions[repeated.argmax()])
    one, other = (places[row] for row in rows[positions == position][:2])
    remedy, hourly = "correct it", isinstance(timeline.spacing, Ticks)
    if hourly and timeline.zone is None:
        remedy = "if the clocks went back, name their zone, as in --timezone Europe/Amsterdam"
    raise ValueError(
        f"{other} repeats the time {timeline.label(position)} of {one}"
        + (f" for {quote(name)}; narrow the rows with --where" if name else f"; {remedy}")
        + f", or combine such rows with {'--frequency hourly and ' * hourly}--duplicates (first, "
        "last, mean or sum)"
    )


def _combination(
    partial: np.ndarray, calendars: set[str | None], timeline: Timeline, grouping: Grouping
) -> Iterator[str]:
    """The notes on what was combined, and on the partial periods."""
    for words in sorted(filter(None, calendars - {timeline.frequency}))[:3]:
        rows = f"rows {words}" if words.startswith("every") else f"{words} rows"
        yield f"{grouping.duplicates}s of {words if 'days' in words else rows}"
    if (positions := np.flatnonzero(partial.any(axis=1))).size:
        which = first_few(map(timeline.label, positions.tolist()), 3)
        fate = "kept" if grouping.keep_partial else "left out unless you give --keep-partial"
        yield for_caller(f"{counted(positions.size, 'incomplete period')}, {which}, {fate}")


def _trimmed(
    frame: pd.DataFrame,
    timeline: Timeline,
    whole: Rows,
    label: str,
    several: bool,
    notes: list[str],
) -> tuple[pd.DataFrame, str]:
    """Drop the empty periods at the ends, and write the description.

    It counts the dropped periods that are in `whole`: those that had rows, and were not partial.
    """
    anything = np.flatnonzero(frame.notna().any(axis=1))
    observed = anything if several else np.flatnonzero(frame.iloc[:, 0].notna())
    if not observed.size:
        raise ValueError(f"{label} has no values; choose another with --column or --where")
    first, last, end = int(observed[0]), int(observed[-1]), int(anything[-1])
    if empty := int(((whole < first) | (whole > end)).sum()):
        notes.append(f"{counted(empty, 'empty period')} at the ends left out")
    if end > last:
        notes.append(f"regressors for {counted(end - last, 'more period')}")
    description = (
        f"Read {label}: {timeline.label(first)} to {timeline.label(last)}, {timeline.frequency}, "
        f"{counted(observed.size, 'row' if several else 'value')}, "
        f"{counted(last + 1 - first - observed.size, 'empty row' if several else 'gap')}"
        + (f" ({'; '.join(notes)})." if notes else ".")
    )
    return frame[first : end + 1].set_axis(timeline.index(first, end + 1 - first)), description
