"""What lets a run use many workers: shared planning and gathering, split notes, and --book-only."""

import datetime as dt
import pickle
import shutil
import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import pipeline
from engines.notes.schedule import resolve, with_closes
from engines.risk.note.revaluation import Revaluation
from pipeline.cluster import Pool
from pipeline.cluster.dask_pool import local_cluster
from pipeline.runs import balance, driver, tasks
from scenarios.market import calendars
from scenarios.shocks.scenario import Scenario
from scenarios.smiles.ssvi import Ssvi
from scenarios.support.errors import InputError, InputNotice, InputWarning
from storage import open_run, run_status
from storage.stores.location import Location
from tests.runs import files_of, write_inputs
from tests.support import TODAY, els, make_market, make_note

SCENARIOS = [Scenario("down", spot=-0.2), Scenario("wild", vol=0.1), Scenario("later", days=3)]
SHORT = {"strikes": (90, 85)}


@pytest.fixture(scope="module")
def client():
    with local_cluster(1) as client:
        yield client


@pytest.fixture
def large(monkeypatch):
    """Any book counts as large, and has blocks of two notes."""
    monkeypatch.setattr(balance, "_FEWEST_TO_BATCH", 1)
    monkeypatch.setattr(driver, "LARGE_BOOK", 1)
    monkeypatch.setattr("pipeline.runs.plan.NOTES_A_BLOCK", 2)


def book_of(count):
    """Every third note has the first one's terms, and so shares its task."""
    return [
        make_note(id=f"N{n}", coupon=5.0 + n * (n % 3 > 0), notional=n + 1.0, **SHORT) for n in range(count)
    ]


def test_workers_plan_check_and_gather_a_large_book_to_the_same_bytes(tmp_path, client, monkeypatch, request):
    notes, market, store = book_of(7), make_market(), tmp_path / "shared.zarr"
    pipeline.run(notes, market, tmp_path / "alone.zarr", scenarios=SCENARIOS)
    request.getfixturevalue("large")
    paths, read = [], Location.read
    monkeypatch.setattr(
        Location, "read", lambda at, key, *rest: paths.append(f"{at}/{key}") or read(at, key, *rest)
    )
    pipeline.run(notes, market, store, scenarios=SCENARIOS, client=client)
    assert files_of(store) == files_of(tmp_path / "alone.zarr")

    shutil.rmtree(store / "solves/N1")
    (store / "notes/N3/zarr.json").write_text("")
    (store / "notes/N2/price/zarr.json.0.partial").write_text("left by a killed writer")
    assert pipeline.run(notes, market, store, scenarios=SCENARIOS, client=client).reused == 3
    assert not [path for path in paths if "/N" in path.removeprefix(str(store))]  # the client read no note
    assert files_of(store) == files_of(tmp_path / "alone.zarr")


def test_a_book_gathered_in_many_blocks_has_each_notes_own_figures(tmp_path, monkeypatch):
    notes, market, store = book_of(7), make_market(), tmp_path / "run.zarr"
    monkeypatch.setattr("storage.runs.book.NOTES_A_BLOCK", 5)
    monkeypatch.setattr("storage.runs.book._NUMBERS_A_CHUNK", 2)  # two chunks a block, and a short last one
    pipeline.run(notes, market, store)
    tree, priced = xr.open_datatree(store, engine="zarr"), pipeline.price(notes, market)
    assert tree["book"].price.encoding["chunks"] == (1, 2)
    assert tree["book"].price[0].values == pytest.approx(priced.price.values, abs=1e-4)
    assert tree["book"].value.sum() == pytest.approx(float(priced.book_value), abs=1e-4)
    assert sorted(tree["notes"].children) == [note.id for note in notes]
    assert sorted(tree["solves"].children) == ["N0", "N1", "N2", "N4", "N5"]
    assert run_status(store, verify=True).complete


def test_workers_find_the_books_first_bad_note_before_anything_is_written(tmp_path, client, large):
    notes = book_of(7)
    for n in (3, 6):  # seasoned, with no word of their past
        notes[n] = replace(notes[n], strike_date=TODAY - dt.timedelta(30))
    with pytest.raises(InputError, match="N3"):
        pipeline.run(notes, make_market(), tmp_path / "run.zarr", client=client)
    assert not list(tmp_path.iterdir())


def test_a_warning_from_many_tasks_is_given_once(client):
    with pipeline.cluster.Cluster(client).pool(0) as pool, pytest.warns(InputWarning) as caught:
        list(pool.map(lambda _: warnings.warn("look", InputWarning, stacklevel=1), range(3), label="Trying"))
    assert [str(own.message) for own in caught] == ["look"]


def test_a_worker_uses_the_clients_holidays(monkeypatch):
    calendar, span = calendars.Calendar("XNYS"), (dt.date(1990, 1, 2), dt.date(2049, 12, 30))
    expected, sent = calendar.closes(*span), pickle.dumps(calendar)
    monkeypatch.setattr(calendars, "_exchange_closes", None)
    received = pickle.loads(pickle.dumps(pickle.loads(sent)))
    assert received == calendar
    assert np.array_equal(received.closes(*span), expected)


@pytest.mark.parametrize("terms", [{}, {"monthly_barrier": 60}, {"dates": ("2026-07-04", "2027-01-09")}])
def test_a_schedule_gets_back_its_closes(terms):
    market = make_market((0.25, 0.2))
    schedule = resolve(make_note(2, **SHORT, **terms), market)
    again = with_closes(replace(schedule, closes=()), market)
    assert [days.tolist() for days in again.closes] == [days.tolist() for days in schedule.closes]


@pytest.mark.parametrize(
    ("seconds", "workers", "count"),
    [
        ([20], 1, 0),
        ([20], 2, 1),
        ([0.5], 500, 0),
        ([20, 20], 2, 0),
        ([20, *[0.8] * 100], 8, 1),
        ([2] * 10_000, 500, 0),
        ([2] * 100, 500, 0),  # to split some would not end the run sooner
        ([20] * 100, 500, 100),
    ],
)
def test_only_notes_that_would_leave_workers_idle_are_split(seconds, workers, count):
    assert balance.heavy_count(seconds, workers) == count


@pytest.mark.parametrize("workers", [1, 2, 50, 500])
def test_batches_are_few_and_end_together(workers):
    seconds = sorted(np.random.default_rng(workers).uniform(0.02, 1.0, 10_000), reverse=True)
    sizes, ends = balance.batch_sizes(seconds, workers), np.zeros(workers)
    for batch in np.split(seconds, np.cumsum(sizes)[:-1]):
        ends[ends.argmin()] += batch.sum()
    assert (sum(sizes), min(sizes) > 0, len(sizes) < 3500) == (10_000, True, True)
    assert ends.max() < 1.01 * ends.mean() + 0.003 * workers


@pytest.mark.parametrize("kills", [False, True])
def test_one_bad_note_of_a_batch_fails_alone(large, monkeypatch, kills):
    class Job(int):
        def finish(self, done):
            if self == 1:
                raise SystemExit if kills else FloatingPointError("overflow")
            return 10 * self

    def results(_, function, calls, label, total, if_lost):
        for index, call in enumerate(calls):
            try:
                yield index, function(call)
            except SystemExit:
                yield index, if_lost(call)

    monkeypatch.setattr(Pool, "_results", results)
    with pipeline.cluster.Cluster().pool(0) as pool:
        ended = [*tasks.finished(Job, dict.fromkeys(range(12), 0.1), (), pool, (OSError,))]
    found = {job.key: job.result for job in ended}
    assert ("died" if kills else "overflow") in found.pop(1).reason
    assert (len(ended), found) == (12, {n: 10 * n for n in range(12) if n != 1})


@pytest.fixture
def split(monkeypatch):
    """A function after which every note is split, and its tasks and their results travel as to a worker."""
    counts, pieces = [], Revaluation.pieces

    def results(_, function, calls, *rest):
        for index, call in enumerate(calls):
            yield index, pickle.loads(pickle.dumps(function(pickle.loads(pickle.dumps(call)))))

    def counted(note, room):
        counts.append(len(found := pieces(note, room)))
        return found

    def start():
        monkeypatch.setattr(tasks, "heavy_count", lambda seconds, _: len(seconds))
        monkeypatch.setattr(Pool, "_results", results)
        monkeypatch.setattr(Revaluation, "pieces", counted)
        return counts

    return start


@pytest.mark.parametrize("room", [2**28, 40_000])
def test_a_split_note_gives_the_same_store(tmp_path, split, monkeypatch, room):
    notes, market = [make_note(2, **SHORT)], make_market((0.25, 0.2))
    pipeline.run(notes, market, tmp_path / "whole.zarr", scenarios=SCENARIOS)
    counts = split()
    monkeypatch.setattr(tasks, "_BYTES_OF_PIECES", room)
    pipeline.run(notes, market, tmp_path / "split.zarr", scenarios=SCENARIOS)
    assert counts == [10 if room > 1e6 else 5]  # a price and four bumps, under two markets or one
    assert files_of(tmp_path / "split.zarr") == files_of(tmp_path / "whole.zarr")


def test_a_split_note_under_a_moving_smile_has_the_same_greeks(split):
    note, market = make_note(**SHORT), make_market()
    smiling = replace(market.underlyings["A"], ssvi=Ssvi(-0.6, 0.8, 0.4))
    market = replace(market, underlyings={"A": smiling}, sticky="strike")
    whole, counts = pipeline.price([note], market), split()
    xr.testing.assert_identical(pipeline.price([note], market), whole)
    assert counts[0] > 3


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("book-only")
    command = write_inputs(folder, 2)
    for name, flags in (("full", []), ("book", ["--book-only"])):
        assert els(*command, "--out", folder / f"{name}.zarr", *flags).code == 0
    return command, folder / "full.zarr", folder / "book.zarr"


def test_book_only_has_the_same_book_and_no_cubes(stores):
    _, full, book = stores
    xr.testing.assert_identical(open_run(book).book.load(), open_run(full).book.load())
    assert not xr.open_datatree(book, engine="zarr")["notes"].children
    assert len(files_of(book / "solves/N1")) == 5
    assert els("status", book, "--verify").code == 0
    for view in ([], ["--scenario", "crash"], ["--show", "ladders"], ["--show", "calendar"]):
        assert els("query", book, *view, "--json").json == els("query", full, *view, "--json").json


def test_book_only_says_what_needs_cubes(stores, tmp_path):
    command, _, book = stores
    for refused in (
        ["query", book, "--level", "A=80"],
        ["query", book, "--knocked-in"],
        ["report", book, "--note", "N0", "--out", tmp_path / "note.html"],
        [*command, "--out", tmp_path / "run.zarr", "--book-only", "--dates", "key"],
    ):
        outcome = els(*refused)
        assert (outcome.code, "--book-only" in outcome.err) == (2, True)
    assert els("report", book, "--out", tmp_path / "book.html").code == 0
    assert "different inputs" in els(*command, "--out", book).err


@pytest.mark.parametrize("options", [{"book_only": True}, {"engine": "mc", "paths": 4096, "bumps": "none"}])
def test_a_run_without_cubes_has_the_calendar_of_an_unknown_past(tmp_path, options):
    note = make_note(strike_date=TODAY - dt.timedelta(100), initial=(160.0,), knocked_in="unknown", **SHORT)
    pipeline.run([note], make_market(), tmp_path / "run.zarr", **options)
    assert els("query", tmp_path / "run.zarr", "--show", "calendar").code == 0


def test_a_workers_notice_stays_a_notice_which_strict_lets_pass(client):
    with pipeline.cluster.Cluster(client).pool(0) as pool, pytest.warns(InputWarning) as caught:
        list(pool.map(lambda _: warnings.warn("news", InputNotice, stacklevel=1), range(2), label="Trying"))
    assert [warning.category for warning in caught] == [InputNotice]
