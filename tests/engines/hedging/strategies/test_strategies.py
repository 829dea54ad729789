import numpy as np
import pandas as pd
import pytest

from pipeline import backtest
from scenarios.support.errors import InputError
from tests.hedges import prices_through, random_prices, short_note
from tests.support import make_market

MARKET = make_market()
ALL = [
    "none",
    "delta",
    "delta:every=5",
    "band:width=0.1",
    "ww:aversion=0.5",
    "cap:delta=0.8",
    "shift:barrier=3",
]


def held(result):
    """Holdings in the unit of delta, by (day, strategy)."""
    return (result["ledger_holding"] / result["ledger_level"]).isel(underlying=0).to_pandas().T


@pytest.fixture(scope="module")
def fall():
    result = backtest(short_note(), MARKET, prices=prices_through(d60=82, d100=78), strategy=ALL, cost_bp=10)
    return result, held(result)[:-1], result["ledger_delta"][0].to_numpy()[:-1]


def test_delta_is_reset_every_so_many_days(fall):
    _, holdings, delta = fall
    np.testing.assert_allclose(holdings["delta"], delta)
    np.testing.assert_allclose(holdings["delta:every=5"], np.repeat(delta[::5], 5)[: len(delta)])
    assert not holdings["none"].any()


def test_a_band_trades_only_to_its_edge(fall):
    _, holdings, delta = fall
    gap, traded = abs(holdings["band:width=0.1"] - delta), holdings["band:width=0.1"].diff().abs() > 1e-12
    assert gap.max() < 0.1 + 1e-12
    assert 0 < traded.sum() < len(delta) - 10
    np.testing.assert_allclose(gap[traded], 0.1)


def test_the_whalley_wilmott_band_has_its_width(fall):
    result, holdings, delta = fall
    gamma = -2 * result["ledger_explain"].sel(term="gamma")[0, 1].item() / 0.3**2  # the first day's fall
    assert delta[0] - holdings["ww:aversion=0.5"][0] == pytest.approx(
        (1.5 * 1e-3 * 100 * gamma**2 / 0.5) ** (1 / 3)
    )


def test_a_cap_binds(fall):
    _, holdings, delta = fall
    assert delta.max() > 1.5
    np.testing.assert_allclose(holdings["cap:delta=0.8"], delta.clip(-0.8, 0.8))


def test_a_shift_holds_the_delta_of_the_lower_barrier_until_the_true_one_breaks(fall):
    result, holdings, delta = fall
    lower = backtest(short_note(barrier=77), MARKET, prices=prices_through(d60=82, d100=78))
    expected = np.where(result["ledger_knocked_in"][:-1], delta, lower["ledger_delta"][0, :-1])
    np.testing.assert_allclose(holdings["shift:barrier=3"], expected, atol=2e-3)
    assert abs(expected - delta).max() > 0.3


@pytest.mark.parametrize(
    "model", [{}, {"reestimate": "monthly", "window": 60}, {"next_close": True}], ids=str
)
def test_changing_later_prices_changes_no_earlier_trade(model):
    prices, cut = random_prices(2, before=80), pd.Timestamp("2026-02-20")
    trades = []
    for factor in (1.0, 0.6, 1.4):  # as it was, knocked in, and called
        moved = prices.mul(np.where(prices.index > cut, factor, 1.0), axis=0)
        result = backtest(
            short_note(2), make_market((0.25, 0.3)), prices=moved, strategy=ALL, cost_bp=5, **model
        )
        trades.append(result["sample_trade"])
    for other in trades[1:]:
        np.testing.assert_array_equal(other.sel(date=slice(cut)), trades[0].sel(date=slice(cut)))
        assert not other.equals(trades[0])


def test_a_users_strategy_sees_its_own_paths_as_others_end():
    class Remembering:
        uses_gamma = True

        def __init__(self):
            self.last = {}

        def __call__(self, today):
            assert today.gamma.shape == (len(today.paths), 1, 1)
            assert today.held[:, 0].tolist() == [self.last.get(path, 0) for path in today.paths]
            self.last = dict(zip(today.paths, today.delta[:, 0], strict=True))
            return today.delta

    book = [short_note(), short_note(id="other")]
    result = backtest(book, MARKET, simulate="gbm", paths=50, strategy=["delta", Remembering()])
    np.testing.assert_array_equal(result["path_pnl"].sel(strategy="Remembering"), result["path_pnl"][0])


def overwrite(today):
    today.delta[:] = 0


@pytest.mark.parametrize(
    ("strategy", "message"),
    [
        (lambda today: today.price, "shape of today.delta"),
        (lambda today: today.delta * np.nan, "note 'note' on 2026-01-05: it gave NaN"),
        (lambda today: today.gamma[:, 0], "uses_gamma"),
        (overwrite, "read-only"),
        ("shift:barrier=80", "lowers its barrier"),
    ],
)
def test_a_faulty_strategy_is_named(strategy, message):
    with pytest.raises(InputError, match=message):
        backtest(short_note(), MARKET, prices=prices_through(d9=110), strategy=strategy)


@pytest.mark.parametrize(
    ("strategy", "cause"),
    [
        (lambda today: today.delta * (today.levels > today.note.barrier), r"barrier is None.*\)\.$"),
        (lambda today: today.gamma[:, 0], r"uses_gamma = True`\)\.$"),
        (lambda today: today.delta + today.note.dummy, r"'NoneType'\.$"),
    ],
)
def test_a_failure_is_blamed_only_on_the_none_that_caused_it(strategy, cause):
    with pytest.raises(InputError, match=cause):
        backtest(short_note(barrier=None), make_market(), prices=random_prices(), strategy=strategy)
