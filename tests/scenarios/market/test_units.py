"""A market file's figures are checked for their usual size."""

import itertools
import re
import warnings

import pytest

from scenarios.market.units import fx_doubt
from scenarios.support.errors import InputWarning
from storage import read_market

# Units for a dollar, in round figures, near the ends of 2001, 2008, 2011 and 2024.
PER_DOLLAR = {
    "USD": (1, 1, 1, 1),
    "KRW": (1320, 1480, 1150, 1470),
    "JPY": (131, 91, 77, 157),
    "EUR": (1.12, 0.72, 0.77, 0.96),
    "HKD": (7.8, 7.75, 7.77, 7.77),
    "CHF": (1.66, 1.07, 0.94, 0.91),
    "TRY": (1.45, 1.54, 1.89, 35.4),
    "IDR": (10400, 11000, 9070, 16100),
}
QUANTO = "quanto = {{ rate = {}, fx_vol = {}, fx_correlation = 0 }}"


def warnings_of(tmp_path, top="rate = 0.03", underlying="", name="A", date="2026-08-06"):
    path = tmp_path / "market.toml"
    path.write_text(f'date = {date}\n{top}\n[underlyings."{name}"]\nspot = 100\nvol = 0.2\n{underlying}\n')
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        read_market(path)
    return [str(warning.message) for warning in caught]


def test_every_cross_rate_is_quiet_in_every_year():
    for (code, foreign), (home, domestic) in itertools.permutations(PER_DOLLAR.items(), 2):
        assert not any(fx_doubt(code, home, d / f) for f, d in zip(foreign, domestic, strict=True))
    assert fx_doubt("XAU", "KRW", 5e6) is None


@pytest.mark.parametrize(
    ("code", "home", "given", "right"),
    [
        ("JPY", "KRW", 905, 9.05),
        ("JPY", "KRW", 0.125, 8),
        ("USD", "KRW", 0.0008, 1250),
        ("IDR", "KRW", 8.6, 0.086),
        ("JPY", "USD", 160, 0.00625),
        ("HKD", "USD", 8, 0.125),
    ],
)
def test_a_rate_in_another_unit_is_told_the_right_figure(code, home, given, right):
    assert f"write {right}." in fx_doubt(code, home, given)
    assert fx_doubt(code, home, right) is None


@pytest.mark.parametrize(
    ("top", "underlying", "key"),
    [
        ("rate = 0.17", "", "rate = 0.17"),
        ("rate = { 1y = 0.001, 3y = 0.25 }", "", "rate.3y = 0.25"),
        ('rate = -0.45\ncurrency = "EUR"', "", "rate = -0.45"),
        ('rate = 0.03\ncurrency = "KRW"\nrates = { JPY = 0.07 }', "", "rates.JPY = 0.07"),
        ('rate = 0.03\ncurrency = "KRW"\nfx = { JPY = 905 }', "", "fx.JPY = 905"),
        ("rate = 0.03\nfunding_spread = 0.2", "", "funding_spread = 0.2"),
        ("rate = 0.03", "dividend = 0.4", "underlyings.A.dividend = 0.4"),
        ("rate = 0.03", QUANTO.format(-0.1, 0.1), "underlyings.A.quanto.rate = -0.1"),
        ("rate = 0.03", QUANTO.format(0.01, 0.6), "underlyings.A.quanto.fx_vol = 0.6"),
    ],
)
def test_a_figure_in_another_unit_warns_once_and_its_remedy_works(tmp_path, top, underlying, key):
    (message,) = warnings_of(tmp_path, top, underlying)
    assert f"market.toml: {key}. " in message
    given, right = key.split()[-1], re.search(r"write (\S+)\.", message)[1]
    assert float(right) == pytest.approx(float(given) / 100)
    assert not warnings_of(tmp_path, top.replace(given, right), underlying.replace(given, right))


@pytest.mark.parametrize(
    "entries",
    [
        {"top": 'rate = 0.17\ncurrency = "BRL"'},
        {"top": 'rate = 0.27\ncurrency = "EGP"'},
        {"top": 'rate = -0.009\ncurrency = "CHF"'},
        {"top": "rate = 0.17", "date": "1998-03-02"},
        {"underlying": "dividend = { 1m = 0.22, 1y = 0.02 }"},
        {"underlying": "future = { multiplier = 50000 }", "name": "KOSPI200"},
        {"underlying": "future = { multiplier = 69250 }", "name": "S&P500"},
        {"underlying": "future = { multiplier = 10 }", "name": "KOSPI200 ETF"},
    ],
)
def test_ordinary_figures_are_quiet(tmp_path, entries):
    assert not warnings_of(tmp_path, **entries)


def test_a_multiplier_that_no_future_of_the_index_has_warns(tmp_path):
    (message,) = warnings_of(tmp_path, underlying="future = { multiplier = 25000 }", name="Kospi 200")
    assert "future.multiplier = 25000" in message
    assert "250000 for the main contract" in message
