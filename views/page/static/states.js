// The states of the grid, unpacked from what packing.py wrote. Needs text.js.
"use strict";

const grid = data.grid;
const indices = (list) => [...list.keys()];

/** The position in `data.bands` of a loading in %. The last band has no upper end. */
const bandOf = (loading) => data.bands.findIndex((band) => band.belowPercent === null || loading < band.belowPercent);

/** For each switchable bus, its position among the substations. */
const substationAt = new Map(grid.substations.map((bus, substation) => [bus, substation]));

/** For each switchable line, its position in a state's `open`, where the lines follow the couplers. */
const switchAt = new Map(grid.switchableLines.map((branch, line) => [branch, grid.substations.length + line]));

/** For each branch with a phase shifter, its position among the shifters. */
const shifterAt = new Map(grid.shifters.map((branch, shifter) => [branch, shifter]));

/** For each element that a plan assigns, such as "gen 3", its position in a state's `section`. */
const assigned = new Map(grid.elements.map(([kind, index], position) => [`${kind} ${index}`, position]));

/** One state of the grid: the arrays that packing.py names, in MW and p.u., and what follows from them. */
class State {
  constructor(arrays, packed, variant) {
    Object.assign(this, arrays);
    this.caption = packed.caption;
    this.summary = packed.summary;
    this.lost = variant.lost;
    this.isAc = "acLoading" in arrays;
    this.rating = variant.isIntact ? grid.branch.rating : grid.branch.emergencyRating;
    this.shortTermRating = packed.isBeforeAction && !this.isAc ? grid.branch.shortTermRating : null;
    this.branchFlow = this.isAc ? this.acFlow : this.flow;
  }

  /** In % of the limit that applies. An unlimited branch has a rating of null. */
  loading(branch) {
    if (this.isAc) return 100 * this.acLoading[branch];
    if (this.rating[branch] === null) return 0;
    return (100 * Math.abs(this.flow[branch])) / (this.rating[branch] || grid.zeroLimit);
  }

  dcLoading(branch) {
    const rating = grid.dcBranch.rating[branch];
    return rating ? (100 * Math.abs(this.dcFlow[branch])) / rating : 0;
  }

  isSplit(bus) {
    return substationAt.has(bus) && this.open[substationAt.get(bus)] === 1;
  }

  /** Whether the action opens a branch. One that is lost as well counts as lost. */
  isLineOpen(branch) {
    return switchAt.has(branch) && this.open[switchAt.get(branch)] === 1 && !this.lost.line.includes(branch);
  }

  isShiftMoved(branch) {
    return shifterAt.has(branch) && this.shiftMoved[shifterAt.get(branch)] === 1;
  }

  /** The phase shift of a branch that has a shifter, after its planned one if the action moves it. */
  shiftText(branch) {
    const [planned, now] = [this.plannedShift, this.shift].map((shifts) => degrees(shifts[shifterAt.get(branch)]));
    return this.isShiftMoved(branch) ? `${planned} → ${now}` : now;
  }

  isSectionLost(bus, section) {
    return this.lost.busbar.includes(2 * bus + section);
  }

  hasBusbarFault(bus) {
    return this.isSectionLost(bus, 0) || this.isSectionLost(bus, 1);
  }

  /** Whether the two sections are apart: the coupler is open, or has gone with a bus-bar. */
  isParted(bus) {
    return this.isSplit(bus) || this.hasBusbarFault(bus);
  }

  /** The section of an element, 0 or 1. All of a bus that cannot split is on 0. */
  sectionOf(kind, index) {
    return this.section[assigned.get(`${kind} ${index}`)] ?? 0;
  }

  modulePower(converter, module) {
    return this.module[2 * converter + module];
  }

  setpoint(converter) {
    return this.modulePower(converter, 0) + this.modulePower(converter, 1);
  }

  isModuleLost(converter, module) {
    return this.lost.module.includes(2 * converter + module);
  }

  /** In p.u. Zero on a dead bus. */
  voltageAt(bus, section) {
    return this.isSectionLost(bus, section) ? 0 : this.voltage[2 * bus + section];
  }

  isOutOfBand(bus, section) {
    return this.outOfBand[2 * bus + section] === 1 && !this.isSectionLost(bus, section);
  }
}

/** The variants of a row, each with its `before` and `after` as a `State`, or null where it has none. */
async function unpack(packed) {
  const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const variants = await new Response(stream).json();
  return variants.map((variant, position) => {
    const latest = { ...data.references[position] };
    const before = restore(variant.before, latest, variant);
    const after = restore(variant.after, latest, variant);
    return { ...variant, before, after };
  });
}

/** Add a state's differences to the `latest` whole numbers, and scale those back. */
function restore(packed, latest, variant) {
  if (!packed) return null;
  const arrays = {};
  for (const [name, changes] of Object.entries(packed.arrays)) {
    const earlier = latest[name];
    if (changes !== null) latest[name] = earlier ? changes.map((change, i) => earlier[i] + change) : changes;
    arrays[name] = latest[name].map((count) => count / data.countsPerUnit[name]);
  }
  return new State(arrays, packed, variant);
}
