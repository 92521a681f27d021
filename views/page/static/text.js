// The page's data, and numbers and names as text. Names come from users' files, so they never become markup.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const colours = data.colours;

const byId = (id) => document.getElementById(id);

/** A new HTML element. Children that are strings become text. */
function element(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

/** A new SVG element, likewise. */
function shape(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** A name for Plotly, which would read tags in it. */
const literal = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

const numberFormats = [0, 1, 2, 3].map(
  (digits) => new Intl.NumberFormat("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits }),
);

/** A number with thousands separators, a true minus sign, and no sign on what rounds to zero. */
function fixed(value, digits, plus = "") {
  const text = numberFormats[digits].format(Math.abs(value));
  if (!/[1-9]/.test(text)) return text;
  return (value < 0 ? "−" : plus) + text;
}

const megawatts = (value) => `${fixed(value, 1)} MW`;
const signedMegawatts = (value) => `${fixed(value, 1, "+")} MW`;
const degrees = (value) => `${fixed(value, 2)}°`;
const perUnit = (value) => `${fixed(value, 3)} p.u.`;

/** Copy text, and say on the button that it worked. */
async function copyText(text, button) {
  let copied = true;
  try {
    await navigator.clipboard.writeText(text);
  } catch {
    // A notebook's frame, or a page served without TLS, has no clipboard API.
    const area = element("textarea", { style: "position: fixed; opacity: 0" }, text);
    document.body.append(area);
    area.select();
    copied = document.execCommand("copy");
    area.remove();
    button.focus();
  }
  const SHOWN_MS = 1500;
  button.dataset.label ??= button.textContent;
  button.textContent = copied ? "Copied" : "The browser refused";
  setTimeout(() => (button.textContent = button.dataset.label), SHOWN_MS);
}
