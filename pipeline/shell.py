"""Commands that are printed for the user to paste."""

import re
import shlex
import sys
from collections.abc import Iterable


def command_line(words: Iterable[str]) -> str:
    """A command, quoted for the platform's shell: cmd or PowerShell on Windows, and else a POSIX shell."""
    return " ".join(map(_quoted_for_windows if sys.platform == "win32" else shlex.quote, words))


def _quoted_for_windows(word: str) -> str:
    """A word with no double quote in it, as a path is. `subprocess.list2cmdline` would leave `R&D` bare."""
    if re.fullmatch(r"[\w.:/\\-]+", word):
        return word
    return '"' + re.sub(r"(\\+)$", r"\1\1", word) + '"'  # a backslash would escape the closing quote
