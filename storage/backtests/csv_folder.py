"""A backtest's tables as a folder of CSV files."""

import os
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import xarray as xr

from engines.hedging.result_tables import TABLES, table_of, tables_of
from scenarios.support.errors import InputError
from storage.exports.files import check_export, write_csv, writing
from storage.stores.lease import lease
from storage.stores.location import Location
from storage.stores.retries import retried


def check_folder(folder: Path, *, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse a folder that `write_tables` would refuse, or in which a table would replace an input."""
    for path in inputs:
        if path.resolve() in {(folder / f"{name}.csv").resolve() for name in TABLES}:
            raise InputError(f"a table in {folder} would replace the input {path}. Give another folder.")
    if any(path.exists() and not path.is_dir() for path in (folder, *folder.parents)):
        raise InputError(f"{folder} is a file, or lies under one. Give a folder for the tables.")
    for name in TABLES if folder.exists() else ():
        check_export(folder / f"{name}.csv", overwrite=overwrite)


def write_tables(result: xr.Dataset, folder: Path, *, overwrite: bool = False) -> None:
    """Write every table as NAME.csv, in place of all an earlier result's tables. A failure keeps those."""
    drafts, retired = folder / ".new-tables", folder / ".old-tables"
    with lease(Location.of(folder.absolute())):
        check_folder(folder, overwrite=overwrite)
        earlier = [file for name in TABLES if os.path.lexists(folder / (file := f"{name}.csv"))]
        # All the old tables leave before a new one comes, so not even a killed process leaves a mixture.
        moves = [(folder / file, retired / file) for file in earlier]
        try:
            for name in tables_of(result):
                with writing(path := folder / f"{name}.csv"):
                    drafts.mkdir(exist_ok=True)
                    write_csv(table_of(result, name), drafts / path.name)
                moves.append((drafts / path.name, path))
            _move_all_or_none(moves, folder)
            shutil.rmtree(retired, ignore_errors=True)
        finally:
            shutil.rmtree(drafts, ignore_errors=True)
            with suppress(OSError):
                retired.rmdir()  # unless it holds tables that could not be put back


def _move_all_or_none(moves: Sequence[tuple[Path, Path]], folder: Path) -> None:
    """Move tables into and out of `folder` in order, and on a failure move them back."""
    done = []
    try:
        for source, target in moves:
            with writing(folder / target.name):
                target.parent.mkdir(exist_ok=True)
                retried(source.replace, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            retried(target.replace, source)
        raise
