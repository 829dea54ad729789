"""A note in dal-python's payoff language, priced on Sobol points."""

import datetime as dt
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from benchmarks.speed.cases import Case


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Its C++ prints a banner on import, which would land in the table."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


with _output_to_stderr():
    import dal


def price(case: Case, paths: int) -> float:
    """From the terms to the price."""
    indices = [f"EQ[{name}]" for name in case.note.underlyings]
    model = dal.CorrelatedBSModelData_New(
        indices,
        [100.0] * len(indices),
        (case.vols * math.sqrt(case.clock)).tolist(),
        [0.0] * len(indices),
        case.rate * case.clock,
        dal.DoubleMatrix_(case.correlations.tolist()),
    )
    events = _events(case, f"MIN({', '.join(f'FIX({index})' for index in indices)})")
    dal.EvaluationDate_Set(_date(case, 0))
    product = dal.Product_New([_date(case, day) for day in range(len(events))], events)
    return float(dal.MonteCarlo_Value(product, model, paths, "sobol", use_bb=True, compiled=True)["PV"])


def _events(case: Case, worst: str) -> list[str]:
    """The script of each day from the strike date on."""
    watch = f"IF {worst} < {case.note.barrier} THEN untouched = 0 END"
    events = ["alive = 1 untouched = 1", *[watch] * case.days[-1]]
    for day, strike, paid in zip(case.days, case.note.strikes, case.redemptions, strict=True):
        events[day] += f" IF {worst} >= {strike} THEN note PAYS alive * {paid} alive = 0 END"
    events[-1] += f" note PAYS alive * (untouched * {case.dummy} + (1 - untouched) * {worst})"
    return events


def _date(case: Case, day: int) -> Any:
    date = case.market.date + dt.timedelta(day)
    return dal.Date_(date.year, date.month, date.day)
