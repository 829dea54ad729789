"""A backtest's result as a store: one Zarr group, whose arrays are the variables of the result's Dataset."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from engines.hedging.result_tables import table_of
from storage.stores.groups import GroupWriter
from storage.stores.identity import marks
from storage.stores.location import Location, StoreError, StoreInput
from storage.stores.reader import StoreReader
from storage.stores.writer import StoreWriter

KIND = "backtest"
_BOOKKEEPING = ("finished", "failed", "files")  # the writer's root attributes, which are no part of a result


def write_result(result: xr.Dataset, location: Location, *, overwrite: bool = False) -> None:
    """Store a result. Whenever this fails, an earlier result that it replaces, or the new one, is whole."""
    attributes = result.attrs | marks(KIND, map(str, result.variables))
    writer = StoreWriter(location, attributes, overwrite=overwrite)
    arrays = GroupWriter([])
    arrays.put_dataset(result)
    with writer.leased():
        writer.write_whole(arrays)


def open_result(store: StoreInput, *, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """A stored backtest, loaded and checked. Amounts are in currency, from the desk's side."""
    location = Location.of(store, storage_options)
    reader = StoreReader.open(location, KIND, checksums_optional=True)  # up to release 0.2 the root had none
    if not reader.attributes.get("complete"):
        raise StoreError(f"{location} is incomplete. Run the command that wrote it again, with --overwrite.")
    result = reader.load()
    result.attrs = {name: value for name, value in reader.attributes.items() if name not in _BOOKKEEPING}
    text = [name for name, variable in result.variables.items() if variable.dtype.kind in "TU"]
    text += result.keys() & {"event_kind", "put_kind", "put_underlying"}  # with no rows, not stored as text
    return result.assign({name: result.variables[name].astype(object) for name in text})


def result_table(result: xr.Dataset, table: str) -> pd.DataFrame:
    """A result's summary, differences, notes, explain, daily, ledger, trades, net-trades or events.

    A result with puts also has `puts`, and one with futures `margin`, which is in each row's currency.

    Amounts are in currency, from the desk's side; `price`, `payment` and `delta` are per 100 of face.
    """
    return table_of(result, table)
