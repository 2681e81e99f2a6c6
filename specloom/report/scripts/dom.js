// Small helpers for building the page. Text always goes in as text, never as markup.

export const INK = "#1c232d";
export const GREY = "#78818d";

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

export function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function button(text, onclick, label = text) {
  return html("button", { type: "button", title: label, "aria-label": label, onclick }, text);
}

export function menu(label, names, onchange) {
  const options = names.map((name, value) => html("option", { value }, name));
  return html("select", { "aria-label": label, onchange }, ...options);
}

export function chip(colour) {
  return html("i", { style: `background: ${colour}` });
}

export function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

// With as many digits as tell apart a thousandth of `span`.
export function figure(value, span = value) {
  if (!Number.isFinite(value)) return "none";
  const digits = 4 + Math.floor(Math.log10(Math.abs(value / span) || 1));
  return String(Number(value.toPrecision(clamp(digits || 4, 2, 10))));
}

// The largest of 1, 2, 5, 10 and so on that is at most `most`.
export function roundStep(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * ([5, 2].find((step) => step * power <= most) ?? 1);
}

// Calls `move(from, to, event)` during a drag and `end(from, to, moved)` after it, with places as shares of the node.
export function followDrags(node, { move, end, hover }) {
  let from = null;
  let moved = false;
  const placeOf = (event) => {
    const box = node.getBoundingClientRect();
    const [x, y] = [event.clientX - box.left, event.clientY - box.top];
    return { x: x / box.width, y: y / box.height, left: x, top: y };
  };
  node.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    [from, moved] = [placeOf(event), false];
    node.setPointerCapture(event.pointerId);
  });
  node.addEventListener("pointermove", (event) => {
    const to = placeOf(event);
    if (!from) return hover(to);
    moved ||= Math.hypot(to.left - from.left, to.top - from.top) > 4;
    if (moved) move(from, to, event);
  });
  node.addEventListener("pointerup", (event) => {
    if (from) end(from, placeOf(event), moved);
    from = null;
  });
  node.addEventListener("pointercancel", () => (from = null));
  node.addEventListener("pointerleave", () => hover(null));
  return placeOf;
}

// The wheel zooms only what has been clicked, or with Ctrl, so that the page still scrolls.
export function followWheel(node, zoom) {
  const turn = (event) => {
    if (document.activeElement !== node && !event.ctrlKey) return;
    event.preventDefault();
    zoom(Math.exp(clamp(event.deltaY, -100, 100) / 300), event);
  };
  node.addEventListener("wheel", turn, { passive: false });
}

export function followKeys(node, actions) {
  node.addEventListener("keydown", (event) => {
    const action = actions[event.key === "=" ? "+" : event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action(event);
  });
}

export function zoomButtons(zoom) {
  return [
    button("+", () => zoom(0.5), "Zoom in"),
    button("−", () => zoom(2), "Zoom out"),
    button("All", () => zoom(Infinity), "Show all"),
  ];
}

export function zoomKeys(zoom) {
  return { "+": () => zoom(0.5), "-": () => zoom(2), 0: () => zoom(Infinity) };
}
