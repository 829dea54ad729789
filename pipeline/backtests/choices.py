"""Strategies and worlds by name, in the short form `name:key=value:key=value,value`."""

import inspect
import itertools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from engines.hedging.strategies.strategies import STRATEGIES, Strategy
from pipeline.backtests.portable import Portable, run_file
from scenarios.support.errors import InputError, located, suggestion
from scenarios.worlds.bootstrap import Bootstrap
from scenarios.worlds.laws import Fbm, Gbm, Heston, Jumps
from scenarios.worlds.local import LocalVolWorld
from scenarios.worlds.world import World

StrategiesInput: TypeAlias = str | Strategy | Sequence[str | Strategy] | Mapping[str, str | Strategy]

MAX_STRATEGIES = 100
WORLDS: dict[str, type] = {
    "gbm": Gbm,
    "localvol": LocalVolWorld,
    "heston": Heston,
    "jumps": Jumps,
    "fbm": Fbm,
    "bootstrap": Bootstrap,
}


def strategies_of(choices: StrategiesInput) -> Portable:
    """Each strategy under its name in the results. A list of values is swept, over every combination."""
    chosen: dict[str, Strategy] = {}
    if isinstance(choices, Mapping):
        labelled = list(choices.items())
    else:
        listed = [choices] if isinstance(choices, str) or callable(choices) else choices
        labelled = [("", choice) for choice in listed]
    for label, choice in labelled:
        named = _swept(choice) if isinstance(choice, str) else {_name_of(choice): _checked(choice)}
        if label and len(named) > 1:
            raise InputError(f"strategy '{label}' is a sweep, which cannot have one name. Give it in a list.")
        for name, strategy in named.items():
            if (label or name) in chosen:
                raise InputError(
                    f"strategy '{label or name}' is given twice. Give each once, or name them apart."
                )
            chosen[label or name] = strategy
    if not 1 <= len(chosen) <= MAX_STRATEGIES:
        raise InputError(f"there are {len(chosen)} strategies. Give 1 to {MAX_STRATEGIES}.")
    return Portable(chosen)


def world_of(text: str) -> World:
    """A world such as `gbm`, `gbm:vol=0.3:drift=0` or `heston:vol.HSCEI=0.3:leverage=-0.5`."""
    with located(f"--simulate {text}"):
        name, *settings = text.split(":")
        if name not in WORLDS:
            raise InputError(f"'{name}' is not a world. {suggestion(name, WORLDS)}")
        arguments: dict[str, Any] = {}
        for key, values in _settings(settings).items():
            if len(values) > 1:
                raise InputError(f"{key} has several values, but a backtest has one world. Give one.")
            key, _, entry = key.partition(".")
            if key in arguments and not (entry and isinstance(arguments[key], dict)):
                raise InputError(f"{key} is given both for all and by name. Give it one way.")
            number = _number(key, values[0])
            arguments[key] = arguments.get(key, {}) | {entry: number} if entry else number
        return _built(WORLDS[name], name, arguments)


def _swept(text: str) -> dict[str, Strategy]:
    """The strategies of one `--strategy` by label, one for each combination of its parameters' values."""
    with located(f"--strategy {text}"):
        file, is_file, rest = text.rpartition(".py:")
        name, *settings = rest.split(":")
        if is_file:
            maker = _loaded(Path(file + ".py"), name)
        elif name in STRATEGIES:
            maker = STRATEGIES[name]
        else:
            hint = suggestion(name, STRATEGIES)
            raise InputError(f"'{name}' is not a strategy. {hint} One of your own is FILE.py:NAME.")
        grid, strategies = _settings(settings), {}
        for values in itertools.islice(itertools.product(*grid.values()), MAX_STRATEGIES + 1):
            pairs = list(zip(grid, values, strict=True))
            arguments = {
                key: value if _takes_text(maker, key) else _number(key, value) for key, value in pairs
            }
            if arguments and not inspect.isclass(maker):
                raise InputError(f"{name} takes no parameters, since it is not a class.")
            strategy = _built(maker, name, arguments) if inspect.isclass(maker) else maker
            if (label := ":".join([name, *map("=".join, pairs)])) in strategies:
                raise InputError(f"'{label}' is given twice. Give each value once.")
            strategies[label] = _checked(strategy)
        return strategies


def _settings(settings: Sequence[str]) -> dict[str, list[str]]:
    """The values of each key, from settings like `key=1,2`."""
    parameters = {}
    for setting in settings:
        key, has_value, values = (part.strip() for part in setting.partition("="))
        if not has_value or key in parameters or "=" in values:
            raise InputError(
                f"cannot read '{setting}'. Write each parameter once, like name:key=1:other=2,3."
            )
        parameters[key] = [value.strip() for value in values.split(",")]
    return parameters


def _takes_text(maker: Any, key: str) -> bool:
    """Whether a class annotates that parameter as text."""
    parameter = inspect.signature(maker).parameters.get(key) if inspect.isclass(maker) else None
    return parameter is not None and parameter.annotation in (str, str | None)


def _number(key: str, text: str) -> float:
    try:
        return int(text) if text.lstrip("+-").isdecimal() else float(text)
    except ValueError:
        raise InputError(f"{key} = '{text}' is not a number. Write one like 0.05.") from None


def _built(maker: Callable[..., Any], name: str, arguments: Mapping[str, Any]) -> Any:
    known = inspect.signature(maker).parameters
    for key in arguments.keys() - known.keys():
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in known.values()):
            raise InputError(f"{name} has no parameter '{key}'. {suggestion(key, known)}")
    try:
        return maker(**arguments)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name} cannot be made: {type(error).__name__}: {error}.") from None


def _loaded(path: Path, name: str) -> Any:
    """Run a user's file for one of its names. That belongs to no module, so it is pickled with its code."""
    if not path.is_file():
        raise InputError(f"there is no file {path}. Check the name.")
    try:
        defined = run_file(path)
    except Exception as error:
        raise InputError(f"{path} failed to load: {type(error).__name__}: {error}.") from None
    if name not in defined:
        public = [key for key, value in defined.items() if callable(value) and not key.startswith("_")]
        raise InputError(f"{path} defines no '{name}'. {suggestion(name, public)}")
    return defined[name]


def _checked(strategy: Any) -> Strategy:
    if inspect.isclass(strategy):
        strategy = _built(strategy, strategy.__name__, {})
    if not callable(strategy):
        raise InputError("a strategy is a function of `today`, or an object with `__call__(self, today)`.")
    return strategy


def _name_of(strategy: Any) -> str:
    return getattr(strategy, "__name__", type(strategy).__name__)
