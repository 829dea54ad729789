"""Grouping a table's rows by note, by set of underlyings, or by tag: a column that users add to a book."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from engines.notes.terms import Note
from engines.risk.note.ladders import ALL
from scenarios.support.errors import InputError, some

PREFIX = "tag:"  # marks a tag whose name a table uses itself
NO_TAG = ""


class Grouping:
    """The names in a caller's `by`, split into those that the table offers (`built_in`) and `tags`.

    `notes` gives the whole book, and is called only if it is needed. `table` names the table in errors.
    """

    def __init__(
        self, by: str | Iterable[str], offered: Sequence[str], notes: Callable[[], Sequence[Note]], table: str
    ) -> None:
        names = list(dict.fromkeys([by] if isinstance(by, str) else by))
        self.built_in = [name for name in names if name in offered]
        self._notes = functools.cache(notes)
        known = _tags_of(self._notes()) if len(self.built_in) < len(names) else []
        self.tags = list(dict.fromkeys(_tag(name, known) for name in names if name not in offered))
        if unknown := [tag for tag in self.tags if tag not in known]:
            spelt = [PREFIX + tag if tag in offered else tag for tag in known]
            others = (
                f"a tag: {some(spelt, 20)}" if known else "a tag, which is a column of your own in the book"
            )
            raise InputError(
                f"{table} cannot be grouped by '{unknown[0]}'. Use {', '.join(offered)} or {others}."
            )

    @property
    def note_level(self) -> list[str]:
        """`["note"]` if the table needs a row for each note, to show or to add up by tag; else empty."""
        return ["note"] if self.tags or "note" in self.built_in else []

    def labelled(self, frame: pd.DataFrame, at: int = 0) -> pd.DataFrame:
        """A frame indexed by `note`, with one more index level for each tag, inserted from level `at`.

        A row that is not in the book keeps its label under every tag.
        """
        ids, index = frame.index.get_level_values("note"), frame.index.to_frame(index=False)
        taken = {*index, *frame, "note", "underlyings"}
        for place, tag in enumerate(self.tags, at):
            texts = {note.id: note.tags.get(tag, NO_TAG) for note in self._notes()}
            index.insert(place, PREFIX + tag if tag in taken else tag, [texts.get(id_, id_) for id_ in ids])
        return frame.set_axis(pd.MultiIndex.from_frame(index))

    def arranged(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Rows by note that cannot be added up, sorted so that each tag or set of underlyings is together."""
        keys = self.labelled(frame).index.to_frame(index=False).drop(columns="note")
        if "underlying" in self.built_in:
            keys["underlyings"] = frame.index.map(self._sets())
        codes = [pd.Categorical(texts, _in_order(texts, is_tag=True)).codes for _, texts in keys.items()]
        order = np.lexsort([np.arange(len(frame)), *codes[::-1]])
        return (self.labelled(frame) if self.tags else frame).iloc[order]

    def totals(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A frame indexed by `note`, added up by tag. Its other index levels stay.

        `note` stays only if it was asked for. `underlying`, where the frame lacks it, groups the notes by
        their set of `underlyings`. A figure that one note lacks is NaN in the total.
        """
        at = frame.index.names.index("note")
        frame, tag_levels = self.labelled(frame, at), range(at, at + len(self.tags))
        index = frame.index.to_frame(index=False)
        if "note" not in self.built_in:
            ids = index.pop("note")
            if "underlying" in self.built_in and "underlying" not in index:
                index.insert(tag_levels.stop, "underlyings", ids.map(self._sets()).fillna(ids))
        keys = [
            index[name].astype(pd.CategoricalDtype(_in_order(index[name], is_tag=place in tag_levels)))
            for place, name in enumerate(index)
        ]
        totals = sums_by(frame.reset_index(drop=True), keys)
        labels = totals.index.to_frame(index=False).set_axis(index.columns, axis=1).astype(index.dtypes)
        return totals.set_axis(labels.set_index(list(labels)).index)

    def _sets(self) -> dict[str, str]:
        """Each note's underlyings as one label, such as `A/B`, in order of first use in the book."""
        order = list(dict.fromkeys(name for note in self._notes() for name in note.underlyings))
        return {note.id: "/".join(sorted(note.underlyings, key=order.index)) for note in self._notes()}


def sums_by(values: Any, keys: Any, sort: bool = True) -> Any:
    """A frame or a series added up by `keys`. A sum with a NaN in it is NaN, which pandas 2 cannot do."""
    sums = values.groupby(keys, observed=True, sort=sort).sum()
    return sums.mask(values.isna().groupby(keys, observed=True, sort=sort).any())


def names_in(texts: Sequence[str], notes: Callable[[], Sequence[Note]]) -> list[str]:
    """The groupings in some comma-separated texts. A text that is a tag's whole name is not split."""
    tags = _tags_of(notes()) if any("," in text for text in texts) else []
    return [name for text in texts for name in ([text] if _tag(text, tags) in tags else text.split(","))]


def _tags_of(notes: Iterable[Note]) -> list[str]:
    return list(dict.fromkeys(name for note in notes for name in note.tags))


def _tag(name: str, known: Sequence[str]) -> str:
    return name if name in known else name.removeprefix(PREFIX)


def _in_order(labels: pd.Series, is_tag: bool) -> list:
    """A tag's texts are sorted, and other labels keep their order. No tag, and `all`, come last."""
    return sorted(labels.unique(), key=lambda text: (text == NO_TAG, text) if is_tag else text == ALL)
