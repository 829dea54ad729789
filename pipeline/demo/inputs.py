"""The demo's input files."""

from importlib.resources import files
from pathlib import Path

from pipeline.demo.folder import Folder
from pipeline.demo.history import TITLE, simulated_closes
from pipeline.demo.next_day import next_book, next_market
from storage.readers.market.market import read_market

_POSITIONS = ("positions.csv", "positions-next.csv")
_OF_THE_DESK = (*_POSITIONS, "book-next.csv", "market-next.toml", "falls.toml")
INPUTS = (
    "book.csv",
    "note.csv",
    "market.toml",
    "hsi-vols.csv",
    "scenarios.toml",
    "prices.csv",
    *_OF_THE_DESK,
)
_PACKAGED = Path(str(files("pipeline.demo") / "files"))


def input_files() -> dict[str, bytes]:
    """The content of each file, by name."""
    texts = {
        name: (_PACKAGED / name).read_text("utf-8")
        for name in ("book.csv", "market.toml", "hsi-vols.csv", "scenarios.toml", *_POSITIONS)
    }
    texts["note.csv"] = "".join(texts["book.csv"].splitlines(keepends=True)[:2])
    market = read_market(_PACKAGED / "market.toml")
    closes = simulated_closes(market)
    texts["book-next.csv"] = next_book(texts["book.csv"])
    texts["market-next.toml"] = next_market(texts["market.toml"], market, closes)
    texts["falls.toml"] = (files("scenarios") / "falls.toml").read_text("utf-8")
    texts["prices.csv"] = f"{TITLE}\n" + closes.to_csv(float_format="%.2f", lineterminator="\n")
    return {name: text.encode() for name, text in texts.items()}


def write_inputs(folder: str | Path) -> None:
    """Write the made-up book, market, surface and scenarios, and the simulated prices, into a folder."""
    Folder(Path(folder)).write(input_files())
