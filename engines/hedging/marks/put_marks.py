"""The puts' marks along paths: the model's prices, in their currency and with no quanto drift."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engines.hedging.marks.deltas import DeltaKind, rules_for
from engines.hedging.marks.periods import PeriodSolver
from engines.hedging.marks.vol_buckets import PER_POINT, Bucket, buckets_of, raised, with_local_vols
from engines.hedging.strategies.puts import Puts
from engines.instruments.contracts import interest_to
from engines.instruments.put_grid import PutGrid
from engines.risk.sticky_delta import smile_share, sticky_delta
from scenarios.market.curves import TENOR_YEAR_DAYS
from scenarios.models.dynamics import Dynamics
from scenarios.smiles.local import LocalVol
from scenarios.support.arrays import Days, Floats, Ints

_GRID = PutGrid(count=241, width=0.12, reach=5.0)
_LONGEST_STEP = 10  # days
_GRADED = np.array([0.25, 0.5, 1, 2, 4, 8])  # further times, in days after the start and before an expiry

# A move of local vol: raised in a bucket, following a spot's step up under a sticky rule, or none.
_Move = Bucket | str | None


@dataclass(frozen=True, eq=False)
class PutMarks:
    """The puts' marks on one day, by (entry, underlying, tenor, strike), in the units of `PutsToday`."""

    expiries: Days  # (underlying, tenor)
    price: Floats
    vega: Floats
    local_delta: Floats
    deltas: dict[float | None, Floats]  # by skew stickiness ratio
    former_price: Floats  # of the puts that were held into the day, which differ where they are rolled
    former_vega: Floats
    note_buckets: Floats | None  # (entry, underlying, bucket): the note's vega, on days when puts are reset
    buckets: Floats | None  # the puts' vega, with a last axis of buckets, on the same days


def mark_puts(solver: PeriodSolver, puts: Puts, kinds: Sequence[DeltaKind]) -> list[PutMarks]:
    """The puts' marks on each of a period's days."""
    table, rows = solver.table, solver.rows
    if not rows:
        return []
    held, width = table.hedged.put_expiries(puts), table.levels.shape[1]
    dynamics = solver.dynamics
    if not all(dynamics.local_vols):
        dynamics = solver.dynamics_of(with_local_vols(solver.period.market))
    observations = np.array(table.hedged.schedule.observation_dates, "datetime64[D]")
    rolls = {row for row in rows if row and (held[row] != held[row - 1]).any()}
    resets = {row for row in rows if row % puts.every == 0 or row in rolls or table.days[row] in observations}
    in_period = held[max(rows.start - 1, 0) : rows.stop]
    pricers = [_Pricer(solver, puts, dynamics, i, in_period[:, i]) for i in range(width)]
    buckets = [pricer.buckets for pricer in pricers]
    note_buckets = _note_buckets(solver, dynamics, buckets, resets)

    def quoted(row: int, expiries: Days, moves: Sequence[_Move] = (None,) * width) -> Floats:
        """The prices and the local deltas, with a move for each underlying."""
        return np.stack([pricers[i].quote(row, expiries[i], moves[i]) for i in range(width)], axis=2)

    def gain(row: int, expiries: Days, moves: Sequence[_Move], price: Floats) -> Floats:
        return (quoted(row, expiries, moves)[0] - price).astype(np.float32)

    marks, rules, parallel = [], rules_for(kinds) if solver.dynamics.has_smile else (), [Bucket()] * width
    for row in rows:
        expiries, levels = held[row], table.levels[table.on(row), :, None, None].clip(1.0)
        price, local = quoted(row, expiries)
        price, local = price.copy(), local.astype(np.float32)  # a view would keep both in memory
        shares = {rule: smile_share(gain(row, expiries, [rule] * width, price), levels) for rule in rules}
        deltas = {ssr: sticky_delta(local, shares, ssr) for ssr in {kind.ssr for kind in kinds}}
        vega = PER_POINT * gain(row, expiries, parallel, price)
        old_price, old_vega, note_vegas, put_vegas = price, vega, note_buckets.get(row), None
        if row in rolls:
            old_price = quoted(row, held[row - 1])[0]
            old_vega = PER_POINT * gain(row, held[row - 1], parallel, old_price)
        if note_vegas is not None:
            gains = [gain(row, expiries, moves, price) for moves in zip(*buckets, strict=True)]
            put_vegas = PER_POINT * np.stack(gains, axis=-1)
        marks.append(
            PutMarks(expiries, price, vega, local, deltas, old_price, old_vega, note_vegas, put_vegas)
        )
    return marks


def _note_buckets(
    solver: PeriodSolver, dynamics: Dynamics, buckets: Sequence[Sequence[Bucket]], rows: set[int]
) -> dict[int, Floats]:
    """The note's vega by (entry, underlying, bucket), on those of `rows` on which it is live."""
    prices = {row: greeks.price for row, greeks in solver.read(dynamics, rows, like=dynamics)}
    shape = len(buckets), len(buckets[0])
    vegas = {row: np.zeros((len(price), *shape), np.float32) for row, price in prices.items()}
    first_year = dynamics.day(solver.period.dates[0].item()) / dynamics.days_in_year
    last_year = dynamics.day(solver.table.hedged.schedule.maturity) / dynamics.days_in_year
    for i, number in np.ndindex(shape):
        bucket = buckets[i][number]
        if bucket.years[0] < last_year and bucket.years[1] > first_year:
            for row, greeks in solver.read(raised(dynamics, i, bucket), rows, like=dynamics):
                vegas[row][:, i, number] = PER_POINT * (greeks.price - prices[row])
    return vegas


class _Pricer:
    """Prices underlying i's puts over a period. Each expiry is solved once under each move, and kept."""

    def __init__(self, solver: PeriodSolver, puts: Puts, dynamics: Dynamics, i: int, expiries: Days) -> None:
        vol, table = dynamics.local_vols[i], solver.table
        assert vol is not None
        self._solver, self._i, self._vol, self._strikes = solver, i, vol, np.array(puts.levels)
        self._start, self.buckets = np.datetime64(dynamics.start), buckets_of(puts, vol)
        jumps = np.union1d(vol.jumps, np.array(puts.years[:-1]) * TENOR_YEAR_DAYS)  # with the buckets' edges
        self._times = _times(self._days(table.days[solver.rows]), self._days(np.unique(expiries)), jumps)
        self._years = self._times / vol.days_in_year
        name = table.hedged.note.underlyings[i]
        self._interest = interest_to(solver.period.market, name, np.arange(len(vol.centre)))
        self._vols: dict[_Move, Floats] = {None: _GRID.local_vols(vol.smile, self._years)}
        self._solutions: dict[tuple[_Move, int], Floats] = {}

    def quote(self, row: int, expiries: Days, move: _Move) -> Floats:
        """The prices and the local deltas on one day, each by (entry, tenor, strike)."""
        table = self._solver.table
        moved = self._solver.smile_moved(move, self._i) if isinstance(move, str) else None
        vol = (moved and moved.local_vols[self._i]) or self._vol
        levels, today = table.levels[table.on(row), self._i], int(self._days(table.days[row]))
        time, k = np.searchsorted(self._times, today), np.log(levels) - vol.centre[today]
        quotes = np.empty((2, len(levels), len(expiries), len(self._strikes)))
        for tenor, expiry in enumerate(self._days(expiries).tolist()):
            if expiry <= today:
                money = self._strikes - levels[:, None]
                quotes[:, :, tenor] = np.maximum(money, 0.0), -1.0 * (money > 0)
                continue
            values, slopes = _GRID.read(self._solution(move, vol, expiry)[time], k)
            discounted_forward = np.exp(vol.centre[expiry] + self._interest[today] - self._interest[expiry])
            quotes[:, :, tenor] = discounted_forward * values, discounted_forward * slopes / levels[:, None]
        return quotes

    def _solution(self, move: _Move, vol: LocalVol, expiry: int) -> Floats:
        """The grid's values by (time, node, strike). `vol` has a sticky rule's move, but not a bucket's."""
        years = self._years
        if move not in self._vols:
            vols = self._vols[None] if vol.smile == self._vol.smile else _GRID.local_vols(vol.smile, years)
            if isinstance(move, Bucket):
                vols = vols + move.step((years[1:] + years[:-1])[:, None] / 2, _GRID.nodes)
            self._vols[move] = vols
        if (move, expiry) not in self._solutions:
            steps, strikes = np.searchsorted(self._times, expiry), self._strikes / np.exp(vol.centre[expiry])
            vols = self._vols[move][:steps]
            self._solutions[move, expiry] = _GRID.solve(years[: steps + 1], vols, strikes, every_time=True)
        return self._solutions[move, expiry]

    def _days(self, dates: Days) -> Ints:
        return (dates - self._start).astype(int)


def _times(days: Ints, expiries: Ints, jumps: Floats) -> Floats:
    """The edges of the time steps, in days, to value puts on `days` under a local vol with these `jumps`."""
    first, last = days[0], max(days[-1], expiries.max())
    regular, before_expiries = np.arange(first, last, _LONGEST_STEP), (expiries[:, None] - _GRADED).ravel()
    times = np.unique(np.concatenate([days, expiries, jumps, regular, _GRADED, before_expiries]))
    return times[(times >= first) & (times <= last)]
