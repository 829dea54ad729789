"""The chain of markets that a run's explain and a backtest's change of model share."""

from dataclasses import replace

from engines.risk.explain.markets import input_steps, values_along
from tests.support import make_market


def test_each_step_takes_one_input_and_only_a_change_is_valued():
    old, valued = make_market((0.2, 0.3)), []
    steps = input_steps(old, make_market((0.4, 0.5), correlation=0.7, rate=0.05), ["rate", "dividend", "vol"])
    assert steps["rate"] == steps["dividend"] == replace(old, rate=0.05)
    assert steps["vol"] == make_market((0.4, 0.5), rate=0.05)

    def value_in(market):
        valued.append(market)
        return 10 * len(valued)

    assert values_along(steps, old, 1, value_in) == [1, 10, 10, 20]
    assert valued == [steps["rate"], steps["vol"]]
