// The map of an assessment: a row for each contingency, and a column for each operating point.
// Only the cells in view are drawn, and only the chosen point's actions are unpacked.
"use strict";

const ROW_PX = 18;
const NARROWEST_PX = 3;
const WIDEST_PX = 120;
/** Columns this wide have room for a gap between them, and for a mark. */
const ROOMY_PX = 9;
const FONT = '12px -apple-system, "Segoe UI", Roboto, "Liberation Sans", Arial, sans-serif';
/** From light to dark, so that the order shows without colour vision too. */
const SHADES = ["#fde9a9", "#f9c25c", "#ee8a2d", "#cf4a1c", "#8f0018"];
const [HARMLESS, FREE, NO_ACTION, NOT_ASSESSED] = ["#f1f4f6", "#bcd9f0", "#22262b", "#aab3bc"];

const dollars = (value) => `$${fixed(value, value && Math.abs(value) < 100 ? 2 : 0)}`;
const percent = (value) => `${fixed(100 * value, 1)} %`;
const compact = new Intl.NumberFormat("en-US", { notation: "compact" }).format;

/** What can colour a cell. `of` is Infinity where there is no action. Without `steps`, they are powers of ten. */
const MEASURES = {
  cost: { of: (cell) => cell.cost ?? Infinity, text: (value) => `$${compact(value)}` },
  closed: { of: (cell) => cell.closed ?? Infinity, text: (value) => `$${compact(value)}` },
  saving: { of: (cell) => Math.max((cell.closed ?? 0) - (cell.cost ?? Infinity), 0), text: (value) => `$${compact(value)}` },
  shed: { of: (cell) => cell.shed ?? Infinity, text: (value) => `${compact(value)} MW` },
  loading: { of: (cell) => cell.loading ?? 0, text: (value) => `${fixed(100 * value, 0)} %`, steps: [0.9, 1, 1.1, 1.25, 1.5] },
};

const [map, canvas] = [byId("map"), byId("cells")];
const pen = canvas.getContext("2d");
/** By model, point and contingency: a cell, or null if it was not assessed. */
const cells = {};
const view = { rows: [], steps: [], chosen: null, left: 0, top: 0, columnPx: 0, slanted: false };

const model = () => byId("model").value;
const measure = () => MEASURES[byId("measure").value];
const cellAt = (point, contingency) => cells[model()][point][contingency];

async function unpack(packed) {
  const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
}

function asCell(figures) {
  if (!figures) return null;
  const [cost, closed, loading, shed, acts, opens, clean] = figures;
  return { cost, closed, loading, shed, acts, opens, clean };
}

// Which rows there are, and their colours

function arrange() {
  const wanted = byId("search").value.trim().toLowerCase();
  const { of, steps } = measure();
  const rows = [];
  let highest = 0;
  data.contingencies.forEach((name, contingency) => {
    const row = { contingency, worst: -1, worstPoint: 0, matters: false };
    cells[model()].forEach((column, point) => {
      const cell = column[contingency];
      if (!cell) return;
      const value = of(cell);
      row.matters ||= cell.acts || cell.clean === false;
      if (value > row.worst) Object.assign(row, { worst: value, worstPoint: point });
      if (value < Infinity) highest = Math.max(highest, value);
    });
    if (wanted ? name.toLowerCase().includes(wanted) : row.matters || byId("harmless").checked) rows.push(row);
  });
  if (byId("order").value === "worst") rows.sort((a, b) => (a.worst === b.worst ? 0 : b.worst > a.worst ? 1 : -1));
  const top = Math.max(Math.floor(Math.log10(highest || 1)), SHADES.length - 2);
  view.steps = steps ?? SHADES.map((_, shade) => (shade ? 10 ** (top + shade + 1 - SHADES.length) : 0));
  view.rows = rows;
  if (!rows.some((row) => row.contingency === view.chosen?.contingency)) {
    view.chosen = rows.length ? { point: rows[0].worstPoint, contingency: rows[0].contingency } : null;
  }
  byId("count").textContent = `${fixed(rows.length, 0)} of ${fixed(data.contingencies.length, 0)} contingencies`;
  map.scrollTop = 0;
  showLegend();
  lay();
  showChosen();
}

function colourOf(cell) {
  if (!cell) return NOT_ASSESSED;
  const value = measure().of(cell);
  if (value === Infinity) return NO_ACTION;
  // A branch right at its limit is not above it. A cost of $100 is in the band that starts there.
  const shade = view.steps.findLastIndex((step) => (measure().steps || !step ? value > step : value >= step));
  return SHADES[shade] ?? (cell.acts && byId("measure").value === "cost" ? FREE : HARMLESS);
}

function showLegend() {
  const key = (colour, text) => element("span", {}, element("i", { style: `background: ${colour}` }), text);
  const all = cells[model()].flat();
  const { of, text, steps } = measure();
  const keys = byId("measure").value === "cost" ? [key(HARMLESS, "harmless"), key(FREE, "free action")] : [];
  keys.push(...view.steps.map((step, shade) => key(SHADES[shade], `${steps || !step ? ">" : "≥"} ${text(step)}`)));
  if (all.some((cell) => cell && of(cell) === Infinity)) keys.push(key(NO_ACTION, "no action found"));
  if (all.includes(null)) keys.push(key(NOT_ASSESSED, "not assessed"));
  if (all.some((cell) => cell?.opens)) keys.push(element("span", {}, "• opens a switch"));
  if (all.some((cell) => cell?.clean === false)) keys.push(element("span", {}, "╱ not clean in AC"));
  byId("legend").replaceChildren(...keys);
}

// Drawing

function widest(texts) {
  pen.font = FONT;
  return texts.reduce((most, text) => Math.max(most, pen.measureText(text).width), 0);
}

function lay() {
  const extent = byId("extent").style;
  const labelPx = widest(data.points.map((point) => point.label));
  extent.height = `${ROW_PX * (view.rows.length + 2)}px`; // first, as a scroll bar takes some of the width
  view.left = Math.ceil(Math.min(widest(data.contingencies) + 16, 0.35 * map.clientWidth, 260));
  const fitting = Math.floor((map.clientWidth - view.left - 16) / data.points.length);
  view.columnPx = Math.min(Math.max(fitting, NARROWEST_PX), WIDEST_PX);
  view.slanted = labelPx + 4 > view.columnPx && labelPx > 40;
  view.labelEvery = Math.ceil((view.slanted ? ROW_PX : labelPx + 4) / view.columnPx);
  view.top = view.slanted ? Math.ceil(Math.min(labelPx, 130)) + 12 : 24;
  extent.width = `${Math.max(view.left + view.columnPx * data.points.length, map.clientWidth)}px`;
  extent.height = `${view.top + ROW_PX * view.rows.length + 4}px`;
  const [width, height] = [map.clientWidth, map.clientHeight];
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  draw();
}

const xOf = (point) => view.left + point * view.columnPx - map.scrollLeft;
const yOf = (row) => view.top + row * ROW_PX - map.scrollTop;
const chosenRow = () => view.rows.findIndex((row) => row.contingency === view.chosen?.contingency);

function inView(scrolled, size, pitch, count) {
  const first = Math.max(Math.floor(scrolled / pitch), 0);
  return Array.from({ length: Math.min(Math.ceil(size / pitch) + 1, count - first) }, (_, i) => first + i);
}

function draw() {
  const [width, height] = [map.clientWidth, map.clientHeight];
  const rows = inView(map.scrollTop, height, ROW_PX, view.rows.length);
  const points = inView(map.scrollLeft, width, view.columnPx, data.points.length);
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  for (const row of rows) for (const point of points) drawCell(cellAt(point, view.rows[row].contingency), xOf(point), yOf(row));
  if (view.chosen) {
    for (const [strokeStyle, lineWidth] of [["white", 5], [colours.reserve, 2]]) {
      Object.assign(pen, { strokeStyle, lineWidth });
      pen.strokeRect(xOf(view.chosen.point) - 2, yOf(chosenRow()) - 2, view.columnPx + 3, ROW_PX + 3);
    }
  }
  pen.textBaseline = "middle";
  pen.clearRect(0, 0, view.left - 2, height);
  for (const row of rows) {
    const { contingency } = view.rows[row];
    write(data.contingencies[contingency], 8, yOf(row) + ROW_PX / 2, view.left - 12, contingency === view.chosen?.contingency);
  }
  pen.clearRect(0, 0, width, view.top - 2);
  for (const point of points.filter((point) => point % view.labelEvery === 0 && xOf(point) >= view.left)) {
    pen.save();
    pen.translate(xOf(point) + (view.slanted ? view.columnPx / 2 : 1), view.slanted ? view.top - 5 : view.top / 2);
    if (view.slanted) pen.rotate(-Math.PI / 2);
    write(data.points[point].label, 0, 0, view.slanted ? view.top - 8 : Infinity, point === view.chosen?.point);
    pen.restore();
  }
}

function drawCell(cell, x, y) {
  const isRoomy = view.columnPx >= ROOMY_PX;
  const [width, height] = [view.columnPx - isRoomy, ROW_PX - 1];
  const colour = colourOf(cell);
  pen.fillStyle = colour;
  pen.fillRect(x, y, width, height);
  pen.fillStyle = pen.strokeStyle = [NO_ACTION, ...SHADES.slice(-2)].includes(colour) ? "white" : colours.ink;
  const dot = isRoomy ? 4 : 2;
  if (cell?.opens) pen.fillRect(x + Math.floor((width - dot) / 2), y + Math.floor((height - dot) / 2), dot, dot);
  if (cell?.clean === false) {
    pen.lineWidth = 1;
    pen.stroke(new Path2D(`M${x} ${y + height}l${width} ${-height}`));
  }
}

function write(text, x, y, room, isChosen) {
  Object.assign(pen, { font: FONT, fillStyle: isChosen ? colours.reserve : colours.ink });
  let shown = text;
  for (let n = Math.min(text.length, 80); n > 1 && pen.measureText(shown).width > room; n--) shown = `${text.slice(0, n - 1)}…`;
  pen.fillText(shown, x, y);
  if (isChosen) pen.fillText(shown, x + 0.5, y); // bold, in the same width
}

// The chosen cell

async function showChosen() {
  const { chosen } = view;
  const panel = byId("chosen");
  if (!chosen) return panel.replaceChildren(byId("search").value ? "No contingency has that name." : "No contingency needs an action.");
  const shownModel = model();
  const point = data.points[chosen.point];
  const action = (await unpack(point.actions[shownModel]))[chosen.contingency];
  if (chosen !== view.chosen || shownModel !== model()) return; // another was chosen meanwhile
  const cell = cellAt(chosen.point, chosen.contingency);
  panel.replaceChildren(
    element("h2", {}, data.contingencies[chosen.contingency]),
    element("p", { class: "quiet" }, `At point ${point.label}`),
    ...(cell ? actionParts(cell, action) : [element("p", {}, "It was not assessed.")]),
    ...(point.note ? [element("p", { class: "note" }, point.note)] : []),
  );
}

/** Between two entries of a step's text. */
const NEXT_ENTRY = /, (?=[\d.]+ MW at |coupler |line:|gen:|converter:)/;

function actionParts(cell, [limiting, after, bound, steps, note, aboveShortTerm, cutsOff]) {
  const isProven = bound !== null && cell.cost !== null && cell.cost - bound < 0.015;
  const figures = {
    "Limiting branch": limiting || null,
    "Its loading": limiting ? percent(cell.loading) + (after !== null && cell.acts ? ` → ${percent(after)}` : "") : null,
    Cost: cell.cost === null ? "no action found" : dollars(cell.cost),
    "Switches closed": cell.closed === null ? "no action found" : dollars(cell.closed),
    "Lower bound": bound === null ? null : dollars(bound) + (isProven ? ", so this is the best" : ""),
    "In AC": cell.clean === null ? null : cell.clean ? "clean" : "not clean",
  };
  const known = Object.entries(figures).filter(([, text]) => text !== null);
  const parts = [element("dl", {}, ...known.flatMap(([name, text]) => [element("dt", {}, name), element("dd", {}, text)]))];
  if (cutsOff) parts.push(element("p", {}, "The outage cuts off a part of the grid."));
  const lines = (text) => text.split(NEXT_ENTRY).map((entry) => element("div", {}, entry));
  const items = steps.map(([verb, text]) => element("li", {}, element("b", {}, verb), ...lines(text)));
  if (items.length) parts.push(element("h3", {}, "Action"), element("ol", {}, ...items));
  else if (cell.cost !== null) parts.push(element("p", {}, cell.acts ? "Its moves are below 0.05 MW." : "The action is to do nothing."));
  if (aboveShortTerm) parts.push(element("p", { class: "warning" }, "Before the action, a branch is above its short-term limit."));
  if (note) parts.push(element("p", { class: "warning" }, note));
  return parts;
}

function choose(point, row) {
  view.chosen = { point, contingency: view.rows[row].contingency };
  const [x, y] = [xOf(point), yOf(row)];
  map.scrollLeft += Math.min(x - view.left, 0) + Math.max(x + view.columnPx - map.clientWidth, 0);
  map.scrollTop += Math.min(y - view.top, 0) + Math.max(y + ROW_PX - map.clientHeight, 0);
  draw();
  showChosen();
}

/** The point and row under the pointer, or null. */
function placeOf({ offsetX, offsetY }) {
  const point = Math.floor((offsetX - xOf(0)) / view.columnPx);
  const row = Math.floor((offsetY - yOf(0)) / ROW_PX);
  const isCell = offsetX >= view.left && offsetY >= view.top && point < data.points.length && row < view.rows.length;
  return isCell ? [point, row] : null;
}

function hint(point, row) {
  const { contingency } = view.rows[row];
  const cell = cellAt(point, contingency);
  const cost = !cell ? "not assessed" : cell.cost === null ? "no action found" : dollars(cell.cost);
  return `${data.contingencies[contingency]} at ${data.points[point].label}: ${cost}`;
}

const KEYS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1], PageUp: [0, -20], PageDown: [0, 20] };
const within = (value, count) => Math.min(Math.max(value, 0), count - 1);

async function start() {
  for (const name of Object.keys(data.points[0].figures)) {
    cells[name] = await Promise.all(data.points.map(async (point) => (await unpack(point.figures[name])).map(asCell)));
  }
  byId("controls").addEventListener("input", arrange);
  map.addEventListener("scroll", draw);
  addEventListener("resize", lay);
  canvas.addEventListener("click", (event) => placeOf(event) && choose(...placeOf(event)));
  canvas.addEventListener("mousemove", (event) => (canvas.title = placeOf(event) ? hint(...placeOf(event)) : ""));
  map.addEventListener("keydown", (event) => {
    if (!KEYS[event.key] || !view.chosen) return;
    event.preventDefault();
    const [across, down] = KEYS[event.key];
    choose(within(view.chosen.point + across, data.points.length), within(chosenRow() + down, view.rows.length));
  });
  arrange();
}

start();
