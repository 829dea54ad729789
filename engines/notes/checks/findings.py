"""Warnings about notes, gathered by cause, so that a large book gets one for each."""

from collections import defaultdict
from collections.abc import Hashable

from engines.notes.terms import Note
from scenarios.support.errors import InputWarning, some, warn


class Findings:
    """Collects what is wrong with notes, to warn once for each cause. `kind` is the warnings' category."""

    def __init__(self, kind: type[InputWarning] = InputWarning) -> None:
        self._kind = kind
        self._found: dict[Hashable, dict[str, str]] = defaultdict(dict)

    def add(self, cause: Hashable, note: Note, message: str, day: object = None) -> None:
        """Record a finding. The message gives this note's figures, and the remedy."""
        label = repr(note.id) + (f" on {day}" if day is not None else "")
        self._found[cause].setdefault(label, f"{note.place}: {message}")

    def warn(self) -> None:
        """Tell each cause by its first finding, and name the others."""
        for found in self._found.values():
            first, *others = found
            warn(found[first] + (f" Likewise {some(others, 5)}." if others else ""), self._kind)
