"""The page of `els surface`: each underlying's quotes, its fit and its local vol."""

from collections.abc import Sequence

import numpy as np

from pipeline.reports import charts
from pipeline.reports.charts import Json
from pipeline.reports.page import Block, Chart, Headline, Page, Section
from pipeline.reports.page_tables import page_table
from pipeline.reports.wording import counted, number
from pipeline.smiles import Reach, SmileReview
from pipeline.views.smile_views import ARBITRAGE, arbitrage_rows
from scenarios.market.curves import tenor_text
from scenarios.smiles.black import option_value
from scenarios.smiles.comparison import Comparison
from scenarios.smiles.fit import WORTHLESS
from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError

_SHOWN_YEARS = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 5])
_ACROSS = "strike, % of the spot"


def smile_page(review: SmileReview) -> Page:
    """A section for each smile, under the doubts."""
    market, smiles, reaches, doubts = review
    if not smiles:
        raise InputError(f"{market.source} has no smile to draw. Give an underlying a surface or ssvi.")
    headlines = []
    for name, compared in smiles.items():
        (rms, worst), surface = compared.misses(), market.underlying(name).surface
        basis = counted(len(compared.vols), "quote") if surface else "SSVI"
        headlines.append(
            Headline(name, number(rms, 3), "vol points rms", f"{basis}; {number(worst, 3)} at worst")
        )
    summary = f"On {market.date}. When a spot moves, the sticky rule is {market.sticky_rule}."
    sections = [_section(compared, reaches[name]) for name, compared in smiles.items()]
    return Page("Smiles", summary, headlines, doubts, sections, {"Market": market.source})


def _section(compared: Comparison, reaches: Sequence[Reach]) -> Section:
    underlying = compared.market.underlying(compared.name)
    quoted = 100 * compared.strikes / underlying.spot
    barriers = [100 * reach.barrier / underlying.spot for reach in reaches]
    low, high = (quoted.min(), quoted.max()) if underlying.surface else (40.0, 150.0)
    strikes = np.linspace(max(min([35.0, low, *barriers]) - 5, 2.0), min(high, 200) + 10, 240)
    rules = [charts.rule("x", min(barriers), "lowest barrier", charts.RED)] if barriers else []
    implied, local = (_curves(compared, strikes, rules, local=is_local) for is_local in (False, True))
    caption = "Lines are the model, and dots the quotes. Click an expiry to show or hide it."
    blocks: list[Block] = [
        Chart("Implied vol", caption, implied),
        Chart("Local vol", "Just before each expiry, on a log scale.", local),
    ]
    if not underlying.surface:
        return Section(compared.name, f"SSVI, at a spot of {underlying.spot:,g}.", blocks)
    errors, coverage = _errors(compared, quoted), _coverage(compared, quoted, reaches, barriers)
    blocks += [
        Chart(
            "Errors", "The model's vol less the quote. Options that are worth nothing are left out.", errors
        ),
        Chart("Where there are quotes", "Beyond them, prices rest on the wing.", coverage),
    ]
    if rows := arbitrage_rows(compared):
        blocks.append(page_table(ARBITRAGE, rows, ARBITRAGE.title, "No model can meet them."))
    remark = f"At a spot of {underlying.spot:,g}, with a wing of {underlying.surface.wing:g}."
    return Section(compared.name, remark, blocks)


def _curves(compared: Comparison, strikes: Floats, rules: list[Json], *, local: bool) -> Json:
    """Implied or `local` vol by strike, a line for each expiry. At first only the usual tenors show."""
    underlying, expiries = compared.market.underlying(compared.name), np.unique(compared.years)
    shown = np.unique(np.abs(np.log(expiries[:, None] / _SHOWN_YEARS)).argmin(axis=0)).tolist()
    hidden = [] if len(expiries) > 20 else [index for index in range(len(expiries)) if index not in shown]
    traces = []
    for index in sorted([*shown, *hidden]):
        years = expiries[index]
        name, shade = tenor_text(years), charts.colour([*shown, *hidden].index(index))
        k = np.log(strikes / 100 * underlying.spot / compared.forwards(years))  # log-moneyness
        if local:
            vols = np.sqrt(compared.smile.local_variance(years * (1 - 1e-9), k))
        else:
            vols = compared.smile.implied_vol(years, k)
            vols = np.where(option_value(k, vols * np.sqrt(years)) > WORTHLESS / 100, vols, np.nan)
        group = {"legendgroup": name, "visible": index in shown or "legendonly"}
        traces.append(charts.line(name, 100 * vols, shade, strikes) | group)
        if underlying.surface and not local:
            among = compared.years == years
            at = 100 * compared.strikes[among] / underlying.spot
            dots = charts.points(name, at, 100 * compared.vols[among], shade, size=5)
            traces.append(dots | group | {"showlegend": False})
    scale = {"type": "log", "tickvals": [1, 2, 5, 10, 15, 20, 30, 50, 100, 200, 400]} if local else {}
    across = charts.axis("price, % of the spot" if local else _ACROSS, range=charts.listed(strikes[[0, -1]]))
    return charts.figure(traces, across, charts.axis("vol, %", **scale), shapes=rules)


def _errors(compared: Comparison, quoted: Floats) -> Json:
    """The model's vol less each quote, against `quoted`: the strikes in percent of the spot."""
    has_arbitrage, traces = np.isin(np.arange(len(quoted)), list(compared.arbitrage)), []
    kinds = (("quotes", ~has_arbitrage, charts.BLUE), ("with arbitrage", has_arbitrage, charts.RED))
    for name, among, shade in kinds:
        if labels := [compared.label(quote) for quote in np.flatnonzero(among).tolist()]:
            traces.append(charts.points(name, quoted[among], compared.errors[among], shade, labels, size=5))
    return charts.figure(traces, charts.axis(_ACROSS), charts.axis("vol points"))


def _coverage(compared: Comparison, quoted: Floats, reaches: Sequence[Reach], barriers: list[float]) -> Json:
    """The quotes by strike and expiry, beside each note's barrier at its maturity."""
    traces = [charts.points("quotes", quoted, compared.years, charts.GREY, size=4)]
    if reaches:
        years, notes = [reach.years for reach in reaches], [reach.note for reach in reaches]
        traces.append(charts.points("barriers at maturity", barriers, years, charts.RED, notes, symbol="x"))
    return charts.figure(traces, charts.axis(_ACROSS), charts.axis("years"))
