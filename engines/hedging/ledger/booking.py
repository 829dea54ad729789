"""The arithmetic of one close, in one pass over the paths: for a note's account, and for the book's."""

import numpy as np

from scenarios.support.arrays import Floats, Ints, kernel, subroutine

# The running figures of an account on one path. The book's account has only these.
PNL, COSTS, TURNOVER, DRAWDOWN, PEAK = range(RUNNING_FIELDS := 5)
# A note's also has its cash, the note's last value, the day's P&L before costs, and three amounts that the
# ledger sets before a close: further carry, the P&L of puts and exchange rates, and rolls' and puts' costs.
CASH, VALUE, DAYS_PNL, ACCRUING, OTHER, FEES = range(RUNNING_FIELDS, ACCOUNT_FIELDS := 11)
# A position in one underlying: the holding, the level at the last close, and the target decided there.
# Holdings and targets are in currency per point of level.
HELD, BEFORE, ORDER = range(POSITION_FIELDS := 3)


@kernel
def book_note(
    paths: Ints,
    levels: Floats,
    values: Floats,
    paid: Floats,
    targets: Floats,
    rates: Floats,
    terms: Floats,
    cost_rates: tuple[tuple[float, float], ...],
    size: float,
    next_close: bool,
    initial: Floats,
    accounts: Floats,
    positions: Floats,
    columns: Ints,
    net_bought: Floats,
    net_before_costs: Floats,
    net_fees: Floats,
    spans: Ints,
    explained: Floats,
    figures: Floats,
    by_underlying: Floats,
) -> None:
    """Trade a note's hedge to `targets`, add its orders to the book's, and record the day on the first paths.

    `cost_rates` are those of buying and selling, in a tuple so that the loop over underlyings is unrolled.
    `columns` place the note's underlyings among the book's. `spans` has the number of this day's explained
    entries, and the start and number of its sampled ones. `explained` gets the sums of the gain, the carry
    and the costs. By sampled entry, `figures` gets those three, the P&L and the cash, and `by_underlying` the
    values held and traded.
    """
    interest, funding, lag_discount, width = rates[0], rates[1], rates[2], len(cost_rates)
    explained_count, first_sample, sample_count = spans[0], spans[1], spans[2]
    for p in range(len(values)):
        path = np.uintp(paths[p])
        is_in_book = path < len(net_fees)
        cash, costs = accounts[p, CASH], accounts[p, FEES]
        carry = cash * interest + accounts[p, VALUE] * funding + accounts[p, ACCRUING]
        gain = worth = turnover = 0.0
        for i in range(width):
            earned, dividend, drift, lot = terms[i, 0], terms[i, 1], terms[i, 2], terms[i, 3]
            is_open, (buying, selling) = terms[i, 4], cost_rates[i]
            held, before, level = positions[p, i, HELD], positions[p, i, BEFORE], levels[p, i]
            carry += held * (before * earned + level * dividend)
            gain += held * (level - before)
            cash -= held * (drift - 1) * level
            held, target = held * drift, size * targets[p, i]
            order = positions[p, i, ORDER] * drift if next_close else target
            if lot:
                order = lot * initial[p, i] * np.rint(order / (lot * initial[p, i]))
            # An order that differs from the holding only by rounding error is not traded.
            wanted = order if (is_open != 0) & (abs(order - held) > 1e-13 * abs(held)) else held
            bought = (wanted - held) * level
            positions[p, i, HELD], positions[p, i, BEFORE], positions[p, i, ORDER] = wanted, level, target
            costs += _cost(bought, buying, selling)
            cash, worth, turnover = cash - bought, worth + wanted * level, turnover + abs(bought)
            if is_in_book:
                net_bought[path, np.uintp(columns[i])] += bought
                if p < sample_count:
                    by_underlying[0, i, first_sample + p] = wanted * level
                    by_underlying[1, i, first_sample + p] = bought
        cash += carry + accounts[p, OTHER] - costs
        value, payment = size * values[p], size * paid[p] * lag_discount
        pnl = cash + worth - value - payment
        # Storing the day's P&L keeps the compiler from regrouping its terms with the book's sum, which must
        # round as it does in `add_orders`.
        accounts[p, DAYS_PNL] = pnl - accounts[p, PNL] + costs
        if is_in_book:
            net_before_costs[path] += accounts[p, DAYS_PNL]
            net_fees[path] += accounts[p, FEES]
            if p < explained_count:
                explained[0] += gain
                explained[1] += carry
                explained[2] += costs
            if p < sample_count:
                for row, figure in enumerate((gain, carry, costs, pnl, cash)):
                    figures[row, first_sample + p] = figure
        accounts[p, CASH], accounts[p, VALUE] = cash - payment, value
        _update_running(accounts, p, pnl, costs, turnover)


@kernel
def add_orders(
    paths: Ints,
    columns: Ints,
    bought: Floats,
    before_costs: Floats,
    fees: Floats,
    net_bought: Floats,
    net_before_costs: Floats,
    net_fees: Floats,
) -> None:
    """Add a note's logged orders of one day, on its `paths` and `columns`, to the book's."""
    for p, path in enumerate(paths):
        for i in range(len(columns)):
            net_bought[path, columns[i]] += bought[p, i]
        net_before_costs[path] += before_costs[p]
        net_fees[path] += fees[p]


@kernel
def book_net(
    bought: Floats,
    before_costs: Floats,
    fees: Floats,
    buying: Floats,
    selling: Floats,
    accounts: Floats,
    kept_pnl: Floats,
    kept_costs: Floats,
) -> None:
    """Pay for the book's net trades, and keep the cumulative P&L and the day's costs of the first paths."""
    for p in range(len(accounts)):
        costs, turnover = fees[p], 0.0
        for i in range(len(buying)):
            costs += _cost(bought[p, i], buying[i], selling[i])
            turnover += abs(bought[p, i])
        _update_running(accounts, p, accounts[p, PNL] + (before_costs[p] - costs), costs, turnover)
        if p < len(kept_pnl):
            kept_pnl[p], kept_costs[p] = accounts[p, PNL], costs


@subroutine
def _cost(bought: float, buying: float, selling: float) -> float:
    return max(bought * buying, -bought * selling)


@subroutine
def _update_running(accounts: Floats, p: int, pnl: float, costs: float, turnover: float) -> None:
    """Enter a close on one path. The drawdown is the largest fall from an earlier peak, or from zero."""
    peak = max(accounts[p, PEAK], pnl)
    accounts[p, PNL], accounts[p, PEAK] = pnl, peak
    accounts[p, COSTS] += costs
    accounts[p, TURNOVER] += turnover
    accounts[p, DRAWDOWN] = max(accounts[p, DRAWDOWN], peak - pnl)
