// The clusters' score plot. A point that is clicked picks its pixel, and points in a dragged box light theirs.
import { followDrags, html, INK } from "./dom.js";

const SIDE = 340;
const MOST_POINTS = 40_000;

export class ScorePane {
  constructor(state, labels, plane) {
    Object.assign(this, { state, labels, grid: labels.whole });
    const shares = (layer) => {
      const known = layer.whole.values.filter(Number.isFinite);
      const [low, high] = [Math.min, Math.max].map((end) => known.reduce((a, b) => end(a, b), known[0]));
      return layer.whole.values.map((value) => 0.03 + (0.94 * (value - low)) / (high - low || 1));
    };
    [this.x, this.y] = plane.map(shares);
    const label = "The spectra in the plane of their scores";
    this.canvas = html("canvas", { id: "explorer-scores", width: 2 * SIDE, height: 2 * SIDE, "aria-label": label });
    this.readout = html("span", { class: "readout" }, "Drag round some points to light their pixels, or click one.");
    const frame = html(
      "div",
      { class: "frame", style: `max-width: ${SIDE}px; border: 1px solid #c5cbd4` },
      this.canvas,
    );
    const bar = (...nodes) => html("div", { class: "controls" }, ...nodes);
    this.node = html("div", { class: "pane" }, bar(html("b", {}, "Score plot")), frame, bar(this.readout));
    followDrags(this.canvas, {
      hover: () => {},
      move: (from, to) => this.draw([from, to]),
      end: (from, to, moved) => (moved ? this.light(from, to) : this.pick(from)),
    });
    state.on("pick", () => this.draw());
  }

  light(from, to) {
    const within = (value, name) => (value - from[name]) * (value - to[name]) <= 0;
    const marked = Uint8Array.from(this.x, (x, k) => within(x, "x") && within(this.y[k], "y"));
    this.readout.textContent = `${marked.reduce((a, b) => a + b, 0).toLocaleString("en")} lit. A click ends that.`;
    this.state.mark({ ...this.grid, values: marked });
  }

  pick({ x, y }) {
    const distance = (k) => Math.hypot(this.x[k] - x, this.y[k] - y);
    let best = this.x.findIndex(Number.isFinite);
    for (let k = 0; k < this.x.length; k++) if (distance(k) < distance(best)) best = k;
    const { columns, factor } = this.grid;
    const point = [Math.floor(best / columns) * factor, (best % columns) * factor];
    this.state.mark(null);
    this.state.pick(this.state.boxBetween(point, point));
  }

  draw(box) {
    const [pen, side, { values, columns, factor }] = [this.canvas.getContext("2d"), 2 * SIDE, this.grid];
    const size = values.length > 3000 ? 3 : 7;
    pen.clearRect(0, 0, side, side);
    for (let k = 0; k < values.length; k += Math.floor(values.length / MOST_POINTS) * 2 + 1) {
      if (Number.isNaN(values[k])) continue;
      pen.fillStyle = this.labels.kind(values[k])[1];
      pen.fillRect(this.x[k] * side - size / 2, this.y[k] * side - size / 2, size, size);
    }
    const { top, left } = this.state.picked;
    const at = Math.floor(top / factor) * columns + Math.floor(left / factor);
    Object.assign(pen, { strokeStyle: INK, lineWidth: 3 }).strokeRect(
      this.x[at] * side - 9,
      this.y[at] * side - 9,
      18,
      18,
    );
    if (box)
      pen.strokeRect(box[0].x * side, box[0].y * side, (box[1].x - box[0].x) * side, (box[1].y - box[0].y) * side);
  }
}
