"""The page of a backtest: which strategy to use, and what it costs."""

import json
from pathlib import PurePath

import numpy as np
import pandas as pd
import xarray as xr

from engines.hedging.result_tables import is_simulated
from pipeline.reports import charts
from pipeline.reports.backtest_instruments import instrument_sections
from pipeline.reports.backtest_notes import issue_section, level_section, longest_first, notes_section
from pipeline.reports.page import Block, Chart, Choice, Headline, Page, PageTable, Section
from pipeline.reports.page_tables import page_table
from pipeline.reports.wording import Money, counted, notices
from pipeline.views.result_views import DIFFERENCES, EXPLAIN, SUMMARY

_MOST_DAYS = 800
_BINS = 60
_DWARFING = 5  # an unhedged P&L this many times the others would flatten them, so it starts hidden


def backtest_page(result: xr.Dataset, name: str, note: str | None) -> Page:
    """The report on the backtest in the store `name`. `note` is the one whose life is shown first."""
    dates, attributes = result["date"].to_numpy().astype("datetime64[D]"), result.attrs
    money = Money.of(result["notional"], attributes.get("currency"))
    summary = pd.DataFrame(SUMMARY.rows(result)).set_index("strategy")
    risk = "std" if is_simulated(result) else "daily_std"
    order = list(summary[risk].sort_values(kind="stable").index)
    if is_simulated(result):
        world = f"{attributes['paths']:,} simulated paths ({attributes['world']}, seed {attributes['seed']})"
    else:
        files = (PurePath(path).name for path in attributes.get("prices", "").split(", "))
        world = f"the closes in {', '.join(files)}"
    costs = zip(*(result[key].to_numpy() for key in ("underlying", "cost_bp", "sales_tax_bp")), strict=True)
    return Page(
        f"Hedge backtest, {dates[0]} to {dates[-1]}",
        f"{counted(result.sizes['note'], 'note')} over {world}. Amounts are in {money.name}, from the desk's "
        "side: a gain to the desk is positive.",
        _headlines(result, summary, order[0], money),
        _notices(result),
        [
            _strategies(result, summary, risk, money),
            _explanation(result, order, money),
            *instrument_sections(result, money),
            level_section(result, note),
            _distributions(result, order, money),
            *([issue_section(result, order, money)] if "series" in result else []),
            notes_section(result, money),
        ],
        {
            "Result": name,
            "Model": attributes["model"] + ", local vol" * ("sticky" in attributes),
            **({"Delta": f"sticky {attributes['sticky']}"} if "sticky" in attributes else {}),
            **{key.capitalize(): attributes[key] for key in ("surfaces", "instrument") if key in attributes},
            **({"Exchange rates": PurePath(attributes["fx"]).name} if "fx" in attributes else {}),
            "Trades": "at the next close" if attributes["next_close"] else "at the close",
            "Costs": ", ".join(
                f"{u} {bp:g} bp" + f" and {tax:g} bp on sales" * bool(tax) for u, bp, tax in costs
            ),
        },
    )


def _headlines(result: xr.Dataset, summary: pd.DataFrame, steadiest: str, money: Money) -> list[Headline]:
    """The leading figures, of the `steadiest` strategy: the one with the least standard deviation."""
    best = summary.loc[steadiest]

    def figure(name: str, statistic: str, remark: str) -> Headline:
        if "none" in summary.index and steadiest != "none":
            remark += f"; unhedged {money.text(summary.loc['none', statistic])}"
        return money.headline(name, best[statistic], remark)

    face = money.text(result["notional"].sum())
    if is_simulated(result):
        knocked = np.average(result["knock_in_share"], weights=np.abs(result["notional"]))
        figures = [
            figure("Mean P&L", "mean", f"± {money.text(best['stderr'])}"),
            figure("Standard deviation", "std", "of the final P&L"),
            figure("95% expected shortfall", "es95", "a loss"),
        ]
        knock_ins = Headline(
            "Chance of knock-in", f"{100 * knocked:.1f}", "%", f"weighted over {face} of face"
        )
    else:
        figures = [
            figure("P&L", "pnl", "after costs"),
            figure("Drawdown", "drawdown", "the deepest"),
            figure("Daily 95% ES", "daily_es95", "a loss"),
        ]
        count, losses = int(result["knock_in_date"].notnull().sum()), int((result["outcome"] == "loss").sum())
        remark = f"{losses:,} repaid at a loss; {face} of face in all"
        knock_ins = Headline(
            "Knocked in", f"{count:,}", f"of {counted(result.sizes['note'], 'note')}", remark
        )
    among = f"the steadiest of {len(summary)}" if len(summary) > 1 else "the only one run"
    name, _, parameters = steadiest.partition(":")
    return [
        Headline("Strategy", name, parameters, f"{among}; the figures beside are its own"),
        *figures,
        money.headline("Trading costs", best["costs"], f"on {money.text(best['turnover'])} traded"),
        knock_ins,
    ]


def _notices(result: xr.Dataset) -> list[str]:
    ids = result["note"].to_numpy()
    live = result["value"] != 0 if is_simulated(result) else result["outcome"] == "live"
    return notices(
        [
            ("Left out, so in no total", list(json.loads(result.attrs["left_out"]))),
            ("Still alive at the end, so marked to model and not settled", list(ids[live.to_numpy()])),
        ]
    )


def _strategies(result: xr.Dataset, summary: pd.DataFrame, risk: str, money: Money) -> Section:
    """The strategies side by side. `risk` names the column of `summary` that is their standard deviation."""
    names, simulated = list(summary.index), is_simulated(result)
    lines = [charts.nth_line(i, n, money.scaled(result["book_pnl"][i])) for i, n in enumerate(names)]
    largest = abs(result["book_pnl"]).max("date").to_series()
    if "none" in names and largest["none"] > _DWARFING * largest.drop("none").max():
        lines[names.index("none")]["visible"] = "legendonly"
    course = charts.over_time(lines, money.name, result["date"], showlegend=True)
    costs, risks = money.scaled(summary["costs"]), money.scaled(summary[risk])
    marks = [charts.points(n, costs[[i]], risks[[i]], charts.colour(i), size=13) for i, n in enumerate(names)]
    # The unhedged book is often tens of times as risky as a hedged one, which calls for a log scale.
    scale = {"type": "log", "dtick": "D2"} if 0 < 10 * risks.min() < risks.max() else {"rangemode": "tozero"}
    risk_axis = charts.axis(SUMMARY.column(risk).label.lower() + " (log scale)" * ("type" in scale), **scale)
    trade_off = charts.figure(marks, charts.axis("trading costs"), risk_axis, showlegend=True)
    signs = f"In {money.name}. For VaR, ES and drawdown, a loss is positive."
    caption = (
        f"The mean of the first {result.attrs['explained_paths']:,} paths." if simulated else "After costs."
    )
    blocks: list[Block] = [
        Chart("Cumulative P&L", f"{caption} Click a name to show or hide its line.", course),
        Chart("Cost against risk", f"In {money.name}. Lower and further left is better.", trade_off),
        page_table(SUMMARY, summary.reset_index(), "The book by strategy", signs, money),
    ]
    if simulated and len(names) > 1:
        blocks.append(_differences(result, str(summary[risk].idxmin()), money))
    remark = "Each starts from the model price, with no margin, and trades the book's net position."
    remark += " One history is one draw: it cannot rank their mean P&L." * (not simulated)
    return Section("Strategies", remark, blocks)


def _differences(result: xr.Dataset, versus: str, money: Money) -> PageTable:
    """Each strategy's statistics less those of `versus`, with half of the 95% confidence interval."""
    table = pd.DataFrame(DIFFERENCES.rows(result))
    table = table[table["versus"] == versus]
    cells = {"Strategy": list(table["strategy"].unique())}
    for statistic in ("mean", "std", "es95", "costs"):
        rows = table[table["statistic"] == statistic]
        middles, margins = money.cells(rows["difference"]), money.cells(rows["high"] - rows["difference"])
        cells[SUMMARY.column(statistic).label] = list(map("{} ± {}".format, middles, margins))
    caption = f"On the same paths, in {money.name}, with 95% confidence intervals."
    return PageTable(f"Each strategy less {versus}", caption, cells)


def _explanation(result: xr.Dataset, order: list[str], money: Money) -> Section:
    shown = result[["book_pnl", "sample_holding"]].assign(total=result["book_explain"].cumsum("date"))
    shown = shown.isel(date=charts.thinned(result.sizes["date"], _MOST_DAYS), sample=longest_first(result)[0])
    options = {name: _explained(shown.sel(strategy=name), money) for name in order}
    remark = "Each day's P&L is split by the Greeks of the day before. Delta is the mismatch of the hedge."
    if rule := result.attrs.get("sticky"):
        remark += f" It is against the sticky {rule} delta; vega and skew are what vols did beyond that rule."
    if is_simulated(result):
        remark += f" These are means over the first {result.attrs['explained_paths']:,} paths."
    return Section("P&L explain and hedge", remark, [Choice("Strategy", options)])


def _explained(book: xr.Dataset, money: Money) -> list[Chart]:
    """One strategy's explain, in total and over time, and its holdings."""
    terms = [EXPLAIN.column(term).heading for term in book["term"].to_numpy()]
    totals = money.scaled(book["total"].transpose("term", "date"))
    waterfall = charts.waterfall([*terms, "P&L"], totals[:, -1], money.name, money.decimals)
    lines = [charts.nth_line(i, term, totals[i]) for i, term in enumerate(terms) if totals[i].any()]
    lines.append(charts.line("P&L", money.scaled(book["book_pnl"]), charts.INK, width=2.5))
    # Steps, since a slope would show a holding through months in which no note is alive.
    holdings = [
        charts.nth_line(index, name, money.scaled(book["sample_holding"].sel(underlying=name)), shape="hv")
        for index, name in enumerate(book["underlying"].to_numpy())
    ]
    course, held = (charts.over_time(t, money.name, book["date"], showlegend=True) for t in (lines, holdings))
    caption = "The book's net holding of each underlying, by value"
    caption += f", on path {int(book['sample']) + 1}" * is_simulated(book)
    if book.sizes["date"] == _MOST_DAYS:
        caption += f", on {_MOST_DAYS} evenly spread days"
    return [
        Chart("What made the P&L", "The terms add up to it exactly.", waterfall),
        Chart("The same over time", "Cumulative.", course),
        Chart("Hedge positions", f"{caption}.", held, 6),
    ]


def _distributions(result: xr.Dataset, order: list[str], money: Money) -> Section:
    names = list(result["strategy"].to_numpy())
    if is_simulated(result):
        title, unit, pnl = "Final P&L", "paths", money.scaled(result["path_pnl"])
    else:
        title, unit, pnl = "Daily P&L", "days", np.diff(money.scaled(result["book_pnl"]), prepend=0.0)
    shares = np.linspace(0, 1, 201)[1:-1]
    curves = [
        charts.nth_line(index, name, shares, np.quantile(pnl[index], shares))
        for index, name in enumerate(names)
    ]
    below = charts.axis(f"share of {unit} below", tickformat=".0%", hoverformat=".1%")
    together = charts.figure(curves, charts.axis(money.name), below, showlegend=True)
    options = {}
    for name in order:
        index = names.index(name)
        counts, edges = np.histogram(pnl[index], _BINS)
        trace = {"type": "bar", "x": charts.listed((edges[1:] + edges[:-1]) / 2), "y": counts.tolist()}
        trace["marker"] = {"color": charts.colour(index)}
        tail = charts.rule("x", float(np.quantile(pnl[index], 0.05)), "worst 5%", charts.RED)
        histogram = charts.figure(
            [trace], charts.axis(money.name), charts.axis(unit), bargap=0.08, shapes=[tail]
        )
        options[name] = [
            Chart(title, f"Of all {pnl.shape[1]:,} {unit}.", histogram, 3 if is_simulated(result) else 6)
        ]
        if is_simulated(result):
            options[name].append(_fan(result, index, money))
    overview = Chart(f"{title}, every strategy", "A steeper line is a narrower spread.", together, 6)
    return Section("Distributions", "Of the netted book.", [Choice("Strategy", options), overview])


def _fan(result: xr.Dataset, strategy: int, money: Money) -> Chart:
    """Quantiles of one strategy's cumulative P&L by day, with the bands between them shaded."""
    bands = result["book_pnl_quantile"].isel(
        strategy=strategy, date=charts.thinned(result.sizes["date"], _MOST_DAYS)
    )
    lines: list[charts.Json] = []
    for share, band in zip(bands["quantile"].to_numpy(), bands, strict=True):
        line = charts.line(f"{share:.0%}", money.scaled(band), charts.BLUE, width=2 if share == 0.5 else 0.4)
        shading = f"rgba(37,99,168,{0.3 if 0.25 < share <= 0.75 else 0.12})"  # down to the line before
        lines.append(line | {"fill": "tonexty", "fillcolor": shading} if lines else line)
    figure = charts.over_time(lines, money.name, bands["date"], showlegend=False)
    return Chart("Cumulative P&L over the paths", "The median, the middle half, and 5% to 95%.", figure)
