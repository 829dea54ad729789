"""The demo's second day: its market and book, made from the first day's."""

import re
from collections.abc import Callable

import pandas as pd

from scenarios.market.market import Market

_TITLE = (
    "# The demo's next day. Its figures are made up, and its spots are closes in the simulated prices.csv."
)
_FX_RISE, _VOL_RISE = 0.004, 0.003


def next_market(text: str, market: Market, closes: pd.DataFrame) -> str:
    """The text of `market` on the next day: its closes, a weaker won, and flat vols a little higher."""
    day = closes.loc[pd.Timestamp(market.date) :].iloc[1]
    spots = iter(day[list(market.underlyings)])
    for key, change in {
        "date": lambda _: f"{day.name:%Y-%m-%d}",
        "spot": lambda _: f"{next(spots):.2f}",
        "vol": lambda old: f"{float(old) + _VOL_RISE:.3f}",
        "|".join(market.fx): lambda old: f"{float(old) * (1 + _FX_RISE):.2f}",
    }.items():
        text = _changed(text, key, change)
    return "\n".join([_TITLE, *text.splitlines()[1:], ""])


def _changed(text: str, key: str, change: Callable[[str], str]) -> str:
    return re.sub(rf"(?m)^({key}) = (\S+)", lambda line: f"{line[1]} = {change(line[2])}", text)


def next_book(text: str) -> str:
    """The book with one more made-up note, in dollars, which is struck on the next day."""
    headings, *rows = text.splitlines()
    new = "ELS-7,S&P500,2026-08-07,90-90-85-85-80-75/55KI,6m,6.2,2000000,,,USD"
    return "\n".join([f"{headings},currency", *(f"{row},KRW" for row in rows), new, ""])
