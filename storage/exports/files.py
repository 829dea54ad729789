"""Files for the user, written whole or not at all. In a table, text is kept as text."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scenarios.support.errors import InputError
from storage.exports.spreadsheets import Sheet, check_limits, write_workbook
from storage.stores.retries import IF_DENIED, is_denied, retried

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = (".xlsx", ".csv", ".parquet")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_name(path: Path, suffixes: Sequence[str]) -> None:
    """Refuse a name that no file of this kind can have. Whether one is there already is not asked."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file's name, ending in {suffixes[0]}.")
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Make it first.")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write `path`, or a draft of it, into an error that names it and the remedy."""
    try:
        yield
    except OSError as error:
        remedy = IF_DENIED if is_denied(error) else "Mend that, or give another name."
        raise OSError(f"cannot write {path}: {error.strerror or error}. {remedy}") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` if nothing goes wrong."""
    partial = path.with_name(f".{os.getpid()}.partial")
    try:
        with writing(path):
            yield partial
            retried(partial.replace, path)
    finally:
        with suppress(OSError):
            partial.unlink()


def check_export(path: str | Path, *, overwrite: bool = False) -> None:
    """Refuse a path that `write_table` would refuse, so that a caller can ask before doing the work."""
    path = Path(path)
    check_name(path, SUFFIXES)
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists. Give another name, or --overwrite.")
    if os.name == "nt" and path.is_file():  # only Windows refuses to replace a file that is open
        with writing(path):
            retried(path.open, "r+b").close()


def write_table(table: "pd.DataFrame", path: str | Path, *, overwrite: bool = False) -> None:
    """Write one table with no title. See `write_sheets`."""
    write_sheets([Sheet("table", "", table)], Path(path), {}, overwrite=overwrite)


def write_sheets(sheets: Sequence[Sheet], path: Path, facts: Mapping[str, str], *, overwrite: bool) -> None:
    """Write tables whole or not at all, as the suffix says: all in a workbook, and else the first.

    CSV is UTF-8 with a byte-order mark, which Excel needs for Korean. There, text that a spreadsheet would
    run as a formula gets an apostrophe in front. XLSX and Parquet hold text exactly.
    """
    check_export(path, overwrite=overwrite)
    table, suffix = sheets[0].table, path.suffix.lower()
    with replacing(path) as partial:
        if suffix == ".xlsx":
            check_limits(sheets, path)
            write_workbook(sheets, partial, facts)
        elif suffix == ".csv":
            write_csv(table, partial)
        else:
            from pandas.api.types import infer_dtype

            # A Parquet column has one type, so one that holds both 6.5 and "0.5%" becomes text.
            mixed = [
                name for name, column in table.items() if infer_dtype(column) in ("mixed", "mixed-integer")
            ]
            table.astype(dict.fromkeys(mixed, "string")).to_parquet(partial, index=False)
        if not overwrite:
            check_export(path)  # a large table takes long enough for another to appear


def write_csv(table: "pd.DataFrame", draft: Path) -> None:
    """Write a table in the form that `write_sheets` describes, to a file that the caller then moves."""
    without_formulas(table).to_csv(draft, index=False, encoding="utf-8-sig", lineterminator="\r\n")


def without_formulas(table: "pd.DataFrame") -> "pd.DataFrame":
    """The table with an apostrophe before any text that a spreadsheet would run."""
    table = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool", "datetime"]):
        table[name] = table[name].map(_as_text)
    return table.rename(columns=_as_text)


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell
