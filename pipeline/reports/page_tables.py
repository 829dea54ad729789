"""A table's definition as a block of a page."""

from pipeline.reports.page import PageTable
from pipeline.reports.wording import MISSING, Money, with_true_minus
from pipeline.views.table import Rows, Table, View


def page_table(
    table: Table, rows: Rows, title: str, caption: str, money: Money | None = None, **labels: str
) -> PageTable:
    """The columns of `rows` that have a label, in the order of the definition, with amounts in `money`.

    `labels` replace those of the definition, by column. An empty one leaves its column out.
    """
    view, cells, are_figures = View(table, rows), {}, []
    for name in (name for key in table.columns for name in view.names if name.partition(":")[0] == key):
        column = table.column(name)
        if not (label := labels.get(name, column.label)):
            continue
        if money and column.is_money:
            cells[label] = money.cells(view.frame[name])
        elif view.is_figure(name):
            cells[label] = [with_true_minus(text) for text in view.texts(name, MISSING)]
        else:
            cells[label] = view.texts(name, MISSING, MISSING)
        are_figures.append(view.is_figure(name))
    return PageTable(title, caption, cells, text_columns=[*are_figures, True].index(True))
