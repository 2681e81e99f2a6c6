// One map, with its menu, bars and contrast. A choice is {title, layers}; several layers make a composite.
import {
  chip,
  clamp,
  figure,
  followDrags,
  followKeys,
  followWheel,
  html,
  menu,
  roundStep,
  zoomButtons,
  zoomKeys,
} from "./dom.js";
import { hexOf, paintComposite, paintKinds, paintValues, paintVeil } from "./painting.js";
import { csvOf, mapDrawing, savingButtons } from "./saving.js";
import { boxAt, sizeOf } from "./state.js";

const MARK_RADIUS = 5;
const TALLEST = 340;
const MOST_MARKS = 40;

export class MapPane {
  constructor(state, choices, first) {
    const { result } = state;
    Object.assign(this, { state, result, choices, aspect: clamp(result.extent[1] / result.extent[0], 0.2, 30) });
    this.kept =
      !result.served && result.kept.length <= MOST_MARKS && result.shape[0] * result.shape[1] > 400 ? result.kept : [];
    this.build();
    this.listen();
    this.choose(first);
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  get marks() {
    return this.kept.filter((item) => item.level === this.result.level);
  }

  build() {
    this.menu = menu(
      "Map",
      this.choices.map((choice) => choice.title),
      () => this.choose(this.menu.value),
    );
    this.canvas = html("canvas", { tabindex: 0, role: "img", style: `aspect-ratio: ${this.aspect}` });
    this.readout = html("span", { class: "readout" });
    [this.bars, this.key] = [html("div", { class: "bars" }), html("div", { class: "key" })];
    const slider = (label, value) =>
      html("input", {
        type: "range",
        min: 0,
        max: 100,
        value,
        "aria-label": label,
        title: label,
        oninput: () => this.paint(),
      });
    this.sliders = [slider("Darkest value", 0), slider("Brightest value", 100)];
    this.contrast = html("label", {}, "Contrast", ...this.sliders);
    this.opacity = slider("Opacity of the map", 100);
    const over = html("label", this.result.backdrop ? {} : { hidden: "" }, "Over the picture", this.opacity);
    if (this.result.backdrop) this.backdrop = html("img", { src: this.result.backdrop, onload: () => this.draw() });
    const saving = savingButtons({
      title: () => this.choice.title,
      drawing: () => mapDrawing({ ...this.described(), url: this.drawn(1200).toDataURL() }),
      data: () => csvOf(this.result.table(this.choice.layers)),
    });
    this.node = html(
      "div",
      { class: "pane" },
      html("div", { class: "controls" }, this.menu, ...zoomButtons((ratio) => this.state.zoom(ratio))),
      html(
        "div",
        { class: "frame", style: `max-width: ${Math.max(TALLEST * this.aspect, 170)}px` },
        this.canvas,
        this.bars,
      ),
      html("div", { class: "controls" }, this.readout, saving),
      this.key,
      html("div", { class: "controls" }, this.contrast, over),
    );
  }

  listen() {
    const { state, canvas } = this;
    let panned = null;
    const placeOf = followDrags(canvas, {
      hover: (place) => this.read(place && this.pointAt(place)),
      move: (from, to, event) => {
        if (state.outlines.isOn) return state.outlines.extend(this.pointAt(from), this.pointAt(to));
        if (!event.shiftKey && !panned) return this.draw(state.boxBetween(this.pointAt(from), this.pointAt(to)));
        panned ??= state.centre;
        const [start, end] = [this.pointAt(from), this.pointAt(to)];
        state.look(...panned.map((at, k) => at + start[k] - end[k]), state.share);
      },
      end: (from, to, moved) => {
        const between = () => state.boxBetween(this.pointAt(from), this.pointAt(moved ? to : from));
        state.outlines.open = false;
        if (!panned && !(moved && state.outlines.isOn)) state.pick((!moved && this.markAt(from)) || between());
        panned = null;
      },
    });
    followWheel(canvas, (ratio, event) => state.zoom(ratio, this.pointAt(placeOf(event))));
    const arrow = (down, across) => (event) => state.step(down, across, event.shiftKey);
    const arrows = { ArrowUp: arrow(-1, 0), ArrowDown: arrow(1, 0), ArrowLeft: arrow(0, -1), ArrowRight: arrow(0, 1) };
    followKeys(canvas, { ...zoomKeys((ratio) => state.zoom(ratio)), ...arrows });
    state.on("view", () => {
      this.draw();
      this.refineSoon();
    });
    state.on("outline", () => this.draw());
    state.on("mark", () => {
      this.paint();
      this.refineSoon();
    });
    state.on("pick", () => {
      if (this.choice.layers[0].kindOf) this.paint();
      else this.draw();
      this.read(null);
    });
  }

  choose(number) {
    this.menu.value = number;
    this.choice = this.choices[number];
    [this.sliders[0].value, this.sliders[1].value] = [0, 100];
    this.contrast.hidden = this.choice.layers[0].kinds.length > 0;
    this.canvas.setAttribute("aria-label", `${this.choice.title}. The arrow keys pick a pixel`);
    this.paint();
    this.read(null);
    this.refineSoon();
  }

  refineSoon() {
    clearTimeout(this.timer);
    this.timer = setTimeout(async () => {
      if (!this.canvas.clientWidth) return;
      await Promise.all(this.choice.layers.map((layer) => layer.refine(this.state.view)));
      if (this.choice.layers[0].detail) this.paint();
    }, 120);
  }

  pointAt({ y, x }) {
    const { top, left, bottom, right } = this.state.view;
    return [top + y * (bottom - top), left + x * (right - left)];
  }

  // A ring can be clicked, since its pixel may be too small for that.
  markAt(place) {
    const [y, x] = this.pointAt(place);
    const { top, left, bottom, right } = this.state.view;
    const [high, wide] = [this.canvas.clientHeight / (bottom - top), this.canvas.clientWidth / (right - left)];
    const distance = ({ place: [row, column] }) => Math.hypot((row + 0.5 - y) * high, (column + 0.5 - x) * wide);
    const [mark] = this.marks.toSorted((a, b) => distance(a) - distance(b));
    return mark && distance(mark) <= MARK_RADIUS && boxAt(...mark.place);
  }

  // The point under the pointer, or else the mean of what is picked.
  read(point) {
    const { picked } = this.state;
    const [y, x] = point ?? (picked ? [picked.top + 0.5, picked.left + 0.5] : []);
    if (y === undefined) return;
    const { layers } = this.choice;
    const isMean = !point && sizeOf(picked) > 1 && !layers[0].kinds.length;
    const values = layers.map(
      (layer) =>
        (layers.length > 1 ? `${layer.title} ` : "") + layer.words(isMean ? layer.mean(picked) : layer.at(y, x)),
    );
    const place = isMean ? "Mean" : this.result.placeWords(boxAt(Math.floor(y), Math.floor(x)));
    this.readout.textContent = `${place}: ${values.join(", ")}`;
  }

  get limits() {
    const [low, high] = this.sliders.map((slider) => slider.value / 100);
    const shares = [Math.min(low, high - 0.01), high];
    const [{ limits }, another] = this.choice.layers;
    return another ? shares : shares.map((share) => limits[0] + share * (limits[1] - limits[0]));
  }

  imageOf(grids) {
    const { layers } = this.choice;
    const [layer] = layers;
    if (layers.length > 1) return paintComposite(grids, layers, this.limits);
    if (layer.kinds.length) return paintKinds(grids[0], layer, layer.kindOf && this.state.lit);
    return paintValues(grids[0], this.result.palettes[layer.palette], this.limits);
  }

  paint() {
    const { layers } = this.choice;
    const [layer] = layers;
    const placeOf = (grid) => grid && [grid.top, grid.left, grid.factor, grid.rows, grid.columns].join();
    const hasDetail = layer.detail && layers.every((other) => placeOf(other.detail) === placeOf(layer.detail));
    const levels = hasDetail ? ["whole", "detail"] : ["whole"];
    this.images = levels.map((level) => [layer[level], this.imageOf(layers.map((each) => each[level]))]);
    const { marked } = this.state;
    if (marked && layer.zoom[0] === 1) this.images.push([marked, paintVeil(marked)]);
    this.state.dispatchEvent(new Event("choice"));
    this.draw();
  }

  described() {
    const { title, layers } = this.choice;
    const [layer] = layers;
    const width = this.result.extent[1] * this.state.share;
    const length = roundStep(width / 3);
    const [high, wide, units] = this.result.extent;
    const stretch =
      this.aspect === wide / high ? "" : ` across; ${figure(high * this.state.share, 10 * high)} high in all`;
    const bar = [length / width, `${figure(length)} ${units}${stretch}`];
    const key =
      layers.length > 1
        ? layers.map((each) => [each.colour, each.title])
        : layer.kinds.map(([name, shade]) => [shade, name]);
    const [[low, top], scale] = [this.limits, layer.is_share ? 100 : 1];
    const beyond = [low - layer.range[0], layer.range[1] - top].map((gap, k) =>
      gap > (top - low) / 50 ? "≤≥"[k] : "",
    );
    const ends = this.limits.map((end, k) => beyond[k] + figure(scale * end, 10 * scale * (top - low)));
    const stops = this.result.palettes[layer.palette].map(hexOf).join();
    return {
      title,
      aspect: this.aspect,
      bar,
      key,
      scale: key.length ? null : [stops, ends[0], layer.is_share ? `${ends[1]}%` : `${ends[1]} ${layer.units}`],
    };
  }

  drawn(width, canvas = html("canvas")) {
    [canvas.width, canvas.height] = [width, width / this.aspect].map(Math.round);
    const pen = canvas.getContext("2d");
    const { top, left, bottom, right } = this.state.view;
    const [high, wide] = [canvas.height / (bottom - top), canvas.width / (right - left)];
    const { zoom } = this.choice.layers[0];
    if (this.backdrop?.complete) {
      pen.drawImage(this.backdrop, -left * wide, -top * high, this.result.shape[1] * wide, this.result.shape[0] * high);
      pen.globalAlpha = this.opacity.value / 100;
    }
    for (const [grid, image] of this.images) {
      const [rise, run] = [high / zoom[0], wide / zoom[1]];
      pen.imageSmoothingEnabled = run * grid.factor < 1;
      const corner = [grid.left * run - left * wide, grid.top * rise - top * high];
      pen.drawImage(image, ...corner, grid.columns * grid.factor * run, grid.rows * grid.factor * rise);
    }
    pen.globalAlpha = 1;
    return canvas;
  }

  draw(box = this.state.picked) {
    const { canvas } = this;
    if (!canvas.clientWidth) return;
    const pen = this.drawn(canvas.clientWidth * devicePixelRatio, canvas).getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    const { top, left, bottom, right } = this.state.view;
    const across = (x) => ((x - left) / (right - left)) * canvas.clientWidth;
    const down = (y) => ((y - top) / (bottom - top)) * canvas.clientHeight;
    const outline = (path, ...strokes) => {
      for (const [strokeStyle, lineWidth] of strokes) Object.assign(pen, { strokeStyle, lineWidth }).stroke(path);
    };
    for (const { place } of this.marks) {
      const ring = new Path2D();
      ring.arc(across(place[1] + 0.5), down(place[0] + 0.5), MARK_RADIUS - 1.5, 0, 2 * Math.PI);
      outline(ring, ["#0008", 2.6], ["#fff", 1.1]);
    }
    for (const { points, level, name } of this.state.outlines?.drawn ?? []) {
      if (![null, this.result.level].includes(level)) continue;
      outline(
        new Path2D(`M${points.map(([y, x]) => `${across(x)} ${down(y)}`).join("L")}Z`),
        ["#000", 3.5],
        ["#ffd400", 1.5],
      );
      Object.assign(pen, { strokeStyle: "#000", lineWidth: 3, fillStyle: "#ffd400", font: "12px sans-serif" });
      for (const write of ["strokeText", "fillText"]) pen[write](name, across(points[0][1]), down(points[0][0]));
    }
    if (box) {
      const frame = new Path2D();
      const pad = Math.max(1, 5 - (across(box.right) - across(box.left)) / 2);
      const [x, y] = [across(box.left) - pad, down(box.top) - pad];
      frame.rect(x, y, across(box.right) + pad - x, down(box.bottom) + pad - y);
      outline(frame, ["#000", 3.5], ["#fff", 1.5]);
    }
    this.drawBars();
  }

  drawBars() {
    const { bar, scale, key } = this.described();
    this.bars.replaceChildren(html("span", { class: "length", style: `width: ${100 * bar[0]}%` }, bar[1]));
    if (scale) {
      const ramp = html("b", { style: `background: linear-gradient(90deg, ${scale[0]})` });
      this.bars.append(html("span", { class: "scale" }, ramp, html("span", {}, scale[1]), html("span", {}, scale[2])));
    }
    this.key.replaceChildren(...key.map(([shade, name]) => html("span", {}, chip(shade), name)));
  }
}
