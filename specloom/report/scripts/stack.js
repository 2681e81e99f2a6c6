// A stack's own controls: the layer that is shown, two side views through the pick, and each component's profile.
import { nearest } from "./curves.js";
import { clamp, followDrags, html, INK } from "./dom.js";
import { Plot } from "./plot.js";

export class StackPane {
  // The side views are of what `pane` shows.
  constructor(state, pane) {
    const { result } = state;
    Object.assign(this, { state, result, pane, places: result.coordinates[result.stackName][0] });
    const choose = () => state.showLevel(this.projection.checked ? null : Number(this.slider.value));
    const ends = { min: 0, max: result.depth - 1, value: result.level };
    this.slider = html("input", {
      type: "range",
      ...ends,
      "aria-label": "Layer",
      style: "width: 16rem",
      oninput: choose,
    });
    this.projection = html("input", { type: "checkbox", onchange: choose });
    this.words = html("b");
    this.sides = ["x", "y"].map((name) => this.sideView(name));
    const profile = html("div");
    this.node = html(
      "div",
      { id: "explorer-stack" },
      html(
        "div",
        { class: "controls" },
        html("label", {}, "Layer", this.slider),
        this.words,
        html("label", {}, this.projection, "Projection of the highest values"),
      ),
      html("div", { class: "panes" }, ...this.sides.map((side) => side.node)),
      profile,
    );
    this.plot = new Plot(profile, {
      label: `${result.stackName} (${result.coordinates[result.stackName][1]})`,
      height: 190,
      controls: [html("b", {}, "Through the layers, at the pick")],
      onpick: (from) => state.showLevel(nearest(this.places, from)),
      onstep: (way) => state.showLevel(clamp((result.level ?? 0) + way, 0, result.depth - 1)),
    });
    for (const kind of ["pick", "choice"]) state.on(kind, () => this.draw());
  }

  sideView(name) {
    const title = `${this.result.stackName} against ${name}`;
    const canvas = html("canvas", { width: 1000, height: 240, role: "img", "aria-label": title });
    const end = ({ x, y }) => {
      const { state, result } = this;
      const point = name === "x" ? [state.picked.top, x * result.shape[1]] : [x * result.shape[0], state.picked.left];
      state.picked = state.boxBetween(point, point);
      state.showLevel(clamp(Math.floor(y * result.depth), 0, result.depth - 1));
    };
    followDrags(canvas, { hover: () => {}, move: () => {}, end });
    const caption = html("div", { class: "controls" }, `${title}, through the pick, stretched to fit`);
    return { name, canvas, node: html("div", { class: "pane" }, canvas, caption) };
  }

  draw() {
    const { result, pane, places } = this;
    const { picked } = this.state;
    if (!picked) return;
    this.projection.checked = result.level === null;
    this.slider.value = result.level ?? this.slider.value;
    this.words.textContent = result.levelWords();
    for (const { name, canvas } of this.sides) {
      const pen = Object.assign(canvas.getContext("2d"), { imageSmoothingEnabled: false });
      const cuts = pane.choice.layers.map((layer) => layer.cut(name, name === "x" ? picked.top : picked.left));
      pen.drawImage(pane.imageOf(cuts), 0, 0, canvas.width, canvas.height);
      const across = name === "x" ? (picked.left + 0.5) / result.shape[1] : (picked.top + 0.5) / result.shape[0];
      const line = new Path2D(
        `M${across * canvas.width} 0v240M0 ${((result.level ?? -9) + 0.5) * (240 / result.depth)}h1000`,
      );
      Object.assign(pen, { strokeStyle: "#fff", lineWidth: 1.5 }).stroke(line);
    }
    const own = pane.choice.layers[0].kinds.length
      ? result.parts.map((part) => result.layers.get(part.amount))
      : pane.choice.layers;
    const curve = (layer) => ({
      name: layer.title || layer.key,
      colour: layer.colour || INK,
      x: places,
      y: Array.from(places, (_, level) => layer.mean(picked, level)),
    });
    this.plot.mark = result.level === null ? null : [places[result.level], places[result.level]];
    this.plot.set("Through the layers", own.map(curve));
  }
}
