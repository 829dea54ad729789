"""File names for users' text, such as note ids, which may hold any character."""

import hashlib
import re
import unicodedata
from collections.abc import Iterable

_PLAIN = re.compile(r"[^\W_]([\w&.+ -]{0,58}\w)?")
# Names that mean something to Zarr, or to Windows.
_TAKEN = re.compile(r"zarr\.json|(con|prn|aux|nul|com\d|lpt\d)(\..*)?|.*\.partial", re.IGNORECASE)


def safe_names(texts: Iterable[str], reserved: Iterable[str] = ()) -> list[str]:
    """A name for each text: the text if every file system accepts it, and else its letters and a hash.

    No two names differ only in case, and none is among `reserved`.
    """
    used, names = {name.casefold() for name in reserved}, []
    for text in texts:
        name = text
        is_plain = _PLAIN.fullmatch(text) and unicodedata.is_normalized("NFC", text)
        if not is_plain or _TAKEN.fullmatch(text) or text.casefold() in used:
            letters = re.sub(r"[\W_]+", "-", unicodedata.normalize("NFC", text)).strip("-")[:40] or "x"
            name = f"{letters}~{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:12]}"
        used.add(name.casefold())
        names.append(name)
    return names
