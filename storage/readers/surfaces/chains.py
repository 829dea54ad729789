"""An option chain's one vol for each strike: that of the sound quote that is out of the money."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from scenarios.smiles.black import implied_deviation
from scenarios.smiles.surface import HIGHEST_QUOTE, LOWEST_QUOTE
from scenarios.support.arrays import Bools, Floats, Ints
from scenarios.support.errors import InputError, InputNotice, InputWarning, some, warn
from storage.readers.surfaces.columns import Layout, right_in
from storage.readers.surfaces.quotes import Quotes
from storage.readers.surfaces.tickers import root_of

_WIDEST = 2.0  # the ask over the bid, beyond which the mid price says little of the vol
# Two quotes clash if their deviations, vol × √years, differ by more than this slope in log strike and this
# share of the smaller. Index smiles have slopes of up to about 0.4.
_STEEPEST, _NOISE = 0.75, 0.15
_NEAREST = 6  # the strikes at the money from which a forward is taken
_PARITY_SLACK = 0.002  # of the forward: the typical miss of put-call parity that real prices stay within
_SIDES_SLACK = 0.005  # the gap between the calls' and the puts' vols that shows a vendor's forward to be off
_SHORT = 0.1  # years. Nearer forwards say more of when the spot was taken than of dividends.


@dataclass(frozen=True, eq=False)
class _Options:
    """The options of one expiry on one day, in order of strike. A figure that the file lacks is NaN."""

    at: Ints  # among the file's quotes
    strikes: Floats
    vols: Floats
    is_call: Floats
    bids: Floats
    asks: Floats

    def kept(self, which: Ints | Bools) -> "_Options":
        return _Options(*(getattr(self, field.name)[which] for field in fields(self)))

    @cached_property
    def mids(self) -> Floats:
        """The mid prices, and NaN where there is no two-way price."""
        return np.where((self.bids > 0) & (self.asks >= self.bids), (self.bids + self.asks) / 2, np.nan)

    @cached_property
    def parity(self) -> tuple[float, float, float] | None:
        """The forward and discount factor that the prices imply, and the calls' vol less the puts' there.

        None unless the prices obey put-call parity: call - put = discount × (forward - strike).
        """
        calls, puts = (self.kept(np.isfinite(self.mids) & (self.is_call == side)) for side in (1, 0))
        strikes, call_at, put_at = np.intersect1d(calls.strikes, puts.strikes, return_indices=True)
        if (half := len(strikes) // 2) < 2:
            return None
        gaps = calls.mids[call_at] - puts.mids[put_at]
        discount = float(np.median((gaps[:half] - gaps[-half:]) / (strikes[-half:] - strikes[:half])))
        if not 0.5 < discount < 1.1:
            return None
        forwards, near = strikes + gaps / discount, np.argsort(np.abs(gaps))[:_NEAREST]
        forward = float(np.median(forwards[near]))
        spread = np.median((calls.asks - calls.bids)[call_at] + (puts.asks - puts.bids)[put_at]) / 2
        if np.median(np.abs(forwards - forward)) > max(_PARITY_SLACK * forward, spread / 4):
            return None
        return (
            forward,
            discount,
            float(np.median(np.nan_to_num(calls.vols[call_at] - puts.vols[put_at])[near])),
        )

    def implied(self, forward: float, discount: float, years: float) -> "_Options":
        """The options with Black's vols of their mid prices. Those in the money get none."""
        k = np.log(self.strikes / forward)
        vols = implied_deviation(k, self.mids / (discount * forward)) / np.sqrt(years)
        return replace(self, vols=np.where(np.isfinite(self.mids) & (self.is_call == (k >= 0)), vols, np.nan))

    def sound(self, money: float, years: float) -> "_Options":
        """The options to use. `money` is the strike at the money, or NaN if that is not known."""
        is_sound = (self.vols >= LOWEST_QUOTE) & (self.vols <= HIGHEST_QUOTE)
        is_sound &= ~((self.bids <= 0) | (self.asks < self.bids) | (self.asks > _WIDEST * self.bids))
        k = np.log(self.strikes / money)
        is_in = np.where(k >= 0, self.is_call == 0, (k < 0) & (self.is_call == 1))
        is_out = is_sound & ~is_in
        # Deep in the money, a tick is worth many vol points. So such an option stands in for a junk quote
        # only near the money, or where that whole wing has no other.
        stands_in = ~np.isin(self.strikes, self.strikes[~is_in])
        stands_in |= np.abs(k) < np.median(self.vols[is_out] if is_out.any() else 0) * np.sqrt(years)
        stands_in |= ~np.isin(k >= 0, k[is_out] >= 0)
        chosen = self.kept(is_out | (is_sound & stands_in & ~np.isin(self.strikes, self.strikes[is_out])))
        return chosen.kept(~_outliers(np.log(chosen.strikes), chosen.vols * np.sqrt(years)))


def _outliers(log_strikes: Floats, deviations: Floats) -> Bools:
    """Whether each quote clashes with most of its four nearest neighbours."""
    count, width = len(deviations), min(len(deviations), 5)
    if count < 3:
        return np.zeros(count, bool)
    near = np.clip(np.arange(count) - 2, 0, count - width)[:, None] + np.arange(width)
    allowed = _STEEPEST * np.abs(log_strikes[near] - log_strikes[:, None])
    allowed += _NOISE * np.minimum(deviations[near], deviations[:, None])
    clashes = (np.abs(deviations[near] - deviations[:, None]) > allowed).sum(axis=1)
    # Two vols at one strike are a fault of the file, which is reported later.
    return (2 * clashes > width - 1) & (len(set(log_strikes)) == count)


def is_chain(layout: Layout) -> bool:
    """Whether a table lists options, with their rights or their prices, and not the points of a surface."""
    return "right" in layout.roles or {"bid", "ask"} <= layout.roles.keys()


def out_of_the_money(quotes: Quotes, layout: Layout, mark: str | None, spot: float | None) -> Quotes:
    """A chain's quotes that are used, with a notice of how many were junk. `layout` has a cell for each."""
    expiries = list(_expiries(quotes, layout, mark))
    gaps = [abs(options.parity[2]) for options in expiries if options.parity and quotes.unit == "price"]
    from_prices = bool(gaps) and np.median(gaps) > _SIDES_SLACK
    vols, forwards, used, junk = quotes.vols.copy(), quotes.forwards.copy(), [], []
    for options in expiries:
        first = options.at[0]
        years, money = quotes.years[first], (spot or quotes.spots[first]) if quotes.unit == "price" else 1.0
        if np.isnan(money):
            money = options.parity[0] if options.parity else forwards[first]
        if from_prices and options.parity:
            money, discount, _ = options.parity
            options = options.implied(money, discount, years)
            vols[options.at], forwards[options.at] = options.vols, money if years > _SHORT else np.nan
        sound = options.sound(money, years)
        used += sound.at.tolist()
        lost = options.kept(~np.isnan(quotes.vols[options.at]) & ~np.isin(options.strikes, sound.strikes))
        junk += quotes.rows[lost.at[np.unique(lost.strikes, return_index=True)[1]]].tolist()
    if from_prices:
        warn(
            f"{quotes.source}: its calls' and puts' vols differ by {100 * np.median(gaps):.1f} points at the "
            "money, so the vendor's forwards are off. Forwards and vols are implied from its mid prices.",
            InputNotice,
        )
    news = (
        f"{quotes.source}: {len(junk):,} of {len(junk) + len(used):,} quotes are junk and are left out, in "
        f"row {some([f'{row:.0f}' for row in sorted(junk)])}. Junk has no bid, a crossed or very wide price, "
        "or a vol that is impossible or far from its neighbours'."
    )
    if not used:
        raise InputError(f"{news} Check the file.")
    if junk:
        warn(news, InputNotice if len(junk) < len(used) / 2 else InputWarning)
    return replace(quotes, vols=vols, forwards=forwards).kept(np.array(sorted(used)))


def _expiries(quotes: Quotes, layout: Layout, mark: str | None) -> Iterator[_Options]:
    """The options of each day and expiry."""
    bids, asks = (layout.figures(role, mark) for role in ("bid", "ask"))
    is_call = np.full(len(bids), np.nan)
    if "right" in layout.roles:
        is_call = layout.roles["right"][0].read(
            lambda cell: {"call": 1, "put": 0}.get(right_in(cell), np.nan)
        )
    if not (bids > 0).any():  # as when it is saved out of hours
        bids = asks = np.full(len(bids), np.nan)
    every = _Options(np.arange(len(bids)), quotes.strikes, quotes.vols, is_call, bids, asks)
    roots = (
        list(map(root_of, layout.roles["symbol"][0].cells)) if "symbol" in layout.roles else [""] * len(bids)
    )
    keys = np.array([quotes.strikes, quotes.years, np.nan_to_num(quotes.days)])
    order = np.lexsort(keys)
    for expiry in np.split(order, 1 + np.flatnonzero(np.diff(keys[1:, order]).any(axis=0))):
        # SPX and SPXW expire on one date, hours apart. The series with more strikes is taken.
        root = Counter(roots[at] for at in expiry).most_common(1)[0][0]
        yield every.kept(np.array([at for at in expiry if roots[at] == root]))
