"""A dated table of a model's parameters, such as implied vols and rates."""

from typing import TYPE_CHECKING

import numpy as np

from scenarios.errors import InputError
from storage.readers.dated import read_dated
from storage.readers.text import FilePath, quoted

if TYPE_CHECKING:
    import pandas as pd


def read_model_table(path: FilePath, *, day_first: bool | None = None) -> "pd.DataFrame":
    """Decimals with a row a date, oldest first, under their headings. `25%` is 0.25; NaN is no change."""
    import pandas as pd

    dated = read_dated(path, day_first)
    columns: dict[str, np.ndarray] = {}
    for column in dated.columns:
        heading, values = dated.heading(column), dated.numbers(column, percent=0.01)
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
