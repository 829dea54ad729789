import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from engines import Period
from engines.montecarlo import pricing as montecarlo
from engines.notes.seasoning import note_state_of
from engines.pde.pricing import value
from scenarios import Calendar, Curve, InputWarning, Quanto, Scenario, Underlying
from scenarios.shocks.scenario import shocked
from tests.random_cases import random_case
from tests.reference_cases import ALL_CASES, price_tolerance, write_case
from tests.support import TODAY, els, make_market, make_note


def valued(note, market, **options):
    return value(note_state_of(note, market), market, **options)[0]


@pytest.mark.parametrize("name", [name for name in ALL_CASES if "sticky" not in name])
def test_reference_cases_from_the_command(name, tmp_path):
    expected, (book, market) = ALL_CASES[name]["expected"], write_case(name, tmp_path)
    greeks = "all" if "delta" in expected else "none"
    (found,) = els("price", book, "--market", market, "--greeks", greeks, "--json").json["notes"]
    assert found["price"] == pytest.approx(expected["price"], abs=price_tolerance(name))
    for greek in {"delta", "vega"} & set(expected):
        for underlying, figure in expected[greek].items():
            assert found[greek][underlying] == pytest.approx(figure, abs=0.02 * abs(figure) + 0.005)
    if "gamma" in expected:
        gamma = expected["gamma"]["A"]["A"]
        assert found["gamma"]["A"]["A"] == pytest.approx(gamma, abs=0.05 * abs(gamma) + 0.002)
    if "rho" in expected:
        assert found["rho"] == pytest.approx(expected["rho"], abs=0.02 * abs(expected["rho"]) + 0.005)


@pytest.mark.parametrize(
    ("count", "seed"), [(count, seed) for count in (1, 2, 3) for seed in range(1000, 1008)]
)
def test_random_notes_and_markets_agree_with_monte_carlo(count, seed):
    note_state, market, _ = random_case(seed, count)
    (simulated,) = montecarlo.value(note_state, market, greeks=False, tolerance=0.003)
    (solved,) = value(note_state, market, greeks=False)
    assert solved.price == pytest.approx(simulated.price, abs=0.01)  # 1 bp, Monte Carlo's noise included


@pytest.mark.parametrize(("vol", "correlation", "days"), [(0.2, 0.0, 90), (0.7, 0.5, 187), (0.7, 0.75, 187)])
def test_underlyings_tied_on_a_strike_agree_with_monte_carlo(vol, correlation, days):
    note = make_note(3, strikes=(85, 80, 80, 75), coupon=15, knocked_in="yes")
    market = make_market((vol,) * 3, (80,) * 3, correlation, date=dt.date(2028, 1, 5) - dt.timedelta(days))
    (simulated,) = montecarlo.value(note_state_of(note, market), market, greeks=False, tolerance=0.001)
    assert valued(note, market, greeks=False).price == pytest.approx(simulated.price, abs=0.01)


def test_curves_quanto_calendars_and_fractional_time_agree_with_monte_carlo():
    golden_week = Calendar(holidays=tuple(dt.date(2026, 5, day) for day in (4, 5, 6, 7, 8)))
    underlyings = {
        "A": Underlying(
            72, Curve.of({"3m": 0.4, "1y": 0.3, "2y": 0.28}), dividend=0.02, calendar=golden_week
        ),
        "B": Underlying(
            80, 0.25, dividend=0.01, calendar=Calendar("all"), quanto=Quanto(0.05, 0.1, -0.4), hurst=0.4
        ),
    }
    market = make_market((0.2, 0.2), underlyings=underlyings, rate=Curve.of({"6m": -0.005, "2y": 0.02}))
    market = replace(market, funding_spread=0.01)
    note_state = note_state_of(make_note(2, strikes=(90, 85, 80), barrier=55, settlement_days=3), market)
    (simulated,) = montecarlo.value(note_state, market, greeks=False, tolerance=0.008)
    (solved,) = value(note_state, market, greeks=False)
    assert solved.price == pytest.approx(simulated.price, abs=0.01 + 3 * simulated.stderr)


def test_vols_that_take_turns_to_stand_still_are_priced_with_a_warning():
    vols = ({"3m": 0.6, "1y": 0.3, "3y": 0.3}, {"3m": 0.1, "1y": 0.4, "2y": 0.2829, "3y": 0.4})
    note, market = make_note(2), make_market(vols, correlation=0.9)
    (simulated,) = montecarlo.value(note_state_of(note, market), market, greeks=False)
    with pytest.warns(InputWarning, match="forward vol is nearly zero"):
        assert valued(note, market, greeks=False).price == pytest.approx(simulated.price, abs=0.05)


def test_a_correlation_of_nearly_one_is_warned_of():
    with pytest.warns(InputWarning, match="correlation is beyond"):
        valued(make_note(2, strikes=(90,)), make_market((0.2, 0.3), correlation=0.99), greeks=False)


def test_a_singular_matrix_is_warned_of_though_no_pair_is_close():
    with pytest.warns(InputWarning, match="nearly singular"):
        valued(make_note(3, strikes=(90,)), make_market((0.2, 0.25, 0.3), correlation=-0.5), greeks=False)


def test_a_matrix_that_is_close_to_singular_gets_a_finer_mesh():
    note_state, market, _ = random_case(307, 3)
    market = replace(market, correlations=dict(zip(market.correlations, (0.5, 0.5, -0.45), strict=True)))
    (simulated,) = montecarlo.value(note_state, market, greeks=False, paths=2**19)
    (solved,) = value(note_state, market, greeks=False)
    assert solved.price == pytest.approx(simulated.price, abs=0.01 + 2 * simulated.stderr)


@pytest.mark.parametrize("correlation", [-0.5, 0.3, 0.95])
@pytest.mark.parametrize("days", [1, 30, 365])
def test_a_note_with_no_loss_is_a_digital_option(correlation, days):
    vols, spots, years = np.array([0.2, 0.35]), np.array([90.5, 92.0]), days / 365
    note = make_note(
        2, strikes=(90,), barrier=None, floor=100, period=Period(days, "d"), coupon=100 / days**0.5
    )
    market = make_market(tuple(vols), tuple(spots), correlation, calendar="all")
    d2 = (np.log(spots / 90) + (0.03 - vols**2 / 2) * years) / (vols * years**0.5)
    called = multivariate_normal(cov=[[1, correlation], [correlation, 1]]).cdf(d2)
    exact = np.exp(-0.03 * years) * (100 + note.coupon * days / 360 * called)
    assert valued(note, market, greeks=False).price == pytest.approx(exact, abs=0.002)


def test_a_continuous_barrier_has_the_reflection_principles_price():
    note = make_note(strikes=(100,), barrier=70, period=Period(365, "d"), loss_share=0, watch="continuous")
    note = replace(note, coupon=40 * 360 / 365)
    market = make_market((0.3,), calendar="all")
    drift, barrier = 0.03 - 0.045, np.log(0.7)
    mirror = np.exp(2 * drift * barrier / 0.09)
    # 140 unless it touches 70 and ends below 100, when it pays the strike.
    touched = norm.cdf((barrier - drift) / 0.3) + mirror * norm.cdf((barrier + drift) / 0.3)
    recovered = mirror * norm.cdf((2 * barrier + drift) / 0.3)
    assert valued(note, market).price == pytest.approx(
        np.exp(-0.03) * (140 - 40 * (touched - recovered)), abs=0.002
    )


@pytest.mark.parametrize(("rate", "dividend", "spot"), [(0.1, 0.0, 84), (0.1, 0.0, 82.3), (0.0, 0.1, 87.7)])
def test_a_drift_far_stronger_than_the_vol_has_the_closed_form(rate, dividend, spot):
    note = make_note(strikes=(85,), barrier=None, period=Period(122, "d"), coupon=24)
    market, years = make_market((0.005,), (spot,), calendar="all", dividend=dividend, rate=rate), 122 / 365
    forward, deviation = spot * np.exp((rate - dividend) * years), 0.005 * years**0.5
    d2 = np.log(forward / 85) / deviation - deviation / 2
    exact = (100 + 24 * 122 / 360) * norm.cdf(d2) + forward * norm.cdf(-d2 - deviation)
    assert valued(note, market, greeks=False).price == pytest.approx(np.exp(-rate * years) * exact, abs=0.01)


def test_an_underlying_far_above_the_rest_drops_out():
    alone = valued(make_note(), make_market((0.3,)))
    with_another = valued(make_note(2), make_market((0.3, 0.1), (100, 600)))
    assert with_another.price == pytest.approx(alone.price, abs=0.005)
    assert with_another.delta == pytest.approx([alone.delta[0], 0], abs=1e-3)
    assert with_another.vega == pytest.approx([alone.vega[0], 0], abs=1e-3)


def test_greeks_are_the_changes_of_the_price():
    note = make_note(2, knocked_in="no")
    market = make_market((0.25, 0.3), (78, 84), calendar="all", date=TODAY + dt.timedelta(250))
    found = valued(note, market)

    def price(days=0, **moves):
        moved = replace(shocked(market, Scenario(**moves)), date=market.date + dt.timedelta(days))
        return valued(note, moved, greeks=False, resolution=1.5).price

    def at(a, b):
        return price(spot={"A": a / 78, "B": b / 84})

    assert found.delta[0] == pytest.approx((at(1, 0) - at(-1, 0)) / 2, rel=0.005)
    assert found.gamma[0, 1] == pytest.approx((at(1, 1) - at(1, -1) - at(-1, 1) + at(-1, -1)) / 4, rel=0.02)
    assert found.theta == pytest.approx((price(5) - price(-5)) / 10, rel=0.02)
    assert found.vega[1] == pytest.approx((price(vol={"B": 0.01}) - price(vol={"B": -0.01})) / 2, rel=0.01)
    assert found.rho == pytest.approx((price(rate=0.01) - price(rate=-0.01)) / 2, abs=0.002)
    assert found.correlation[0, 1] == pytest.approx(
        (price(correlation=0.05) - price(correlation=-0.05)) / 10, rel=0.02
    )
