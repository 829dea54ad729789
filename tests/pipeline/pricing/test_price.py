import datetime as dt
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pipeline
from engines.notes.terms import Period
from scenarios.support.errors import InputError
from tests.reference_cases import CASES, write_case
from tests.support import TODAY, els, make_market, make_note


@pytest.fixture
def price(tmp_path):
    def run(name, *flags):
        book, market = write_case(name, tmp_path)
        return els("price", book, "--market", market, *flags)

    return run


@pytest.mark.parametrize("engine", ["pde", "mc"])
def test_an_unknown_past_gives_the_reference_weighted_price(price, engine):
    expected = CASES["jang-1-history-unknown"]["expected"]
    (note,) = price("jang-1-history-unknown", "--engine", engine, "--greeks", "none", "--json").json["notes"]
    assert abs(note["price"] - expected["price"]) < 3 * np.hypot(note["stderr"], expected["stderr"]) < 0.02
    assert note["no_knock_in_probability"] == pytest.approx(expected["no_knock_in_probability"], abs=0.001)
    assert note["untouched_price"] == pytest.approx(expected["untouched"], abs=0.01)
    assert note["knocked_in_price"] == pytest.approx(expected["knocked_in"], abs=0.01)


def test_greeks_hold_the_probability_and_one_more_delta_lets_it_move():
    def at(spot, past, greeks="all"):
        market = make_market((0.3,), (spot,), date=TODAY + dt.timedelta(450))
        paths = 2**15 if past == "unknown" else None
        return pipeline.price(
            make_note(barrier=60, knocked_in=past, coupon=12.0), market, greeks=greeks, paths=paths
        ).squeeze()

    unknown, untouched, knocked_in = (at(70.0, past) for past in ("unknown", "no", "yes"))
    p = unknown.no_knock_in_probability.item()
    for name in "price", "delta", "gamma", "vega", "rho", "theta":
        assert unknown[name].item() == pytest.approx(
            (p * untouched[name] + (1 - p) * knocked_in[name]).item(), rel=0.003, abs=1e-4
        )
    slope = (at(71.0, "unknown", "none").price - at(69.0, "unknown", "none").price).item() / 2
    delta = unknown.delta.item()
    assert unknown.delta_with_probability.item() - delta == pytest.approx(slope - delta, rel=0.1)


@pytest.mark.parametrize("engine", ["pde", "mc", "osm"])
def test_an_unknown_past_on_a_lizard_day_may_or_may_not_end_the_note(engine):
    terms = {"lizards": (80, None, None, None, None, None), "period": Period(182, "d")}
    market = make_market((0.3,), (85.0,), date=TODAY + dt.timedelta(182))
    options = {"engine": engine, "greeks": "none"}
    found = pipeline.price(make_note(**terms, knocked_in="unknown"), market, paths=2**15, **options).squeeze()
    broken, intact = (
        pipeline.price(make_note(**terms, lowest=low), market, **options).squeeze() for low in (70.0, 84.0)
    )
    shifted = np.log(80) - 0.5826 * 0.3 / np.sqrt(260)
    chance = 1 - np.exp(-2 * (np.log(100) - shifted) * (np.log(85) - shifted) / (0.09 * 182 / 365))
    assert (found.status, intact.status) == ("live", "ended")
    assert found.price.item() == pytest.approx(
        (chance * intact.price + (1 - chance) * broken.price).item(), abs=0.1
    )


def test_an_unknown_past_at_maturity_is_worth_its_expected_payout():
    note = make_note(strikes=(90,), barrier=65, period=Period(182, "d"), knocked_in="unknown", dummy=5.0)
    found = pipeline.price(
        note, make_market((0.3,), (70.0,), date=TODAY + dt.timedelta(182)), paths=2**14
    ).squeeze()
    p = found.no_knock_in_probability.item()
    assert found.status == "ended" and 0.5 < p < 0.9 and "delta" not in found
    assert found.payout.item() == pytest.approx(105 * p + 70 * (1 - p))


def test_the_json_has_the_promised_shape(price):
    result = price("jang-2", "--engine", "mc", "--paths", 5000, "--json").json
    (note,) = result["notes"]
    assert note["id"] == "jang-2" and note["paths"] == 8192 and note["stderr"] > 0
    assert set(note["delta"]) == set(note["vega"]) == set(note["gamma"]["A"]) == {"A", "B"}
    assert note["gamma"]["A"]["B"] == note["gamma"]["B"]["A"]
    assert list(note["redemption_probability"]) == ["2026-07-04", "2026-12-31", "2027-06-29", "2027-12-26"]
    assert 0 < note["loss_probability"] < note["knock_in_probability"] < 1
    assert result["book"]["value"] == pytest.approx(-note["price"])


def test_a_mixed_book_is_labelled_and_totalled_from_the_desks_side():
    today = TODAY + dt.timedelta(200)
    market = make_market((0.3, 0.25, 0.2, 0.2, 0.2), (80.0, 100.0, 100.0, 100.0, 100.0), date=today)
    closes = pd.DataFrame(100.0, pd.bdate_range(TODAY, today - dt.timedelta(1)), list("AB"))
    fresh = {"strike_date": today, "strikes": (90, 85), "initial": None}
    book = [
        make_note(id="called", underlyings=("B",), notional=7e6),
        make_note(
            2, id="issued", underlyings=("B", "A"), notional=1e6, **fresh | {"initial": (100.0, 100.0)}
        ),
        make_note(id="bought", notional=-2e6, **fresh),
        make_note(5, id="wide", notional=0.0, **fresh),
    ]
    found = pipeline.price(book, market, closes, paths=1)
    assert found.gamma.dims == ("note", "underlying", "other")
    assert found.engine.values.tolist()[1:] == ["pde", "pde", "mc"]
    called, issued, bought = (found.sel(note=name) for name in ("called", "issued", "bought"))
    assert (called.status, called.price, called.payout) == ("ended", 103, 103)
    assert called.end_date == np.datetime64("2026-07-06") and called.delta.isnull().all()
    assert bought.delta.notnull().sum() == 1
    assert found.book_value.item() == pytest.approx((2e4 * bought.price - 1e4 * issued.price).item())

    def value(move):
        moved = replace(market.underlyings["A"], spot=80 * (1 + move))
        fixed = [book[1], replace(book[2], initial=(80.0,))]
        return pipeline.price(
            fixed, replace(market, underlyings={**market.underlyings, "A": moved}), greeks="none"
        ).book_value

    assert found.book_cash_delta.sel(underlying="A").item() == pytest.approx(
        (value(0.01) - value(-0.01)).item() / 0.02, rel=0.01
    )


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ({}, {}),
        ({"dummy": 4.0, "lizards": (85, None, None, None, None, None), "lizard_coupon": 12.0}, {}),
        ({"monthly_barrier": 60.0}, {"engine": "mc", "paths": 1}),
        ({"knocked_in": "unknown", "strike_date": TODAY - dt.timedelta(400)}, {"paths": 1}),
        ({"coupon": 195.0}, {"engine": "osm"}),
    ],
)
def test_the_fair_coupon_gives_the_price(terms, options):
    note, market = make_note(**terms), make_market(spots=(92.0,))
    coupon = pipeline.price(note, market, solve_coupon=99.0, greeks="none", **options).fair_coupon.item()
    again = pipeline.price(replace(note, coupon=coupon), market, greeks="none", **options)
    assert again.price.item() == pytest.approx(99.0, abs=1e-4)


@pytest.mark.parametrize("target", [50.0, 900.0])
def test_a_price_that_no_coupon_gives_is_refused(target):
    with pytest.raises(InputError, match=r"note 'note': no coupon makes it worth .* with no coupon"):
        pipeline.price(make_note(), make_market(), solve_coupon=target, greeks="none")


def test_the_check_passes_a_good_solve_and_fails_a_coarse_one(price):
    (good,) = price("jang-1", "--check", "--greeks", "none", "--json").json["notes"]
    assert good["check"] == "agrees"
    assert good["monte_carlo_difference"] == pytest.approx(good["price"] - good["monte_carlo_price"])
    coarse = price("jang-1", "--check", "--engine", "osm", "--mesh", "0:10:200", "--time-step", 30)
    assert coarse.code == 0 and "differs" in coarse.out and "the check differs for 'jang-1'" in coarse.err


def test_the_mean_path_runs_from_todays_price_to_maturity(price):
    (note,) = price("jang-1", "--mean-path", "--paths", 1, "--json").json["notes"]
    path = pd.DataFrame(note["mean_path"]).set_index("date")
    p = path.no_knock_in_probability
    assert (path.index[0], path.index[-1]) == ("2026-01-05", "2027-12-25")
    assert path.price.iloc[0] == pytest.approx(CASES["jang-1"]["expected"]["price"], abs=0.01)
    assert p.iloc[0] == 1 and p.iloc[-1] < 0.3
    np.testing.assert_allclose(path.price, p * path.untouched_price + (1 - p) * path.knocked_in_price)


def test_mean_paths_are_labelled_by_note_and_date():
    notes = [
        make_note(id=name, strikes=(95,) * count, period=Period(7, "d"))
        for name, count in (("z", 1), ("a", 2))
    ]
    found = pipeline.price(notes, make_market(), mean_path=True, paths=1)
    assert found.level.dims == ("note", "date", "underlying") and list(found.note) == ["z", "a"]
    assert found.price.count("date").values.tolist() == [7, 13]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--engine", "fd"], "Use pde, mc or osm"),
        (["--greeks", "some"], "Use all or none"),
        (["--engine", "mc", "--paths", 0], "out of range"),
        (["--engine", "mc", "--seed", -1], "negative"),
        (["--engine", "mc", "--tolerance", "nan"], "out of range"),
        (["--resolution", 100], "out of range"),
        (["--solve-coupon", "nan"], "not a price"),
        (["--note", "jang-2"], "Did you mean 'jang-1'"),
        (["--mean-path", "--check"], "Run them apart"),
    ],
)
def test_bad_flags_are_refused(price, flags, words):
    outcome = price("jang-1", *flags)
    assert (outcome.code, outcome.out) == (2, "") and words in outcome.err


@pytest.mark.parametrize(
    ("engine", "unused", "owner"),
    [
        (["pde"], ["--paths", 1000], "mc"),
        (["pde"], ["--seed", 0], "mc"),
        (["pde"], ["--dirichlet"], "osm"),
        (["osm"], ["--tolerance", 0.01], "mc"),
        (["mc", "--paths", 1000], ["--resolution", 2], "pde"),
    ],
)
def test_another_engines_flag_is_pointed_out_and_changes_nothing(price, engine, unused, owner):
    flags = ["jang-1", "--greeks", "none", "--json", "--engine", *engine]
    outcome = price(*flags, *unused)
    assert outcome.json == price(*flags).json
    assert f"warning: {unused[0]} belongs to --engine {owner}" in outcome.err


def test_a_grid_engine_refuses_five_underlyings():
    with pytest.raises(InputError, match="has 5 underlyings"):
        pipeline.price(make_note(5), make_market((0.2,) * 5), engine="pde")


def test_tables_show_every_part(price):
    outcome = price("jang-2", "--engine", "mc", "--paths", 1, "--solve-coupon", 90)
    for words in "holder's side", "desk's side", "A/B", "expected_life", "2027-12-26", "fair_coupon":
        assert words in outcome.out


def test_a_cluster_gives_the_same_figures_as_the_process(price):
    flags = ("--engine", "mc", "--paths", 2**15, "--seed", 7, "--greeks", "none", "--json")
    assert price("jang-2", *flags, "--workers", 2).json == price("jang-2", *flags).json


def test_small_work_imports_nothing_heavy(tmp_path):
    book, market = write_case("kim-3", tmp_path)
    assert els("price", book, "--market", market).code == 0  # so that its kernels are compiled
    script = (
        "import sys, atexit; from pipeline.cli import main\n"
        "heavy = {'dask', 'distributed', 'xarray', 'zarr', 'pandas', 'pyarrow', 'fsspec', 'holidays'}\n"
        "heavy |= {'scipy.stats', 'scipy.interpolate', 'numba.np.polynomial'}\n"  # the last is the compiler's
        "heavy |= {'numpy.f2py.rules', 'rich.console', 'engines.montecarlo.batches', 'engines.osm.sweep'}\n"
        "atexit.register(lambda: print(sorted(heavy & set(sys.modules)))); main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, "price", book, "--market", market], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "[]")
