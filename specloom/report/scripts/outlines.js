// Outlines that the user draws on a map, saved as a region for a recipe or as labels for training.
import { button, html } from "./dom.js";
import { csvOf, download } from "./saving.js";

export class Outlines {
  constructor(state) {
    Object.assign(this, { state, result: state.result, drawn: [] });
    this.switch = html("input", { type: "checkbox", onchange: () => this.changed() });
    this.name = html("input", { value: "inside", size: 10, "aria-label": "Label" });
    this.tools = html(
      "span",
      { class: "controls", hidden: "" },
      html("label", {}, "as", this.name),
      button("Undo", () => this.changed(this.drawn.pop())),
      button("Save as a region", () => this.saveRegion(), "Save as a region, for mask.region"),
      button("Save as labels", () => this.saveLabels(), "Save as labels, for specloom train --labels"),
    );
    this.node = html("div", { class: "controls" }, html("label", {}, this.switch, "Draw outlines"), this.tools);
  }

  get isOn() {
    return this.switch.checked;
  }

  // Points are [y, x], in pixels of the map.
  extend(start, point) {
    if (!this.open)
      this.drawn.push({ name: this.name.value.trim() || "inside", level: this.result.level, points: [start] });
    this.open = true;
    this.drawn.at(-1).points.push(point);
    this.changed();
  }

  changed() {
    this.tools.hidden = !this.isOn;
    for (const control of this.tools.querySelectorAll("button")) control.disabled = !this.drawn.length;
    this.state.dispatchEvent(new Event("outline"));
  }

  // Each pixel whose centre lies in an outline, by the crossings of its row.
  *pixels({ points }) {
    const [rows, columns] = this.result.shape;
    for (let row = 0; row < rows; row++) {
      const crossings = points.flatMap(([y, x], k) => {
        const [lastY, lastX] = points.at(k - 1);
        return y > row + 0.5 === lastY > row + 0.5 ? [] : [x + ((row + 0.5 - y) * (lastX - x)) / (lastY - y)];
      });
      crossings.sort((a, b) => a - b);
      for (let k = 0; k < crossings.length; k += 2) {
        const end = Math.min(crossings[k + 1] - 0.5, columns);
        for (let column = Math.max(Math.ceil(crossings[k] - 0.5), 0); column < end; column++) yield [row, column];
      }
    }
  }

  saveRegion() {
    const [height, width] = this.result.shape;
    const canvas = html("canvas", { width, height });
    const pen = canvas.getContext("2d");
    pen.fillRect(0, 0, width, height);
    pen.fillStyle = "#fff";
    for (const outline of this.drawn) for (const [row, column] of this.pixels(outline)) pen.fillRect(column, row, 1, 1);
    canvas.toBlob((blob) => download("region.png", blob));
  }

  saveLabels() {
    const rows = [[...(this.result.depth ? ["layer"] : []), "row", "column", "label"]];
    for (const outline of this.drawn) {
      const all = Array.from({ length: this.result.depth }, (_, level) => [level]);
      const levels = this.result.depth ? all.filter(([level]) => [null, level].includes(outline.level)) : [[]];
      for (const level of levels)
        for (const pixel of this.pixels(outline)) rows.push([...level, ...pixel, outline.name]);
    }
    download("labels.csv", new Blob(["\ufeff", csvOf(rows)], { type: "text/csv" }));
  }
}
