import datetime as dt
import html

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pipeline
from engines.hedging.ledger.explain import TERMS
from pipeline.reports import charts
from pipeline.reports.wording import Money
from scenarios.support.errors import InputWarning
from tests.browser import amount, body_of, figures_of, headlines_of, needs_chromium, seen_in_browser, table_of
from tests.support import TODAY, els, make_market, make_note

MARKET = make_market()
SHORT = {"strikes": (90, 85), "barrier": 60, "notional": 1e9, "initial": None}
ODD = "</script><b>%{y}"


def half(today):
    return today.delta / 2


STRATEGIES = {"none": "none", "delta": "delta", ODD: half}


def _prices():
    """A fall through the barrier and a part of the way back."""
    days = pd.bdate_range(TODAY, periods=330)
    steps = np.arange(330)
    return pd.DataFrame({"A": np.interp(steps, [0, 150, 329], [100, 55, 70]) + np.sin(steps)}, days)


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    folder = tmp_path_factory.mktemp("history")
    starts = {ODD: 0, "1.50": 315, "future": 700}
    notes = [make_note(id=name, strike_date=TODAY + dt.timedelta(n), **SHORT) for name, n in starts.items()]
    with pytest.warns(InputWarning):
        result = pipeline.backtest(
            notes, MARKET, _prices(), strategy=STRATEGIES, cost_bp=5, end="2027-04-09", out=folder / "r.zarr"
        )
    return result, pipeline.report(folder / "r.zarr", folder / "r.html")


@pytest.fixture(scope="module")
def simulation(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulation")
    result = pipeline.backtest(
        [make_note(**SHORT)], MARKET, simulate="gbm", paths=300, strategy=STRATEGIES, out=folder / "r.zarr"
    )
    return result, pipeline.report(folder / "r.zarr", folder / "r.html")


def test_the_headlines_are_the_steadiest_strategys(history):
    result, page = history
    headlines, pnl = headlines_of(page), result["book_pnl"].sel(strategy="delta")[-1].item() / 1e6
    assert (headlines["Strategy"], headlines["Knocked in"]) == ("delta", "1")
    assert amount(headlines["P&L"]) == pytest.approx(pnl, abs=0.01)
    assert list(table_of(page, "The book by strategy")) == list(STRATEGIES)
    assert sum(figures_of(page, "What made the P&L")[0]["data"][0]["x"]) == pytest.approx(pnl, abs=0.01)


def test_events_are_marked_where_they_happened(history):
    (figure,) = figures_of(history[1], ODD)
    traces, closes = {trace["name"]: trace for trace in figure["data"]}, _prices()["A"]
    assert traces["knock-in"]["x"] == [f"{closes.index[closes < 60][0]:%Y-%m-%d}"]
    assert traces["repaid at a loss"]["y"] == pytest.approx([closes["2027-01-05"]], abs=1e-3)
    assert (traces["strike"]["y"], traces["barrier"]["y"]) == ([90, 85], [60, 60])
    np.testing.assert_allclose(traces["A"]["y"], closes[figure["x"]], atol=1e-3)


def test_unsettled_and_left_out_notes_are_named(history):
    page = history[1]
    assert "not settled (1): 1.50." in body_of(page)
    assert list(table_of(page, "Left out")) == ["future"]
    for note, message in {"future": "was left out", "1.5": "Did you mean '1.50'?"}.items():
        refused = els("report", page.with_suffix(".zarr"), "--out", page, "--note", note)
        assert (refused.code, message in refused.err) == (2, True)


def test_a_simulations_histogram_holds_every_path(simulation):
    result, page = simulation
    assert [sum(figure["data"][0]["y"]) for figure in figures_of(page, "Final P&L")] == [300] * 3
    spread = result["path_pnl"].sel(strategy="delta").std(ddof=1).item() / 1e6
    assert amount(headlines_of(page)["Standard deviation"]) == pytest.approx(spread, abs=0.01)
    assert list(table_of(page, "Each strategy less delta")) == ["none", ODD]


def test_reissues_show_pnl_by_month_and_the_note_asked_for(tmp_path):
    with pytest.warns(InputWarning, match="marked to model"):
        result = pipeline.backtest(
            [make_note(**SHORT)], MARKET, _prices(), reissue="monthly", out=tmp_path / "r"
        )
    last = result["note"].values[-1]
    page = pipeline.report(tmp_path / "r", tmp_path / "r.html", note=last)
    (figure,) = figures_of(page, "P&L by month of issue")
    assert [trace["name"] for trace in figure["data"]] == ["ended", "some still alive"]
    assert sum(sum(trace["y"]) for trace in figure["data"]) == pytest.approx(
        result["pnl"].sum().item() / 1e6, abs=0.01
    )
    assert figures_of(page, last)
    assert (
        len(table_of(page, "Every note")) == result.sizes["note"] > body_of(page).count("Events are marked")
    )


@needs_chromium
@pytest.mark.parametrize("kind", ["history", "simulation"])
def test_every_chart_draws(kind, request, tmp_path):
    seen = seen_in_browser(request.getfixturevalue(kind)[1], tmp_path)
    texts = {chart["title"]: chart["texts"] for chart in seen["charts"]}
    assert ODD in texts["Cumulative P&L"]
    assert ODD in texts["Cost against risk"]
    assert "cross gamma" in texts["What made the P&L"]


@given(st.text("<>&%{}x;#3/한", max_size=30))
def test_a_label_has_no_markup_and_loses_nothing(text):
    assert not set("<>%") & set(charts.label(text))
    assert html.unescape(charts.label(text)) == text


@given(st.floats(1, 1e16))
def test_a_basis_point_of_any_book_shows(face):
    money = Money.of([face / 2, -face / 2])
    assert amount(money.cells([face / 1e4])[0]) * money.size == pytest.approx(face / 1e4, rel=0.5)


def test_no_two_terms_of_the_explain_look_alike():
    lines = [charts.nth_line(index, term, [0.0])["line"] for index, term in enumerate(TERMS)]
    assert len({(line["color"], line["dash"]) for line in lines}) == len(TERMS) > 10
