"""Typed dates, payment lags and tenors, from the inputs to a price, a store and a backtest."""

import datetime as dt
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import pipeline
from engines.notes import schedule
from pipeline.runs import entries
from scenarios import Calendar, Curve, InputError, Scenario, Surface, Underlying
from scenarios.market.curves import tenor_text, tenor_years
from storage import book_frame, market_toml, open_run, read_market, read_surface
from storage.runs.inputs import market_json, market_of, scenario_json, scenario_of
from tests.support import TODAY, els, make_market, make_note

D = dt.date
VOLS, RATES = {"6m": 0.4, "1y": 0.3, "2y": 0.24}, {"1m": 0.01, "1y": 0.05, "2y": 0.08}
ACT_360 = make_market((VOLS,), rate=RATES, day_count="ACT/360")


@pytest.mark.parametrize("days_in_year", [365, 360])
@pytest.mark.parametrize(("period", "tenor", "days"), [("12m", "1y", 365), ("24m", "2y", 730)])
def test_a_note_that_fixes_on_an_anniversary_takes_that_tenors_quotes(days_in_year, period, tenor, days):
    note = make_note(strikes=(90,), barrier=None, coupon=8, period=period)
    years, market = days / days_in_year, replace(ACT_360, day_count=f"ACT/{days_in_year}")
    discount, deviation = np.exp(-RATES[tenor] * years), VOLS[tenor] * np.sqrt(years)
    d2 = np.log(100 / discount / 90) / deviation - deviation / 2
    exact = discount * (100 + 8 * days / 365) * norm.cdf(d2) + 100 * norm.cdf(-d2 - deviation)
    assert pipeline.price(note, market, greeks="none").price.item() == pytest.approx(exact, abs=0.002)


@pytest.mark.parametrize("days_in_year", [365, 360])
@pytest.mark.parametrize(("tenor", "days"), [("1m", 365 / 12), ("6m", 182.5), ("3y", 1095)])
def test_a_tenor_has_the_same_days_and_name_under_any_day_count(tenor, days, days_in_year):
    years = tenor_years(tenor, days_in_year)
    assert (years * days_in_year, tenor_text(years)) == (pytest.approx(days), tenor)


@pytest.mark.parametrize(
    "given",
    [
        'file = "tenors.csv"',
        'file = "months.csv"',
        'file = "years.csv"',
        lambda folder: Surface(["6m", "1y"], [0.3, 0.25], moneyness=[1, 1]),
        lambda folder: read_surface(folder / "tenors.csv"),
    ],
)
def test_a_surfaces_tenors_are_anniversaries_however_they_are_given(tmp_path, given):
    for heading, (half, whole) in {"tenors": ("6m", "1y"), "months": (6, 12), "years": (0.5, 1)}.items():
        rows = f"{heading.replace('tenors', 'tenor')},moneyness,vol\n{half},100%,30%\n{whole},100%,25%\n"
        (tmp_path / f"{heading}.csv").write_text(rows)
    if callable(given):
        market = replace(ACT_360, underlyings={"A": Underlying(100.0, surface=given(tmp_path))})
    else:
        top = f'date = {TODAY}\nrate = 0.03\nday_count = "ACT/360"\n'
        (tmp_path / "m.toml").write_text(f"{top}[underlyings.A]\nspot = 100\nsurface = {{ {given} }}\n")
        market = read_market(tmp_path / "m.toml")
    assert market.underlyings["A"].surface.years == pytest.approx([182.5 / 360, 365 / 360])


@pytest.mark.parametrize("engine", ["pde", "mc"])
def test_an_engine_averages_the_days_on_which_every_underlying_trades(engine):
    """A is always the worst and under the strike, so the note pays the mean of A's forwards."""
    falling = Underlying(50.0, 0.05, dividends={"2026-02-04": 1.0})
    shut = Underlying(100.0, 0.05, calendar=Calendar(holidays=["2026-02-04"]))
    market = make_market((0.05, 0.05), rate=0.0)
    market = replace(market, underlyings={"A": falling, "B": shut}, date="2026-01-06")
    note = make_note(2, strikes=(90,), period="1m", barrier=None, average=3)
    price = pipeline.price(note, market, greeks="none", engine=engine).price.item()
    assert price == pytest.approx((50 + 50 + 49) / 3, abs=0.02)  # on the 2nd, 3rd and 5th


def test_rho_falls_in_the_bucket_of_the_anniversary():
    note = make_note(strikes=(90,), barrier=None, period="12m")
    found = pipeline.price(note, make_market(day_count="ACT/360"), buckets=True)
    expected = [0, 0, found.rho.item(), 0, 0]
    assert found.rho_buckets.values.ravel() == pytest.approx(expected, abs=1e-4)
    by_tenor = found.vega_buckets.sum("strike").values.ravel()
    assert by_tenor[3:] == pytest.approx(0, abs=1e-4)


def test_a_store_keeps_the_days_of_its_tenors():
    stored = market_json(ACT_360)
    assert stored["underlyings"]["A"]["vol"]["tenors"] == ["182.5d", "365d", "730d"]
    assert market_of(stored) == ACT_360
    stored["rate"]["tenors"] = list(RATES)  # in a store, these are of a year of 360 days
    assert market_of(stored).rate == Curve.of({"30d": 0.01, "360d": 0.05, "720d": 0.08})

    twist = Scenario(
        "twist", vol_by_tenor={"3m": {"3m": 0.1, "1y": 0.0}}, rate_by_tenor={"2w": 0.01, "1y": 0.0}
    )
    assert scenario_json(twist, "ACT/360")["vol_by_tenor"] == {"3m": {"91.25d": 0.1, "365d": 0.0}}
    assert scenario_of(scenario_json(twist, "ACT/360"), "ACT/360") == twist
    assert scenario_of(scenario_json(twist), "ACT/360").rate_by_tenor == {"2w": 0.01, "360d": 0.0}


def test_a_typed_holiday_is_decided_by_the_next_close_and_passes_strict(tmp_path):
    closes = pd.DataFrame({"A": 100.0}, pd.bdate_range(TODAY, "2026-07-07").rename("date"))
    closes.loc["2026-07-06":] = 85.0
    closes.to_csv(tmp_path / "prices.csv")
    book_frame([make_note(strikes=(90, 85), dates=["2026-07-04", "2027-01-05"])]).to_csv(
        tmp_path / "book.csv", index=False
    )
    (tmp_path / "market.toml").write_text(market_toml(make_market(spots=(85,), date="2026-07-07")))
    files = ("--market", tmp_path / "market.toml", "--prices", tmp_path / "prices.csv")
    outcome = els("price", tmp_path / "book.csv", *files, "--greeks", "none", "--strict", "--json")
    assert outcome.json["notes"][0]["status"] == "live"
    assert outcome.err.startswith("notice:") and "moves to the next, 2026-07-06" in outcome.err


@pytest.mark.filterwarnings("ignore::scenarios.InputWarning")
def test_a_run_is_read_on_the_dates_that_it_was_solved_on(tmp_path, monkeypatch):
    note = make_note(strikes=(90,), period="1m", dates=["2026-02-07"], knocked_in="no")  # a Saturday
    markets = make_market(), make_market(spots=(98,), date="2026-01-06")
    runs = tmp_path / "before.zarr", tmp_path / "after.zarr"
    with monkeypatch.context() as patch:
        patch.setattr(schedule, "_as_typed", lambda _, dates, __: np.array(dates, "datetime64[D]"))
        patch.setattr("engines.notes.checks.dates._tell_of_typed", lambda *_: None)
        for market, out in zip(markets, runs, strict=True):
            pipeline.run(note, market, out, bumps="none")
        explained = pipeline.explain(*runs)
    pd.testing.assert_frame_equal(pipeline.explain(*runs), explained)
    assert open_run(runs[0]).tables().calendar()["next_observation"].item() == pd.Timestamp("2026-02-07")
    assert els("report", runs[0], "--out", tmp_path / "run.html").code == 0
    with pytest.raises(InputError, match=r"different inputs \(notes\)"):
        pipeline.run(note, markets[0], runs[0], bumps="none")


@pytest.mark.filterwarnings("ignore::scenarios.InputWarning")
def test_a_run_stores_both_the_typed_and_the_moved_dates(tmp_path):
    note = make_note(strikes=(90,), period="1m", dates=["2026-02-07"])
    pipeline.run(note, make_market(), tmp_path / "run.zarr", bumps="none")
    run = open_run(tmp_path / "run.zarr")
    assert run.notes == [note]
    assert run.attributes["inputs"]["notes"][0]["terms"]["dates"] == ["2026-02-09"]


def test_a_backtest_pays_on_the_bank_days_of_the_markets_currency(tmp_path):
    note = make_note(strikes=(90,), dates=["2026-02-13"], period="1m", settlement_days=1)
    market, out = make_market(currency="KRW"), tmp_path / "run.zarr"
    closes = pd.DataFrame({"A": 100.0}, pd.bdate_range(TODAY, "2026-02-27"))
    pipeline.run(note, market, out, prices=closes, dates="daily", bumps="none")
    assert open_run(out).tables().calendar()["pay_date"].item() == pd.Timestamp("2026-02-19")  # after Seollal
    # A run's slices are refused unless the backtest has its payment dates.
    reused, solved = (pipeline.backtest(note, market, closes, from_run=run) for run in (out, None))
    assert reused["pnl"].values == pytest.approx(solved["pnl"].values, abs=0.01)


def test_a_planning_task_carries_the_clients_bank_holidays(monkeypatch):
    note = make_note(settlement_days=1, currency="KRW")
    sent = pickle.dumps(entries.Block({"note": note}, make_market(), None, {}, rehearses=False))
    monkeypatch.setattr(entries, "bank_holidays", None)
    assert D(2026, 2, 17) in pickle.loads(sent).banks["KRW"].tolist()
