"""One close of the hedge account, in one pass over the paths."""

import numpy as np

from scenarios.support.arrays import Floats, Ints, kernel

# The fields of a path's account, and of its position in an underlying, in currency per point of level.
PNL, COSTS, TURNOVER, DRAWDOWN, PEAK, CASH, VALUE, ACCRUING, OTHER, FEES, ACCOUNT_FIELDS = range(11)
HELD, BEFORE, ORDER, POSITION_FIELDS = range(4)


@kernel
def book(
    levels: Floats,
    values: Floats,
    paid: Floats,
    rates: Floats,
    terms: Floats,
    cost_rates: tuple[tuple[float, float], ...],
    targets: Floats,
    size: float,
    next_close: bool,
    initial: Floats,
    accounts: Floats,
    positions: Floats,
    spans: Ints,
    before_costs: Floats,
    trades: Floats,
    explained: Floats,
    figures: Floats,
    by_underlying: Floats,
) -> None:
    """Trade to `targets`, and record the day on the first paths.

    `cost_rates` are those of buying and selling, in a tuple so that the loop over underlyings is unrolled.
    `spans` has the start and the number of this day's entries among the flows, the explained and the sampled.
    `explained` gets the sums of the gain, the carry and the costs. `figures` gets those by sampled entry,
    then the P&L and the cash, and `by_underlying` the holdings and the trades.
    """
    interest, funding, lag_discount, width = rates[0], rates[1], rates[2], len(cost_rates)
    flows, flowing, explaining, sampled, samples = (
        spans[0, 0],
        spans[0, 1],
        spans[1, 1],
        spans[2, 0],
        spans[2, 1],
    )
    for p in range(len(values)):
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
            # What rounding makes of an unchanged holding is no trade.
            wanted = order if (is_open != 0) & (abs(order - held) > 1e-13 * abs(held)) else held
            bought = (wanted - held) * level
            positions[p, i, HELD], positions[p, i, BEFORE], positions[p, i, ORDER] = wanted, level, target
            costs += max(bought * buying, -bought * selling)
            cash, worth, turnover = cash - bought, worth + wanted * level, turnover + abs(bought)
            if p < flowing:
                trades[flows + p, i] = bought
                if p < samples:
                    by_underlying[0, i, sampled + p] = wanted * level
                    by_underlying[1, i, sampled + p] = bought
        cash += carry + accounts[p, OTHER] - costs
        value, payment = size * values[p], size * paid[p] * lag_discount
        pnl = cash + worth - value - payment
        if p < flowing:
            before_costs[flows + p] = pnl - accounts[p, PNL] + costs
            if p < explaining:
                explained[0], explained[1], explained[2] = (
                    explained[0] + gain,
                    explained[1] + carry,
                    explained[2] + costs,
                )
            if p < samples:
                for row, figure in enumerate((gain, carry, costs, pnl, cash)):
                    figures[row, sampled + p] = figure
        peak = max(accounts[p, PEAK], pnl)
        accounts[p, PNL], accounts[p, CASH], accounts[p, VALUE] = pnl, cash - payment, value
        accounts[p, COSTS] += costs
        accounts[p, TURNOVER] += turnover
        accounts[p, PEAK], accounts[p, DRAWDOWN] = peak, max(accounts[p, DRAWDOWN], peak - pnl)
