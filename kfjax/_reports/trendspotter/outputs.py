"""The plotting file, the log and the report of a run."""

import dataclasses
import importlib.metadata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from kfjax._files.trendspotter.aligned import aligned, cells, exact_cells
from kfjax._files.trendspotter.options import Options
from kfjax._files.words import printable
from kfjax._reports.page import Chart, Page
from kfjax._reports.trend_page import build_page
from kfjax._reports.trendspotter.computations import computations, files_used
from kfjax._reports.trendspotter.run import Run
from kfjax._reports.trendspotter.translation import regressor_names

_NO_VALUE = -1.0  # what the manual's script turns into NA


def outputs(run: Run, warnings: Sequence[str]) -> dict[Path, str]:
    """The content of each file that a run writes."""
    parset = run.parset
    credit = f"Data: {parset.data.name}. Options: {parset.options.name}."
    charts = run.analysis._charts(without=unwanted_plots(run.options))
    report = page(run, charts, title=run.options.title, warnings=warnings, credit=credit)
    return {
        parset.plotting: writeall(run),
        parset.computations: computations(run),
        parset.log: log(run, warnings),
        parset.report: report.html(),
    }


def writeall(run: Run) -> str:
    """The layout of Appendix C, with the names of the columns on line 5."""
    code = run.options.missing_code
    columns = {"time": exact_cells(run.data.time)}
    for name in run.columns:
        decimals = 4 if name in ("increment", "sdinc") else 3
        unknown = _NO_VALUE if code is None or name == "stinnov" else code
        columns[name] = cells(run.columns[name], decimals, *exact_cells([unknown], decimals))
    return f"{files_used(run)}\n{aligned(columns)}\n"


def log(run: Run, warnings: Sequence[str]) -> str:
    """What was read, how the fit went, and what was written."""
    parset, fit = run.parset, run.analysis.fit
    ending = "converged" if fit.converged else "did not converge"
    lines = [
        f"kfjax {importlib.metadata.version('kfjax')}: trendspotter {parset.path}",
        f"Read the options in {parset.options}.",
        f"Read {parset.data}: {run.data.description}.",
        *(f"Warning: {warning}" for warning in warnings),
        f"The fit {ending} in {int(fit.steps)} steps, at log L {float(fit.log_likelihood):.3f}.",
        *(f"Wrote {path}." for path in parset.outputs),
    ]
    return "".join(f"{printable(line)}\n" for line in lines)


def page(run: Run, charts: dict[str, list[Chart]], **options: Any) -> Page:
    """The report of `kfjax trend`, whose advice names that command's options."""
    found = build_page(run.analysis, charts, **options)
    if not any(" --" in f" {text}" for text in (*found.findings, *found.cautions)):
        return found
    note = "Options such as --period belong to kfjax trend, which runs the same analysis."
    return dataclasses.replace(found, cautions=[*found.cautions, note])


def unwanted_plots(options: Options) -> set[str]:
    """The plots that items 8 and 12 turn off."""
    other = "weight" if options.weight_products else "response"
    unwanted = {f"{other}_{name}" for name in regressor_names(options)}
    if not options.shows_increments:
        unwanted.add("increment")
    return unwanted
