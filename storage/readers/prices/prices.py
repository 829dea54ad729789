"""Price files, merged into one table of closes."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from scenarios.market.history import History
from scenarios.support.errors import InputError, suggestion, warn
from storage.readers.prices.checks import closes_of, warn_of_splits
from storage.readers.prices.headings import is_interest_rate
from storage.readers.prices.layouts import Series, series_in
from storage.readers.tabular.dated import dated_tables, no_dates
from storage.readers.tabular.series import merged
from storage.readers.tabular.tables import read_tables
from storage.readers.tabular.text import FilePath, quoted, tidy

if TYPE_CHECKING:
    import pandas as pd


def read_prices(*sources: FilePath, day_first: bool | None = None) -> "pd.DataFrame":
    """Closes with a row a date, oldest first, and a column an underlying. NaN is a day without a close.

    A source is `FILE`, or `NAME=FILE` to name its one series. `NAME=FILE#PART` takes one series or sheet of
    several. `day_first` says how to read 01/02/2024 where a file leaves it open. A day on which trading was
    halted has no close, and is listed in `attrs["halted"]`: ISO dates by underlying. Interest rates, under
    headings such as `3 MO` or `CD91`, are given as they stand, at zero and below too.
    """
    frame = closes_in(sources, day_first, with_rates=True)
    closes = [name for name, column in frame.items() if not is_interest_rate(str(name), column.to_numpy())]
    warn_of_splits(History.of(frame[closes]))
    return frame


def closes_in(
    sources: Sequence[FilePath], day_first: bool | None, with_rates: bool = False
) -> "pd.DataFrame":
    """The table of `read_prices`, with no warning of jumps, which a market's splits may yet explain."""
    import pandas as pd

    if not sources:
        raise InputError("no price file is given. Give one as FILE or NAME=FILE.")
    parts, paths = defaultdict(list), []
    for source in sources:
        name, path, part = split_source(source)
        paths.append(path)
        for series in _named(_read(path, name, part, day_first), name, path):
            parts[series.name].append(series)
    columns, halted = {}, {}
    for name, pieces in parts.items():
        if with_rates and all(is_interest_rate(name, piece.values) for piece in pieces):
            days, closes = merged(pieces)
        else:
            days, closes, halts = closes_of(pieces)
            if halts.size:
                halted[name] = [str(day) for day in halts]
        columns[name] = pd.Series(closes, pd.DatetimeIndex(days.astype("datetime64[ns]")))
    frame = pd.DataFrame(columns).sort_index().rename_axis("date")
    frame.attrs["source"] = ", ".join(dict.fromkeys(paths))
    frame.attrs["halted"] = halted
    return frame


def split_source(source: FilePath) -> tuple[str, str, str]:
    """The parts of `[NAME=]FILE[#PART]`. Paths and names may hold those signs, so the disk decides."""
    text = os.fspath(source)
    if not isinstance(source, str):
        return "", text, ""
    named = [("", text), *_splits_at("=", text)]
    for name, rest in named:
        for path, part in [(rest, ""), *_splits_at("#", rest)]:
            if os.path.exists(os.path.expanduser(path)):  # noqa: PTH110, PTH111 (these never raise)
                return tidy(name), path, tidy(part)
    name, path = named[min(1, len(named) - 1)]
    return tidy(name), path, ""


def _splits_at(sign: str, text: str) -> list[tuple[str, str]]:
    return [(text[:at], text[at + 1 :]) for at, character in enumerate(text) if character == sign]


def _read(path: str, name: str, part: str, day_first: bool | None) -> list[Series]:
    """The series of the first sheet that has any, or of every sheet if sheets are what names them."""
    tables = read_tables(path)
    if part and (chosen := [table for table in tables if table.sheet == part]):
        tables, part = chosen, ""
    sheets = [(table, dated) for table in tables if (dated := dated_tables(table, day_first))]
    # Among several tables, a heading such as Close would not say whose column is meant.
    heading = part if sum(len(blocks) for _, blocks in sheets) == 1 else ""
    in_file: list[Series] = []
    named_by_sheet = False
    for table, blocks in sheets:
        if any(series.name == (part or name) for series in in_file):
            break
        # A name that heads a column in a later sheet picks that column, rather than renaming this one.
        wanted = part or (name and any(name in row.cells for row in blocks[0].header))
        if in_file and not (wanted or named_by_sheet):
            warn(f"{table.source} is not read. To read it, give {path}#{table.sheet}.")
            continue
        in_sheet = [
            series
            for block in blocks
            for series in series_in(block, part or name, heading)
            if series.days.size
        ]
        if len(in_sheet) > 1 and not all(series.name for series in in_sheet):
            raise InputError(f"{table.source} has closes without a name beside others. Head each with one.")
        if len(sheets) > 1 and in_sheet and not in_sheet[0].name:
            in_sheet, named_by_sheet = [replace(in_sheet[0], name=table.sheet)], True
        in_file += in_sheet
    if not in_file:
        raise no_dates(path, tables)
    if part and part not in (names := [series.name for series in in_file]):
        headings = [block.heading(i) for block in sheets[0][1] for i in block.columns if heading]
        known = filter(None, [*names, *(table.sheet for table in tables), *(() if any(names) else headings)])
        raise InputError(f"{path} has no series or sheet {quoted(part)}. {suggestion(part, known)}")
    return [series for series in in_file if not part or series.name == part]


def _named(in_file: list[Series], name: str, path: str) -> list[Series]:
    """The file's series under their final names, which default to the file's.

    `name` renames a file's one series, or picks one of several.
    """
    names = list(dict.fromkeys(series.name for series in in_file))
    if name and len(names) > 1:
        if name not in names:
            raise InputError(
                f"{path} has several series ({', '.join(names[:20])}), and none is {quoted(name)}. Say "
                f"which, like '{name}={path}#{names[0]}'."
            )
        return [series for series in in_file if series.name == name]
    return [replace(series, name=name or series.name or tidy(Path(path).stem)) for series in in_file]
