"""The units of a surface: expiries in years, strikes as prices or moneyness, and vols as decimals."""

import datetime as dt
import re

import numpy as np

from scenarios.market.curves import tenor_years
from scenarios.smiles.surface import LONGEST
from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError, warn
from storage.readers.surfaces.columns import lowered, role_of
from storage.readers.surfaces.hints import Hints
from storage.readers.tabular.cells import Cell, text_of
from storage.readers.tabular.columns import Column
from storage.readers.tabular.dates import is_date, is_date_or_serial
from storage.readers.tabular.numbers import is_number, is_percent, parse_number
from storage.readers.tabular.text import folded, plain, quoted

_UNIT_WORDS = {
    "d": "d|days?|일",
    "w": "w|wks?|weeks?|주",
    "m": "m|mo|mos|mths?|months?|개월",
    "y": "y|yrs?|years?|년",
}
_TENOR = re.compile(rf"(\d+(?:[.,]\d+)?) ?(?:{'|'.join(f'({words})' for words in _UNIT_WORDS.values())})")
_HEADING_UNITS = {
    "years": r"years?(?![a-z])|yearfrac|yr|tau|τ|\(y\)|년",
    "days": r"(?<![a-z])days?|dte|\(d\)|일수|\(일\)",
    "months": r"months?(?![a-z])|\(m\)|개월",
}
_SAYS_MONEYNESS = r"moneyness|mny|머니|비율|k ?/ ?s|rel\w*.strike|strike\W*(?:%|_?pct|percent|spot)"
_LATEST_FIRST_EXPIRY = 1000  # days
_STRIKE = re.compile(r"(?:(?:k|strike|iv|vol)[ _=]*)?(.+?)(?: ?(?:mny|moneyness))?")


def as_tenor(cell: Cell) -> str | None:
    """A cell such as `6M`, `2 years` or `3개월` as a tenor."""
    match = _TENOR.fullmatch(lowered(cell, 30))
    return match and match[1].replace(",", ".") + list(_UNIT_WORDS)[(match.lastindex or 2) - 2]


def as_strike(cell: Cell) -> str | None:
    """The number in a cell such as `90%` or `K=3400`, or `atm`."""
    if is_date(cell) or not (match := _STRIKE.fullmatch(lowered(cell))):
        return None
    return match[1] if match[1] == "atm" or is_number(match[1]) else None


def holds_dates(column: Column) -> bool:
    """Whether expiries are given as dates, or as Excel's numbers for them."""
    return any(map(is_date_or_serial, set(column.cells)))


def dates_of(column: Column, hints: Hints) -> list[dt.date]:
    """Each cell's date."""
    return column.dates(hints.day_first, hints.order_option)


def unit_in(heading: str) -> str | None:
    """The unit of time that a heading names."""
    text = plain(heading).lower()
    return next((unit for unit, words in _HEADING_UNITS.items() if re.search(words, text)), None)


def years_of(column: Column, mark: str | None, hints: Hints, days_in_year: int) -> Floats:
    """Expiries that are tenors or plain numbers, in years."""

    def tenor(cell: Cell) -> float:
        if not (text := as_tenor(cell)):
            raise InputError(f"{quoted(text_of(cell))} is not an expiry. Write one like 6m or 2026-12-18.")
        return tenor_years(text, days_in_year)

    if not all(map(is_number, set(column.cells))):
        if not any(map(as_tenor, set(column.cells))):  # name the cell that is at fault
            column.read(lambda cell: 0.0 if is_number(cell) else tenor(cell))
        return column.read(tenor)
    numbers = column.numbers(mark)
    unit = hints.expiry_unit or unit_in(column.heading) or _expiry_unit(column, set(numbers.tolist()), hints)
    if unit == "days":
        return numbers / days_in_year
    return numbers / (12 if unit == "months" else 1) * tenor_years("1y", days_in_year)


def _expiry_unit(column: Column, numbers: set[float], hints: Hints) -> str:
    span = f"{column.source}: its expiries, {min(numbers):g} to {max(numbers):g},"
    edit = "Write them like 90d, 6m or 2027-12-09"
    if max(numbers) > 366 * LONGEST:
        raise InputError(f"{span} are too long for days. If they are dates, write them like 2027-12-09.")
    if max(numbers) > 120:
        like_mmyy = all(1 <= number // 100 <= 12 and 20 <= number % 100 < 40 for number in numbers)
        if min(numbers) > _LATEST_FIRST_EXPIRY or (like_mmyy and len(numbers) > 1):
            remedy = hints.remedy(edit, "expiry_unit", "days")
            warn(f"{span} are taken for days, but may be years or contract months. {remedy}")
        return "days"
    like_months = bool(numbers & {6, 12}) and 5 not in numbers
    if any(number % 1 for number in numbers) and max(numbers) <= 30 and not like_months:
        return "years"
    raise InputError(f"{span} have no unit. " + hints.remedy(edit, "expiry_unit", "years", "months", "days"))


def _strike_numbers(column: Column, mark: str | None) -> Floats:
    """Each strike as written, with NaN for `ATM`."""

    def number(cell: Cell) -> float:
        if not (text := as_strike(cell)):
            raise InputError(f"{quoted(text_of(cell))} is not a strike. Write one like 3400 or 90%.")
        return np.nan if text == "atm" else parse_number(cell if isinstance(cell, float) else text, mark)

    return column.read(number)


def _lie_about(numbers: Floats, centre: float, widest: float = 3.0) -> bool:
    """Whether the numbers reach within 15% of `centre`, and stay from 0.3 / `widest` to `widest` times it."""
    low, high = np.nanmin(numbers, initial=np.inf) / centre, np.nanmax(numbers, initial=-np.inf) / centre
    return bool(0.3 / widest <= low <= 1.15 and 0.85 <= high <= widest)


def might_be_strikes(column: Column, spot: float | None) -> bool:
    """Whether the cells lie about the spot, about 100 or about 1, or are percentages."""
    numbers = _strike_numbers(column, ".")
    centres = (1.0, 100.0, spot or max(float(np.nanmedian(numbers)), 100.0))
    return any(map(is_percent, column.cells)) or any(_lie_about(numbers, centre) for centre in centres)


def are_narrow(column: Column) -> bool:
    """Whether the numbers span less than fourfold, as strikes mostly do and expiries seldom."""
    numbers = np.nan_to_num(_strike_numbers(column, "."), nan=100.0)
    return bool(numbers.max() < 4 * numbers.min())


def strikes_of(column: Column, mark: str | None, hints: Hints, spots: Floats) -> tuple[str, Floats]:
    """The strikes' unit and values: prices, or fractions of the spot (`moneyness`) or of the `forward`.

    `spots` has each quote's spot, or NaN.
    """
    unit, spot = hints.strike_unit, float(np.nanmedian(spots)) if np.isfinite(spots).any() else None
    numbers = _strike_numbers(column, mark)
    if np.isnan(numbers).all():
        return "moneyness", np.ones_like(numbers)
    span = f"{column.source}: its strikes, {np.nanmin(numbers):g} to {np.nanmax(numbers):g},"
    has_percent = any("%" in text_of(cell) for cell in set(column.cells))
    is_headed = bool(unit) or role_of(column.heading) == "strike" or _are_marked_prices(column)
    like_deltas = not is_headed and {25, 50, 75} <= set(numbers.tolist()) and np.nanmax(numbers) < 100
    if "delta" in folded(column.heading) or (like_deltas and not _lie_about(numbers, spot or 1, widest=2)):
        raise InputError(f"{column.source} quotes vols by delta. Export them by strike or moneyness.")
    if np.nanmin(numbers) < 0:  # such as -10%, ATM, +10%
        if not has_percent and np.nanmax(np.abs(numbers)) < 2:
            raise InputError(f"{span} may be logs or differences. Write them as percentages, like 90%.")
        numbers, has_percent = numbers + 100, True
    else:
        _check_one_unit(column, numbers)
    unit = unit or _strike_unit(column, numbers, has_percent, spot, span, hints)
    if unit == "price":
        if has_percent:
            raise InputError(f'{span} are percentages, but strike_unit is "price". Remove the key.')
        if np.isnan(prices := np.where(np.isnan(numbers), spots, numbers)).any():
            raise InputError(f"{column.source}: ATM stands among prices. Write its price.")
        return unit, prices
    return unit, np.nan_to_num(numbers / (100 if has_percent or np.nanmedian(numbers) > 5 else 1), nan=1.0)


def _check_one_unit(column: Column, numbers: Floats) -> None:
    """Refuse strikes in two units: prices or fractions among percentages, or two far groups of numbers."""
    signed = column.read(is_percent) > 0
    odd = numbers <= 0
    if signed.any():
        odd |= ~signed & ((numbers < numbers[signed].min() / 2) | (numbers > 2 * numbers[signed].max()))
    elif not odd.any() and len(levels := np.unique(numbers[numbers > 0])) > 1:
        steps = levels[1:] / levels[:-1]
        below = numbers <= levels[steps.argmax()]
        odd = (steps.max() > 10) & (below if below.mean() < 0.5 else ~below & (numbers > 0))
    if odd.any():
        at = int(odd.argmax())
        raise InputError(
            f"{column.place(at)}: the strike {numbers[at]:g} stands among strikes like "
            f"{text_of(column.cells[int((~odd).argmax())])}. Write them all as prices, or all like 90%."
        )


def _are_marked_prices(column: Column) -> bool:
    return all(lowered(cell).startswith("k=") for cell in set(column.cells))


def _strike_unit(
    column: Column, numbers: Floats, has_percent: bool, spot: float | None, span: str, hints: Hints
) -> str:
    """The unit of strikes for which none is given. A heading only picks among those the numbers allow."""
    heading = plain(column.heading).lower()
    centre = next((centre for centre in (100.0, 1.0) if _lie_about(numbers, centre)), None)
    says_price, says_relative = bool(re.search("price|가격", heading)), re.search(_SAYS_MONEYNESS, heading)
    if says_relative and not centre and 30 < np.nanmedian(numbers) < 200 and np.nanmax(numbers) <= 500:
        centre = 100.0  # a chain's wide range, or one wing
    may_be_price = _lie_about(numbers, spot, widest=100.0) if spot else centre != 1.0 or says_price
    may_be_price &= not has_percent
    may_be_relative = has_percent or bool(centre and (says_relative or not says_price))
    if may_be_relative and re.search(r"fwd|forward|k ?/ ?f", heading):
        return "forward"
    if may_be_relative and (not may_be_price or centre == spot or says_relative):
        return "moneyness"
    if may_be_price and (not may_be_relative or _are_marked_prices(column)):
        return "price"
    if may_be_price:
        is_headed = role_of(column.heading) == "strike"
        edit = "Head them 'strike price' or 'moneyness'" if is_headed else "Write each like K=95 or like 95%"
        raise InputError(
            f"{span} may be prices or moneyness. " + hints.remedy(edit, "strike_unit", "price", "moneyness")
        )
    raise InputError(
        f"{span} are neither prices about the spot{f', {spot:g},' if spot else ''} nor moneyness. "
        + hints.remedy("Check the spot and the file", "strike_unit", "price", "moneyness")
    )


def vols_of(column: Column, mark: str | None, hints: Hints, has_junk: bool) -> Floats:
    """The vols as decimals, and NaN where there is no quote. A chain `has_junk`, which is sifted later."""
    numbers, unit = column.numbers(mark), hints.vol_unit
    has_percent = np.array(
        [isinstance(cell, str) and cell.endswith(("%", "％")) for cell in column.cells], bool
    )
    bare = numbers[~has_percent & (numbers > 0)]
    if not unit and len(bare):
        if 1 < np.median(bare) < 3:
            doubt = f"{column.source}: its vols, about {np.median(bare):.3g}, may be percentages or decimals."
            remedy = hints.remedy(
                "Write each as a yearly vol with a percent sign", "vol_unit", "percent", "decimal"
            )
            if np.median(bare) > 1.5:
                raise InputError(f"{doubt} {remedy}")
            warn(f"{doubt} They are taken for decimals. {remedy}")
        unit = "percent" if np.median(bare) >= 3 else "decimal"
        odd = ~has_percent & (numbers > 0) & (numbers < 1 if unit == "percent" else numbers > 5)
        if odd.any() and not has_junk:
            raise InputError(
                f"{column.place(int(odd.argmax()))}: the vol {numbers[odd][0]:g} stands among vols of about "
                f"{np.median(bare):.3g}. Write them all as percentages, or all as decimals."
            )
    if (numbers < 0).any() and not has_junk:
        quote = int((numbers < 0).argmax())
        raise InputError(f"{column.place(quote)}: the vol {numbers[quote]:g} is negative. Mend or empty it.")
    return numbers / np.where(has_percent | (unit == "percent"), 100, 1)
