"""What users may rely on is listed in public_surface.txt. Lines may be added; none may change or go.

After an addition, add it to the list with `python -m tests.test_public_surface`.
"""

import dataclasses
import inspect
import re
import tempfile
from contextlib import chdir
from pathlib import Path

import typer

import engines
import pipeline
import scenarios
import storage
from pipeline.cli import app
from tests.runs import MARKET, SCENARIOS, simulated_closes
from tests.support import TODAY, els

SNAPSHOT = Path(__file__).with_name("public_surface.txt")
PAGE = Path(__file__).parents[1] / "docs" / "api.md"
EXPORTS = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (pipeline, storage, engines, scenarios)
    for name in package.__all__
}
# A class promises its dataclass fields, and these members alone.
MEMBERS = {
    "storage.Run": ("notes", "market", "scenarios", "prices", "book", "positions", "cube", "query", "tables"),
    "storage.Tables": (
        "risk",
        "pnl",
        "ladders",
        "value_at_risk",
        "knock_in_map",
        "vega",
        "calendar",
        "cash_flows",
        "positions",
        "orders",
        "fx",
        "margin",
    ),
    "engines.Note": ("structure",),
    "engines.Strategy": ("__call__",),
    "scenarios.Curve": ("of",),
}
ONLY_RETURNED = ("pipeline.RunSummary", "storage.Status", "engines.Today", "engines.PutsToday")

HEADINGS = "id,underlyings,strike_date,structure,period,coupon,notional,initial,knocked_in"
BOOK = f"{HEADINGS}\nN,A/B,{TODAY},95-90/70KI,1m,6,100,,"
SEASONED = f"{HEADINGS}\nN,A,2025-12-22,95-90/70KI,1m,6,100,110,unknown"
PAST = f"{HEADINGS}\nN,A,2025-10-01,95-90/70KI,1m,6,100,,\nK,A,2025-10-01,200-200/100KI,3m,6,100,,"
INPUTS = "book.csv --market market.toml"
COMMANDS = [
    "book book.csv",
    f"price {INPUTS}",
    f"price {INPUTS} --engine mc --paths 1024",
    f"price {INPUTS} --greeks none --check --solve-coupon 100 --paths 1024",
    f"price {INPUTS} --greeks none --solve-barrier 100.3 --solve-strikes 100.3",
    "price seasoned.csv --market market.toml --paths 1024",
    f"price {INPUTS} --mean-path --paths 1024",
    "price past.csv --market market.toml --prices prices.csv",
    f"run {INPUTS} --scenarios scenarios.toml --prices prices.csv --var-days 20 --out run.zarr",
    "status run.zarr",
    "query run.zarr",
    "query run.zarr --check",
    *(f"query run.zarr --show {table}" for table in ("risk", "pnl", "ladders", "var", "knock-in-map")),
    "query run.zarr --show vega",
    "query run.zarr --show orders",
    "explain run.zarr run.zarr",
    *(f"query run.zarr --show {table} --paths 1024" for table in ("calendar", "cash-flows")),
    f"backtest {INPUTS} --prices prices.csv --out result.zarr",
    *(
        f"query result.zarr --show {table}"
        for table in ("summary", "notes", "explain", "daily", "ledger", "trades", "net-trades", "events")
    ),
    f"backtest {INPUTS} --simulate gbm --paths 100 --strategy delta --strategy none",
    "replay book.csv --prices prices.csv --to 2025-12-01",
]


def signature(function):
    """Names, kinds and defaults. How annotations print depends on the libraries' versions."""
    found = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for name, p in found.parameters.items() if name != "self"]
    return str(inspect.Signature(parameters))


def python_lines():
    for name, value in EXPORTS.items():
        if name in ONLY_RETURNED:
            yield from (f"{name}.{field.name}" for field in dataclasses.fields(value))
        elif inspect.isfunction(value) or dataclasses.is_dataclass(value):
            yield name + signature(value)
        elif issubclass(value, Exception):
            yield f"{name}: {value.__base__.__name__}"
        for member in MEMBERS.get(name, ()):
            found = getattr(value, member)
            yield f"{name}.{member}" + (signature(found) if callable(found) else "")


def flag_lines():
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            is_option = parameter.opts[0].startswith("-")
            text = "/".join(parameter.opts + parameter.secondary_opts) if is_option else "ARGUMENT"
            takes = " VALUE" * (is_option and not parameter.is_flag) + " ..." * parameter.multiple
            yield f"els {name} {text}{takes}" + " (required)" * parameter.required


def key_paths(value, path=""):
    """Where the leaves of a JSON value are, with U for an underlying and DATE for a date."""
    if isinstance(value, dict) and value:
        for key, inner in value.items():
            key = re.sub(r"\b[AB]$", "U", re.sub(r"\d{4}-\d\d-\d\d", "DATE", key))
            yield from key_paths(inner, f"{path}.{key}")
    elif isinstance(value, list) and value:
        for inner in value:
            yield from key_paths(inner, f"{path}[]")
    else:
        yield path


def result_lines(folder):
    with chdir(folder):
        books = {"book.csv": BOOK, "seasoned.csv": SEASONED, "past.csv": PAST}
        for name, text in (books | {"market.toml": MARKET, "scenarios.toml": SCENARIOS}).items():
            Path(name).write_text(text)
        closes = simulated_closes(storage.read_market("market.toml"), "2025-09-01", "2026-04-01")
        closes.to_csv("prices.csv", index_label="date")
        for command in COMMANDS:
            shown = re.search(r" --show \S+| --simulate", command)
            label = f"els {command.split()[0]}{shown[0] if shown else ''} --json"
            yield from (f"{label} {path}" for path in key_paths(els(*command.split(), "--json").json))
        datasets = {
            "pipeline.price": pipeline.price("book.csv", "market.toml"),
            "pipeline.replay": pipeline.replay("book.csv", closes, end="2025-12-01"),
            "storage.Run.query": storage.open_run("run.zarr").query(),
            "storage.open_result": storage.open_result("result.zarr"),
        }
    for label, dataset in datasets.items():
        yield from (f"{label} -> {name}({', '.join(v.dims)})" for name, v in dataset.variables.items())


def surface(folder):
    return sorted({*python_lines(), *flag_lines(), *result_lines(folder)})


def parameters_of(line):
    """A signature's name, its positional parameters, and its keyword-only ones."""
    name, _, text = line.partition("(")
    positional, _, keywords = text.removesuffix(")").partition("*, ")
    split = re.compile(r",\s(?=\*{0,2}\w+(?:=|,|$))").split
    return name, split(positional.removesuffix(", ")), set(split(keywords)) - {""}


def extends(line, promised):
    """Whether every call of a promised signature is one of `line` too: it may only gain defaults."""
    (name, positional, keywords), (old_name, old_positional, old_keywords) = map(
        parameters_of, (line, promised)
    )
    now, before = [*positional, *keywords], [*old_positional, *old_keywords]
    bare = {text.partition("=")[0] for text in now}
    return (
        name == old_name
        and all(
            old in (new, new.partition("=")[0]) for old, new in zip(old_positional, positional, strict=False)
        )
        and len(positional) >= len(old_positional)
        and all(old in now or old in bare for old in before)
        and all("=" in new or new in before for new in now)
    )


def test_a_signature_may_only_gain_defaults():
    promised = "f(a, b=('x', 'y'), *, c=1)"
    assert extends("f(a=None, b=('x', 'y'), *, d=2, c=1)", promised)
    for broken in (
        "f(b=('x', 'y'), a=1, *, c=1)",
        "f(a, b=(), *, c=1)",
        "f(a, b=('x', 'y'), *, c=1, d)",
        "f(a)",
    ):
        assert not extends(broken, promised)


def test_the_surface_is_the_promised_one(tmp_path):
    promised, found = set(SNAPSHOT.read_text().splitlines()), set(surface(tmp_path))
    signatures = [line for line in found if re.match(r"[\w.]+\(", line)]
    broken = [line for line in promised - found if not any(extends(new, line) for new in signatures)]
    assert sorted(broken) == [], "these were promised"
    assert sorted(found - promised) == [], "these are new: add them to the list, for good"


def test_every_public_name_has_a_docstring_and_is_in_the_manual():
    page = PAGE.read_text()
    for name, value in EXPORTS.items():
        assert value.__doc__ and not value.__doc__.startswith(f"{value.__name__}("), name
        for word in {value.__name__, *MEMBERS.get(name, ())} - {"__call__"}:
            assert re.search(rf"[`.]{word}[`(]", page), word


def test_help_gives_each_command_one_whole_line():
    lines = els("--help").out.partition("Commands:\n")[2].splitlines()
    assert [line.split()[0] for line in lines] == list(typer.main.get_command(app).commands)
    assert not any(line.endswith("...") for line in lines)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        SNAPSHOT.write_text("\n".join(sorted({*SNAPSHOT.read_text().splitlines(), *surface(scratch)})) + "\n")
