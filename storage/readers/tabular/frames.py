"""DataFrames and Parquet files as tables."""

import datetime as dt
import decimal
import io
from typing import TYPE_CHECKING, Any

import numpy as np

from storage.readers.tabular.cells import Cell, Row, Table, cell_of, check_size, check_unpacked, if_damaged

if TYPE_CHECKING:
    import pandas as pd


def read_parquet(data: bytes, source: str) -> Table:
    """A Parquet file's table, with the index that pandas saved in it."""
    import pyarrow.parquet

    with if_damaged(f"{source} is a damaged Parquet file. Write it again, or save it as CSV."):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        layout = file.metadata
        check_size(layout.num_rows * layout.num_columns, source)
        check_unpacked(sum(layout.row_group(i).total_byte_size for i in range(layout.num_row_groups)), source)
        frame = file.read().to_pandas()
    return table_of_frame(frame, source)


def table_of_frame(frame: "pd.DataFrame", source: str) -> Table:
    """A DataFrame as a table: a row for each level of headings, then the values, from row 1.

    The index comes first, unless it only counts the rows or repeats a column.
    """
    index, headings = frame.index, frame.columns
    levels = map(index.get_level_values, range(index.nlevels))
    keys = [key for key in levels if key.name not in headings and (key.name or key.dtype.kind not in "iu")]
    header = []
    for level in range(headings.nlevels):
        labels = [headings.names[level] if headings.nlevels > 1 else key.name for key in keys]
        header.append([_cell(heading) for heading in (*labels, *headings.get_level_values(level))])
    columns = [*map(_cells, keys), *(_cells(column) for _, column in frame.items())]
    rows = [*header, *map(list, zip(*columns, strict=True))]
    return Table(source, [Row(number, cells) for number, cells in enumerate(rows, 1 - len(header))])


def _cells(column: "pd.Series | pd.Index") -> list[Cell]:
    # Widening a single-precision 100.1 would give 100.0999984741211.
    values = column.to_numpy().astype(str).astype(float) if column.dtype == np.float32 else column
    return ["" if missing else _cell(value) for value, missing in zip(values, column.isna(), strict=True)]


def _cell(value: Any) -> Cell:
    if isinstance(value, dt.datetime) and value.tzinfo:
        return value.isoformat()  # the zone tells whether a stamp is another zone's midnight
    if isinstance(value, np.ndarray):
        return cell_of(value.tolist())
    return cell_of(float(value) if isinstance(value, decimal.Decimal) else value)
