"""The command `els report`."""

from pathlib import Path
from typing import Annotated

import typer

from pipeline.commands.options import flag


def report(
    store: Annotated[
        str,
        typer.Argument(
            metavar="RUN_OR_RESULT.zarr", help="A stored run or backtest: a path or an fsspec URL."
        ),
    ],
    out: Annotated[Path, flag("--out", "REPORT.html", "The file to write.")],
    note: Annotated[
        str | None,
        flag("--note", "ID", "The note to show in detail. [default: the largest]"),
    ] = None,
    title: Annotated[str | None, flag("--title", "TEXT", "A line for the top of the page.")] = None,
    skip_failed: Annotated[
        bool,
        typer.Option("--skip-failed", help="Report on the notes that did not fail, and name the others."),
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a file that is not a report.")
    ] = False,
) -> None:
    """Show a run or a backtest as one HTML file that opens offline."""
    from pipeline.reports import api

    path = api.report(store, out, note=note, title=title, skip_failed=skip_failed, overwrite=overwrite)
    print(f"Wrote {path}. Open it in a browser.")
