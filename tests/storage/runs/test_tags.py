import pandas as pd
import pytest

import pipeline
import storage
from scenarios.shocks.scenario import Scenario
from scenarios.support.errors import InputError, InputWarning
from tests.runs import simulated_closes
from tests.support import TODAY, els, make_market, make_note

TAGS = {
    "a": {"trader": "Lee", "pnl": "x", "scenario": "s", "desk, floor": "1"},
    "b": {"trader": "김", "pnl": "x"},
    "c": {"trader": "Lee", "pnl": "y"},
    "d": {},
}
GROUPS = {"Lee": ["a", "c"], "김": ["b"], "": ["d"]}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    market, store = make_market((0.25, 0.2)), tmp_path_factory.mktemp("tags") / "run.zarr"
    notes = [
        make_note(
            1 + (name == "c"), id=name, strikes=(90, 85), barrier=60 + i, notional=1e6 * (i + 1), tags=tags
        )
        for i, (name, tags) in enumerate(TAGS.items())
    ]
    prices, dip = simulated_closes(market, "2025-11-03", TODAY), [Scenario("dip", spot=-0.1)]
    pipeline.run(
        notes, market, store, scenarios=dip, prices=prices, var_days=20, buckets=True, resolution=0.5
    )
    return storage.open_run(store)


@pytest.mark.parametrize(
    ("table", "by"),
    [
        ("risk", []),
        ("risk", ["underlying", "scenario"]),
        ("risk", ["note"]),
        ("pnl", []),
        ("pnl", ["underlying"]),
        ("pnl", ["note"]),
        ("ladders", []),
        ("knock_in_map", []),
        ("knock_in_map", ["note"]),
        ("vega", []),
    ],
)
def test_a_tags_rows_are_the_table_of_its_notes(run, table, by):
    grouped = getattr(run.tables(), table)([*by, "trader"])
    assert set(grouped.index.unique("trader")) == set(GROUPS)
    for trader, notes in GROUPS.items():
        own, alone = grouped.xs(trader, level="trader"), getattr(run.tables(notes), table)(by)
        pd.testing.assert_frame_equal(own.sort_index(), alone.sort_index(), check_index_type=False)


def test_the_tags_shares_of_var_add_up(run):
    shares = run.tables().value_at_risk("trader", 0.9)
    assert list(shares.index.unique("trader")) == list(GROUPS)
    assert shares.sum().to_numpy() == pytest.approx(run.tables().value_at_risk((), 0.9).iloc[0].to_numpy())


def test_a_tag_may_have_any_name(run):
    def columns(*by):
        flags = [word for name in by for word in ("--by", name)]
        return list(els("query", run.location.url, "--show", "pnl", *flags, "--json").json["rows"][0])

    assert columns("pnl")[:4] == ["scenario", "tag:pnl", "value", "pnl"]
    assert columns("scenario")[:2] == ["scenario", "value"]
    assert columns("tag:scenario,trader")[:3] == ["scenario", "tag:scenario", "trader"]
    assert columns("desk, floor")[1] == "desk, floor"
    assert "(none)" in els("query", run.location.url, "--show", "risk", "--by", "trader").out
    with pytest.raises(InputError, match=r"by 'tradr'.* a tag: trader, pnl, tag:scenario"):
        run.tables().risk("tradr")


def test_vega_by_bucket_adds_up_to_vega(run):
    rows = pd.DataFrame(els("query", run.location.url, "--show", "vega", "--json").json["rows"])
    assert len(rows) == 2 * 5 * 8
    vega = run.tables().risk()["cash_vega"].to_numpy()
    assert rows.groupby("underlying")["cash_vega"].sum().to_numpy() == pytest.approx(vega, rel=0.03)
    own = run.book["cash_vega_buckets"].sel(scenario="base", underlying="B", tenor="1y", strike="60").sum()
    assert run.tables().vega().loc[("base", "B", "1y", "60"), "cash_vega"] == pytest.approx(own.item())


def test_without_buckets_vega_is_by_underlying(tmp_path):
    note, market = make_note(strikes=(90, 85)), make_market()
    pipeline.run([note], market, tmp_path / "run.zarr")
    tables = storage.open_run(tmp_path / "run.zarr").tables()
    with pytest.warns(InputWarning, match="--buckets"):
        assert tables.vega()["cash_vega"].to_dict() == {
            ("base", "A", "all", "all"): tables.risk()["cash_vega"].item()
        }
    pipeline.run([note], market, tmp_path / "none.zarr", bumps="none")
    with pytest.raises(InputError, match="--bumps all"):
        storage.open_run(tmp_path / "none.zarr").tables().vega()
