"""Tables of several series: which columns tell the series apart, and how `--where` picks some."""

import difflib
import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence

from kfjax._files.columns import Column, Columns
from kfjax._files.stamps import Kind
from kfjax._files.terms import in_command
from kfjax._files.words import fold, quote, spellings
from kfjax._labelled.text import listed, printable

Where = Mapping[str, str | Sequence[str]]

LONG_COLUMNS = "unique_id", "ds", "y"  # as statsforecast names them

# The time and the value in a standard layout, and a further column by which it is known.
_STANDARDS = (
    ("time period", "obs value", "obs value"),
    ("time", "value", "flag codes"),
    ("time period", "value", "flag codes"),
    ("ds", "y", "unique_id"),
)
# What is said about one value, and does not name a series.
_REMARK = re.compile(r"flag|status|footnote|^notes?$|comment|remark|last update|^obs[_ ]")


def standard_columns(table: Columns) -> tuple[Column, Column] | None:
    """The time and the value of a long table from SDMX, the OECD or statsforecast."""
    # The OECD has an empty "Time period" beside TIME_PERIOD.
    columns = sorted(table.all[:200], key=lambda c: table.kinds[c] is Kind.MISSING)
    named = {name: column for column in columns[::-1] for name in spellings(column.name)}
    for names in _STANDARDS:
        if named.keys() >= set(names):
            return named[names[0]], named[names[1]]
    return None


def rows_where(table: Columns, conditions: Where) -> Columns:
    """Keep the rows in which each named column has the given value, or one of them."""
    for name, values in conditions.items():
        column = table.find(name, "--where")
        cells, kept = table.cells(column), set()
        forms = {cell: spellings(cell) for cell in dict.fromkeys(cells)}
        for value in map(str, listed(values) or [values]):
            wanted = fold(value)
            found = {cell for cell in forms if wanted in forms[cell]}
            if not found:
                near = difflib.get_close_matches(value[:60], list(forms)[:2000])
                choices = [*near, *(cell for cell in forms if wanted in fold(cell)), *forms]
                raise ValueError(
                    f"no row has {quote(value)} in {column.label}; --where takes {_some(choices)}"
                )
            kept |= found
        rows = [row for row, cell in zip(table.rows, cells, strict=True) if cell in kept]
        table = table.with_rows(rows)
    return table


def key_columns(table: Columns, free: Sequence[Column], times: Sequence[Hashable]) -> list[Column]:
    """The columns that tell apart rows of the same time: as few as do, and text before numbers."""
    wide, repeats = len(set(times)) == 1, len(times) - len(set(times))
    if not repeats or (not wide and repeats < max(2, len(times) / 20)):  # A few are mistakes.
        return []
    usable = [c for c in free[:100] if not _REMARK.search(fold(c.name))]
    cells = {c: table.cells(c) for c in sorted(usable, key=lambda c: table.kinds[c] is Kind.NUMBER)}

    def distinct(columns: list[Column]) -> int:
        return len(set(zip(times, *(cells[column] for column in columns), strict=True)))

    keys, reached = list[Column](), len(set(times))
    for column, own in cells.items():
        values = set(own)
        is_label = table.kinds[column] is not Kind.NUMBER or all(map(str.isdigit, values))
        if is_label and len(values) > 1 and (wide or len(values) <= 0.75 * len(times)):
            if (count := distinct([*keys, column])) > reached:
                keys, reached = [*keys, column], count
            if reached == len(times):
                break
    for column in keys[::-1]:
        if distinct(others := [key for key in keys if key != column]) == reached:
            keys = others
    return keys


def series_names(
    table: Columns, keys: Sequence[Column], times: Sequence[Hashable] = ()
) -> list[str]:
    """For each row, the name of its series.

    Spellings such as "North" and "north" are one series, if their `times` show no clash.
    """
    labels = list(zip(*map(table.cells, keys), strict=True))
    written = {label: printable(", ".join(filter(None, label))) for label in set(labels)}
    names, usual = [written[label] for label in labels], dict[str, str]()
    counts = Counter(names).most_common()
    same = {name: usual.setdefault(fold(name).rstrip("."), name) for name, _ in counts}
    merged = [same[name] for name in names]
    return merged if len(set(zip(merged, times, strict=False))) == len(names) else names


def how_to_choose(table: Columns, keys: Sequence[Column]) -> str:
    """The advice that lists the choices."""
    first = {key.name or str(key.position + 1): table.cells(key)[0] for key in keys[:4]}
    if in_command():
        example = " ".join(f"--where {quote(f'{name}={cell}')}" for name, cell in first.items())
    else:
        example = (
            f"where={{{', '.join(f'{quote(n)}: {quote(cell)}' for n, cell in first.items())}}}"
        )
    room = 1000 // len(first)
    choices = "; ".join(f"{key.label} has {_some(table.cells(key), room)}" for key in keys[:4])
    return f"choose one series, as with {example} ({choices})"


def _some(cells: Sequence[str], room: int = 600) -> str:
    """As many of the distinct cells as there is room for."""
    distinct, shown = list(dict.fromkeys(cells)), []
    for cell in distinct:
        shown.append(quote(cell))
        if (room := room - len(shown[-1]) - 2) < 0:
            break
    more = len(distinct) - len(shown)
    return ", ".join(shown) + f" and {more:,} more" * bool(more)
