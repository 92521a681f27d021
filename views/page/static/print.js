// Getting a page ready for paper. It runs first, so that the drawings already have their printed size when redrawn.
"use strict";

/** What is folded on the screen is printed open. */
let folded = [];

addEventListener("beforeprint", () => {
  document.body.classList.add("printing");
  folded.push(...document.querySelectorAll("details:not([open])"));
  for (const details of folded) details.open = true;
  // A dialog would cover the first sheet, so its content goes on one of its own.
  const parts = [...document.querySelectorAll("dialog[open] > *")].map((part) => part.cloneNode(true));
  document.getElementById("substation-on-paper")?.replaceChildren(...parts);
  for (const chart of drawnCharts()) Plotly.relayout(chart, { width: chart.clientWidth, height: chart.clientHeight });
});

addEventListener("afterprint", () => {
  document.body.classList.remove("printing");
  for (const details of folded) details.open = false;
  folded = [];
  document.getElementById("substation-on-paper")?.replaceChildren();
  for (const chart of drawnCharts()) Plotly.relayout(chart, { width: null, height: null, autosize: true });
});

const drawnCharts = () => document.querySelectorAll(".chart.js-plotly-plot");
