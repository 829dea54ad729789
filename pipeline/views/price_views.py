"""Prices and Greeks as `els price` and `els query` print them, and as JSON. Nothing here loads pandas."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations, groupby, product
from typing import TYPE_CHECKING, Any

import numpy as np

from engines.risk.book.cash import named
from engines.risk.measures import BUCKETED, GREEKS, MEASURES, STICKY_DELTAS, Measure
from pipeline.pricing.quotes import BOOK_UNITS, Quote, book_totals, underlyings_of
from pipeline.views.columns import DESK, PER_HUNDRED, PERCENT_OF_FIXING, amount, cash_greeks, face
from pipeline.views.destination import Destination
from pipeline.views.table import Column, Records, Table, View
from storage.exports.spreadsheets import PERCENT

if TYPE_CHECKING:
    from pipeline.pricing.book import Targets
    from pipeline.pricing.hedges import Hedged

Figures = dict[str, Any]  # a quote's figures or a book's totals, by their names in JSON

HOLDER = "per 100 of face, from the holder's side"
_CHANCES = ("probability", "knock_in_probability", "no_knock_in_probability", "loss_probability")
# The columns of every table of quotes or of their totals.
FIGURES = {
    **PER_HUNDRED,
    **cash_greeks(),
    **dict.fromkeys(_CHANCES, Column(unit=PERCENT)),
    "value": amount(),
    "notional": face(),
    "level": Column(unit=PERCENT_OF_FIXING),
    "expected_life": Column(unit="years"),
}
# The Greeks that have no underlying, one and two.
_SCALARS, _VECTORS, _MATRICES = (
    [name for name in GREEKS if MEASURES[name].rank == rank and name not in (*BUCKETED, *STICKY_DELTAS)]
    for rank in range(3)
)
_BY_ANY_NAME = {name: m for m in MEASURES.values() for name in (m.name, m.cash_name, f"{m.name}_stderr")}
_IN_LEVEL = ("level", "delta", "delta_stderr", "delta_with_probability", "gamma", "gamma_stderr")
_PAST = ("no_knock_in_probability", "untouched_price", "knocked_in_price")
_LABELS = ("note", "underlying", "pair", "observation")  # printed first, where a table has them
_CHECKED = ("price", "difference", "limit")


def measure_of(name: str) -> Measure:
    """The measure whose axes a figure has. Any other array runs over the underlyings, as delta does."""
    return _BY_ANY_NAME.get(name, MEASURES["delta"])


def _by_note(quotes: Sequence[Quote]) -> Records:
    return [{"note": quote.id} | quote.figures for quote in quotes]


def _elements(figures: Figures, *index: int) -> Figures:
    """Each array's element for one underlying, which for a matrix is on the diagonal, or for one pair."""
    return {
        name: values[index if len(index) > 1 else index * values.ndim]
        for name, values in figures.items()
        if isinstance(values, np.ndarray) and values.ndim >= len(index) and not measure_of(name).buckets
    }


def _by_underlying(figures: Figures, names: Sequence[str]) -> Records:
    has_greeks = "delta" in figures or "cash_delta" in figures
    return [{"underlying": name} | _elements(figures, i) for i, name in enumerate(names) if has_greeks]


def _by_note_underlying(quotes: Sequence[Quote]) -> Records:
    return [{"note": q.id} | row for q in quotes for row in _by_underlying(q.figures, q.underlyings)]


def _by_pair(quotes: Sequence[Quote]) -> Records:
    return [
        {"note": quote.id, "pair": f"{first}/{second}"} | _elements(quote.figures, i, j)
        for quote in quotes
        for (i, first), (j, second) in combinations(enumerate(quote.underlyings), 2)
    ]


def by_observation(quotes: Sequence[Quote]) -> Records:
    """Monte Carlo's chance that each note ends on each of its observations."""
    return [
        {"note": q.id, "date": q.date, "observation": dt.date.fromisoformat(day), "probability": chance}
        for q in quotes
        for day, chance in q.figures.get("redemption_probability", {}).items()
    ]


def _by_check(quotes: Sequence[Quote]) -> Records:
    return [
        {"note": row["note"], "check": row["check"], "against": method}
        | {name: row[f"{method}_{name}"] for name in _CHECKED}
        for row in _by_note(quotes)
        for method in ("fine_grid", "monte_carlo")
        if f"{method}_price" in row
    ]


def _by_date(path: Sequence[Quote]) -> Records:
    """One note's quotes along its mean path, with columns such as `delta HSCEI`."""
    return [
        {"date": quote.date, **quote.figures}
        | {
            f"{name} {underlying}": value
            for name in ("level", "delta")
            for underlying, value in zip(quote.underlyings, quote.figures.get(name, ()), strict=False)
        }
        for quote in path
    ]


def _by_bucket(values: np.ndarray, measure: Measure, names: Sequence[str]) -> Records:
    """A bucketed Greek with its last axis across, and a column `all` for the sum of each row."""
    *down, across = measure.labels(names)
    return [
        dict(zip((*measure.dims[:-1], *across, "all"), (*labels, *row, row.sum()), strict=True))
        for labels, row in zip(product(*down), values.reshape(-1, len(across)), strict=True)
    ]


def _by_currency(totals: Figures, names: Sequence[str]) -> Records:
    return [{"currency": code, "cash_fx": amount} for code, amount in totals.get("cash_fx", {}).items()]


def _table(title: str, rows: Callable[..., Records], *names: str, decimals: int = 4) -> Table:
    """A printed table of the figures `names`. A row that has none of them is left out."""

    def with_figures(*source: Any) -> Records:
        return [row for row in rows(*source) if any(name in row for name in names)]

    table = Table("", title, with_figures, FIGURES, decimals=decimals, printed=(*_LABELS, *names))
    return replace(table, has_plain_headings=True)


def _in_cash(title: str, rows: Callable[..., Records], *measures: str) -> Table:
    return _table(title, rows, *(MEASURES[name].cash_name for name in measures), decimals=2)


_STATUS = ("status", "currency", "end_date", "pay_date", "engine")
_STICKY = "Delta by what stays put: local vol, vols by strike, or by moneyness"
_OF_QUOTES = (
    _table(f"{{title}}, {HOLDER}", _by_note, *_STATUS, "price", "stderr", *_SCALARS),
    _table("Greeks, per point of level and per 0.01{sticky}", _by_note_underlying, *_IN_LEVEL, *_VECTORS),
    _table(_STICKY, _by_note_underlying, *STICKY_DELTAS),
    _table("Cross Greeks, per point of level and 0.01 of correlation", _by_pair, *_MATRICES),
)
_CASH_GREEKS = f"{{singular}} Greeks, in {DESK}; gamma is the change in cash delta per 1%{{sticky}}"
_CASH_FX = f"{{singular}} FX, in {DESK}, per 1% rise of each currency"
_OF_TOTALS = (
    _in_cash(f"{{whose}}, in {DESK}", lambda totals, names: [totals], "price", *_SCALARS),
    _in_cash(_CASH_GREEKS, _by_underlying, "delta", "gamma", *_VECTORS),
    _table(_CASH_FX, _by_currency, "currency", "cash_fx", decimals=2),
)
_BUCKETS = Table("", "{greek} by {axes} {whose}{strikes}", _by_bucket, {})
_OUTCOMES = ("knock_in_probability", "loss_probability", "expected_life")
_OF_OUTCOMES = (
    _table("Unknown past", _by_note, *_PAST),
    _table("Risk-neutral outcomes; the life is in years", _by_note, *_OUTCOMES),
    _table("Redemption; the last observation is maturity", by_observation, "probability"),
)
# In the order of the coupon's, the barrier's and the strikes' target price.
_OF_TARGETS = (
    _table("Coupon for a price of {price:g}, percent a year", _by_note, "fair_coupon", "fair_coupon_stderr"),
    _table("Barrier for a price of {price:g}", _by_note, "fair_barrier"),
    _table("Points to add to every strike for a price of {price:g}", _by_note, "fair_strike_shift"),
)
CHECK = _table("Check, per 100 of face", _by_check, "check", "against", *_CHECKED)
_OF_CHECKS = (
    CHECK,
    _table(
        "What the wing is worth: prices with other local vols below the quotes",
        lambda quotes: [row for row in _by_note(quotes) if "level_wing_price" in row],
        *("price", "level_wing_price", "steep_wing_price"),
    ),
)
_MEAN_PATH = _table(f"{{note}} along its mean path, {HOLDER}", _by_date, "price")


def show_prices(
    quotes: Sequence[Quote], hedged: "Hedged | None", targets: "Targets", destination: Destination
) -> None:
    """Show today's quotes and their totals, any hedges, and whatever else was asked of `els price`."""
    if hedged:
        from pipeline.views.hedge_views import hedged_json, hedged_views  # late, since it loads pandas

    def document() -> dict[str, Any]:
        return {"date": quotes[0].date, **quotes_json(quotes), **(hedged_json(hedged) if hedged else {})}

    def printed() -> Iterator[View]:
        yield from quote_views(quotes, f"Prices on {quotes[0].date}")
        yield from hedged_views(hedged) if hedged else ()
        yield from (table.read(quotes) for table in _OF_OUTCOMES)
        for table, price in zip(_OF_TARGETS, (targets.coupon, targets.barrier, targets.strikes), strict=True):
            if price is not None:
                yield table.read(quotes, price=price)
        yield from (table.read(quotes) for table in _OF_CHECKS)

    destination.show(_sheets(quotes, hedged, totals=True), document, printed())


def show_mean_paths(quotes: Sequence[Quote], destination: Destination) -> None:
    """Show each note's quotes along its mean path. `quotes` run by note, and then by date."""
    paths = {note: list(path) for note, path in groupby(quotes, lambda quote: quote.id)}
    notes, printed = [], []
    for note, path in paths.items():
        points = [{"date": quote.date, **keyed(quote.figures, quote.underlyings)} for quote in path]
        notes.append({"id": note, "mean_path": points})
        levels, deltas = ([f"{name} {u}" for u in path[0].underlyings] for name in ("level", "delta"))
        table = replace(_MEAN_PATH, printed=("date", *levels, *_PAST, "price", "stderr", *deltas))
        printed.append(table.read(path, note=note))
    destination.show(_sheets(quotes, None, totals=False), lambda: {"notes": notes}, printed)


def _sheets(quotes: Sequence[Quote], hedged: "Hedged | None", *, totals: bool) -> Iterator[View]:
    from pipeline.views.price_sheets import price_sheets  # late, since it loads pandas

    yield from price_sheets(quotes, totals=totals)
    if hedged:
        from pipeline.views.hedge_views import hedged_sheets

        yield from hedged_sheets(hedged)


def quote_views(quotes: Sequence[Quote], title: str) -> Iterator[View]:
    """The printed tables of the notes, of their underlyings, pairs and buckets, and then of the book."""
    totals = book_totals(quotes)
    yield from (table.read(quotes, title=title, sticky=_sticky(totals)) for table in _OF_QUOTES)
    for quote in quotes:
        yield from _bucket_views(quote.figures, quote.underlyings, f"of {quote.id}, per 0.01", 4)
    yield from total_views("Book", totals, underlyings_of(quotes))


def total_views(whose: str, totals: Figures, names: Sequence[str]) -> Iterator[View]:
    """The printed tables of a total value and its cash Greeks, over the underlyings `names`."""
    currency = totals.get("currency") or "currency"
    fields = {"whose": whose, "singular": whose.removesuffix("s"), "sticky": _sticky(totals)}
    yield from (table.read(totals, names, currency=currency, **fields) for table in _OF_TOTALS)
    yield from _bucket_views(totals, names, f"of the {whose.lower()}, in {DESK.format(currency=currency)}", 0)


def _sticky(totals: Figures) -> str:
    return f"; delta and gamma are sticky {totals['sticky']}" if "sticky" in totals else ""


def _bucket_views(figures: Figures, names: Sequence[str], whose: str, decimals: int) -> Iterator[View]:
    for name, values in figures.items():
        if (measure := measure_of(name)).buckets:
            fields = {"greek": measure.name.partition("_")[0].capitalize(), "whose": whose}
            fields["axes"] = " and ".join(measure.buckets)
            fields["strikes"] = "; strikes are percent of the spot" * ("strike" in measure.buckets)
            yield _BUCKETS.read(values, measure, names, **fields).changed(decimals=decimals)


def quotes_json(quotes: Sequence[Quote]) -> dict[str, Any]:
    """The `notes` and the `book` of the JSON object. A figure that does not apply to a note is left out."""
    return {
        "notes": [{"id": quote.id, **keyed(quote.figures, quote.underlyings)} for quote in quotes],
        "book": totals_json(book_totals(quotes), underlyings_of(quotes)),
    }


def totals_json(totals: Figures, names: Sequence[str]) -> dict[str, Any]:
    """Totals in cash over the underlyings `names`, after their units."""
    return {"units": named(BOOK_UNITS, totals.get("currency")), **keyed(totals, names)}


def keyed(figures: Figures, names: Sequence[str]) -> dict[str, Any]:
    """Figures for JSON, with each array as objects keyed by the underlyings' `names`, and then by bucket."""
    return {name: nested(values, measure_of(name).labels(names)) for name, values in figures.items()}


def nested(values: Any, labels: Sequence[Sequence[str]]) -> Any:
    """An array as dictionaries within dictionaries, given the labels of each axis. A scalar stays one."""
    if not isinstance(values, np.ndarray) or not values.ndim:
        return values
    return {label: nested(row, labels[1:]) for label, row in zip(labels[0], values, strict=True)}
