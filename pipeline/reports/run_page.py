"""The page of a run: the book's risk today."""

import pandas as pd

from engines.risk.note.entry import Entry
from engines.risk.note.ladders import ALL
from engines.settings import ENGINES
from pipeline.reports import charts
from pipeline.reports.page import Block, Chart, Headline, Page, Section
from pipeline.reports.page_tables import page_table
from pipeline.reports.run_calendar import calendar_section
from pipeline.reports.run_greeks import greeks_section, vega_section
from pipeline.reports.run_hedges import margin_parts, orders_section
from pipeline.reports.run_note import note_section
from pipeline.reports.run_scenarios import scenario_section
from pipeline.reports.wording import Money, counted, notices, number, sentence
from pipeline.views.note_views import RUN_NOTES
from pipeline.views.run_views import VAR
from scenarios.market.currencies import fx_rate
from storage.runs import undone
from storage.runs.inputs import entry_of
from storage.runs.run import Run
from storage.runs.tables import Tables

_CONFIDENCE = 0.99


def run_page(run: Run, name: str, note: str | None, skip_failed: bool) -> Page:
    """The report on the run in the store `name`. `note` is the one to show in detail."""
    tables = run.tables(skip_failed=skip_failed)
    if note is not None:
        run.select([note])
    market = run.market
    entries = [entry_of(document) for document in run.attributes["inputs"]["notes"]]
    valued = [entry for entry in entries if entry.terms.id not in run.failed]
    held = [entry for entry in valued if entry.counts(market.date)]
    faces = {e.terms.id: e.terms.notional * fx_rate(market, e.terms.currency) for e in entries}
    money = Money.of([faces[entry.terms.id] for entry in held or entries], tables.currency)
    has_var = "day" in run.book.dims
    largest_call, margin = margin_parts(tables, money)
    can_order = tables.has_positions or any(underlying.future for underlying in market.underlyings.values())
    return Page(
        f"Book risk on {market.date}",
        f"{counted(len(entries), 'note')}, {counted(len(run.scenarios), 'scenario')}. Amounts are in "
        f"{money.name}, from the desk's side: a gain to the desk is positive.",
        [*_headlines(tables, [faces[entry.terms.id] for entry in held], money, has_var), *largest_call],
        _notices(run, valued, held),
        [
            scenario_section(run.scenarios, tables, money),
            *margin,
            greeks_section(tables, money),
            vega_section(tables, money),
            *([orders_section(tables, money)] if can_order else []),
            _ladders(tables, money),
            *([_value_at_risk(run, tables, money)] if has_var else []),
            _knock_ins(tables, money),
            calendar_section(tables, money),
            note_section(run, valued, note),
            _notes(run, tables, entries, faces, money),
        ],
        {"Run": name, "Inputs": run.attributes["fingerprint"]},
    )


def _headlines(tables: Tables, faces: list[float], money: Money, has_var: bool) -> list[Headline]:
    total, pnl, is_net = tables.risk(by=()).iloc[0], tables.pnl(), tables.has_positions

    def net(name: str, column: str) -> Headline:
        parts = f"notes {money.text(total[column])}, hedges {money.text(total[f'positions_{column}'])}"
        return money.headline(name, total[f"net_{column}"], parts)

    remark = f"{counted(len(faces), 'note')}, {money.text(sum(faces))} of face"
    hedge = money.headline("Delta hedge", -total["cash_delta"], "of the underlyings to hold, net")
    headlines = [money.headline("Value of the notes", total["value"], remark)]
    headlines.append(net("Net delta", "cash_delta") if is_net else hedge)
    if "cash_vega" in total:
        vega = money.headline("Vega", total["cash_vega"], "if every vol rises one point")
        headlines.append(net("Net vega", "cash_vega") if is_net else vega)
    view = "net" if is_net else "hedged"
    if len(pnl) > 1:
        worst = pnl[f"{view}_pnl"].drop("base").idxmin()
        headlines.append(
            money.headline("Worst scenario", pnl.loc[worst, f"{view}_pnl"], f"{view}, in {worst}")
        )
    if has_var:
        var = tables.value_at_risk(confidence=_CONFIDENCE).iloc[0]
        lead, remark = var["var"], f"unhedged; hedged {money.text(var['hedged_var'])}"
        if is_net:
            lead, remark = var["net_var"], f"net; the notes alone {money.text(var['var'])}"
        headlines.append(money.headline(f"{_CONFIDENCE:.0%} VaR", lead, f"a day's loss, {remark}"))
    if len(steps := tables.knock_in_map().reset_index()):
        first = steps.loc[steps["move"].idxmax()]
        remark = f"{first['underlying']} at {first['spot']:,.2f}; {money.text(first['notional'])} of face"
        headlines.append(Headline("Nearest knock-in", number(100 * first["move"], 1), "%", remark))
    return headlines


def _notices(run: Run, valued: list[Entry], held: list[Entry]) -> list[str]:
    """Sentences on the notes that need a warning. `valued` did not fail, and `held` count in the totals."""
    counting, today = {entry.terms.id for entry in held}, run.market.date
    live = [entry for entry in held if entry.status == "live"]
    kinds = {
        "Ended earlier, so in no total": [e for e in valued if e.ending and e.terms.id not in counting],
        "Ended today or not yet paid, so worth the payout and without risk": [e for e in held if e.ending],
        "Struck later, so valued as a forward start": [e for e in live if e.is_forward(today)],
        "Not yet struck, so in no total": [e for e in valued if e.status == "not struck"],
        "Knocked in": [e for e in live if e.knocked_in],
        "Past unknown, so weighted by the chance of a knock-in": [e for e in live if e.unknown_past],
        "Valued by Monte Carlo, with sampling error": [e for e in live if ENGINES[e.engine].is_sampled],
    }
    sentences = notices(
        [("FAILED, and missing from every total", list(run.failed))]
        + [(kind, [entry.terms.id for entry in entries]) for kind, entries in kinds.items()]
    )
    for shocks in ([scenario.name for scenario in run.scenarios], undone.LADDERS, undone.VAR):
        sentences += map(sentence, run.undone(sorted(counting), shocks))
    if repaired := run.attributes["correlation_repaired"]:
        sentences.append(
            f"Correlations had to be repaired in {counted(len(repaired), 'scenario')}, such as {repaired[0]}."
        )
    return sentences


def _ladders(tables: Tables, money: Money) -> Section:
    ladders = tables.ladders()
    names = list(ladders.index.unique("underlying"))
    # Each chart's title and caption, and the sign that turns a delta into its hedge.
    views = {"pnl": ("P&L, unhedged", "The notes alone.", 1)}
    if tables.has_positions:
        views["net_pnl"] = ("P&L, net", "With the positions held.", 1)
        views["net_cash_delta"] = (
            "Hedge to add",
            "The value to buy of what has moved, beyond the positions.",
            -1,
        )
    else:
        views["hedged_pnl"] = ("P&L, hedged", "With today's delta hedge held.", 1)
        views["cash_delta"] = ("Hedge needed", "The value to hold of what has moved.", -1)
    blocks = []
    for column, (title, caption, sign) in views.items():
        table = sign * ladders[column].unstack("underlying")
        lines = [charts.nth_line(i, n, money.scaled(table[n])) for i, n in enumerate(names) if n != ALL]
        lines += [charts.line("all", money.scaled(table[ALL]), charts.INK, dash="dot")] * (len(lines) > 1)
        moves = charts.axis("move of the spot", tickformat="+.0%", hoverformat="+.1%")
        figure = charts.figure(lines, moves, charts.axis(money.name), table.index)
        blocks.append(Chart(title, caption, figure, 2))
    remark = "Had one underlying, or all, closed today after this move. Under a barrier, notes knock in."
    return Section("Ladders", remark, blocks)


def _value_at_risk(run: Run, tables: Tables, money: Money) -> Section:
    risk = pd.concat([tables.value_at_risk(confidence=level) for level in (0.95, 0.975, _CONFIDENCE)])
    rows = risk.reset_index(drop=True).assign(confidence=[f"{100 * level:g}%" for level in risk.index])
    with_positions = {"var": "VaR, notes", "es": "ES, notes", "hedged_var": "", "hedged_es": ""}
    labels = with_positions if tables.has_positions else {}
    signs = f"In {money.name}. A loss is positive; a negative figure is a gain."
    table = page_table(VAR, rows, "One-day VaR and expected shortfall", signs, money, **labels)
    pnl = run.book[["day_pnl", "day_hedged_pnl"]].drop_sel(note=list(run.failed)).sum("note", skipna=False)
    name, hedged, caption = "hedged", pnl["day_hedged_pnl"], "Hedged is with today's delta hedge held."
    if tables.has_positions and run.positions is not None:
        name, caption = "net", "Net is with the positions held."
        hedged = pnl["day_pnl"] + run.positions["day_pnl"].sum("position", skipna=False)
    lines = [
        charts.line("unhedged", money.scaled(pnl["day_pnl"]), charts.BLUE, width=1),
        charts.line(name, money.scaled(hedged), charts.ORANGE, width=1),
    ]
    chart = Chart("P&L under each day's moves", caption, charts.over_time(lines, money.name, pnl["day"]), 6)
    remark = (
        f"Had the next close moved as on each of {counted(pnl.sizes['day'], 'past day')}. These are the "
        f"moves {tables.var_moves}."
    )
    return Section("VaR", remark, [chart, table])


def _knock_ins(tables: Tables, money: Money) -> Section:
    steps, names = tables.knock_in_map(), list(tables.risk().index.unique("underlying"))
    if steps.empty:
        return Section("Knock-in map", "No live note has a barrier that it has yet to cross.")
    views = {
        "cumulative_notional": ("Face that knocks in", "All that lies above the fall."),
        "cumulative_sale": ("Hedge to sell on the way", "As the notes knock in, their delta drops."),
    }
    blocks: list[Block] = []
    for column, (title, caption) in views.items():
        lines = []
        for name, rungs in steps.groupby("underlying", sort=False):
            moves = [0.0, *rungs["move"], max(steps["move"].min() - 0.05, -1)]
            amounts = money.scaled([0.0, *rungs[column], rungs[column].iloc[-1]])
            lines.append(charts.nth_line(names.index(name), str(name), amounts, moves, shape="hv"))
        falls = charts.axis("fall of that underlying alone", tickformat=".0%", hoverformat=".1%")
        figure = charts.figure(lines, falls, charts.axis(money.name), showlegend=True)
        blocks.append(Chart(title, caption, figure))
    remark = "Had one underlying alone fallen today. A note is counted under each of its underlyings."
    return Section("Knock-in map", remark, blocks)


def _notes(run: Run, tables: Tables, entries: list[Entry], faces: dict[str, float], money: Money) -> Section:
    caption = f"Price (or payout) is the holder's, per 100 of face. Amounts are the desk's, in {money.name}."
    rows = RUN_NOTES.rows(run, tables, entries, faces)
    table = page_table(RUN_NOTES, rows, RUN_NOTES.title, caption, money)
    return Section("Notes", "Click a heading to sort.", [table])
