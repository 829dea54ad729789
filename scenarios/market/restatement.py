"""Dividends and strikes brought to the shares that a spot counts, across its underlying's splits.

A file may have them as they were paid or listed, or restated already. Their size tells which.
"""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from scenarios.market.dividends import ByDate
from scenarios.market.history import LONGEST_CLOSURE_DAYS, History
from scenarios.market.market import Market, Underlying
from scenarios.market.splits import divisors, nearest, shares_for_one
from scenarios.smiles.surface import Surface
from scenarios.support.errors import located, warn

_DAY, _MONTH, _YEAR = dt.timedelta(1), dt.timedelta(31), dt.timedelta(366)
_LAG = dt.timedelta(7)  # for which a vendor may go on listing the old strikes
_SEASON_DAYS = 45  # how far a dividend's ex-date may be from the anniversary of last year's
_USUAL_PAYMENT = (0.0005, 0.12)  # one dividend, over the price
_USUAL_YEAR = (0.01, 0.08)  # a year's dividends, over the price
_USUAL_CENTRE, _LIKELIEST_CENTRE = (0.55, 1.35), 0.9  # a surface's median strike, over the spot
_FEWEST_STEADY = 5  # dividends, to call a list steady
_LEAST_TOLD = math.log(1.3)  # an ordinary rise of a dividend, or shift of strikes, can hide a smaller ratio


def restated(market: Market, history: History | None, to_spots: bool = True) -> tuple[Market, History | None]:
    """The market and the history on the shares that each spot counts, or else on those of the closes.

    The history must be `splits.adjusted`.
    """
    underlyings, multiples = dict(market.underlyings), {}
    for name, underlying in market.underlyings.items():
        if not underlying.splits:
            continue
        closes = history if history and name in history.days else None
        multiples[name], shares_day = _spots_shares(market, name, closes)
        if closes:
            closes = replace(closes, closes={**closes.closes, name: closes.closes[name] * multiples[name]})
            history = closes if to_spots else history
        underlyings[name] = replace(
            underlying,
            dividends=_dividends(market, name, shares_day, closes),
            surface=_marked_surface(market, name, shares_day),
        )
    if not multiples:
        return market, history
    with located(market.source):
        market = replace(market, underlyings=underlyings)
    return (market if to_spots else in_new_shares(market, multiples)), history


def in_new_shares(market: Market, ratios: Mapping[str, float]) -> Market:
    """The market after splits of these `ratios`: spots, anchors, dividends and strikes are all divided."""
    split = {
        name: replace(
            old,
            spot=old.spot / ratio,
            anchor=old.anchor and old.anchor / ratio,
            dividends=tuple((date, amount / ratio) for date, amount in old.dividends),
            surface=old.surface and _divided(old.surface, ratio),
        )
        for name, old in market.underlyings.items()
        if (ratio := ratios.get(name, 1.0)) != 1
    }
    return replace(market, underlyings={**market.underlyings, **split}) if split else market


def _spots_shares(market: Market, name: str, history: History | None) -> tuple[float, dt.date]:
    """The closes' shares in one of the spot's, and a day whose shares the spot counts.

    Only a split after the market date leaves a doubt: the spot may have been adjusted for it, as closes are.
    """
    underlying, today = market.underlyings[name], market.date
    if history is None or underlying.splits[-1][0] <= today:
        return 1.0, today
    options = divisors(underlying.splits, today, dt.date.max, today)
    multiple = nearest(underlying.spot / _close(history, name, today), [1 / divisor for divisor in options])
    return multiple, max(today, history.days[name][-1].item()) if multiple == 1 else today


def _dividends(market: Market, name: str, shares_day: dt.date, history: History | None) -> ByDate:
    """An underlying's dividends per share of `shares_day`. Those between two splits are restated together."""
    underlying, groups = market.underlyings[name], defaultdict(list)
    for date, amount in underlying.dividends:
        # A dividend that goes ex with a split may be paid on the old shares, as is usual in Japan.
        first, last = min(date - _DAY, shares_day), max(date, shares_day)
        if amount:
            groups[divisors(underlying.splits, first, last, shares_day)].append((date, amount))
    settled: list[tuple[dt.date, float]] = groups.pop((1.0,), [])
    for options in sorted(groups, key=len):
        group = groups[options]
        date, amount = min(group, key=lambda dividend: abs(dividend[0] - shares_day))
        is_covered = history is not None and history.days[name][0].item() < group[-1][0]
        payment = amount / (_close(history, name, date) if history else underlying.spot)
        divisor = _told(_size_against(group, settled), options) if settled else None
        usual = [x for x in options if _USUAL_PAYMENT[0] <= payment / x <= _USUAL_PAYMENT[1]]
        divisor = divisor or (usual[0] if len(usual) == 1 else None)
        if divisor is None and (is_covered or group[-1][0] > market.date):
            as_paid = amount / shares_for_one(underlying.splits, date, shares_day)
            other = as_paid if as_paid != amount else amount / max(options, key=lambda x: abs(math.log(x)))
            warn(
                f"{_place(market, name)}.dividends.{date} = {amount:g} is across a split from the spot, and "
                f"the amounts do not show which shares it counts. It is taken to count the spot's; as paid, "
                f"it would be {other:g} of those. List a year's dividends on each side of the split, or "
                "restate the dividends, closes and initial, and drop the split."
            )
        settled += [(date, amount / (divisor or 1.0)) for date, amount in group]
    dividends = tuple(sorted((dict(underlying.dividends) | dict(settled)).items()))
    _check_coming(
        market, name, dividends, shares_day, history.days[name][-1].item() if history else shares_day
    )
    _check_strays(market, name, dividends)
    return dividends


def _size_against(group: Sequence[tuple[dt.date, float]], others: Sequence[tuple[dt.date, float]]) -> float:
    """The size of some dividends over that of the others nearest to them.

    A final dividend may be several times an interim one, so pairs that are a year apart are preferred.
    """
    pairs = [(abs((a - b).days), x / y) for a, x in group for b, y in others]
    closest = min(days for days, _ in pairs)
    in_season = [ratio for days, ratio in pairs if abs(days - 365) <= _SEASON_DAYS]
    return float(np.median(in_season or [ratio for days, ratio in pairs if days <= closest + 365]))


def _check_coming(market: Market, name: str, dividends: ByDate, shares_day: dt.date, last: dt.date) -> None:
    """Warn if the next year's dividends are of a size that suits the shares across a split.

    Forecasts may have been left as they stood before one. Or a vendor may have adjusted them all for one
    that came after the market date, by the `last` close.
    """
    underlying, today = market.underlyings[name], market.date
    coming = sum(x for date, x in dividends if today < date < today + _YEAR) / underlying.marked_spot
    ratio = 1.0
    if coming > _USUAL_YEAR[1]:
        ratio = shares_for_one(underlying.splits, today - _YEAR, shares_day)
    elif dividends and dividends == underlying.dividends:
        last = last if coming < _USUAL_YEAR[0] else min(last, dividends[-1][0])
        ratio = shares_for_one(underlying.splits, max(last, shares_day), shares_day)
    if ratio != 1 and coming / ratio <= _USUAL_YEAR[1] and max(coming, coming / ratio) >= _USUAL_YEAR[0]:
        warn(
            f"{_place(market, name)}.dividends come to {coming:.2%} of the spot in the next year. If they "
            f"count the shares across its split, that should be {coming / ratio:.2%}. Give each as it is "
            "paid, per share of its own ex-date."
        )


def _check_strays(market: Market, name: str, dividends: ByDate) -> None:
    """Warn of one dividend in a steady list that is out by a split's ratio, as a row that was missed is."""
    paid = {date: amount for date, amount in dividends if amount}
    usual = float(np.median(list(paid.values()))) if len(paid) >= _FEWEST_STEADY else math.nan
    strays = [date for date, amount in paid.items() if abs(math.log(amount / usual)) > _LEAST_TOLD]
    for date in strays if len(strays) == 1 else ():
        for day, ratio in market.underlyings[name].splits:
            is_by_ratio = math.isclose(
                max(paid[date] / usual, usual / paid[date]), max(ratio, 1 / ratio), rel_tol=0.1
            )
            if date <= day and is_by_ratio:
                warn(
                    f"{_place(market, name)}.dividends.{date} differs from the rest by the ratio of the "
                    f"split of {day}, and is taken to be a special one. Else give it in the same shares as "
                    "those beside it."
                )


def _marked_surface(market: Market, name: str, shares_day: dt.date) -> Surface | None:
    """The market's surface of an underlying, restated if its strikes are from before a split."""
    underlying = market.underlyings[name]
    options = divisors(underlying.splits, market.date - _YEAR, shares_day, shares_day)
    if underlying.anchor and _told(underlying.anchor / underlying.spot, options) not in (None, 1):
        warn(
            f"{_place(market, name)}.anchor = {underlying.anchor:g} looks to be from before its split. "
            "It is used as it stands. Restate it, with the strikes and the dividends."
        )
    if not (surface := underlying.surface) or not surface.strikes:
        return surface
    possible = _about_the_money(surface, underlying.marked_spot, options)
    centre = float(np.median(surface.over_spot(underlying.marked_spot)))
    # Strikes that suit the old shares better are doubted for longer after the split.
    since = market.date - (_LAG if nearest(centre / _LIKELIEST_CENTRE, options) == 1 else _MONTH)
    recent = divisors(underlying.splits, since, shares_day, shares_day)
    divisor = possible[0] if len(possible) == 1 else 1.0
    span = f"{_place(market, name)}.surface has strikes up to {max(surface.strikes):g}"
    if divisor != 1:
        warn(f"{span}, which are from before its split, so they are divided by {divisor:g}. Give newer ones.")
    elif possible != [1] and len(recent) > 1:
        warn(f"{span}, which may be from before its split, and are left. Give them by moneyness.")
    return _divided(surface, divisor)


def restated_surfaces(
    surfaces: Mapping[dt.date, Surface], name: str, market: Market, history: History | None
) -> Mapping[dt.date, Surface]:
    """An underlying's daily surfaces, with strikes on the shares of the closes, which must be `restated`.

    The day nearest to the market date is judged by where its strikes lie about the close, and each other
    day by its neighbour too.
    """
    underlying, today = market.underlyings[name], market.date
    if not underlying.splits or history is None or name not in history.days:
        return surfaces
    first, last = (history.days[name][at].item() for at in (0, -1))
    reach = dt.timedelta(LONGEST_CLOSURE_DAYS)
    days = sorted(day for day in surfaces if surfaces[day].strikes and first - reach <= day <= last + reach)
    if not days:
        return surfaces
    start = min(range(len(days)), key=lambda at: abs(days[at] - today))
    order = [(start, None), *((at, at - 1) for at in range(start + 1, len(days)))]
    order += [(at, at + 1) for at in reversed(range(start))]
    found: dict[int, tuple[float, float]] = {}  # each day's divisor, and its restated centre
    doubted = []
    for at, neighbour in order:
        day, close = days[at], _close(history, name, days[at])
        centre = float(np.median(surfaces[day].over_spot(close)))
        options = _strike_divisors(underlying, day, today)
        possible = _about_the_money(surfaces[day], close, options)
        # With no split since the neighbour, or the market date, the shares are presumed to be the same.
        since, kept = (today, 1.0) if neighbour is None else (days[neighbour], found[neighbour][0])
        presumed = kept if shares_for_one(underlying.splits, since, day) == 1 else None
        divisor = presumed if presumed in possible else None
        if divisor is None and neighbour is not None:
            divisor = _told(centre / found[neighbour][1], options)
        divisor = divisor or (possible[0] if len(possible) == 1 else presumed)
        if divisor is None:
            doubted.append(day)
        found[at] = divisor or 1.0, centre / (divisor or 1.0)
    if doubted:
        warn(
            f"{surfaces[doubted[0]].source or doubted[0]}: the strikes of {name} are across a split from the "
            "spot, and do not show which shares they count. They are taken to count the spot's. Give them by "
            "moneyness, or restate the strikes, closes and initial, and drop the split."
        )
    return {**surfaces, **{days[at]: _divided(surfaces[days[at]], x) for at, (x, _) in found.items()}}


def _strike_divisors(underlying: Underlying, day: dt.date, today: dt.date) -> tuple[float, ...]:
    """The divisors that a day's strikes may need. The closes count `today`'s shares, or the last ones."""
    first = min(day - _LAG, today)
    options = (x for to in (today, dt.date.max) for x in divisors(underlying.splits, first, dt.date.max, to))
    return tuple(dict.fromkeys(options))


def _about_the_money(surface: Surface, spot: float, options: Sequence[float]) -> list[float]:
    """The divisors among `options` that leave a surface's strikes where a desk would quote them."""
    moneyness = surface.over_spot(spot)
    low, centre, high = moneyness.min(), np.median(moneyness), moneyness.max()
    return [
        x
        for x in options
        if _USUAL_CENTRE[0] <= centre / x <= _USUAL_CENTRE[1] and low / x <= 1.1 and high / x >= 0.85
    ]


def _told(ratio: float, options: Sequence[float]) -> float | None:
    """The option that `ratio` is clearly nearest to, if there is one."""
    (best, option), *others = sorted((abs(math.log(ratio / option)), option) for option in options)
    return option if not others or others[0][0] >= max(3 * best, _LEAST_TOLD) else None


def _divided(surface: Surface, divisor: float) -> Surface:
    if divisor == 1 or not surface.strikes:
        return surface
    return replace(surface, strikes=tuple(strike / divisor for strike in surface.strikes))


def _close(history: History, name: str, date: dt.date) -> float:
    """The last close up to `date`, or else the first."""
    at = int(np.searchsorted(history.days[name], np.datetime64(date), "right"))
    return float(history.closes[name][max(at - 1, 0)])


def _place(market: Market, name: str) -> str:
    return f"{market.source or 'the market'}: underlyings.{name}"
