// A particle's row picks it: on a map beside the table, and in the explorer.
import { html } from "./dom.js";
import { MapPane } from "./map.js";

// The box about a particle's pixels, which also says which of them are its own.
function boxOf(state, labels, number, centre) {
  const { columns, factor, values } = labels.whole;
  const cells = [];
  for (let k = 0; k < values.length; k++) if (values[k] === number) cells.push([Math.floor(k / columns), k % columns]);
  const corner = (end) => cells.reduce((a, b) => [end(a[0], b[0]), end(a[1], b[1])]).map((at) => at * factor);
  const box = cells.length ? state.boxBetween(corner(Math.min), corner(Math.max)) : state.boxBetween(centre, centre);
  return { ...box, particle: number, holds: cells.length ? (y, x) => labels.at(y, x) === number : null };
}

export function linkParticles(state, choices) {
  const rows = [...document.querySelectorAll("tr[data-place]")];
  const particles = choices.findIndex((choice) => choice.layers[0].kindOf);
  if (!rows.length || particles < 0) return;
  const [table, beside] = [rows[0].closest(".table"), html("div", { class: "beside" })];
  table.before(beside);
  beside.append(new MapPane(state, choices, particles).node, table);
  const shown = () => [...table.querySelectorAll("tr[data-place]:not([hidden])")];
  for (const row of rows) {
    const [number, x, y, level] = row.dataset.place.split(",").map(Number).reverse();
    const light = () => {
      document.querySelector("tr.lit")?.classList.remove("lit");
      row.classList.add("lit");
      if (level !== undefined) state.showLevel(Math.round(level));
      state.pick(boxOf(state, choices[particles].layers[0], number, [y + 0.5, x + 0.5]), number);
    };
    row.addEventListener("focus", light);
  }
  // Tab leads to the first row that is shown, and the arrow keys to the others.
  const offerFirst = () => {
    const [first] = shown();
    for (const row of rows) row.tabIndex = row === first ? 0 : -1;
  };
  table.addEventListener("rows", offerFirst);
  offerFirst();
  table.addEventListener("keydown", (event) => {
    const next = shown()[shown().indexOf(event.target) + { ArrowDown: 1, ArrowUp: -1 }[event.key]];
    if (next) event.preventDefault();
    next?.focus();
  });
}
