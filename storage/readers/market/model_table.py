"""A dated table of a model's parameters, such as implied vols and rates."""

import re
from typing import TYPE_CHECKING

import numpy as np

from scenarios.support.errors import InputError
from storage.readers.tabular.dated import read_dated
from storage.readers.tabular.text import FilePath, folded, quoted

if TYPE_CHECKING:
    import pandas as pd

_REMARKS = re.compile(r"(?:remark|comment|note|memo|source)s?|비고|메모")


def read_model_table(path: FilePath, *, day_first: bool | None = None) -> "pd.DataFrame":
    """Decimals with a row a date, oldest first, under their headings. `25%` is 0.25; NaN is no change."""
    import pandas as pd

    dated = read_dated(path, day_first)
    columns: dict[str, np.ndarray] = {}
    for column in dated.columns:
        if _REMARKS.fullmatch(folded(heading := dated.heading(column))):
            continue
        values = dated.numbers(column, percent=0.01)
        if heading in columns:
            raise InputError(f"{path} has two columns headed {quoted(heading)}. Keep one.")
        if heading:
            columns[heading] = values
        elif not np.isnan(values).all():
            raise InputError(
                f"{path}: column {column + 1} has no heading. Write rate, or a name like 'HSCEI vol'."
            )
    table = pd.DataFrame(columns, pd.DatetimeIndex(dated.days, name="date")).sort_index(kind="stable")
    table.attrs["source"] = str(path)
    return table
