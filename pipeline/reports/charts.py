"""Charts as plotly's JSON, in one style. Users' text gets into a chart only through `label`."""

import html
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pipeline.reports.wording import numbers

Json = dict[str, Any]

BLUE, ORANGE, GREEN, RED, GREY, INK = "#2563a8", "#e08a1e", "#2a9080", "#c23b3b", "#8a96a6", "#1b2738"
_COLOURS = (BLUE, ORANGE, GREEN, "#8659b0", RED, "#5fb0dd", "#8c6a4a", "#d672a8", "#93a02f", GREY)
_DASHES = ("solid", "dash", "dot", "dashdot")
_DIVERGING = [[0, "#cf5148"], [0.5, "#fafafa"], [1, "#4585c7"]]
_DIGITS = 6
_LONGEST_LABEL = 36
_MOST_CELLS_WRITTEN = 11
_MOST_LEVEL_CHARACTERS = 60  # of all the labels under a heat map; more are slanted


def label(text: str, longest: int = _LONGEST_LABEL) -> str:
    """Users' text, shortened and escaped so that plotly reads it neither as HTML nor as a template."""
    if len(text) > longest:  # ids often differ only at the end
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return html.escape(text, quote=False).replace("%", "&#37;")


def colour(index: int) -> str:
    """The colour of a strategy or an underlying, the same in every chart."""
    return _COLOURS[index % len(_COLOURS)]


def listed(values: Any) -> list[Any]:
    """Dates as text, or figures to six digits of the largest, with null for NaN."""
    array = np.asarray(values)
    if array.dtype.kind in "MO":
        return array.astype("datetime64[D]").astype(str).tolist()
    array = array.astype(float)
    largest = np.abs(array[np.isfinite(array)]).max(initial=0.0) or 1.0
    rounded = array.round(_DIGITS - 1 - int(np.log10(largest) // 1)) + 0.0
    return np.where(np.isfinite(array), rounded, np.array(None)).tolist()


def thinned(count: int, most: int) -> np.ndarray:
    """At most `most` of the indices below `count`, evenly spread from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def line(name: str, y: Any, shade: str, x: Any = None, **style: Any) -> Json:
    """A line of `y` against `x`. Without `x`, it takes that of its figure."""
    trace: Json = {"type": "scatter", "mode": "lines", "name": label(name), "y": listed(y)}
    trace |= {"line": {"color": shade, "width": 1.7, **style}}
    return trace if x is None else trace | {"x": listed(x)}


def nth_line(index: int, name: str, y: Any, x: Any = None, **style: Any) -> Json:
    """One of several lines. Once the colours run out, they come again with another dash."""
    return line(name, y, colour(index), x, dash=_DASHES[index // len(_COLOURS) % len(_DASHES)], **style)


def points(name: str, x: Any, y: Any, shade: str, texts: Sequence[str] = (), **style: Any) -> Json:
    """Markers, with a text for each that shows under the pointer."""
    trace: Json = {"type": "scatter", "mode": "markers", "name": label(name), "x": listed(x), "y": listed(y)}
    return trace | {"marker": {"color": shade, "size": 9, **style}, "text": [label(t, 80) for t in texts]}


def figure(traces: Sequence[Json], xaxis: Json, yaxis: Json, x: Any = None, **layout: Any) -> Json:
    """Traces on two axes. `x` is for the traces that have none."""
    style = {
        "font": {"family": "Segoe UI, Helvetica Neue, Arial, sans-serif", "size": 12, "color": "#465366"},
        "margin": {"l": 10, "r": 10, "t": 10, "b": 10},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "hoverlabel": {"namelength": -1},
        "hovermode": "closest" if x is None else "x unified",
        "xaxis": xaxis,
        "yaxis": yaxis,
    }
    return {"data": list(traces), "layout": style | layout} | ({} if x is None else {"x": listed(x)})


def over_time(traces: Sequence[Json], unit: str, dates: Any, **layout: Any) -> Json:
    """Traces against `dates`, on an axis in `unit`."""
    return figure(traces, date_axis(), axis(unit), dates, **layout)


def axis(title: str = "", **more: Any) -> Json:
    """An axis of figures, unless `type` says otherwise."""
    lines = {"gridcolor": "#edf0f4", "zerolinecolor": "#b4bdc9", "automargin": True, "ticklabelstandoff": 4}
    digits = {"tickformat": ",~f", "hoverformat": ",.5~r"}
    heading = {"text": title, "standoff": 8, "font": {"size": 12}}
    return {"type": "linear", "title": heading} | lines | digits | more


def date_axis() -> Json:
    """An axis of days."""
    return axis(type="date", tickformat="", hoverformat="%Y-%m-%d")


def named_axis(names: Sequence[str], title: str = "", **more: Any) -> Json:
    """An axis with names at 0, 1, 2 ..., so that plotly cannot take one for a number or a date."""
    shown = thinned(len(names), 25).tolist()
    ticks = {"tickvals": shown, "ticktext": [label(names[index]) for index in shown]}
    return axis(label(title, 60), showgrid=False, zeroline=False, ticks="", **ticks | more)


def bar(name: str, marker: Json, **values: Any) -> Json:
    """A series of bars, from its `x` or `y` values or both."""
    trace = {"type": "bar", "name": label(name), "marker": marker}
    return trace | {key: listed(array) for key, array in values.items()}


def bars(names: Sequence[str], series: Mapping[str, Any], unit: str, **layout: Any) -> Json:
    """A group of horizontal bars for each name, from the top down."""
    placing = {"orientation": "h", "y": list(range(len(names))), "hovertemplate": "%{x}"}
    traces = [
        bar(name, {"color": colour(i)}, x=values) | placing for i, (name, values) in enumerate(series.items())
    ]
    return figure(traces, axis(unit), named_axis(names, autorange="reversed"), bargap=0.3, **layout)


def monthly(months: Sequence[str], series: Mapping[str, Any], unit: str) -> Json:
    """A stack of upright bars for each month, such as 2026-08."""
    traces = [bar(name, {"color": colour(i)}, y=values) for i, (name, values) in enumerate(series.items())]
    across = axis(type="date", tickformat="%Y-%m", hoverformat="%Y-%m", showgrid=False)
    return figure(traces, across, axis(unit), np.array(months, "datetime64[M]"), barmode="relative")


def waterfall(names: Sequence[str], steps: Any, unit: str, decimals: int) -> Json:
    """Steps from the top down, and their total under the last name."""
    trace: Json = {"type": "waterfall", "orientation": "h"}
    trace |= {"x": listed([*steps, 0]), "y": list(range(len(names)))}
    trace |= {"measure": ["relative"] * len(steps) + ["total"], "hoverinfo": "skip"}
    trace |= {"text": numbers([*steps, sum(steps)], decimals), "textposition": "outside", "cliponaxis": False}
    trace |= {"connector": {"line": {"color": GREY, "width": 0.5}}, "constraintext": "none"}
    for kind, shade in {"increasing": BLUE, "decreasing": RED, "totals": INK}.items():
        trace[kind] = {"marker": {"color": shade}}
    ends = np.cumsum([0, *steps])
    room = 0.2 * np.ptp(ends) or 1.0  # for the figures beside the bars
    span = [float(ends.min() - room), float(ends.max() + room)]
    return figure([trace], axis(unit, range=span), named_axis(names, autorange="reversed"))


def heat_map(
    values: Any, x: Sequence[str], y: Sequence[str], titles: tuple[str, str] = ("", ""), limit: float = 0.0
) -> Json:
    """A heat map of `values` by (y, x), gains in blue and losses in red. Few cells show their figures.

    `limit` is the figure that gets the deepest colour. Maps with the same one share colours and decimals.
    """
    trace: Json = {"type": "heatmap", "z": listed(values), "x": list(range(len(x))), "y": list(range(len(y)))}
    trace |= {"colorscale": _DIVERGING, "zmid": 0, "xgap": 2, "ygap": 2, "hoverongaps": False}
    trace |= {"zmin": -limit, "zmax": limit, "zauto": False} if limit else {}
    trace["text"] = [[f"{label(row, 80)}, {label(column, 80)}" for column in x] for row in y]
    trace["hovertemplate"] = "%{text}: %{z:,.5~r}<extra></extra>"
    if max(len(x), len(y)) <= _MOST_CELLS_WRITTEN:
        form = ",.0f" if (limit or np.nanmax(np.abs(values))) >= 100 else ",.2f"
        trace |= {
            "texttemplate": f"%{{z:{form}}}",
            "textfont": {"color": INK, "size": 12},
            "showscale": False,
        }
    slant = {"tickangle": -30} if sum(map(len, x)) > _MOST_LEVEL_CHARACTERS else {}
    return figure(
        [trace],
        named_axis(x, titles[0], ticklabeloverflow="allow", **slant),
        named_axis(y, titles[1], autorange="reversed"),
    )


def surface(dates: Any, levels: Any, values: Any, *, signed: bool) -> Json:
    """A trace that shows `values` by (date, level) as colours.

    The scale of a `signed` Greek ends at the 98th percentile of its size, or its spikes would hide the rest.
    """
    trace: Json = {
        "type": "heatmap",
        "x": listed(dates),
        "y": listed(levels),
        "z": listed(np.transpose(values)),
    }
    trace["hovertemplate"] = "%{x}, level %{y}: %{z:,.4~r}<extra></extra>"
    trace["colorbar"] = {"thickness": 10, "outlinewidth": 0}
    limit = float(np.nanquantile(np.abs(values), 0.98)) or 1.0
    return trace | (
        {"colorscale": _DIVERGING, "zmin": -limit, "zmax": limit} if signed else {"colorscale": "Viridis"}
    )


def rule(direction: str, at: float, text: str, shade: str) -> Json:
    """A dotted line across a chart, at a value of `x` or of `y`."""
    other = "y" if direction == "x" else "x"
    ends = {f"{direction}0": at, f"{direction}1": at, f"{other}ref": "paper", f"{other}0": 0, f"{other}1": 1}
    words = {"text": text, "font": {"size": 11, "color": shade}, "textangle": 0, "xanchor": "left"}
    words |= {"textposition": "end" if direction == "x" else "start", "yanchor": "top", "padding": 3}
    return {"type": "line", "line": {"color": shade, "width": 1, "dash": "dot"}, "label": words} | ends
