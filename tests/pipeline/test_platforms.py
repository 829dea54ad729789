"""Encodings and shells of other platforms, imitated."""

import io
import sys

import pytest

from pipeline.cli import main
from pipeline.shell import command_line
from scenarios import InputError
from storage.readers.tabular.text import read_bytes


@pytest.mark.parametrize(("is_terminal", "encoding"), [(False, "utf-8"), (True, "cp949")])
def test_both_streams_have_one_encoding_under_a_korean_locale(monkeypatch, is_terminal, encoding):
    class Stream(io.BytesIO):
        def isatty(self):
            return is_terminal

    streams = {name: io.TextIOWrapper(Stream(), "cp949") for name in ("stdout", "stderr")}
    for name, stream in streams.items():
        monkeypatch.setattr(sys, name, stream)
    monkeypatch.setattr(sys, "argv", ["els", "prices", "없는파일.csv"])
    with pytest.raises(SystemExit):
        main()
    streams["stderr"].flush()
    assert "없는파일.csv" in streams["stderr"].buffer.getvalue().decode(encoding)
    assert streams["stdout"].encoding == encoding


@pytest.mark.parametrize(
    ("platform", "word", "typed"),
    [
        ("win32", r"C:\데스크\run.zarr", r"C:\데스크\run.zarr"),
        ("win32", r"C:\my runs\a.zarr", r'"C:\my runs\a.zarr"'),
        ("win32", "R&D(1).zarr", '"R&D(1).zarr"'),
        ("win32", "my run\\", r'"my run\\"'),
        ("linux", "my run.zarr", "'my run.zarr'"),
    ],
)
def test_a_command_is_quoted_for_the_platforms_shell(monkeypatch, platform, word, typed):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        line = command_line(["els", "query", word])
    assert line == f"els query {typed}"


def test_an_input_that_excel_holds_is_said_to_be_open(tmp_path, monkeypatch):
    def denied(*_):
        raise PermissionError(13, "Permission denied")

    (book := tmp_path / "book.csv").write_text("id")
    monkeypatch.setattr(type(book), "open", denied)
    with pytest.raises(InputError, match=r"book\.csv cannot be read: .* open in Excel"):
        read_bytes(book, 1)
