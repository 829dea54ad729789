"""`--solve-coupon`: the coupon at which a note is worth a given price."""

from dataclasses import replace

from engines.notes.seasoning import note_state_of
from engines.risk.note.revaluation import Result, Revaluation
from engines.sampling_error import standard_error
from scenarios.market.history import History
from scenarios.support.errors import InputError

_MAX_COUPON, _COUPON_STEP = 200.0, 10.0


def with_another_coupon(note: Revaluation, history: History | None) -> Revaluation:
    """The note with a coupon one step away, for the price's slope. A stated dummy or lizard coupon stays."""
    terms, market = note.note_state.note, note.shocks.markets[0]
    step = _COUPON_STEP if terms.coupon + _COUPON_STEP <= _MAX_COUPON else -_COUPON_STEP
    note_state = note_state_of(replace(terms, coupon=terms.coupon + step), market, history)
    return Revaluation.today(note_state, market, note.settings.for_prices_alone())


def coupon_figures(
    note: Revaluation, result: Result, moved: Revaluation, other: Result, target: float
) -> dict[str, float]:
    """The coupon at which the note is worth `target`. The price is linear in it, so two prices do."""
    terms, prices = note.note_state.note, result.prices()
    slopes = (other.under(result).prices() - prices) / (moved.note_state.note.coupon - terms.coupon)
    slope = float(slopes.mean())
    least, most = (prices.mean() + slope * (coupon - terms.coupon) for coupon in (0.0, _MAX_COUPON))
    if slope < 1e-6 or not least - 1e-9 <= target <= most + 1e-9:
        raise InputError(
            f"{terms.place}: no coupon makes it worth {target:g}. It is worth {least:.4f} with no coupon, "
            f"and {most:.4f} at {_MAX_COUPON:g}% a year. Give --solve-coupon a price between them."
        )
    change = (target - float(prices.mean())) / slope
    figures = {"fair_coupon": max(terms.coupon + change, 0.0)}
    if note.engine.is_sampled or note.note_state.unknown_past:
        figures["fair_coupon_stderr"] = float(standard_error(prices + change * slopes)) / slope
    return figures
