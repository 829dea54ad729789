"""Sticky rules, shocks and buckets, by the implied vols and forwards that they leave."""

import datetime as dt
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pytest
from pytest import approx

from scenarios import InputError, InputWarning, Quanto, Scenario
from scenarios.models.dynamics import dynamics_of
from scenarios.shocks.buckets import STRIKES, TENORS, VEGA_STEP, rho_bucket, vega_bucket
from scenarios.shocks.scenario import shocked
from scenarios.shocks.sticky import redated, smiles_moved, spots_moved
from scenarios.shocks.stress import Shocks
from scenarios.shocks.vol_shocks import with_level
from scenarios.smiles.marked import smile_of
from tests.smiles import SSVI, VOLS, market_with, model_vols, sampled_surface
from tests.support import TODAY

SURFACE, LATER = sampled_surface(years=(0.25, 0.5, 1, 2, 3)), TODAY + dt.timedelta(1100)
PAID = {TODAY + dt.timedelta(100): 1.0}
SMILES = {
    "ssvi": market_with(VOLS, ssvi=SSVI, dividends=PAID),
    "by moneyness": market_with(surface=SURFACE, dividends=PAID),
    "by strike": market_with(
        surface=replace(SURFACE, strikes=SURFACE.over_spot(1) * 100, moneyness=None), dividends=PAID
    ),
}
each_smile = pytest.mark.parametrize("market", SMILES.values(), ids=SMILES)
PRICES = np.array([70.0, 85.0, 100.0, 110.0])


def implied(market, years, strikes=PRICES):
    own, years = market.underlying("A"), np.array(years, float)
    if not own.has_smile:
        return np.sqrt(own.vol.accumulated(years, 365, power=2) / years) + 0 * strikes
    return smile_of(market, "A").implied_vol(
        years, np.log(strikes / own.marked_spot) - market.log_forward("A", years)
    )


def local_vols(market):
    return (
        dynamics_of(market, "A", LATER, [100.0])
        .local_vols[0]
        .by_level([0, 300], [30, 400], np.log(PRICES))[0]
    )


@each_smile
def test_each_rule_keeps_what_it_names(market):
    moved = {rule: spots_moved(market, {"A": -0.04}, rule) for rule in ("local", "strike", "moneyness")}
    before = model_vols(market, 365, PRICES)
    assert (local_vols(moved["local"]) == local_vols(market)).all()
    assert (model_vols(moved["local"], 365, PRICES) > before + 0.003).all()
    assert model_vols(moved["strike"], 365, PRICES) == approx(before, abs=3e-4)
    assert model_vols(moved["moneyness"], 365, 0.96 * PRICES) == approx(before, abs=1e-5)
    for rule, after in moved.items():
        assert after.underlying("A").spot == approx(96)
        assert after.dividend_fractions("A")[1] == approx(market.dividend_fractions("A")[1])
        at_todays_spot = smiles_moved(market, {"A": -0.04}, rule)
        assert at_todays_spot.underlying("A").spot == 100
        assert local_vols(at_todays_spot) == approx(local_vols(after))
        assert shocked(replace(market, sticky=rule), Scenario(spot=-0.04)) == replace(after, sticky=rule)


def test_a_spot_scenario_needs_a_solve_only_where_it_moves_a_smile():
    scenarios = [Scenario(), Scenario("down", spot=-0.1), Scenario("later", spot=-0.1, days=5)]
    for market, solves in [
        (SMILES["ssvi"], [0, 0, 0]),
        (replace(SMILES["ssvi"], sticky="strike"), [0, 1, 1]),
        (market_with(0.2, dividends=PAID, sticky="strike"), [0, 0, 0]),
    ]:
        assert Shocks.of(market, scenarios, "A").market_of.tolist() == solves


@each_smile
def test_vol_shocks_reach_the_options_through_local_vol(market):
    before, forward = model_vols(market, 730, PRICES), 100 * np.exp(market.log_forward("A", np.array(2.0)))

    def change(strikes=PRICES, **moves):
        return model_vols(shocked(market, Scenario(**moves)), 730, strikes) - model_vols(market, 730, strikes)

    assert change(vol=0.01) == approx(0.01, abs=5e-5)
    assert change(relative_vol=0.3) == approx(0.3 * before, abs=3e-4)
    assert change(vol_by_tenor={"A": {"1y": 0.04, "3y": 0.02}}) == approx(0.03, abs=3e-4)
    assert change(forward * np.array([0.9, 1]), skew=0.005) == approx([0.005, 0], abs=2e-4)
    assert change([70, 100], vol=0.001, vol_strikes=(0, 85)) == approx([0.001, 0], abs=1e-4)


@pytest.mark.parametrize("market", [market_with(0.2), market_with(VOLS), *list(SMILES.values())[:2]])
def test_vega_buckets_sum_to_the_parallel_move(market):
    years, strikes = [[0.7], [3.0]], np.array([45.0, 77.0, 100.0])

    def slope(scenario_of):
        up, down = (
            implied(shocked(market, scenario_of(size)), years, strikes) for size in (VEGA_STEP, -VEGA_STEP)
        )
        return (up - down) / (2 * VEGA_STEP)

    parallel = slope(lambda size: Scenario(vol=size))
    for labels in (STRIKES, [None]):
        buckets = {pair: slope(partial(vega_bucket, "A", *pair)) for pair in product(TENORS, labels)}
        assert sum(buckets.values()) == approx(parallel, rel=0.01)
        assert max(buckets, key=lambda pair: buckets[pair][1, 1]) in (("3y", "80"), ("3y", None))


def test_rate_buckets_sum_to_the_parallel_move():
    market = replace(market_with(0.2), rate={"9m": 0.02, "30m": 0.04})
    base = dynamics_of(market, "A", LATER).discount
    changes = [
        dynamics_of(shocked(market, rho_bucket(tenor, 0.01)), "A", LATER).discount - base for tenor in TENORS
    ]
    assert sum(changes) == approx(0.01 * np.arange(len(base)) / 365)
    assert [change[365] for change in changes] == approx([0, 0, 0.01, 0, 0])


@pytest.mark.parametrize("market", [market_with(VOLS), *list(SMILES.values())[:2]])
def test_a_shock_that_makes_variance_fall_is_made_free_of_arbitrage(market):
    with nullcontext() if market.underlying("A").has_smile else pytest.warns(InputWarning, match="nearest"):
        after = shocked(market, Scenario(vol_by_tenor={"6m": 0.25, "1y": 0.0}))
    variance = dynamics_of(after, "A", LATER).covariance[:, 0, 0]
    assert (np.diff(variance) > 0).all()
    assert 0.19**2 < variance[365] < 0.44**2 / 2
    assert variance[1095] == approx(3 * 0.2**2, rel=0.03)


@each_smile
def test_a_shock_cannot_make_a_vol_negative(market):
    with pytest.raises(InputError, match=r"scenario 'calm': A: .*vol at"):
        shocked(market, Scenario("calm", vol=-0.15))


def test_carry_shocks():
    market = market_with(
        0.2, dividend={"1y": 0.02, "2y": 0.04}, dividends=PAID, quanto=Quanto(0.04, 0.1, -0.3)
    )
    moves = Scenario(
        dividend_cut=0.25,
        dividend=0.001,
        funding_spread=0.01,
        quanto_rate=0.01,
        fx_vol=0.05,
        fx_correlation=0.1,
    )
    after = shocked(market, moves)
    own = after.underlying("A")
    assert (own.dividend.quotes, own.dividends[0][1], after.funding_spread) == (
        approx((0.016, 0.031)),
        0.75,
        0.01,
    )
    assert (*own.quanto.rate.quotes, own.quanto.fx_vol, own.quanto.fx_correlation) == approx(
        (0.05, 0.15, -0.2)
    )


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        ({"vol": {"3m": 0.1}}, "the key is vol_by_tenor"),
        ({"vol_by_tenor": {"B": {"3m": 0.1}}}, "vol_by_tenor: 'B' is not in the market"),
        ({"vol_by_tenor": {"3m": 10}}, "10% is written 0.1"),
        ({"vol_by_tenor": 0.1}, "give a move for each tenor"),
        ({"rate_by_tenor": {"A": 0.01}}, "'A' is not a tenor"),
        ({"vol_strikes": (0, 70)}, "says where vol or vol_by_tenor applies"),
        ({"vol": 0.1, "vol_strikes": (0.5, 0.7)}, "two percentages"),
        ({"dividend_cut": 50}, "50% is written 0.5"),
        ({"fx_vol": {"A": 0.1}}, "has no quanto"),
    ],
)
def test_bad_moves_are_refused(moves, message):
    with pytest.raises(InputError, match=message):
        shocked(market_with(0.2), Scenario(**moves))


@each_smile
def test_another_day_has_the_smile_by_moneyness_at_the_level_asked_for(market):
    market = replace(market, underlyings={"A": replace(market.underlying("A"), dividends=())})
    later = redated(market, LATER, {"A": 250.0})
    assert implied(later, 1, 2.5 * PRICES) == approx(implied(market, 1))
    level = replace(later, underlyings={"A": with_level(later, "A", 0.3)})
    assert implied(level, 2, np.array([250 * np.exp(0.06)])) == approx([0.3], abs=1e-3)
