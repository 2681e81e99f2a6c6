// A plot of curves that zooms, pans and reads out its axis.
import { extremes, mainBands, nearest, pathOf, ticks } from "./curves.js";
import {
  chip,
  clamp,
  figure,
  followDrags,
  followKeys,
  followWheel,
  GREY,
  html,
  svg,
  zoomButtons,
  zoomKeys,
} from "./dom.js";
import { csvOf, keyDrawing, savingButtons, sheet, svgText } from "./saving.js";

const MARGIN = { left: 54, right: 10, top: 18, bottom: 36 };
const MOST_DOTS = 120;
const PAD = 5; // so that the first and last dots are whole

export class Plot {
  // With `onpick(from, to)`, a click or a drag picks a part of the axis. Otherwise a drag zooms. With Shift it pans.
  constructor(
    node,
    { label, isSpectrum = false, height = 250, onpick, onview, onstep, words, tickWords, controls = [] },
  ) {
    this.tickWords = tickWords ?? ((x) => String(x));
    Object.assign(this, { label, isSpectrum, height, onview, words, curves: [], toggled: new Map(), view: null });
    this.area = html("div", { class: "drawing", tabindex: 0, role: "img", style: `height: ${height}px` });
    this.legend = html("div", { class: "controls legend" });
    this.readout = html("span", { class: "readout", "aria-live": "polite" });
    const zoom = (ratio) => this.zoom(ratio, this.mark?.[0] ?? this.at);
    const saving = savingButtons({ title: () => this.title, drawing: () => this.drawing(), data: () => this.csv() });
    const bar = html("div", { class: "controls" }, ...controls, ...zoomButtons(zoom), this.readout, saving);
    node.append(bar, this.area, this.legend);
    this.listen(onpick);
    const step = (way) => (event) => (onstep ? onstep(way, event) : this.step(way, event.shiftKey));
    const turn = (way) => () => this.read(this.at ?? this.range[0] + this.span / 2, (this.which ?? 0) + way);
    const arrows = { ArrowLeft: step(-1), ArrowRight: step(1), ArrowUp: turn(-1), ArrowDown: turn(1) };
    followKeys(this.area, { ...zoomKeys(zoom), ...arrows });
    new ResizeObserver(() => this.draw()).observe(this.area);
  }

  listen(onpick) {
    let panned = null;
    const placeOf = followDrags(this.area, {
      hover: (place) => this.read(place && this.valueAt(place.left), place && this.curveAt(place)),
      move: (from, to, event) => {
        if (!event.shiftKey && !panned) return this.highlight([from, to].map((end) => this.valueAt(end.left)));
        panned ??= this.range;
        this.show(panned.map((x) => x + this.valueAt(from.left) - this.valueAt(to.left)));
      },
      end: (from, to, moved) => {
        const ends = [from, moved ? to : from].map((end) => this.valueAt(end.left));
        if (!panned && onpick) onpick(...ends);
        else if (!panned && moved) {
          this.mark = null;
          this.show(ends.sort((a, b) => a - b));
        }
        panned = null;
      },
    });
    followWheel(this.area, (ratio, event) => this.zoom(ratio, this.valueAt(placeOf(event).left)));
    this.area.addEventListener("dblclick", () => this.zoom(Infinity));
  }

  // A curve has a name, colour, x and y, and may have a note, a width, dashes, dots, or start hidden.
  set(title, curves) {
    Object.assign(this, { title, curves, limits: extremes(curves, "x") });
    this.area.setAttribute("aria-label", title);
    const entry = (curve) => {
      const onclick = (event) => {
        this.toggled.set(curve.name, !this.isShown(curve));
        event.currentTarget.setAttribute("aria-pressed", this.isShown(curve));
        this.draw();
      };
      const attributes = { type: "button", "aria-pressed": this.isShown(curve), onclick };
      return html("button", attributes, chip(curve.colour), curve.name + (curve.note ?? ""));
    };
    this.legend.replaceChildren(...curves.map(entry));
    this.draw();
  }

  isShown(curve) {
    return this.toggled.get(curve.name) ?? !curve.hidden;
  }

  get shown() {
    return this.curves.filter((curve) => this.isShown(curve));
  }

  get range() {
    return this.view ?? this.limits ?? [0, 1];
  }

  get span() {
    return this.range[1] - this.range[0];
  }

  valueAt(left) {
    return this.range[0] + ((left - MARGIN.left - PAD) / (this.inner - 2 * PAD)) * this.span;
  }

  across(x) {
    return PAD + ((x - this.range[0]) / this.span) * (this.inner - 2 * PAD);
  }

  zoom(ratio, about) {
    const [low, high] = this.range;
    const centre = about >= low && about <= high ? about : (low + high) / 2;
    this.show(ratio === Infinity ? null : [low, high].map((x) => centre + (x - centre) * ratio));
  }

  show(view, isFollowing = false) {
    const [low, high] = this.limits ?? [0, 1];
    const span = view && clamp(view[1] - view[0], (high - low) * 1e-6, high - low);
    const start = view && clamp(view[0], low, high - span);
    this.view = view && span < high - low ? [start, start + span] : null;
    this.draw();
    if (!isFollowing) this.onview?.(this.view);
  }

  highlight(mark) {
    this.mark = mark;
    this.draw();
  }

  // The readout moves by one point, and the view follows it. With `pans`, the view moves instead.
  step(way, pans) {
    const curve = this.shown[this.which ?? 0] ?? this.shown[0];
    const k = curve && nearest(curve.x, this.at ?? this.range[0] + this.span / 2);
    const x = curve?.x[clamp(k + way, 0, curve.x.length - 1)];
    if (pans || x < this.range[0] || x > this.range[1]) this.show(this.range.map((end) => end + (way * this.span) / 8));
    if (!pans && curve) this.read(x, this.which);
  }

  // The number of the shown curve that passes nearest to the pointer.
  curveAt({ left, top }) {
    const gap = (curve) => Math.abs(this.down(curve.y[nearest(curve.x, this.valueAt(left))]) + MARGIN.top - top);
    const gaps = this.shown.map((curve) => (Number.isNaN(gap(curve)) ? Infinity : gap(curve)));
    return gaps.indexOf(Math.min(...gaps));
  }

  read(x, which = 0) {
    [this.at, this.which] = [x, clamp(which ?? 0, 0, Math.max(this.shown.length - 1, 0))];
    const curve = this.shown[this.which];
    const k = curve && x !== null ? nearest(curve.x, x) : null;
    this.cursor?.setAttribute("d", k === null ? "" : `M${this.across(curve.x[k])} 0V${this.height}`);
    const plain = () => `${curve.name} at ${figure(curve.x[k], this.span / 10)}: ${figure(curve.y[k])}`;
    this.readout.textContent = k === null ? "" : (this.words ?? plain)(curve, k);
  }

  draw() {
    this.inner = this.area.clientWidth - MARGIN.left - MARGIN.right;
    const [width, height] = [this.inner, this.height - MARGIN.top - MARGIN.bottom];
    if (width <= 0) return;
    const { shown, range, span } = this;
    const [least, most] = extremes(shown, "y", range);
    const across = (x) => this.across(x);
    const down = (y) => height - 5 - ((y - least) / (most - least)) * (height - 10);
    this.down = down;
    const text = (x, y, anchor, words) => svg("text", { x, y, "text-anchor": anchor }, words);
    const stroke = (d, colour, more) =>
      svg("path", { d, fill: "none", stroke: colour, "stroke-linecap": "round", ...more });
    const room = Math.max(80, 13 * this.tickWords(ticks(range, 8)[0] ?? 0, span).length); // dates are long
    const [xs, ys] = [ticks(range, width / room), this.levels ? [] : ticks([least, most], height / 40)];
    const short = (y) => (Math.abs(y) >= 1e6 || (y && Math.abs(y) < 1e-3) ? y.toExponential() : String(y));
    const frame = [
      stroke(ys.map((y) => `M0 ${down(y)}H${width}`).join(""), "#eceef2"),
      stroke(`M0 0V${height}H${width}${xs.map((x) => `M${across(x)} ${height}v4`).join("")}`, GREY),
      ...xs.map((x) => text(across(x), height + 17, "middle", this.tickWords(x, span))),
      ...ys.map((y) => text(-5, down(y) + 4, "end", short(y))),
      text(width / 2, height + 32, "middle", this.label),
    ];
    const lines = shown.map((curve) =>
      stroke(pathOf(curve, across, down, width, this.isSpectrum), curve.colour, {
        "stroke-width": curve.width ?? 1.4,
        "stroke-dasharray": curve.dashes ?? "none",
      }),
    );
    // Between masked spectra a short profile may have no line at all.
    for (const curve of shown.filter((own) => !this.isSpectrum && own.x.length <= MOST_DOTS))
      lines.push(stroke(pathOf({ ...curve, dots: true }, across, down, width), curve.colour, { "stroke-width": 5 }));
    if (this.mark) {
      const [left, right] = this.mark.map(across).sort((a, b) => a - b);
      lines.unshift(svg("rect", { x: left - 1, width: right - left + 2, height, fill: "#e0a400", opacity: 0.45 }));
    }
    const [first] = shown;
    const bands = this.isSpectrum && first ? mainBands(first, range, (40 * span) / width) : [];
    const labels = bands.map((k) =>
      text(
        across(first.x[k]),
        down(first.y[k]) - 6,
        "middle",
        first.x[k].toFixed(clamp(Math.ceil(2.3 - Math.log10(span)), 0, 8)),
      ),
    );
    this.cursor = stroke("", GREY, { "stroke-dasharray": "2 3" });
    const clipped = svg("svg", { width, height }, ...lines, this.cursor);
    const placed = svg("g", { transform: `translate(${MARGIN.left} ${MARGIN.top})` }, ...frame, clipped, ...labels);
    this.area.replaceChildren(sheet(this.area.clientWidth, this.height, placed));
  }

  drawing() {
    const width = this.area.clientWidth;
    const key = this.shown.map((curve) => [curve.colour, curve.name + (curve.note ?? "")]);
    const [entries, height] = keyDrawing(key, width, this.height + 20);
    const copy = svg("g", { transform: "translate(0 20)" }, this.area.firstChild.cloneNode(true));
    return svgText(sheet(width, height, svg("text", { y: 14, "font-size": 14 }, this.title), copy, ...entries));
  }

  // A curve on the same x as the one before it shares that column.
  csv() {
    const columns = this.curves.flatMap((curve, k) => [
      ...(curve.x === this.curves[k - 1]?.x ? [] : [[this.label, ...(curve.labels ?? curve.x)]]),
      [curve.name, ...curve.y],
    ]);
    const length = Math.max(0, ...columns.map((column) => column.length));
    return csvOf(Array.from({ length }, (_, row) => columns.map((column) => column[row])));
  }
}
