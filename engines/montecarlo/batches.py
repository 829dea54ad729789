"""A pricing job as batches of paths, which can be run anywhere and in any order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from engines.montecarlo import payments
from engines.montecarlo.integrate import Effort, Queries, queries_of
from engines.montecarlo.sampling import BATCH, POINTS, draws_of
from engines.montecarlo.segments import GaussianPaths
from engines.montecarlo.stepped import SteppedPaths
from engines.notes.note_state import NoteState, forward_fixings
from engines.risk.measures import BUMPED, STICKY_DELTAS, Figures, bump_count, bumped_figures, bumps_of
from engines.risk.note.stencil import stencil_of
from engines.sampling_error import SCRAMBLES, standard_error
from engines.valuation import GridGreeks, theta_of
from scenarios.market.market import Market
from scenarios.models.dynamics import Dynamics, dynamics_of
from scenarios.support.arrays import Floats

Paths = GaussianPaths | SteppedPaths
Tally = dict[str, Floats]  # each figure by (batch, scramble, note state, ...)

# A difference on common random numbers needs fewer paths than a price. The Greeks of pairs are small, and
# with many underlyings they would be nearly all the work, so there they take fewer again.
_BUMP_SHARE, _PAIR_SHARE, _MANY = 4, 4, 5
_CASH = 0  # the number of the payment rule that all paths have; `outcomes` and `flows` add theirs after it


@dataclass(frozen=True, eq=False)
class Job:
    """One live note on one date, at several levels or states, which are valued on the same paths.

    The date may be after the market's, as from `closed_at`. `ladder` holds more of them, which get a price
    alone. `outcomes` adds the chances of how the note ends. A job is small, so it travels cheaply.
    """

    note_states: Sequence[NoteState]
    market: Market
    greeks: bool = True
    outcomes: bool = False
    seed: int = 0
    ladder: Sequence[NoteState] = ()
    bumped: Sequence[str] = BUMPED
    is_smoothed: bool = False  # only differences of its prices matter, so they are smoothed as Greeks are
    flows: bool = False  # asks for the price and each fixing's expected payment, and nothing else

    def __post_init__(self) -> None:
        if any(p.ending or p.date != self.note_states[0].date for p in (*self.note_states, *self.ladder)):
            raise ValueError("a job's note states must be live, and on one date")

    @property
    def seconds_per_batch(self) -> float:
        """A rough cost on one core, for planning."""
        first = self.note_states[0]
        count, fixings = len(first.levels), len(first.schedule.dates) - first.schedule.next_fixing(first.date)
        pairs = count * (count - 1) // 2
        bumps = bump_count(self.bumped, count) - pairs + pairs / _pair_share(first)
        prices = 1 + self.greeks * 2.5 * bumps + self.outcomes * 3 + self.flows * 2
        microseconds = 0.7 + 0.03 * fixings  # for one price, path and underlying
        has_smile = any(self.market.underlying(name).has_smile for name in first.note.underlyings)
        if has_smile or first.schedule.averaged:  # the paths are stepped
            microseconds = 0.5 + 0.004 * (first.schedule.maturity - first.date).days
            prices = 1 + self.greeks * (4 + bumps) + self.outcomes + self.flows
        return BATCH * microseconds * 1e-6 * count * (prices * len(self.note_states) + len(self.ladder))


def simulate(job: Job, batches: range, effort: Effort = Effort()) -> Tally:  # noqa: B008
    """Run some batches. A batch's figures depend on the job and the batch's number, and on nothing else."""
    run = _Run(job, batches, effort)
    if job.flows:
        return _side_by_side([run.flows(note_state) for note_state in job.note_states])
    everyone = [*job.note_states, *job.ladder]
    due = np.array([note_state.due for note_state in everyone])
    values = run.prices(everyone, run.paths, run.dynamics, effort if job.is_smoothed else run.exact)
    tally = {"price": values + due}
    if job.greeks:
        greeks = [run.greeks(note_state, values[..., p]) for p, note_state in enumerate(job.note_states)]
        tally |= _side_by_side(greeks) | run.bumps()
    if job.outcomes:
        tally["outcomes"] = np.stack([run.outcomes(note_state) for note_state in job.note_states], axis=2)
    return tally


def _side_by_side(tallies: Sequence[Tally]) -> Tally:
    """The tallies of single note states, joined along a new axis for the note state."""
    return {name: np.stack([tally[name] for tally in tallies], axis=2) for name in tallies[0]}


def joined(tallies: Sequence[Tally]) -> Tally:
    """The tallies of several tasks as one. Give them in the order of their batches, so that sums repeat."""
    return {name: np.concatenate([tally[name] for tally in tallies]) for name in tallies[0]}


def figures_of(job: Job, tally: Tally) -> Figures:
    """Each figure and its standard error by note state, the ladder's last; NaN where one has no such figure.

    `noise` is each scramble's price less their mean, from which the error of any sum of prices follows.
    """
    samples, count = {name: figure.mean(axis=0) for name, figure in tally.items()}, tally["price"].shape[2]
    figures = _chances(job, samples.pop("outcomes").mean(axis=0)) if job.outcomes else {}
    for name, sample in samples.items():
        figures[name] = sample.mean(axis=0)
        figures["stderr" if name == "price" else f"{name}_stderr"] = standard_error(sample)
    figures["noise"] = (samples["price"] - figures["price"]).T
    for name, values in figures.items():
        figures[name] = np.concatenate([values, np.full((count - len(values), *values.shape[1:]), np.nan)])
    return figures | {"paths": np.full(count, len(tally["price"]) * BATCH)}


def _chances(job: Job, outcomes: Floats) -> Figures:
    """The named chances and the expected life in years, from the means of `_Run.outcomes` by note state."""
    schedule, today, outcomes = job.note_states[0].schedule, job.note_states[0].date, outcomes.clip(0, 1)
    ends = dict(zip(schedule.dates[schedule.next_fixing(today) :], outcomes.T[:-2], strict=True))
    observations = [date for date in schedule.observation_dates if date in ends]
    return {
        **{f"redemption_probability:{date}": ends[date] for date in observations},
        "knock_in_probability": outcomes[:, -2],
        "loss_probability": outcomes[:, -1],
        "expected_life": outcomes[:, :-2] @ [(date - today).days / job.market.days_in_year for date in ends],
    }


def _pair_share(note_state: NoteState) -> int:
    """The Greeks of pairs of underlyings take one path in this many."""
    return _PAIR_SHARE if len(note_state.levels) >= _MANY else 1


class _Run:
    """Some batches of a job, and the paths that they share. Results are by (batch, scramble, ...)."""

    def __init__(self, job: Job, batches: range, effort: Effort) -> None:
        self.job, self.batches, self.effort = job, batches, effort
        self.exact = effort._replace(window=0.0)
        self.schedule, self.date = schedule, date = job.note_states[0].schedule, job.note_states[0].date
        self.pay_dates = schedule.pay_dates[schedule.next_fixing(date) :]
        self.dynamics = self._dynamics(job.market)
        rules: list[payments.PaymentRule] = [payments.cash]
        if job.flows:
            rules += [payments.redemption, payments.principal(job.note_states[0].note, schedule.payoff)]
        elif job.outcomes:
            rules += [payments.redemption, payments.ending_below(schedule.payoff.untouched), payments.loss]
        self.rules, self.paths = rules, self._paths(job.note_states, rules)

    def prices(
        self, points: Sequence[NoteState], paths: Paths, dynamics: Dynamics, effort: Effort, share: int = 1
    ) -> Floats:
        """The value of what is still to be paid from each point, on one path in `share`."""
        return self._means(paths, _queries(points, _CASH, self._discounts(dynamics)), effort, POINTS // share)

    def greeks(self, note_state: NoteState, price: Floats) -> Tally:
        """Delta, gamma and theta, given the price of what is still to be paid."""
        stencil = stencil_of(note_state, self.dynamics)
        paths = self._paths([note_state], [payments.cash], for_gamma=True)
        # On stepped paths, cross gammas take no more steps.
        share = 1 if isinstance(paths, SteppedPaths) else _pair_share(note_state)

        def differences(pairs: bool, share: int) -> GridGreeks:
            points = [replace(note_state, levels=np.exp(point)) for point in stencil.points(pairs)]
            return stencil.greeks(price, self.prices(points, paths, self.dynamics, self.effort, share))

        greeks = differences(pairs=share == 1, share=1)
        if share > 1:
            diagonal = np.eye(len(note_state.levels), dtype=bool)
            greeks = replace(greeks, gamma=np.where(diagonal, greeks.gamma, differences(True, share).gamma))
        theta = theta_of(greeks, note_state.levels, self.dynamics, self.date)
        return {"delta": greeks.delta, "gamma": greeks.gamma, "theta": theta}

    def bumps(self) -> Tally:
        """The bumped Greeks."""
        points, names, greeks = self.job.note_states, self.schedule.underlyings, self.job.bumped
        steps = np.min([stencil_of(point, self.dynamics).steps for point in points], axis=0)
        differences = []
        for bump in bumps_of(self.job.market, names, greeks, steps):
            share = _BUMP_SHARE * (_pair_share(points[0]) if len(bump.axes) == 2 else 1)
            sides, paths = (self._dynamics(bump.up), self._dynamics(bump.down)), self.paths
            if isinstance(paths, GaussianPaths) and any(side.has_smile for side in sides):  # a bump by strike
                paths = SteppedPaths.of(points, self.dynamics, [payments.cash])
            if bump.greek in STICKY_DELTAS:
                up, down = map(self._smiles_share, (bump.up, bump.down), sides)
            else:
                up, down = (self.prices(points, paths.under(law), law, self.effort, share) for law in sides)
            differences.append((bump.greek, bump.axes, bump.weight * (up - down)))
        return bumped_figures(greeks, len(names), (len(self.batches), SCRAMBLES, len(points)), differences)

    def _smiles_share(self, moved: Market, side: Dynamics) -> Floats:
        """The change in price when the smile follows a move of the spot, for a sticky delta.

        Both prices are at the moved spot: away from its centre, a smile's first hours are too steep.
        """
        market, names = self.job.market, self.schedule.underlyings
        ratios = [moved.underlying(n).marked_spot / market.underlying(n).marked_spot for n in names]
        points = [replace(point, levels=point.levels * ratios) for point in self.job.note_states]
        after = self.prices(points, self.paths.under(side), side, self.effort, _BUMP_SHARE)
        return after - self.prices(points, self.paths, self.dynamics, self.effort, _BUMP_SHARE)

    def outcomes(self, note_state: NoteState) -> Floats:
        """The chance of ending at each fixing, then of knock-in, then of loss."""
        endings, knock_ins, losses = self._by_fixing(note_state, first_rule=_CASH + 1)
        return np.dstack([endings, knock_ins.sum(axis=-1), losses.sum(axis=-1)])

    def flows(self, note_state: NoteState) -> Tally:
        """By fixing, the expected payment, the chance of ending, and the principal within that payment."""
        paid, endings, principal = self._by_fixing(note_state, first_rule=_CASH)
        price = paid @ self._discounts(self.dynamics)
        return {"payments": paid, "endings": endings, "principal": principal, "price": price}

    def _by_fixing(self, note_state: NoteState, first_rule: int) -> list[Floats]:
        """For each rule from `first_rule` on, its undiscounted mean payment by (batch, scramble, fixing)."""
        rules = list(range(first_rule, len(self.rules)))
        queries = _queries([note_state] * len(rules), rules, np.ones(len(self.pay_dates)))
        queries.columns[:] = np.arange(queries.columns.size).reshape(len(rules), -1)
        return np.split(self._means(self.paths, queries, self.exact, POINTS), len(rules), axis=-1)

    def _discounts(self, dynamics: Dynamics) -> Floats:
        return np.array([dynamics.discount_factor(self.date, paid) for paid in self.pay_dates])

    def _dynamics(self, market: Market) -> Dynamics:
        note, initial = self.job.note_states[0].note, self.job.note_states[0].initial
        if note.strike_date > self.job.market.date:
            initial = forward_fixings(note, self.job.market)
        return dynamics_of(market, self.schedule.underlyings, self.pay_dates[-1], initial)

    def _paths(
        self, note_states: Sequence[NoteState], rules: list[payments.PaymentRule], for_gamma: bool = False
    ) -> Paths:
        if self.dynamics.has_smile or self.schedule.averaged:
            return SteppedPaths.of(note_states, self.dynamics, rules)
        return GaussianPaths.of(note_states, self.dynamics, rules, for_gamma)

    def _means(self, paths: Paths, queries: Queries, effort: Effort, size: int) -> Floats:
        """The queries' values by (batch, scramble, column), as means over `size` points of each scramble."""
        draws = (draws_of(self.job.seed, batch, paths.dimensions, size) for batch in self.batches)
        values = (paths.values(queries, batch, effort) for batch in draws)
        return np.array([batch.reshape(SCRAMBLES, size, -1).mean(axis=1) for batch in values])


def _queries(points: Sequence[NoteState], rules: int | list[int], factors: Floats) -> Queries:
    seen = [point.seen + np.zeros_like(point.levels) for point in points]
    return queries_of([np.log(p.levels) for p in points], [p.state for p in points], rules, factors, seen)
