"""A backtest's tables as a folder of CSV files."""

from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from engines.hedging.result_tables import TABLES, table_of, tables_of
from scenarios.support.errors import InputError
from storage.exports.files import check_export, write_table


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
    """Write every table as NAME.csv."""
    check_folder(folder, overwrite=overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    for name in tables_of(result):
        write_table(table_of(result, name), folder / f"{name}.csv", overwrite=overwrite)
