// The table of outages: sorting, filtering, the keyboard, and CSV. Needs text.js.
"use strict";

/** Up to this many rows, the table is as high as they are and does not scroll. */
const SHORT_TABLE = 6;
const PAGE_ROWS = 10;

/** The part of a link that points at a row. Colons, slashes and plus signs stay readable. */
const linkTo = (id) => "#" + encodeURIComponent(id).replace(/%3A|%2F|%2B/g, decodeURIComponent);

class OutageTable {
  /** `onChoose` is called with the id of a row that the reader chooses. */
  constructor(onChoose) {
    this.onChoose = onChoose;
    this.table = byId("rows");
    this.body = this.table.tBodies[0];
    this.scroller = this.table.parentElement;
    this.scroller.classList.toggle("short", data.rows.length <= SHORT_TABLE);
    this.rows = data.rows.map((row, i) => this.adopt(row, this.body.rows[i]));
    this.headers = [...this.table.tHead.rows[0].cells];
    this.headers.forEach((header, column) => header.addEventListener("click", () => this.sortBy(column)));
    this.body.addEventListener("keydown", (event) => this.moveByKey(event));
    byId("search").addEventListener("input", () => this.filter());
    byId("search").addEventListener("keydown", (event) => this.enterFromSearch(event));
    byId("filter").addEventListener("change", () => this.filter());
    byId("download").addEventListener("click", () => this.download());
    this.filter();
  }

  adopt(row, node) {
    const link = node.querySelector("a");
    link.href = linkTo(row.id);
    const cells = [...node.cells];
    for (const cell of cells) cell.title = cell.textContent;
    node.addEventListener("click", (event) => {
      if (event.ctrlKey || event.metaKey) return; // the link opens in a new tab
      event.preventDefault();
      link.focus({ preventScroll: true });
      this.onChoose(row.id);
    });
    return { ...row, node, link, words: cells.map((cell) => cell.textContent.toLowerCase()).join(" ") };
  }

  get shown() {
    return this.rows.filter((row) => !row.node.hidden);
  }

  filter() {
    const words = byId("search").value.toLowerCase().split(/\s+/);
    const tag = byId("filter").value;
    for (const row of this.rows) {
      const fits = (!tag || row.tags.includes(tag)) && words.every((word) => row.words.includes(word));
      row.node.hidden = !fits;
    }
    byId("count").textContent = `${fixed(this.shown.length, 0)} of ${fixed(this.rows.length, 0)}`;
    this.placeTabStop();
  }

  /** A first click puts the largest numbers first, or text from A. A second one turns that round. */
  sortBy(column) {
    const header = this.headers[column];
    const isNumber = header.classList.contains("number");
    const order = header.getAttribute("aria-sort");
    const descending = order ? order === "ascending" : isNumber;
    for (const other of this.headers) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", descending ? "descending" : "ascending");
    const compare = isNumber ? (a, b) => a - b : new Intl.Collator("en", { numeric: true }).compare;
    this.rows.sort((first, second) => {
      const [a, b] = [first.values[column], second.values[column]];
      if (a === null || b === null) return (a === null) - (b === null); // blanks go last either way
      return descending ? compare(b, a) : compare(a, b);
    });
    this.body.append(...this.rows.map((row) => row.node));
    this.scroller.scrollTop = 0;
    this.placeTabStop();
  }

  /** Show which row is chosen. An id that is not in the table clears the mark. */
  mark(id) {
    this.chosen?.node.removeAttribute("aria-current");
    this.chosen = this.rows.find((row) => row.id === id);
    this.placeTabStop();
    if (!this.chosen) return;
    const node = this.chosen.node;
    node.setAttribute("aria-current", "true");
    if (node.hidden) return;
    // Only the table scrolls. scrollIntoView would move the page away from the grid.
    const highest = node.offsetTop - this.table.tHead.offsetHeight;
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
    shown[Math.min(Math.max(target, 0), shown.length - 1)].link.click();
  }

  /** Enter chooses the row of exactly that name, or else the first that was found. */
  enterFromSearch(event) {
    if (event.key !== "Enter") return;
    event.preventDefault();
    const wanted = event.target.value.trim().toLowerCase();
    const shown = this.shown;
    (shown.find((row) => row.id.toLowerCase() === wanted) ?? shown[0])?.link.click();
  }

  /** Save the rows that are shown, in their order. */
  download() {
    const header = [...data.csvHeader, "format_version"];
    const records = this.shown.map((row) => [...row.values, data.formatVersion]);
    const text = [header, ...records].map((record) => record.map(csvField).join(",") + "\r\n").join("");
    // Without the byte-order mark, Excel would not read γ as UTF-8.
    const address = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
    element("a", { href: address, download: data.csvName }).click();
  }
}

/** Text is quoted, and gets a leading ' if a spreadsheet would run it as a formula. */
function csvField(value) {
  if (typeof value !== "string") return value ?? "";
  const harmless = /^(\s*[=+\-@]|[\t\r])/.test(value) ? `'${value}` : value;
  return `"${harmless.replaceAll('"', '""')}"`;
}
