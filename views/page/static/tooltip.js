// The numbers behind whatever the pointer is on. Needs text.js and states.js.
"use strict";

/** The positions in a table's column that point at a bus. */
const pointingAt = (column, bus) => indices(column).filter((i) => column[i] === bus);

/** An AC branch's loading, and the limit that it is a share of. */
function loadingText(state, branch) {
  const rating = state.rating[branch];
  if (rating === null) return "no rating";
  const unit = state.isAc ? "MVA" : "MW";
  const percent = `${fixed(state.loading(branch), 1)} %`;
  if (rating === 0) return `${percent} of ${grid.zeroLimit} ${unit}, which stands for its limit of 0`;
  const limit = `${fixed(rating, 1)} ${unit}`;
  const followsVoltage = state.isAc && grid.branch.withCurrentLimit.includes(branch);
  return followsVoltage ? `${percent} of its limit, ${limit} at 1 p.u.` : `${percent} of ${limit}`;
}

/** Before any action, how a branch stands to its short-term limit, as a list of at most one line. */
function shortTermLines(state, branch) {
  const limit = state.shortTermRating?.[branch] ?? null;
  if (limit === null) return [];
  const excess = Math.abs(state.flow[branch]) - limit;
  return [`${excess > data.notableMw ? `${megawatts(excess)} above` : "within"} its short-term limit of ${megawatts(limit)}`];
}

/** For each kind of thing on the grid, its lines of text. The first names it. */
const describe = {
  line(state, branch) {
    const name = grid.branch.name[branch];
    if (state.lost.line.includes(branch)) return [name, "lost"];
    const shift = shifterAt.has(branch) ? [`phase shift ${state.shiftText(branch)}`] : [];
    if (state.isLineOpen(branch)) return [name, "opened by the action", ...shift];
    return [
      name,
      flowText(state.branchFlow[branch], grid.branch, branch, (bus) => `bus ${grid.bus.name[bus]}`),
      loadingText(state, branch),
      ...shortTermLines(state, branch),
      ...shift,
    ];
  },

  dcline(state, branch) {
    const name = grid.dcBranch.name[branch];
    if (state.lost.dcline.includes(branch)) return [name, "lost"];
    const rating = grid.dcBranch.rating[branch];
    return [
      name,
      flowText(state.dcFlow[branch], grid.dcBranch, branch, (bus) => `DC bus ${grid.dcBus.name[bus]}`),
      rating ? `${fixed(state.dcLoading(branch), 1)} % of ${megawatts(rating)}` : "no rating",
    ];
  },

  bus(state, bus) {
    const isSplit = state.isParted(bus);
    const lines = [`bus ${grid.bus.name[bus]}` + (state.isSplit(bus) ? ", coupler open" : "")];
    for (const section of [0, 1]) if (state.isSectionLost(bus, section)) lines.push(`section ${section + 1} lost`);
    for (const section of state.isAc ? (isSplit ? [0, 1] : [0]) : []) {
      lines.push((isSplit ? `section ${section + 1}: ` : "") + voltageText(state, bus, section));
    }
    lines.push(...loadLines(state.demand[bus], state.shed[bus]));
    for (const unit of pointingAt(grid.gen.bus, bus)) {
      const output = state.lost.gen.includes(unit) ? "lost" : megawatts(state.gen[unit]);
      lines.push(`${grid.gen.name[unit]}: ${[output, ...generatorChange(state, unit)].join(", ")}`);
    }
    return [...lines, "Click for the substation."];
  },

  dcbus(state, bus) {
    const lines = [`DC bus ${grid.dcBus.name[bus]}`, ...loadLines(state.dcLoad[bus], state.dcShed[bus])];
    for (const converter of pointingAt(grid.converter.dcBus, bus)) {
      const rating = megawatts(grid.converter.rating[converter]);
      lines.push(
        `${grid.converter.name[converter]}: ${signedMegawatts(state.setpoint(converter))} into AC, of ${rating}`,
      );
      if (!grid.isModular) continue;
      const powers = [0, 1].map((module) => moduleText(state, converter, module));
      lines.push(`modules ${powers.join(" and ")}, γ = ${fixed(state.gamma[converter], 2)}`);
    }
    return lines;
  },
};

function flowText(flow, table, branch, nameOf) {
  const ends = [table.from[branch], table.to[branch]].map(nameOf);
  if (flow < 0) ends.reverse();
  return `${megawatts(Math.abs(flow))} from ${ends[0]} to ${ends[1]}`;
}

function voltageText(state, bus, section) {
  const voltage = state.voltageAt(bus, section);
  if (voltage === 0) return "dead";
  return perUnit(voltage) + (state.isOutOfBand(bus, section) ? ", out of band" : "");
}

function moduleText(state, converter, module) {
  return state.isModuleLost(converter, module) ? "lost" : signedMegawatts(state.modulePower(converter, module));
}

function loadLines(served, cut) {
  return served || cut ? [[`load ${megawatts(served)}`, ...loadChange(cut)].join(", ")] : [];
}

/** What the action did to a load, as a list of at most one phrase. A negative load is a source. */
function loadChange(cut) {
  if (Math.abs(cut) <= data.notableMw) return [];
  return [`${megawatts(Math.abs(cut))} ${cut > 0 ? "shed" : "curtailed"}`];
}

/** The same for a generator. */
function generatorChange(state, unit) {
  const change = state.genChange[unit];
  if (Math.abs(change) <= data.notableMw) return [];
  return [`${change > 0 ? "up" : "down"} ${megawatts(Math.abs(change))}`];
}

/** Show lines of text beside a point of the window, on the side where they fit. */
function showTooltip(lines, x, y) {
  const GAP = 14;
  const tooltip = byId("tooltip");
  tooltip.replaceChildren(...lines.map((line) => element("div", {}, line)));
  tooltip.hidden = false;
  const beside = (at, size, room) => Math.max(0, at + GAP + size < room ? at + GAP : at - GAP - size);
  tooltip.style.left = tooltip.style.top = "0"; // so that its size is measured with room to spare
  tooltip.style.left = `${beside(x, tooltip.offsetWidth, document.documentElement.clientWidth)}px`;
  tooltip.style.top = `${beside(y, tooltip.offsetHeight, innerHeight)}px`;
}

function hideTooltip() {
  byId("tooltip").hidden = true;
}
