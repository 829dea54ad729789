"""The puts' marks along paths: the model's prices, in their own currency and with no quanto drift."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engines.hedging.marks.deltas import SPOT_STEP, DeltaKind
from engines.hedging.marks.periods import PeriodSolver
from engines.hedging.marks.vol_buckets import PER_POINT, Bucket, buckets_of, raised, with_local_vols
from engines.hedging.strategies.puts import Puts
from engines.instruments.put_grid import NODES, PutGrid, times_for, vols_on
from scenarios.models.dynamics import Dynamics
from scenarios.smiles.local import LocalVol
from scenarios.support.arrays import Days, Floats, Ints


@dataclass(frozen=True, eq=False)
class PutMarks:
    """One day's. Figures are by (entry, underlying, tenor, strike), and as in `PutsToday`."""

    expiries: Days  # (underlying, tenor)
    price: Floats
    vega: Floats
    local_delta: Floats
    deltas: dict[float | None, Floats]  # by skew stickiness ratio
    # Those of the puts that were held coming into the day, which differ where they are rolled.
    former_price: Floats
    former_vega: Floats
    note_buckets: Floats | None
    buckets: Floats | None


def mark_puts(solver: PeriodSolver, puts: Puts, kinds: Sequence[DeltaKind]) -> list[PutMarks]:
    """The marks of each of a period's days."""
    table, rows = solver.table, solver.rows
    if not rows:
        return []
    held, market = table.hedged.put_expiries(puts), with_local_vols(solver.period.market)
    law = solver.dynamics if all(solver.dynamics.local_vols) else solver.dynamics_of(market)
    width = table.levels.shape[1]
    observations = np.array(table.hedged.schedule.observation_dates, "datetime64[D]")
    former = {row: held[max(row - 1, 0)] for row in rows}
    with_buckets = {
        row
        for row in rows
        if row in solver.live
        and (row % puts.every == 0 or (held[row] != former[row]).any() or table.days[row] in observations)
    }
    boards = [_Board(solver, puts, law, i, held[max(rows.start - 1, 0) : rows.stop, i]) for i in range(width)]
    note_buckets = _note_buckets(solver, law, [board.buckets for board in boards], with_buckets)

    def quoted(row: int, expiries: Days, variant: Bucket | str | int | None = None) -> Floats:
        """The prices and the local deltas."""
        own = [board.quote(row, days, variant) for board, days in zip(boards, expiries, strict=True)]
        return np.stack(own, axis=2)

    def gain(row: int, expiries: Days, variant: Bucket | str | int, price: Floats) -> Floats:
        return (quoted(row, expiries, variant)[0] - price).astype(np.float32)

    marks, ssrs = [], {kind.ssr: kind.weights for kind in kinds}
    for row in rows:
        (price, local), levels = (
            quoted(row, held[row]),
            table.levels[table.on(row)].clip(1.0)[:, :, None, None],
        )
        rules = {rule for weights in ssrs.values() for rule in weights} if solver.dynamics.has_smile else ()
        added = {
            rule: gain(row, held[row], rule, price) / (SPOT_STEP * levels).astype(np.float32)
            for rule in rules
        }
        local, vega = local.astype(np.float32), PER_POINT * gain(row, held[row], Bucket(), price)
        deltas = {
            ssr: sum((w * added[rule] for rule, w in own.items() if rules), local)
            for ssr, own in ssrs.items()
        }
        old_price, old_vega, buckets = price, vega, None
        if (held[row] != former[row]).any():
            old_price = quoted(row, former[row])[0]
            old_vega = PER_POINT * gain(row, former[row], Bucket(), old_price)
        if row in with_buckets:
            each = [gain(row, held[row], number, price) for number in range(len(boards[0].buckets))]
            buckets = PER_POINT * np.stack(each, axis=-1)
        marks.append(
            PutMarks(
                held[row],
                price.copy(),
                vega,
                local,
                deltas,
                old_price,
                old_vega,
                note_buckets.get(row),
                buckets,
            )
        )
    return marks


def _note_buckets(
    solver: PeriodSolver, law: Dynamics, buckets: Sequence[Sequence[Bucket]], rows: set[int]
) -> dict[int, Floats]:
    """On those rows, the note's vega by (entry, underlying, bucket)."""
    base = {row: read.price for row, read in solver.read(law, rows, like=law)}
    found = {
        row: np.zeros((len(price), len(buckets), len(buckets[0])), np.float32) for row, price in base.items()
    }
    life = law.day(solver.table.hedged.schedule.maturity) / law.days_in_year
    first = law.day(solver.period.dates[0].item()) / law.days_in_year
    for i, own in enumerate(buckets):
        for number, bucket in enumerate(own):
            if bucket.years[0] < life and bucket.years[1] > first:
                for row, read in solver.read(raised(law, i, bucket), rows, like=law):
                    found[row][:, i, number] = PER_POINT * (read.price - base[row])
    return found


class _Board:
    """One underlying's puts. A *variant* of the law is a bucket or its number, a sticky rule, or None."""

    def __init__(self, solver: PeriodSolver, puts: Puts, law: Dynamics, i: int, expiries: Days) -> None:
        vol, table, market = law.local_vols[i], solver.table, solver.period.market
        assert vol is not None
        self._solver, self._i, self._vol, self._strikes = solver, i, vol, np.array(puts.levels)
        self._start, self.buckets = np.datetime64(law.start), buckets_of(puts, vol)
        edges = np.array(puts.years[:-1]) * law.days_in_year
        days = self._days(table.days[solver.rows])
        self._times = times_for(days, self._days(np.unique(expiries)), np.union1d(vol.jumps, edges))
        self._vols = vols_on(vol, self._times)
        rate, years = market.growth_rate(table.hedged.note.underlyings[i]), np.arange(len(vol.centre))
        self._interest = rate.accumulated(years / law.days_in_year, law.days_in_year)
        self._variances: dict[Bucket | str | None, Floats] = {}
        self._grids: dict[tuple[Bucket | str | None, int], PutGrid] = {}

    def quote(self, row: int, expiries: Days, variant: Bucket | str | int | None) -> Floats:
        """The prices and the local deltas, each by (entry, tenor, strike)."""
        table, variant = self._solver.table, self.buckets[variant] if isinstance(variant, int) else variant
        moved = self._solver.smile_moved(variant, self._i) if isinstance(variant, str) else None
        vol = (moved and moved.local_vols[self._i]) or self._vol
        levels, today = table.levels[table.on(row), self._i], int(self._days(table.days[row]))
        found, k = (
            np.empty((2, len(levels), len(expiries), len(self._strikes))),
            np.log(levels) - vol.centre[today],
        )
        for tenor, expiry in enumerate(self._days(expiries).tolist()):
            if expiry <= today:
                money = self._strikes - levels[:, None]
                found[:, :, tenor] = np.maximum(money, 0.0), -1.0 * (money > 0)
                continue
            if variant not in self._variances:
                self._variances[variant] = self._variance(variant, vol)
            if (variant, expiry) not in self._grids:
                strikes = self._strikes / np.exp(vol.centre[expiry])
                self._grids[variant, expiry] = PutGrid.solved(
                    self._times, self._variances[variant], expiry, strikes
                )
            values, slopes = self._grids[variant, expiry].at(today, k)
            scale = np.exp(vol.centre[expiry] + self._interest[today] - self._interest[expiry])
            found[:, :, tenor] = scale * values, scale * slopes / levels[:, None]
        return found

    def _variance(self, variant: Bucket | str | None, vol: LocalVol) -> Floats:
        years = self._times / vol.days_in_year
        vols = self._vols if vol.smile == self._vol.smile else vols_on(vol, self._times)
        if isinstance(variant, Bucket):
            vols = vols + variant.step((years[1:] + years[:-1])[:, None] / 2, NODES)
        return vols**2 * np.diff(years)[:, None]

    def _days(self, dates: Days) -> Ints:
        return (dates - self._start).astype(int)
