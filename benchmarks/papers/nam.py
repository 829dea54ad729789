"""Nam et al. (2025): the Dirichlet condition at the strike, the Greeks' surfaces, and the second payoff."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import AsinhNorm

from benchmarks.papers.cases import case, quote, reference, with_all
from benchmarks.papers.output import panels, save, table
from engines.notes.schedule import resolve
from engines.notes.terms import Note
from engines.osm.settings import parse_mesh
from engines.osm.sweep import Grid, sweep
from scenarios.market.market import Market
from scenarios.models.dynamics import dynamics_of
from scenarios.support.arrays import Floats

# The paper draws its mesh but does not list it. This one too is finer from the barrier to the strikes.
MESH = "0:2:40 40:0.25:110 112:2:300"
_CASES = ("nam-1", "nam-1-eve-at-strike", "nam-1-five-days-before", "nam-1-half-loss")
_SHOWN = (30, 130)  # levels


def reproduce(figures: Path) -> None:
    headings = [
        "Case",
        "Reference",
        "Overwriting",
        "Dirichlet",
        "Overwriting, 1/16 day",
        "Dirichlet, 1/16 day",
    ]
    table(f"The reference values, and the errors on [{MESH}] with Δτ = 1/360", headings, _errors())
    note, market = case("nam-1")
    first, second = _surfaces(note, market), _surfaces(replace(note, loss_share=50), market)
    _draw_surfaces(first, figures / "nam-surfaces.png")
    _draw_payoffs(first, second, figures / "nam-second-payoff.png")


def _errors() -> Iterator[list[Any]]:
    for name in _CASES:
        quotes = [
            quote(*case(name), "all", engine="osm", mesh=MESH, time_step=days, dirichlet=dirichlet)
            for days in (1, 1 / 16)
            for dirichlet in (False, True)
        ]
        for figure in ("price", "delta", "gamma"):
            if (exact := reference(name).get(figure)) is not None:
                while isinstance(exact, dict):
                    exact = exact["A"]
                yield [f"`{name}` {figure}", exact, *(f"{q[figure].item() - exact:+z.4f}" for q in quotes)]


def _values(note: Note, market: Market) -> Floats:
    """The untouched value by (day, node), after each day's close. Under the barrier it has knocked in."""
    schedule, nodes = resolve(note, market), parse_mesh(MESH)
    dynamics = dynamics_of(market, note.underlyings, schedule.maturity)
    dates = [market.date + dt.timedelta(day) for day in range(dynamics.day(schedule.maturity))]
    days = sweep(schedule, dynamics, Grid((nodes,), 1.0, 1.0, dirichlet=True), dates, top_state=1)
    return np.array([parts[0] + parts[1] * (schedule.payoff.state_at(nodes) > 0) for _, parts in days])[::-1]


def _surfaces(note: Note, market: Market) -> dict[str, Floats]:
    """The price and the five Greeks, by the paper's central differences and in this project's units."""
    nodes, values = parse_mesh(MESH), _values(note, market)
    vol, rate = market.underlying("A").vol, market.rate
    vegas = [_values(note, with_all(market, vol=vol.shifted(move))) for move in (0.01, -0.01)]
    rhos = [_values(note, replace(market, rate=rate.shifted(move))) for move in (0.001, -0.001)]
    slopes = np.diff(values) / np.diff(nodes)
    # The value jumps at each observation, so differences in time start on the day after.
    periods = values.reshape(len(note.strikes), -1, len(nodes))[:, 1:]
    theta = np.pad(np.gradient(periods, axis=1), ((0, 0), (1, 0), (0, 0)), mode="edge")
    return {
        "Price": values,
        "Delta": np.gradient(values, nodes, axis=1),
        "Gamma": np.pad(2 * np.diff(slopes) / (nodes[2:] - nodes[:-2]), ((0, 0), (1, 1))),
        "Theta": theta.reshape(values.shape),
        "Vega": (vegas[0] - vegas[1]) / 2,
        "Rho": (rhos[0] - rhos[1]) / 0.2,
    }


def _draw_surfaces(surfaces: dict[str, Floats], path: Path) -> None:
    nodes = parse_mesh(MESH)
    shown = (nodes >= _SHOWN[0]) & (nodes <= _SHOWN[1])
    figure, axes = panels(2, 3, sharex=True, sharey=True)
    for panel, (name, surface) in zip(axes.flat, surfaces.items(), strict=True):
        # The Greeks span several powers of ten, so their colours are logarithmic away from zero.
        most = 10 ** np.ceil(np.log10(np.percentile(np.abs(surface[:, shown]), 99)))
        style = {} if name == "Price" else {"cmap": "RdBu_r", "norm": AsinhNorm(most / 2000, -most, most)}
        image = panel.pcolormesh(np.arange(len(surface)) / 360, nodes[shown], surface[:, shown].T, **style)
        ticks = None if name == "Price" else most * np.array([-1, -0.1, -0.01, 0, 0.01, 0.1, 1])
        figure.colorbar(image, ticks=ticks, format="%g").minorticks_off()
        panel.set(title=name, xlabel="Years", ylabel="Level")
        panel.label_outer()
    save(figure, path)


def _draw_payoffs(first: dict[str, Floats], second: dict[str, Floats], path: Path) -> None:
    nodes = parse_mesh(MESH)
    figure, axes = panels(2, 3, sharex=True)
    # The differences that straddle the barrier measure the jump there, so they are left out.
    levels = np.where((np.abs(nodes - 49.875) < 0.2) | (nodes > _SHOWN[1]), np.nan, nodes)
    for panel, name in zip(axes.flat, first, strict=True):
        panel.plot(levels, first[name][0], label="loss_share = 100")
        panel.plot(levels, second[name][0], "--", label="loss_share = 50")
        panel.set_title(name)
    for panel in axes[1]:
        panel.set_xlabel("Level")
    axes[0, 0].legend(frameon=False)
    save(figure, path)
