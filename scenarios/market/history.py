"""Past closes, in the form that schedules and ledgers look them up."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from scenarios.support.arrays import Days, Floats
from scenarios.support.errors import InputError, suggestion

if TYPE_CHECKING:
    import pandas as pd

# No exchange among ours has been shut for longer; a longer run without closes is missing data.
LONGEST_CLOSURE_DAYS = 14
_NO_DAYS = np.array([], "datetime64[D]")


@dataclass(frozen=True, eq=False)
class History:
    """For each underlying, the days on which it closed, in rising order, and those closes.

    `halts` are the days on which an underlying's exchange was open but it did not trade. They have no close.
    """

    days: Mapping[str, Days]
    closes: Mapping[str, Floats]
    source: str = "the price history"
    halts: Mapping[str, Days] = field(default_factory=dict)

    @classmethod
    def of(cls, prices: "pd.DataFrame") -> "History":
        """From a table with a row a date and a column an underlying. NaN is a day without a close."""
        import pandas as pd

        source = prices.attrs.get("source", cls.source)
        if prices.index.inferred_type not in ("datetime64", "datetime", "date"):
            raise InputError(f"{source} must be indexed by date. Use set_index, or read_prices on a file.")
        prices = prices.sort_index()
        index = pd.DatetimeIndex(prices.index).tz_localize(None).to_numpy().astype("datetime64[D]")
        if (repeated := index[1:] == index[:-1]).any():
            raise InputError(f"{source} has {index[1:][repeated][0]} twice. Keep one row a date.")
        days, closes = {}, {}
        for name, column in prices.items():
            values = column.to_numpy(dtype=float, na_value=np.nan)
            if (bad := (values <= 0) | np.isinf(values)).any():
                raise InputError(
                    f"{source}: {name} is {values[bad][0]:g} on {index[bad][0]}. Mend or clear it."
                )
            if (seen := ~np.isnan(values)).any():
                days[str(name)], closes[str(name)] = index[seen], values[seen]
        # Pandas keeps attrs when rows are cut, so drop the halts that lie beyond the table's closes.
        halts = {}
        for name in days.keys() & prices.attrs.get("halted", {}).keys():
            halted = np.setdiff1d(np.array(prices.attrs["halted"][name], "datetime64[D]"), days[name])
            known = np.union1d(days[name][-1:], halted[halted > days[name][-1]])
            whole = np.append(np.diff(known).astype(int) > LONGEST_CLOSURE_DAYS, True)
            if (kept := halted[(halted > days[name][0]) & (halted <= known[whole.argmax()])]).size:
                halts[name] = kept
        return cls(days, closes, source, halts)

    def days_of(self, name: str) -> Days:
        """The days on which `name` closed. An unknown name is an error."""
        if name not in self.days:
            raise InputError(
                f"{self.source} has no closes of {name}. Add them with --prices {name}=FILE. "
                + suggestion(name, self.days)
            )
        return self.days[name]

    def halts_of(self, names: Sequence[str]) -> Days:
        """The days on which any of `names` was halted."""
        return np.unique(np.concatenate([self.halts.get(name, _NO_DAYS) for name in names]))

    def sessions(self, name: str) -> Days:
        """The days on which `name` closed or was halted."""
        return np.union1d(self.days[name], self.halts[name]) if name in self.halts else self.days_of(name)

    def overlay(self, name: str, planned: Days) -> Days:
        """A calendar's days, replaced by the real sessions wherever the history covers them."""
        if name not in self.days:
            return planned
        real = self.sessions(name)
        return np.concatenate([planned[planned < real[0]], real, planned[planned > real[-1]]])

    def without_halts(self, name: str, days: Days) -> Days:
        """The `days` on which `name` was not halted."""
        return days[~np.isin(days, self.halts[name])] if name in self.halts else days

    def close_on(self, name: str, date: dt.date) -> float:
        """The close of that very day. A day without one is an error."""
        days = self.days_of(name)
        at = int(np.searchsorted(days, np.datetime64(date, "D")))
        if at == len(days) or days[at] != np.datetime64(date, "D"):
            raise InputError(
                f"{self.source} has no close of {name} on {date} (it runs from {days[0]} to {days[-1]})."
            )
        return float(self.closes[name][at])

    def trading_days(self, names: Sequence[str], first: dt.date, last: dt.date) -> Days:
        """The days from `first` to `last`, both included, on which any of `names` closed."""
        days = np.unique(np.concatenate([self.days_of(name) for name in names]))
        return days[(days >= np.datetime64(first, "D")) & (days <= np.datetime64(last, "D"))]

    def last_closes(self, names: Sequence[str], days: Days) -> Floats:
        """The closes by (day, underlying); a market that is closed counts at its last close."""
        columns = []
        for name in names:
            sessions = self.sessions(name)
            at = np.searchsorted(self.days[name], days, side="right") - 1
            if (outside := (at < 0) | ((days - sessions[-1]).astype(int) > LONGEST_CLOSURE_DAYS)).any():
                raise InputError(
                    f"{self.source} has {name} from {sessions[0]} to {sessions[-1]}, which does not cover "
                    f"{days[outside][0]}. Give a longer history."
                )
            columns.append(self.closes[name][at])
        return np.stack(columns, axis=1)
