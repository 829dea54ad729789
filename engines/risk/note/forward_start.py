"""A note that is not struck yet. It will start at levels of 100 wherever the spots go, so it has no delta."""

import datetime as dt

import numpy as np

from engines.risk.measures import MEASURES, Figures
from scenarios.market.curves import Curve
from scenarios.models.dynamics import Dynamics
from scenarios.shocks.buckets import TENORS, rho_bucket


def before_strike(figures: Figures, dynamics: Dynamics, date: dt.date, strike_date: dt.date) -> Figures:
    """A new note's figures on its strike date, discounted to `date` if that is earlier."""
    if date >= strike_date:
        return figures
    factor = dynamics.discount_factor(date, strike_date)
    earlier = dict(figures)
    for name, values in figures.items():
        if name.startswith(("delta", "gamma", "exposure", "theta")):
            earlier[name] = 0.0 * values
        elif name in ("noise", "stderr") or (name in MEASURES and MEASURES[name].cash_unit):
            earlier[name] = factor * values
    price, day = earlier["price"], dynamics.day(date)
    basis = dynamics.days_in_year
    years = np.array([day, dynamics.day(strike_date)]) / basis
    # The discounting up to the strike date has a rho and a theta too.
    if "rho" in earlier:
        earlier["rho"] = earlier["rho"] - 0.01 * price * np.diff(years)
    if "rho_buckets" in earlier:
        moves = [Curve.of(rho_bucket(tenor, 0.01).rate_by_tenor or 0.0) for tenor in TENORS]
        waits = np.concatenate([np.diff(move.accumulated(years, basis)) for move in moves])
        earlier["rho_buckets"] = earlier["rho_buckets"] - price[..., None] * waits
    if "theta" in earlier:
        earlier["theta"] = earlier["theta"] + price * np.diff(dynamics.discount)[day]
    return earlier
