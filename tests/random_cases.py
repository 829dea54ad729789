"""Seeded random notes and markets, across the range that the tolerances cover and on its awkward days."""

import datetime as dt
from dataclasses import replace
from itertools import combinations

import numpy as np

from engines.notes.schedule import resolve
from engines.notes.seasoning import note_state_of
from engines.notes.terms import Note, Period
from scenarios.market.calendars import Calendar
from scenarios.market.market import Market, Quanto, Underlying
from scenarios.smiles.ssvi import Ssvi

STRUCK = dt.date(2026, 1, 5)


def random_case(seed, count, smile=False):
    """A live position on `count` underlyings, its market, and a word for the kind of day.

    With `smile`, most underlyings have one, and some are quantos or pay dated dividends.
    """
    note_state, market, kind = _flat_case(seed, count)
    if smile:
        rng = np.random.default_rng([seed, count, 1])
        underlyings = {
            name: _smiling(rng, underlying, market.date, i == 0 or rng.random() < 0.8)
            for i, (name, underlying) in enumerate(market.underlyings.items())
        }
        market = replace(market, underlyings=underlyings)
    return note_state, market, kind


def _smiling(rng, underlying, date, has_smile):
    changes = {}
    if has_smile:
        rho, slope = rng.uniform(-0.8, 0.1), rng.uniform(-0.12, 0.12)
        vol = min(underlying.vol.quotes[0], 0.6)
        changes["vol"] = {"3m": vol * (1 + slope), "1y": vol, "3y": vol * (1 - slope / 2)}
        changes["ssvi"] = Ssvi(rho, rng.uniform(0.3, 1.1), rng.uniform(0.25, 0.5))
    if rng.random() < 0.4:
        changes["quanto"] = Quanto(rng.uniform(0, 0.05), rng.uniform(0.05, 0.15), rng.uniform(-0.5, 0.5))
    if rng.random() < 0.5:
        gap = int(rng.choice([91, 182, 365]))
        days = range(int(rng.integers(1, rng.choice([10, gap]))), 1200, gap)
        amounts = underlying.spot * gap / 365 * rng.uniform(0.002, 0.05, len(days))
        changes["dividends"] = {date + dt.timedelta(day): x for day, x in zip(days, amounts, strict=True)}
        changes["dividend"] = 0.0
    return replace(underlying, **changes)


def _flat_case(seed, count):
    rng = np.random.default_rng([seed, count])
    note = _note(rng, count)
    market = _market(rng, note.underlyings)
    schedule = resolve(note, market)
    kind = rng.choice(["new", "new", "any day", "any day", "eve", "barrier", "last weeks"])
    if kind == "new":
        return note_state_of(note, market), market, kind
    k = rng.integers(len(note.strikes))
    if kind == "eve":
        date = schedule.observation_dates[k] - dt.timedelta(int(rng.integers(1, 6)))
    else:
        life = 40 if kind == "last weeks" else (schedule.maturity - STRUCK).days
        date = schedule.maturity - dt.timedelta(int(rng.integers(1, life)))
    while date in schedule.observation_dates:
        date -= dt.timedelta(1)

    worst = rng.uniform(35, 105)
    if kind == "eve":
        worst = note.strikes[k] * np.exp(rng.normal(0, 0.015))
    elif kind == "barrier":
        worst = (note.barrier or 50) * rng.uniform(1.001, 1.04)
    levels = rng.permutation(worst * np.exp(np.append(0, rng.exponential(0.12, count - 1))))
    lowest = worst if kind == "barrier" or rng.random() < 0.75 else min(worst, 30.0)
    underlyings = {
        name: replace(underlying, spot=float(level))
        for (name, underlying), level in zip(market.underlyings.items(), levels, strict=True)
    }
    market = replace(market, date=date, underlyings=underlyings)
    return note_state_of(replace(note, lowest=float(lowest)), market), market, kind


def _note(rng, count):
    observations, months = [(3, 6), (4, 3), (6, 6), (6, 6), (6, 4), (9, 4), (12, 3)][rng.integers(7)]
    drops = np.cumsum(np.append(0, rng.random(observations - 1) < 3 / observations)) * 5
    strikes = np.maximum(rng.choice([80, 85, 90, 95, 100]) - drops, 60).astype(float)
    barrier = float(min(rng.choice([30, 40, 45, 50, 55, 60, 65]), strikes[-1] - 5))
    extras = [
        {},
        {},
        {},
        {"barrier": None},
        {"lizards": (strikes[0] - 5, strikes[1] - 10, *[None] * (observations - 2)), "lizard_coupon": 15.0},
        {"monthly_barrier": float(rng.choice([55, 60, 65]))},
        {"loss_share": 50.0, "floor": 55.0, "settlement_days": 3},
        {"watch": "continuous"},
    ][rng.integers(8)]
    terms = {"barrier": barrier, "coupon": round(rng.uniform(3, 22), 1), "initial": (100.0,) * count} | extras
    names = tuple("ABCD"[:count])
    return Note("random", names, STRUCK, tuple(strikes), notional=100.0, period=Period(months), **terms)


def _market(rng, names):
    typical = np.exp(rng.uniform(np.log(0.08), np.log(0.7)))
    calendar = Calendar(rng.choice(["weekdays", "weekdays", "all"]).item())
    underlyings = {
        name: Underlying(
            100.0,
            float(np.clip(typical * rng.lognormal(0, 0.35), 0.05, 0.9)),
            dividend=rng.uniform(0, 0.04),
            calendar=calendar,
        )
        for name in names
    }
    pairs = list(combinations(range(len(names)), 2))
    while True:
        centre = rng.choice([rng.uniform(-0.5, 0.95), rng.uniform(0.3, 0.95)])
        values = np.clip(centre + rng.normal(0, 0.25 * (1 - centre), len(pairs)), -0.5, 0.95)
        matrix = np.eye(len(names))
        for (i, j), value in zip(pairs, values, strict=True):
            matrix[i, j] = matrix[j, i] = value
        if np.linalg.eigvalsh(matrix)[0] > 0.01:
            break
    correlations = {(names[i], names[j]): float(matrix[i, j]) for i, j in pairs}
    return Market(STRUCK, rng.uniform(-0.01, 0.06), underlyings, correlations=correlations)
