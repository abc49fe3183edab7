"""The `kfjax` command. Each subcommand imports what is slow to load only when it runs."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated

import typer

from kfjax._cli.adjust import adjust
from kfjax._cli.forecast import forecast
from kfjax._cli.nowcast import nowcast
from kfjax._cli.progress import surviving_closed_pipes
from kfjax._cli.runtime import guarded
from kfjax._cli.study import study
from kfjax._cli.trend import trend
from kfjax._cli.trendspotter import trendspotter

app = typer.Typer(
    name="kfjax",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        import importlib.metadata

        print(f"kfjax {importlib.metadata.version('kfjax')}")
        raise typer.Exit


@app.callback()
def _kfjax(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Trends, seasons and calendar effects in time series, with their uncertainty.

    To see it work: kfjax trend --example de-bilt --out results
    """


for _command in (trend, adjust, nowcast, forecast, study, trendspotter):
    app.command(_command.__name__)(surviving_closed_pipes()(guarded(_command)))


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A name may not fit the terminal's encoding.
    gc.set_threshold(2_000_000)  # Importing and tracing make many objects, and little garbage.
    atexit.register(gc.freeze)
    # NumPy's products are small here, and its threads would spin on cores that the compiler needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    app(prog_name="kfjax")
