"""The parts of a page, and its HTML. All text is plain: the template escapes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from pipeline.cluster import version

# Near the top of every report, so that one may be replaced without asking.
MARK = '<meta name="generator" content="els report">'


@dataclass(frozen=True)
class Headline:
    """One of the numbers that a page leads with."""

    name: str
    figure: str
    unit: str
    remark: str


@dataclass(frozen=True)
class Chart:
    """A chart, whose `figure` is plotly's JSON. `columns` is its width, of the page's six."""

    title: str
    caption: str
    figure: dict[str, Any]
    columns: int = 3


@dataclass(frozen=True)
class PageTable:
    """A table's cells, by heading. The first `text_columns` are text, and `columns` is its width."""

    title: str
    caption: str
    cells: Mapping[str, Sequence[str]]
    text_columns: int = 1
    columns: int = 6

    @property
    def rows(self) -> list[tuple[str, ...]]:
        """The cells, a row at a time."""
        return list(zip(*self.cells.values(), strict=True))


@dataclass(frozen=True)
class Choice:
    """Sets of charts, of which the reader sees one at a time."""

    name: str
    options: Mapping[str, Sequence[Chart]]


Block = Chart | PageTable | Choice


@dataclass(frozen=True)
class Section:
    """A titled part of a page. `remark` says how to read its blocks, or why there are none."""

    title: str
    remark: str
    blocks: Sequence[Block] = ()


@dataclass(frozen=True)
class Page:
    """A whole report. `notices` must be read before the totals are trusted, and `sources` are its footer."""

    title: str
    summary: str
    headlines: Sequence[Headline]
    notices: Sequence[str]
    sections: Sequence[Section]
    sources: Mapping[str, str] = field(default_factory=dict)


def html_of(page: Page, title: str | None = None) -> str:
    """The text of the HTML file. `title` is the user's, and goes above the page's title."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pipeline.reports", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.tests |= {
        "chart": lambda x: isinstance(x, Chart),
        "table": lambda x: isinstance(x, PageTable),
    }
    template = environment.get_template("page.html")
    return template.render(page=page, title=title, mark=MARK, plotly=get_plotlyjs(), version=version())
