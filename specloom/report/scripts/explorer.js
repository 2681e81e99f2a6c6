// The explorer: maps or profiles, the spectrum of what is picked in them, and the components' own spectra.
import { button, html, INK, menu } from "./dom.js";
import { MapPane } from "./map.js";
import { curvesOf, heldOf, servedOf } from "./pixel.js";
import { Plot } from "./plot.js";
import { ScorePane } from "./scores.js";
import { SeriesPane } from "./series.js";
import { boxAt, State, sizeOf } from "./state.js";

function choicesOf(result) {
  const layers = [...result.layers.values()].filter((layer) => layer.title);
  const choices = layers.map((layer) => ({ title: layer.title, layers: [layer] }));
  const components = result.parts.map((part) => result.layers.get(part.amount)).filter((layer) => layer.title);
  if (components.length > 1)
    choices.unshift({ title: result.isMap ? "Composite" : "All components", layers: components });
  return choices;
}

function helpFor(result, hasRings) {
  const words = [
    result.isMap
      ? "Click a pixel for its spectrum, or drag a region for the mean."
      : "Click a point for its spectrum, or drag for a mean.",
    "Once clicked, a figure takes the wheel, the arrow keys, + and −; Shift with a drag pans.",
  ];
  if (hasRings)
    words.push(
      `Rings mark the ${result.scores.length ? "worst-fitted and oddest" : "strongest"} spectra, which the page holds as measured.`,
    );
  const bins = result.isMap
    ? `Maps are binned ${result.factor} × ${result.factor}`
    : `Profiles are binned by ${result.factor}`;
  if (result.factor > 1)
    words.push(result.served ? `${bins} until you zoom in.` : `${bins}; “specloom view” shows them in full.`);
  return [...words, result.served?.lack ?? ""].join(" ");
}

function headingFor(result, box) {
  const place = result.placeWords(box);
  if (sizeOf(box) > 1) return `Mean of ${sizeOf(box).toLocaleString("en")} spectra: ${place}`;
  return result.isMap && result.extent[2] !== "pixels" ? `${place} (row ${box.top}, column ${box.left})` : place;
}

function showPicks(state) {
  const { result } = state;
  const [heading, note] = ["pixel", "note"].map((name) => document.getElementById(`explorer-${name}`));
  const plot = new Plot(document.getElementById("explorer-spectrum"), { label: result.axisLabel, isSpectrum: true });
  state.on("pick", async () => {
    const box = state.picked;
    let [found, fault] = [null, []];
    try {
      found = result.served && (await servedOf(result, box));
    } catch (error) {
      fault = [`The viewer did not answer (${error.message}).`];
    }
    if (box !== state.picked) return;
    const { curves, notes } = curvesOf(result, found || heldOf(result, box));
    const names = result.layers.get("fingerprint/index");
    const isExact = sizeOf(box) === 1 && (found || result.factor === 1);
    const name = names && isExact ? names.words(found ? found.meanOf(names.key) : names.mean(box)) : "";
    if (name === "unknown" && !result.scores.length)
      notes.push("The library does not explain it, so its fit names nothing.");
    heading.textContent = headingFor(result, box) + (name && ` · ${name}`);
    note.textContent = [...fault, ...notes].join(" ");
    plot.set(heading.textContent, curves);
  });
  const misfit = result.layers.get("unmix/residual") ?? result.layers.get("fingerprint/unexplained");
  const badness = ({ place }) => misfit?.at(place[0] + 0.5, place[1] + 0.5) || 0;
  const worst = result.kept.toSorted((a, b) => badness(b) - badness(a));
  let next = 0;
  const visit = () => state.pick(boxAt(...worst[next++ % worst.length].place));
  if (worst.length > 1) heading.after(button(misfit ? "Next worst fit" : "Next strongest", visit));
}

function showSpectra(result) {
  if (!result.spectra.length) return;
  const show = () => {
    const own = result.spectra[choice.value];
    const match = own.match ? [{ ...result.curve(own.match), colour: INK, width: 1 }] : [];
    plot.set(own.name, [result.curve(own), ...match]);
  };
  const choice = menu(
    "Spectrum",
    result.spectra.map((curve) => curve.name),
    show,
  );
  const node = html("div");
  document.getElementById("explorer-spectra").append(html("b", {}, "Each spectrum by itself"), node);
  const plot = new Plot(node, { label: result.axisLabel, isSpectrum: true, height: 210, controls: [choice] });
  show();
}

// A particle's row lights it on a map beside the table, and in the explorer.
function linkParticles(state, choices) {
  const rows = [...document.querySelectorAll("tr[data-place]")];
  const particles = choices.findIndex((choice) => choice.layers[0].kindOf);
  if (!rows.length || particles < 0) return;
  const [table, beside] = [rows[0].closest(".table"), html("div", { class: "beside" })];
  table.before(beside);
  beside.append(new MapPane(state, choices, particles).node, table);
  for (const row of rows) {
    const [y, x, number] = row.dataset.place.split(",").map(Number);
    const light = () => {
      document.querySelector("tr.lit")?.classList.remove("lit");
      row.classList.add("lit");
      state.pick(state.boxBetween([y + 0.5, x + 0.5], [y + 0.5, x + 0.5]), number);
    };
    row.tabIndex = row === rows[0] ? 0 : -1;
    row.addEventListener("focus", light);
  }
  table.addEventListener("keydown", (event) => {
    const shown = [...table.querySelectorAll("tr[data-place]:not([hidden])")];
    const next = shown[shown.indexOf(event.target) + { ArrowDown: 1, ArrowUp: -1 }[event.key]];
    if (next) event.preventDefault();
    next?.focus();
  });
}

export function explore(result) {
  const [state, choices, section] = [new State(result), choicesOf(result), document.getElementById("explorer")];
  section.hidden = false;
  const telling = [
    "particles/label",
    "predict/class",
    "predict/value/0",
    "cluster/label",
    "fingerprint/index",
    "bands/position/0",
    "unmix/residual",
  ];
  const second =
    telling.map((key) => choices.findIndex((choice) => choice.layers[0].key === key)).find((k) => k > 0) ?? 1;
  const firsts = result.isMap && choices.length > 1 && !result.layers.has("cluster/label") ? [0, second] : [0];
  const panes = firsts.map((first) => new (result.isMap ? MapPane : SeriesPane)(state, choices, first));
  panes[0].canvas.id = "explorer-map";
  const clusters = ["label", "plane/0", "plane/1"].map((name) => result.layers.get(`cluster/${name}`));
  if (clusters[0]) {
    panes[0].choose(choices.findIndex((choice) => choice.layers[0] === clusters[0]));
    panes.push(new ScorePane(state, clusters[0], clusters.slice(1)));
  }
  section.querySelector(".panes").append(...panes.map((pane) => pane.node));
  section.querySelector(".panes").classList.toggle("stacked", panes.length === 1 || panes[0].aspect > 4);
  document.getElementById("explorer-help").textContent = helpFor(result, panes[0].marks?.length);
  showPicks(state);
  showSpectra(result);
  linkParticles(state, choices);
  state.pick(state.boxBetween(state.centre, state.centre));
}
