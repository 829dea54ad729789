"""The one place where a user's file is opened and its bytes become text."""

import codecs
import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from scenarios.support.errors import InputError, warn
from storage.readers.tabular.code_pages import KOREAN, WESTERN, guess_code_page, is_utf8_by_chance
from storage.stores.retries import IF_DENIED, is_denied

FilePath = str | os.PathLike[str]

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a"))
_DASHES = dict.fromkeys(map(ord, "‐‑‒–—―−"), "-")


def listed_paths(paths: FilePath | Iterable[FilePath]) -> list[FilePath]:
    """One path or several, as a list."""
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths)


def read_bytes(path: FilePath, max_megabytes: int) -> bytes:
    """A file's bytes. One that is missing, empty or too large is an InputError."""
    limit = max_megabytes * 2**20
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        # Windows denies opening a folder too.
        is_held = is_denied(error) and os.path.isfile(os.path.expanduser(path))  # noqa: PTH111, PTH113
        raise InputError(
            f"{path} cannot be read: {reason}. {IF_DENIED if is_held else 'Check the path.'}"
        ) from None
    if len(data) > limit:
        raise InputError(f"{path} is over {max_megabytes} MB, the limit. Keep only what is needed in it.")
    if not data.strip():
        raise InputError(f"{path} is empty. Check the path, or save it again.")
    return data


def decode(data: bytes, source: str) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or a legacy code page, with Unix line ends and composed letters."""
    declared = _declared_encoding(data)
    try:
        text = data.decode(declared or "utf-8")
    except UnicodeDecodeError as error:
        if declared or b"\0" in data.rstrip(b"\0") or _is_mostly_utf8(data):
            raise _undecodable(data, source, error.start) from None
        text = _legacy(data, source, error.start)
    else:
        if not declared and is_utf8_by_chance(text):
            text = _legacy(data, source, 0)
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError(f"{source} is not text. Save it again as CSV, XLSX or TOML, whichever it should be.")
    text = re.sub(r"\r+\n?", "\n", text)
    if text.isascii():
        return text.rstrip("\x1a")
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE))


def _declared_encoding(data: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero byte that UTF-16 puts beside ASCII letters."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_mostly_utf8(data: bytes) -> bool:
    """Whether the bytes are damaged UTF-8. Other encodings seldom give its longer sequences by chance."""
    text = data.decode("utf-8", "replace")
    damaged = text.count("\ufffd")
    return len(re.findall("[\u0800-\ufffc]", text)) > max(damaged, 1)


def _legacy(data: bytes, source: str, first_fault: int) -> str:
    """Text in the likeliest code page, with a warning where another is nearly as likely."""
    page, rival, plausible = guess_code_page(data)
    try:
        text = data.decode(page.codec)
    except UnicodeDecodeError as error:
        raise _undecodable(data, source, error.start) from None
    if not plausible and page not in (KOREAN, WESTERN):
        raise _undecodable(data, source, first_fault)
    doubtful = "[À-ÿ]" if page == WESTERN else None  # a pattern for the letters that may be misread
    if rival or not plausible:
        doubtful = r"[^\0-\x7f]"
    if doubtful and (letter := re.search(doubtful, text)):
        nearby = text[max(letter.start() - 20, 0) : letter.end() + 20]
        word = re.findall(rf"\w*{doubtful}\w*", nearby)[0]
        other = f", though it may be {rival.name}" if rival else ""
        warn(
            f"{source} is not UTF-8 and was read as {page.name}{other}. If {quoted(word)} is wrong, save it "
            "as UTF-8."
        )
    return text


def _undecodable(data: bytes, source: str, at: int) -> InputError:
    line = data.count(b"\n", 0, at) + 1
    return InputError(
        f"{source}, line {line}: is damaged, or in an encoding that is not known. Save it as UTF-8."
    )


def tidy(text: str) -> str:
    """A name without what cannot be seen: outer spaces, no-break spaces and decomposed letters."""
    if text.isascii():
        return text.strip()
    text = unicodedata.normalize("NFC", text.translate(_INVISIBLE)).replace("\xa0", " ")
    return text.strip().strip("\u200c\u200d")  # joiners mean something between letters, but not at the ends


def plain(text: str) -> str:
    """Text to be parsed: full-width letters and digits, and typographic dashes, become ASCII."""
    return text.strip() if text.isascii() else unicodedata.normalize("NFKC", tidy(text)).translate(_DASHES)


def folded(text: str) -> str:
    """A heading or keyword without case, spaces or punctuation: `Strike Date` is `strikedate`."""
    return re.sub(r"[\W_]+", "", plain(text).casefold())


def quoted(text: object) -> str:
    """A user's text for a message: in quotes, short, and with nothing that a terminal would act on."""
    shown = str(text)
    shown = shown if len(shown) <= 80 else shown[:77] + "..."
    return "'" + "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in shown) + "'"
