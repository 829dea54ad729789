"""TOML files: reading one into a checked shape, with errors that name the key, and writing values."""

import datetime as dt
import json
import re
import tomllib
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError, model_validator

from scenarios.support.errors import InputError, located, suggestion
from storage.readers.tabular.dates import parse_date
from storage.readers.tabular.numbers import is_number, is_percent, parse_number
from storage.readers.tabular.text import FilePath, decode, quoted, read_bytes, tidy

MAX_MEGABYTES = 2
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
# tomllib needs memory as the square of a dotted key's length.
_ENDLESS_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){21}""")
_Shape = TypeVar("_Shape", bound=BaseModel)


def number(value: Any) -> float:
    """A TOML number, or one in quotes; `"25%"` is 0.25."""
    if isinstance(value, str) and is_number(value):
        return parse_number(value, None if "," in value else ".") / (100 if is_percent(value) else 1)
    if isinstance(value, Mapping):
        raise InputError("is a table, not a number. If a name has a dot in it, put the name in quotes.")
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise InputError(f"{quoted(value)} is not a number. Write one like 0.03.")
    return float(value)


def number_or_table(value: Any) -> float | dict[str, float]:
    """One number, or a table of them by tenor or by underlying."""
    return table_of(number, value) if isinstance(value, Mapping) else number(value)


def table_of(read: Callable[[Any], Any], entries: Mapping[str, Any]) -> dict[str, Any]:
    """A TOML table with `read` applied to each value. An error names the key."""
    table = {}
    for key, entry in entries.items():
        with located(key_text(key)):
            table[key] = read(entry)
    return table


Number = Annotated[float, PlainValidator(number)]
NumberOrTable = Annotated[float | dict[str, float], PlainValidator(number_or_table)]
Date = Annotated[
    dt.date, PlainValidator(lambda day: parse_date(day if isinstance(day, dt.date) else str(day)))
]


class Shape(BaseModel):
    """A TOML table in which an unknown key is an error that offers the likely one."""

    model_config = ConfigDict(defer_build=True)  # a whole file's shape is built at once, when it is read

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table if isinstance(table, dict) else ():
            if key not in known:
                raise InputError(f"{quoted(key)} is not a key here. {cls.advice(key, table[key], known)}")
        return table

    @classmethod
    def advice(cls, key: str, value: Any, known: list[str]) -> str:
        """The remedy for an unknown key."""
        return suggestion(key, known)


def read_toml(path: FilePath, shape: type[_Shape]) -> _Shape:
    """A file's content in the given shape."""
    text = re.sub("[\xa0\u3000]", " ", decode(read_bytes(path, MAX_MEGABYTES), str(path)))
    if _ENDLESS_KEY.search(text):
        raise InputError(f"{path} has a key with over 20 dots in it. Mend it.")
    try:
        return shape.model_validate(_tidy_keys(tomllib.loads(text), str(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_error(str(path), text, str(error))) from None
    except ValidationError as error:
        raise InputError(f"{path}: {_shape_error(error.errors()[0])}") from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(f"{path} is nested too deeply, or has an endless number. Mend it.") from None


def _tidy_keys(value: Any, source: str) -> Any:
    if not isinstance(value, dict):
        return value
    table = {tidy(key): _tidy_keys(entry, source) for key, entry in value.items()}
    if len(table) < len(value):
        stray = next(key for key in value if key != tidy(key))
        raise InputError(f"{source}: {quoted(stray)} is given twice, with and without spaces. Keep one.")
    return table


def _syntax_error(source: str, text: str, message: str) -> str:
    at = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", message)
    lines = text.rstrip().split("\n")
    index = min(int(at[1]), len(lines)) if at and at[1] else len(lines)
    line, reason = lines[index - 1].strip(), message[: at.start()] if at else message
    return f"{source}, line {index}: {quoted(line)} is not TOML ({reason}). {_syntax_remedy(line, reason)}"


def _syntax_remedy(line: str, reason: str) -> str:
    line = line.partition("#")[0].strip()[:500]
    if re.search("twice|overwrite|Duplicate", reason):
        return "Give it once."
    if re.search("[“”‘’]", line):
        return 'Use straight quotes (").'
    if table := re.fullmatch(r"\[(\w+)\.([^\"']+)\]", line):
        return f'Put the name in quotes: [{table[1]}."{table[2].strip()}"].'
    for name in re.findall(r"(?:^|[{,])\s*([^\s\"'={,][^\"'={,]*?)\s*=", line):
        if not _BARE_KEY.fullmatch(name):
            return f'Put the name in quotes: "{name}" = ...'
    if re.search(r"\d\s*%", line):
        return "Write a percentage as a decimal: 25% is 0.25."
    if re.search(r"=\s*\d{1,4}[-/.]\d\d?[-/.]\d", line):
        return "Write a date like 2026-08-06."
    if re.search(r"=\s*-?[\d.]+,\d|[=\[,]\s*-?\.\d", line):
        return "Write a number like 8900.5 or 0.25, with a decimal point and no thousands separator."
    return 'Each line is a [table] or key = value, with text in quotes: calendar = "XKRX".'


def _shape_error(error: Mapping[str, Any]) -> str:
    key = ".".join(key_text(part) for part in error["loc"] if isinstance(part, str))
    if error["type"] == "missing":
        return f"{key} is missing. Add it."
    if error["type"] == "value_error":
        return f"{key}: {error['ctx']['error']}".removeprefix(": ")
    wanted = {
        "list_type": "a list in [ ]",
        "string_type": "text in quotes",
        "bool_parsing": "true or false",
    }.get(error["type"])
    wanted = wanted or ("a whole number" if error["type"].startswith("int") else "a table of keys")
    return f"{key}: {quoted(error['input'])} does not fit. Give {wanted}."


def key_text(key: str) -> str:
    """A key as TOML writes it, in quotes where it needs them."""
    return key if _BARE_KEY.fullmatch(key) else value_text(key)


def value_text(value: Any) -> str:
    """A value as TOML writes it. Numbers keep every digit."""
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key_text(k)} = {value_text(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(value_text, value)) + "]"
    return value.isoformat() if isinstance(value, dt.date) else repr(float(value))
