"""Price files."""

from typing import TYPE_CHECKING

from storage.readers.dated import read_dated
from storage.readers.text import FilePath

if TYPE_CHECKING:
    import pandas as pd


def read_prices(*sources: FilePath, day_first: bool | None = None) -> "pd.DataFrame":
    """Closes with a row a date, oldest first, and a column an underlying. NaN is a day without a close."""
    import pandas as pd

    series = {}
    for source in sources:
        dated = read_dated(source, day_first)
        for column in dated.columns:
            series[dated.heading(column)] = pd.Series(dated.numbers(column), pd.DatetimeIndex(dated.days))
    frame = pd.DataFrame(series).sort_index().rename_axis("date")
    frame.attrs["source"] = ", ".join(map(str, sources))
    return frame
