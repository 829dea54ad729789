"use strict";

// A chart is drawn when it is first shown. Traces without their own x share the figure's.
function drawCharts(root) {
  for (const chart of root.querySelectorAll(".chart")) {
    if (chart.closest("[hidden]")) continue;
    if (chart.data) {
      Plotly.Plots.resize(chart);
      continue;
    }
    const figure = JSON.parse(chart.nextElementSibling.textContent);
    const traces = figure.data.map((trace) => ({ x: figure.x, ...trace }));
    // Only buttons that stay on this machine.
    const modeBarButtons = [["toImage", "zoom2d", "pan2d", "resetScale2d"]];
    Plotly.newPlot(chart, traces, figure.layout, { responsive: true, displaylogo: false, modeBarButtons });
  }
}

function showChosen(select) {
  const choice = select.closest(".choice");
  choice.querySelectorAll(".grid").forEach((grid, index) => (grid.hidden = index !== select.selectedIndex));
  drawCharts(choice);
}

function findRows(input) {
  const wanted = input.value.toLowerCase();
  for (const row of input.closest("figure").querySelector("tbody").rows) {
    row.hidden = ![...row.cells].some((cell) => cell.textContent.toLowerCase().includes(wanted));
  }
}

function sortRows(heading) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const text = (row) => row.cells[heading.cellIndex].textContent;
  const figure = (row) => parseFloat(text(row).replaceAll(",", "").replace("−", "-"));
  const collator = new Intl.Collator(undefined, { numeric: true });
  const order = heading.classList.contains("text")
    ? (a, b) => sign * collator.compare(text(a), text(b))
    : (a, b) => isNaN(figure(a)) - isNaN(figure(b)) || sign * (figure(a) - figure(b));
  const body = heading.closest("table").tBodies[0];
  for (const row of [...body.rows].sort(order)) body.append(row);
}

for (const select of document.querySelectorAll("select")) select.onchange = () => showChosen(select);
for (const input of document.querySelectorAll("input")) input.oninput = () => findRows(input);
for (const heading of document.querySelectorAll("th")) heading.onclick = () => sortRows(heading);
drawCharts(document);
