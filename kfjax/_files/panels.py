"""Tables of several series: which columns tell the series apart, and how `--where` picks some."""

import difflib
import re
from collections.abc import Hashable, Mapping, Sequence

from kfjax._files.columns import Column, Columns
from kfjax._files.stamps import Kind
from kfjax._files.terms import in_command
from kfjax._files.words import fold, quote, spellings
from kfjax._labelled.text import printable

Where = Mapping[str, str | Sequence[str]]

LONG_COLUMNS = "unique_id", "ds", "y"  # as statsforecast names them

# The time and the value in a standard layout, and a further column by which it is known.
_STANDARDS = (
    ("time_period", "obs_value", "obs_value"),
    ("time", "value", "flag codes"),
    ("time_period", "value", "flag codes"),
    ("ds", "y", "unique_id"),
)
# What is said about one value, and does not name a series.
_REMARK = re.compile(r"flag|status|footnote|^notes?$|comment|remark|last update|^obs_")


def standard_columns(table: Columns) -> tuple[Column, Column] | None:
    """The time and the value of a long table from SDMX, the OECD or statsforecast."""
    named = {name: column for column in table.all[::-1] for name in spellings(column.name)}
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
        for value in map(str, values if isinstance(values, list | tuple | set) else [values]):
            wanted = fold(value)
            found = {value} & forms.keys() or {cell for cell in forms if wanted in forms[cell]}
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
    if len(set(times)) == len(times):
        return []
    usable = [c for c in free[:100] if not _REMARK.search(fold(c.name))]
    cells = {c: table.cells(c) for c in sorted(usable, key=lambda c: table.kinds[c] is Kind.NUMBER)}

    def distinct(columns: list[Column]) -> int:
        return len(set(zip(times, *(cells[column] for column in columns), strict=True)))

    keys, reached, wide = list[Column](), len(set(times)), len(set(times)) == 1
    for column, own in cells.items():
        values = set(own)
        is_label = table.kinds[column] is not Kind.NUMBER or all(map(str.isdigit, values))
        if is_label and len(values) > 1 and (wide or len(values) <= (len(times) + 1) / 2):
            if (count := distinct([*keys, column])) > reached:
                keys, reached = [*keys, column], count
            if reached == len(times):
                break
    for column in keys[::-1]:
        if distinct(others := [key for key in keys if key != column]) == reached:
            keys = others
    return keys


def series_names(table: Columns, keys: Sequence[Column]) -> list[str]:
    """For each row, the name of its series."""
    labels = list(zip(*map(table.cells, keys), strict=True))
    names = {label: printable(", ".join(filter(None, label))) for label in set(labels)}
    return [names[label] for label in labels]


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
