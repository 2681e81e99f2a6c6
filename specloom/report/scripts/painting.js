// Colouring a grid of values, one canvas pixel to a value.
import { clamp, html } from "./dom.js";

const MASKED = [178, 182, 188];

function rgb(hex) {
  return [1, 3, 5].map((k) => parseInt(hex.slice(k, k + 2), 16));
}

export function hexOf(shade) {
  return `#${shade.map((level) => level.toString(16).padStart(2, "0")).join("")}`;
}

function painted({ rows, columns }, shadeAt) {
  const image = new ImageData(columns, rows);
  for (let k = 0, at = 0; k < rows * columns; k++) {
    const shade = shadeAt(k) ?? MASKED;
    for (let channel = 0; channel < 3; channel++) image.data[at++] = shade[channel];
    image.data[at++] = shade[3] ?? 255;
  }
  const canvas = html("canvas", { width: columns, height: rows });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

export function paintValues(grid, stops, [low, high]) {
  const ramp = Array.from({ length: 256 }, (_, level) => {
    const at = (level / 255) * (stops.length - 1);
    return stops[Math.floor(at)].map((start, k) => start + (at % 1) * (stops[Math.ceil(at)][k] - start));
  });
  const scale = 255 / (high - low || 1);
  return painted(grid, (k) => ramp[Math.round(clamp((grid.values[k] - low) * scale, 0, 255))]);
}

// A `lit` code keeps its colour, and the others fade.
export function paintKinds(grid, layer, lit) {
  const shades = new Map(layer.kinds.map((kind) => [kind, rgb(kind[1])]));
  const faded = new Map([...shades].map(([kind, shade]) => [kind, shade.map((level) => 170 + 0.3 * level)]));
  return painted(grid, (k) => (lit && grid.values[k] !== lit ? faded : shades).get(layer.kind(grid.values[k])));
}

// White over the pixels that are not marked.
export function paintVeil(grid) {
  return painted(grid, (k) => [255, 255, 255, grid.values[k] ? 0 : 215]);
}

// Each layer in its colour, added like light. `low` and `high` are shares of each one's own top.
export function paintComposite(grids, layers, [low, high]) {
  const lights = layers.map((layer) => {
    const shade = rgb(layer.colour).map((level) => (level / 255) ** 1.5);
    return shade.map((level) => level / Math.max(...shade));
  });
  const sum = [0, 0, 0];
  const lightAt = (k) => {
    sum.fill(0);
    for (let j = 0; j < grids.length; j++) {
      const strength = clamp((grids[j].values[k] / (layers[j].limits[1] || 1) - low) / (high - low), 0, 1);
      for (let channel = 0; channel < 3; channel++) sum[channel] += strength * lights[j][channel];
    }
    return sum;
  };
  const white = whitePoint(grids[0].values.length, lightAt);
  return painted(grids[0], (k) =>
    Number.isNaN(grids[0].values[k]) ? MASKED : lightAt(k).map((light) => 255 * (light / white) ** 0.8),
  );
}

// Where layers overlap, as all do in a solvent, their light would add up to white. So nearly the brightest counts as 1.
function whitePoint(count, lightAt) {
  const length = Math.min(count, 5000);
  const tops = Float32Array.from({ length }, (_, n) => Math.max(...lightAt(Math.floor((n * count) / length))) || 0);
  return Math.max(tops.sort()[Math.floor(0.995 * (length - 1))], 1);
}
