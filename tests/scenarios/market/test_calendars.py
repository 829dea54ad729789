import datetime as dt
import importlib.metadata

import numpy as np
import pandas as pd
import pytest

from scenarios import Calendar
from scenarios.market import calendars
from tests.support import SHARED, needs_shared

DAY = dt.timedelta(1)
# Each election's days before the end of the term, by article 34 of the Public Official Election Act.
PRESIDENT, ASSEMBLY, LOCAL = 70, 50, 30
# The public holidays that can fall on or beside one of those Wednesdays.
NEARBY_HOLIDAYS = {(3, 1), (6, 6)}


def is_open(name, day):
    day = dt.date.fromisoformat(str(day))
    return Calendar(name).closes(day, day).size == 1


def election_day(term_end, days_before):
    """The first Wednesday from that day, or the next if it, its eve or its morrow is a public holiday."""
    day = term_end - days_before * DAY
    day += (2 - day.weekday()) % 7 * DAY
    beside = {(near.month, near.day) for near in (day - DAY, day, day + DAY)}
    return day + 7 * DAY if beside & NEARBY_HOLIDAYS else day


def test_the_statute_gives_the_elections_that_were_held():
    held = {
        PRESIDENT: {"2008-02-24": "2007-12-19", "2013-02-24": "2012-12-19", "2022-05-09": "2022-03-09"},
        ASSEMBLY: {f"{d[:4]}-05-29": d for d in ("2008-04-09", "2012-04-11", "2016-04-13", "2024-04-10")},
        LOCAL: {f"{d[:4]}-06-30": d for d in ("2006-05-31", "2014-06-04", "2018-06-13", "2022-06-01")},
    }
    for days_before, elections in held.items():
        for term_end, day in elections.items():
            assert str(election_day(dt.date.fromisoformat(term_end), days_before)) == day
            assert not is_open("XKRX", day)


def test_krx_closes_for_every_election_that_the_statute_fixes():
    days = [election_day(dt.date(year, 6, 3), PRESIDENT) for year in range(2030, 2050, 5)]
    days += [election_day(dt.date(year, 5, 29), ASSEMBLY) for year in range(2028, 2050, 4)]
    days += [election_day(dt.date(year, 6, 30), LOCAL) for year in range(2026, 2050, 4)]
    assert dt.date(2030, 6, 12) in days
    assert not any(is_open("XKRX", day) for day in days)
    assert is_open("XKRX", "2030-06-05")


def test_constitution_day_or_the_monday_after_closes_krx_from_2026():
    assert is_open("XKRX", "2025-07-17")
    for year in range(2026, 2050):
        week = np.arange(f"{year}-07-17", f"{year}-07-24", dtype="datetime64[D]")
        assert [is_open("XKRX", day) for day in week[np.is_busday(week)]] == [False, True, True, True, True]


@pytest.mark.parametrize(
    ("name", "day"),
    [
        ("XKRX", "2032-12-27"),  # Christmas is a Saturday
        ("XHKG", "2023-09-01"),  # a typhoon
        ("XHKG", "2023-09-08"),  # a rainstorm
        ("XHKG", "2029-09-24"),  # the day after Mid-Autumn is a Sunday
        ("HKEX", "2029-09-24"),
        ("XTKS", "2041-09-23"),  # the equinox
    ],
)
def test_closures_that_are_easily_missed(name, day):
    assert not is_open(name, day)


def test_days_cached_by_other_versions_are_not_used(tmp_path, monkeypatch):
    version = importlib.metadata.version("exchange_calendars")
    for versions in (version, f"{version}-0.1"):
        np.savez(tmp_path / f"calendar-XKRX-{versions}.npz", closes=np.array([1]))
    monkeypatch.setattr(calendars.platformdirs, "user_cache_path", lambda _: tmp_path)
    monkeypatch.setattr(calendars, "_build_exchange_closes", lambda _: np.array([2]))
    assert calendars._exchange_closes.__wrapped__("XKRX") == [2]


@needs_shared
@pytest.mark.parametrize(
    ("index", "name", "no_close", "closed"),
    [
        ("KOSPI200", "XKRX", 0, 0),
        ("HSCEI", "XHKG", 34, 0),
        ("S&P500", "XNYS", 0, 0),
        ("Nikkei225", "XTKS", 3, 1),
        ("EuroStoxx50", "XEUR", 43, 35),
    ],
)
def test_the_days_on_which_calendars_and_real_closes_differ(index, name, no_close, closed):
    closes = pd.read_csv(SHARED / "data" / "indices.csv", index_col=0)[index].dropna()
    days = closes.index.to_numpy().astype("datetime64[D]")
    sessions = Calendar(name).closes(days[0].item(), days[-1].item())
    assert (np.setdiff1d(sessions, days).size, np.setdiff1d(days, sessions).size) == (no_close, closed)
