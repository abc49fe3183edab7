"""`kfjax forecast`."""

import functools
from pathlib import Path
from typing import Annotated

from kfjax._cli import options
from kfjax._cli.options import File, Reader, option, with_reader
from kfjax._cli.runtime import warnings_so_far

_option = functools.partial(option, "Options")


@with_reader(hiding=["regressors"])
def forecast(
    file: File = None,
    *,
    steps: Annotated[int | None, _option("How far. By default a season, or 6.", "N")] = None,
    by: Annotated[str | None, _option("The column that names each row's series.", "COLUMN")] = None,
    period: Annotated[int | None, _option("The steps in a season, or 1 for none.", "S")] = None,
    confidence: Annotated[float, _option("The level of the limits.", "P")] = 0.95,
    out: Annotated[
        Path | None, _option("Write forecast.csv, summary.json and report.html here.", "DIR")
    ] = None,
    reader: Reader,
) -> None:
    """Forecast every series in a table, with no model to choose."""
    if file is None:
        raise ValueError("Give a FILE with the series. --help lists the options.")
    if reader.regressors:
        raise ValueError("forecast takes no regressors. For those, use kfjax trend --forecast.")
    options.check_out(out, file, table="forecast.csv")
    table = reader.read_all(file, by)

    from kfjax._applications.forecast import run
    from kfjax._applications.forecast.report import ForecastReport

    series = run.series_in(table, period)
    steps = max(series[0].period, 6) if steps is None else steps
    report = ForecastReport(
        series,
        steps,
        confidence,
        run.forecasts_of(series, steps, confidence),
        credit=options.credit_for(file),
        notes=warnings_so_far(),
    )
    print("\n" + report.text())
    if out is not None:
        options.write_out(out, report, file)
