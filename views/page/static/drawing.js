// One state of the grid as Plotly traces. Needs text.js, states.js and labels.js.
// Points are [x, y] in the grid's own places. Sizes are in pixels, so they are worked out again at each zoom.
"use strict";

/** A bus takes this share of the usual distance to the next one, within these sizes. */
const BUS_SHARE = 0.58;
const SMALLEST_BUS = 3.5;
const LARGEST_BUS = 24;
/** Marks that tell the action stay this large, however small the buses get. */
const SMALLEST_MARK = 11;
const CROSS_SIZE = 16;
/** From this size on, a bus has room for its name. */
const NAMED_BUS = 12;
const LONGEST_BUS_NAME = 14;
/** As a share of the font's size. */
const DIGIT_WIDTH = 0.58;
/** The font inside a bus shrinks to hold up to four digits. */
const LETTERS_IN_A_BUS = grid.bus.name.some((name) => name.length === 4) ? 4 : 3.3;
/** How far a branch bows out, as a share of its length: a DC branch, and each further one of parallel branches. */
const DC_BEND = 0.1;
const PARALLEL_BEND = 0.13;
const CURVE_POINTS = 13;
/** A phase shifter's mark is this far along its branch, clear of the marks and labels in the middle. */
const SHIFTER_SHARE = 0.3;
/** Each bus is an SVG element, so only those that a short drag can bring into sight are drawn. */
const DRAG_MARGIN = 250;
/** A branch answers the pointer at points this far apart. */
const HOVER_SPACING = 14;
const MOST_HOVER_POINTS = 200;
/** Of each kind of label, only this many of the most important are written. */
const MOST_LABELS = 10;
/** Brown to white to blue-green, which colour-blind readers can tell apart. */
const VOLTAGE_SCALE = { low: 0.9, high: 1.1, colours: ["#bf812d", "#ffffff", "#35978f"] };

const placeOf = (table, i) => [table.x[i], table.y[i]];
const shifted = (point, by, times = 1) => [point[0] + times * by[0], point[1] + times * by[1]];
const coordinates = (points) => ({ x: points.map((point) => point[0]), y: points.map((point) => point[1]) });

/** For each branch of a table, how many before it join the same two buses. */
function parallelRanks(table) {
  const seen = new Map();
  return table.from.map((from, i) => {
    const pair = `${Math.min(from, table.to[i])} ${Math.max(from, table.to[i])}`;
    seen.set(pair, (seen.get(pair) ?? -1) + 1);
    return seen.get(pair);
  });
}
const parallelRank = { line: parallelRanks(grid.branch), dcline: parallelRanks(grid.dcBranch) };

/** A function from a share of the way to a point, on a bow that does not depend on the branch's direction. */
function bow(start, end, bend) {
  const course = shifted(end, start, -1);
  const side = Math.sign(course[0] || course[1]) * bend;
  return (share) => shifted(shifted(start, course, share), [-course[1], course[0]], 4 * share * (1 - share) * side);
}

function lineTrace(name, paths, line) {
  const points = paths.flatMap((path) => [...path, [null, null]]);
  return { name, ...coordinates(points), mode: "lines", line, hoverinfo: "skip" };
}

/** `marks` are {at, about}; those with an `about` of [kind, index] answer the pointer. */
function markTrace(name, marks, marker) {
  return {
    name,
    ...coordinates(marks.map((mark) => mark.at)),
    customdata: marks.map((mark) => mark.about),
    mode: "markers",
    marker: { opacity: 1, ...marker },
    hoverinfo: marks[0]?.about ? "none" : "skip",
  };
}

function textTrace(name, texts, size) {
  return {
    name,
    ...coordinates(texts.map((text) => text.at)),
    text: texts.map((text) => literal(text.text)),
    textfont: { size, color: texts.map((text) => text.colour) },
    mode: "text",
    hoverinfo: "skip",
  };
}

class Drawing {
  /** `frame` is what is in sight: {left, bottom} in places, `scale` in pixels per unit, and {width, height}. */
  constructor(state, frame) {
    this.state = state;
    this.frame = frame;
    this.pixel = 1 / frame.scale;
    this.busSize = Math.min(Math.max(BUS_SHARE * grid.spacing * frame.scale, SMALLEST_BUS), LARGEST_BUS);
    this.markSize = Math.max(this.busSize, SMALLEST_MARK);
    this.sections = new Map(grid.substations.filter((bus) => state.isParted(bus)).map((bus) => [bus, this.split(bus)]));
    this.crosses = [];
    this.openLines = [];
    this.shifters = [];
    this.labels = [];
    this.obstacles = [];
    this.hoverPoints = [];
  }

  /** From the bottom layer to the top. */
  traces() {
    const shedding = this.shedding();
    const generators = this.generators();
    const branches = this.branches("line", grid.branch);
    const branchActions = this.branchActions();
    const dcBranches = this.branches("dcline", grid.dcBranch);
    const converters = this.converters();
    const buses = this.buses();
    const crossStyle = {
      symbol: "x",
      size: Math.min(CROSS_SIZE, this.markSize + 1),
      color: "black",
      line: { color: "white", width: 1 },
    };
    return [
      shedding,
      ...dcBranches,
      ...branches,
      // A line of no width gives points to hover on, without an SVG element for each.
      { ...markTrace("branches", this.hoverPoints), mode: "lines", line: { width: 0 } },
      ...branchActions,
      ...converters,
      ...buses,
      generators,
      markTrace("lost", this.crosses, crossStyle),
      ...this.placedLabels(),
    ].filter((trace) => trace.x.length);
  }

  toPixels(point) {
    return [(point[0] - this.frame.left) * this.frame.scale, (point[1] - this.frame.bottom) * this.frame.scale];
  }

  fromPixels(point) {
    return shifted([this.frame.left, this.frame.bottom], point, this.pixel);
  }

  /** Whether a point is in the frame, or within a `margin` in pixels around it. */
  isInSight(point, margin = 0) {
    const [x, y] = this.toPixels(point);
    return x >= -margin && x <= this.frame.width + margin && y >= -margin && y <= this.frame.height + margin;
  }

  /** The places of the two sections of a split bus, each pulled towards its own branches. */
  split(bus) {
    const centre = placeOf(grid.bus, bus);
    let pull = [1e-3, 0]; // sideways, if the branches cancel out
    for (const [near, far] of [
      ["from", "to"],
      ["to", "from"],
    ]) {
      grid.branch[near].forEach((end, branch) => {
        if (end !== bus) return;
        const away = shifted(placeOf(grid.bus, grid.branch[far][branch]), centre, -1);
        pull = shifted(pull, away, (this.state.sectionOf(near, branch) ? 1 : -1) / (Math.hypot(...away) || 1));
      });
    }
    const reach = (0.62 * this.markSize * this.pixel) / Math.max(...pull.map(Math.abs)); // the squares just part
    return [shifted(centre, pull, -reach), shifted(centre, pull, reach)];
  }

  /** Where an element meets its bus. */
  terminal(bus, kind, index) {
    return this.sections.get(bus)?.[this.state.sectionOf(kind, index)] ?? placeOf(grid.bus, bus);
  }

  /** Ask for labels at the first few of some {at, text} that are in sight. */
  label(wishes, colour, reach) {
    const inSight = wishes.filter((wish) => this.isInSight(wish.at));
    this.labels.push(...inSight.slice(0, MOST_LABELS).map((wish) => ({ ...wish, colour, reach })));
  }

  branches(kind, table) {
    const isDc = kind === "dcline";
    const byBand = data.bands.map(() => []);
    const lost = [];
    const overloads = [];
    const arrows = [];
    for (const i of indices(table.name)) {
      const [start, end] = ["from", "to"].map((side) =>
        isDc ? placeOf(grid.dcBus, table[side][i]) : this.terminal(table[side][i], side, i),
      );
      const bend = DC_BEND * isDc + PARALLEL_BEND * parallelRank[kind][i];
      const along = bow(start, end, bend);
      const path = bend ? Array.from({ length: CURVE_POINTS }, (_, k) => along(k / (CURVE_POINTS - 1))) : [start, end];
      const course = shifted(end, start, -1);
      const loading = isDc ? this.state.dcLoading(i) : this.state.loading(i);
      const band = bandOf(loading);
      this.addHoverPoints(along, Math.hypot(...course), [kind, i], band);
      if (this.state.lost[kind].includes(i)) {
        lost.push(path);
        this.crosses.push({ at: along(0.5), about: [kind, i] });
        continue;
      }
      if (!isDc && shifterAt.has(i)) this.shifters.push({ at: along(SHIFTER_SHARE), about: [kind, i], branch: i });
      if (!isDc && this.state.isLineOpen(i)) {
        this.openLines.push({ at: along(0.5), about: [kind, i], text: `${table.name[i]} open`, path });
        continue;
      }
      byBand[band].push(path);
      if (band === data.bands.length - 1) overloads.push({ at: along(0.5), text: `${fixed(loading, 0)} %`, loading });
      if (isDc && Math.abs(this.state.dcFlow[i]) > data.notableMw) {
        const angle = (180 / Math.PI) * Math.atan2(course[0], course[1]) + (this.state.dcFlow[i] < 0 ? 180 : 0);
        arrows.push({ at: along(0.5), angle, colour: data.bands[band].colour });
      }
    }
    this.label(
      overloads.sort((a, b) => b.loading - a.loading),
      colours.alarm,
      3,
    );
    const thinning = Math.min(Math.max(this.busSize / 12, 0.6), 1.2) * (isDc ? 0.7 : 1);
    const lines = data.bands.map((band, k) => {
      const isOver = k === data.bands.length - 1;
      const width = band.width * (isOver ? Math.max(thinning, 1) : thinning);
      return lineTrace(`${kind} ${band.label}`, byBand[k], {
        color: band.colour,
        width,
        dash: isDc ? "6px,4px" : "solid",
      });
    });
    const arrowStyle = {
      symbol: "triangle-up",
      size: 9,
      angle: arrows.map((a) => a.angle),
      color: arrows.map((a) => a.colour),
    };
    return [
      ...lines,
      lineTrace(`${kind} lost`, lost, { color: "black", width: 1.5, dash: "2px,3px" }),
      markTrace(`${kind} direction`, arrows, arrowStyle),
    ];
  }

  /** The opened lines and the phase shifters that `branches` has found. A shifter is filled if it moves. */
  branchActions() {
    const color = colours.branchAction;
    const size = Math.min(CROSS_SIZE, this.markSize) - 2;
    const shifters = this.shifters.map((mark) => ({ ...mark, text: this.state.shiftText(mark.branch) }));
    const moved = shifters.filter((mark) => this.state.isShiftMoved(mark.branch));
    const unmoved = shifters.filter((mark) => !moved.includes(mark));
    this.label([...this.openLines, ...moved], color, size / 2);
    this.label(
      unmoved.map((mark) => ({ ...mark, isMinor: true })),
      color,
      size / 2,
    );
    for (const { at } of [...this.openLines, ...shifters]) {
      this.obstacles.push({ at, radius: size / 2, penalty: LABEL_PENALTY.label });
    }
    const paths = this.openLines.map((line) => line.path);
    const hexagon = { symbol: "hexagon", size, line: { color, width: 1.2 } };
    return [
      lineTrace("line open", paths, { color, width: 1.5, dash: "8px,3px,2px,3px" }),
      markTrace("open", this.openLines, { size: size - 2, color: "white", line: { color, width: 3 } }),
      markTrace("shifters", unmoved, { ...hexagon, color: "white" }),
      markTrace("shifters moved", moved, { ...hexagon, color }),
    ];
  }

  /** Labels keep off these points too, the more so the higher the branch's band of loading. */
  addHoverPoints(along, length, about, band) {
    const count = Math.min(Math.ceil((length * this.frame.scale) / HOVER_SPACING) || 1, MOST_HOVER_POINTS);
    for (let k = 0; k < count; k++) {
      const at = along((k + 0.5) / count);
      if (!this.isInSight(at)) continue;
      this.hoverPoints.push({ at, about });
      this.obstacles.push({ at, radius: 2, penalty: (1 + band) * LABEL_PENALTY[about[0]] });
    }
  }

  shedding() {
    const state = this.state;
    const consumers = [
      ...state.shed.map((shed, bus) => ({ shed, at: this.terminal(bus, "load", bus) })),
      ...state.dcShed.map((shed, bus) => ({ shed, at: placeOf(grid.dcBus, bus) })),
      // A unit that consumes, such as a pump, is shed upwards.
      ...state.genChange.map((change, unit) => ({
        shed: state.gen[unit] - change < 0 ? change : 0,
        at: this.terminal(grid.gen.bus[unit], "gen", unit),
      })),
    ];
    const marks = consumers.filter((mark) => mark.shed > data.notableMw).sort((a, b) => b.shed - a.shed);
    const size = this.markSize + 12;
    this.label(
      marks.map(({ at, shed }) => ({ at, text: `shed ${megawatts(shed)}` })),
      colours.alarm,
      size / 2,
    );
    return markTrace("shed", marks, { size, color: colours.shed, line: { color: colours.alarm, width: 1.2 } });
  }

  /** Units that are lost, and units that give reserve, are marked beside their buses. */
  generators() {
    const state = this.state;
    const step = (this.busSize / 2 + 4) * this.pixel;
    const beside = (unit, side) => shifted(this.terminal(grid.gen.bus[unit], "gen", unit), [side, 1], step);
    const lost = state.lost.gen.map((unit) => ({
      at: beside(unit, -1),
      about: ["bus", grid.gen.bus[unit]],
      text: `${grid.gen.name[unit]} lost`,
    }));
    this.crosses.push(...lost);
    this.label(lost, colours.ink, this.markSize / 2);
    const raised = indices(state.gen)
      .filter((unit) => state.genChange[unit] > data.notableMw && state.gen[unit] > data.notableMw)
      .sort((a, b) => state.genChange[b] - state.genChange[a])
      .map((unit) => ({ at: beside(unit, 1), text: signedMegawatts(state.genChange[unit]) }));
    this.label(raised, colours.reserve, 6);
    return markTrace("reserve", raised, { symbol: "triangle-up", size: 12, color: colours.reserve });
  }

  converters() {
    const state = this.state;
    const size = Math.max(0.55 * this.busSize, 8);
    const links = { dc: [], section1: [], section2: [] };
    grid.converter.bus.forEach((bus, converter) => {
      const about = ["dcbus", grid.converter.dcBus[converter]];
      const at = placeOf(grid.dcBus, about[1]);
      const isOnBoth = grid.isModular && this.sections.has(bus);
      const ends = isOnBoth ? this.sections.get(bus) : [this.terminal(bus, "converter", converter)];
      ends.forEach((end, module) => links[isOnBoth ? `section${module + 1}` : "dc"].push([at, end]));
      for (const module of [0, 1].filter((module) => state.isModuleLost(converter, module))) {
        if (isOnBoth && state.isSectionLost(bus, module)) continue; // which has the cross
        this.crosses.push({ at: bow(at, ends[isOnBoth ? module : 0], 0)(0.45), about });
      }
      if (this.isInSight(at) && this.busSize > 2 * SMALLEST_BUS) {
        this.labels.push({
          at,
          text: fixed(state.setpoint(converter), 0, "+"),
          colour: colours.dc,
          reach: size / 2,
          isMinor: true,
        });
      }
    });
    const marks = indices(grid.dcBus.name).map((bus) => ({ at: placeOf(grid.dcBus, bus), about: ["dcbus", bus] }));
    for (const { at } of marks) this.obstacles.push({ at, radius: size / 2, penalty: LABEL_PENALTY.bus });
    return [
      ...Object.entries(links).map(([name, paths]) =>
        lineTrace(`links ${name}`, paths, { color: colours[name], width: 1.6 }),
      ),
      markTrace("DC buses", marks, { symbol: "diamond", size, color: colours.dc }),
    ];
  }

  buses() {
    const nodes = indices(grid.bus.name).flatMap((bus) =>
      (this.sections.get(bus) ?? [placeOf(grid.bus, bus)]).map((at, section) => ({
        at,
        bus,
        section,
        about: ["bus", bus],
      })),
    );
    const inSight = nodes.filter((node) => this.isInSight(node.at));
    for (const { at } of inSight) this.obstacles.push({ at, radius: this.busSize / 2, penalty: LABEL_PENALTY.bus });
    const whole = nodes.filter((node) => !this.sections.has(node.bus) && this.isInSight(node.at, DRAG_MARGIN));
    const split = nodes.filter((node) => this.sections.has(node.bus));
    const faults = split
      .filter((node) => this.state.isSectionLost(node.bus, node.section))
      .map((node) => ({ ...node, text: `busbar:${grid.bus.name[node.bus]}/${node.section + 1} lost` }));
    this.crosses.push(...faults);
    this.label(faults, colours.ink, this.markSize / 2);
    const edge = Math.min(this.busSize / 10, 1);
    const fixedBuses = whole.filter((node) => !substationAt.has(node.bus));
    const switchable = whole.filter((node) => substationAt.has(node.bus));
    const sectionColours = split.map((node) => colours[`section${node.section + 1}`]);
    const sectionStyle = this.state.isAc
      ? { ...this.fill(split), line: { color: sectionColours, width: 3 } }
      : { color: sectionColours };
    return [
      this.voltageAlarms(inSight),
      markTrace("buses", fixedBuses, {
        size: this.busSize,
        ...this.fill(fixedBuses),
        line: { color: colours.ink, width: 0.8 * edge },
      }),
      markTrace("switchable", switchable, {
        symbol: "square",
        size: this.busSize,
        ...this.fill(switchable),
        line: { color: colours.ink, width: 1.6 * edge },
      }),
      markTrace("sections", split, { symbol: "square", size: this.markSize, ...sectionStyle }),
      ...this.busNames(inSight),
    ];
  }

  /** White, or by voltage where there is one. */
  fill(nodes) {
    if (!this.state.isAc) return { color: "white" };
    return {
      color: nodes.map((node) => this.state.voltageAt(node.bus, node.section) || "#8a939c"),
      colorscale: VOLTAGE_SCALE.colours.map((colour, k) => [k / 2, colour]),
      cmin: VOLTAGE_SCALE.low,
      cmax: VOLTAGE_SCALE.high,
    };
  }

  voltageAlarms(nodes) {
    const state = this.state;
    const marks = (state.isAc ? nodes : [])
      .filter((node) => state.isOutOfBand(node.bus, node.section))
      .map((node) => ({ at: node.at, voltage: state.voltageAt(node.bus, node.section) }))
      .sort((a, b) => Math.abs(b.voltage - 1) - Math.abs(a.voltage - 1));
    const size = 1.3 * this.busSize + 6;
    this.label(
      marks.map(({ at, voltage }) => ({ at, text: perUnit(voltage) })),
      colours.alarm,
      size / 2,
    );
    return markTrace("out of band", marks, { symbol: "circle-open", size, color: colours.alarm, line: { width: 2 } });
  }

  /** Short names go inside their buses, and longer ones under them. */
  busNames(nodes) {
    const inside = [];
    const under = [];
    const fitting = this.busSize / (DIGIT_WIDTH * LETTERS_IN_A_BUS);
    const fontSize = Math.min(Math.max(fitting, 8), 12);
    for (const { at, bus, section } of nodes) {
      if (this.state.isSectionLost(bus, section)) continue; // it has a cross and a label
      const name = grid.bus.name[bus];
      const isSplit = this.sections.has(bus);
      if (this.busSize >= NAMED_BUS && DIGIT_WIDTH * fontSize * name.length <= this.busSize + 0.5) {
        inside.push({ at, text: name, colour: isSplit && !this.state.isAc ? "white" : colours.ink });
      } else if (this.state.isSplit(bus) && section === 0) {
        this.labels.unshift({
          at: placeOf(grid.bus, bus),
          text: `split ${name}`,
          colour: colours.section1,
          reach: this.markSize,
        });
      } else if (!isSplit && this.busSize >= NAMED_BUS) {
        const text = name.length > LONGEST_BUS_NAME ? `${name.slice(0, LONGEST_BUS_NAME - 1)}…` : name;
        const spot = shifted(at, [0, -1], (this.busSize / 2 + 7) * this.pixel);
        const half = [3 * text.length * this.pixel, 6 * this.pixel];
        const entry = { at: spot, half, text, colour: colours.ink };
        if (!under.some((other) => overlap(entry, other))) under.push(entry);
      }
    }
    return [textTrace("names", inside, fontSize), { ...textTrace("names under", under, 10), uid: "-names" }];
  }

  placedLabels() {
    const inPixels = (things) => things.map((thing) => ({ ...thing, at: this.toPixels(thing.at) }));
    const crosses = this.crosses.map(({ at }) => ({ at, radius: CROSS_SIZE / 2, penalty: LABEL_PENALTY.label }));
    const { width, height } = this.frame;
    const spots = placeLabels(inPixels(this.labels), inPixels([...this.obstacles, ...crosses]), width, height);
    const texts = [];
    const leaders = [];
    this.labels.forEach((label, i) => {
      if (!spots[i]) return;
      texts.push({ ...label, at: this.fromPixels(spots[i]) });
      const leader = leaderLine({ ...label, at: this.toPixels(label.at) }, spots[i]);
      if (leader) leaders.push(leader.map((point) => this.fromPixels(point)));
    });
    const trace = textTrace("labels", texts, LABEL_FONT_SIZE);
    trace.textfont.weight = "bold";
    trace.uid = "-labels"; // explorer.css gives .trace-labels a halo
    return [lineTrace("leaders", leaders, { color: colours.ink, width: 0.7 }), trace];
  }
}
