"""One note of a run in detail."""

import numpy as np

from engines.risk.measures import MEASURES
from engines.risk.note.entry import Entry
from pipeline.reports import charts
from pipeline.reports.page import Block, Chart, Choice, Section
from pipeline.runs.profiles import Profiles, profiles_of
from scenarios.market.currencies import fx_rate
from scenarios.support.errors import InputError
from storage.runs.run import Run

_TITLE = "One note"


def note_section(run: Run, entries: list[Entry], note: str | None) -> Section:
    """Price and Greeks over level and time, of `note` or else of the largest live note that has a cube."""
    if note is None:
        with_cubes = [entry for entry in entries if entry.has_cube]
        if any(entry.book_only for entry in entries):
            return Section(_TITLE, "None has a cube, since the run was made with --book-only.")
        if not with_cubes:
            return Section(_TITLE, "None has a cube: each has ended, or was valued by Monte Carlo.")
        market = run.market
        entry = max(
            with_cubes,
            key=lambda entry: (
                entry.status == "live",
                abs(entry.terms.notional) * fx_rate(market, entry.terms.currency),
            ),
        )
    else:
        entry = next(entry for entry in entries if entry.terms.id == note)
    try:
        profiles = profiles_of(run, entry)
    except InputError as error:
        raise InputError(f"{error} Give another --note.") from None
    terms = entry.terms
    remark = (
        f"{terms.id}: {'/'.join(terms.underlyings)}, {terms.structure}, {terms.coupon:g}% a year. "
        "These figures are the holder's, per 100 of face."
    )
    if len(terms.underlyings) > 1:
        remark += " The underlyings move in proportion, and the level is the worst one's."
    if any(run.market.underlyings[name].has_smile for name in terms.underlyings):
        remark += " They hold local vol fixed by price: delta and gamma are sticky local."
    if profiles.solved:
        remark += " The run has today alone, so later dates were solved for this page."
    blocks: list[Block] = []
    if run.market.date in profiles.dates and entry.status == "live":
        row = profiles.dates.index(run.market.date)
        blocks += [_profile(entry, profiles, name, row) for name in ("price", "delta", "gamma")]
    if len(profiles.dates) > 1:
        blocks.append(Choice("State", {state: _maps(entry, profiles, state) for state in profiles.figures}))
    return Section(_TITLE, remark, blocks)


def _profile(entry: Entry, profiles: Profiles, name: str, row: int) -> Chart:
    """The figure `name` against the level, in each state, on the date at `row` of the profiles."""
    lines = [
        charts.line(state, figures[name][row], charts.colour(index))
        for index, (state, figures) in enumerate(profiles.figures.items())
    ]
    rules = [charts.rule("x", min(entry.levels), "today", charts.INK), *_barrier(entry, "x")]
    figure = charts.figure(lines, charts.axis("level"), charts.axis(), profiles.levels, shapes=rules)
    return Chart(f"{name.capitalize()} today", f"{MEASURES[name].unit.capitalize()}.", figure, 2)


def _barrier(entry: Entry, direction: str) -> list[charts.Json]:
    barrier = entry.terms.barrier
    return [] if barrier is None else [charts.rule(direction, barrier, "barrier", charts.INK)]


def _maps(entry: Entry, profiles: Profiles, state: str) -> list[Chart]:
    """Heat maps of the price and three Greeks over date and level, in one state."""
    figures, dates = profiles.figures[state], np.array(profiles.dates, "datetime64[D]")
    observed = np.array(entry.schedule().observation_dates, "datetime64[D]")
    ahead = observed >= dates[0]
    strikes = np.array(entry.terms.strikes)[ahead]
    style: charts.Json = {"symbol": "diamond", "size": 7, "line": {"width": 1, "color": charts.INK}}
    marks = charts.points("strike", observed[ahead], strikes, "white", **style) | {"cliponaxis": False}
    days = charts.date_axis() | {"showgrid": False, "range": charts.listed(dates[[0, -1]])}
    maps = []
    for name in ("price", "delta", "gamma", "vega" if np.isfinite(figures["vega"]).all() else "theta"):
        trace = charts.surface(dates, profiles.levels, figures[name], signed=name != "price")
        levels = charts.axis("level", range=profiles.levels[[0, -1]].tolist(), showgrid=False)
        figure = charts.figure([trace, marks], days, levels, shapes=_barrier(entry, "y"), showlegend=False)
        caption = f"{MEASURES[name].unit.capitalize()}. Diamonds are the strikes."
        caption += " The largest 2% share the end colours." * (name != "price")
        maps.append(Chart(f"{name.capitalize()} over level and time", caption, figure))
    return maps
