"""A market read from one file of vols or dividends."""

import pytest

from storage import read_market

TOP = 'date = 2026-01-05\nrate = 0.03\ncurrency = "KRW"\n'


@pytest.fixture
def read(tmp_path):
    """A function that saves a table as `a.csv` and gives the market that names it, dated 2026-01-05."""

    def market(table, entries='surface = "a.csv"', name="KOSPI200", spot=400):
        (tmp_path / "a.csv").write_text(table, "utf-8")
        text = f'{TOP}[underlyings."{name}"]\nspot = {spot}\n{entries}\n'
        (tmp_path / "m.toml").write_text(text, "utf-8")
        return read_market(tmp_path / "m.toml")

    return market
