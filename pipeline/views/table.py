"""A table's definition, and the view that it gives of some data. Nothing here loads pandas."""

import datetime as dt
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import pandas as pd

Records: TypeAlias = list[dict[str, Any]]
Rows: TypeAlias = "pd.DataFrame | Records"


@dataclass(frozen=True)
class Column:
    """How one column is shown. JSON and files use its plain name and its exact values.

    Attributes:
        label: its heading in a report. A report leaves out the columns that have none.
        unit: shown after its name in a workbook. `{desk}` stands for the currency and "desk's side".
        form: turns a figure into text. The default has the table's `decimals`, or none for integers.
        heading: its heading on the terminal. The default is its name, with spaces for underscores.
        is_money: whether it is in the book's currency, which a report scales to millions or billions.
    """

    label: str = ""
    unit: str = ""
    form: Callable[[float], str] | None = None
    heading: str = ""
    is_money: bool = False


@dataclass(frozen=True, eq=False)
class Table:
    """The definition of a table. `title` and `units` may have `{fields}`, which `view` fills in.

    Attributes:
        name: its name for `--show`, in JSON and in a workbook.
        title: the line above it. `{units}` stands for `units`.
        rows: gets its rows from its source, such as a run's `Tables` or a backtest's result.
        columns: by name, in a report's order. One entry `delta` serves `delta:HSCEI` and its like too.
        units: a phrase on its units and signs, which JSON gives apart from the title.
        footnote: a sentence under it.
        other_columns: serves the columns that `columns` does not name.
        decimals: of the figures whose column has no `form`.
        printed: the columns that the terminal shows, in order, where the rows have them. The default is all.
        on_terminal: trims or splits a view that is too wide to print whole.
        has_plain_headings: whether the terminal's headings keep their underscores, as JSON's keys do.
    """

    name: str
    title: str
    rows: Callable[..., Rows]
    columns: Mapping[str, Column]
    units: str = ""
    footnote: str = ""
    other_columns: Column = Column()
    decimals: int = 2
    printed: Sequence[str] = ()
    on_terminal: Callable[["View"], Iterable["View"]] = lambda view: [view]
    has_plain_headings: bool = False

    def column(self, name: str) -> Column:
        """The definition of the column `name`, with its heading filled in."""
        family, colon, member = name.partition(":")
        column = self.columns.get(family, self.other_columns)
        if colon:
            heading = f"{column.heading}: {member}" if column.heading else name
            return replace(column, heading=heading, label=column.label and f"{column.label} {member}")
        default = name if self.has_plain_headings else name.replace("_", " ")
        return replace(column, heading=column.heading or default)

    def with_forms(self, forms: Mapping[str, Callable[[float], str]]) -> "Table":
        """A copy in which these columns have other number formats."""
        changed = {name: replace(self.columns[name], form=form) for name, form in forms.items()}
        return replace(self, columns={**self.columns, **changed})

    def read(self, *source: Any, **fields: Any) -> "View":
        """Get the rows from `source`, and give their view."""
        return self.view(self.rows(*source), **fields)

    def view(self, rows: Rows, **fields: Any) -> "View":
        """The view of rows that were got already. Users' text goes in `fields`, so its braces stay text."""
        units = self.units.format(**fields)
        return View(replace(self, title=self.title.format(units=units, **fields), units=units), rows)


@dataclass(frozen=True, eq=False)
class View:
    """A table with its rows, and with its texts filled in: the input of every renderer.

    Rows may be a list of dictionaries, so that `els price` can print without loading pandas.
    """

    table: Table
    rows: Rows

    def changed(self, rows: "Rows | None" = None, **attributes: Any) -> "View":
        """A copy with other rows, or with other attributes of its table."""
        return View(replace(self.table, **attributes), self.rows if rows is None else rows)

    def without(self, *names: str) -> "View":
        """A copy that lacks these columns."""
        return self.changed(self.frame.drop(columns=list(names), errors="ignore"))

    @property
    def names(self) -> list[str]:
        """The names of the columns that the rows have."""
        if isinstance(self.rows, list):
            return list(dict.fromkeys(name for row in self.rows for name in row))
        return list(self.rows)

    @property
    def frame(self) -> "pd.DataFrame":
        """The rows as a DataFrame."""
        import pandas as pd

        return pd.DataFrame(self.rows) if isinstance(self.rows, list) else self.rows

    def values(self, name: str) -> list[Any]:
        """A column's values, with None for those that are missing."""
        if isinstance(self.rows, list):
            return [None if (value := row.get(name)) != value else value for row in self.rows]
        return self.rows[name].astype(object).where(self.rows[name].notna(), None).tolist()

    def is_figure(self, name: str) -> bool:
        """Whether a column holds numbers, as opposed to text, dates or flags."""
        if isinstance(self.rows, list):
            values = (row[name] for row in self.rows if row.get(name) is not None)
            return all(isinstance(value, Real) and not isinstance(value, bool) for value in values)
        return self.rows[name].dtype.kind in "iuf"

    def texts(self, name: str, missing: str = "", empty: str = "") -> list[str]:
        """A column's values as text, with stand-ins for a `missing` value and for an `empty` string."""
        form = (self.table.column(name).form or self._figure_text) if self.is_figure(name) else _text
        return [missing if value is None else form(value) or empty for value in self.values(name)]

    def _figure_text(self, value: float) -> str:
        return f"{value:,}" if isinstance(value, Integral) else f"{value:z,.{self.table.decimals}f}"


def _text(value: Any) -> str:
    return f"{value:%Y-%m-%d}" if isinstance(value, dt.date) else str(value)
