"""The options that commands share: how to read a table, and where to write the results."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

import typer

from kfjax._cli.progress import doing

if TYPE_CHECKING:
    import pandas as pd

    from kfjax._files.table import Table

File = Annotated[
    str | None,
    typer.Argument(
        metavar="FILE",
        help="A CSV, text or .xlsx file, or - for standard input.",
        show_default=False,
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Write table.csv, summary.json and report.html here."),
]
Command = Callable[..., None]


def option(panel: str, text: str, metavar: str | None = None, *names: str) -> Any:
    """An option that `--help` lists under the heading `panel`."""
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


Limits = Annotated[
    Literal["full", "conditional"],
    option(
        "Results",
        "full allows for the uncertainty of the parameters; conditional does not.",
        "KIND",
    ),
]
_reading = functools.partial(option, "Reading the file")


def split(values: Iterable[str] | None) -> list[str]:
    """The items of an option that may be repeated, or hold several with commas between."""
    return [item.strip() for value in values or () for item in value.split(",") if item.strip()]


def pairs(values: Iterable[str] | None, name: str, example: str) -> dict[str, str]:
    """The items of a repeated option of the form NAME=VALUE."""
    found: dict[str, str] = {}
    for item in values or ():
        key, equals, value = item.partition("=")
        if not equals:
            raise ValueError(f"{name} takes NAME=VALUE, as in {name} {example}, not {item!r}.")
        if found.setdefault(key, value) != value:
            raise ValueError(f"{name} gives {key!r} two values. Keep one.")
    return found


@dataclasses.dataclass(frozen=True)
class Reader:
    """The options of `read_table`, as the command line gives them."""

    column: Annotated[str | None, _reading("The series, by name or number.", "NAME")] = None
    regressors: Annotated[
        list[str] | None, _reading("The explanatory columns, with commas between.", "NAMES")
    ] = None
    time: Annotated[
        list[str] | None, _reading("The time column; or year,month or date,hour; or rows.", "NAMES")
    ] = None
    missing: Annotated[
        list[str] | None, _reading("A code for a missing value. Repeat for more.", "CODE")
    ] = None
    where: Annotated[
        list[str] | None, _reading("Keep only these rows. Repeat for more.", "NAME=VALUE")
    ] = None
    duplicates: Annotated[
        Literal["first", "last", "mean", "sum"] | None,
        _reading("Combine the rows of one period: first, last, mean or sum.", "HOW"),
    ] = None
    frequency: Annotated[
        Literal["annual", "quarterly", "monthly", "weekly", "daily", "hourly"] | None,
        _reading("The periods: annual, quarterly, monthly, weekly, daily or hourly.", "WORD"),
    ] = None
    day_first: Annotated[
        bool | None, _reading("The order in 01/02/2024.", None, "--day-first/--month-first")
    ] = None
    decimal: Annotated[str | None, _reading("The decimal mark, . or ,", "MARK")] = None
    separator: Annotated[
        str | None, _reading("The character between cells, or tab, space or none.", "CHAR")
    ] = None
    encoding: Annotated[str | None, _reading("The text encoding.", "NAME")] = None
    sheet: Annotated[str | None, _reading("A workbook's sheet, by name or number.", "NAME")] = None
    keep_partial: Annotated[
        bool, _reading("Keep sums and means of periods that lack rows.", None, "--keep-partial")
    ] = False
    timezone: Annotated[
        str | None, _reading("The clock of the times, as in Europe/Amsterdam.", "ZONE")
    ] = None

    def read_all(
        self, source: str | Path, by: str | None = None, quarters_among_months: bool = False
    ) -> "pd.DataFrame":
        """Every series of a wide or a long table. The column `by` may name them."""
        table = self.read(source, by=by, every=True, quarters_among_months=quarters_among_months)
        return table.series.to_frame().join(table.regressors)

    def read(self, source: str | Path, **more: Any) -> "Table":
        """Read the table, and print one line on what it holds."""
        doing("Reading the file")
        from kfjax._files.table import ReadOptions, read_with

        where: dict[str, list[str]] = {}
        for condition in self.where or ():
            ((name, value),) = pairs([condition], "--where", "country=NL").items()
            where.setdefault(name.strip(), []).append(value)
        options: dict[str, Any] = dataclasses.asdict(self) | {
            "regressors": split(self.regressors),
            "time": split(self.time) or None,
            "where": where,
        }
        table = read_with(source, ReadOptions(**options, **more))
        print(table.description)
        doing("Fitting the model (a first run compiles it)")
        return table


def with_reader(hiding: Collection[str] = ()) -> Callable[[Command], Command]:
    """Show a command's keyword-only parameter `reader` to Typer as the fields of `Reader`.

    `--help` leaves out the fields in `hiding`. They still parse, so that the command can say what
    to use in their place.
    """
    fields = dict(inspect.signature(Reader).parameters)
    for name in hiding:
        kind = get_args(fields[name].annotation)[0]
        fields[name] = fields[name].replace(annotation=Annotated[kind, typer.Option(hidden=True)])

    def decorate(command: Command) -> Command:
        own = inspect.signature(command).parameters
        shown = [
            parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for parameter in (*own.values(), *fields.values())
            if parameter.name != "reader"
        ]

        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            reader = Reader(**{name: arguments.pop(name) for name in fields})
            command(reader=reader, **arguments)

        run.__signature__ = inspect.Signature(shown)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in shown}
        return run

    return decorate


def choose_source(
    file: str | None, example: str | None, examples: Mapping[str, Path]
) -> str | Path:
    """The user's file, or that of a bundled example."""
    choice = " or ".join(f"--example {name}" for name in examples)
    if file is not None and example is None:
        return file
    if file is not None or example is None:
        raise ValueError(f"Give either a FILE or {choice}. --help lists the options.")
    if example not in examples:
        raise ValueError(f"There is no example {example!r}. Use {choice}.")
    return examples[example]


def credit_for(source: str | Path) -> str:
    """The line of a report that names the user's file."""
    return f"Data: {file_name(source)}."


def file_name(source: str | Path) -> str:
    """What a report calls the file: its name without the folder."""
    return "standard input" if source == "-" else Path(source).name


def check_out(out: Path | None, *inputs: str | Path, table: str = "table.csv") -> None:
    """Refuse, before any long computation, a folder in which the results would do harm."""
    from kfjax._labelled.output import check_outputs

    if out is not None:
        if out.exists() and not out.is_dir():
            raise ValueError(f"--out takes a folder, but {out} is a file.")
        check_outputs([out / name for name in (table, "summary.json", "report.html")], inputs)


def write_out(out: Path, report: Any, *inputs: str | Path) -> None:
    """Write a report's files, all or none, and say so."""
    from kfjax._labelled.output import write_outputs

    doing("Drawing the report")
    contents = report.files()
    write_outputs({out / name: content for name, content in contents.items()}, inputs)
    print(f"\nWrote {', '.join(contents)} in {out}")
