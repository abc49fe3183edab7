"""`kfjax nowcast`."""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from kfjax._cli import options
from kfjax._cli.options import File, Reader, with_reader
from kfjax._cli.runtime import warnings_so_far


@with_reader(hiding=["column", "regressors"])
def nowcast(
    file: File = None,
    *,
    factors: Annotated[int, typer.Option(metavar="N", help="How many common factors.")] = 1,
    target: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN", help="The series of most interest. By default the first quarterly."
        ),
    ] = None,
    previous: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="An earlier edition, to show what moved the target."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the nowcasts, factors, loadings and report here."),
    ] = None,
    reader: Reader,
) -> None:
    """Estimate what a table of monthly and quarterly growth rates has not yet reported."""
    if file is None:
        raise ValueError("Give a FILE with the series. --help lists the options.")
    if reader.column or reader.regressors:
        raise ValueError("nowcast reads every column. Choose the one of interest with --target.")
    sources = [file] if previous is None else [file, previous]
    options.check_out(out, *sources)
    table, *earlier = (reader.read_all(x, quarters_among_months=True) for x in sources)

    from kfjax._applications.nowcast import panel, result
    from kfjax._labelled.report.base import report_of
    from kfjax._labelled.text import printable

    quarterly = panel.quarterly_columns(table)
    print(printable(f"Quarterly: {', '.join(quarterly) or 'none'}."))
    names = {name.casefold(): name for name in table} | {name: name for name in table}
    target = target or [*quarterly, *table][0]
    if (name := names.get(target, names.get(target.casefold()))) is None:
        raise ValueError(printable(f"--target takes one of {', '.join(table)}, not {target!r}."))
    if extra := [x for old in earlier for x in old if x not in table]:
        raise ValueError(f"--previous has a column {extra[0]!r}, which FILE lacks. Drop it there.")
    now = result.nowcast(
        table.drop(columns=quarterly),
        factors=factors,
        quarterly=table[quarterly] if quarterly else None,
    )
    before = result.as_of(now, earlier[0]) if earlier else None
    report = report_of(now, target=name, previous=before)
    print("\n" + report.text())
    if out is not None:
        report = dataclasses.replace(
            report,
            title=f"Nowcast of {name}",
            notes=warnings_so_far(),
            credit=options.credit_for(file),
        )
        options.write_out(out, report, *sources)
