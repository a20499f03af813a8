// Builds elements. Text only ever becomes a text node, so no name or note can become markup.

/** h("p.small", {title: "…", onclick}, "text", element, [more]). Null and false children are skipped. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag || "div");
  if (classes.length) element.className = classes.join(" ");
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  return put(element, rest);
}

export function put(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return element;
}

const FOCUSABLE = "a[href], button, input, select, summary, [tabindex]";

/** What a control is for, as opposed to where it is. */
const purpose = (control) =>
  control.dataset.key ??
  control.getAttribute("aria-label") ??
  control.getAttribute("href") ??
  control.textContent;

const HANDLERS = ["onclick", "onchange", "oninput"];

/** Nodes with the same key stand for the same thing. A row is known by its first control. */
function keyOf(node) {
  if (node.nodeType !== Node.ELEMENT_NODE) return "";
  const control = node.matches("tr, li") ? node.querySelector(FOCUSABLE) : node.matches(FOCUSABLE) && node;
  return `${node.nodeName} ${control ? purpose(control) : ""}`;
}

function patch(node, fresh) {
  if (node.nodeType !== Node.ELEMENT_NODE) {
    if (node.data !== fresh.data) node.data = fresh.data;
    return;
  }
  for (const name of new Set([...node.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (name === "open" || value === node.getAttribute(name)) continue; // what was unfolded stays so
    if (value === null) node.removeAttribute(name);
    else if (name === "style") node.style.cssText = value;
    else node.setAttribute(name, value);
  }
  for (const name of HANDLERS) node[name] = fresh[name];
  patchChildren(node, fresh);
}

function patchChildren(element, fresh) {
  const spare = new Map(); // by key, in order
  for (const node of element.childNodes) {
    const key = keyOf(node);
    spare.set(key, [...(spare.get(key) ?? []), node]);
  }
  const wanted = [...fresh.childNodes].map((node) => {
    const old = spare.get(keyOf(node))?.shift();
    if (old) patch(old, node);
    return old ?? node;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  wanted.forEach(
    (node, at) =>
      node === element.childNodes[at] || element.insertBefore(node, element.childNodes[at] ?? null),
  );
}

/** Changes only what differs, so that a click under way, a selection and the focus all outlast it. */
export function refresh(element, ...children) {
  const focused = element.contains(document.activeElement) && document.activeElement;
  patchChildren(element, put(element.cloneNode(false), children));
  if (!focused || focused === document.activeElement) return element;
  const same = [...element.querySelectorAll(FOCUSABLE)].find((each) => purpose(each) === purpose(focused));
  if (!same) element.tabIndex = -1; // Enter must not press another row's button
  (same ?? element).focus({ preventScroll: true });
  return element;
}

/** Puts elements that are kept elsewhere in order, and leaves them alone if they are. */
export function arrange(element, wanted) {
  if (wanted.length === element.children.length && wanted.every((each, at) => each === element.children[at]))
    return element;
  const focused = element.contains(document.activeElement) && document.activeElement;
  put(element, wanted);
  if (focused) focused.focus({ preventScroll: true });
  return element;
}

const ICONS = {
  up: "M12 19V5M6 11l6-6 6 6",
  down: "M12 5v14M6 13l6 6 6-6",
  quieter: "M2 12l2-7 3 14 3-14 2 7h10",
  rhythm: "M2 17h3V7h3v10h4V7h8v10h2",
  noisier: "M2 12h3l2-7 3.5 14 3-14 3.5 14 2-7h3",
  stuck: "M2 15l3-7 3 7 2-3h12",
  alarm: "M12 3 2 20.5h20zM12 10v4.5M12 17.4v.1",
  good: "M12 2.5a9.5 9.5 0 1 0 .01 0M7.5 12.5l3 3 6-7",
  check: "M5 12.5l4.5 4.5L19 7",
  warn: "M12 2l10 10-10 10L2 12zM12 8v5M12 16v.1",
  blind: "M12 2.5a9.5 9.5 0 1 0 .01 0M5.5 5.5l13 13",
  pause: "M12 2.5a9.5 9.5 0 1 0 .01 0M9.5 8.5v7M14.5 8.5v7",
  wait: "M12 2.5a9.5 9.5 0 1 0 .01 0M12 7v5l3.5 2",
  level: "M3 18h8V6h10",
  theme: "M12 3a9 9 0 1 0 .01 0M12 3v18M12 8h7.5M12 12h9M12 16h7.5",
};

export function icon(name) {
  const svg = document.createElementNS("http://www.w3.org/2000/svg", "svg");
  const path = svg.appendChild(document.createElementNS(svg.namespaceURI, "path"));
  path.setAttribute("d", ICONS[name] ?? ICONS.warn);
  svg.setAttribute("viewBox", "0 0 24 24");
  svg.setAttribute("class", "icon");
  svg.setAttribute("aria-hidden", "true");
  return svg;
}

/** A state, told by its shape and its word as well as by its colour. */
export const badge = (tone, shape, text) => h(`span.badge.${tone}`, icon(shape), text);

export const callout = (tone, ...words) =>
  h(`p.callout.${tone}`, icon(tone === "plain" ? "wait" : tone), h("span", words));

export const card = (title, aside, ...body) => h("section.card", h("header", h("h2", title), aside), body);

export const fact = (label, value, small) =>
  h(".fact", h("dt", label), h("dd", value, small && h("small", small)));

export function bar(fraction) {
  const filled = h("span", { "data-percent": Math.round(100 * fraction) });
  filled.style.width = `${Math.round(100 * Math.min(1, fraction))}%`;
  return h("span.bar", { "aria-hidden": "true" }, filled);
}

/** On a phone each row becomes a block, in which a cell is labelled with its heading. */
export function table(headings, rows) {
  const cell = (content, column) => h("td", { "data-label": headings[column] }, h("div", content));
  return h(
    "table",
    h(
      "thead",
      h(
        "tr",
        headings.map((heading) => h("th", { scope: "col" }, heading)),
      ),
    ),
    h(
      "tbody",
      rows.map((row) => h("tr", row.map(cell))),
    ),
  );
}

/** Buttons of which one is pressed. `options` are pairs of a value and its label. */
export function choice(label, options, chosen, onchoose) {
  const buttons = options.map(([value, text]) => {
    const onclick = (event) => {
      for (const button of buttons) button.setAttribute("aria-pressed", button === event.currentTarget);
      onchoose(value);
    };
    return h("button", { type: "button", "aria-pressed": String(value === chosen), onclick }, text);
  });
  return h(".choice", { role: "group", "aria-label": label }, buttons);
}

export function pager(offset, size, total, onturn) {
  if (total <= size && !offset) return null;
  const range = `${(offset + 1).toLocaleString("en")}–${Math.min(total, offset + size).toLocaleString("en")}`;
  return h(
    ".pager",
    h("span.muted", `${range} of ${total.toLocaleString("en")}`),
    h("button", { disabled: !offset, onclick: () => onturn(Math.max(0, offset - size)) }, "Previous"),
    h("button", { disabled: offset + size >= total, onclick: () => onturn(offset + size) }, "Next"),
  );
}
