"""JSON with a long list in it, such as a book's notes: held compressed, and written a piece at a time."""

import json
import zlib
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

_ITEMS_A_BLOCK = 64
# A file has the compact form. Checksums and digests are of the canonical one, whose keys are sorted.
COMPACT = json.JSONEncoder(allow_nan=False, separators=(",", ":"))
CANONICAL = json.JSONEncoder(sort_keys=True)


class PackedList:
    """A list of JSON values, held as compressed blocks of its compact and its canonical text."""

    def __init__(self, items: Iterable[Any]) -> None:
        self._blocks: dict[json.JSONEncoder, list[bytes]] = {COMPACT: [], CANONICAL: []}
        items = iter(items)
        while block := list(islice(items, _ITEMS_A_BLOCK)):
            for form, blocks in self._blocks.items():
                blocks.append(zlib.compress(form.encode(block).encode(), 1))

    def __iter__(self) -> Iterator[Any]:
        for block in self._blocks[COMPACT]:
            yield from json.loads(zlib.decompress(block))

    def pieces(self, form: json.JSONEncoder) -> Iterator[bytes]:
        """The list's JSON text in one of the two forms, a block at a time."""
        yield b"["
        for number, block in enumerate(self._blocks[form]):
            separator = form.item_separator.encode() if number else b""
            yield separator + zlib.decompress(block)[1:-1]  # without the block's brackets
        yield b"]"


def json_pieces(value: Any, form: json.JSONEncoder) -> Iterator[bytes]:
    """A value's JSON text in pieces, with each PackedList in it written as a plain list."""
    if isinstance(value, PackedList):
        yield from value.pieces(form)
    elif _holds_packed(value):
        for number, key in enumerate(sorted(value) if form.sort_keys else value):
            opening = form.item_separator if number else "{"
            yield f"{opening}{form.encode(key)}{form.key_separator}".encode()
            yield from json_pieces(value[key], form)
        yield b"}"
    else:
        yield form.encode(value).encode()


def _holds_packed(value: Any) -> bool:
    if isinstance(value, dict):
        return any(map(_holds_packed, value.values()))
    return isinstance(value, PackedList)
