"""Labels read as times. With NumPy alone, a model can check its dates without pandas."""

import datetime
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

DAY = np.timedelta64(1, "D")
DAYS_IN_YEAR = 365.25
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])", re.IGNORECASE)


class Times(NamedTuple):
    """Numbers, dates or periods.

    Attributes:
        values: The numbers, or `datetime64` on the local clock. A period has its start here.
        instants: The same in UTC, if the labels have a time zone.
        stops: For periods, where the next ones start.
    """

    values: np.ndarray
    instants: np.ndarray | None = None
    stops: np.ndarray | None = None

    @property
    def are_numbers(self) -> bool:
        """Whether they are counters or years, and not dates."""
        return self.values.dtype.kind != "M"

    @property
    def moments(self) -> np.ndarray:
        """What puts them in order: UTC if they have a zone, since a local clock may go back."""
        return self.values if self.instants is None else self.instants


def label(time: Any) -> str:
    """A time as people write it."""
    if isinstance(time, datetime.datetime):
        return time.isoformat(" ") if time.time() != datetime.time() else time.date().isoformat()
    return f"{time:.7g}" if isinstance(time, float) else str(time)


def read_times(labels: Any) -> Times:
    """Read a pandas index, or a sequence of numbers, dates, periods or ISO text.

    Raises:
        ValueError: If they are not times. The message is a clause that names the first fault.
    """
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise ValueError(f"{labels!r} is no sequence of times")
    if getattr(labels, "nlevels", 1) > 1:
        raise ValueError("the index has several levels")
    if getattr(labels, "hasnans", False):
        raise ValueError("a time is missing")
    if hasattr(labels, "asi8") and hasattr(labels, "asfreq"):  # a PeriodIndex
        unit = "ns" if labels.freqstr.endswith("ns") else "us"  # type: ignore[attr-defined]
        starts, ends = (labels.asfreq(unit, side).asi8 for side in ("start", "end"))
        return Times(starts.view(f"M8[{unit}]"), stops=(ends + 1).view(f"M8[{unit}]"))
    if hasattr(labels, "asi8") and getattr(labels, "tz", None) is not None:
        return _zoned(labels)
    values = np.asarray(labels if hasattr(labels, "dtype") else list(labels))
    if values.ndim != 1:
        raise ValueError(f"the labels have shape {values.shape}")
    if values.dtype.kind in "OU":
        return _one_by_one(values.tolist())
    if values.dtype.kind not in "iufM":
        raise ValueError(f"they are of type {values.dtype}")
    if not np.isfinite(values).all():
        raise ValueError("a time is missing")
    if values.dtype.kind == "M":
        return Times(_widened(values))
    return Times(values.astype(np.int64) if (values % 1 == 0).all() else values.astype(float))


def _widened(dates: np.ndarray) -> np.ndarray:
    """In microseconds, which reach any century, unless that would drop digits."""
    wide = dates.astype("M8[us]")
    return dates if dates.dtype == "M8[ns]" and (wide != dates).any() else wide


def _zoned(index: Any) -> Times:
    local = _widened(index.tz_localize(None).to_numpy())
    # Where clocks skip midnight, the day begins at one o'clock.
    before = (index - datetime.timedelta(seconds=1)).tz_localize(None).to_numpy()
    days = local.astype("M8[D]")
    local = np.where(before.astype("M8[D]") < days, days, local)
    return Times(local, _widened(index.tz_convert(None).to_numpy()))


def _one_by_one(labels: list) -> Times:
    if all(isinstance(x, int | float | np.number) or str(x).strip().isdigit() for x in labels):
        return read_times(np.array(labels, float))
    starts, stops = zip(*map(_span, labels), strict=True)
    are_periods = all(stop is not None for stop in stops)
    return Times(
        np.array(starts, "M8[us]"), stops=np.array(stops, "M8[us]") if are_periods else None
    )


def _span(time: Any) -> tuple[Any, Any]:
    """The start and the stop of a period, or a point on its local clock and `None`."""
    if isinstance(time, str):
        from dateutil.parser import isoparse  # Here, because few indexes are text.

        if quarter := _QUARTER.fullmatch(time.strip()):
            start = np.datetime64(f"{quarter[1]}-{3 * int(quarter[2]) - 2:02}")
            return start, start + np.timedelta64(3, "M")
        try:
            time = isoparse(time.strip())
        except ValueError:
            raise ValueError(f"{time!r} is not a date") from None
    if time is None or (np.ndim(time) == 0 and time != time):
        raise ValueError("a time is missing")
    if hasattr(time, "asfreq"):  # a pandas Period
        start, end = (time.asfreq("us", side).ordinal for side in ("start", "end"))
        return np.datetime64(start, "us"), np.datetime64(end + 1, "us")
    if isinstance(time, datetime.datetime):
        return np.datetime64(time.replace(tzinfo=None).isoformat()), None
    if isinstance(time, datetime.date | np.datetime64):
        return np.datetime64(time), None
    raise ValueError(f"{time!r} is not a date")
