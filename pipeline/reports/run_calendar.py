"""A run's calendar: what the notes are expected to pay by month, and each one's next observation."""

from dataclasses import replace

from pipeline.reports import charts
from pipeline.reports.page import Block, Chart, Section
from pipeline.reports.page_tables import page_table
from pipeline.reports.wording import Money
from pipeline.views.run_views import CALENDAR, CASH_FLOWS
from storage.runs.tables import Tables


def calendar_section(tables: Tables, money: Money) -> Section:
    """Expected payments and next observations. A run stores no chances, so they are simulated now."""
    notes, months = tables.calendar().dropna(subset="next_observation"), tables.cash_flows()
    if months.empty:
        return Section("Calendar", "No note has anything left to pay.")
    paid = {kind: -money.scaled(months[kind]) for kind in ("redemptions", "coupons")}
    figure = charts.monthly(list(months.index), paid, money.name)
    caption = f"In {money.name}. A payment is negative."
    blocks: list[Block] = [
        Chart("Expected payments", "What the desk pays out, by month.", figure),
        replace(
            page_table(CASH_FLOWS, months.reset_index(), "Expected cash flows", caption, money), columns=3
        ),
    ]
    if not notes.empty:
        error = f"a standard error of at most {100 * notes['probability_stderr'].max():.2f} points"
        caption = f"The nearest first. The chance to redeem has {error}."
        rows = notes if notes["lizard"].notna().any() else notes.drop(columns="lizard")
        blocks.append(page_table(CALENDAR, rows.reset_index(), "Next observations", caption))
    remark = "Chances and expected amounts are risk-neutral: those that give the prices, and not forecasts."
    return Section("Calendar", remark, blocks)
