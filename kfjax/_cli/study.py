"""`kfjax study`."""

from typing import Annotated

import typer

from kfjax._cli.options import Out, check_out, write_out
from kfjax._cli.progress import doing


def study(
    replications: Annotated[
        int, typer.Option(metavar="N", help="How many times to draw the seven series.")
    ] = 1000,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the random numbers.")] = 0,
    chunk_size: Annotated[
        int | None, typer.Option(metavar="N", help="How many replications to hold at once.")
    ] = None,
    out: Out = None,
) -> None:
    """Repeat Monsell's (1983) simulation study of moving trading day, beside his tables."""
    from kfjax._applications.study.result import study as run
    from kfjax._labelled.report.base import report_of

    check_out(out)
    doing("Running the study")
    result = run(replications, seed=seed, chunk_size=chunk_size)
    print(result.summary())
    if out is not None:
        write_out(out, report_of(result))
