"""Columns that several tables share. The Greeks' units are those of the table of measures."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from engines.risk.measures import MEASURES, Measure
from pipeline.views.table import Column
from storage.exports.spreadsheets import PERCENT

DESK = "{currency}, from the desk's side"  # for titles
PERCENT_OF_FIXING, ROWS_CURRENCY = "% of the initial fixing", "the row's currency"


def fixed(decimals: int, scale: float = 1.0) -> Callable[[float], str]:
    """A column's `form` with so many decimals. With a `scale` of 100, a fraction shows in percent."""
    return lambda value: f"{scale * value:z,.{decimals}f}"


def amount(label: str = "", heading: str = "", per: str = "") -> Column:
    """A column in the book's currency, from the desk's side. `per` is the move that a Greek is quoted for."""
    return Column(label, f"{{desk}}, per {per}" if per else "{desk}", heading=heading, is_money=True)


def face(label: str = "") -> Column:
    """A column of notionals, which are positive for the notes that the desk has issued."""
    return Column(label, "face issued", is_money=True)


def fraction(label: str = "", form: str = "{:z.1%}", heading: str = "") -> Column:
    """A column of fractions, shown as percentages."""
    return Column(label, PERCENT, form.format, heading)


def labelled(*names: str) -> dict[str, Column]:
    """Columns with no unit, which a report shows under their capitalised names."""
    return {name: Column(name.replace("_", " ").capitalize()) for name in names}


def with_positions(columns: Mapping[str, Column]) -> dict[str, Column]:
    """The notes' columns, and for each X of them the hedges' `positions_X` and the sum `net_X`."""
    return dict(columns) | {
        f"{prefix}_{name}": replace(
            column,
            label=column.label and f"{column.label}, {label}",
            heading=column.heading and f"{heading} {column.heading}",
        )
        for prefix, label, heading in (("positions", "hedges", "positions'"), ("net", "net", "net"))
        for name, column in columns.items()
    }


def cash_greeks(*reported: str) -> dict[str, Column]:
    """A column for each cash Greek. A report shows those that are `reported`, and by default all."""
    return {
        name: column if name in reported or not reported else replace(column, label="")
        for name, column in _CASH_GREEKS.items()
    }


def _in_cash(measure: Measure) -> dict[str, Column]:
    """A measure's column in cash. Gamma has a second one, for the terms across underlyings."""
    names = [measure.name, "cross_gamma"] if measure.name == "gamma" else [measure.name]
    per = measure.cash_unit.partition(" per ")[2]
    return {f"cash_{name}": amount(name.replace("_", " ").capitalize(), per=per) for name in names}


_ADDITIVE = [measure for measure in MEASURES.values() if measure.cash_unit]
_CASH_GREEKS = {
    name: column
    for measure in sorted(_ADDITIVE, key=lambda measure: not measure.rank)  # those by underlying first
    if measure.name != "price"
    for name, column in _in_cash(measure).items()
} | {"cash_fx": amount("FX", per="1% rise")}
# The price and the Greeks of one note.
PER_HUNDRED = {measure.name: Column(unit=f"{measure.unit}, holder's side") for measure in _ADDITIVE}
PNL = amount("P&L", "P&L")
