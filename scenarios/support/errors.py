"""The errors and warnings for input that is at fault."""

import difflib
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

_PACKAGES = ("pipeline", "storage", "engines", "scenarios")


class InputError(ValueError):
    """Bad input. The message says where it is, what is wrong and how to mend it."""


class InputWarning(UserWarning):
    """Input that was used but deserves a look, such as a long gap in a price history."""


class InputNotice(InputWarning):
    """News that sound input brings, such as a knock-in today. `--strict` lets it pass."""


def warn(message: str, kind: type[InputWarning] = InputWarning) -> None:
    """Tell the user of input that deserves a look. The message says where it is and what to do."""
    # The warning points at the user's line, which is the caller of the outermost frame of ours.
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    is_ours = [frame.f_globals.get("__name__", "").partition(".")[0] in _PACKAGES for frame in frames]
    warnings.warn(message, kind, stacklevel=len(is_ours) - is_ours[::-1].index(True) + 1)


def is_strict() -> bool:
    """Whether an InputWarning would be raised as an error, as under `--strict`."""
    general = (
        action for action, text, kind, *_ in warnings.filters if not text and issubclass(InputWarning, kind)
    )
    return next(general, "") == "error"


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place`, such as a file and row, in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        if not place or str(error).startswith(place):
            raise
        raise InputError(f"{place}: {error}") from None


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the likely name, or else lists what there is."""
    by_folded = {option.casefold(): option for option in known}
    if close := difflib.get_close_matches(name.casefold(), by_folded, n=1):
        return f"Did you mean '{by_folded[close[0]]}'?"
    return f"There are: {some(list(by_folded.values()), 20) or 'none'}."


def some(items: Sequence[str], most: int = 3) -> str:
    """The first few of a list, for a message."""
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")
