"""The explain, on runs that differ in one thing at a time and on days in which things happen."""

import datetime as dt
from dataclasses import replace
from itertools import count
from pathlib import Path

import pandas as pd
import pytest

import pipeline
from scenarios import Future, InputError, InputWarning, Market, Quanto, Scenario, Ssvi, Surface, Underlying
from storage import open_run
from tests.support import TODAY, els, make_market, make_note

TOMORROW = TODAY + dt.timedelta(1)
NOTE = make_note(strikes=(95, 85), barrier=60, notional=1e6)
CURVE = {"3m": 0.02, "2y": 0.04}
MARKET = Market(
    TODAY,
    CURVE,
    {
        "A": Underlying(100, {"3m": 0.3, "1y": 0.25}, dividend=0.02, future=Future(10)),
        "B": Underlying(100, 0.2, currency="USD", quanto=Quanto(0.05, 0.1, -0.3), quanto_in={}),
    },
    correlations={("A", "B"): 0.5},
    currency="KRW",
    fx={"USD": 1400},
)
BOOK = [
    make_note(2, id="won", strikes=(95, 85), barrier=60, notional=1e6, knocked_in="no"),
    replace(NOTE, id="dollar", underlyings=("B",), currency="USD", notional=1e3, knocked_in="no"),
]


def changed(market, name="A", **fields):
    return replace(
        market, underlyings={**market.underlyings, name: replace(market.underlyings[name], **fields)}
    )


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, numbers = tmp_path_factory.mktemp("runs"), count()

    def stored(book, market, bumps="none", resolution=0.5, **options):
        path = folder / str(next(numbers))
        pipeline.run(book, market, path, bumps=bumps, resolution=resolution, **options)
        return path

    return stored


@pytest.fixture(scope="module")
def today(run):
    return run(BOOK, MARKET, "all")


def value(path):
    return open_run(path).book.value.isel(scenario=0).sum().item()


def terms_of(before, after, column="pnl"):
    found = pipeline.explain(before, after)[column]
    return found[found.abs() > 1e-6].to_dict()


@pytest.mark.parametrize(
    ("term", "market"),
    [
        ("time", replace(MARKET, date=TOMORROW)),
        ("spot", changed(MARKET, spot=98)),
        ("vol", changed(MARKET, vol={"3m": 0.304, "1y": 0.254})),
        ("correlation", replace(MARKET, correlations={("A", "B"): 0.52})),
        ("rate", replace(MARKET, rate={"3m": 0.021, "2y": 0.041})),
        ("dividend", changed(MARKET, dividend=0.022)),
        ("fx", replace(MARKET, fx={"USD": 1410})),
    ],
)
def test_one_thing_alone_is_one_term(term, market, run, today):
    after = run(BOOK, market)
    change = value(after) - value(today)
    assert terms_of(today, after) == {term: pytest.approx(change)}
    assert terms_of(today, after, "predicted") == {
        term: pytest.approx(change, rel=0.25 if term == "time" else 0.05)
    }


def test_each_term_is_a_revaluation_in_the_stated_order(run, today):
    steps = {"time": replace(MARKET, date=TOMORROW)}
    steps["spot"] = changed(steps["time"], "B", spot=93)
    steps["vol"] = changed(steps["spot"], vol=0.3)
    steps["rate"] = changed(steps["vol"], "B", quanto=Quanto(0.04, 0.1, -0.3))
    steps["fx"] = replace(steps["rate"], fx={"USD": 1300})
    values = [
        pipeline.price(BOOK, m, greeks="none", resolution=0.5).book_value.item()
        for m in (MARKET, *steps.values())
    ]
    after = run(BOOK, steps["fx"])
    assert terms_of(today, after) == pytest.approx(
        dict(zip(steps, pd.Series(values).diff()[1:], strict=True)), abs=0.01
    )
    answer = els("explain", today, after, "--by", "underlying", "--json").json
    assert sum(answer["terms"].values()) == answer["pnl"] == pytest.approx(values[-1] - values[0])
    assert sum(row["pnl"] for row in answer["rows"]) == pytest.approx(answer["pnl"])
    assert {row["underlyings"] for row in answer["rows"]} == {"A/B", "B"}
    with pytest.raises(InputError, match="Swap them"):
        pipeline.explain(after, today)


@pytest.mark.parametrize("sticky", ["local", "strike", "moneyness"])
def test_a_smile_stays_as_quoted_under_every_rule(sticky, run):
    market = Market(TODAY, 0.03, {"A": Underlying(100, 0.2, ssvi=Ssvi(-0.7, 1.0, 0.45))}, sticky=sticky)
    note = replace(NOTE, strikes=(95,), barrier=None)
    before, after = run(note, market), run(note, changed(market, spot=99))
    table = pipeline.explain(before, after)
    assert table.pnl[table.pnl != 0].to_dict() == {"spot": pytest.approx(value(after) - value(before))}
    assert abs(table.unexplained["spot"]) < 0.05 * abs(table.predicted["spot"])
    assert (abs(table.smile["spot"]) < 1) == (sticky == "moneyness")


def test_a_surface_by_expiry_date_ages_with_time(run):
    def market(days):
        years = [(expiry - days) / 365 for expiry in (180, 400) for _ in range(3)]
        surface = Surface(years, [0.28, 0.22, 0.2] * 2, strikes=[70, 100, 120] * 2)
        return Market(TODAY + dt.timedelta(days), 0.03, {"A": Underlying(100, surface=surface)})

    note = replace(NOTE, knocked_in="no")
    assert list(terms_of(run(note, market(0)), run(note, market(1)))) == ["time"]


@pytest.mark.parametrize("engine", [{}, {"engine": "mc", "paths": 2**13, "resolution": None}])
def test_a_knock_in_has_its_own_term(engine, run):
    note, market = (
        replace(NOTE, strike_date=TODAY - dt.timedelta(300), knocked_in="no"),
        make_market(spots=(61,)),
    )
    before = run(note, market, **engine)
    after = run(note, make_market(spots=(59.9,), date=TOMORROW), **engine)
    terms = terms_of(before, after)
    assert sum(terms.values()) == pytest.approx(value(after) - value(before))
    # Just under the barrier, it was worth nearly what it is just above, until that close knocked it in.
    above = pipeline.price(
        note, make_market(spots=(60.0001,), date=TOMORROW), greeks="none"
    ).book_value.item()
    assert 0.6 < terms["fixings"] / (value(after) - above) < 1


def history(*closes, end):
    days = pd.bdate_range(TODAY, end)
    return pd.DataFrame({"A": [100.0] + [closes[0]] * (len(days) - len(closes)) + list(closes[1:])}, days)


@pytest.mark.parametrize("kept", [True, False])
def test_a_redemption_is_its_payout_less_yesterdays_price(kept, run):
    eve, later = dt.date(2026, 7, 3), dt.date(2026, 7, 8)  # it is observed on the 6th
    prices, other = history(94, 96, 90, 90, end=later), replace(NOTE, id="other", notional=0)
    before = run([NOTE, other], make_market(spots=(94,), date=eve), prices=prices)
    after = run([NOTE] * kept + [other], make_market(spots=(90,), date=later), prices=prices)
    answer = els("explain", before, after, "--json").json
    assert (answer["pnl"], answer["cash"]) == pytest.approx((-1.03e6 - value(before), -1.03e6))
    uncalled = run(NOTE, make_market(spots=(90,), date=later), prices=history(94, end=later).iloc[:-1])
    assert answer["terms"]["redemptions"] == pytest.approx(-1.03e6 - value(uncalled))
    assert answer["terms"]["fixings"] == answer["terms"]["model"] == 0


def test_coupons_paid_out_are_no_gain(run):
    note = replace(NOTE, monthly_barrier=60, settlement_days=2)
    days = [dt.date(2026, 2, day) for day in (4, 5, 6, 10)]  # 0.5 is fixed on the 5th, and paid on the 9th
    runs = [run(note, make_market(date=day), prices=history(100, end=day)) for day in days]
    for first, second, paid in ((0, 1, 0), (1, 2, 0), (2, 3, 5000), (0, 3, 5000)):
        change = value(runs[second]) - value(runs[first])
        assert terms_of(runs[first], runs[second]) == {"time": pytest.approx(change - paid)}


def test_new_amended_and_bought_back_notes(run):
    market, names = make_market(), ("grown", "cut", "amended", "gone")
    before = run([replace(NOTE, id=name) for name in names], market)
    changes = {"grown": {"notional": 3e6}, "cut": {"notional": 1}, "amended": {"coupon": 7}, "new": {}}
    after = run([replace(NOTE, id=name, **own) for name, own in changes.items()], market)
    price = open_run(after).book.price.isel(scenario=0).to_series()
    with pytest.warns(InputWarning, match="'gone': it has left the book"):
        found = pipeline.explain(before, after, by="note").pnl
    assert found[found.abs() > 1e-6].to_dict() == pytest.approx(
        {
            ("grown", "new"): 2e4 * (100 - price["new"]),
            ("amended", "amendments"): 1e4 * (price["new"] - price["amended"]),
            ("new", "new"): 1e4 * (100 - price["new"]),
        }
    )


def test_a_forward_start_is_struck_wherever_the_spot_is(run):
    note = replace(NOTE, strike_date=TOMORROW, initial=None)
    before, after = run(note, make_market()), run(note, make_market(spots=(80,), date=TOMORROW))
    assert terms_of(before, after) == {"time": pytest.approx(value(after) - value(before))}


def test_a_split_is_no_move(run):
    note, shares = replace(NOTE, knocked_in="no"), {"id": ["s"], "kind": "share", "underlying": "A"}
    before = run(note, make_market(), positions=pd.DataFrame(shares | {"quantity": 10}))
    market = changed(make_market(date=TOMORROW), spot=50, splits={TOMORROW: 2})
    after = run(note, market, positions=pd.DataFrame(shares | {"quantity": 20}))
    assert list(terms_of(before, after, "net_pnl")) == ["time"]


def test_hedges_held_traded_and_expired(run):
    def positions(*rows):
        columns = ["id", "kind", "underlying", "quantity", "expiry", "strike", "multiplier", "trade_price"]
        return pd.DataFrame(rows, columns=columns)

    held = [("f", "future", "B", 3, None, None, 10, None), ("p", "put", "A", -2, TOMORROW, 120, 1, None)]
    before = run(BOOK[1], MARKET, positions=positions(*held, ("c", "fx", "USD", 50, None, None, None, None)))
    market = replace(changed(changed(MARKET, "B", spot=104), spot=90), date=TOMORROW, fx={"USD": 1500})
    after = run(BOOK[1], market, positions=positions(("f", "future", "B", 5, None, None, 10, 103)))
    put = open_run(before).positions.price.sel(position="p").item()
    found = pipeline.explain(before, after, by="note").positions_pnl.groupby("note").sum()
    assert found.filter(like="position:").to_dict() == pytest.approx(
        {"position:f": 1500 * (30 * 4 + 20 * 1), "position:p": -2 * (30 - put), "position:c": 5000}
    )
    answer = els("explain", before, after, "--json").json
    assert answer["terms"]["hedges"] == pytest.approx(found.sum())
    assert sum(answer["terms"].values()) == answer["pnl"]


@pytest.mark.filterwarnings("ignore::scenarios.InputWarning")
def test_a_run_of_the_first_release_is_explained(run):
    old = Path(__file__).parents[2] / "storage/runs/version-1"
    stored = open_run(old)
    assert terms_of(old, old) == {}
    name, own = next(iter(stored.market.underlyings.items()))
    after = run(
        stored.notes, changed(stored.market, name, dividend=own.dividend + 0.01), prices=stored.prices
    )
    terms = terms_of(old, after)
    assert set(terms) == {"dividend", "model"}
    assert sum(terms.values()) == pytest.approx(value(after) - value(old))


def test_a_note_that_ended_and_is_live_again_is_warned_of(run):
    note, observed = replace(NOTE, knocked_in="no"), dt.date(2026, 7, 6)
    before, after = (run(note, make_market(date=observed + dt.timedelta(days))) for days in (0, 1))
    with pytest.warns(InputWarning, match="ended on 2026-07-06 in the earlier run"):
        pipeline.explain(before, after)


def test_a_comma_in_a_tags_name_is_its_own(run):
    stored = run(replace(NOTE, tags={"desk, book": "x"}), make_market())
    assert els("explain", stored, stored, "--by", "desk, book", "--json").json["rows"][0]["desk, book"] == "x"
    row = els("explain", stored, stored, "--by", "note,underlying", "--json").json["rows"][0]
    assert row["note"] == "note"


@pytest.mark.parametrize("change", [{"ssvi": Ssvi(-0.72, 1.0, 0.45)}, {"vol": {"6m": 0.204, "1y": 0.2}}])
def test_buckets_predict_a_move_that_leaves_the_vol_at_maturity(change, run):
    market = Market(TODAY, 0.03, {"A": Underlying(100, 0.2, ssvi=Ssvi(-0.7, 1.0, 0.45))}, sticky="local")
    put = {"id": ["p"], "kind": "put", "underlying": "A", "quantity": -100, "multiplier": 1, "strike": 80}
    held = pd.DataFrame(put | {"expiry": TODAY + dt.timedelta(182)})
    before = run(NOTE, market, "all", buckets=True, positions=held)
    row = pipeline.explain(before, run(NOTE, changed(market, **change), positions=held)).loc["vol"]
    assert row.predicted == pytest.approx(row.pnl, rel=0.15)
    assert row.positions_predicted == pytest.approx(row.positions_pnl, rel=0.15)


@pytest.mark.parametrize("cut", [0.0, 0.5])
def test_an_ex_dates_drop_is_no_loss_to_any_hedge(cut, run):
    note = replace(NOTE, knocked_in="no")
    market = changed(make_market(rate=0.0), dividends={TOMORROW: 2.0}, future=Future(1, 0.1))
    rows = {
        "id": ["s", "f", "dated"],
        "kind": ["share", "future", "future"],
        "underlying": "A",
        "quantity": 5,
    }
    held = pd.DataFrame(rows | {"expiry": [None, None, TODAY + dt.timedelta(60)]})
    drop = Scenario("drop", spot=-0.02 * (1 - cut), days=1, dividend_cut=cut)
    before = run(note, market, positions=held, scenarios=[drop])
    stored = open_run(before)
    assert stored.positions.pnl.sel(scenario="drop").values == pytest.approx([0, 0, 10 * cut], abs=1e-9)
    book = stored.book.sel(scenario="drop")
    assert book.hedged_pnl.item() == pytest.approx(book.pnl.item())
    after = run(note, replace(changed(market, spot=98), date=TOMORROW), positions=held)
    found = pipeline.explain(before, after, by="note").positions_pnl.groupby("note").sum()
    assert found.to_numpy() == pytest.approx(0, abs=1e-9)
