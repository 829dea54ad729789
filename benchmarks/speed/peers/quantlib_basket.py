"""QuantLib's finite differences on several assets, which price Europeans alone."""

import math

import QuantLib as ql

from benchmarks.speed.cases import Case


def worst_of_put(case: Case, days: int, nodes: int, steps: int) -> float:
    """An at-the-money put on the worst level, by the default Hundsdorfer scheme with `nodes` an axis."""
    today, count = ql.Date.from_date(case.market.date), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    rate = ql.YieldTermStructureHandle(ql.FlatForward(today, case.rate * case.clock, count))
    vols = [
        ql.BlackConstantVol(today, ql.NullCalendar(), v * math.sqrt(case.clock), count) for v in case.vols
    ]
    processes = [
        ql.BlackScholesProcess(ql.makeQuoteHandle(100.0), rate, ql.BlackVolTermStructureHandle(vol))
        for vol in vols
    ]
    payoff = ql.MinBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Put, 100.0))
    option = ql.BasketOption(payoff, ql.EuropeanExercise(today + days))
    correlations = ql.Matrix(case.correlations.tolist())
    # Given one number for the nodes, it would thin out the axes of the lesser principal components.
    option.setPricingEngine(
        ql.FdndimBlackScholesVanillaEngine(processes, correlations, [nodes] * len(vols), steps)
    )
    return float(option.NPV())
