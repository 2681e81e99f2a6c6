// The result's numbers. A series is held as a map of one row, and a stack as the map of one level at a time.
// A box is {top, left, bottom, right}, in pixels. One that `holds(y, x)` only some of them is a particle's.
import { clamp, figure } from "./dom.js";

const MISSING = 65535;

export function unpack({ kind, bytes, low, step }) {
  const text = atob(bytes);
  const raw = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) raw[k] = text.charCodeAt(k);
  if (kind !== "u2") return new (kind === "f4" ? Float32Array : Float64Array)(raw.buffer);
  const levels = new Uint16Array(raw.buffer);
  const values = new Float32Array(levels.length);
  for (let k = 0; k < levels.length; k++) values[k] = levels[k] === MISSING ? NaN : low + step * levels[k];
  return values;
}

function asMap(shape) {
  return [1, ...shape].slice(-2);
}

export class Layer {
  constructor(described, result) {
    Object.assign(this, described, { result, shape: asMap(described.shape) });
    this.zoom = this.shape.map((size, k) => size / result.shape[k]); // above 1 for a super-resolved map
  }

  // A grid holds the binned values of a part of the layer. `detail` is a finer one, from the viewer's server.
  get whole() {
    return this.gridAt(this.result.level);
  }

  // Of one level of a stack, or with null of the highest values of all.
  gridAt(level) {
    const { factor } = this.result;
    const [rows, columns] = this.shape.map((size) => Math.ceil(size / factor));
    const size = rows * columns;
    this.all ??= unpack(this.values);
    if (level === null && !this.highest) {
      this.highest = this.all.slice(0, size);
      this.all.forEach((value, k) => {
        if (!Number.isNaN(value) && !(value <= this.highest[k % size])) this.highest[k % size] = value;
      });
    }
    const values = level === null ? this.highest : this.all.subarray(level * size, (level + 1) * size);
    return { top: 0, left: 0, factor, rows, columns, values };
  }

  // A grid of all levels, along "x" at a row or along "y" at a column.
  cut(name, index) {
    const { rows, columns, factor } = this.whole;
    const [length, stride, start] = name === "x" ? [columns, 1, columns] : [rows, columns, 1];
    const first = start * Math.floor((index * this.zoom[0]) / factor);
    const at = (_, k) => this.all[Math.floor(k / length) * rows * columns + first + (k % length) * stride];
    return {
      rows: this.result.depth,
      columns: length,
      values: Float32Array.from({ length: length * this.result.depth }, at),
    };
  }

  at(y, x) {
    for (const grid of [this.detail, this.whole].filter(Boolean)) {
      const row = Math.floor((y * this.zoom[0] - grid.top) / grid.factor);
      const column = Math.floor((x * this.zoom[1] - grid.left) / grid.factor);
      if (row >= 0 && row < grid.rows && column >= 0 && column < grid.columns) {
        return grid.values[row * grid.columns + column];
      }
    }
    return NaN;
  }

  // Under a projection, of all levels.
  mean(box, level = this.result.level) {
    const [total, count] = this.sums(box, level);
    return total / count;
  }

  sums(box, level = this.result.level) {
    if (level === null) {
      const each = Array.from({ length: this.result.depth }, (_, own) => this.sums(box, own));
      return each.reduce((a, b) => [a[0] + b[0], a[1] + b[1]]);
    }
    const { factor, columns, values } = this.gridAt(level);
    const [high, wide] = this.zoom.map((zoom) => zoom / factor);
    let [total, count] = [0, 0];
    for (let row = Math.floor(box.top * high); row < box.bottom * high; row++) {
      for (let column = Math.floor(box.left * wide); column < box.right * wide; column++) {
        const value = values[row * columns + column];
        if (Number.isNaN(value) || (box.holds && !box.holds((row + 0.5) / high, (column + 0.5) / wide))) continue;
        [total, count] = [total + value, count + 1];
      }
    }
    return [total, count];
  }

  kind(value) {
    return this.kinds[this.kindOf ? this.kindOf[value] : value];
  }

  words(value) {
    if (Number.isNaN(value)) return "no value";
    const span = this.limits[1] - this.limits[0];
    if (this.is_share) return `${figure(100 * value, 1000 * span)}%`;
    if (!this.kinds.length) return `${figure(value, span)} ${this.units}`.trim();
    return (this.kindOf && value ? `No. ${value}, ` : "") + this.kind(value)[0];
  }

  // Whether there is new detail for this part.
  async refine(view) {
    if (!this.result.served || this.result.factor === 1 || this.result.level === null) return false;
    const [top, left] = [view.top, view.left].map((edge, k) => Math.floor(edge * this.zoom[k]));
    const [bottom, right] = [view.bottom, view.right].map((edge, k) =>
      Math.min(Math.ceil(edge * this.zoom[k]), this.shape[k]),
    );
    if (2 * (right - left) > 1.5 * this.shape[1] && 2 * (bottom - top) > 1.5 * this.shape[0]) return false;
    const asked = Symbol();
    this.asked = asked;
    const answer = await this.result.ask("window", { top, left, bottom, right }, { layer: this.key }).catch(() => null);
    if (!answer || asked !== this.asked) return false;
    const [rows, columns] = asMap(answer.shape);
    this.detail = { top, left, factor: answer.factor, rows, columns, values: unpack(answer.values) };
    return true;
  }
}

export class Result {
  constructor(data) {
    Object.assign(this, data, { isMap: data.shape.length > 1, shape: asMap(data.shape) });
    this.depth = data.shape.length === 3 ? data.shape[0] : 0;
    this.level = Math.floor(this.depth / 2);
    this.stackName = Object.keys(data.coordinates ?? {})[0];
    this.axes = data.axes.map(unpack);
    this.layers = new Map(data.layers.map((layer) => [layer.key, new Layer(layer, this)]));
    const places = (coordinate) => [unpack(coordinate[0]), coordinate[1]];
    if (this.isMap)
      this.coordinates = Object.fromEntries(Object.entries(data.coordinates).map(([name, own]) => [name, places(own)]));
    else this.along = unpack(data.along);
    this.kept = data.kept.map((item) => ({
      ...item,
      level: item.place.at(-3) ?? 0,
      place: [0, ...item.place].slice(-2),
    }));
    this.keptAt = new Map(this.kept.map((item) => [String([item.level, item.place]), item]));
  }

  curve({ name, colour, axis, y }) {
    return { name, colour, x: this.axes[axis], y: unpack(y) };
  }

  async ask(route, box, more = {}) {
    const [first, end] = this.level === null ? [0, this.depth] : [this.level, this.level + 1];
    const ends = { from: [first, box.top, box.left], to: [end, box.bottom, box.right] };
    const query = Object.entries(ends).map(([name, all]) => [name, all.slice(this.depth ? 0 : 2 - this.isMap).join()]);
    const response = await fetch(`${route}?${new URLSearchParams([...query, ...Object.entries(more)])}`);
    if (!response.ok) throw new Error(await response.text());
    return response.json();
  }

  // Where a pixel lies along "y" or "x", or a spectrum along its series. `index` need not be whole.
  position(index, name = "x") {
    const [values, at] = this.isMap ? [this.coordinates[name][0], index] : [this.along, index / this.factor];
    const before = clamp(Math.floor(at), 0, Math.max(values.length - 2, 0));
    return values[before] + (at - before) * ((values[before + 1] ?? values[before]) - values[before]);
  }

  levelWords() {
    if (this.level === null) return `all ${this.depth} layers`;
    const [places, units] = this.coordinates[this.stackName];
    return `${this.stackName} ${figure(places[this.level], places.at(-1) - places[0] || undefined)} ${units}`.trim();
  }

  placeWords(box) {
    const span = (name, first, last) => {
      const step = 10 * Math.abs(this.position(1, name) - this.position(0, name));
      const ends = first === last ? [first] : [first, last];
      return ends.map((index) => figure(this.position(index, name), step || undefined)).join(" to ");
    };
    if (this.isMap) {
      const along = (name, first, end) => `${name} ${span(name, first, end - 1)} ${this.coordinates[name][1]}`.trim();
      return `${along("y", box.top, box.bottom)}, ${along("x", box.left, box.right)}`;
    }
    const name = box.right - box.left === 1 && this.names[box.left];
    return `${this.alongLabel} ${span("x", box.left, box.right - 1)}${name ? `, ${name}` : ""}`;
  }

  // Rows for a CSV file of layers that have one shape.
  *table(layers) {
    const [{ whole, zoom }, { factor }] = [layers[0], this];
    const centre = (index, k) =>
      Math.min(((index + 0.5) * factor) / zoom[k] - 0.5, this.shape[k] - 0.5 / zoom[k] - 0.5);
    const places = this.isMap ? ["y", "x"].map((name) => `${name} (${this.coordinates[name][1]})`) : [this.alongLabel];
    const note = (factor > 1 ? ` (binned by ${factor})` : "") + (this.depth ? ` at ${this.levelWords()}` : "");
    const grids = layers.map((layer) => layer.whole);
    yield [
      ...places,
      ...layers.map((layer) => (layer.title || layer.key) + (layer.units && ` (${layer.units})`) + note),
    ];
    const cell = (layer, value) =>
      layer.kinds.length && !Number.isNaN(value) ? layer.words(value) : Number(value.toPrecision(6));
    for (let k = 0; k < whole.values.length; k++) {
      const y = this.isMap ? [this.position(centre(Math.floor(k / whole.columns), 0), "y")] : [];
      yield [
        ...y,
        this.position(centre(k % whole.columns, 1)),
        ...layers.map((layer, j) => cell(layer, grids[j].values[k])),
      ];
    }
  }
}
