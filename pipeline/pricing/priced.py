"""From the inputs as they were given to their figures: the steps that `els price` and the API share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from engines.settings import Settings
from pipeline.cluster import Cluster
from pipeline.pricing.book import Pricer, Targets
from pipeline.pricing.quotes import Quote
from scenarios.market.market import Market
from scenarios.support.errors import InputError
from storage.readers.inputs import BookInput, BookOptions, MarketInput, PricesInput, read_inputs

if TYPE_CHECKING:
    from pipeline.pricing.hedges import Hedged
    from storage.readers.book.positions import PositionsInput


class Priced(NamedTuple):
    """A book's quotes, the market as it was read, and the positions' figures if any were given."""

    quotes: list[Quote]
    market: Market
    hedged: "Hedged | None"


def priced(
    book: BookInput,
    market: MarketInput,
    prices: PricesInput,
    positions: "PositionsInput",
    options: BookOptions,
    settings: Settings,
    targets: Targets,
    *,
    note: str | Sequence[str] | None,
    greeks: str | None,
    check: bool,
    mean_path: bool,
    cluster: Cluster,
) -> Priced:
    """Read every file, and then price the book. `pipeline.price` describes the keywords."""
    settings = replace(settings, greeks=greeks or ("none" if mean_path else "all"))
    notes, market, history = read_inputs(
        book, market, prices, options, note=note, coupon=targets.default_coupon
    )
    holdings = None
    if positions is not None:
        from pipeline.pricing.hedges import hedged
        from storage.readers.book.positions import as_positions

        if note or mean_path:
            raise InputError(
                "--positions hedge the whole book today. Leave out --note and --mean-path, or them."
            )
        holdings = as_positions(positions, market, options.day_first)
    pricer = Pricer(market, history, settings, cluster)
    quotes = pricer.quotes(notes, check=check, targets=targets, mean_path=mean_path)
    return Priced(quotes, market, None if holdings is None else hedged(quotes, holdings, market, settings))
