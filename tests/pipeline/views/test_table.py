"""One definition serves the terminal, JSON, files and reports."""

import datetime as dt
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

from engines.hedging.result_tables import TABLES
from pipeline.reports.page_tables import page_table
from pipeline.reports.wording import Money
from pipeline.views.columns import PNL, fraction
from pipeline.views.destination import Destination
from pipeline.views.price_views import FIGURES
from pipeline.views.result_views import RESULT_TABLES
from pipeline.views.run_views import RUN_TABLES, RunTable
from pipeline.views.table import Column, Table
from pipeline.views.terminal import print_view
from tests.runs import write_inputs
from tests.support import els

ROWS = [
    {"pnl": -1234567.0, "note": "{a}", "move": 0.05, "day": dt.date(2026, 1, 5), "count": 1200},
    {"pnl": np.nan, "note": "b", "move": -0.0, "day": None, "count": 3},
]
COLUMNS = {"note": Column("Note"), "move": fraction("Move", "{:+z.1%}"), "pnl": PNL}
TABLE = Table("moves", "Moves of {who}, {units}", lambda: ROWS, COLUMNS, "in won", "Made up.")


@pytest.mark.parametrize("rows", [ROWS, pd.DataFrame(ROWS)], ids=["records", "frame"])
def test_the_terminal_has_text_first_and_each_columns_format(rows, capsys):
    print_view(TABLE.view(rows, who="{Kim}"))
    assert capsys.readouterr().out.splitlines() == [
        "Moves of {Kim}, in won",
        "note   day                    P&L    move   count",
        "─" * 49,
        "{a}    2026-01-05   -1,234,567.00   +5.0%   1,200",
        "b                                   +0.0%       3",
        "",
        "Made up.",
    ]


def test_a_page_has_the_labelled_columns_with_amounts_in_its_unit():
    table = page_table(TABLE, ROWS, "Moves", "", Money(1e6, "m", "KRW millions", 1, "KRW"), note="Id")
    assert (list(table.cells), table.text_columns) == (["Id", "Move", "P&L"], 1)
    assert table.rows == [("{a}", "+5.0%", "−1.2"), ("b", "+0.0%", "–")]


def test_a_workbook_has_each_columns_unit(tmp_path):
    Destination(False, tmp_path / "t.xlsx", currency="KRW").show_table(TABLE.read(who="Kim"))
    sheet, about = openpyxl.load_workbook(tmp_path / "t.xlsx").worksheets
    assert [cell.number_format for cell in sheet[1]] == ['@" (KRW, desk\'s side)"', *"@@@@"]
    assert (sheet["C2"].number_format, about["B2"].value) == ("0.00%", "Moves of Kim, in won. Made up.")


def test_a_unit_is_the_tables_and_not_guessed_from_a_name():
    assert RESULT_TABLES["ledger"].column("delta:A").unit == "per point of level, holder's side"
    assert RESULT_TABLES["explain"].column("delta").unit == PNL.unit
    assert "delta_with_probability" not in FIGURES


def test_a_new_table_of_a_run_takes_one_definition(tmp_path, monkeypatch):
    table = RunTable("base", "Base", lambda tables: tables.pnl().iloc[:1, 1:2], {"pnl": PNL}, options=())
    monkeypatch.setitem(RUN_TABLES, "base", table)
    assert els(*write_inputs(tmp_path, 1), "--out", tmp_path / "run.zarr").code == 0
    command = ("query", tmp_path / "run.zarr", "--show", "base")
    assert els(*command, "--json").json["rows"] == [{"scenario": "base", "pnl": 0.0}]
    assert "P&L" in els(*command).out
    assert "--by does not apply" in els(*command, "--by", "note").err


def test_the_help_names_every_table():
    words = re.findall(r"[\w-]+", re.sub(r"-\n +", "-", els("query", "--help").out))
    assert {*RUN_TABLES, *RESULT_TABLES} <= set(words)
    assert list(RESULT_TABLES) == list(TABLES)
