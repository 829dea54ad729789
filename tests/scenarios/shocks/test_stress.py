import datetime as dt

import pandas as pd
import pytest

from scenarios import InputError, Scenario
from scenarios.market.history import History
from scenarios.shocks.stress import Shocks, daily_moves, parameters_under, spot_moves
from tests.support import make_market

DAYS = pd.bdate_range("2026-01-05", periods=4)
HISTORY = History.of(pd.DataFrame({"A": [100, 110, 99, 99], "B": [50, None, 40, 44]}, DAYS))


def test_a_stretch_compounds_with_the_spot_move_and_a_closed_market_keeps_its_close():
    scenario = Scenario("x", spot={"A": -0.5}, stretch=(dt.date(2026, 1, 6), dt.date(2026, 1, 7)))
    assert spot_moves(scenario, "AB", HISTORY) == pytest.approx([-0.55, -0.2])


@pytest.mark.parametrize("stretch", [("2026-01-02", "2026-01-07"), ("2026-01-05", "2026-01-09")])
def test_a_stretch_outside_the_history_is_refused(stretch):
    with pytest.raises(InputError, match="longer history"):
        spot_moves(Scenario("x", stretch=tuple(map(dt.date.fromisoformat, stretch))), "AB", HISTORY)


def test_daily_moves_stop_at_the_market_date():
    days, moves = daily_moves(HISTORY, "AB", dt.date(2026, 1, 7), 2)
    assert days.astype(str).tolist() == ["2026-01-06", "2026-01-07"]
    assert moves.ravel() == pytest.approx([0.1, 0, -0.1, -0.2])
    with pytest.raises(InputError, match="stops on 2026-01-08"):
        daily_moves(HISTORY, "AB", dt.date(2026, 3, 2), 2)


def test_scenarios_that_leave_a_note_alone_share_its_base_market():
    scenarios = [
        Scenario(),
        Scenario("a", spot=0.1, days=3),
        Scenario("b", vol={"C": 0.1}),
        Scenario("c", vol=0.1),
    ]
    scenarios += [Scenario("d", correlation={"A/C": 0.1}), Scenario("e", correlation={"B": 0.1})]
    assert Shocks.of(make_market((0.2,) * 3), scenarios, "AB").market_of.tolist() == [0, 0, 0, 1, 0, 2]


def test_a_market_with_missing_pairs_is_repaired_note_by_note():
    market = make_market((0.2,) * 3, correlations={("A", "B"): 0.9})
    moved, repaired = parameters_under(market, Scenario("x", correlation=0.2), "AB")
    assert repaired
    assert moved.correlations["A", "B"] == pytest.approx(1, abs=1e-5)
