"""The Python side of `els report`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pipeline.reports.backtest_page import backtest_page
from pipeline.reports.page import MARK, Page, html_of
from pipeline.reports.run_page import run_page
from scenarios.support.errors import InputError
from storage.backtests import results
from storage.exports.files import check_name, replacing
from storage.runs.run import open_run
from storage.stores.identity import kind_of
from storage.stores.location import Location, StoreInput

_BYTES_BEFORE_MARK = 500


def report(
    store: StoreInput,
    out: str | os.PathLike[str],
    *,
    note: str | None = None,
    title: str | None = None,
    skip_failed: bool = False,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> Path:
    """Write a stored run or backtest as one HTML file that opens offline, and give its path.

    Args:
        note: the note to show in detail. The default is a run's largest live note, or a backtest's largest.
        title: a line for the top of the page, such as the book's name.
        skip_failed: report on the rest of a run in which notes failed. The page names them.
        overwrite: replace a file that is not a report. An earlier report is always replaced.

    Raises:
        InputError: for bad input, before anything is written.
        StoreError: if the store is incomplete or damaged.
    """
    path, location = Path(out).expanduser(), Location.of(store, storage_options)
    _check_target(path, overwrite)
    if kind_of(location) == results.KIND:
        page = backtest_page(results.open_result(location), Path(location.url).name, note)
    else:
        page = run_page(open_run(location), Path(location.url).name, note, skip_failed)
    return write_page(page, path, title, overwrite)


def write_page(page: Page, path: Path, title: str | None = None, overwrite: bool = False) -> Path:
    """Write a page whole or not at all. It replaces an earlier report, and anything else on `overwrite`."""
    _check_target(path, overwrite)
    with replacing(path) as partial:
        partial.write_text(html_of(page, title), encoding="utf-8", errors="replace")
    return path


def _check_target(path: Path, overwrite: bool) -> None:
    check_name(path, (".html", ".htm"))
    if os.path.lexists(path) and not overwrite and not _is_report(path):
        raise InputError(
            f"{path} exists and is not a report that els wrote. Give another name, or --overwrite."
        )


def _is_report(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return MARK.encode() in file.read(_BYTES_BEFORE_MARK)
