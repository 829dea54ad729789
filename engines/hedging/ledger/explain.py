"""P&L explain: each day's P&L split into terms that add up to it, by the Greeks of the day before."""

from typing import NamedTuple

import numpy as np

from engines.hedging.ledger.ledger import HEDGE_TERMS
from engines.hedging.marks.marks import Marks
from engines.hedging.marks.remarking import CAUSES
from engines.hedging.paths.path_table import PathTable
from engines.notes.payoff import FACE
from scenarios.support.arrays import Bools, Floats, Ints, kernel

TERMS = (
    *("delta", "gamma", "cross_gamma", "theta", *CAUSES),
    *("knock_in", "call", "residual", "carry", "option", "fx", "costs"),
)
# A result has these only if it has a smile, puts, futures or real exchange rates. Without, they are zero.
FURTHER_TERMS = ("vega", "skew", "rho", "dividend", "option", "fx")
_DELTA, _GAMMA, _CROSS_GAMMA, _THETA, _REMARKING, _SKEW, _KNOCK_IN, _CALL, _RESIDUAL = map(
    TERMS.index, ("delta", "gamma", "cross_gamma", "theta", CAUSES[0], "skew", "knock_in", "call", "residual")
)


class Explain(NamedTuple):
    """A note's P&L split into `TERMS`, in currency from the desk's side."""

    by_day: Floats  # (term, day), summed over the explained paths
    sampled: Floats  # (term, entry of the sampled paths)


def explain_note(table: PathTable, marks: Marks, paths: int, samples: int) -> Explain:
    """The desk's P&L on the note alone, on the first `paths` paths. It is the same under every strategy.

    What the Greeks leave over counts as `knock_in` on a day when a barrier breaks, else as `call` on a
    fixing date, and as `residual` on any other day. The marks hold local vol fixed by price, so they do not
    gain the smile's share of `delta`: `skew` takes that back.
    """
    explained, sampled = table.offsets_of(paths), table.offsets_of(samples)
    explain = Explain(np.zeros((len(TERMS), len(table.days))), np.zeros((len(TERMS), sampled[-1])))
    # The gammas and the vol ratios each cover the explained paths, or all.
    sizes = len(marks.gamma), len(marks.vol_ratios)
    offsets = [table.offsets if size > explained[-1] else explained for size in sizes]
    carry = marks.carry
    interest, dividends = np.expm1(carry.discount), np.expm1(-carry.drops)
    _split(
        np.stack([table.offsets, explained, sampled, *offsets]),
        (table.paths, table.levels, table.states, table.paid, table.hedged.is_fixing),
        (marks.value, marks.delta, marks.gamma, marks.smile_delta, marks.vol_ratios, marks.remarked),
        (carry.lag_discount, interest, carry.growth, dividends, carry.quanto, carry.covariance),
        -table.hedged.note.notional / FACE,
        *explain,
    )
    return explain


def with_hedge(note: Floats, hedge: Floats) -> Floats:
    """A note's terms plus a hedge's `HEDGE_TERMS`, by (term, ...). `delta` is then what is left unhedged."""
    terms = note.copy()
    terms[[TERMS.index(name) for name in HEDGE_TERMS]] += hedge
    return terms


@kernel
def _split(
    offsets: Ints,
    table: tuple[Ints, Floats, Ints, Floats, Bools],
    marks: tuple[Floats, Floats, Floats, Floats, Floats, Floats],
    carry: tuple[Floats, Floats, Floats, Floats, Floats, Floats],
    size: float,
    by_day: Floats,
    sampled: Floats,
) -> None:
    """Fill `by_day` and `sampled` with the Taylor terms of each day's change in value.

    The rows of `offsets` give each day's first entry among all the paths, the explained paths, the sampled
    paths, the gammas and the vol ratios. A path's *place* is its number among one day's entries.
    """
    paths, levels, states, paid, is_fixing = table
    values, deltas, gammas, smile_deltas, vol_ratios, remarked = marks
    lag_discount, interest, growth, dividends, quanto, covariance = carry
    places, moves, scales = np.arange(offsets[1, 1]), np.ones(levels.shape[1]), np.ones(levels.shape[1])
    for day in range(1, offsets.shape[1] - 1):
        by_model, samples = remarked[day].sum(), offsets[2, day + 1] - offsets[2, day]
        explained = offsets[1, day + 1] - offsets[1, day]
        for place in range(explained):
            k = np.uintp(offsets[0, day] + place)
            last_place, places[paths[k]] = places[paths[k]], place
            before = np.uintp(offsets[0, day - 1] + last_place)
            at_gamma = np.uintp(offsets[3, day - 1] + last_place)
            delta = gamma = cross_gamma = 0.0
            theta, skew = interest[day - 1] * values[before], 0.0  # from the pricing equation
            for i in range(levels.shape[1]):
                # The note's value does not fall with a dated dividend, so theta gives back what delta takes.
                move, dividend = levels[k, i] - levels[before, i], levels[k, i] * dividends[day - 1, i]
                ratio = vol_ratios[offsets[4, day - 1] + last_place, i] if len(vol_ratios) else 1.0
                smile_share = smile_deltas[at_gamma, i] if len(smile_deltas) else 0.0
                # `scales` turn the covariance of the logs into that of the levels, at the local vols.
                moves[i], scales[i] = move + dividend, ratio * levels[before, i]
                expected = growth[day - 1, i] + quanto[day - 1, i] * (ratio - 1)
                delta += deltas[before, i] * move
                skew -= smile_share * move
                theta += (deltas[before, i] - smile_share) * (dividend - levels[before, i] * expected)
                gamma += 0.5 * gammas[at_gamma, i, i] * moves[i] * moves[i]
                theta -= 0.5 * gammas[at_gamma, i, i] * scales[i] * scales[i] * covariance[day - 1, i, i]
                for j in range(i):
                    cross_gamma += gammas[at_gamma, i, j] * moves[i] * moves[j]
                    theta -= gammas[at_gamma, i, j] * scales[i] * scales[j] * covariance[day - 1, i, j]
            change = values[k] + paid[k] * lag_discount[day] - values[before]
            rest = _KNOCK_IN if states[k] < states[before] else _CALL if is_fixing[day] else _RESIDUAL
            left = change - delta - gamma - cross_gamma - theta - skew - by_model
            kinds = (_DELTA, _GAMMA, _CROSS_GAMMA, _THETA, _SKEW, rest)
            amounts = (delta, gamma, cross_gamma, theta, skew, left)
            for n in range(len(kinds)):
                by_day[np.uintp(kinds[n]), day] += size * amounts[n]
            for n in range(len(kinds) if place < samples else 0):
                sampled[kinds[n], offsets[2, day] + place] = size * amounts[n]
        for cause in range(remarked.shape[1]):
            by_day[_REMARKING + cause, day] += size * remarked[day, cause] * explained
            for entry in range(offsets[2, day], offsets[2, day + 1]):
                sampled[_REMARKING + cause, entry] += size * remarked[day, cause]
