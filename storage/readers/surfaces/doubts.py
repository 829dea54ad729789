"""Signs in a vol file's cells that its figures are not what their headings say."""

import datetime as dt
import re

import numpy as np

from scenarios.support.errors import InputError, warn
from storage.readers.surfaces.axes import unit_in
from storage.readers.surfaces.columns import Layout, lowered
from storage.readers.surfaces.hints import Hints
from storage.readers.surfaces.lists import are_whole
from storage.readers.surfaces.quotes import Quotes
from storage.readers.tabular.cells import keyword_of, text_of
from storage.readers.tabular.columns import Column
from storage.readers.tabular.dates import is_date, parse_date
from storage.readers.tabular.numbers import is_number
from storage.readers.tabular.text import quoted
from storage.readers.tabular.unused import distinct

_TRADING = re.compile(r"oi|openint(?:erest)?|last(?:sale|price)?|미결제(?:약정)?")
_PEAK = 1.15  # a vol over both its neighbours'. A smile has no such peak.
_OTHER_VOLS = re.compile(r"(?:local|normal|bachelier|reali[sz]ed|historical|로컬|역사적)(?:vol\w*|변동성)?")
_OVER_FORWARD = re.compile(r"(?:of|pct|percent)*(?:fwd|forward)(?:moneyness|mny|relative)?|kf")
_TIME_UNITS = re.compile(r"[dwmy]|(?:day|week|month|year)s?|일|주|개월|년")
_NOT_QUOTED_ON = re.compile(r"list|issue|div|start|creat|상장")
_STALE = dt.timedelta(7)


def check_not_volumes(layout: Layout, quotes: Quotes) -> None:
    """Refuse whole numbers that jump about from strike to strike: in a chain, `Vol` is often the volume."""
    if "vol" not in layout.roles or not are_whole(column := layout.roles["vol"][0]):
        return
    rights = layout.roles["right"][0].cells if "right" in layout.roles else [""] * len(quotes.vols)
    keys = np.array(
        [
            quotes.strikes,
            np.unique(list(map(str, rights)), return_inverse=True)[1],
            quotes.years,
            np.nan_to_num(quotes.days),
        ]
    )
    order = np.lexsort(keys)
    order = order[quotes.vols[order] > 0]
    steps, vols = np.diff(keys[:, order]), quotes.vols[order]
    is_next = (steps[0] > 0) & ~steps[1:].any(axis=0)
    is_inner = is_next[1:] & is_next[:-1]
    peaks = np.flatnonzero(is_inner & (vols[1:-1] > _PEAK * np.maximum(vols[:-2], vols[2:])))
    is_bare = keyword_of(column.heading) == "vol"
    is_traded = is_bare and any(
        _TRADING.fullmatch(keyword_of(c.heading)) for c in layout.roles.get("unused", ())
    )
    remedy = "Give implied vols, headed iv."
    if len(peaks) >= max(is_inner.sum() / 10, 1 if is_traded else 2):
        three = ", ".join(f"{100 * vol:g}" for vol in vols[peaks[0] : peaks[0] + 3])
        raise InputError(
            f"{column.place(order[peaks[0] + 1])}: {quoted(column.heading)} holds whole numbers that jump "
            f"from strike to strike ({three}), as volumes do. {remedy}"
        )
    if is_traded:
        warn(f"{layout.source}: {quoted(column.heading)} holds whole numbers, and may be volumes. {remedy}")


def check_unused(layout: Layout, quotes: Quotes, hints: Hints) -> None:
    """Warn of each unused column whose cells would change how the quotes are read."""
    expiry = layout.roles["expiry"][0]
    has_unit = hints.expiry_unit or unit_in(expiry.heading) or not all(map(is_number, set(expiry.cells)))
    for column in layout.roles.get("unused", ()):
        cells = distinct(column.cells)
        if not cells or is_number(cells[0]) or column in layout.roles["expiry"]:
            continue
        words = {keyword_of(cell, 40): cell for cell in cells}
        says = f"{layout.source}: {quoted(column.heading)} says"
        if word := next(filter(_OTHER_VOLS.fullmatch, words), None):
            warn(f"{says} {quoted(words[word])}, but the vols are taken for Black's. Give implied vols.")
        elif (
            quotes.unit == "moneyness"
            and not hints.strike_unit
            and (word := next(filter(_OVER_FORWARD.fullmatch, words), None))
        ):
            remedy = hints.remedy("Give the strikes as prices", "strike_unit", "forward", "moneyness")
            warn(f"{says} {quoted(words[word])}, but the strikes are taken to be over the spot. {remedy}")
        elif not has_unit and all(map(_TIME_UNITS.fullmatch, words)):
            warn(f"{says} {quoted(cells[0])}, which is not taken for the expiries' unit. Write them like 3m.")
        elif "date" not in layout.roles and _is_stale(column, quotes.days[0]):
            warn(f"{says} {text_of(cells[0])}, so the vols may be of that day. Give the market date's.")


def _is_stale(column: Column, day: float) -> bool:
    """Whether a column holds one date, well before `day` in either order of day and month."""
    first, *others = distinct(column.cells)
    if others or np.isnan(day) or not is_date(first) or _NOT_QUOTED_ON.search(lowered(column.heading)):
        return False
    latest = max(parse_date(text_of(first), day_first) for day_first in (True, False))
    return latest < dt.date.fromordinal(int(day)) - _STALE
