"""European puts by the very sweep that values notes, to check that it gives a smile's quotes back."""

import datetime as dt

import numpy as np

from engines.notes.payoff import Fixing, Payment, Payoff
from engines.notes.schedule import Schedule
from engines.pde.slices.slices import read_points
from engines.pde.sweep.sweep import sweep
from scenarios.market.market import Market
from scenarios.models.dynamics import dynamics_of
from scenarios.smiles.black import implied_deviation


def put_vol(market: Market, name: str, days: int, strike: float) -> float:
    """The implied vol of the PDE's price of a put. The strike is in percent of the spot."""
    expiry, spot = market.date + dt.timedelta(days), np.array([100.0])
    put = Fixing(days, (Payment((0.0, strike), (strike, 0.0), (-1.0, 0.0)),), (0.0,), 0, strike)
    closes = (np.array([expiry], "datetime64[D]"),)
    schedule = Schedule((name,), market.date, Payoff((), (put,), 0), (expiry,), (expiry,), closes)
    dynamics = dynamics_of(market, [name], expiry)
    (today,) = sweep(schedule, dynamics, [market.date], focus=spot)
    price = read_points(today, schedule, spot[None], np.zeros(1, int)).price
    forward = 100 * np.exp(dynamics.log_forward[days])
    time_value = price / dynamics.discount_factor(market.date, expiry) - np.maximum(strike - forward, 0.0)
    deviation = implied_deviation(np.log(strike / forward), time_value / forward)
    return deviation.item() / (days / market.days_in_year) ** 0.5
