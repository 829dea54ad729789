"""Long tables, which stack several series in one column and say in another whose each row is."""

import re
from collections.abc import Iterable

import numpy as np

from scenarios.support.arrays import Bools, Floats
from scenarios.support.errors import InputError, some, warn
from storage.readers.tabular.cells import MAX_COLUMNS, text_of
from storage.readers.tabular.dated import NAME_LABELS, DatedTable
from storage.readers.tabular.numbers import is_missing, is_number
from storage.readers.tabular.text import folded, plain, quoted
from storage.readers.tabular.unused import contents_of, contract_month, distinct

# Headings of a column of codes, which name the series only where a file has several.
CODE_LABEL = re.compile(
    r"tscode|(?:銘柄)?コード|(?:股票|[证證]券|指[数數])?代[码碼號]|단축코드|isu(?:srt)?cd|itemcode\d?|seriesid|permno"
)
# Values are of two things if they move this many times as far where a column changes as on any other day.
_STEP, _LEAST_STEP = 3.0, 0.02


def name_column(dated: DatedTable) -> int | None:
    """The column that says whose value each row is, if the table is a long one."""
    repeats = len(np.unique(dated.days)) * 1.5 <= len(dated.days)
    ranked = []
    for index in dated.columns:
        cells = [cell for row in dated.rows[:200] if not is_missing(cell := row.cell(index))]
        label, text = folded(dated.heading(index)), bool(cells) and not any(map(is_number, cells))
        if label in NAME_LABELS and (text or (cells and label != "index" and len(dated.columns) > 1)):
            ranked.append((NAME_LABELS.index(label), index))
        elif text and repeats and _tells_rows_apart(dated, index):
            ranked.append((len(NAME_LABELS), index))
        elif CODE_LABEL.fullmatch(label) and len({row.cell(index) for row in dated.rows} - {""}) > 1:
            ranked.append((len(NAME_LABELS) + 1, index))
    return min(ranked)[1] if ranked else None


def _tells_rows_apart(dated: DatedTable, index: int) -> bool:
    """Whether a column of text differs between rows of one date, as tickers do and times of day do not."""
    pairs = {(row.cell(dated.date_column), row.cell(index)) for row in dated.rows}
    is_time = re.match(r"\d+[:시]", str(dated.rows[0].cell(index)))
    return len(pairs) > len({date for date, _ in pairs}) and not is_time


def rows_by_name(dated: DatedTable, names: int, filled: Bools) -> dict[str, Bools]:
    """For each name in the column `names`, which of the `filled` rows are its.

    A name typed in another case joins its commonest spelling, unless both have a value on one day.
    """
    numbers: dict[str, int] = {}
    owners = np.array([numbers.setdefault(text_of(row.cell(names)), len(numbers)) for row in dated.rows])
    if (unnamed := filled & (owners == numbers.get("", -1))).any():
        raise InputError(f"{dated.table.place(dated.rows[unnamed.argmax()])}: has no name. Fill it in.")
    if len(numbers) > MAX_COLUMNS:
        raise InputError(f"{dated.table.source} has over {MAX_COLUMNS:,} underlyings, the limit. Keep fewer.")
    by_name: dict[str, Bools] = {}
    spellings: dict[str, str] = {}
    for name in sorted(filter(None, numbers), key=lambda name: -np.count_nonzero(owners == numbers[name])):
        rows, usual = (
            filled & (owners == numbers[name]),
            spellings.setdefault(plain(name).casefold().rstrip("."), name),
        )
        if usual != name and not np.isin(dated.days[rows], dated.days[by_name[usual]]).any():
            by_name[usual] |= rows
        else:
            by_name[name] = rows
    return {name: by_name[name] for name in numbers if name in by_name}


def label_columns(dated: DatedTable) -> list[int]:
    """The columns that open with text, or with a code such as 005930, and so may label their rows."""
    sample = dated.rows[:: max(len(dated.rows) // 20, 1)]  # some codes have no leading zero
    return [
        index
        for index in dated.columns
        if not (is_missing(first := sample[0].cell(index)) or is_number(first))
        or any(re.fullmatch(r"0\d+", text_of(row.cell(index))) for row in sample)
    ]


def check_unmixed(dated: DatedTable, unused: Iterable[int], rows: Bools, values: Floats) -> None:
    """Refuse, or warn of, rows read as one series that an `unused` column of labels shows to be of several.

    Weekdays, sources and remarks change from row to row too, so the values must bear the column out.
    """
    order = np.flatnonzero(rows)[np.argsort(dated.days[rows], kind="stable")]
    if order.size < 2:
        return
    days, values = dated.days[order], values[order]
    moves = np.abs(np.diff(values)) / np.maximum(np.abs(values[1:]), np.abs(values[:-1])).clip(1e-12)
    clashes = (days[1:] == days[:-1]) & (moves > 1e-6)
    for index in unused:
        cells = [dated.rows[at].cell(index) for at in order]
        labels = distinct(cells)
        if not 2 <= len(labels) <= max(len(cells) // 2, 2) or any(map(is_missing, set(cells))):
            continue
        if contents_of(labels) == "dates":
            continue
        changes = np.array(cells[1:], object) != np.array(cells[:-1], object)
        held = f"{dated.label(index)} holds {some([quoted(text_of(label)) for label in labels])}"
        remedy = "Keep the rows of one, or make it the only column headed name, to read them apart."
        if clashes.any() and changes[clashes].all():
            at = int(clashes.argmax()) + 1
            raise InputError(
                f"{dated.table.place(dated.rows[order[at]])}: {days[at]} comes twice, since {held}. {remedy}"
            )
        if not changes.all() and moves[changes].min() > max(_STEP * moves[~changes].max(), _LEAST_STEP):
            at = int(changes.argmax()) + 1
            warn(
                f"{dated.table.place(dated.rows[order[at]])}: {held}, and the values step from "
                f"{values[at - 1]:.10g} to {values[at]:.10g} with it, but are read as one series. {remedy}"
            )
            return


def warn_of_rolls(dated: DatedTable, unused: Iterable[int], rows: Bools) -> None:
    """Warn if an `unused` column shows the `rows` to be those of one futures contract after another.

    A contract is at most a year ahead and rolls within a month, as a column of months or quarters does not.
    """
    for index in unused:
        if not contract_month(dated.rows[rows.argmax()].cell(index)):
            continue
        cells = [dated.rows[at].cell(index) for at in np.flatnonzero(rows)]
        months = {cell: month for cell in set(cells) if (month := contract_month(cell))}
        if len(months) < len(set(cells)) or not 2 <= len(months) <= len(cells) // 5:
            continue
        due = np.array(["{}-{:02}".format(*months[cell]) for cell in cells], "datetime64[M]")
        traded = dated.days[rows].astype("datetime64[M]")
        ahead, rolls = (due - traded).astype(int), (due[1:] != due[:-1]) & (traded[1:] == traded[:-1])
        if rolls.any() and ahead.min() >= 0 and ahead.max() <= 12:
            at = int(rolls.argmax()) + 1
            warn(
                f"{dated.table.place(dated.rows[np.flatnonzero(rows)[at]])}: {dated.label(index)} changes "
                f"from the contract month {due[at - 1]} to {due[at]}, so the closes may be those of futures. "
                "Give the underlying's closes, or remove the column if these are."
            )
