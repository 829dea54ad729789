"""The chance of each state of a note whose past is unknown, given today's levels and no call (Jang 2019).

The past is a Brownian bridge from the initial fixings to today's levels, under today's market moved back to
the strike date, with the vols at the forward if it has a smile. Paths are drawn given that they were not
called, so none is wasted when that is rare.
"""

import math
from dataclasses import replace

import numpy as np
import scipy  # loads `special` on first use, which the PDE's users never make

from engines.montecarlo.bridge import Bridge, bridge_of, knot_noise, rising_bridge
from engines.montecarlo.integrate import Effort, integrate, queries_of
from engines.montecarlo.knots import past_knots
from engines.montecarlo.payments import PaymentRule, fixings_after, payment_tables
from engines.montecarlo.sampling import batch_count, draws_of
from engines.notes.note_state import NoteState
from engines.notes.payoff import Fixing, Payment
from engines.sampling_error import SCRAMBLES, standard_error
from scenarios.market.market import Market
from scenarios.models.dynamics import dynamics_of
from scenarios.shocks.sticky import redated
from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError

_TOLERANCE = 1e-4
_FIRST_PATHS, _MOST_PATHS, _SLOPE_PATHS = 2**15, 2**20, 2**16
_STEP = 0.2  # a slope's step in log level, as a share of the distance over which the chances bend
_EFFORT = Effort(reach=37.0, rarity=10.0, fade=1e-6)  # tails count here, as far as a double holds them


def probabilities_by_scramble(
    note_state: NoteState,
    market: Market,
    *,
    paths: int | None = None,
    seed: int = 0,
    tolerance: float | None = None,
    since: NoteState | None = None,
) -> Floats:
    """The chance of each state after today's close, by (scramble, state). The spread gives its error.

    Unless `paths` alone is given, the paths double until that error is within `tolerance`, or they reach
    `paths`, by default a million. `since` is the note on the market date, if `note_state` is a later one
    whose past is unknown only from then.
    """
    states = note_state.schedule.payoff.top_state + 1
    if _is_certain(note_state, since):
        return np.tile(np.eye(states)[note_state.state], (SCRAMBLES, 1))
    past, most = _Past(note_state, market, seed, since), batch_count(paths or _MOST_PATHS)
    first = most if paths and not tolerance else min(most, batch_count(_FIRST_PATHS))
    sums = [past.sums(past.bridge, batch) for batch in range(first)]
    while len(sums) < most and standard_error(past.chances(sums)).max() > (tolerance or _TOLERANCE):
        sums += [past.sums(past.bridge, batch) for batch in range(len(sums), min(2 * len(sums), most))]
    return past.chances(sums)


def probability_slopes(
    note_state: NoteState, market: Market, *, seed: int = 0, since: NoteState | None = None
) -> Floats:
    """The change in each state's chance per point of today's level, by (underlying, state)."""
    slopes = np.zeros((len(note_state.levels), note_state.schedule.payoff.top_state + 1))
    if _is_certain(note_state, since):
        return slopes
    past, here = _Past(note_state, market, seed, since), np.log(note_state.levels)
    floor = math.log(note_state.schedule.payoff.watches[note_state.state - 1].level)
    variance = past.bridge.variance[-1] - past.bridge.variance  # from each day to today
    since_observation = np.sqrt(variance[past.lead[0] if past.lead else 0])
    steps = _STEP * np.minimum(since_observation, np.maximum(np.sqrt(variance[-2]), here - floor))
    for i, step in enumerate(np.diag(np.maximum(steps, 1e-5))):
        up, down = here + step, np.maximum(here - step, floor)
        slopes[i] = (past.chances_at(up) - past.chances_at(down)) / (math.exp(up[i]) - math.exp(down[i]))
    return slopes


def _is_certain(note_state: NoteState, since: NoteState | None) -> bool:
    known_on = since.date if since else note_state.schedule.strike_date
    return not note_state.unknown_past or note_state.state == 0 or note_state.date == known_on


class _Past:
    """The bridge from the last known day to today, on which the chances are valued as payments.

    Query s pays 1 today if the note is still alive, in state s or above.
    """

    def __init__(self, note_state: NoteState, market: Market, seed: int, since: NoteState | None) -> None:
        self.note_state, self.seed, schedule = note_state, seed, note_state.schedule
        states = schedule.payoff.top_state + 1
        if since is None:
            initial = dict(zip(schedule.underlyings, note_state.initial, strict=True))
            market, levels = redated(market, schedule.strike_date, initial), np.full(len(initial), 100.0)
            since = replace(note_state, date=market.date, levels=levels, state=states - 1)
        self.start = np.log(since.levels)
        fixings = fixings_after(schedule, since.date).items()
        observed = {day: f for day, f in fixings if f.observation is not None and day < note_state.date}
        today = Fixing(0, (), (0.0,) * states)

        def at_least(bound: int) -> PaymentRule:
            return lambda fixing, state: Payment(intercepts=(float(fixing is today and state >= bound),))

        self.tables = payment_tables(
            schedule, since.date, observed | {note_state.date: today}, [at_least(s) for s in range(states)]
        )
        self.tables.closes[-1] = True  # the spots are closes, whatever the calendars say
        # One more query starts in state 0, where only a strike ends the note: it is the chance of no call.
        rules, ones = [*range(states), 0], np.ones(len(observed) + 1)
        self.queries = queries_of([self.start] * (states + 1), [since.state] * states + [0], rules, ones)
        self.lead = self.tables.days[-2::-1].tolist()  # the observations, latest first
        self.strikes = self.tables.ends_at[-2::-1, :1] - self.start
        self.dynamics = dynamics_of(market, schedule.underlyings, note_state.date)
        knots = past_knots(note_state, self.tables.days, self.dynamics)
        end = self._move(np.log(note_state.levels))
        self.bridge = rising_bridge(self.dynamics, 0, knots, end=end, lead=self.lead)

    def sums(self, bridge: Bridge, batch: int) -> tuple[float, Floats]:
        """A batch's weight alive in each state or above, as a log scale and sums by (scramble, state)."""
        knots, count = bridge.direction.shape
        # Today's levels are given, so the first knot needs no normals.
        free, picks = (knots - 1) * count, len(self.lead)
        drawn, keys = draws_of(self.seed, batch, max(free + picks, 1), stream=1)
        normals = np.zeros((len(keys), knots, count))
        normals[:, 1:] = drawn[:, picks : picks + free].reshape(normals[:, 1:].shape)
        log_weights = _avoid_calls(bridge, normals, scipy.special.ndtr(drawn[:, :picks]), self.strikes)
        values = integrate(bridge, self.tables, self.queries, knot_noise(bridge, normals), keys, _EFFORT)
        alive, uncalled = values[:, :-1], values[:, -1:]
        weights = np.exp(log_weights - log_weights.max())[:, None]
        if weights[uncalled == 0].sum() > 1e-4 * weights.sum():
            raise self._impossible()
        weighted = weights * alive / np.where(uncalled > 0, uncalled, np.inf)
        return log_weights.max(), weighted.reshape(SCRAMBLES, -1, alive.shape[1]).sum(axis=1)

    def chances(self, sums: list[tuple[float, Floats]]) -> Floats:
        """The chances by (scramble, state): a ratio over all paths, linearised to share out its error."""
        largest = max(scale for scale, _ in sums)
        at_least = np.sum([math.exp(scale - largest) * batch for scale, batch in sums], axis=0)
        alive = at_least[:, :1]
        if not alive.mean() > 0:
            raise self._impossible()
        exactly = np.maximum(-np.diff(at_least, axis=1, append=0.0), 0.0)
        exactly[:, self.note_state.state + 1 :] = 0.0
        chances = exactly.sum(axis=0) / exactly.sum()
        return chances + (exactly - chances * exactly.sum(axis=1, keepdims=True)) / alive.mean()

    def chances_at(self, log_levels: Floats) -> Floats:
        """The chance of each state at other levels, on the same random numbers."""
        bridge = bridge_of(self.dynamics, 0, self.bridge.knots, end=self._move(log_levels), lead=self.lead)
        sums = [self.sums(bridge, batch) for batch in range(batch_count(_SLOPE_PATHS))]
        return self.chances(sums).mean(axis=0)

    def _move(self, log_levels: Floats) -> Floats:
        return log_levels - self.start + 1e-12  # a level on a barrier has not broken it, rounding or not

    def _impossible(self) -> InputError:
        return InputError(
            f"{self.note_state.note.place}: knocked_in is unknown, but with today's levels and vols the note "
            "cannot have lasted until today without being called. Check initial, or give --prices."
        )


def _avoid_calls(bridge: Bridge, normals: Floats, picks: Floats, strikes: Floats) -> Floats:
    """Change the normals so that no observation calls the note, the latest first. Returns the log weights.

    One underlying is picked by its chance of being under the strike, and is put there; the rest follow by
    their correlation. The weight, the sum of those chances over the number under, is bounded however rare
    that is (Owen, Maximov and Chertkov 2019).
    """
    paths = np.arange(len(normals))
    log_weights, noise = np.zeros(len(normals)), np.zeros((len(normals), normals.shape[2]))
    for k, strike in enumerate(strikes):
        day, drawn = bridge.order[k + 1, 0], normals[:, k + 1].copy()
        deviation = np.linalg.norm(bridge.root[day], axis=1)
        unit, centre = bridge.root[day] / deviation[:, None], noise @ bridge.gain[day].T
        limit = (strike - bridge.mean[day] - centre) / deviation
        log_chances = scipy.special.log_ndtr(limit)
        log_total = scipy.special.logsumexp(log_chances, axis=1)
        shares = np.cumsum(np.exp(log_chances - log_total[:, None]), axis=1)
        picked = (shares[:, :-1] < picks[:, k, None]).sum(axis=1)
        free = np.einsum("ni,ni->n", drawn, unit[picked])
        under_strike = scipy.special.ndtri_exp(scipy.special.log_ndtr(free) + log_chances[paths, picked])
        drawn += unit[picked] * (under_strike - free)[:, None]
        log_weights += log_total - np.log(np.maximum((drawn @ unit.T < limit).sum(axis=1), 1))
        normals[:, k + 1], noise = drawn, centre + drawn @ bridge.root[day].T
    return log_weights
