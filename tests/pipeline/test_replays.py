import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pipeline
from engines.notes.replay import replay
from engines.notes.seasoning import note_state_of
from engines.notes.terms import Period
from scenarios.market.history import History
from scenarios.support.errors import InputError
from tests.support import SHARED, els, make_market, make_note, needs_shared

DAYS = pd.bdate_range("2020-01-01", "2021-12-31")
KINDS = [
    {},
    {"barrier": None},
    {"lizards": (80, 75, None)},
    {"monthly_barrier": 60},
    {"floor": 100},
    {"loss_share": 50, "period": Period(60, "d")},
    {"months": (1, 2, 6), "roll": "preceding", "lead_days": 2},
    {"average": 5, "barrier": None},
]


def simulated(seed):
    random = np.random.default_rng(seed)
    closes = 100 * np.exp(np.cumsum(random.normal(-0.0005, 0.02, (len(DAYS), 2)), axis=0))
    holidays = random.random(closes.shape) < 0.05
    holidays[-1] = False
    return pd.DataFrame(closes, DAYS, ["A", "B"]).mask(holidays)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from(KINDS))
def test_each_issue_ends_as_the_same_note_does_in_a_book(seed, kind):
    closes = simulated(seed)
    history, terms = History.of(closes), {"strikes": (95, 90, 85), "barrier": 70, "period": Period(2)} | kind
    note = make_note(2, initial=None, **terms)
    market = make_market((0.2, 0.2), tuple(closes.iloc[-1]), date=DAYS[-1].date())
    result = replay(note, history, None, None)
    assert len(result.strike_dates) == len(closes.dropna())
    for i in range(0, len(result.strike_dates), 23):
        note_state = note_state_of(replace(note, strike_date=result.strike_dates[i].item()), market, history)
        ending = note_state.ending
        assert result.knocked_in[i] == note_state.knocked_in
        if ending is None:
            assert result.outcomes[i] == "running"
            continue
        assert note_state.schedule.observation_dates[result.observations[i]] == ending.date
        lost = ending.kind == "loss" and note.floor < 100
        assert result.outcomes[i] == (
            ending.kind if ending.kind in ("call", "lizard") else "loss" if lost else "matured"
        )
        if note.monthly_barrier is None:
            assert result.losses[i] == pytest.approx(max(100 - ending.payout, 0))


def test_counts_of_a_single_fall():
    """A fall from 100 to 60 on 1 July. Issues from 1 June to 30 June meet it by both observations."""
    closes = pd.DataFrame({"A": np.where(DAYS < "2020-07-01", 100.0, 60.0)}, DAYS)
    terms = {"strikes": (90, 80), "period": Period(1)}
    book = [make_note(id="loss", barrier=65, **terms), make_note(id="on", barrier=60, **terms)]
    counts = pipeline.replay(book, closes, start="2020-06-01", end="2021-12-31")
    june, december = 22, 23
    assert counts["losses"].values.tolist() == counts["knock_ins"].values.tolist() == [june, 0]
    assert counts["matured"].values.tolist() == [0, june]
    assert counts["loss_buckets"].sel(note="loss", loss="30-40") == june
    assert counts["running"].values.tolist() == [december] * 2
    assert (counts["calls"].sum("observation") + june + december == counts["runs"]).all()


def test_dates_of_their_own_keep_their_distances():
    closes, struck = History.of(simulated(3)), dt.date(2020, 3, 2)
    by_period = make_note(2, strike_date=struck, strikes=(95, 90), period=Period(100, "d"))
    by_dates = replace(
        by_period, period=Period(6), dates=[struck + dt.timedelta(days) for days in (100, 200)]
    )
    first, second = (replay(note, closes, None, None) for note in (by_period, by_dates))
    assert first.outcomes.tolist() == second.outcomes.tolist()
    assert first.observations.tolist() == second.observations.tolist()


def test_a_typed_holiday_moves_forward_whatever_the_roll():
    closes = pd.DataFrame({"A": np.where(DAYS == "2020-06-12", 80.0, 100.0)}, DAYS)
    struck = dt.date(2020, 3, 2)
    note = make_note(strike_date=struck, strikes=(90,), barrier=None, dates=["2020-06-13"], roll="preceding")
    assert replay(note, History.of(closes), struck, struck).outcomes.tolist() == ["call"]


def test_an_average_passes_over_a_day_on_which_one_underlying_is_shut():
    closes, struck = pd.DataFrame(100.0, DAYS, ["A", "B"]), dt.date(2020, 3, 2)
    closes.loc["2020-08-28":"2020-09-02", "A"] = [70, 76, 50, 82]
    closes.loc["2020-09-01", "B"] = np.nan
    note = make_note(2, strike_date=struck, strikes=(90,), barrier=None, average=3)
    assert replay(note, History.of(closes), struck, struck).losses == pytest.approx([100 - 76])


@pytest.mark.parametrize(
    ("start", "end", "message"),
    [
        ("2019-01-01", None, "not from 2019-01-01"),
        (None, "2023-01-01", "Narrow --from and --to"),
        ("2021-01-02", "2021-01-03", "on no day"),
        ("2021-01-05", "2021-01-04", "is after"),
        ("soon", None, "--from: 'soon' is not a date"),
    ],
)
def test_a_span_that_the_history_does_not_cover_is_refused(start, end, message):
    with pytest.raises(InputError, match=message):
        pipeline.replay(make_note(), simulated(0), start=start, end=end)


def test_a_hole_in_the_history_is_refused():
    with pytest.raises(InputError, match="Fill that gap"):
        pipeline.replay(make_note(), simulated(0).drop(DAYS[100:200]))


def test_the_command_needs_only_the_terms(tmp_path):
    simulated(0).to_csv(tmp_path / "prices.csv")
    (tmp_path / "book.csv").write_text(
        "id,underlyings,structure,coupon\nshort,A,90/50KI,6\nlong,A/B,90-80/NoKI,6"
    )
    arguments = ("replay", tmp_path / "book.csv", "--prices", tmp_path / "prices.csv")
    short, long = els(*arguments, "--json").json["notes"]
    assert (len(short["calls"]), len(long["calls"])) == (1, 2)
    assert long["runs"] == sum(long["calls"]) + long["matured"] + long["losses"] + long["running"]
    assert "still running" in els(*arguments).out
    assert els("replay", tmp_path / "book.csv").code == 2


@needs_shared
@pytest.mark.parametrize("row", range(6))
def test_the_issuers_historical_tests(row):
    case = pd.read_csv(SHARED / "data" / "issuer-backtests.csv").iloc[[row]]
    closes = pd.read_csv(SHARED / "data" / "indices.csv", index_col=0, parse_dates=True)
    book, case = case.iloc[:, :5], case.iloc[0]
    counts = pipeline.replay(book, closes, start=case.first_issue, end=case.last_issue).isel(note=0)
    runs, first_calls, losses = int(counts["runs"]), int(counts["calls"][0]), int(counts["losses"])
    assert (runs, first_calls, losses) == (case.runs, case.first_calls, case.losses)
    assert 100 * first_calls / runs == pytest.approx(case.issuer_first_call_pct, abs=0.5)
    assert 100 * losses / runs == pytest.approx(case.issuer_loss_pct, abs=0.5)
