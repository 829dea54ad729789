"""The fit on real surfaces: how near it comes, and whether a note's figures move smoothly with the quotes.

python -m benchmarks.smiles quotes FOLDER
python -m benchmarks.smiles days FILE

`quotes` reads the files in SURFACES from FOLDER, and prices a put at each quote through the PDE.

`days` values one new note on each day of a dated table of vols. Nothing but the vols changes, so a change in
a figure that is not linear in theirs is either a bend or a jump. The days with the most of it are then walked
in small steps, which shrinks a bend and leaves a jump whole.
"""

import argparse
import datetime as dt
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from engines import Note
from engines.notes.seasoning import note_state_of
from engines.pde.pricing import value
from scenarios import InputWarning, Market, Surface, Underlying
from scenarios.smiles.comparison import Comparison
from scenarios.smiles.fit import fit
from scenarios.smiles.marked import quotes_of
from scenarios.support.arrays import Floats
from storage import read_market
from storage.readers.surfaces.surfaces import read_surfaces
from tests.europeans import put_vol

SURFACES = {  # date, spot, rate and dividends. The third has no date or carry of its own.
    "sx5e-2010-03-01.csv": ("2010-03-01", 2772.7, "0", None),
    "kospi200-2020-01-29.csv": ("2020-01-29", 293.98, "0.0135", "kospi200-2020-01-29-dividends.csv"),
    "spx-by-strike.xlsx": ("2025-03-07", 5768.7, "0.03", None),
    "spx-2026-04-20.xlsx": ("2026-04-20", 7106.4, "0.04", None),
    "dax-2002-07-05.csv": ("2002-07-05", 4468.17, "{ 2m = 0.035, 1y = 0.037, 2y = 0.04 }", None),
}
TODAY = dt.date(2026, 1, 5)
NOTE = Note(
    id="note",
    underlyings=("A",),
    strike_date=TODAY,
    strikes=(95, 95, 90, 90, 85, 80),
    barrier=55,
    coupon=6.0,
    notional=100.0,
)
FIGURES = ("price", "delta", "gamma", "vega", "rho")
WALKED_DAYS, STEPS = 2, 16


def print_quotes(folder: Path) -> None:
    """The fit's errors on every quote, and the PDE's on those from three months out and up to 115%."""
    print("| File | Quotes | With arbitrage | Fit: rms, worst | PDE: rms, worst | Time to fit |")
    print("|---|--:|--:|--:|--:|--:|")
    for file, (date, spot, rate, dividends) in SURFACES.items():
        with tempfile.TemporaryDirectory() as scratch:
            paid = f"dividends = '{folder / dividends}'" if dividends else ""
            path = Path(scratch) / "market.toml"
            path.write_text(
                f"date = {date}\nrate = {rate}\n[underlyings.A]\nspot = {spot}\n"
                f"surface = '{folder / file}'\n{paid}"
            )
            market = read_market(path)
        compared = Comparison.of(market, "A")
        assert compared
        started = time.process_time()
        fit(*quotes_of(market, "A"), wing=1.0)
        seconds = time.process_time() - started
        errors = 100 * np.array(
            [
                put_vol(market, "A", round(365 * years), 100 * strike / spot) - vol
                for years, strike, vol in zip(compared.years, compared.strikes, compared.vols, strict=True)
                if years > 0.24 and strike < 1.1501 * spot
            ]
        )
        print(
            f"| {file} | {len(compared.vols)} | {len(compared.arbitrage)} | "
            + "{:.3f}, {:.2f} | ".format(*compared.misses())
            + f"{np.sqrt(np.mean(errors**2)):.3f}, {np.abs(errors).max():.2f} | {1000 * seconds:.0f} ms |"
        )


def market_of(surface: Surface) -> Market:
    """The same day, spot and carry for every surface."""
    return Market(TODAY, 0.03, {"A": Underlying(100.0, surface=surface, dividend=0.015)})


def figures_of(surface: Surface) -> Floats:
    """The note's FIGURES."""
    market = market_of(surface)
    found = value(note_state_of(NOTE, market), market)[0]
    return np.array([np.ravel(getattr(found, name))[0] for name in FIGURES])


def print_days(path: Path) -> None:
    """How well each day fits, and how each figure moves from day to day."""
    by_day = read_surfaces(path)
    dates, surfaces, rows, misses = list(by_day), list(by_day.values()), [], []
    for surface in surfaces:
        rows.append(figures_of(surface))
        compared = Comparison.of(market_of(surface), "A")
        assert compared
        misses.append((*compared.misses(), bool(compared.arbitrage)))
    rms, worst, arbitrage = np.transpose(misses)
    assert np.isfinite(rows).all()
    print(
        f"{len(dates):,} days fitted, {arbitrage.sum():.0f} of them with arbitrage. Errors in vol points: "
        f"rms {np.median(rms):.3f} on the median day and {rms.max():.3f} on the worst; "
        f"largest {worst.max():.2f}.\n"
    )
    vols = np.array([surface.vols for surface in surfaces])
    changes, moves = np.diff(rows, axis=0), np.diff(vols, axis=0)
    unexplained = changes - moves @ np.linalg.lstsq(moves, changes)[0]
    print("| Figure | Mean | A day's change, rms | Of that, not linear in the quotes | Largest jump found |")
    print("|---|--:|--:|--:|--:|")
    jumps = np.zeros(len(FIGURES))
    for day in np.unique(np.argsort(-np.abs(unexplained), axis=0)[:WALKED_DAYS]):
        between = np.linspace(vols[day], vols[day + 1], STEPS + 1)
        steps = np.diff([figures_of(replace(surfaces[day], vols=own)) for own in between], axis=0)
        jumps = np.maximum(jumps, np.abs(steps[1:-1] - (steps[:-2] + steps[2:]) / 2).max(axis=0))
    columns = (
        np.mean(rows, axis=0),
        np.sqrt(np.mean(changes**2, axis=0)),
        np.sqrt(np.mean(unexplained**2, axis=0)),
        jumps,
    )
    for name, *cells in zip(FIGURES, *columns, strict=True):
        print(f"| {name} | " + " | ".join(f"{cell:.4f}" for cell in cells) + " |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=["quotes", "days"])
    parser.add_argument("path", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", InputWarning)
    (print_quotes if arguments.part == "quotes" else print_days)(arguments.path.resolve())
