// The charts of an evaluation: scores with their intervals, and quality against time and LPs. Needs text.js.
"use strict";

/** Okabe and Ito's colours, for colour-blind readers. Each policy also has its own symbol. */
const POLICY_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
const POLICY_SYMBOLS = ["circle", "square", "diamond", "triangle-up", "cross", "x", "star", "triangle-down"];
/** A policy that does harm can score far below 0. It is drawn at this edge, so that the rest stay readable. */
const LOWEST_SCORE = -0.1;
/** A logarithmic axis has no zero. */
const SHORTEST_MS = 1e-3;
/** The time axis reaches this many decades beyond its points, so that it always holds two labels. */
const TIME_MARGIN = 0.4;
/** Over more decades than this, labels at 2 and 5 would run into each other. */
const MOST_FINE_DECADES = 4;

function policyTrace(score, i, scoreAxis) {
  const isOffScale = score.recovered < LOWEST_SCORE;
  const drawn = Math.max(score.recovered, LOWEST_SCORE);
  const colour = POLICY_COLOURS[i % POLICY_COLOURS.length];
  const interval = score.interval ? ` (${score.interval.map((end) => fixed(end, 3)).join(" to ")})` : "";
  const trace = {
    name: literal(score.name) + (isOffScale ? ` (${fixed(score.recovered, 1)}, off the scale)` : ""),
    [scoreAxis]: [drawn],
    mode: "markers",
    marker: {
      size: 11,
      color: colour,
      symbol: POLICY_SYMBOLS[i % POLICY_SYMBOLS.length] + (isOffScale ? "-open" : ""),
    },
    hovertext: `${literal(score.name)}<br>recovered ${fixed(score.recovered, 3)}${interval}<br>${fixed(score.ms, 2)} ms`,
    hoverinfo: "text",
  };
  if (score.interval && !isOffScale) {
    const [low, high] = score.interval;
    trace[`error_${scoreAxis}`] = { array: [high - drawn], arrayminus: [drawn - low], color: colour };
  }
  return trace;
}

/** One policy's line over the budgets. It has the colour and the symbol that it has in the other charts. */
function budgetTrace(curve, position, key) {
  const largest = `${curve.name}@${curve.lps.at(-1)}`;
  const known = data.scores.findIndex((score) => score.name === curve.name || score.name === largest);
  const i = known < 0 ? data.scores.length + position : known;
  const colour = POLICY_COLOURS[i % POLICY_COLOURS.length];
  const points = curve[key];
  const drawn = points.map((point) => Math.max(point.share, LOWEST_SCORE));
  const isOffScale = (point) => point.share < LOWEST_SCORE;
  const reach = (end, sign) =>
    points.map((point, n) => (point.interval && !isOffScale(point) ? sign * (point.interval[end] - drawn[n]) : 0));
  return {
    name: literal(curve.name),
    x: curve.lps,
    y: drawn,
    mode: "lines+markers",
    line: { color: colour },
    marker: {
      size: 9,
      color: colour,
      symbol: points.map((point) => POLICY_SYMBOLS[i % POLICY_SYMBOLS.length] + (isOffScale(point) ? "-open" : "")),
    },
    error_y: { array: reach(1, 1), arrayminus: reach(0, -1), color: colour, thickness: 1, width: 3 },
    hovertext: points.map((point, n) => `${literal(curve.name)}<br>${fixed(point.share, 3)} at ${curve.lps[n]} LPs`),
    hoverinfo: "text",
  };
}

function drawScores() {
  const highest = Math.max(1, ...data.scores.map((score) => score.interval?.[1] ?? score.recovered));
  const scoreAxis = () => ({
    title: { text: "recovered" },
    range: [LOWEST_SCORE - 0.04, highest + 0.05],
    automargin: true,
  });
  const layout = () => ({
    margin: { l: 10, r: 16, t: 12, b: 10 },
    font: { family: getComputedStyle(document.body).fontFamily, color: colours.ink },
    hovermode: "closest",
    dragmode: false,
  });
  const config = { displayModeBar: false, responsive: true };

  const rows = data.scores.map((score, i) => ({ ...policyTrace(score, i, "x"), y: [i] }));
  const names = { tickvals: rows.map((_, i) => i), ticktext: rows.map((row) => row.name), zeroline: false };
  const nameAxis = { ...names, range: [rows.length - 0.5, -0.5], automargin: true };
  Plotly.newPlot("intervals", rows, { ...layout(), xaxis: scoreAxis(), yaxis: nameAxis, showlegend: false }, config);

  const points = data.scores.map((score, i) => ({
    ...policyTrace(score, i, "y"),
    x: [Math.max(score.ms, SHORTEST_MS)],
  }));
  const decades = points.map((point) => Math.log10(point.x[0]));
  const range = [Math.min(...decades) - TIME_MARGIN, Math.max(...decades) + TIME_MARGIN];
  const timeAxis = {
    title: { text: `${data.timeName} (ms per episode)` },
    type: "log",
    range,
    dtick: range[1] - range[0] < MOST_FINE_DECADES ? "D2" : 1,
    minorloglabels: "complete",
    automargin: true,
  };
  const legend = { orientation: "h", y: 1, yanchor: "bottom" };
  Plotly.newPlot(
    "latency",
    points,
    { ...layout(), xaxis: timeAxis, yaxis: scoreAxis(), legend, showlegend: true },
    config,
  );

  const budgetCharts = [
    ["budget", "recovered", "recovered"],
    ["budget-per-episode", "recovered_per_episode", "recovered per episode"],
  ];
  for (const [id, key, text] of data.budgets.length ? budgetCharts : []) {
    const lines = data.budgets.map((curve, position) => budgetTrace(curve, position, key));
    const xaxis = { title: { text: "LPs per episode" }, type: "log", tickvals: data.budgets[0].lps, automargin: true };
    const yaxis = { ...scoreAxis(), title: { text } };
    Plotly.newPlot(id, lines, { ...layout(), xaxis, yaxis, legend, showlegend: true }, config);
  }
}

drawScores();
