// What all panes share: the part of the map in view, and the pixels that are picked.
import { clamp } from "./dom.js";

export function boxAt(y, x) {
  return { top: y, left: x, bottom: y + 1, right: x + 1 };
}

export function sizeOf(box) {
  return (box.bottom - box.top) * (box.right - box.left);
}

export class State extends EventTarget {
  constructor(result) {
    super();
    this.result = result;
    this.view = { top: 0, left: 0, bottom: result.shape[0], right: result.shape[1] };
    this.picked = null;
    this.lit = 0; // a particle's number
  }

  on(kind, listener) {
    this.addEventListener(kind, listener);
  }

  // `share` is of the whole map's side.
  look(y, x, share) {
    const { shape } = this.result;
    const [high, wide] = shape.map((size) => size * clamp(share, Math.min(4 / Math.max(...shape), 1), 1));
    const [top, left] = [clamp(y - high / 2, 0, shape[0] - high), clamp(x - wide / 2, 0, shape[1] - wide)];
    this.view = { top, left, bottom: top + high, right: left + wide };
    this.dispatchEvent(new Event("view"));
  }

  get share() {
    return (this.view.right - this.view.left) / this.result.shape[1];
  }

  get centre() {
    return [(this.view.top + this.view.bottom) / 2, (this.view.left + this.view.right) / 2];
  }

  // The point `about` stays where it is. Without one, the picked pixels come to the centre.
  zoom(ratio, about) {
    if (ratio === Infinity) return this.look(0, 0, 1);
    const { top, left, bottom, right } = this.picked ?? this.view;
    const [y, x] = about?.map((at, k) => at + (this.centre[k] - at) * ratio) ?? [
      (top + bottom) / 2,
      (left + right) / 2,
    ];
    this.look(y, x, this.share * ratio);
  }

  // The whole pixels between two points; whole bins, where the page holds no more than those.
  boxBetween(first, second) {
    const { shape, served, factor } = this.result;
    const step = served ? 1 : factor;
    const [[top, bottom], [left, right]] = shape.map((size, k) => {
      const [a, b] = [first[k], second[k]].map((at) => Math.floor(clamp(at, 0, size - 1) / step));
      return [Math.min(a, b) * step, Math.min((Math.max(a, b) + 1) * step, size)];
    });
    return { top, left, bottom, right };
  }

  pick(box, lit = 0) {
    [this.picked, this.lit, this.corners] = [box, lit, null];
    const { view } = this;
    const isOutside =
      box.bottom <= view.top || box.top >= view.bottom || box.right <= view.left || box.left >= view.right;
    if (isOutside) this.look(box.top + 0.5, box.left + 0.5, this.share);
    this.dispatchEvent(new Event("pick"));
  }

  // Of a stack, or null for its projection.
  showLevel(level) {
    this.result.level = level;
    for (const layer of this.result.layers.values()) Object.assign(layer, { detail: null, asked: null });
    this.mark(null);
    this.pick({ ...this.picked, holds: null, particle: 0 });
  }

  // A grid whose values say which pixels are lit, or null for all.
  mark(grid) {
    this.marked = grid;
    this.dispatchEvent(new Event("mark"));
  }

  // An arrow key moves the pick, or with Shift the corner opposite to that where the region began.
  step(down, across, extend) {
    const stride = this.result.served ? 1 : this.result.factor;
    const { top, left, bottom, right } = this.picked;
    const [start, end] = this.corners ?? [
      [top, left],
      [bottom - 1, right - 1],
    ];
    const next = (extend ? end : [top, left]).map((at, k) =>
      clamp(at + [down, across][k] * stride, 0, this.result.shape[k] - 1),
    );
    this.pick(this.boxBetween(extend ? start : next, next));
    this.corners = extend ? [start, next] : null;
  }
}
