"""The command `els replay`."""

import sys
from pathlib import Path
from typing import Annotated

from pipeline.commands import options
from pipeline.commands.options import flag


def replay(
    book: options.Book,
    prices: options.Prices = None,
    start: Annotated[
        str | None, flag("--from", "DATE", "The first issue. [default: the first close]")
    ] = None,
    end: Annotated[str | None, flag("--to", "DATE", "The last issue. [default: the last close]")] = None,
    strike_date: options.StrikeDate = None,
    notional: options.Notional = None,
    day_first: options.DayFirst = None,
    market: Annotated[
        Path | None, flag("--market", "FILE", "A market, for its splits and calendars.")
    ] = None,
    roll: options.Roll = None,
    lead_days: options.LeadDays = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Issue each note again on every past day, and count the outcomes."""
    arguments = options.as_arguments(locals(), "out", "overwrite")
    from pipeline import replays
    from pipeline.views.destination import Destination
    from pipeline.views.replay_views import show_replay

    destination = Destination(as_json, out, overwrite, [book, market, *(prices or ())])
    show_replay(replays.replay(**arguments, progress=sys.stderr.isatty()), destination)
