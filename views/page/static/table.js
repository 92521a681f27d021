// The table of outages: sorting, filtering, the keyboard, and CSV. Needs text.js and address.js.
"use strict";

/** Up to this many rows, the table is as high as they are and does not scroll. */
const SHORT_TABLE = 6;
const PAGE_ROWS = 10;

class OutageTable {
  /** `go` is called with the parts of the view that the reader changes. `show` then brings the table into line. */
  constructor(go) {
    this.go = go;
    this.scroller = byId("rows").parentElement;
    this.scroller.classList.toggle("short", data.rows.length <= SHORT_TABLE);
    const waiting = [...byId("explorer").querySelectorAll("template")].map((held) => held.content.firstElementChild);
    /** One for each plan. Only the one that is shown is in the document. */
    this.sheets = [...waiting, byId("rows")].map((node, i) => this.adopt(data.tables[i], document.adoptNode(node)));
    byId("search").addEventListener("input", ({ target }) => go({ search: target.value }, "typing"));
    byId("search").addEventListener("keydown", (event) => this.enterFromSearch(event));
    byId("filter").addEventListener("change", ({ target }) => go({ filter: target.value }));
    byId("download").addEventListener("click", () => this.download());
  }

  adopt(table, node) {
    const headers = [...node.tHead.rows[0].cells];
    headers.forEach((header, column) => header.addEventListener("click", () => this.askForOrder(column)));
    node.tBodies[0].addEventListener("keydown", (event) => this.moveByKey(event));
    const rows = [...node.tBodies[0].rows].map((rowNode, i) => this.adoptRow(table.rows[i], rowNode));
    return { ...table, node, headers, rows };
  }

  adoptRow(row, node) {
    const link = node.querySelector("a");
    link.href = `#${encodedRow(row.id)}`;
    keepCurrent(link, () => ({ ...this.view, row: row.id }));
    const cells = [...node.cells];
    for (const cell of cells) cell.title = cell.textContent;
    node.addEventListener("click", (event) => {
      if (event.ctrlKey || event.metaKey) return; // the link opens in a new tab
      event.preventDefault();
      this.choose({ ...row, link });
    });
    return { ...row, node, link, words: cells.map((cell) => cell.textContent.toLowerCase()).join(" ") };
  }

  choose(row, gesture) {
    row.link.focus({ preventScroll: true });
    this.go({ row: row.id }, gesture);
  }

  /** Show a view's plan, order, filter, search and row. Only what has changed is done again. */
  show(view) {
    const sheet = this.sheets[view.variant] ?? this.sheets[0];
    const earlier = sheet === this.sheet ? this.view : {};
    const changed = (...parts) => parts.some((part) => view[part] !== earlier[part]);
    this.view = view;
    if (sheet !== this.sheet) this.showSheet(sheet);
    if (changed("order")) this.sort();
    if (changed("filter", "search")) this.filter();
    if (changed("row")) this.mark(view.row);
    this.placeTabStop();
  }

  showSheet(sheet) {
    this.sheet = sheet;
    this.scroller.replaceChildren(sheet.node);
    if (sheet.plan) byId("table-plan").textContent = sheet.plan;
    for (const option of [...byId("filter").options].slice(1)) {
      option.textContent = `${option.value} (${sheet.rows.filter((row) => row.tags.includes(option.value)).length})`;
    }
  }

  get shown() {
    return this.rows.filter((row) => !row.node.hidden);
  }

  filter() {
    const { filter: tag, search } = this.view;
    byId("filter").value = tag;
    byId("search").value = search;
    byId("selection").textContent = [tag, search && `with “${search}”`].filter(Boolean).join(", ");
    const words = search.toLowerCase().split(/\s+/);
    for (const row of this.rows) {
      const fits = (!tag || row.tags.includes(tag)) && words.every((word) => row.words.includes(word));
      row.node.hidden = !fits;
    }
    byId("count").textContent = `${fixed(this.shown.length, 0)} of ${fixed(this.rows.length, 0)}`;
  }

  /** A first click puts the largest numbers first, or text from A. A second one turns that round. */
  askForOrder(column) {
    const header = this.sheet.headers[column];
    const order = header.getAttribute("aria-sort");
    const descending = order ? order === "ascending" : header.classList.contains("number");
    this.go({ order: (descending ? "-" : "") + this.sheet.columns[column] });
  }

  /** Always from the sheet's own order, so that ties fall the same way for whoever opens a link. */
  sort() {
    const { headers, columns, node } = this.sheet;
    const descending = this.view.order.startsWith("-");
    const column = columns.indexOf(this.view.order.replace(/^-/, ""));
    for (const header of headers) header.removeAttribute("aria-sort");
    headers[column]?.setAttribute("aria-sort", descending ? "descending" : "ascending");
    this.rows = column < 0 ? this.sheet.rows : this.sortedBy(column, descending);
    node.tBodies[0].append(...this.rows.map((row) => row.node));
    this.scroller.scrollTop = 0;
  }

  sortedBy(column, descending) {
    const isNumber = this.sheet.headers[column].classList.contains("number");
    const compare = isNumber ? (a, b) => a - b : new Intl.Collator("en", { numeric: true }).compare;
    return [...this.sheet.rows].sort((first, second) => {
      const [a, b] = [first.values[column], second.values[column]];
      if (a === null || b === null) return (a === null) - (b === null); // blanks go last either way
      return descending ? compare(b, a) : compare(a, b);
    });
  }

  /** Show which row is chosen. An id that is not in the table clears the mark. */
  mark(id) {
    this.chosen?.node.removeAttribute("aria-current");
    this.chosen = this.rows.find((row) => row.id === id);
    if (!this.chosen) return;
    const node = this.chosen.node;
    node.setAttribute("aria-current", "true");
    if (node.hidden) return;
    // Only the table scrolls. scrollIntoView would move the page away from the grid.
    const highest = node.offsetTop - this.sheet.node.tHead.offsetHeight;
    const lowest = node.offsetTop + node.offsetHeight - this.scroller.clientHeight;
    this.scroller.scrollTop = Math.min(Math.max(this.scroller.scrollTop, lowest), highest);
  }

  /** Tab stops once in the table, at the chosen row or else the first. Arrows move on from there. */
  placeTabStop() {
    if (this.tabStop) this.tabStop.link.tabIndex = -1;
    this.tabStop = this.chosen && !this.chosen.node.hidden ? this.chosen : this.shown[0];
    if (this.tabStop) this.tabStop.link.tabIndex = 0;
  }

  moveByKey(event) {
    const shown = this.shown;
    const at = shown.findIndex((row) => row.node.contains(event.target));
    const target = {
      ArrowDown: at + 1,
      ArrowUp: at - 1,
      PageDown: at + PAGE_ROWS,
      PageUp: at - PAGE_ROWS,
      Home: 0,
      End: shown.length - 1,
      " ": at,
    }[event.key];
    if (target === undefined) return;
    event.preventDefault();
    this.choose(shown[Math.min(Math.max(target, 0), shown.length - 1)], event.repeat ? "holding a key" : "");
  }

  /** Enter chooses the row of exactly that name, or else the first that was found. */
  enterFromSearch(event) {
    if (event.key !== "Enter") return;
    event.preventDefault();
    const wanted = event.target.value.trim().toLowerCase();
    const shown = this.shown;
    (shown.find((row) => row.id.toLowerCase() === wanted) ?? shown[0])?.link.click();
  }

  /** Save the rows that are shown, in their order. Each names its plan, which a pasted row would otherwise lose. */
  download() {
    const { columns, plan, csvName } = this.sheet;
    const constant = { ...(plan && { plan }), format_version: data.formatVersion };
    const header = [...columns, ...Object.keys(constant)];
    const records = this.shown.map((row) => [...row.values, ...Object.values(constant)]);
    const text = [header, ...records].map((record) => record.map(csvField).join(",") + "\r\n").join("");
    // Without the byte-order mark, Excel would not read γ as UTF-8.
    const address = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
    element("a", { href: address, download: csvName }).click();
  }
}

/** Text is quoted, and gets a leading ' if a spreadsheet would run it as a formula. */
function csvField(value) {
  if (typeof value !== "string") return value ?? "";
  const harmless = /^(\s*[=+\-@]|[\t\r])/.test(value) ? `'${value}` : value;
  return `"${harmless.replaceAll('"', '""')}"`;
}
