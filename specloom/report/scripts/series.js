// What a map is to an image, for a series: layers along its time or depth.
import { nearest } from "./curves.js";
import { html, INK, menu } from "./dom.js";
import { Plot } from "./plot.js";
import { boxAt } from "./state.js";

export class SeriesPane {
  constructor(state, choices, first) {
    Object.assign(this, { state, result: state.result, choices, node: html("div", { class: "pane" }) });
    this.menu = menu(
      "Profile",
      choices.map((choice) => choice.title),
      () => this.choose(this.menu.value),
    );
    this.plot = new Plot(this.node, {
      label: this.result.alongLabel,
      height: 200,
      controls: [this.menu],
      onpick: (from, to) => state.pick(state.boxBetween([0, this.indexAt(from)], [0, this.indexAt(to)])),
      onstep: (way, event) => state.step(0, way, event.shiftKey),
      onview: (view) => this.follow(view),
      words: (curve, k) => this.words(this.indexAt(curve.x[k])),
    });
    this.canvas = this.plot.area;
    state.on("pick", () =>
      this.plot.highlight([state.picked.left, state.picked.right - 1].map((k) => this.result.position(k))),
    );
    this.choose(first);
  }

  indexAt(position) {
    const { along, factor, shape } = this.result;
    const near = nearest(along, position) * factor;
    const step = this.result.position(near + 1) - this.result.position(near);
    return Math.min(
      Math.max(Math.round(near + (factor > 1 ? (position - along[near / factor]) / step : 0)), 0),
      shape[1] - 1,
    );
  }

  words(index) {
    const { layers } = this.choice;
    const values = layers.map(
      (layer) => (layers.length > 1 ? `${layer.title} ` : "") + layer.words(layer.at(0, index + 0.5)),
    );
    return `${this.result.placeWords(boxAt(0, index))}: ${values.join(", ")}`;
  }

  follow(view) {
    clearTimeout(this.timer);
    const [left, last] = (view ?? this.plot.limits).map((end) => this.indexAt(end)).sort((a, b) => a - b);
    this.timer = setTimeout(async () => {
      const part = { top: 0, bottom: 1, left, right: last + 1 };
      if ((await Promise.all(this.choice.layers.map((layer) => layer.refine(part)))).includes(true)) this.draw();
    }, 120);
  }

  choose(number) {
    this.menu.value = number;
    this.choice = this.choices[number];
    this.draw();
    this.follow(this.plot.view);
  }

  draw() {
    const { layers, title } = this.choice;
    const [layer] = layers;
    // Every bin of the whole series, but for those of which there is detail.
    const starts = (grid) => Array.from({ length: grid.columns }, (_, k) => grid.left + k * grid.factor);
    const fine = layer.detail ? starts(layer.detail) : [];
    const coarse = starts(layer.whole).filter((index) => !(index >= fine[0] && index <= fine.at(-1)));
    const indices = [...coarse, ...fine].sort((a, b) => a - b);
    const x = indices.map((index) => this.result.position(index));
    const valuesOf = (each) => indices.map((index) => each.at(0, index + 0.5));
    const style = this.result.isOrdered ? {} : { dots: true, width: 6 };
    const asCurve = (each) => ({ name: each.title, colour: each.colour || INK, x, y: valuesOf(each), ...style });
    const byLabel = ([names, colours, numbers], y) =>
      names.map((name, k) => ({
        name,
        colour: colours[k],
        x,
        y: y.map((v, j) => (numbers[j] === k ? v : NaN)),
        ...style,
      }));
    const asRows = (codes) =>
      [...new Set(codes.filter(Number.isFinite))]
        .sort((a, b) => a - b)
        .map((code, row) => {
          const [name, colour] = layer.kind(code);
          return {
            name,
            colour: colour === "#f2f4f7" ? "#c5cbd4" : colour,
            x,
            y: codes.map((own) => (own === code ? row : NaN)),
            dots: true,
            width: 7,
          };
        });
    this.plot.levels = layer.kinds.length > 0;
    const labels = layers.length === 1 && this.result.labels;
    if (this.plot.levels) this.plot.set(title, asRows(valuesOf(layer)));
    else this.plot.set(title, labels ? byLabel(labels, valuesOf(layer)) : layers.map(asCurve));
  }
}
