"""From stamps to points in time, on the local clock and in UTC."""

import datetime
import zoneinfo
from collections.abc import Sequence

import numpy as np
import pandas as pd

from kfjax._core.times import DAY, Times, label
from kfjax._files.stamps import PARTS_IN_YEAR, Stamp
from kfjax._files.terms import for_caller

MONTHS_IN = {"year": 12, "half": 6, "quarter": 3, "month": 1}


def time_zone(name: str | None) -> datetime.tzinfo | None:
    """The zone with this name in the IANA database, in any letter case."""
    if name is None:
        return None
    known = {zone.casefold(): zone for zone in zoneinfo.available_timezones()}
    if (zone := known.get(str(name).casefold())) is None:
        raise ValueError(
            for_caller(f"--timezone takes a name such as 'Europe/Amsterdam', not {name!r}")
        )
    return pd.Timestamp(0, tz=zone).tz


def start_times(
    stamps: Sequence[Stamp],
    places: Sequence[str],
    zone: datetime.tzinfo | None,
    names: Sequence[str] | None,
) -> tuple[Times, datetime.tzinfo | None]:
    """The time at which each stamp starts, and the zone in which to show them.

    That is `zone` if given, or else the one offset that all stamps have, or UTC if they differ.
    """
    ordinals = [_day(*pair).toordinal() for pair in zip(stamps, places, strict=True)]
    clocks = np.rint(np.array([stamp.clock for stamp in stamps]) * 1e6).astype("m8[us]")
    local = np.datetime64("0001-01-01") + (np.array(ordinals) - 1) * DAY + clocks
    offsets = {stamp.offset for stamp in stamps}
    if offsets == {None} and (zone is None or not clocks.any()):
        return Times(local), None
    if offsets == {None}:
        return Times(local, _instants(local, places, zone, names)), zone
    if None in offsets:
        if len(set(local)) == len(set(ordinals)):  # Of one time a day, only the date counts.
            return Times(local), None
        row = next(row for row, stamp in enumerate(stamps) if stamp.offset is None)
        raise ValueError(f"{places[row]} lacks the offset from UTC that other times have; add it")
    instants = local - np.array([stamp.offset for stamp in stamps], "m8[s]")
    if zone is not None:
        _check_years(local, places)
        local = pd.DatetimeIndex(instants, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()
    offset = datetime.timedelta(seconds=(offsets.pop() or 0) if len(offsets) == 1 else 0)
    return Times(local, instants), zone or datetime.timezone(offset)


def moved(times: Times, by: np.ndarray | np.timedelta64) -> Times:
    """The same dates, so much later."""
    return Times(times.values + by, None if times.instants is None else times.instants + by)


def _check_years(local: np.ndarray, places: Sequence[str]) -> None:
    outside = (local < np.datetime64("1700")) | (local >= np.datetime64("2200"))
    if outside.any():
        raise ValueError(
            f"{places[int(outside.argmax())]}: --timezone serves only 1700 to 2199; correct it"
        )


def _instants(
    local: np.ndarray, places: Sequence[str], zone: object, names: Sequence[str] | None
) -> np.ndarray:
    """Where clocks go back, the order of the rows tells the first 02:30 from the second."""
    _check_years(local, places)
    rows = pd.DataFrame({"time": local, "series": names or ""})
    summer = ~rows.duplicated(keep="first" if local[0] <= local[-1] else "last").to_numpy()
    index = pd.DatetimeIndex(local).tz_localize(zone, summer, "NaT")
    if index.hasnans:
        row = int(index.isna().argmax())
        raise ValueError(
            f"{places[row]}: the clocks of {zone} skip {label(pd.Timestamp(local[row]))}; correct "
            "the time, or leave out --timezone if the file has no summer time"
        )
    return index.tz_convert(None).to_numpy().astype("M8[us]")


def _day(stamp: Stamp, place: str) -> datetime.date:
    """The first day of a stamp."""
    unit, year, part, day, *_ = stamp
    assert year is not None
    try:
        if unit == "day":
            return datetime.date(year, part, day)
        if unit == "week":
            return datetime.date.fromisocalendar(year, part, 1)
        if 1 <= part <= PARTS_IN_YEAR[unit]:
            return datetime.date(year, (part - 1) * MONTHS_IN[unit] + 1, 1)
    except (ValueError, OverflowError):
        pass
    if unit == "day":
        raise ValueError(
            f"{place}: there is no day {day} in month {part} of {year}; correct the date, or give "
            "--day-first or --month-first"
        )
    raise ValueError(f"{place}: there is no {unit} {part} in the year {year}; correct the time")
