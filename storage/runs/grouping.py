"""What `by` names: a table's own groupings, and the book's tags."""

import functools
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from engines.notes.terms import Note
from engines.risk.note.ladders import ALL
from scenarios.support.errors import InputError, some

PREFIX = "tag:"  # marks a tag whose name a table uses itself
NO_TAG = ""


class Grouping:
    """`own` are the groupings asked for that the table has itself, and `tags` the others.

    `notes` gives the whole book, and is called only if it is needed.
    """

    def __init__(
        self, by: str | Iterable[str], own: Sequence[str], notes: Callable[[], Sequence[Note]], table: str
    ) -> None:
        names = list(dict.fromkeys([by] if isinstance(by, str) else by))
        self.own = [name for name in names if name in own]
        self._notes = functools.cache(notes)
        known = _tags_of(self._notes()) if len(self.own) < len(names) else []
        tags = [_tag(name, known) for name in names if name not in own]
        for name in tags:
            if name not in known:
                offered = [PREFIX * (tag in own) + tag for tag in known]
                others = (
                    f"a tag: {some(offered, 20)}"
                    if known
                    else "a tag, which is a column of your own in the book"
                )
                raise InputError(f"{table} cannot be grouped by '{name}'. Use {', '.join(own)} or {others}.")
        self.tags = list(dict.fromkeys(tags))

    def labelled(self, frame: pd.DataFrame, at: int = 0) -> pd.DataFrame:
        """A frame with an index level `note`, and now one for each tag, from level `at`.

        A row that is no note's, such as that of the positions, keeps its label under every tag.
        """
        ids, index = frame.index.get_level_values("note"), frame.index.to_frame(index=False)
        taken = {*index, *frame, "note", "underlyings"}
        for place, tag in enumerate(self.tags, at):
            texts = {note.id: note.tags.get(tag, NO_TAG) for note in self._notes()}
            index.insert(place, PREFIX * (tag in taken) + tag, [texts.get(name, name) for name in ids])
        return frame.set_axis(pd.MultiIndex.from_frame(index))

    def arranged(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Rows by note that cannot be added up: those of one tag, or set of underlyings, come together."""
        keys = self.labelled(frame).index.to_frame(index=False).drop(columns="note")
        if "underlying" in self.own:
            keys["underlyings"] = frame.index.map(self._sets())
        codes = [pd.Categorical(texts, _in_order(texts, True)).codes for _, texts in keys.items()]
        order = np.lexsort([np.arange(len(frame)), *codes[::-1]])
        return (self.labelled(frame) if self.tags else frame).iloc[order]

    def totals(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A frame with an index level `note`, added up by tag. Its other levels stay.

        `note` stays only if it was asked for. `underlying`, where the frame lacks it, groups the notes by
        their set of `underlyings`. A figure that one note lacks is NaN in the total.
        """
        at = frame.index.names.index("note")
        frame = self.labelled(frame, at)
        index = frame.index.to_frame(index=False)
        if "note" not in self.own and "underlying" in self.own and "underlying" not in index:
            index.insert(
                at + len(self.tags), "underlyings", index["note"].map(self._sets()).fillna(index["note"])
            )
        index = index if "note" in self.own else index.drop(columns="note")
        keys = [
            index[name].astype(pd.CategoricalDtype(_in_order(index[name], at <= place < at + len(self.tags))))
            for place, name in enumerate(index)
        ]
        frame = frame.reset_index(drop=True)
        totals = (
            frame.groupby(keys, observed=True).sum().mask(frame.isna().groupby(keys, observed=True).any())
        )
        labels = totals.index.to_frame(index=False).set_axis(index.columns, axis=1).astype(index.dtypes)
        return totals.set_axis(labels.set_index(list(labels)).index)

    def _sets(self) -> dict[str, str]:
        order = list(dict.fromkeys(name for note in self._notes() for name in note.underlyings))
        return {note.id: "/".join(sorted(note.underlyings, key=order.index)) for note in self._notes()}


def names_in(texts: Sequence[str], notes: Callable[[], Sequence[Note]]) -> list[str]:
    """The names that some `--by` flags give. A comma parts two names, unless it is in a tag's own."""
    tags = _tags_of(notes()) if any("," in text for text in texts) else []
    return [name for text in texts for name in ([text] if _tag(text, tags) in tags else text.split(","))]


def _tags_of(notes: Iterable[Note]) -> list[str]:
    """The names of a book's tags."""
    return list(dict.fromkeys(name for note in notes for name in note.tags))


def _tag(name: str, known: Sequence[str]) -> str:
    return name if name in known else name.removeprefix(PREFIX)


def _in_order(labels: pd.Series, is_tag: bool) -> list:
    """A tag's texts are sorted, and other labels keep their order. No tag, and `all`, come last."""
    found = labels.unique()
    return sorted(found, key=lambda text: (text == NO_TAG, text) if is_tag else text == ALL)
