"""Dates as Python code gives them. The forms found in files are read by `storage.readers.tabular.dates`."""

import contextlib
import datetime as dt

from scenarios.support.errors import InputError


def as_date(name: str, value: object) -> dt.date:
    """The day of a date, a datetime, a pandas or NumPy timestamp, or ISO text. `name` is for the error."""
    if type(value) is dt.date:
        return value
    with contextlib.suppress(ValueError):
        return dt.date.fromisoformat(str(value).replace("T", " ").partition(" ")[0])
    raise InputError(f"{name}: {value!r} is not a date. Give a date, or text like '2026-08-06'.")
