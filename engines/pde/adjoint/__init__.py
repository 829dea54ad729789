"""A price's slope in every ingredient of its dynamics, from one more sweep: the adjoint.

The weights with which a point reads the last slice are carried forward in time by the transposed steps. They
are the discounted density of the paths on which the note lives. A small change in the dynamics then changes
the price by the integral, over time and level, of that density times what the change adds to the pricing
equation. So a bump costs a sum over a table, and no sweep.
"""
