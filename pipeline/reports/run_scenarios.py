"""A run's scenarios: the grid as a heat map, and the named ones."""

import re
from collections.abc import Mapping, Sequence

import pandas as pd

from pipeline.reports import charts
from pipeline.reports.page import Block, Chart, Section
from pipeline.reports.page_tables import page_table
from pipeline.reports.wording import Money, with_true_minus
from pipeline.views.run_views import SCENARIO_PNL
from scenarios.shocks.scenario import MOVES, Scenario
from storage.runs.tables import Tables

_KEYS = (*MOVES, "funding_spread", "days")
_GRID_NAME = re.compile(rf"({'|'.join(_KEYS)})(\..+)?=")
_MOST_SHOWN = 10
# The columns of P&L that are shown, without positions and with them. Scenarios are ranked by the last.
_ALONE = {"pnl": "unhedged", "hedged_pnl": "hedged"}
_NETTED = {"pnl": "notes", "positions_pnl": "hedges", "net_pnl": "net"}


def scenario_section(scenarios: Sequence[Scenario], tables: Tables, money: Money) -> Section:
    """Charts of the worst scenarios and notes, and a table of all the scenarios."""
    if len(scenarios) == 1:
        return Section("Scenarios", "This run has only today's market. Give `els run` a file of --scenarios.")
    pnl, shown = tables.pnl().drop("base"), _NETTED if tables.has_positions else _ALONE
    lead = list(shown)[-1]
    grid = pd.DataFrame.from_dict({s.name: _steps(s) for s in scenarios if _GRID_NAME.match(s.name)}, "index")
    grid = grid.fillna(0.0).loc[:, lambda table: table.nunique() > 1]  # the axes along which it varies
    blocks: list[Block] = (
        [] if grid.empty else [_grid_map(grid, pnl[column], shown[column], money) for column in (lead, "pnl")]
    )
    named = pnl if grid.empty else pnl.drop(grid.index)
    if len(named):
        worst = named.nsmallest(_MOST_SHOWN, lead)
        series = {shown[column]: money.scaled(worst[column]) for column in shown}
        caption = (
            f"The worst {len(worst)} of {len(named):,}." if len(worst) < len(named) else "The worst first."
        )
        blocks.append(Chart("Named scenarios", caption, charts.bars(list(worst.index), series, money.name)))
        blocks.append(_note_map(tables, list(worst.index), money))
    labels = {"hedged_pnl": ""} | {column: f"P&L, {words}" for column, words in shown.items()}
    rows = pnl.sort_values(lead, kind="stable").reset_index()
    caption = f"In {money.name}, the worst {shown[lead]} P&L first."
    blocks.append(page_table(SCENARIO_PNL, rows, "Every scenario", caption, money, **labels))
    held = "Net is with the positions" if tables.has_positions else "Hedged is with today's delta hedge"
    return Section("Scenarios", f"P&L from today's value. {held} held, and not traded.", blocks)


def _steps(scenario: Scenario) -> dict[str, float]:
    """A scenario's moves by the grid's axis, such as `vol` or `spot.HSCEI`."""
    steps: dict[str, float] = {}
    for key in _KEYS:
        move = getattr(scenario, key)
        steps |= (
            {f"{key}.{name}": x for name, x in move.items()} if isinstance(move, Mapping) else {key: move}
        )
    return steps


def _grid_map(grid: pd.DataFrame, pnl: pd.Series, view: str, money: Money) -> Chart:
    """P&L over the grid's first two axes. Each cell is the worst over any further axes."""
    across, down, rest = grid.columns[0], list(grid.columns[1:2]), list(grid.columns[2:])
    rows = grid[down[0]] if down else pd.Series(0.0, grid.index)
    table = pnl.loc[grid.index].groupby([rows, grid[across]]).min().unstack().iloc[::-1]
    x = [_step_text(across, step) for step in table.columns]
    y = [_step_text(down[0], step) for step in table.index] if down else [""]
    caption = f"In {money.name}." + (f" Each cell is the worst over {', '.join(rest)}." if rest else "")
    figure = charts.heat_map(money.scaled(table), x, y, (across, "".join(down)))
    return Chart(f"P&L over the grid, {view}", caption, figure)


def _step_text(axis: str, step: float) -> str:
    key = axis.partition(".")[0]
    suffix = {"spot": "%", "vol": " pt", "rate": " pt", "dividend": " pt"}.get(key, "")
    return with_true_minus(f"{step * (100 if suffix else 1):+g}{suffix}") if step else "0"


def _note_map(tables: Tables, scenarios: list[str], money: Money) -> Chart:
    """The P&L in these scenarios of the notes that fare worst in any of them."""
    column, title, rows = ("hedged_pnl", "Hedged P&L by note", "notes")
    if tables.has_positions:
        column, title, rows = "net_pnl", "P&L by note and position", "notes and positions"
    pnl = tables.pnl(by=["note"])[column].loc[scenarios].unstack("note").loc[scenarios]
    notes = list(pnl.min().nsmallest(_MOST_SHOWN).index)
    of_all = f" The {len(notes)} of {pnl.shape[1]:,} {rows} that fare worst." * (len(notes) < pnl.shape[1])
    figure = charts.heat_map(money.scaled(pnl[notes]), notes, scenarios)
    return Chart(title, f"In {money.name}.{of_all}", figure)
