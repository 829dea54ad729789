"""A run's figures against the engines, called directly on each shocked market."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

import pipeline
from engines.notes.note_state import closed_at
from engines.notes.seasoning import note_state_of
from engines.pde import pricing
from engines.pde.pricing import value
from scenarios import InputError, InputWarning, Scenario
from scenarios.shocks.scenario import shocked
from storage import open_run
from tests.runs import simulated_closes
from tests.support import TODAY, make_market, make_note

STRUCK = dt.date(2025, 7, 10)  # the first observation is seven days after TODAY
SEASONED = {"strike_date": STRUCK, "lowest": 88.0, "strikes": (95, 90, 85)}
NOTES = [
    make_note(1, id="one", notional=1e6, **SEASONED),
    make_note(2, id="lizard", notional=-2e6, lizards=(80, 75, None), lizard_coupon=3.0, **SEASONED),
    make_note(2, id="monthly", notional=5e5, monthly_barrier=65.0, **SEASONED),
]
MARKET = make_market((0.25, 0.2), spots=(90.0, 97.0))
SCENARIOS = [
    Scenario("dip", spot=-0.15),
    Scenario("through", spot=-0.5),
    Scenario("deep", spot=-0.9),
    Scenario("ruin", spot=-0.999),
    Scenario("apart", spot={"A": 0.1}, vol={"B": 0.05}),
    Scenario("crash", spot=-0.3, vol=0.1, rate=-0.01, dividend=0.01, correlation=0.2),
    Scenario("week", spot=-0.15, days=9),
    Scenario("called", spot=0.1, days=45),
    Scenario("after", spot=-0.4, days=900),
]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    store = tmp_path_factory.mktemp("run") / "run.zarr"
    assert pipeline.run(NOTES, MARKET, store, scenarios=SCENARIOS).complete
    return open_run(store)


def directly(note, scenario, market=MARKET):
    """The note moved by `closed_at`, and solved afresh under the shocked market."""
    moved = shocked(market, scenario)
    levels = np.array([moved.underlyings[name].spot for name in note.underlyings])
    note_state = closed_at(note_state_of(note, market), levels, scenario.days)
    if note_state.ending:
        return note_state.ending.payout + note_state.due, None
    (valuation,) = value(note_state, moved)
    fixing = note_state.schedule.fixing_on(note_state.date)
    return valuation.price + note_state.due * (fixing is None), valuation


@pytest.mark.parametrize("scenario", [Scenario(), *SCENARIOS], ids=lambda scenario: scenario.name)
def test_each_scenario_equals_a_fresh_valuation(run, scenario):
    for note in NOTES:
        price, valuation = directly(note, scenario)
        found = run.book.sel(scenario=scenario.name, note=note.id, underlying=list(note.underlyings))
        assert float(found.price) == pytest.approx(price, abs=0.01)
        assert float(found.price) >= 0
        assert float(found.ended) == (valuation is None)
        if valuation and scenario.name != "ruin":
            np.testing.assert_allclose(found.delta, valuation.delta, rtol=0.02, atol=0.005)
            assert float(found.theta) == pytest.approx(valuation.theta, rel=0.05, abs=0.002)


@pytest.mark.parametrize("name", ["base", "dip", "week", "crash"])
def test_a_few_markets_all_have_their_bumped_greeks(run, name):
    scenario = next(s for s in run.scenarios if s.name == name)
    valuation, found = directly(NOTES[2], scenario)[1], run.book.sel(scenario=name, note="monthly")
    for greek in ("vega", "rho", "correlation"):
        assert found[greek].values == pytest.approx(getattr(valuation, greek), rel=0.02, abs=0.005)


def test_greeks_that_many_markets_go_without_are_missing_and_not_zero(tmp_path):
    scenarios = [Scenario(f"b{step}", vol={"B": step / 100}) for step in range(1, 5)]
    pipeline.run(NOTES[::2], MARKET, tmp_path / "r", scenarios=scenarios)
    run = open_run(tmp_path / "r")
    assert run.book.vega.sel(scenario="b1", note="monthly").isnull().all()
    assert "cash_vega" not in run.tables(scenario="b1").risk()
    # A shock to B's vol leaves the note on A under the base market.
    assert run.book.vega.sel(scenario="b1", note="one").notnull().all()


def test_a_shock_through_the_barrier_knocks_the_note_in(run):
    assert run.book.knocked_in.sel(note="one", scenario=["dip", "through"]).values.tolist() == [0, 1]


@pytest.mark.parametrize("spot", [-0.8, -0.9, -0.97])
def test_far_below_the_strikes_a_note_is_worth_the_lesser_of_two_assets(tmp_path, spot):
    """Margrabe's formula: with no dividends, min(A, B) is A less the option to give up B for it."""
    note, market = make_note(2, strikes=(90,)), make_market((0.25, 0.2), spots=(100.0, 103.0))
    pipeline.run(note, market, tmp_path / "r", scenarios=Scenario("far", spot=spot), bumps="none")
    a, b = 100 * (1 + spot), 103 * (1 + spot)
    spread = np.sqrt((0.25**2 + 0.2**2 - 0.25 * 0.2) * 182 / 365)
    d = np.log(a / b) / spread + spread / 2
    assert float(open_run(tmp_path / "r").book.price[1, 0]) == pytest.approx(
        a * ndtr(-d) + b * ndtr(d - spread), abs=0.005
    )


def test_under_the_lowest_knot_a_note_is_worth_next_to_nothing_and_never_less(tmp_path):
    scenarios = [Scenario(str(n), spot={"A": 10.0**-n - 1, "B": 10.0**-n - 1 + n % 2}) for n in range(4, 12)]
    pipeline.run(NOTES[2], MARKET, tmp_path / "r", scenarios=scenarios, bumps="none")
    prices = open_run(tmp_path / "r").book.price.values[1:]
    assert ((prices >= 0) & (prices < 0.05)).all()


def test_pnl_is_the_desks_and_the_hedge_is_todays_delta(run):
    (base,) = value(note_state_of(NOTES[0], MARKET), MARKET)
    found = run.book.sel(scenario="crash", note="one")
    pnl = -1e4 * (directly(NOTES[0], SCENARIOS[5])[0] - base.price)
    assert float(found.pnl) == pytest.approx(pnl, abs=100)
    assert float(found.hedged_pnl - found.pnl) == pytest.approx(1e4 * base.delta[0] * 90 * -0.3, rel=0.01)


def test_ladders_agree_with_the_same_moves_as_scenarios(run):
    ladders, pnl = run.tables().ladders(), run.tables().pnl()
    columns = ["pnl", "hedged_pnl"]
    assert ladders.loc[("all", -0.15), columns].values == pytest.approx(pnl.loc["dip", columns].values)
    assert ladders.loc[("all", 0.0), columns].tolist() == [0, 0]
    alone = run.tables("one").ladders().loc[("A", 0.1), "pnl"]
    assert alone == pytest.approx(float(run.book.pnl.sel(scenario="apart", note="one")))


def test_cash_greeks_explain_a_small_move(tmp_path):
    moves = [Scenario("up", spot=0.002), Scenario("down", spot=-0.002)]
    moves += [Scenario(name, **{name: 0.001}) for name in ("vol", "rate", "correlation")]
    pipeline.run([make_note(2, notional=1e6)], MARKET, tmp_path / "r", scenarios=moves)
    tables = open_run(tmp_path / "r").tables()
    risk, pnl = tables.risk(by=()).loc["base"], tables.pnl().pnl
    assert (pnl["up"] - pnl["down"]) / 0.004 == pytest.approx(risk.cash_delta, rel=1e-3)
    assert (pnl["up"] + pnl["down"]) / 0.002**2 / 100 == pytest.approx(risk.cash_gamma, rel=1e-2)
    found = 10 * pnl[["vol", "rate", "correlation"]].values
    assert found == pytest.approx(risk[["cash_vega", "cash_rho", "cash_correlation"]].values, rel=0.05)
    by_underlying = tables.risk().sum()
    assert by_underlying.cash_gamma + by_underlying.cash_cross_gamma == pytest.approx(risk.cash_gamma)


def test_the_knock_in_map_sells_the_drop_in_delta(run):
    row = run.tables("one").knock_in_map().loc[("A", 50.0)]
    at_barrier = replace(note_state_of(NOTES[0], MARKET), levels=np.array([50.0]))
    knocked_in, untouched = value(at_barrier, MARKET, states=[0, 1])
    assert (row.move, row.notional) == pytest.approx((50 / 90 - 1, 1e6))
    assert row.sale == pytest.approx(1e4 * 50 * (untouched.delta[0] - knocked_in.delta[0]), rel=0.05)
    assert run.tables().knock_in_map().loc["B"].cumulative_notional.iloc[-1] == -1.5e6


def test_a_shock_replaces_a_close_that_knocked_in_or_called_today(tmp_path):
    under, on_observation = make_market(spots=(49.0,)), replace(MARKET, date=dt.date(2026, 1, 12))
    pipeline.run(replace(NOTES[0], lowest=55.0), under, tmp_path / "a", scenarios=Scenario("up", spot=0.1))
    assert open_run(tmp_path / "a").book.knocked_in.values.ravel().tolist() == [1, 0]
    called = replace(NOTES[0], strikes=(85, 85, 85))
    pipeline.run(called, on_observation, tmp_path / "b", scenarios=SCENARIOS[0])
    book = open_run(tmp_path / "b").book
    assert book.ended.values.ravel().tolist() == [1, 0]
    assert book.price.values.ravel() == pytest.approx(
        [103, directly(called, SCENARIOS[0], on_observation)[0]], abs=0.01
    )


def test_var_replays_each_day_and_contributions_add_up(tmp_path):
    closes = simulated_closes(MARKET, "2025-07-14", TODAY)
    days = closes.index[-41:]
    replays = [Scenario(f"d{i}", stretch=(days[i].date(), days[i + 1].date())) for i in range(40)]
    notes = [make_note(1, id="a", notional=1e6), make_note(2, id="b", notional=3e6)]
    pipeline.run(notes, MARKET, tmp_path / "r", scenarios=replays, prices=closes, var_days=40)
    run = open_run(tmp_path / "r")
    moves = closes.pct_change().iloc[-40:].to_numpy()
    assert run.book.spot_move.values[1:] == pytest.approx(moves)
    losses = -run.tables().pnl().iloc[1:]
    (total,) = run.tables().value_at_risk(confidence=0.9).itertuples()
    worst, hedged = (np.sort(losses[name])[-4:] for name in ("pnl", "hedged_pnl"))
    assert (total.var, total.es) == pytest.approx((worst[0], worst.mean()))
    assert (total.hedged_var, total.hedged_es) == pytest.approx((hedged[0], hedged.mean()), abs=1e-3)
    for by in ("note", "underlying"):
        assert run.tables().value_at_risk(by, 0.9).sum().values == pytest.approx(total[1:])


def test_equal_solves_are_done_once_and_counted_by_a_dry_run(tmp_path, monkeypatch):
    sweeps, sweep = [], pricing.sweep
    monkeypatch.setattr(
        pricing, "sweep", lambda *args, **options: sweeps.append(1) or sweep(*args, **options)
    )
    notes = [make_note(id="a"), make_note(id="b", notional=-300.0)]
    scenarios = [Scenario(f"s{i}", spot=-i / 50, days=i % 3) for i in range(20)]
    scenarios += [
        Scenario("v", vol=0.1),
        Scenario("w", vol={"A": 0.1}, spot=0.1),
        Scenario("x", vol={"B": 0.1}),
    ]
    planned = pipeline.run(notes, MARKET, tmp_path / "r", scenarios=scenarios, dry_run=True)
    assert not sweeps
    assert not (tmp_path / "r").exists()
    pipeline.run(notes, MARKET, tmp_path / "r", scenarios=scenarios)
    assert planned.solves == len(sweeps) == 10  # two vols, each with vega and rho both ways
    run = open_run(tmp_path / "r")
    assert run.book.pnl.sel(note="b").values == pytest.approx(-3 * run.book.pnl.sel(note="a").values)
    assert run.cube("b").equals(run.cube("a"))


def test_an_impossible_correlation_is_repaired_and_the_run_says_so(tmp_path):
    market, note = make_market((0.2, 0.2, 0.2), correlation=0.0), make_note(2, strikes=(90,))
    with pytest.warns(InputWarning, match="nearest valid.*'apart'"):
        summary = pipeline.run(note, market, tmp_path / "r", scenarios=Scenario("apart", correlation=-0.8))
    book = open_run(tmp_path / "r").book
    assert summary.correlation_repaired == ["apart"]
    assert book.correlation_repaired.values.tolist() == [False, True]
    nearest = make_market((0.2, 0.2), correlation=-0.5)  # the least that three can all have
    assert float(book.price[1, 0]) == pytest.approx(directly(note, Scenario(), nearest)[0], abs=0.01)


def test_an_unknown_past_is_weighted_as_els_price_does(tmp_path):
    note, market = replace(NOTES[0], lowest=None, knocked_in="unknown"), make_market(spots=(56.0,))
    pipeline.run(note, market, tmp_path / "r", scenarios=Scenario("down", spot=-0.2))
    book, priced = open_run(tmp_path / "r").book.sel(note="one"), pipeline.price(note, market).sel(note="one")
    assert float(book.price[0]) == pytest.approx(float(priced.price), abs=0.01)
    assert book.knocked_in.values == pytest.approx([1 - float(priced.no_knock_in_probability), 1], abs=0.002)


def test_monte_carlo_gives_the_book_that_the_pde_gives(run, tmp_path):
    pipeline.run(NOTES[:2], MARKET, tmp_path / "r", scenarios=SCENARIOS, engine="mc", paths=2**13)
    simulated = open_run(tmp_path / "r")
    found, exact = simulated.book.load(), run.book.sel(note=["one", "lizard"]).load()
    assert (abs(found.price - exact.price) <= 0.01 + 4 * found.stderr).all()
    assert found.delta[0].values == pytest.approx(exact.delta[0].values, rel=0.05, abs=0.01)
    assert found.ladder_price.values == pytest.approx(exact.ladder_price.values, abs=0.5)
    with pytest.raises(InputError, match="Monte Carlo"):
        simulated.query("one", levels={"A": 80})


def test_monte_carlos_sale_on_knocking_in_is_the_pdes_over_the_same_step(run, tmp_path):
    """Monte Carlo takes each delta at the barrier over a rise of 0.25%, in which gamma adds some 5%."""
    step, sales = 0.0025, []
    for seed in range(8):
        pipeline.run(NOTES[:2], MARKET, tmp_path / str(seed), engine="mc", paths=2**13, seed=seed)
        sales.append(open_run(tmp_path / str(seed)).book.knock_in_sale.values)
    means, errors = np.mean(sales, axis=0), np.std(sales, axis=0, ddof=1) / np.sqrt(len(sales))

    def exposure(note, name, **state):
        low, high = (run.query(note.id, levels={name: 50 * (1 + x)}, **state).price.item() for x in (0, step))
        return note.notional / 100 * (high - low) / step

    assert means[0, 1] == 0  # the first note is not on B
    for row, note in enumerate(NOTES[:2]):
        for column, name in enumerate(note.underlyings):
            exact = exposure(note, name) - exposure(note, name, knocked_in=True)
            assert abs(means[row, column] - exact) < 4 * errors[row, column] < 0.05 * abs(exact)
            assert run.book.knock_in_sale[row, column].item() == pytest.approx(exact, rel=0.06)


def test_five_underlyings_go_to_monte_carlo_beside_the_pde(tmp_path):
    notes, market = [make_note(id="one"), make_note(5, id="five", strikes=(90,))], make_market((0.2,) * 5)
    pipeline.run(notes, market, tmp_path / "r", paths=1, seed=3)
    found = open_run(tmp_path / "r").query()
    assert found.engine.values.tolist() == ["pde", "mc"]
    priced = pipeline.price(notes[1], market, paths=1, seed=3)
    assert float(found.price[1]) == pytest.approx(float(priced.price[0]), abs=4 * float(priced.stderr[0]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": Scenario("calm", vol=-0.3)}, "scenario 'calm'.*vol"),
        ({"scenarios": Scenario("x", spot={"Z": 0.1})}, "'Z' is not in the market"),
        ({"scenarios": Scenario("x", stretch=(STRUCK, TODAY))}, "Give --prices"),
        ({"var_days": 10}, "Give --prices"),
        ({"var_days": 500, "prices": simulated_closes(MARKET, STRUCK, TODAY)}, "needs 501 days"),
        ({"cubes": "crash"}, "not a scenario"),
        ({"dates": "weekly"}, "today, key or daily"),
        ({"engine": "mc", "dates": "key"}, "no cubes"),
        ({"workers": 2, "scheduler": "x"}, "only one of"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        pipeline.run(make_note(), MARKET, tmp_path / "r", **options)
    assert not list(tmp_path.iterdir())
