// A substation as a one-line diagram. Needs text.js, states.js and tooltip.js.
// The bus-bars stand upright, with their elements to the outside, the coupler on top and converters underneath.
"use strict";

const SKETCH = {
  width: 440,
  middle: 220,
  bars: [165, 275],
  couplerY: 62,
  firstFeederY: 112,
  feederHeight: 46,
  feederLength: 150,
  converterHeight: 176,
  longestName: 19,
};

function openSubstation(bus, states) {
  hideTooltip();
  byId("substation-title").textContent = `Substation at bus ${grid.bus.name[bus]}`;
  const figures = states.map((state) =>
    element("figure", {}, element("figcaption", {}, element("b", {}, state.caption)), new Sketch(state, bus).svg()),
  );
  byId("substation-states").replaceChildren(...figures);
  byId("substation-note").textContent = [
    "Positive power flows into the bus-bar.",
    substationAt.has(bus) ? "" : "This bus cannot split in this study.",
    states.some((state) => state.isAc)
      ? "In AC, a branch shows its flow at its first bus, and converters leave out their losses."
      : "",
  ].join(" ");
  if (!byId("substation").open) byId("substation").showModal();
}

/** The elements of a bus, each as {kind, index, name, power (into the bus), remarks, change, isLost, isOpen}. */
function feedersOf(state, bus) {
  const feeders = [];
  for (const [kind, sign] of [
    ["from", -1],
    ["to", 1],
  ]) {
    for (const index of pointingAt(grid.branch[kind], bus)) {
      const loading = state.loading(index);
      const isLost = state.lost.line.includes(index);
      feeders.push({
        kind,
        index,
        name: grid.branch.name[index],
        power: sign * state.branchFlow[index],
        remarks: state.rating[index] === null ? [] : [`${fixed(loading, 0)} %`],
        change: shifterAt.has(index) && !isLost ? `shift ${state.shiftText(index)}` : undefined,
        isLost,
        isOpen: state.isLineOpen(index),
        band: data.bands[bandOf(loading)],
      });
    }
  }
  for (const index of pointingAt(grid.gen.bus, bus)) {
    const isLost = state.lost.gen.includes(index);
    feeders.push({
      kind: "gen",
      index,
      name: grid.gen.name[index],
      power: state.gen[index],
      change: generatorChange(state, index)[0],
      isLost,
    });
  }
  if (state.demand[bus] || state.shed[bus] || assigned.has(`load ${bus}`)) {
    feeders.push({
      kind: "load",
      index: bus,
      name: "load",
      power: -state.demand[bus],
      change: loadChange(state.shed[bus])[0],
      isLost: state.lost.load.includes(bus),
    });
  }
  for (const index of grid.isModular ? [] : pointingAt(grid.converter.bus, bus)) {
    const isLost = state.isModuleLost(index, 0);
    feeders.push({ kind: "converter", index, name: grid.converter.name[index], power: state.setpoint(index), isLost });
  }
  return feeders;
}

class Sketch {
  constructor(state, bus) {
    this.state = state;
    this.bus = bus;
    this.canSplit = substationAt.has(bus);
    this.converters = grid.isModular ? pointingAt(grid.converter.bus, bus) : [];
    this.bars = this.canSplit ? SKETCH.bars : [SKETCH.middle, SKETCH.middle];
    this.colours = this.canSplit ? [colours.section1, colours.section2] : [colours.ink, colours.ink];
    // On a single bus-bar, the elements take turns on its two sides.
    const feeders = feedersOf(state, bus);
    const sideOf = (feeder, i) => (this.canSplit ? state.sectionOf(feeder.kind, feeder.index) : i % 2);
    this.sides = [0, 1].map((side) => feeders.filter((feeder, i) => sideOf(feeder, i) === side));
  }

  svg() {
    const parts = [];
    let bottom = SKETCH.firstFeederY;
    this.sides.forEach((feeders, side) => {
      let y = SKETCH.firstFeederY;
      for (const feeder of feeders) {
        parts.push(this.feeder(feeder, side, y));
        y += SKETCH.feederHeight + (feeder.change ? 16 : 0);
      }
      bottom = Math.max(bottom, y);
    });
    let barEnd = bottom - SKETCH.feederHeight / 2;
    for (const converter of this.converters) {
      parts.push(this.converter(converter, bottom));
      barEnd = bottom + 10;
      bottom += SKETCH.converterHeight;
    }
    for (const side of this.canSplit ? [0, 1] : [0]) parts.push(this.bar(side, barEnd));
    if (this.canSplit) parts.push(this.coupler());
    return shape("svg", { viewBox: `0 0 ${SKETCH.width} ${bottom}`, "text-anchor": "middle" }, ...parts);
  }

  bar(side, end) {
    const x = this.bars[side];
    const outwards = side ? 1 : -1;
    const style = { "text-anchor": side ? "start" : "end", fill: this.colours[side] };
    const top = SKETCH.couplerY - 16;
    const isLost = this.state.isSectionLost(this.bus, side);
    const name = this.canSplit ? `section ${side + 1}` : "bus-bar";
    const bar = stroke(`M${x} ${top}V${end}`, isLost ? "black" : this.colours[side], isLost ? 3 : 7);
    if (isLost) bar.setAttribute("stroke-dasharray", "3 5");
    const parts = [
      bar,
      isLost ? cross(x, top) : "",
      words(isLost ? `${name} lost` : name, x + 14 * outwards, top + 6, {
        ...style,
        "font-weight": "bold",
      }),
    ];
    if (this.state.isAc) parts.push(words(voltageText(this.state, this.bus, side), x + 14 * outwards, top + 23, style));
    return shape("g", { class: "bar" }, ...parts);
  }

  coupler() {
    const { middle, couplerY: y } = SKETCH;
    const isOpen = this.state.isParted(this.bus);
    const position = this.state.hasBusbarFault(this.bus) ? "tripped" : isOpen ? "open" : "closed";
    const [left, right] = [middle - 18, middle + 18];
    const parts = [
      stroke(
        `M${this.bars[0] + 3} ${y}H${left}L${isOpen ? `${right - 4} ${y - 20}` : `${right} ${y}`}M${right} ${y}H${this.bars[1] - 3}`,
      ),
      ...[left, right].map((cx) =>
        shape("circle", { cx, cy: y, r: 3.5, fill: "white", stroke: colours.ink, "stroke-width": 2 }),
      ),
      words(`coupler ${position}`, middle, y - 32, { "font-weight": "bold" }),
    ];
    if (!isOpen && !this.state.isAc) {
      // All that enters section 1 leaves it through the coupler.
      const powers = [
        ...this.sides[0].map((feeder) => feeder.power),
        ...this.converters.map((i) => this.state.modulePower(i, 0)),
      ];
      const flow = powers.reduce((sum, power) => sum + power, 0);
      parts.push(words(megawatts(Math.abs(flow)), middle, y + 22), words(arrow(flow), middle, y + 38));
    }
    return shape("g", { class: "coupler" }, ...parts);
  }

  feeder({ kind, name, power, remarks = [], change, isLost, isOpen, band }, side, y) {
    const outwards = side ? 1 : -1;
    const start = this.bars[side];
    const end = start + outwards * SKETCH.feederLength;
    const textX = start + 12 * outwards;
    const anchor = { "text-anchor": side ? "start" : "end" };
    const short = name.length > SKETCH.longestName ? `${name.slice(0, SKETCH.longestName - 1)}…` : name;
    const wire = stroke(
      `M${start} ${y}H${end}`,
      isLost ? "black" : isOpen ? colours.branchAction : band?.colour,
      isLost || isOpen ? 1.5 : (band?.width ?? 1) + 0.7,
    );
    if (isLost || isOpen) wire.setAttribute("stroke-dasharray", isLost ? "2 4" : "8 3 2 3");
    const parts = [
      shape("title", {}, name),
      wire,
      words(short, textX, y - 7, { ...anchor, "font-weight": "bold", "font-size": 13 }),
      words(isLost ? "lost" : isOpen ? "open" : [signedMegawatts(power), ...remarks].join(", "), textX, y + 17, {
        ...anchor,
        "font-size": 13,
        class: "power",
      }),
      isLost ? cross(end, y) : isOpen ? openMark(end, y) : terminalSymbol(kind, end, y, outwards),
    ];
    if (change)
      parts.push(
        words(change, textX, y + 33, {
          ...anchor,
          "font-size": 13,
          fill: { load: colours.alarm, gen: colours.reserve }[kind] ?? colours.branchAction,
        }),
      );
    return shape("g", { class: "feeder", "data-name": name, "data-section": this.canSplit ? side + 1 : 1 }, ...parts);
  }

  /** Two modules, each hanging on its section, over their common DC bus. */
  converter(converter, top) {
    const state = this.state;
    const gamma = state.gamma[converter];
    const dcY = top + 104;
    const parts = [];
    for (const module of [0, 1]) {
      const outwards = module ? 1 : -1;
      // Off the line of the bus-bar, which goes on down to any further converter.
      const x = SKETCH.bars[module] + 28 * outwards;
      const y = top + 54;
      const colour = this.colours[module];
      const anchor = { "text-anchor": module ? "start" : "end", "font-size": 13 };
      const share = module ? `1 − γ = ${fixed(1 - gamma, 2)}` : `γ = ${fixed(gamma, 2)}`;
      const textX = x + 26 * outwards;
      parts.push(
        shape(
          "g",
          { class: "module" },
          stroke(`M${this.bars[module]} ${top + 4}H${x}V${dcY}`, colour),
          converterSymbol(x, y, 18, colour),
          state.isModuleLost(converter, module) ? cross(x, y) : "",
          words(`module ${module + 1}`, textX, y - 12, { ...anchor, fill: colour, "font-weight": "bold" }),
          words(moduleText(state, converter, module), textX, y + 5, anchor),
          words(share, textX, y + 22, anchor),
        ),
      );
    }
    const dcBus = grid.dcBus.name[grid.converter.dcBus[converter]];
    const net = `${signedMegawatts(state.setpoint(converter))} into AC, of ${megawatts(grid.converter.rating[converter])}`;
    const passing = passingPower(state.modulePower(converter, 0), state.modulePower(converter, 1));
    parts.push(
      stroke(`M${SKETCH.bars[0] - 44} ${dcY}H${SKETCH.bars[1] + 44}`, colours.dc, 7),
      words(`${grid.converter.name[converter]}, DC bus ${dcBus}`, SKETCH.middle, dcY + 25, {
        fill: colours.dc,
        "font-weight": "bold",
      }),
      words(net, SKETCH.middle, dcY + 43, { "font-size": 13 }),
    );
    if (this.canSplit) {
      parts.push(
        words("passes between", SKETCH.middle, dcY - 48, { "font-size": 12 }),
        words(megawatts(Math.abs(passing)), SKETCH.middle, dcY - 31, { class: "passing", "font-weight": "bold" }),
        words(arrow(passing), SKETCH.middle, dcY - 14),
      );
    }
    return shape("g", { class: "converter" }, ...parts);
  }
}

/** From section 1 to section 2: what one module draws and the other gives back. */
function passingPower(first, second) {
  return first * second < 0 ? Math.sign(second) * Math.min(Math.abs(first), Math.abs(second)) : 0;
}

const arrow = (rightwards) => (Math.abs(rightwards) <= data.notableMw ? "" : rightwards > 0 ? "1 → 2" : "1 ← 2");
const words = (text, x, y, style = {}) => shape("text", { x, y, ...style }, text);
const stroke = (d, colour = colours.ink, width = 2) =>
  shape("path", { d, stroke: colour, "stroke-width": width, fill: "none" });
const cross = (x, y) => stroke(`M${x - 8} ${y - 8}l16 16m0-16l-16 16`, "black", 4);
const openMark = (cx, cy) =>
  shape("circle", { cx, cy, r: 6, fill: "white", stroke: colours.branchAction, "stroke-width": 3 });

function terminalSymbol(kind, x, y, outwards) {
  if (kind === "converter") return converterSymbol(x, y, 11, colours.dc);
  if (kind === "load") return shape("path", { d: `M${x - 6 * outwards} ${y - 8}v16l${16 * outwards}-8z` });
  if (kind !== "gen") return "";
  const ring = shape("circle", { cx: x, cy: y, r: 11, fill: "white", stroke: colours.ink, "stroke-width": 1.7 });
  return shape("g", {}, ring, stroke(`M${x - 7} ${y}q3.5-7 7 0t7 0`, colours.ink, 1.5));
}

/** A square with AC above its diagonal and DC below. */
function converterSymbol(x, y, half, colour) {
  const box = shape("rect", {
    x: -18,
    y: -18,
    width: 36,
    height: 36,
    fill: "white",
    stroke: colour,
    "stroke-width": 2,
  });
  const signs = stroke("M-18 18L18-18M-13-7q3-6 6 0t6 0M2 7h11M2 11h11", colour, 1.5);
  return shape("g", { transform: `translate(${x} ${y}) scale(${half / 18})` }, box, signs);
}
