// Builds and updates elements. Text only ever becomes text nodes, never markup.

const SVG_TAGS = new Set(["svg", "rect", "path"]);

// h("p.note", { title: "…" }, children…); the attributes may be left out.
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".").filter(Boolean);
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  if (classes.length) element.setAttribute("class", classes.join(" "));
  if (children[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(children.shift())) element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter((child) => child != null && child !== false && child !== ""));
  return element;
}

// Changes only what differs, so that focus, selection and scrolling survive each update.
export function patch(parent, wanted) {
  wanted.forEach((next, index) => {
    const node = parent.childNodes[index];
    if (!node) return parent.append(next);
    if (node.nodeName !== next.nodeName) return node.replaceWith(next);
    if (node.nodeType === Node.TEXT_NODE) {
      if (node.data !== next.data) node.data = next.data;
      return;
    }
    // `open` is the reader's.
    for (const { name } of [...node.attributes]) if (!next.hasAttribute(name) && name !== "open") node.removeAttribute(name);
    for (const { name, value } of next.attributes) if (node.getAttribute(name) !== value) node.setAttribute(name, value);
    patch(node, [...next.childNodes]);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

export function amount(value, unit, decimals = 0) {
  if (value == null) return "–";
  if (unit === "W" && Math.abs(value) >= 1000) return amount(value / 1000, "kW", Math.abs(value) < 1e5 ? 1 : 0);
  return `${value.toFixed(decimals).replace("-", "−")} ${unit}`.trim();
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

export const fact = (label, value) => h("div", h("dt", label), h("dd", value));

export const panel = (title, ...content) => h("section.panel", h("h2", title), content);

export const unitLink = ({ unit, name }) => h("a", { href: `#/unit/${unit}` }, name);

// A text that wraps around it, and never inside.
export const whole = (text) => h("span.whole", text);

// The "min" or the "max" cell, as "2.450 V, cell 87".
export function cell(fields, end) {
  const [volts, number] = [fields[`cell_voltage_${end}`], fields[`cell_voltage_${end}_index`]];
  return [whole(amount(volts, "V", 3)), volts != null && number != null && [", ", whole(`cell ${number}`)]];
}

// On a phone each row becomes a block, in which a cell shows its heading.
export function table(headings, rows, whenEmpty, selector = "table.stacks") {
  if (!rows.length) return h("p.muted", whenEmpty);
  for (const row of rows) [...row.children].forEach((cell, index) => (cell.dataset.label = headings[index]));
  return h("div.scroll", h(selector, h("thead", h("tr", headings.map((text) => h("th", text)))), h("tbody", rows)));
}
