"""The `els` command: its subcommands, and how errors and warnings reach the terminal."""

import functools
import importlib.metadata
import inspect
import io
import os
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from pipeline.commands import (
    backtest,
    book,
    demo,
    estimate,
    explain,
    options,
    price,
    prices,
    query,
    replay,
    report,
    run,
    status,
    surface,
)
from pipeline.startup import defer_unused_parts_of_numpy, prepare_process
from pipeline.views.terminal import print_warning
from scenarios.support.errors import InputError, InputNotice, InputWarning

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"els {importlib.metadata.version('els')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Prices, Greek cubes, scenario runs and hedge backtests for books of step-down ELS.

    Start with `els demo`. Exit codes: 0 done, 2 bad input, 1 anything else.
    """


def _with_strict(command: Callable[..., None]) -> Callable[..., None]:
    """The command with `--strict`. A worker's warnings are raised again here, so they count too."""

    @functools.wraps(command)
    def checked(*, strict: bool = False, **arguments: Any) -> None:
        if strict:
            warnings.simplefilter("error", InputWarning)
            warnings.simplefilter("default", InputNotice)
        defer_unused_parts_of_numpy()  # here, since --help needs no NumPy
        command(**arguments)

    signature = inspect.signature(command)
    flag = inspect.Parameter(
        "strict", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=options.Strict
    )
    checked.__signature__ = signature.replace(parameters=[*signature.parameters.values(), flag])  # type: ignore[attr-defined]
    return checked


# In the order of `els --help`. A summary of over 64 characters would not fit on its line there.
for _command, _summary in (
    (demo.demo, "Try it all on a small book with a simulated history."),
    (price.price, "Price a book, with Greeks."),
    (run.run, "Value a book under scenarios, into a Zarr store."),
    (status.status, "Tell how far a run is."),
    (backtest.backtest, "Hedge a book over a history or simulated paths."),
    (query.query, "Read prices, Greeks or tables from a stored run or backtest."),
    (explain.explain, "Split the P&L between two stored runs by cause."),
    (report.report, "Show a stored run or backtest as one HTML file."),
    (replay.replay, "Issue each note on every past day, and count the outcomes."),
    (estimate.estimate, "Print a market file estimated from a price history."),
    (surface.surface, "Show how each smile fits its quotes."),
    (book.book, "Show how a book was read."),
    (prices.prices, "Show how price files were read."),
):
    app.command(short_help=_summary)(
        _command if _command in (demo.demo, status.status) else _with_strict(_command)
    )


def _show_once(shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    """Print a warning once. Python's record of those shown is lost whenever a library touches the filters."""
    if str(message) not in shown:
        shown.add(str(message))
        print_warning(message)


def main() -> None:
    """Run the command line. ELS_TRACEBACK=1 shows where an error was raised."""
    prepare_process()
    for stream in (sys.stdout, sys.stderr):
        # A terminal knows what it can show, and a Windows console takes Unicode. Pipes and files get UTF-8,
        # since the locale's encoding may lack Korean names.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = functools.partial(_show_once, set())
        try:
            app(prog_name="els")
        except Exception as error:
            if os.environ.get("ELS_TRACEBACK"):
                raise
            print(f"error: {str(error) or type(error).__name__}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError | InputWarning) else 1)
