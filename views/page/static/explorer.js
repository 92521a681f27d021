// Showing a view. Every control and every link only names a view, and `show` makes the whole page agree with it.
// Needs all the other scripts but scores.js.
"use strict";

class Explorer {
  constructor() {
    this.rows = new Map([...data.rows, ...(data.intact ? [data.intact] : [])].map((row) => [row.id, row]));
    this.table = new OutageTable((changes, gesture) => this.go(changes, gesture));
    this.maps = new Maps((bus) => this.openBus(bus));

    addEventListener("popstate", () => this.followLink());
    for (const link of document.querySelectorAll("a[data-row]")) this.adopt(link);
    byId("intact")?.addEventListener("click", () => this.go({ row: data.intact.id }));
    byId("copy-link").hidden = !HAS_ADDRESS;
    byId("copy-link").addEventListener("click", ({ target }) =>
      copyText(location.href.split("#")[0] + linkTo(this.view), target),
    );
    byId("copy-steps").addEventListener("click", ({ target }) => copyText(this.stepsAsText(), target));
    byId("buses").append(...grid.bus.name.map((name) => element("option", { value: name })));
    byId("bus").addEventListener("input", ({ target }) => target.setCustomValidity(""));
    byId("find-bus").addEventListener("submit", (event) => this.findBus(event));
    byId("substation").addEventListener("click", (event) => closeFromBackdrop(event));
    byId("substation").addEventListener("close", ({ target }) => {
      if (!target.open && this.shownBus) this.go({ bus: "" });
    });
    this.followLink().then(() => location.hash && byId("chosen").scrollIntoView({ block: "nearest" }));
  }

  /** A link of the verdict leads to a row of the plan that it speaks of, with no filter to hide that row. */
  adopt(link) {
    const variant = data.variants.keys.indexOf(link.dataset.plan);
    const view = { ...FIRST_VIEW, row: link.dataset.row, variant };
    link.href = linkTo(view);
    link.addEventListener("click", async (event) => {
      event.preventDefault();
      await this.go(view);
      byId("chosen").scrollIntoView();
    });
  }

  /** Change parts of the view, as a step for Back. The changes of one `gesture`, such as typing, are one step. */
  go(changes, gesture = "") {
    const view = { ...this.view, ...changes };
    if (!canOrder(view, view.order)) view.order = ""; // the other plan's table lacks that column
    const isStep = linkTo(view) !== linkTo(this.view) && !(gesture && gesture === this.gesture);
    this.gesture = gesture;
    const shown = this.show(view);
    if (HAS_ADDRESS) history[isStep ? "pushState" : "replaceState"](null, "", linkTo(view));
    return shown;
  }

  followLink() {
    const { view, unknown } = readLink(location.hash);
    this.gesture = "";
    const complaints = unknown.map((part) => `The link asks for the ${part}, which is not on this page.`);
    return this.show(view, complaints);
  }

  async show(view, complaints = []) {
    this.view = view;
    this.table.show(view);
    const row = this.rows.get(view.row);
    const isNewOutage = row !== this.row;
    if (isNewOutage) {
      const variants = await unpack(row.packed);
      if (this.view !== view) return; // the reader has moved on meanwhile
      this.showRow(row, variants);
    }
    const variant = this.variants[view.variant] ?? this.variants[0];
    const drawn = variant === this.variant ? this.drawn : (this.drawn = this.showVariant(variant, isNewOutage));
    this.showSubstation(view.bus);
    if (view.bus && !this.states.length) complaints.push(`This row has no drawing of bus ${view.bus}.`);
    notify([...complaints, variant.notice].join(" ").trim());
    await drawn;
    if (this.view === view) document.body.dataset.shown = row.id; // for programs that wait for the drawing
  }

  showRow(row, variants) {
    this.row = row;
    this.variants = variants;
    byId("title").textContent = row.title;
    byId("intact")?.setAttribute("aria-pressed", row === data.intact);
    const buttons = variants.map((variant, position) => {
      const button = element("button", { type: "button" }, variant.label);
      button.addEventListener("click", () => this.go({ variant: position }));
      return button;
    });
    byId("variants").replaceChildren(...(buttons.length > 1 ? buttons : []));
  }

  showVariant(variant, isNewOutage) {
    this.variant = variant;
    const position = this.variants.indexOf(variant);
    [...byId("variants").children].forEach((button, k) => button.setAttribute("aria-pressed", k === position));
    byId("steps-of").textContent = byId("substation-of").textContent = this.subject;
    this.states = [variant.before, variant.after].filter(Boolean);
    byId("reason").textContent = variant.reason;
    this.listSteps(variant);
    byId("findings").replaceChildren(...variant.findings.map((finding) => element("li", {}, finding)));
    this.explainColours(variant);
    byId("drawing").hidden = !this.states.length;
    return this.maps.show([variant.before, variant.after], isNewOutage);
  }

  /** What the steps and the substation belong to. */
  get subject() {
    return `${this.row.title} (${this.variant.label})`;
  }

  showSubstation(name) {
    this.shownBus = this.states.length ? name : "";
    if (this.shownBus) openSubstation(grid.bus.name.indexOf(name), this.states);
    else byId("substation").close();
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
    return [`${grid.name}, ${this.subject}`, ...steps].join("\n") + "\n";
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
    this.go({ bus: grid.bus.name[bus] });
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

function closeFromBackdrop({ currentTarget: dialog, target, clientX: x, clientY: y }) {
  const { left, right, top, bottom } = dialog.getBoundingClientRect();
  if (target === dialog && (x < left || x > right || y < top || y > bottom)) dialog.close();
}

new Explorer();
