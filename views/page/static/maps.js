// The two drawings of the grid, which pan and zoom together. Needs drawing.js and tooltip.js.
"use strict";

const ZOOM_STEP = 1.6;
/** The margin around what is fitted into sight, in pixels. */
const FIT_MARGIN = 24;
/** Zoomed to an outage, at least this many usual distances between buses stay in sight. */
const SURROUNDINGS = 12;
const MAP_CONFIG = { displayModeBar: false, scrollZoom: true, doubleClick: false, showTips: false };

class Maps {
  /** `onBus` is called with a bus that the reader clicks. */
  constructor(onBus) {
    this.onBus = onBus;
    this.panels = ["before", "after"].map((side) => ({ figure: byId(side), map: byId(side).querySelector(".map") }));
    byId("zoom-in").addEventListener("click", () => this.zoom(ZOOM_STEP));
    byId("zoom-out").addEventListener("click", () => this.zoom(1 / ZOOM_STEP));
    byId("zoom-outage").addEventListener("click", () => this.look(this.outageBox()));
    byId("zoom-all").addEventListener("click", () => this.look(this.gridBox()));
    addEventListener("scroll", hideTooltip);
    addEventListener("beforeprint", () => this.toPaper());
    addEventListener("afterprint", () => this.toScreen());
    new ResizeObserver(() => this.resize()).observe(byId("maps"));
    /** What has to be in sight: {centre, extent}, in the grid's places. */
    this.box = this.gridBox();
  }

  get active() {
    return this.panels.filter((panel) => panel.state);
  }

  /** Show two states, either of which may be null. A new outage is zoomed to if it would be hard to find. */
  show(states, isNewOutage) {
    this.panels.forEach((panel, i) => {
      const state = (panel.state = states[i]);
      panel.figure.hidden = !state;
      if (state) panel.figure.querySelector("figcaption").replaceChildren(...captionOf(state));
    });
    return this.look(isNewOutage && this.isCrowded() ? this.outageBox() : this.box);
  }

  /** Whether the whole grid leaves its buses too small to be named. */
  isCrowded() {
    const map = this.active[0]?.map;
    return map && BUS_SHARE * grid.spacing * scaleToFit(this.gridBox(), map) < NAMED_BUS;
  }

  look(box) {
    this.box = box;
    hideTooltip();
    this.drawnWidth = byId("maps").clientWidth;
    return Promise.all(this.active.map((panel) => this.draw(panel)));
  }

  zoom(factor) {
    this.look({ centre: this.box.centre, extent: this.box.extent.map((length) => length / factor) });
  }

  /** Paper cannot be panned. It gets the whole grid, or all around the outage if the whole would be too crowded. */
  toPaper() {
    this.boxOnScreen ??= this.box;
    this.look(this.isCrowded() ? this.outageBox() : this.gridBox());
  }

  toScreen() {
    this.look(this.boxOnScreen ?? this.box);
    this.boxOnScreen = null;
  }

  resize() {
    if (byId("maps").clientWidth !== this.drawnWidth) this.look(this.box);
  }

  gridBox() {
    const places = (table) => indices(table.x).map((i) => placeOf(table, i));
    return boxAround([...places(grid.bus), ...places(grid.dcBus)], grid.spacing);
  }

  /** Around what is lost, overloaded, split, opened, shifted or shed. */
  outageBox() {
    const overload = data.bands.at(-2).belowPercent;
    const buses = [];
    const dcBuses = [];
    for (const { state } of this.active) {
      const branches = indices(grid.branch.name)
        .filter((i) => state.loading(i) >= overload || state.isLineOpen(i) || state.isShiftMoved(i))
        .concat(state.lost.line);
      buses.push(
        ...branches.flatMap((i) => [grid.branch.from[i], grid.branch.to[i]]),
        ...state.lost.gen.map((unit) => grid.gen.bus[unit]),
        ...state.lost.module.map((module) => grid.converter.bus[Math.floor(module / 2)]),
        ...indices(grid.bus.name).filter((bus) => state.isParted(bus) || state.shed[bus] > data.notableMw),
      );
      dcBuses.push(...state.lost.dcline.flatMap((i) => [grid.dcBranch.from[i], grid.dcBranch.to[i]]));
    }
    const places = [...buses.map((bus) => placeOf(grid.bus, bus)), ...dcBuses.map((bus) => placeOf(grid.dcBus, bus))];
    if (!places.length) return this.gridBox();
    const leastExtent = Math.min(SURROUNDINGS * grid.spacing, Math.max(...this.gridBox().extent) / 2);
    return boxAround(places, leastExtent);
  }

  async draw(panel) {
    const { clientWidth: width, clientHeight: height } = panel.map;
    if (width <= 2 * FIT_MARGIN) return; // out of sight, as in a notebook's closed tab; `resize` comes back to it
    const centre = this.box.centre;
    const scale = scaleToFit(this.box, panel.map);
    const left = centre[0] - width / scale / 2;
    const bottom = centre[1] - height / scale / 2;
    const layout = {
      width,
      height,
      margin: { l: 0, r: 0, t: 0, b: 0 },
      xaxis: { visible: false, range: [left, left + width / scale] },
      yaxis: { visible: false, range: [bottom, bottom + height / scale] },
      font: { family: getComputedStyle(document.body).fontFamily },
      showlegend: false,
      dragmode: "pan",
      hovermode: "closest",
      hoverdistance: HOVER_SPACING,
    };
    const traces = new Drawing(panel.state, { left, bottom, scale, width, height }).traces();
    await Plotly.react(panel.map, traces, layout, MAP_CONFIG);
    if (!panel.isListening) this.listen(panel);
  }

  listen(panel) {
    panel.isListening = true;
    const map = panel.map;
    const explain = ({ points, event }) => {
      const [kind, index] = points[0].customdata;
      map.classList.toggle("pointing", kind === "bus");
      showTooltip(describe[kind](panel.state, index), event.clientX, event.clientY);
    };
    map.on("plotly_hover", explain);
    map.on("plotly_unhover", () => {
      map.classList.remove("pointing");
      hideTooltip();
    });
    map.on("plotly_click", (click) => {
      const [kind, index] = click.points[0].customdata;
      const converter = kind === "dcbus" ? grid.converter.dcBus.indexOf(index) : -1;
      if (kind === "bus") this.onBus(index);
      else if (converter >= 0) this.onBus(grid.converter.bus[converter]);
      else explain(click); // a finger cannot hover
    });
    map.on("plotly_relayout", () => {
      const ranges = [map.layout.xaxis.range, map.layout.yaxis.range];
      const sizes = [map.clientWidth, map.clientHeight];
      this.look({
        centre: ranges.map(([low, high]) => (low + high) / 2),
        extent: ranges.map(([low, high], axis) => (high - low) * (1 - (2 * FIT_MARGIN) / sizes[axis])),
      });
    });
  }
}

/** In pixels per unit of the grid's places. */
function scaleToFit({ extent }, { clientWidth, clientHeight }) {
  return Math.min((clientWidth - 2 * FIT_MARGIN) / extent[0], (clientHeight - 2 * FIT_MARGIN) / extent[1]);
}

function boxAround(places, leastExtent) {
  const ranges = Object.values(coordinates(places)).map((values) => [Math.min(...values), Math.max(...values)]);
  return {
    centre: ranges.map(([low, high]) => (low + high) / 2),
    extent: ranges.map(([low, high]) => Math.max(high - low, leastExtent)),
  };
}

function captionOf(state) {
  return [element("b", {}, state.caption), " ", element("span", { class: "quiet" }, state.summary)];
}
