"""One note of a run in detail."""

import numpy as np

from pipeline.reports import charts
from pipeline.reports.page import Block, Chart, Choice, Section
from pipeline.reports.surfaces import Surfaces, surfaces_of
from scenarios.errors import InputError
from storage.runs.inputs import Entry
from storage.runs.run import Run
from storage.units import UNITS

_TITLE = "One note"


def note_section(run: Run, entries: list[Entry], note: str | None) -> Section:
    """The note asked for, or else the largest that has a cube, a live one if there is any."""
    if note is None:
        with_cubes = [entry for entry in entries if entry.solves and entry.engine == "pde"]
        if not with_cubes:
            return Section(
                _TITLE,
                "None has a cube: each has ended, or was valued by Monte Carlo.",
            )
        entry = max(with_cubes, key=lambda entry: (entry.status == "live", abs(entry.terms.notional)))
    else:
        entry = next(entry for entry in entries if entry.terms.id == note)
    try:
        surfaces = surfaces_of(run, entry)
    except InputError as error:
        raise InputError(f"{error} Give another --note.") from None
    terms = entry.terms
    remark = (
        f"{terms.id}: {'/'.join(terms.underlyings)}, {terms.structure}, {terms.coupon:g}% a year. "
        "These figures are the holder's, per 100 of face."
    )
    if len(terms.underlyings) > 1:
        remark += " The underlyings move in proportion, and the level is the worst one's."
    if surfaces.solved:
        remark += " The run has today alone, so later dates were solved for this page."
    blocks: list[Block] = []
    if run.market.date in surfaces.dates and entry.status == "live":
        row = surfaces.dates.index(run.market.date)
        blocks += [_profile(entry, surfaces, name, row) for name in ("price", "delta", "gamma")]
    if len(surfaces.dates) > 1:
        blocks.append(Choice("State", {state: _maps(entry, surfaces, state) for state in surfaces.figures}))
    return Section(_TITLE, remark, blocks)


def _profile(entry: Entry, surfaces: Surfaces, name: str, row: int) -> Chart:
    lines = [
        charts.line(state, figures[name][row], charts.colour(index))
        for index, (state, figures) in enumerate(surfaces.figures.items())
    ]
    rules = [charts.rule("x", min(entry.levels), "today", charts.INK), *_barrier(entry, "x")]
    figure = charts.figure(lines, charts.axis("level"), charts.axis(), surfaces.levels, shapes=rules)
    return Chart(f"{name.capitalize()} today", f"{UNITS[name].capitalize()}.", figure, 2)


def _barrier(entry: Entry, direction: str) -> list[charts.Json]:
    barrier = entry.terms.barrier
    return [] if barrier is None else [charts.rule(direction, barrier, "barrier", charts.INK)]


def _maps(entry: Entry, surfaces: Surfaces, state: str) -> list[Chart]:
    figures, dates = surfaces.figures[state], np.array(surfaces.dates, "datetime64[D]")
    observed = np.array(entry.schedule().observation_dates, "datetime64[D]")
    ahead = observed >= dates[0]
    strikes = np.array(entry.terms.strikes)[ahead]
    marks = charts.points(
        "strike",
        observed[ahead],
        strikes,
        "white",
        symbol="diamond",
        size=7,
        line={"width": 1, "color": charts.INK},
    ) | {"cliponaxis": False}
    days = charts.date_axis() | {"showgrid": False, "range": charts.listed(dates[[0, -1]])}
    maps = []
    for name in ("price", "delta", "gamma", "vega" if np.isfinite(figures["vega"]).all() else "theta"):
        trace = charts.surface(dates, surfaces.levels, figures[name], signed=name != "price")
        levels = charts.axis("level", range=surfaces.levels[[0, -1]].tolist(), showgrid=False)
        figure = charts.figure(
            [trace, marks],
            days,
            levels,
            shapes=_barrier(entry, "y"),
            showlegend=False,
        )
        caption = f"{UNITS[name].capitalize()}. Diamonds are the strikes."
        caption += " The largest 2% share the end colours." * (name != "price")
        maps.append(Chart(f"{name.capitalize()} over level and time", caption, figure))
    return maps
