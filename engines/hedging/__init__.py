"""Hedge backtests, in three stages.

1. `marked_note`: each note is followed along the paths (`paths/`) and gets its marks and Greeks (`marks/`).
   This is the costly stage, and any number of strategies reuse its result.
2. `day_loop`: the book is taken through the days in order under one strategy (`strategies/`, `ledger/`).
3. `statistics` of the P&L, and `outcomes` for each note's explain and sample ledgers.
"""
