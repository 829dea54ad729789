"""`python -m benchmarks.papers [PART ...]` prints Markdown tables and draws the figures."""

import argparse
import importlib
import time
import warnings
from pathlib import Path

from scenarios.support.errors import InputWarning, suggestion

PARTS = ("kim", "jang", "hwang", "nam", "wu", "defaults")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description="Reproduce the papers.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument(
        "--figures", type=Path, default=Path("build/figures"), metavar="DIR", help="default: %(default)s"
    )
    arguments = parser.parse_args()
    for name in set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part '{name}'. {suggestion(name, PARTS)}")
    try:
        arguments.figures.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--figures {arguments.figures}: {error.strerror}. Give a folder that can be written.")
    # The papers' own steps are longer than a day, which is what this warns of.
    warnings.filterwarnings("ignore", ".*checked once a step", InputWarning)
    for name in arguments.parts or PARTS:
        started = time.perf_counter()
        print(f"## {name.title()}\n", flush=True)
        importlib.import_module(f"benchmarks.papers.{name}").reproduce(arguments.figures)
        print(f"({time.perf_counter() - started:.0f} s)\n", flush=True)


if __name__ == "__main__":
    main()
