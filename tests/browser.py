"""Opening a report in headless Chromium, and reading its tables."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
needs_chromium = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")

_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"),
    "--virtual-time-budget=60000",
)
# Goes through every choice as a reader would, and leaves what it saw in place of the page.
_PROBE = """<script>
const faults = [];
addEventListener("error", (event) => faults.push(event.message));
addEventListener("unhandledrejection", (event) => faults.push(String(event.reason)));
addEventListener("securitypolicyviolation", (event) => faults.push(event.blockedURI));
console.error = window.alert = (...words) => faults.push(words.join(" "));
addEventListener("load", async () => {
  const all = (selector, root = document) => [...root.querySelectorAll(selector)];
  for (const select of all("select")) {
    for (const option of select.options) {
      option.selected = true;
      select.dispatchEvent(new Event("change"));
    }
  }
  await new Promise((resolve) => setTimeout(resolve, 500));
  const charts = all(".chart").map((chart) => ({
    title: chart.ariaLabel,
    marks: all(".js-line, .point, .hm image", chart).filter((mark) => !mark.closest(".legend")).length,
    texts: all("text", chart).map((text) => text.textContent),
  }));
  for (const figure of all(".figure")) {
    if (figure.scrollWidth > figure.clientWidth) faults.push(`${figure.textContent} overflows its tile`);
  }
  const table = all("table").at(-1);
  all("th", table).at(-1).click();
  const sorted = all("tbody tr", table).map((row) => row.lastChild.textContent);
  const requests = performance.getEntriesByType("resource").map((entry) => entry.name);
  const seen = { faults, charts, sorted, requests, links: all("svg a, main a, main img").length };
  document.documentElement.textContent = "SEEN" + JSON.stringify(seen) + "SEEN";
});
</script>"""


def chromium(scratch):
    """The command of a browser with no window and no network."""
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    return [CHROMIUM, *_FLAGS, *["--no-sandbox"] * as_root, f"--user-data-dir={scratch / 'profile'}"]


def seen_in_browser(report, scratch):
    """What a report shows. It must have drawn every chart, with no fault and no request."""
    probed = scratch / "probed.html"
    probed.write_text(report.read_text("utf-8").replace("<title>", _PROBE + "<title>", 1), "utf-8")
    command = [*chromium(scratch), "--window-size=1320,900", "--dump-dom", probed.as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300)
    seen = json.loads(html.unescape(re.search("SEEN({.*})SEEN", done.stdout, re.DOTALL)[1]))
    assert (seen["faults"], seen["requests"], seen["links"]) == ([], [], 0)
    assert seen["charts"]
    assert [chart["title"] for chart in seen["charts"] if not chart["marks"]] == []
    return seen


def body_of(report):
    """A report's HTML without the scripts that every one has."""
    return report.read_text("utf-8").partition("</main>")[0]


def _cards(report, title):
    cards = re.findall(r"<figure.*?<h3>(.*?)</h3>(.*?)</figure>", body_of(report), re.DOTALL)
    return [card for heading, card in cards if html.unescape(heading) == title]


def table_of(report, title):
    """A table's rows by their first cell, each by heading."""
    (card,) = _cards(report, title)
    headings, *rows = (
        [html.unescape(cell) for cell in re.findall(r"<(?:td[^>]*|button)>([^<]*)", row)]
        for row in re.findall("<tr>(.*?)</tr>", card, re.DOTALL)
    )
    return {row[0]: dict(zip(headings, row, strict=True)) for row in rows}


def figures_of(report, title):
    """The plotly figures of the charts with this title."""
    return [json.loads(re.search('json">(.*?)</script>', card)[1]) for card in _cards(report, title)]


def headlines_of(report):
    """The leading figures, by name."""
    found = re.findall(r'<dt>(.*?)</dt><dd class="figure">(.*?) <small>', body_of(report))
    return {html.unescape(name): html.unescape(text) for name, text in found}


def amount(text):
    """A figure as a page writes it."""
    return float(text.replace(",", "").replace("−", "-"))
