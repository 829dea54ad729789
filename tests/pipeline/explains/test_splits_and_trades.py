"""The explain across a split, against the same days without one, and its checks on trades."""

import datetime as dt
from itertools import count

import pandas as pd
import pytest

import pipeline
from scenarios import InputWarning, Market, Surface, Underlying
from tests.support import TODAY, make_note

pytestmark = pytest.mark.filterwarnings("error::scenarios.InputWarning")

TOMORROW, EXPIRY = TODAY + dt.timedelta(1), TODAY + dt.timedelta(66)
NOTE = make_note(
    strike_date=TODAY - dt.timedelta(7), strikes=(95,), barrier=70, notional=1e6, knocked_in="no"
)
COLUMNS = ["id", "kind", "underlying", "quantity", "expiry", "strike", "multiplier", "trade_price"]


def share(quantity, price=None, name="s"):
    return name, "share", "A", quantity, None, None, 1, price


def put(quantity, strike, multiplier=10, price=None):
    return "p", "put", "A", quantity, EXPIRY, strike, multiplier, price


def future(quantity, multiplier=10, price=None):
    return "f", "future", "A", quantity, EXPIRY, None, multiplier, price


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, numbers = tmp_path_factory.mktemp("runs"), count()

    def stored(date, spot, *positions, **fields):
        path = folder / str(next(numbers))
        market = Market(date, 0.03, {"A": Underlying(spot, None if "surface" in fields else 0.3, **fields)})
        held = pd.DataFrame(positions, columns=COLUMNS) if positions else None
        pipeline.run(NOTE, market, path, bumps="none", resolution=0.5, book_only=True, positions=held)
        return path

    return stored


def terms(before, after):
    return pipeline.explain(before, after).filter(like="pnl").to_numpy()


def new(before, after):
    return pipeline.explain(before, after).positions_pnl["new"]


@pytest.mark.parametrize("ratio", [3, 0.1])
def test_a_split_changes_no_term(ratio, run):
    def entries(divisor):
        strikes = [strike / divisor for strike in (60, 80, 100, 120)]
        surface = Surface(["1y"] * 4, [0.33, 0.3, 0.28, 0.27], strikes=strikes)
        return {"dividends": {TODAY + dt.timedelta(30): 2 / divisor}, "surface": surface}

    before = run(TODAY, 100, share(10), future(2), put(-5, 95), **entries(1))
    plain = run(TOMORROW, 98, share(14, 99), future(3, price=97), put(-6, 95, price=4), **entries(1))
    # The exchange adjusts the contracts' size, and the future was traded before the split.
    held = (
        share(14 * ratio, 99 / ratio),
        future(3, 10 * ratio, 97),
        put(-6, 95 / ratio, 10 * ratio, 4 / ratio),
    )
    split = run(TOMORROW, 98 / ratio, *held, splits={TOMORROW: ratio}, **entries(ratio))
    assert terms(before, split) == pytest.approx(terms(before, plain), rel=1e-5, abs=1e-2)


def test_a_strike_that_the_exchange_rounded_is_the_same_contract(run):
    before, after = (
        run(TODAY, 99, put(5, 95)),
        run(TOMORROW, 33, put(15, 31.67, price=1), splits={TOMORROW: 3}),
    )
    assert new(before, after) == 0


@pytest.mark.parametrize(
    ("spot", "position", "fields", "message"),
    [
        (80, share(10), {}, "is 10, where the earlier holding has become 12.5"),
        (80, share(10.5), {}, "is 10.5, where the earlier holding has become 12.5"),
        (80, put(5, 95), {}, "strike is still 95. Make it 76,"),
        (80, share(12.5), {"dividends": {EXPIRY: 1}}, "dividend of .* is 1 in both"),
        (200, share(5), {"splits": {}}, r"counts as a move. .* = 0.5 \}"),
    ],
)
def test_what_a_split_has_left_as_it_was_warns(spot, position, fields, message, run):
    before = run(TODAY, 100, share(10), put(5, 95), dividends={EXPIRY: 1})
    after = run(TOMORROW, spot, position, **{"splits": {TOMORROW: 1.25}} | fields)
    with pytest.warns(InputWarning, match=message):
        pipeline.explain(before, after)


def test_a_trade_price_far_from_the_marks_warns(run):
    before = run(TODAY, 100, share(10), put(5, 95))
    assert new(before, run(TOMORROW, 85, share(14, 101), put(5, 95, price=400))) == pytest.approx(4 * -16)
    for position in (share(14, 1010), share(14, 10.1), put(6, 95, price=28)):
        with pytest.warns(InputWarning, match=f"trade_price is {position[-1]}, but its price"):
            pipeline.explain(before, run(TOMORROW, 101, position))


def test_a_position_that_may_have_been_renamed_warns_unless_the_old_one_is_closed(run):
    before = run(TODAY, 100, share(10))
    with pytest.warns(InputWarning, match="'s' held the same contract"):
        pipeline.explain(before, run(TOMORROW, 101, share(14, 100, "t")))
    assert new(before, run(TOMORROW, 101, share(0), share(14, 100, "t"))) == pytest.approx(14)


def test_a_strike_from_before_a_split_warns_in_the_run(run):
    with pytest.warns(InputWarning, match="position 'p': has a strike that looks to be from before"):
        run(TOMORROW, 50, put(5, 95), splits={TOMORROW: 2})
