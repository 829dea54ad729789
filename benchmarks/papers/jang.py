"""Jang, Wang and Kim (2019): Table 2, and the weighted price along the mean surviving path."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.papers.cases import case, price, quote, with_all
from benchmarks.papers.output import panels, save, table

_TABLE_2 = {100_000: 98.6821, 200_000: 98.6078, 500_000: 98.6666, 1_000_000: 98.6697}
_FIGURES = {"jang-1": 8, "jang-2": 12, "jang-3": 16}
_PATHS_FOR_CHANCES = 2**12


def reproduce(figures: Path) -> None:
    headings = ["Paths", "Printed", "σ = 0.3, daily, as stated", "σ = 0.2, continuous"]
    table("Table 2: one asset, by Monte Carlo", headings, _table_2())
    figure, axes = panels(3, 3, sharex=True)
    rows = [row for name, column in zip(_FIGURES, axes.T, strict=True) for row in _mean_path(name, column)]
    for row, label in zip(axes, ("Mean level", "Chance of no knock-in", "Price"), strict=True):
        row[0].set_ylabel(label)
    axes[2, 0].legend(frameon=False)
    headings = ["Figure", "Years", "Mean levels", "p", "Untouched", "Knocked in", "Weighted"]
    table("The mean surviving path, just after each observation", headings, rows, 2)
    save(figure, figures / "jang-mean-path.png")


def _table_2() -> Iterator[list[Any]]:
    note, market = case("jang-1")
    readings = [(note, market), (replace(note, watch="continuous"), with_all(market, vol=0.2))]
    for paths, printed in _TABLE_2.items():
        quotes = [quote(*reading, engine="mc", paths=paths) for reading in readings]
        yield [f"{paths:,}", printed, *(f"{q.price:.4f} ± {q.stderr:.4f}" for q in quotes)]
    yield ["`pde`", None, *(price(*reading) for reading in readings)]


def _mean_path(name: str, axes: Any) -> list[list[Any]]:
    note, market = case(name)
    path = quote(note, market, mean_path=True, paths=_PATHS_FOR_CHANCES)
    days = (path.date.values - np.datetime64(market.date)) / np.timedelta64(1, "D")
    years = days / 360
    for underlying, levels in zip(note.underlyings, path.level.values.T, strict=True):
        axes[0].plot(years, levels, label=f"σ = {market.underlying(underlying).vol.quotes[0]:g}")
    axes[0].axhline(note.barrier, color="grey", linewidth=0.6)
    axes[0].set(title=f"Figure {_FIGURES[name]}", ylim=(42, 105))
    axes[0].legend(frameon=False, loc="lower left", ncols=3, columnspacing=1, handlelength=1)
    axes[1].plot(years, path.no_knock_in_probability, "k")
    axes[1].set_ylim(-0.03, 1.03)
    axes[2].plot(years, path.untouched_price, "C2--", label="untouched")
    axes[2].plot(years, path.knocked_in_price, "C3-.", label="knocked in")
    axes[2].plot(years, path.price, "k", label="weighted")
    axes[2].set_xlabel("Years")
    columns = ("no_knock_in_probability", "untouched_price", "knocked_in_price", "price")
    return [
        [
            _FIGURES[name],
            f"{years[k]:.1f}",
            " / ".join(f"{level:.1f}" for level in path.level.values[k]),
            *(float(path[column][k]) for column in columns),
        ]
        for k in np.searchsorted(days, (180, 360, 540))
    ]
