// Saving a figure as PNG or SVG, and its data as CSV.
import { button, html, INK, svg } from "./dom.js";

const PNG_SCALE = 3;

export function download(name, blob) {
  const link = html("a", { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// A spreadsheet would run text that begins like a formula.
function csvCell(cell) {
  if (typeof cell === "number") return Number.isFinite(cell) ? String(Number(cell.toPrecision(8))) : "";
  const text = String(cell ?? "");
  const safe = /^(\s*[=+\-@]|[\t\r])/.test(text) && !Number.isFinite(Number(text)) ? `'${text}` : text;
  return /[",\n\r]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

export function csvOf(rows) {
  return Array.from(rows, (row) => `${row.map(csvCell).join(",")}\n`).join("");
}

export function svgText(node) {
  return new XMLSerializer().serializeToString(node);
}

async function pngOf(text) {
  const image = new Image();
  image.src = `data:image/svg+xml;charset=utf-8,${encodeURIComponent(text)}`;
  await image.decode();
  const canvas = html("canvas", { width: PNG_SCALE * image.width, height: PNG_SCALE * image.height });
  const pen = canvas.getContext("2d");
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.drawImage(image, 0, 0, canvas.width, canvas.height);
  return new Promise((done) => canvas.toBlob(done));
}

// `title`, `drawing` (SVG text) and `data` (CSV text) are functions, since a figure may change. Either of the last may lack.
export function savingButtons({ title, drawing, data }) {
  const kinds = {
    PNG: drawing && (() => pngOf(drawing())),
    SVG: drawing && (() => new Blob([drawing()], { type: "image/svg+xml" })),
    CSV: data && (() => new Blob(["\ufeff", data()], { type: "text/csv" })),
  };
  const stem = () =>
    title()
      .replace(/[^\p{L}\p{N}]+/gu, "-")
      .replace(/^-|-$/g, "")
      .slice(0, 80) || "figure";
  const save = async (kind) => download(`${stem()}.${kind.toLowerCase()}`, await kinds[kind]());
  const offered = Object.keys(kinds).filter((kind) => kinds[kind]);
  return html("span", { class: "saving" }, ...offered.map((kind) => button(kind, () => save(kind), `Save as ${kind}`)));
}

// A key's entries in rows below `top`, and the height that they reach.
export function keyDrawing(key, width, top) {
  let [x, y] = [0, top + 14];
  const nodes = key.flatMap(([fill, name]) => {
    const length = 28 + 6.6 * name.length;
    if (x && x + length > width) [x, y] = [0, y + 18];
    x += length;
    return [svg("circle", { cx: x - length + 8, cy: y - 4, r: 5, fill }), svg("text", { x: x - length + 17, y }, name)];
  });
  return [nodes, key.length ? y + 8 : top];
}

export function sheet(width, height, ...nodes) {
  const font = { "font-family": "system-ui, sans-serif", "font-size": 12, fill: INK };
  return svg("svg", { width, height, viewBox: `0 0 ${width} ${height}`, ...font }, ...nodes);
}

// A map with its title, scale bar, and colour bar or key.
export function mapDrawing({ title, url, aspect, bar, scale, key }) {
  const width = Math.max(Math.min(600, 600 * aspect), 260);
  const foot = 22 + width / aspect;
  const place = { y: 22, width, height: foot - 22, preserveAspectRatio: "none" };
  const nodes = [
    svg("text", { y: 14, "font-size": 14 }, title),
    svg("image", { href: url, ...place, style: "image-rendering: pixelated" }),
    svg("rect", { y: foot + 8, width: bar[0] * width, height: 4 }),
    svg("text", { y: foot + 28 }, bar[1]),
  ];
  if (scale) {
    const shades = scale[0].split(",");
    const stops = shades.map((shade, k) => svg("stop", { offset: k / (shades.length - 1), "stop-color": shade }));
    nodes.push(
      svg("linearGradient", { id: "ramp" }, ...stops),
      svg("rect", { x: width / 2, y: foot + 8, width: width / 2, height: 7, fill: "url(#ramp)" }),
      svg("text", { x: width / 2, y: foot + 28 }, scale[1]),
      svg("text", { x: width, y: foot + 28, "text-anchor": "end" }, scale[2]),
    );
  }
  const [entries, height] = keyDrawing(key, width, foot + 34);
  return svgText(sheet(width, height, ...nodes, ...entries));
}
