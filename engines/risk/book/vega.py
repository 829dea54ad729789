"""A book's cash vega by note, tenor and strike."""

import pandas as pd
import xarray as xr

from scenarios.support.errors import InputError, some, warn

UNSPLIT = "all"  # the tenor and the strike of vega that has no buckets
_LEVELS = ["scenario", "note", "underlying", "tenor", "strike"]


def vega_by_note(book: xr.Dataset) -> pd.DataFrame:
    """Each note's buckets, or where it has none its whole vega, so that the rows always add up."""
    held = book["level"].notnull().to_series()
    whole = book["cash_vega"].to_series()[held] if "cash_vega" in book else None
    if whole is None or whole.isna().any():
        where = "" if whole is None else f" in scenario '{whole.index[whole.isna()][0][0]}'"
        raise InputError(
            f"the run has no vega{where}. Run it with --bumps all; under Monte Carlo, with --cubes SCENARIO."
        )
    parts = []
    if "cash_vega_buckets" in book:
        buckets = book["cash_vega_buckets"].load()
        is_split = buckets.notnull().all(["tenor", "strike"])
        parts.append(
            buckets.where(is_split & book["level"].notnull()).transpose(*_LEVELS).to_series().dropna()
        )
        whole = whole[~is_split.to_series()[held]]
    if len(whole):
        notes = some([repr(note) for note in whole.index.unique("note")])
        warn(
            f"the vega of {notes} is not split, and has the tenor and strike '{UNSPLIT}'. A run has buckets "
            "in the base and in --cubes scenarios, and not for notes valued by Monte Carlo."
            if parts
            else "the run has no buckets, so this is vega by underlying. For tenors and strikes, run it "
            "again with --buckets."
        )
        unsplit = whole.to_frame().assign(tenor=UNSPLIT, strike=UNSPLIT)
        parts.append(unsplit.set_index(["tenor", "strike"], append=True).iloc[:, 0])
    return pd.concat(parts).rename("cash_vega").to_frame()
