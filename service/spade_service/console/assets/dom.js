// Elements and the spelling of values. Text only ever enters the page as a text node.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value != null && value !== false) node.setAttribute(name, value);
  }
  return setChildren(node, children);
}

function setChildren(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Control and invisible characters could hide or reorder an id, or pass it off as another.
function printable(text) {
  return text.replace(/(?! )[\p{C}\p{Z}]/gu, (character) => {
    const code = character.codePointAt(0);
    const [mark, digits] = code < 0x100 ? ["x", 2] : code < 0x10000 ? ["u", 4] : ["U", 8];
    return `\\${mark}${code.toString(16).padStart(digits, "0")}`;
  });
}

const idText = (id) => html("bdi", { class: "id" }, printable(id));
const words = (name) => printable(name).replaceAll("_", " ");
const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const clockTime = (time) => new Date(time).toISOString().slice(11, 19);
const dateTime = (time) => `${new Date(time).toISOString().slice(0, 10)} ${clockTime(time)}`;

const PLAIN = new Intl.NumberFormat("en", { maximumFractionDigits: 2 });
const SMALL = new Intl.NumberFormat("en", { maximumSignificantDigits: 2 });
const number = (value) => (value == null ? "–" : (Math.abs(value) < 1 ? SMALL : PLAIN).format(value));
const percent = (ratio, places = 0) => (ratio == null ? "–" : `${(100 * ratio).toFixed(places)}%`);

function spanText(seconds) {
  const units = [["days", 86400], ["h", 3600], ["min", 60]];
  const [unit, size] = units.find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${number(Math.round((10 * seconds) / size) / 10)}\u00a0${unit}`;
}

const card = (title, ...children) => html("section", { class: "card" }, html("h3", {}, title), children);
const aside = (...children) => html("p", { class: "aside" }, children);
const notice = (...children) => html("p", { class: "notice" }, children);

// Each fact is [name, value, remark].
function facts(list) {
  const fact = ([name, value, remark]) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, value), remark && html("dd", { class: "aside" }, remark));
  return html("dl", { class: "facts" }, list.filter(Boolean).map(fact));
}

// Each column is [heading, row => cell, class]. `key` lets a redrawn table keep its scroll and focus.
function table(key, columns, rows, isMarked = () => false) {
  const head = columns.map(([heading, , kind]) => html("th", { scope: "col", class: kind }, heading));
  const line = (row) =>
    html("tr", { class: isMarked(row) && "marked" }, columns.map(([, cell, kind]) => html("td", { class: kind }, cell(row))));
  return html(
    "div",
    { class: "scroll", tabindex: 0, role: "group", "aria-label": key, "data-key": key },
    html("table", {}, html("thead", {}, html("tr", {}, head)), html("tbody", {}, rows.map(line))),
  );
}

// Each entry is [class, meaning].
const legend = (entries) =>
  html("ul", { class: "legend" }, entries.filter(Boolean).map(([kind, text]) => html("li", { class: kind }, text)));

// Figures are drawn at their real width, so that their text has one size on every screen.
function figure(draw) {
  const holder = html("div", { class: "figure" });
  let drawnAt = 0;
  holder.fit = () => {
    const width = holder.clientWidth;
    if (width && width !== drawnAt) setChildren(holder, draw((drawnAt = width)));
  };
  return holder;
}

const fitFigures = () => document.querySelectorAll(".figure").forEach((holder) => holder.fit());
addEventListener("resize", fitFigures);

// Replace a node's children, and leave the reader where they were.
function redraw(node, ...children) {
  const keyed = () => [...node.querySelectorAll("[data-key]")];
  const scrolls = new Map(keyed().map((each) => [each.dataset.key, [each.scrollLeft, each.scrollTop]]));
  const focused = node.contains(document.activeElement) && document.activeElement.dataset.key;
  node.style.minHeight = `${node.offsetHeight}px`;
  setChildren(node, children);
  fitFigures();
  node.style.minHeight = "";
  for (const each of keyed()) {
    const [left, top] = scrolls.get(each.dataset.key) ?? [];
    if (left || top) each.scrollTo(left, top);
    if (each.dataset.key === focused) each.focus({ preventScroll: true });
  }
}

const masthead = (name, ...children) =>
  html("header", {}, html("h1", {}, html("a", { href: "#" }, "Spade ", html("span", {}, name))), children);
