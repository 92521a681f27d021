// Choosing a row, by the table or by a link, and showing it. Needs all the other scripts but scores.js.
"use strict";

class Explorer {
  constructor() {
    this.rows = new Map([...data.rows, ...(data.intact ? [data.intact] : [])].map((row) => [row.id, row]));
    this.table = new OutageTable((id) => this.go(id));
    this.maps = new Maps((bus) => this.openBus(bus));
    /** Which variant to show. It stays as the reader moves from row to row. */
    this.position = data.firstVariant;

    addEventListener("hashchange", () => this.followLink());
    for (const link of document.querySelectorAll("a[data-row]")) this.adopt(link);
    byId("intact")?.addEventListener("click", () => this.go(data.intact.id));
    byId("copy-link").hidden = location.protocol === "about:"; // a notebook's frame has no address
    byId("copy-link").addEventListener("click", ({ target }) =>
      copyText(location.href.split("#")[0] + linkTo(this.row.id), target),
    );
    byId("copy-steps").addEventListener("click", ({ target }) => copyText(this.stepsAsText(), target));
    byId("buses").append(...grid.bus.name.map((name) => element("option", { value: name })));
    byId("bus").addEventListener("input", ({ target }) => target.setCustomValidity(""));
    byId("find-bus").addEventListener("submit", (event) => this.findBus(event));
    byId("substation").addEventListener("click", (event) => closeFromBackdrop(event));
    this.followLink();
  }

  adopt(link) {
    link.href = linkTo(link.dataset.row);
    link.addEventListener("click", async (event) => {
      event.preventDefault();
      await this.go(link.dataset.row);
      byId("chosen").scrollIntoView();
    });
  }

  /** Choose a row, and put it in the address so that the address can be sent on. */
  go(id) {
    if (location.protocol !== "about:") history.replaceState(null, "", linkTo(id));
    return this.choose(id);
  }

  async followLink() {
    const wanted = decoded(location.hash.slice(1));
    const isKnown = this.rows.has(wanted);
    await this.choose(isKnown ? wanted : data.firstRow);
    if (isKnown) byId("chosen").scrollIntoView({ block: "nearest" });
    else if (wanted) notify(`The link points at “${wanted}”, which is not on this page.`);
  }

  async choose(id) {
    const row = (this.row = this.rows.get(id));
    this.table.mark(id);
    byId("intact")?.setAttribute("aria-pressed", row === data.intact);
    const variants = await unpack(row.packed);
    if (this.row !== row) return; // the reader has moved on meanwhile
    this.variants = variants;
    byId("title").textContent = row.title;
    const buttons = variants.map((variant, position) => {
      const button = element("button", { type: "button" }, variant.label);
      button.addEventListener("click", () => {
        this.position = position;
        this.show(false);
      });
      return button;
    });
    byId("variants").replaceChildren(...(buttons.length > 1 ? buttons : []));
    await this.show(true);
    document.body.dataset.shown = id; // for programs that wait for the drawing
  }

  async show(isNewOutage) {
    const position = Math.min(this.position, this.variants.length - 1);
    const variant = (this.variant = this.variants[position]);
    [...byId("variants").children].forEach((button, k) => button.setAttribute("aria-pressed", k === position));
    this.states = [variant.before, variant.after].filter(Boolean);
    byId("reason").textContent = variant.reason;
    notify(variant.notice);
    this.listSteps(variant);
    byId("findings").replaceChildren(...variant.findings.map((finding) => element("li", {}, finding)));
    this.explainColours(variant);
    byId("drawing").hidden = !this.states.length;
    await this.maps.show([variant.before, variant.after], isNewOutage);
  }

  listSteps(variant) {
    byId("steps-title").textContent = variant.stepsTitle;
    byId("copy-steps").hidden = !variant.steps.length;
    const items = variant.steps.map(([text, bus]) => {
      if (bus === null || !this.states.length) return element("li", {}, text);
      const button = element("button", { type: "button", "aria-label": `Show bus ${grid.bus.name[bus]}` }, "show");
      button.addEventListener("click", () => this.openBus(bus));
      return element("li", {}, element("span", {}, text), button);
    });
    byId("steps").replaceChildren(...items);
  }

  stepsAsText() {
    const steps = this.variant.steps.map(([text], i) => `${i + 1}. ${text}`);
    return [`${grid.name}, ${this.row.title} (${this.variant.label})`, ...steps].join("\n") + "\n";
  }

  explainColours(variant) {
    byId("loading-key").textContent = `Loading${variant.isIntact ? "" : grid.ratingRemark}:`;
    const ramp = element("span", {
      class: "ramp",
      style: `background: linear-gradient(90deg, ${VOLTAGE_SCALE.colours})`,
    });
    byId("voltage-key").replaceChildren(
      `Voltage: ${VOLTAGE_SCALE.low}`,
      ramp,
      `${VOLTAGE_SCALE.high} p.u., ringed if out of band`,
    );
    byId("voltage-key").hidden = !variant.after?.isAc;
  }

  openBus(bus) {
    openSubstation(bus, this.states);
  }

  findBus(event) {
    event.preventDefault();
    const input = byId("bus");
    const bus = grid.bus.name.indexOf(input.value.trim());
    if (bus >= 0) return this.openBus(bus);
    input.setCustomValidity("The grid has no bus of this name. Choose one from the list.");
    input.reportValidity();
  }
}

function notify(text) {
  byId("notice").textContent = text;
  byId("notice").hidden = !text;
}

/** A link that was typed by hand may hold a bare %. */
function decoded(fragment) {
  try {
    return decodeURIComponent(fragment);
  } catch {
    return fragment;
  }
}

function closeFromBackdrop({ currentTarget: dialog, target, clientX: x, clientY: y }) {
  const { left, right, top, bottom } = dialog.getBoundingClientRect();
  if (target === dialog && (x < left || x > right || y < top || y > bottom)) dialog.close();
}

new Explorer();
