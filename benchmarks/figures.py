"""`python -m benchmarks.figures DEMO` draws the manual's pictures, from the folder that `els demo` wrote.

It needs Chromium on PATH. The papers' figures come from `benchmarks.papers`.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from PIL import Image

import storage
from benchmarks.papers.output import panels, save
from tests.browser import chromium

_WIDTH = 1320
# Made-up worst levels at every quarter of a three-year note, up to its end.
_PATHS = {
    "Called: 100 + 12 months' coupon": (100, 91, 85, 94, 103),
    "Never knocked in: 100 + dummy": (100, 89, 80, 79, 83, 76, 79, 73, 77, 71, 69, 73, 72),
    "Knocked in: the worst level, 64": (100, 83, 73, 66, 70, 61, 52, 49, 57, 63, 56, 60, 64),
}


def photograph(page: Path, path: Path, top: int, bottom: int) -> None:
    """Some rows of pixels of a page."""
    with tempfile.TemporaryDirectory() as folder:
        whole = Path(folder) / "page.png"
        flags = f"--window-size={_WIDTH},{bottom + 200}", f"--screenshot={whole}", "--hide-scrollbars"
        subprocess.run([*chromium(Path(folder)), *flags, page.as_uri()], capture_output=True, check=True)
        Image.open(whole).convert("RGB").crop((0, top, _WIDTH, bottom)).save(path, optimize=True)


def draw_note(demo: Path, path: Path) -> None:
    """The strikes and the barrier of the demo's first note, with a path to each outcome."""
    (note,), random = storage.read_book(demo / "note.csv"), np.random.default_rng(0)
    figure, axes = panels(1, 1)
    figure.set_figheight(3.4)
    for label, levels in _PATHS.items():
        months = np.arange(20 * (len(levels) - 1) + 1) * 3 / 20
        noise, quarters = random.normal(0, 0.6, len(months)).cumsum(), months[::20]
        worst = noise + np.interp(months, quarters, levels - noise[::20])
        colour = axes.plot(months, worst, linewidth=1.2)[0].get_color()
        axes.plot(months[-1], worst[-1], "o", color=colour)
        axes.text(months[-1] + 0.6, worst[-1], label, color=colour, va="center")
    axes.plot(note.offsets, note.strikes, "k_", markersize=22, markeredgewidth=2)
    for month, strike in zip(note.offsets, note.strikes, strict=True):
        axes.text(month, strike - 1.2, f"strike {strike:g}", ha="center", va="top")
    axes.hlines(note.barrier, 0, note.offsets[-1], "firebrick", "dashed", linewidth=1)
    axes.text(0.3, note.barrier + 1, f"barrier {note.barrier:g}", color="firebrick")
    axes.set(xlim=(0, 47), xticks=[0, *note.offsets], xlabel="months", ylabel="worst level")
    axes.spines["bottom"].set_bounds(0, note.offsets[-1])
    save(figure, path)


def draw_cube(demo: Path, path: Path) -> None:
    """What the example in docs/api.md plots."""
    figure, axes = panels(1, 1)
    figure.set_size_inches(5.7, 4.0)
    cube = xr.open_zarr(demo / "run.zarr", group="notes/ELS-1")
    cube.price.isel(date=0).sel(KOSPI200=slice(40, 130)).plot.line(x="KOSPI200", ax=axes)
    save(figure, path)


def main() -> None:
    """Draw them all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("demo", type=Path)
    parser.add_argument("--figures", type=Path, default=Path("docs/figures"), help="default: %(default)s")
    arguments = parser.parse_args()
    demo, figures = arguments.demo.resolve(), arguments.figures
    draw_note(demo, figures / "note.png")
    draw_cube(demo, figures / "cube.png")
    photograph(demo / "hedge.html", figures / "report.png", 0, 1054)
    photograph(demo / "run.html", figures / "run-report.png", 0, 1167)
    with tempfile.TemporaryDirectory() as folder:
        page, els = Path(folder) / "smiles.html", Path(sys.executable).with_name("els")
        inputs = "book.csv", "--market", "market.toml", "--prices", "prices.csv"
        subprocess.run([els, "surface", *inputs, "--out", page], cwd=demo, check=True)
        photograph(page, figures / "smile-fit.png", 335, 735)


if __name__ == "__main__":
    main()
