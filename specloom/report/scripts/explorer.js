// The explorer: maps or profiles, the spectrum of what is picked in them, and the components' own spectra.
import { button, html, INK, menu } from "./dom.js";
import { MapPane } from "./map.js";
import { Outlines } from "./outlines.js";
import { linkParticles } from "./particles.js";
import { curvesOf, heldOf, misfitBeyondNoise, servedOf } from "./pixel.js";
import { Plot } from "./plot.js";
import { ScorePane } from "./scores.js";
import { SeriesPane } from "./series.js";
import { StackPane } from "./stack.js";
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
    "Once clicked, a figure takes the wheel, the arrow keys, + and −; Shift with a drag pans. A drag across a spectrum zooms.",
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

function headingFor(result, box, usable) {
  const place = result.placeWords(box) + (result.depth ? `, ${result.levelWords()}` : "");
  const size = sizeOf(box) * (result.level === null ? result.depth : 1);
  if (box.particle) return `Mean of particle ${box.particle}: ${place}`;
  const count = [usable ?? size, size].map((number) => number.toLocaleString("en"));
  if (size > 1)
    return `Mean of ${count[0]} spectra${count[0] === count[1] ? "" : ` (the rest of ${count[1]} are masked)`}: ${place}`;
  return result.isMap && result.extent[2] !== "pixels" ? `${place} (row ${box.top}, column ${box.left})` : place;
}

function showPicks(state) {
  const { result } = state;
  const [heading, note] = ["pixel", "note"].map((name) => document.getElementById(`explorer-${name}`));
  const plot = new Plot(document.getElementById("explorer-spectrum"), { label: result.axisLabel, isSpectrum: true });
  state.on("pick", async () => {
    const box = state.picked;
    let [found, fault] = [null, []];
    document.getElementById("explorer").toggleAttribute("data-loading", Boolean(result.served));
    try {
      found = result.served && !box.particle && (await servedOf(result, box));
    } catch (error) {
      fault = [`The viewer did not answer (${error.message}).`];
    }
    if (box !== state.picked) return;
    document.getElementById("explorer").removeAttribute("data-loading");
    const known = found || heldOf(result, box);
    const { curves, notes } = curvesOf(result, known);
    const names = result.layers.get("fingerprint/index");
    const isExact = sizeOf(box) === 1 && result.level !== null && (found || result.factor === 1);
    const name = names && isExact ? names.words(found ? found.meanOf(names.key) : names.mean(box)) : "";
    if (name === "unknown" && !result.scores.length)
      notes.push("The library does not explain it, so its fit names nothing.");
    heading.textContent = headingFor(result, box, known.usable) + (name && ` · ${name}`);
    note.textContent = [...fault, ...notes].join(" ");
    plot.set(heading.textContent, curves);
  });
  if (result.kept.length > 1) heading.after(...worstFits(state));
}

// Buttons that lead through the kept spectra, and the rank of the one that is picked.
function worstFits(state) {
  const { result } = state;
  const key = ["unmix/residual", "fingerprint/unexplained"].find((own) => result.layers.has(own));
  const rank = html("span", { id: "explorer-rank" });
  let [worst, at] = [null, -1];
  const visit = (way) => () => {
    worst ??= result.kept.map((item) => [misfitBeyondNoise(item, key), item]).sort((a, b) => b[0] - a[0]);
    at = (Math.max(at, way < 0 ? 0 : -1) + way + worst.length) % worst.length;
    if (result.depth) state.showLevel(worst[at][1].level);
    state.pick(boxAt(...worst[at][1].place));
    rank.textContent = `${at + 1} of ${worst.length}`;
  };
  state.on("pick", () => rank.replaceChildren());
  return [rank, button("Previous", visit(-1)), button(key ? "Next worst fit" : "Next strongest", visit(1))];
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

// The usable spectrum that is nearest to the middle.
function firstPick(state, choices) {
  const { columns, rows, factor, values } = choices[0].layers[0].whole;
  const distance = (k) =>
    Number.isNaN(values[k])
      ? Infinity
      : Math.hypot(Math.floor(k / columns) - (rows >> 1), (k % columns) - (columns >> 1));
  let best = (rows >> 1) * columns + (columns >> 1);
  for (let k = 0; k < values.length && distance(best); k++) if (distance(k) < distance(best)) best = k;
  const point = [Math.floor(best / columns) * factor, (best % columns) * factor];
  return state.boxBetween(point, point);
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
  if (result.isMap) {
    state.outlines = new Outlines(state);
    section.querySelector(".panes").after(state.outlines.node);
  }
  if (result.depth) state.outlines.node.after(new StackPane(state, panes[0]).node);
  showPicks(state);
  showSpectra(result);
  linkParticles(state, choices);
  state.pick(firstPick(state, choices));
}
