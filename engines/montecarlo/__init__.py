"""Monte Carlo for any note on 1 to 10 underlyings: Sobol paths, with one direction integrated exactly.

The method has some words of its own, each defined in full in the file named.

z          A standard normal, taken out of a path's randomness, that raises every level at once (bridge.py).
knots      The days whose levels come from Sobol points. The days between are bridged (knots.py).
scramble   One of 32 independent randomisations of those points, whose spread is the error (sampling.py).
segment    Consecutive fixings that share one bridge, and so one z (segments.py).
window     A short range of z, over which a path that is stepped daily is averaged for Greeks (stepped.py).
query      A payment to value on the common paths, from given levels and a given state (integrate.py).
"""
