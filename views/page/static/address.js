// The view that the reader has chosen, and the address that holds it. Needs text.js.
// An address ends in `#ROW?plan=dc&filter=…&search=…&order=-cost&bus=2`. Each part but the row may be left out.
"use strict";

/** A notebook's frame has no address, and must not add to the notebook's history. */
const HAS_ADDRESS = location.protocol !== "about:";
/** The parts of a view that are texts, and empty unless chosen. `order` is a column, after a minus if descending. */
const VIEW_TEXTS = ["filter", "search", "order", "bus"];

/** What a page opens with. `variant` is the position of the plan, or of the policy's or the best known action. */
const FIRST_VIEW = { row: data.firstRow, variant: data.firstVariant, filter: "", search: "", order: "", bus: "" };

/** Whether the table of a view has the column that an order names. */
const canOrder = (view, order) => (data.tables[view.variant] ?? data.tables[0]).columns.includes(order.replace(/^-/, ""));

/** Colons, slashes and plus signs stay readable in the name of a row. */
const encodedRow = (id) => encodeURIComponent(id).replace(/%3A|%2F|%2B/g, decodeURIComponent);

/** The part of a link that holds a view. Where there is a choice of variants, it always names one. */
function linkTo(view) {
  const { name, keys } = data.variants;
  const query = new URLSearchParams(keys.length > 1 ? { [name]: keys[view.variant] } : {});
  for (const part of VIEW_TEXTS) if (view[part]) query.set(part, view[part]);
  return `#${encodedRow(view.row)}${String(query) && "?"}${query}`;
}

/** Let a link follow the view, for a reader who copies it or opens it in a new tab. */
function keepCurrent(link, viewOf) {
  for (const type of ["pointerenter", "pointerdown", "focus"]) link.addEventListener(type, () => (link.href = linkTo(viewOf())));
}

/** The view in a link, and the parts of the link that this page does not have. Those keep their first values. */
function readLink(link) {
  const [row, ...rest] = link.slice(1).split("?");
  const query = new URLSearchParams(rest.join("?"));
  const { name, keys } = data.variants;
  const view = { ...FIRST_VIEW };
  const unknown = [];
  const has = {
    row: (id) => id === data.intact?.id || data.rows.some((row) => row.id === id),
    filter: (tag) => [...byId("filter").options].some((option) => option.value === tag),
    search: () => true,
    order: (order) => canOrder(view, order),
    bus: (bus) => data.grid.bus.name.includes(bus),
  };
  if (keys.includes(query.get(name))) view.variant = keys.indexOf(query.get(name));
  else if (query.has(name)) unknown.push(`${name} “${query.get(name)}”`);
  for (const [part, isKnown] of Object.entries(has)) {
    const wanted = part === "row" ? decoded(row) : query.get(part);
    if (wanted && isKnown(wanted)) view[part] = wanted;
    else if (wanted) unknown.push(`${part} “${wanted}”`);
  }
  return { view, unknown };
}

/** A link that was typed by hand may hold a bare %. */
function decoded(fragment) {
  try {
    return decodeURIComponent(fragment);
  } catch {
    return fragment;
  }
}
