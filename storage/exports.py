"""Tables as CSV or Parquet files, with text kept as text."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.errors import InputError

_SUFFIXES = (".csv", ".parquet")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_export(path: str | Path, *, overwrite: bool = False) -> None:
    """Refuse a path that `write_table` would refuse, so that a caller can ask before doing the work."""
    path = Path(path)
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: the name must end in .csv or .parquet.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file's name.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Make it first.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Give another name, or --overwrite.")


def write_table(table: pd.DataFrame, path: str | Path, *, overwrite: bool = False) -> None:
    """Write a table whole or not at all, as its suffix says. Named index levels become columns.

    CSV is UTF-8 with a byte-order mark, which Excel needs for Korean. There, text that a spreadsheet would
    run as a formula gets an apostrophe in front. Parquet holds text exactly.
    """
    check_export(path, overwrite=overwrite)
    path = Path(path)
    table = table.reset_index(drop=not any(table.index.names))
    partial = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        if path.suffix.lower() == ".csv":
            _without_formulas(table).to_csv(partial, index=False, encoding="utf-8-sig", lineterminator="\r\n")
        else:
            table.to_parquet(partial, index=False)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _without_formulas(table: pd.DataFrame) -> pd.DataFrame:
    table = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool", "datetime"]):
        table[name] = table[name].map(_as_text)
    return table.rename(columns=_as_text)


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell
