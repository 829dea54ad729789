"""A run's root: written as unfinished before any solve, and again after the last."""

from collections.abc import Mapping
from itertools import chain
from tempfile import TemporaryFile
from typing import Any

import numpy as np

from engines.risk.measures import Figures
from scenarios.support.errors import InputError
from storage.runs.book import BOOK, write_frame
from storage.runs.gathering import Block, blocks_of, members_of, sweep_up
from storage.runs.header import Header
from storage.runs.inputs import currency_attributes, sticky_attributes
from storage.runs.positions import write_positions
from storage.runs.records import NOTES, SOLVES, Mapper
from storage.stores.documents import Members, read_checksummed, write_checksummed
from storage.stores.groups import Checksums, GroupWriter, write_document
from storage.stores.location import Location, StoreError
from storage.stores.zarr_io import (
    FORMAT_VERSION,
    LEASE_PREFIX,
    METADATA,
    attributes_of,
    check_format,
    check_target,
    clear,
    damaged,
    marks,
    root_attributes,
)

KIND = "run"
POSITIONS, PRICES = "positions", "prices"
_MEMBERS = (BOOK, NOTES, PRICES, SOLVES)


def read_root(location: Location) -> dict[str, Any]:
    """A run's root attributes, checked against their checksum."""
    attributes = read_checksummed(location, whole=False)
    if attributes is None or attributes.get("kind") != KIND:
        if is_only_leased(location):
            raise StoreError(f"{location} is incomplete: its run has written nothing yet.")
        if attributes_of(location) or not attributes_of(location, SOLVES):
            root_attributes(location, KIND)  # says what else is there, or that the format is newer
        raise damaged(location, f"{METADATA} is missing or fails its checksum")
    check_format(location, attributes)
    return attributes


def is_only_leased(location: Location) -> bool:
    """Whether a run has taken the place, but is still starting its workers or was killed doing so."""
    names = location.names()
    return bool(names) and all(name.startswith(LEASE_PREFIX) for name in names)


def identity_of(location: Location) -> dict[str, Any] | None:
    """Which run is there, if any. The group `solves` repeats it, so that a damaged root can be mended."""
    return read_checksummed(location, whole=False) or read_checksummed(location / SOLVES)


def is_resumable(location: Location, header: Header, *, overwrite: bool) -> bool:
    """Whether the store holds this very run. Anything else that may not be replaced is an error."""
    identity = identity_of(location)
    if identity is None or identity.get("kind") != KIND:
        check_target(location, overwrite=overwrite)
        return False
    if overwrite:  # an interrupted overwriting is taken up, and not begun again
        is_same = (identity["fingerprint"], identity["format_version"]) == (
            header.fingerprint,
            FORMAT_VERSION,
        )
        return is_same and identity.get("finished") is False
    check_format(location, attributes_of(location) or identity)
    if identity["format_version"] < FORMAT_VERSION:
        raise InputError(
            f"{location} holds a run of an earlier release, which can be queried but not added to. Give a "
            "new name, or --overwrite to replace it."
        )
    if identity["fingerprint"] != header.fingerprint:
        ours, theirs = header.input_digests, identity["digests"]
        differing = [name for name in ours | theirs if ours.get(name) != theirs.get(name)]
        raise InputError(
            f"{location} holds a run of different inputs ({', '.join(differing)}). Give a new name, or "
            "--overwrite to replace it."
        )
    return True


def bytes_held(location: Location) -> int:
    """The size of a local run, which overwriting it would free."""
    folders = [location.folder / name for name in _MEMBERS] if location.folder else []
    return sum(path.stat().st_size for folder in folders for path in folder.rglob("*") if path.is_file())


def begin(location: Location, header: Header, *, resume: bool) -> None:
    """Mark the store as this run's, and unfinished. Unless resuming, clear what is there first."""
    if not resume:
        if not read_checksummed(location, whole=False) and (twin := read_checksummed(location / SOLVES)):
            write_checksummed(location, twin, None)  # a damaged root cannot say what may be deleted
        clear(location, overwrite=True)
    write_checksummed(location, _attributes(header) | {"finished": False, "complete": False}, None)
    write_checksummed(location / SOLVES, _identity(header), None)
    write_document(location / NOTES, {}, None)
    location.delete(BOOK)
    if header.holdings:
        location.delete(POSITIONS)


def finish(
    location: Location, header: Header, failed: Mapping[str, str], hedges: Figures, mapper: Mapper = map
) -> None:
    """Gather the tasks' figures into the book, and then write the root that says that the run is over.

    `hedges` are the figures of its positions. `mapper` gathers the blocks of notes.
    """
    book = GroupWriter([location / BOOK])
    blocks = blocks_of(location, header, write_frame(book, header, failed), failed)
    with TemporaryFile("w+") as records, TemporaryFile("w+") as cubes:  # some 13 kB a note
        for gathered in mapper(Block.gather, blocks):
            book.checksums |= gathered.checksums
            for file, text in ((records, gathered.records), (cubes, gathered.cubes)):
                file.writelines([text, "\n"] if text else [])
        groups, files = _write_groups(location, header, failed, hedges, book)
        sweep_up(location, [f"{METADATA}.*", f"{NOTES}/*", f"{SOLVES}/*", *(f"{g}/**/*" for g in groups)])
        records.seek(0)
        cubes.seek(0)
        members: Members = chain(
            *(members_of(location, path) for path in [*groups, NOTES, SOLVES]),
            (line.rstrip() for line in chain(records, cubes)),
        )
        outcome = {"finished": True, "complete": not failed, "failed": dict(failed), "files": files}
        write_checksummed(location, _attributes(header) | outcome, members)


def _write_groups(
    location: Location, header: Header, failed: Mapping[str, str], hedges: Figures, book: GroupWriter
) -> tuple[list[str], Checksums]:
    """Finish the groups that belong to no task. Gives their names, and their files' checksums."""
    writers = {BOOK: book, PRICES: GroupWriter([location / PRICES])}
    if header.closes:
        _write_prices(writers[PRICES], header)
    else:
        del writers[PRICES]
    if header.holdings:
        writers[POSITIONS] = GroupWriter([location / POSITIONS])
        write_positions(writers[POSITIONS], header, hedges)
    files: Checksums = {f"{NOTES}/{METADATA}": write_document(location / NOTES, {}, None)}
    of_book: dict[str, Any] = (
        {"failed": list(failed)} | sticky_attributes(header.market) | currency_attributes(header.market)
    )
    for name, writer in writers.items():
        writer.finish()
        attributes = (
            of_book if name == BOOK else currency_attributes(header.market) if name == POSITIONS else {}
        )
        checksums = writer.checksums | {METADATA: write_document(location / name, attributes, writer.members)}
        files |= {f"{name}/{key}": checksum for key, checksum in sorted(checksums.items())}
    return list(writers), files


def _identity(header: Header) -> dict[str, Any]:
    identity = {"fingerprint": header.fingerprint, "digests": header.input_digests}
    return (
        marks(KIND, [*_MEMBERS, *[POSITIONS] * bool(header.holdings)])
        | identity
        | {"total": len(header.entries)}
    )


def _attributes(header: Header) -> dict[str, Any]:
    inputs = {name: value for name, value in header.inputs.items() if name not in ("settings", "version")}
    return _identity(header) | {
        "inputs": inputs,
        "settings": dict(header.settings),
        "versions": dict(header.versions),
        "correlation_repaired": list(header.repaired),
    }


def _write_prices(group: GroupWriter, header: Header) -> None:
    series = header.closes
    days = np.unique(np.concatenate([days for days, _ in series.values()]))
    table = np.full((len(days), len(series)), np.nan)
    for column, (own, closes) in enumerate(series.values()):
        table[np.searchsorted(days, own), column] = closes
    group.put("date", ["date"], days)
    group.put("underlying", ["underlying"], list(series))
    group.put("close", ["date", "underlying"], table)
