"""Every `sh` and `python` block of the manual runs, page by page, beside the demo's files."""

import re
import shlex
from pathlib import Path

import pytest

from pipeline.demo import write_inputs
from tests.support import els

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.stem)
def test_examples_run(page, tmp_path, monkeypatch):
    write_inputs(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {"__name__": "__main__"}
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
            continue
        for line in filter(str.strip, code.replace("\\\n", " ").splitlines()):
            command, _, redirected = line.partition(" > ")
            program, *arguments = shlex.split(command, comments=True)
            outcome = els(*arguments)
            assert (program, outcome.code) == ("els", 0), f"{line}\n{outcome.err}"
            if redirected:
                Path(redirected.strip()).write_text(outcome.out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]


def test_no_example_writes_a_store_that_the_demo_or_another_page_has():
    """A reader tries them all in one folder."""
    writers = {"run.zarr": "the demo", "hedge.zarr": "the demo"}
    for page in PAGES:
        code = "\n".join(code for _, code in examples(page))
        for store in re.findall(r"""(?:--out |out="|pipeline\.run\([^\n]*?")([\w-]+\.zarr)""", code):
            assert writers.setdefault(store, page.name) == page.name, store


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_source_files_that_a_page_names_exist(page):
    named = re.findall(r"`((?:pipeline|storage|engines|scenarios|tests)/[\w/.]*)`", page.read_text())
    assert [path for path in named if not (ROOT / path).exists()] == []
