"""The engine's settings, with the mesh written as the papers write it."""

import math
import re
from dataclasses import dataclass

import numpy as np

from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError

SCHEMES = ("implicit", "crank-nicolson")
MAX_UNDERLYINGS = 4
MIN_NODES, MAX_NODES = 5, 20_000
MIN_TIME_STEP, MAX_TIME_STEP = 0.01, 366.0
_EXAMPLE = "Write levels and first:step:last ranges in rising order, like '0 60:2.5:130 160 180'."


@dataclass(frozen=True)
class OsmSettings:
    """The settings of the `osm` engine. One that is None is chosen from the note and the market.

    `mesh` is the levels of every axis, like `0 60:2.5:130 160 180`. `time_step` is the longest step, in
    calendar days. `scheme` is `implicit`, or `crank-nicolson` for one underlying. `dirichlet` holds the
    value at the strike through the step next to each early redemption (Nam 2025).
    """

    mesh: str | None = None
    time_step: float | None = None
    scheme: str = "implicit"
    dirichlet: bool = False

    def __post_init__(self) -> None:
        if self.mesh is not None:
            parse_mesh(self.mesh)
        if self.time_step is not None and not MIN_TIME_STEP <= self.time_step <= MAX_TIME_STEP:
            raise InputError(
                f"--time-step {self.time_step:g} is out of range. Give {MIN_TIME_STEP:g} to "
                f"{MAX_TIME_STEP:g} days: a paper's 1/360 of a year is 1."
            )
        if self.scheme not in SCHEMES:
            raise InputError(f"--scheme '{self.scheme}' is not known. Use {' or '.join(SCHEMES)}.")


def parse_mesh(text: str) -> Floats:
    """The levels of a mesh such as `[0 60:2.5:130 160 180]`. Like MATLAB's, `a:b` has a step of 1."""
    text = text.strip().removeprefix("[").removesuffix("]")
    levels: list[float] = []
    for word in re.sub(r"\s*:\s*", ":", text).replace(",", " ").split():
        run = _levels_of(word, MAX_NODES - len(levels))
        if levels and run[0] == levels[-1]:  # two ranges may share an end
            levels.pop()
        levels += run
    nodes = np.array(levels)
    if len(nodes) < MIN_NODES:
        raise InputError(f"--mesh has {len(nodes)} levels, and needs at least {MIN_NODES}. {_EXAMPLE}")
    if (falls := np.flatnonzero(np.diff(nodes) <= 0)).size:
        raise InputError(f"--mesh: {nodes[falls[0] + 1]:g} is not above {nodes[falls[0]]:g}. {_EXAMPLE}")
    if nodes[0] != 0:
        raise InputError(f"--mesh starts at {nodes[0]:g}. Start it at 0, where the value is known.")
    return nodes


def _levels_of(word: str, room: int) -> list[float]:
    """The levels of one number or range, which may be at most `room` many."""
    try:
        numbers = [float(part) for part in word.split(":")]
    except ValueError:
        numbers = []
    if not 1 <= len(numbers) <= 3 or not all(abs(number) <= 1e6 for number in numbers):
        raise InputError(f"--mesh: '{word}' is not a level or a range of levels. {_EXAMPLE}")
    first, last = numbers[0], numbers[-1]
    step = numbers[1] if len(numbers) == 3 else 1.0
    if step <= 0 or last < first or step > last - first > 0:
        raise InputError(f"--mesh: the range '{word}' does not rise by its step. {_EXAMPLE}")
    steps = (last - first) / step + 1e-9
    if steps >= room:
        raise InputError(f"--mesh has over {MAX_NODES:,} levels, the limit. Use a larger step.")
    # Rounded as levels are, so that a node meant to be on a strike is on it.
    return np.round(first + step * np.arange(math.floor(steps) + 1), 9).tolist()
