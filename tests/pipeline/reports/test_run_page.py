import datetime as dt
import shutil
from dataclasses import replace

import numpy as np
import pytest

import pipeline
import storage
from engines.pde import pricing
from scenarios.shocks.scenario import Scenario
from tests.browser import amount, body_of, figures_of, headlines_of, needs_chromium, seen_in_browser, table_of
from tests.runs import simulated_closes
from tests.support import TODAY, els, make_market, make_note

IDS = [
    "</script><script>alert(1)</script>",
    '<a href="x">b</a> &amp;',
    "%{x}",
    "007",
    "2026-01-05",
    "한화 1호",
]
MARKET = make_market((0.25, 0.2))
SHORT = {"strikes": (90, 85), "barrier": 60, "notional": 1e9}


def _named(name, market=MARKET):
    underlyings = {name: market.underlyings["A"], "B": market.underlyings["B"]}
    return replace(market, underlyings=underlyings, correlations={(name, "B"): 0.5})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Ids that are easily mistaken, on an underlying and under scenarios with such names too."""
    folder, market = tmp_path_factory.mktemp("run"), _named("<b>1e3")
    notes = [make_note(id=name, underlyings=("<b>1e3",), **SHORT) for name in IDS]
    notes.append(
        make_note(
            2, id="pair", underlyings=("<b>1e3", "B"), **SHORT | {"initial": (110, 100), "notional": 3e9}
        )
    )
    old = {"strike_date": TODAY - dt.timedelta(250), "initial": None, "strikes": (10, 10), "barrier": 5}
    notes.append(make_note(id="old", underlyings=("B",), **SHORT | old))
    grid = [Scenario(f"spot={s},vol={v}", spot=s, vol=v) for s in (-0.2, 0, 0.1) for v in (0, 0.05)]
    scenarios = [Scenario("<i>crash</i>", spot=-0.3), Scenario("2008", spot=-0.1), *grid]
    prices = simulated_closes(market, TODAY - dt.timedelta(400), TODAY)
    pipeline.run(notes, market, folder / "run.zarr", scenarios=scenarios, prices=prices, var_days=100)
    assert els("report", folder / "run.zarr", "--out", folder / "run.html", "--title", "<u>mine").code == 0
    return folder


def test_the_totals_are_the_notes_prices_from_the_desks_side(folder):
    page, book = folder / "run.html", storage.open_run(folder / "run.zarr").book.sel(scenario="base")
    live = book.drop_sel(note="old")
    headlines = {name: amount(text) for name, text in headlines_of(page).items()}
    assert headlines["Value of the notes"] == pytest.approx(
        -(live.price * live.notional).sum().item() / 1e8, abs=0.01
    )
    assert headlines["Delta hedge"] == pytest.approx(
        (live.delta * live.level * live.notional).sum().item() / 1e8, abs=0.01
    )
    assert headlines["Nearest knock-in"] == -34.0  # 60% of a fixing of 110
    assert "Amounts are in millions, from the desk" in body_of(page)


def test_the_heat_map_has_each_scenario_in_its_place(folder):
    (figure,) = figures_of(folder / "run.html", "P&L over the grid, unhedged")
    assert figure["layout"]["xaxis"]["ticktext"] == ["−20&#37;", "0", "+10&#37;"]
    assert figure["layout"]["yaxis"]["ticktext"] == ["+5 pt", "0"]
    pnl = storage.open_run(folder / "run.zarr").book.pnl.sum("note") / 1e6
    expected = [[pnl.sel(scenario=f"spot={s},vol={v}") for s in (-0.2, 0, 0.1)] for v in (0.05, 0)]
    np.testing.assert_allclose(figure["data"][0]["z"], expected, atol=0.01)


def test_the_calendar_and_the_vega_are_the_runs(folder):
    page, run = folder / "run.html", storage.open_run(folder / "run.zarr")
    months, value = table_of(page, "Expected cash flows"), amount(headlines_of(page)["Value of the notes"])
    assert sum(amount(row["Value today"]) for row in months.values()) == pytest.approx(value, rel=1e-3)
    assert table_of(page, "Next observations")["pair"]["Move to barrier"] == "−34.0%"
    (figure,) = figures_of(page, "Vega by underlying and note")
    vega = run.book["cash_vega"].sel(scenario="base", note="pair") / 1e6
    np.testing.assert_allclose(np.array(figure["data"][0]["z"], float)[:, 0], vega, atol=1e-3)
    assert "--buckets" in body_of(page)


def test_an_ended_note_is_named_and_ids_stay_text(folder):
    notes = table_of(folder / "run.html", "Every note")
    assert list(notes) == [*IDS, "pair", "old"]
    assert notes["old"]["Status"].startswith("ended")
    assert "Ended earlier, so in no total (1): old." in body_of(folder / "run.html")
    assert "<u>" not in body_of(folder / "run.html")


def test_a_notes_greeks_are_the_slopes_of_its_price(folder):
    price, delta, gamma = (
        figures_of(folder / "run.html", f"{n} today")[0] for n in ("Price", "Delta", "Gamma")
    )
    levels = np.array(price["x"])
    away = (levels > 66) & (levels < 115)
    for curve, slope, within in ((price, delta, 0.003), (delta, gamma, 0.002)):
        found = np.gradient(curve["data"][0]["y"], levels)
        np.testing.assert_allclose(found[away], np.array(slope["data"][0]["y"])[away], atol=within)
    today = storage.open_run(folder / "run.zarr").query("pair").price.item()
    assert np.interp(100 / 1.1, levels, price["data"][0]["y"]) == pytest.approx(today, abs=0.01)


def test_surfaces_solved_for_the_page_match_stored_ones(tmp_path):
    surfaces = {}
    for dates in ("today", "key"):
        pipeline.run([make_note(**SHORT)], MARKET, tmp_path / dates, dates=dates)
        page = pipeline.report(tmp_path / dates, tmp_path / f"{dates}.html")
        surfaces[dates] = [figure["data"][0] for figure in figures_of(page, "Price over level and time")]
        assert ("solved for this page" in body_of(page)) == (dates == "today")
        assert bool(figures_of(page, "Vega over level and time")) == (dates == "key")
    for solved, stored in zip(surfaces["today"], surfaces["key"], strict=True):
        assert solved["x"] == stored["x"]
        np.testing.assert_allclose(solved["z"], stored["z"], atol=0.05)
    knocked_in = surfaces["key"][1]
    levels = np.array(knocked_in["y"])
    np.testing.assert_allclose(np.array(knocked_in["z"])[:, -1], np.where(levels >= 85, 106, levels))


@needs_chromium
def test_every_chart_draws_with_names_as_they_were_written(folder, tmp_path):
    seen = seen_in_browser(folder / "run.html", tmp_path)
    texts = {chart["title"]: chart["texts"] for chart in seen["charts"]}
    assert {*IDS, "<i>crash</i>", "2008"} <= set(texts["Hedged P&L by note"])
    assert "<b>1e3" in texts["Face that knocks in"]
    assert {"Gamma over level and time", "P&L under each day's moves", "Hedge needed"} <= set(texts)
    assert seen["sorted"] == sorted(seen["sorted"], key=amount)


def test_only_a_report_is_replaced_unasked(folder, tmp_path):
    page, command = tmp_path / "page.html", ("report", folder / "run.zarr", "--note", "007", "--out")
    page.write_text("mine")
    refused = els(*command, page)
    assert (refused.code, "--overwrite" in refused.err, page.read_text()) == (2, True, "mine")
    assert els(*command, page, "--overwrite").code == 0
    assert els(*command, page).code == 0
    assert "007: &lt;b&gt;1e3" in body_of(page)
    assert list(tmp_path.iterdir()) == [page]


@pytest.mark.parametrize(
    ("store", "out", "flags", "message"),
    [
        ("none.zarr", "x.html", (), "does not exist"),
        ("run.zarr", "x.csv", ("--overwrite",), "must end in .html"),
        ("run.zarr", "no/x.html", (), "there is no folder"),
        ("run.zarr", ".", (), "is a folder"),
        ("run.zarr", "x.html", ("--note", "pear"), "has no note 'pear'. Did you mean 'pair'?"),
        ("run.zarr", "x.html", ("--note", "old"), "it is ended"),
    ],
)
def test_bad_input_is_refused_and_nothing_written(folder, tmp_path, store, out, flags, message):
    refused = els("report", folder / store, "--out", tmp_path / out, *flags)
    assert (refused.code, message in refused.err) == (2, True), refused.err
    assert not list(tmp_path.iterdir())


def test_a_damaged_run_is_an_error(folder, tmp_path):
    shutil.copytree(folder / "run.zarr", tmp_path / "run.zarr")
    shutil.rmtree(tmp_path / "run.zarr/book/pnl/c")
    refused = els("report", tmp_path / "run.zarr", "--out", tmp_path / "x.html")
    assert (refused.code, "damaged" in refused.err, (tmp_path / "x.html").exists()) == (1, True, False)


def test_a_failed_note_is_an_error_or_else_named(tmp_path, monkeypatch):
    sweep = pricing.sweep

    def failing(schedule, *arguments, **options):
        if len(schedule.underlyings) == 2:
            raise ArithmeticError("no luck")
        return sweep(schedule, *arguments, **options)

    monkeypatch.setattr(pricing, "sweep", failing)
    notes = [make_note(id="good", **SHORT), make_note(2, id="bad", **SHORT)]
    assert not pipeline.run(notes, MARKET, tmp_path / "run.zarr").complete
    command = ("report", tmp_path / "run.zarr", "--out", page := tmp_path / "x.html")
    refused = els(*command)
    assert (refused.code, "'bad' failed" in refused.err, page.exists()) == (1, True, False)
    assert els(*command, "--skip-failed").code == 0
    assert "FAILED, and missing from every total (1): bad." in body_of(page)
    rows = table_of(page, "Every note")
    assert "no luck" in rows["bad"]["Status"]
    assert headlines_of(page)["Value of the notes"] == rows["good"]["Value"]


def test_a_run_without_cubes_or_barriers_says_so(tmp_path):
    note = make_note(strikes=(90, 85), barrier=None)
    pipeline.run([note], MARKET, tmp_path / "run.zarr", engine="mc", paths=4096)
    body = body_of(pipeline.report(tmp_path / "run.zarr", tmp_path / "x.html"))
    assert all(
        text in body for text in ("with sampling error", "None has a cube", "No live note has a barrier")
    )
