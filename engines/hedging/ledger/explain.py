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
    """By term: the sums over the explained paths on each day, and each entry of the sampled paths."""

    by_day: Floats
    sampled: Floats


def explain_note(table: PathTable, marks: Marks, paths: int, samples: int) -> Explain:
    """The desk's P&L on the note alone, on the first `paths` paths. It is the same under every strategy.

    What the Greeks leave over counts as `knock_in` on a day when a barrier breaks, else as `call` on a
    fixing date, and as `residual` on any other day. The marks hold local vol by price; where the sticky rule
    does not, what that makes of a move counts as `skew`.
    """
    own, sampled = table.offsets_of(paths), table.offsets_of(samples)
    found = Explain(np.zeros((len(TERMS), len(table.days))), np.zeros((len(TERMS), sampled[-1])))
    # These cover the explained paths, or all.
    offsets = [table.offsets if len(each) > own[-1] else own for each in (marks.gamma, marks.vol_ratios)]
    carry = marks.carry
    _split(
        np.stack([table.offsets, own, sampled, *offsets]),
        (table.paths, table.levels, table.states, table.paid, table.hedged.is_fixing),
        (marks.value, marks.delta, marks.gamma, marks.smile_delta, marks.vol_ratios, marks.remarked),
        (
            carry.lag_discount,
            np.expm1(carry.discount),
            carry.growth,
            np.expm1(-carry.drops),
            carry.quanto,
            carry.covariance,
        ),
        -table.hedged.note.notional / FACE,
        *found,
    )
    return found


def with_hedge(note: Floats, hedge: Floats) -> Floats:
    """By (term, ...): a note's terms and the `HEDGE_TERMS`. `delta` is then what is left unhedged."""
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
    """`offsets` are those of all the paths, the explained, the sampled, the gammas and the vol ratios."""
    paths, levels, states, paid, is_fixing = table
    values, deltas, gammas, smile_deltas, vol_ratios, remarked = marks
    lag_discount, interest, growth, dividends, quanto, covariance = carry
    places, moves, ratios = np.arange(offsets[1, 1]), np.ones(levels.shape[1]), np.ones(levels.shape[1])
    for day in range(1, offsets.shape[1] - 1):
        by_model, samples = remarked[day].sum(), offsets[2, day + 1] - offsets[2, day]
        for place in range(offsets[1, day + 1] - offsets[1, day]):
            k = np.uintp(offsets[0, day] + place)
            last, places[paths[k]] = places[paths[k]], place
            before, bent = np.uintp(offsets[0, day - 1] + last), np.uintp(offsets[3, day - 1] + last)
            delta = gamma = cross_gamma = 0.0
            theta, skew = interest[day - 1] * values[before], 0.0  # from the pricing equation
            for i in range(levels.shape[1]):
                # The note's value does not fall with a dated dividend, so theta gives back what delta takes.
                move, dividend = levels[k, i] - levels[before, i], levels[k, i] * dividends[day - 1, i]
                ratio = vol_ratios[offsets[4, day - 1] + last, i] if len(vol_ratios) else 1.0
                by_rule = smile_deltas[bent, i] if len(smile_deltas) else 0.0
                moves[i], ratios[i] = move + dividend, ratio * levels[before, i]
                expected = growth[day - 1, i] + quanto[day - 1, i] * (ratio - 1)
                delta += deltas[before, i] * move
                skew -= by_rule * move
                theta += (deltas[before, i] - by_rule) * (dividend - levels[before, i] * expected)
                gamma += 0.5 * gammas[bent, i, i] * moves[i] * moves[i]
                theta -= 0.5 * gammas[bent, i, i] * ratios[i] * ratios[i] * covariance[day - 1, i, i]
                for j in range(i):
                    cross_gamma += gammas[bent, i, j] * moves[i] * moves[j]
                    theta -= gammas[bent, i, j] * ratios[i] * ratios[j] * covariance[day - 1, i, j]
            change = values[k] + paid[k] * lag_discount[day] - values[before]
            rest = _KNOCK_IN if states[k] < states[before] else _CALL if is_fixing[day] else _RESIDUAL
            left = change - delta - gamma - cross_gamma - theta - skew - by_model
            kinds, amounts = (
                (_DELTA, _GAMMA, _CROSS_GAMMA, _THETA, _SKEW, rest),
                (delta, gamma, cross_gamma, theta, skew, left),
            )
            for n in range(len(kinds)):
                by_day[np.uintp(kinds[n]), day] += size * amounts[n]
            for n in range(len(kinds) if place < samples else 0):
                sampled[kinds[n], offsets[2, day] + place] = size * amounts[n]
        for cause in range(remarked.shape[1]):
            by_day[_REMARKING + cause, day] += (
                size * remarked[day, cause] * (offsets[1, day + 1] - offsets[1, day])
            )
            for entry in range(offsets[2, day], offsets[2, day + 1]):
                sampled[_REMARKING + cause, entry] += size * remarked[day, cause]
