"""`kfjax trendspotter`."""

from pathlib import Path
from typing import Annotated

import typer

from kfjax._cli.progress import doing
from kfjax._cli.runtime import warnings_so_far


def trendspotter(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="[PARSET]",
            help="The file that names the data, the options and the outputs; or its folder.",
        ),
    ] = Path("parset.inp"),
) -> None:
    """Run TrendSpotter's own files, and write its outputs and an HTML report."""
    from kfjax._files.trendspotter.data import read_data
    from kfjax._files.trendspotter.options import read_options
    from kfjax._files.trendspotter.parset import read_parset
    from kfjax._labelled.output import check_outputs, write_outputs
    from kfjax._labelled.report.base import report_of
    from kfjax._labelled.text import printable

    parset = read_parset(file)
    check_outputs(parset.outputs, parset.inputs)
    options = read_options(parset.options)
    data = read_data(parset.data, options)
    print(printable(f"Read {parset.data.name}: {data.description}."))

    from kfjax._applications.trendspotter.outputs import outputs, report
    from kfjax._applications.trendspotter.run import Run
    from kfjax._applications.trendspotter.translation import analyse

    doing("Fitting the model (a first run compiles it)")
    run = Run(parset, options, data, analyse(options, data))
    report_of(run.analysis).expect_files()  # type: ignore[attr-defined]
    print("\n" + report(run).text())
    doing("Writing the outputs")
    write_outputs(outputs(run, warnings_so_far()), parset.inputs)
    print("\n" + printable(f"Wrote {', '.join(map(str, parset.outputs))}"))
