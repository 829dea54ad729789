"""What a user is told, or refused, before a long wait."""

import datetime as dt
import warnings
from dataclasses import replace

import pandas as pd
import pytest

import pipeline
from engines import waits
from engines.interface import Cost
from engines.notes.seasoning import note_state_of
from engines.risk.note.revaluation import Revaluation
from engines.settings import Settings
from pipeline.backtests import plan
from scenarios import InputError, InputWarning
from scenarios.smiles.ssvi import Ssvi
from scenarios.support.errors import InputNotice
from storage import open_run
from tests.random_cases import random_case
from tests.runs import simulated_closes, write_inputs
from tests.support import TODAY, els, make_market, make_note

LONG = make_note(4, id="long", strikes=(90,) * 20)
QUIET = make_market((0.02,) * 4, correlation=0.96)
STILL = replace(
    QUIET, underlyings={n: replace(u, ssvi=Ssvi(-0.7, 1.0, 0.45)) for n, u in QUIET.underlyings.items()}
)


def seconds(note, market):
    return Revaluation.today(note_state_of(note, market), market, Settings(greeks="none")).cost.seconds


@pytest.mark.parametrize("command", ["price", "run", "backtest"])
def test_a_slow_note_is_announced_before_any_solve(command, tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.cluster.local_workers", lambda seconds: 0)
    monkeypatch.setattr("engines.pde.sweep.sweep.Sweep.slices", lambda self: pytest.fail("it solved"))
    calls = {
        "price": lambda: pipeline.price(LONG, STILL, greeks="none"),
        "run": lambda: pipeline.run(LONG, STILL, tmp_path / "r", bumps="none"),
        "backtest": lambda: pipeline.backtest(LONG, STILL, simulate="localvol", paths=10),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        warnings.simplefilter("error", InputNotice)
        with pytest.raises(InputNotice, match=r"roughly \d+ (minutes|hours), most of it for note 'long'"):
            calls[command]()


def test_the_estimate_follows_the_meshes_and_steps():
    # On one core these three sweeps took 0.04, 0.37 and 1.2 seconds.
    for vol, correlation, measured in ((0.25, 0.5, 0.04), (0.25, 0.98, 0.37), (0.02, 0.5, 1.2)):
        found = seconds(make_note(3), make_market((vol,) * 3, correlation=correlation))
        assert measured / 2 < found < measured * 2
    assert seconds(make_note(4), make_market((0.25,) * 4)) < 1
    note_state, market, _ = random_case(8001, 4)  # four days from maturity; it took 2.3 seconds
    assert 0.8 < Revaluation.today(note_state, market, Settings(greeks="none")).cost.seconds < 4.6


def test_the_wait_is_shared_among_workers_but_one_solve_is_not():
    many = [(f"N{i}", Cost(1, 6.0)) for i in range(100)]
    with pytest.warns(InputNotice, match=r"roughly 5 minutes on 2 workers\. Do less\.$"):
        waits.announce(many, 2, "Do less.")
    with pytest.warns(InputNotice, match="roughly 2 hours, most of it for note 'big'"):
        waits.announce([*many, ("big", Cost(1, 7000.0))], 64, "")
    with warnings.catch_warnings(action="error"):
        waits.announce(many, 11, "")


def test_strict_lets_the_notice_pass(tmp_path, monkeypatch):
    monkeypatch.setattr(waits, "LONG_WAIT", 0.0)
    arguments, book = write_inputs(tmp_path, 1), tmp_path / "book.csv"
    pd.read_csv(book).assign(period="6m").to_csv(book, index=False)
    done = els(*arguments, "--out", tmp_path / "r", "--strict")
    assert (done.code, done.err.count("notice: this will take")) == (0, 1), done.err
    assert len(open_run(tmp_path / "r").notes) == 1


MARKET = make_market()
CLOSES = simulated_closes(MARKET, TODAY - dt.timedelta(900), TODAY + dt.timedelta(900))
SHORT = make_note(strikes=(95, 90))


@pytest.mark.filterwarnings("ignore::scenarios.InputWarning")
@pytest.mark.parametrize(
    ("notes", "options"),
    [
        ([SHORT], {"prices": CLOSES, "reissue": "monthly"}),
        ([replace(SHORT, id=f"N{i}", lead_days=i % 4) for i in range(20)], {"simulate": "gbm", "paths": 2}),
    ],
)
def test_too_many_rows_are_refused_before_a_note_is_dated(notes, options, monkeypatch):
    counted, check = [], plan._check_rows
    monkeypatch.setattr(plan, "_check_rows", lambda rows: counted.append(rows) or check(rows))
    pipeline.backtest(notes, MARKET, **options)
    bound, exact = counted[0], counted[-1]
    assert counted == sorted(counted)  # a bound never refuses what fits
    assert 0.9 * exact < bound < exact
    monkeypatch.setattr(plan, "MAX_LEDGER_ROWS", bound - 1)
    for name in ("over_history", "in_world"):
        monkeypatch.setattr(plan, name, lambda *_: pytest.fail("it dated a note"))
    with pytest.raises(InputError, match=f"the ledgers could take {bound:,} rows or more"):
        pipeline.backtest(notes, MARKET, **options)


def test_bootstrap_warns_of_closes_after_the_market_date():
    closes = CLOSES * 100 / CLOSES.loc[pd.Timestamp(TODAY)]
    with pytest.warns(InputWarning, match=f"up to {closes.index[-1]:%F}, after the market date of {TODAY}"):
        pipeline.backtest(SHORT, MARKET, closes, simulate="bootstrap", paths=5)
    with warnings.catch_warnings(action="error"):
        pipeline.backtest(SHORT, MARKET, closes[: str(TODAY)], simulate="bootstrap", paths=5)
