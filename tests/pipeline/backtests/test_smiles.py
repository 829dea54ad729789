"""Backtests under smiles, dated dividends and averaged fixings."""

import datetime as dt
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from engines.notes.seasoning import note_state_of
from engines.pde.pricing import value
from pipeline import backtest, report, run
from scenarios import InputError, InputWarning, Quanto, Ssvi, Surface
from scenarios.shocks.sticky import spots_moved
from storage import result_table
from tests.engines.montecarlo.test_local_vol import SKEW, changed
from tests.hedges import prices_through, random_prices, short_note, statistic
from tests.support import TODAY, els, make_market

pytestmark = pytest.mark.filterwarnings("ignore:.*initial")

SMILE = changed(make_market(sticky="local"), ssvi=SKEW)
EX_DATES = {TODAY + dt.timedelta(9): 2.0, TODAY + dt.timedelta(40): 3.0}  # the second is a Saturday
SURFACE = Surface(
    [tenor for tenor in ("3m", "1y") for _ in range(4)],
    [0.36, 0.3, 0.25, 0.22, 0.32, 0.28, 0.25, 0.23],
    strikes=[70, 85, 100, 115] * 2,
)


def ledger_of(result):
    return result_table(result, "ledger").set_index("date")


@pytest.mark.parametrize(
    ("note", "market"),
    [
        (short_note(), SMILE),
        (short_note(), replace(SMILE, sticky="strike")),
        (short_note(watch="continuous"), changed(SMILE, dividends=EX_DATES)),
        (
            short_note(initial=(110,)),
            changed(SMILE, quanto=Quanto(0.08, 0.4, -0.8), dividend={"1m": 0.1, "1y": 0}),
        ),
        (short_note(2), changed(make_market((0.25, 0.3)), "B", ssvi=Ssvi(-0.5, 0.8, 0.4))),
    ],
)
def test_a_daily_hedge_in_the_models_own_world_has_no_mean_pnl(note, market):
    result = backtest(note, market, simulate="localvol", paths=20_000, strategy=["delta", "none"], workers=1)
    for strategy in range(2):
        mean, stderr = statistic(result, "discounted_mean", strategy)
        assert abs(mean) < 3 * stderr + 0.005
    assert statistic(result, "std")[0] < 0.3 * statistic(result, "std", 1)[0]
    terms = result["book_explain"][0].sum("date").to_series()
    assert terms.sum() == pytest.approx(result["book_pnl"][0, -1].item())


def test_under_local_vol_theta_pays_for_gamma_at_the_local_vol():
    result = backtest(short_note(initial=(115,), barrier=None), SMILE, simulate="localvol", paths=1000)
    terms = result["book_explain"][0].sum("date").to_series()
    assert abs(terms["residual"]) < 0.1 * abs(terms["gamma"])


def test_other_worlds_say_that_they_leave_out_the_smile():
    with pytest.warns(InputWarning, match="vols at the forward.*localvol"):
        flat = backtest(short_note(), SMILE, simulate="gbm", paths=2000)
    mean, stderr = statistic(flat, "mean")
    assert abs(mean) > 5 * stderr
    with warnings.catch_warnings(action="error"):
        backtest(
            short_note(),
            changed(SMILE, vol=None, ssvi=None, surface=SURFACE),
            simulate="fbm:vol=0.3",
            paths=2,
        )


@pytest.mark.parametrize("rule", ["local", "strike", "moneyness"])
def test_the_first_delta_is_the_slope_of_the_price_under_the_sticky_rule(rule):
    note, market = short_note(initial=(104,)), replace(SMILE, sticky=rule)
    result = backtest(note, market, prices=random_prices(), end="2026-02-02")
    down, up = (spots_moved(market, {"A": move}) for move in (-0.002, 0.002))
    down, up = (
        value(note_state_of(note, moved), moved, greeks=False, resolution=2)[0].price for moved in (down, up)
    )
    assert ledger_of(result)["delta:A"].iloc[0] == pytest.approx((up - down) / (0.4 / 1.04), rel=0.02)
    terms = abs(result["book_explain"][0]).sum("date").to_series()
    assert terms["delta"] < 1e-6
    assert (terms["skew"] > 0) == (rule != "local")
    assert result.attrs["sticky"] == rule


def test_an_unsaid_rule_warns_over_a_history_and_is_named_with_the_deltas(tmp_path):
    out = tmp_path / "result.zarr"
    with pytest.warns(InputWarning, match="no `sticky`"):
        backtest(short_note(), replace(SMILE, sticky=None), prices=random_prices(), out=out)
    assert "sticky local" in " ".join(els("query", out, "--show", "ledger").out.split())
    assert els("query", out, "--json").json["sticky"] == "local"
    report(out, tmp_path / "page.html")
    assert "sticky local" in (tmp_path / "page.html").read_text()


@pytest.mark.filterwarnings("ignore::scenarios.InputWarning")
def test_a_smile_is_carried_to_other_days_by_moneyness_and_takes_a_new_level():
    market, prices = changed(SMILE, vol=None, ssvi=None, surface=SURFACE), 3 * random_prices(before=70)
    note = short_note(initial=None, strike_date=TODAY + dt.timedelta(1))
    (fresh,) = value(note_state_of(short_note(), market), market, greeks=False)

    def premiums(**options):
        return backtest(note, market, prices=prices, end="2026-02-10", **options)["premium"].to_numpy()

    np.testing.assert_allclose(premiums(reissue="monthly", start="2025-12-01"), fresh.price, atol=0.15)
    table = pd.DataFrame({"A vol": [0.4]}, pd.to_datetime(["2025-12-01"]))
    assert premiums(model_table=table) < fresh.price - 2
    assert premiums(reestimate="monthly", window=60) == pytest.approx(fresh.price, abs=1.5)


@pytest.mark.parametrize("has_ended", [False, True])
def test_a_run_with_a_smile_gives_the_same_hedge(has_ended, tmp_path):
    note, prices, market = short_note(), random_prices(), replace(SMILE, sticky="moneyness")
    if has_ended:
        market = replace(changed(market, spot=prices["A"].iloc[-1]), date=prices.index[-1])
    run(note, market, out=tmp_path / "run.zarr", prices=prices, dates="daily", workers=1)
    solved, stored = (
        backtest(note, market, prices=prices, from_run=r) for r in (None, tmp_path / "run.zarr")
    )
    np.testing.assert_allclose(stored["ledger_price"], solved["ledger_price"], atol=0.02)
    assert stored["pnl"].item() == pytest.approx(solved["pnl"].item(), abs=0.03)
    if has_ended:
        return
    with pytest.raises(InputError, match="other spots"), warnings.catch_warnings(action="ignore"):
        backtest(note, changed(market, spot=101.0), prices=prices, from_run=tmp_path / "run.zarr")


def test_holdings_earn_each_dated_dividend_on_the_first_close_without_it():
    market = changed(make_market(rate=0.0), dividends=EX_DATES)
    prices = prices_through(d6=100, d7=98, d29=98, d30=95)
    rows = ledger_of(backtest(short_note(), market, prices=prices, end="2026-03-02"))
    units = (rows["holding:A"] / rows["level:A"]).shift()
    earned = (rows["explain:carry"] / units).round(9)
    assert earned[earned > 0].to_dict() == {pd.Timestamp("2026-01-14"): 2.0, pd.Timestamp("2026-02-16"): 3.0}
    daily = rows["pnl"].diff()  # a fall of just the dividend is no event
    assert daily["2026-01-14"] == pytest.approx(daily["2026-01-13"], abs=0.005)
    assert rows["explain:residual"].abs().max() < 0.02


def test_dividends_that_start_long_after_the_hedge_are_pointed_out():
    with pytest.warns(InputWarning, match="dividends of A start on 2028-01-05"):
        backtest(short_note(), changed(make_market(), dividends={"2028-01-05": 1.0}), prices=random_prices())


@pytest.mark.parametrize("world", ["gbm", "gbm:drift=0.03"])
def test_dated_dividends_leave_no_mean_pnl(world):
    result = backtest(short_note(), changed(make_market(), dividends=EX_DATES), simulate=world, paths=10_000)
    mean, stderr = statistic(result, "discounted_mean")
    assert abs(mean) < 3 * stderr < 0.05


@pytest.mark.parametrize("start", [None, "2026-07-03"])
def test_an_averaged_fixing_pays_on_the_mean_even_if_taken_over_in_its_window(start):
    prices = prices_through(d20=75, d127=85, d128=86, d129=87, d130=94)  # d130 is the last observation
    result = backtest(short_note(average=3), make_market(), prices=prices, start=start)
    assert (result["outcome"].item(), result["payout"].item()) == ("loss", pytest.approx(89))
    assert result["event_level"][-1].item() == pytest.approx(89)
    assert ledger_of(result).at["2026-07-03", "price"] == pytest.approx((86 + 87 + 87) / 3, abs=0.1)
    assert ledger_of(result).at["2026-07-03", "delta:A"] == pytest.approx(1 / 3, abs=0.02)
