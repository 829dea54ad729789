"""A run's store as a whole: its root's attributes, and what is written before and after the solves."""

from collections.abc import Iterable, Mapping
from itertools import chain
from tempfile import TemporaryFile

import numpy as np

from engines.risk.measures import Figures
from storage.runs.book import BOOK, write_frame
from storage.runs.gathering import Block, blocks_of
from storage.runs.header import Header
from storage.runs.inputs import currency_attributes, sticky_attributes
from storage.runs.positions import write_positions
from storage.runs.records import NOTES, Target
from storage.stores.groups import GroupWriter
from storage.stores.identity import PARTITIONS, marks
from storage.stores.location import Location
from storage.stores.partitions import Mapper
from storage.stores.writer import StoreWriter

KIND = "run"
POSITIONS, PRICES = "positions", "prices"
_MEMBERS = (BOOK, NOTES, PRICES, PARTITIONS)


def writer_of(location: Location, header: Header, *, overwrite: bool) -> StoreWriter:
    """The writer of the run that `header` describes."""
    attributes = marks(KIND, [*_MEMBERS, POSITIONS] if header.holdings else _MEMBERS) | {
        "fingerprint": header.fingerprint,
        "digests": header.input_digests,
        "total": len(header.entries),
        "inputs": {
            name: value for name, value in header.inputs.items() if name not in ("settings", "version")
        },
        "settings": dict(header.settings),
        "versions": dict(header.versions),
        "correlation_repaired": list(header.repaired),
    }
    return StoreWriter(location, attributes, overwrite=overwrite, folders=[NOTES])


def bytes_held(location: Location) -> int:
    """The size of a local run, which overwriting it would free."""
    folders = [location.folder / name for name in _MEMBERS] if location.folder else []
    return sum(path.stat().st_size for folder in folders for path in folder.rglob("*") if path.is_file())


def begin(writer: StoreWriter, header: Header, pending: Iterable[Target], *, resume: bool) -> None:
    """Make the store ready for the `pending` tasks, and delete the groups that `finish` writes afresh."""
    writer.initialise(resume=resume, pending=pending)
    writer.location.discard(BOOK)
    if header.holdings:
        writer.location.discard(POSITIONS)


def finish(
    writer: StoreWriter, header: Header, failed: Mapping[str, str], hedges: Figures, mapper: Mapper = map
) -> None:
    """Gather the tasks' figures into `book`, write `prices` and `positions`, and finalise the store.

    `failed` has a reason by note id, and `hedges` the positions' figures. `mapper` runs the gathering.
    """
    currency = currency_attributes(header.market)
    book = writer.group(BOOK, {"failed": list(failed)} | sticky_attributes(header.market) | currency)
    blocks = blocks_of(writer.location, header, write_frame(book, header, failed), failed)
    # The documents of the tasks' groups take some 13 kB a note, so they wait on disk, a line for each block.
    with TemporaryFile("w+") as records, TemporaryFile("w+") as cubes:
        for gathered in mapper(Block.gather, blocks):
            book.checksums |= gathered.checksums
            for file, text in ((records, gathered.records), (cubes, gathered.cubes)):
                file.writelines([text, "\n"] if text else [])
        if header.closes:
            _write_prices(writer.group(PRICES), header)
        if header.holdings:
            write_positions(writer.group(POSITIONS, currency), header, hedges)
        records.seek(0)
        cubes.seek(0)
        writer.finalise(failed, (line.rstrip() for line in chain(records, cubes)))


def _write_prices(group: GroupWriter, header: Header) -> None:
    series = header.closes
    all_days = np.unique(np.concatenate([days for days, _ in series.values()]))
    table = np.full((len(all_days), len(series)), np.nan)
    for column, (days, closes) in enumerate(series.values()):
        table[np.searchsorted(all_days, days), column] = closes
    group.put_labels({"date": all_days, "underlying": list(series)})
    group.put("close", ["date", "underlying"], table)
