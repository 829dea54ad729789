"""The scenario file: named scenarios, and a grid of every combination."""

import math
from collections import Counter
from itertools import product
from typing import Annotated, Any, TypeAlias

from pydantic import Field, PlainValidator, create_model

from scenarios.shocks.scenario import KEYS, Scenario
from scenarios.support.errors import InputError, located
from storage.readers.market.toml import (
    Date,
    Number,
    NumberOrTable,
    Shape,
    number,
    number_or_table,
    read_toml,
    table_of,
)
from storage.readers.tabular.cells import text_of
from storage.readers.tabular.text import FilePath, quoted

MAX_SCENARIOS = 10_000

# A step along one axis of the grid: a key, and its number or its table by underlying.
_Step = tuple[str, Any]


def _whole_days(value: Any) -> int:
    if (days := number(value)) % 1:
        raise InputError(f"{days:g} is not a whole number of days.")
    return int(days)


def _by_tenor(value: Any) -> Any:
    """A table by tenor, or a table of those by underlying. `Scenario` refuses any other shape."""
    return table_of(number_or_table, value) if isinstance(value, dict) else value


class _Scenario(Shape):
    spot: NumberOrTable = 0.0
    vol: NumberOrTable = 0.0
    rate: NumberOrTable = 0.0
    dividend: NumberOrTable = 0.0
    correlation: NumberOrTable = 0.0
    hurst: NumberOrTable = 0.0
    vol_by_tenor: Annotated[Any, PlainValidator(_by_tenor)] = None
    vol_strikes: list[Number] | None = None
    relative_vol: NumberOrTable = 0.0
    skew: NumberOrTable = 0.0
    rate_by_tenor: Annotated[Any, PlainValidator(_by_tenor)] = None
    dividend_cut: NumberOrTable = 0.0
    funding_spread: NumberOrTable = 0.0
    quanto_rate: NumberOrTable = 0.0
    fx_vol: NumberOrTable = 0.0
    fx_correlation: NumberOrTable = 0.0
    fx: NumberOrTable = 0.0
    days: Annotated[int, PlainValidator(_whole_days)] = 0
    start: Date | None = Field(None, alias="from")
    to: Date | None = None


# A grid may vary each move that is a number or a table by underlying, and the days. `_axes` reads the values.
_GRID_KEYS: dict[str, Any] = {
    key: (Any, None)
    for key, kind in _Scenario.__annotations__.items()
    if kind is NumberOrTable or key == "days"
}
_Grid: TypeAlias = create_model("_Grid", __base__=Shape, **_GRID_KEYS)  # type: ignore[valid-type]


class _File(Shape):
    scenarios: dict[str, _Scenario] = Field(default_factory=dict)
    grid: _Grid = Field(default_factory=_Grid)


def read_scenarios(path: FilePath) -> list[Scenario]:
    """Read a scenario file (TOML): `base`, then the named scenarios, then the grid's.

    A grid's scenarios are named by their moves, such as `spot=-0.2,vol=0.05`.
    """
    file, source = read_toml(path, _File), str(path)
    named = [_scenario(name, entry, source) for name, entry in file.scenarios.items()]
    with located(source):
        axes = [axis for key, values in file.grid if values is not None for axis in _axes(key, values)]
        if (count := len(named) + math.prod(map(len, axes))) > MAX_SCENARIOS:
            raise InputError(f"makes {count:,} scenarios; the limit is {MAX_SCENARIOS:,}. Thin the grid.")
        if not named and not axes:
            raise InputError("has no scenarios. Add a table like [scenarios.crash], or [grid].")
    return with_base([*named, *(_grid_point(steps, source) for steps in product(*axes) if steps)])


def with_base(scenarios: list[Scenario]) -> list[Scenario]:
    """The scenarios with `base`, the market as it is, first. Names must differ."""
    counts = Counter(scenario.name for scenario in scenarios)
    for scenario in scenarios:
        if scenario.name == "base" and scenario != Scenario():
            raise InputError(f"{scenario.place}: base is the market as it is. Give these moves another name.")
        if counts[scenario.name] > 1:
            raise InputError(f"{scenario.place}: is there twice. Keep one.")
    return [Scenario(), *(scenario for scenario in scenarios if scenario.name != "base")]


def _scenario(name: str, entry: _Scenario, source: str) -> Scenario:
    if not name:
        raise InputError(f"{source}: a scenario has an empty name. Give it one.")
    if (entry.start is None) != (entry.to is None):
        raise InputError(f"{source}, scenario {quoted(name)}: from and to go together. Give both.")
    stretch = (entry.start, entry.to) if entry.start and entry.to else None
    moves = {key: getattr(entry, key) for key in KEYS}
    return Scenario(name, **moves, days=entry.days, stretch=stretch, source=source)


def _axes(key: str, values: Any) -> list[list[_Step]]:
    """The grid's axes for one key: one for a list, or one for each underlying in a table of lists."""
    with located(f"grid.{key}"):
        if key == "days":
            return [[(key, _whole_days(value)) for value in _listed(values)]]
        if isinstance(values, dict) and values:
            return [[(key, {name: number(v)}) for v in _listed(values[name])] for name in sorted(values)]
        return [[(key, number_or_table(value) or 0.0) for value in _listed(values)]]


def _listed(values: Any) -> list[Any]:
    if values == []:
        raise InputError("is an empty list. Give it values, or remove it.")
    return values if isinstance(values, list) else [values]


def _grid_point(steps: tuple[_Step, ...], source: str) -> Scenario:
    moves: dict[str, Any] = {}
    labels = []
    for key, value in steps:
        if isinstance(value, dict):
            moves[key] = moves.get(key, {}) | value
            labels += [f"{key}.{name}={text_of(value[name] + 0.0)}" for name in sorted(value)]
        else:
            moves[key] = value
            labels.append(f"{key}={text_of(value + 0.0)}")  # adding zero drops the sign of -0.0
    return Scenario(",".join(labels), **moves, source=source)
