import datetime as dt
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pipeline
from scenarios import Calendar, InputError
from storage import book_frame, market_toml
from storage.readers.inputs import read_inputs
from tests.support import SHARED, els, make_market, make_note, needs_shared

D = dt.date
LATER = D(2026, 9, 1)


def closes(last=LATER, without=(), halted=(), **changed):
    """A at 100 on the strike date and 80 after it, but for `changed` such as m03_02=45."""
    prices = pd.DataFrame({"A": 80.0}, pd.bdate_range("2026-01-05", last))
    prices.iloc[0] = 100.0
    for day, close in changed.items():
        prices.loc["2026-" + day[1:].replace("_", "-")] = close
    prices = prices.drop(pd.to_datetime([*without, *halted]))
    prices.attrs["halted"] = {"A": list(halted)}
    return prices


def market(spot=80.0, date=LATER, **fields):
    plain = make_market(spots=(spot,), date=date)
    return replace(plain, underlyings={"A": replace(plain.underlyings["A"], **fields)})


def checked(notes, given_market, prices):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read = read_inputs(notes, given_market, prices)
    return read, [str(warning.message) for warning in caught]


SHUT = {"calendar": Calendar(holidays=(D(2026, 7, 6),))}
MONTHLY = {"monthly_barrier": 60, "settlement_days": 3}
TYPED = {"strikes": (90,), "dates": (D(2026, 7, 6),)}


@pytest.mark.parametrize(
    ("terms", "given_market", "prices", "words"),
    [
        ({}, market(81), closes(m08_31=81), "spot = 81 on 2026-09-01.* 80 that day.*close of 2026-08-31"),
        ({}, market(81, D(2026, 8, 30)), closes(), "close of 80 on 2026-08-28, and it has not traded since"),
        ({}, market(16), closes("2026-08-31"), "splits = { 2026-09-01 = 5 }"),
        ({"initial": (10,)}, market(), closes(), "initial is 10 for A, but .* close of 100 on its strike"),
        ({}, market(90, D(2026, 1, 5)), None, "initial is 100 for A, .* the spot is 90"),
        ({}, market(), closes(without=["2026-07-06"]), "no close of A on 2026-07-06.*to 2026-07-07"),
        ({"lead_days": 2}, market(), closes(without=["2026-07-03"]), "from 2026-07-02 to 2026-07-01"),
        ({"strikes": (90,), "average": 3}, market(), closes(without=["2026-07-03"]), "start of its average"),
        ({}, market(), closes(halted=["2026-07-06", "2026-07-07"]), "halted on 2026-07-06.*to 2026-07-08"),
        ({}, market(**SHUT), closes(), "close of A on 2026-07-06, when its calendar is shut"),
        (TYPED, market(), closes(without=["2026-07-06"]), "no close of A on 2026-07-06.*to 2026-07-07"),
        (TYPED, market(date=D(2026, 3, 2), **SHUT), None, "no trading day of A, .* next, 2026-07-07"),
        ({"settlement_days": 2, "currency": "VND"}, None, None, "bank holidays of VND are not known"),
        ({}, market(), closes("2026-08-28"), "from 2026-08-31 to 2026-08-31; they count as holidays"),
        ({"knocked_in": "no"}, market(45), None, "worst level at 45.00, below the barrier 50"),
        ({"knocked_in": "yes"}, market(0.8), None, "spots are 0.8 percent"),
        ({"knocked_in": "no"}, market(), closes(m08_03=57, m08_04=49, m08_05=57)[30:], "49.00 on 2026-08-04"),
        ({"knocked_in": "no"}, market(), closes(m07_06=91)[30:], "91.00 on 2026-07-06, when its strike"),
        ({"knocked_in": "no", **MONTHLY}, market(date=D(2026, 2, 6)), None, "owed until 2026-02-10"),
        (TYPED | {"months": (3,)}, None, None, "not 3 months after"),
    ],
)  # fmt: skip
def test_a_contradiction_gets_one_warning_however_large_the_book(terms, given_market, prices, words):
    _, warned = checked([make_note(id=f"n{k}", **terms) for k in range(9)], given_market, prices)
    assert pd.Series(warned).str.contains(words).tolist() == [True], warned


@pytest.mark.parametrize(
    ("terms", "given_market", "prices"),
    [
        ({"initial": (100.02,)}, market(80.01), closes()),
        ({}, market(83), closes("2026-08-31")),
        ({}, market(), closes(without=["2026-03-03"], halted=["2026-04-01"])),
        ({}, market(**SHUT), closes(without=["2026-07-06"])),
        ({"period": "3m"}, market(), closes(m04_06=95, without=["2026-07-06"])),  # called before that
        (TYPED, market(**SHUT), closes()),  # the history shows that it traded
        ({"strikes": (90, 90), "dates": ("2026-07-06", "2027-01-03")}, market(), closes(m07_06=95)),
        ({"settlement_days": 2, "currency": "USD"}, None, None),
        ({}, market(), closes(without=["2026-02-17", "2026-03-02", "2026-05-05", "2026-07-06"])),
        ({"strike_date": D(2026, 9, 8), "initial": None}, market(), closes()),
    ],
)  # fmt: skip
def test_what_changes_nothing_gets_none(terms, given_market, prices):
    assert checked(make_note(**terms), given_market, prices)[1] == []


UNEVEN = {"strikes": (90, 90, 90, 75), "coupon": 14}


def test_uneven_dates_accrue_by_their_months():
    dates = ("2026-04-01", "2026-05-06", "2026-06-05", "2026-12-30")
    ([note], _, _), (warned,) = checked(make_note(dates=dates, **UNEVEN), None, None)
    assert note.months == (3, 4, 5, 12)
    assert "3/4/5/12" in warned


@pytest.mark.parametrize("second", ["2026-05-20", "2026-04-08"])
def test_uneven_dates_that_leave_doubt_are_refused(second):
    with pytest.raises(InputError, match=f"{second} is .* in doubt. Give months"):
        checked(make_note(dates=("2026-04-01", second, "2026-06-05", "2026-12-30"), **UNEVEN), None, None)


SPLITS = {D(2026, 3, 2): 5, D(2026, 6, 1): 0.5}


@pytest.mark.parametrize("history_is_adjusted", [False, True])
@pytest.mark.parametrize("initial", [None, (100,), (40,)])
@pytest.mark.parametrize(
    ("date", "spot"), [(LATER, 32), (D(2026, 4, 1), 16), (D(2026, 2, 2), 80), (D(2026, 2, 2), 32)]
)
def test_splits_are_taken_out_once(history_is_adjusted, initial, date, spot):
    prices = closes() / 2.5
    for day, ratio in {} if history_is_adjusted else SPLITS.items():
        prices[prices.index < str(day)] *= ratio
    ([note], _, history), warned = checked(
        make_note(initial=initial), market(spot, date, splits=SPLITS), prices
    )
    assert warned == []
    np.testing.assert_allclose(history.closes["A"], closes()["A"] * spot / 80)
    assert note.initial is None or note.initial[0] == pytest.approx(spot / 0.8)


@pytest.mark.parametrize(("initial", "warnings"), [(5000, 0), (100, 1)])
def test_without_a_history_initial_is_as_struck_unless_it_cannot_be(initial, warnings):
    ([note], _, _), warned = checked(make_note(initial=(initial,)), market(splits={D(2026, 3, 2): 50}), None)
    assert (note.initial, len(warned)) == ((100,), warnings)


def test_a_jump_names_the_split_that_would_explain_it():
    prices = closes()
    prices[prices.index < "2026-03-02"] *= 4.9
    _, (warned,) = checked(make_note(initial=None), market(), prices)
    assert "splits = { 2026-03-02 = 5 }" in warned


@pytest.mark.parametrize("command", ["book", "price", "run --out out.zarr", "backtest --out out.zarr"])
def test_every_command_warns_and_strict_stops_it_before_it_writes(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "book.csv").write_text(
        "id,underlyings,strike_date,structure,period,coupon,notional\nN,A,2026-01-05,90-85/50KI,6m,6,100"
    )
    (tmp_path / "market.toml").write_text(market_toml(market(82)))
    closes().to_csv("prices.csv", index_label="date")
    arguments = [*command.split(), "book.csv", "--market", "market.toml", "--prices", "prices.csv"]
    stopped = els(*arguments, "--strict")
    assert (stopped.code, stopped.out, (tmp_path / "out.zarr").exists()) == (2, "", False)
    assert stopped.err.startswith("error: market.toml: A has spot = 82")
    passed = els(*arguments)
    assert (passed.code, passed.err.count("warning: market.toml: A has spot = 82")) == (0, 1)


@pytest.mark.parametrize("command", ["run", "backtest --simulate gbm --paths 2"])
def test_so_does_a_solvers_warning(command, tmp_path):
    book, given, out = tmp_path / "book.csv", tmp_path / "market.toml", tmp_path / "out.zarr"
    book_frame([make_note(2, strikes=(90,))]).to_csv(book, index=False)
    given.write_text(market_toml(make_market((0.2, 0.2), correlation=0.995)))
    stopped = els(*command.split(), book, "--market", given, "--out", out, "--strict")
    assert (stopped.code, out.exists()) == (2, False)
    assert "a correlation is beyond" in stopped.err


@needs_shared
@pytest.mark.filterwarnings("ignore:.*(no close|halted)")
@pytest.mark.filterwarnings("error:.*(jumps|spot|initial)")
def test_an_unadjusted_share_gives_what_the_adjusted_one_does():
    note = make_note(strike_date="2018-02-01", strikes=(110, 105), barrier=80, period="3m", initial=None)
    given = market(50_700, D(2018, 5, 31), splits={D(2018, 5, 4): 50}, calendar="XKRX")
    found = []
    for kind in ("adjusted", "unadjusted"):
        prices = f"A={SHARED}/data/exports/samsung_{kind}.csv"
        hedge = pipeline.backtest(note, given, prices, cost_bp=5)
        counts = pipeline.replay(note, prices, market=given, start="2018-01-02", end="2018-12-28")
        found.append(
            [
                pipeline.price(note, given, prices).price.item(),
                hedge.pnl.sum().item(),
                *counts.calls.values[0],
            ]
        )
    assert found[0] == pytest.approx(found[1])


@pytest.mark.parametrize(("period", "days", "count"), [("6m", 180, 6), ("3m", 90, 12), ("1m", 30, 36)])
def test_dates_in_months_of_thirty_days_keep_their_period(period, days, count):
    dates = [D(2026, 1, 5) + dt.timedelta(days * k) for k in range(1, count + 1)]
    note = make_note(strikes=(90,) * count, period=period, dates=dates)
    (notes, _, _), warned = checked(note, make_market(calendar="all"), None)
    assert (notes, warned) == ([note], [])


def test_a_knock_in_today_and_a_forward_start_do_not_stop_a_strict_book(tmp_path):
    book, given = tmp_path / "book.csv", tmp_path / "market.toml"
    notes = [make_note(knocked_in="no"), make_note(id="next", strike_date=D(2026, 9, 8), initial=None)]
    book_frame(notes).to_csv(book, index=False)
    given.write_text(market_toml(market(45)) + "\nssvi = { rho = -0.7, eta = 1.0, gamma = 0.45 }\n")
    outcome = els("book", book, "--market", given, "--strict")
    assert (outcome.code, [line[:7] for line in outcome.err.splitlines()]) == (0, ["notice:"] * 2)
