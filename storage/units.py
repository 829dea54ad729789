"""The unit of each figure, as stores and datasets state it."""

# A note's own, from the holder's side.
UNITS = {
    "price": "per 100 of face",
    "delta": "per point of level",
    "gamma": "per point of level, squared",
    "theta": "per calendar day",
    "vega": "per 0.01 of vol",
    "rho": "per 0.01 of rate",
    "correlation": "per 0.01 of correlation",
    "paid": "per 100 of face: the part of the price that is fixed from the market date on",
    "knocked_in": "probability",
    "ended": "probability",
    "stderr": "per 100 of face: the price's, from Monte Carlo",
}

# Those that add up over notes, from the desk's side.
CASH_UNITS = {
    "value": "currency",
    "cash_delta": "currency of the underlying; the hedge is its negative",
    "cash_gamma": "currency of cash delta per 1% move",
    "cash_theta": "currency per calendar day",
    "cash_vega": "currency per 0.01 of vol",
    "cash_rho": "currency per 0.01 of rate",
    "cash_correlation": "currency per 0.01 of correlation",
}
