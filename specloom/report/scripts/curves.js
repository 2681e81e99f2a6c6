// Turning a curve {x, y} into what is drawn of it.
import { roundStep } from "./dom.js";

export function extremes(curves, of, [low, high] = [-Infinity, Infinity]) {
  let [least, most] = [Infinity, -Infinity];
  for (const curve of curves) {
    curve[of].forEach((value, k) => {
      if (curve.x[k] < low || curve.x[k] > high) return;
      if (value < least) least = value;
      if (value > most) most = value;
    });
  }
  if (least > most) return [0, 1];
  const pad = least === most ? Math.abs(least) / 10 || 1 : 0;
  return [least - pad, most + pad];
}

export function nearest(values, wanted) {
  let best = 0;
  values.forEach((value, k) => {
    if (Math.abs(value - wanted) < Math.abs(values[best] - wanted)) best = k;
  });
  return best;
}

export function ticks([low, high], count) {
  const step = roundStep((2 * (high - low)) / count);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length: length < 50 ? length : 0 }, (_, k) => Number(((first + k) * step).toPrecision(12)));
}

// An SVG path, which breaks at missing values and, in a spectrum, where a part of the axis was left out.
export function pathOf({ x, y, dots }, across, down, width, isSpectrum) {
  const steps = [];
  let isBroken = true;
  for (let k = 0; k < x.length; k++) {
    const [before, after] = [across(x[k - 1] ?? x[k]), across(x[k + 1] ?? x[k])];
    if (Number.isNaN(y[k]) || Math.max(before, after) < 0 || Math.min(before, after) > width) {
      isBroken = true;
      continue;
    }
    const leaps = isSpectrum && x[k] - x[k - 1] > 8 * (x[k - 1] - x[k - 2]) && x[k - 1] > x[k - 2];
    const point = `${across(x[k]).toFixed(1)} ${down(y[k]).toFixed(1)}`;
    steps.push(isBroken || leaps || dots ? `M${point}h0` : `L${point}`);
    isBroken = false;
  }
  return steps.join("");
}

// The channels of the most prominent bands between `low` and `high`, at least `apart` from each other.
export function mainBands({ x, y }, [low, high], apart) {
  const reach = Math.max(apart, Math.abs(x.at(-1) - x[0]) / 30); // a band is as prominent however far one zooms in
  const lowestNear = (k, step) => {
    let least = y[k];
    for (let j = k + step; Math.abs(x[j] - x[k]) < reach && y[j] <= y[k]; j += step) least = Math.min(least, y[j]);
    return least;
  };
  const tops = [];
  const jumps = [];
  for (let k = 1; k < x.length - 1; k++) {
    jumps.push(Math.abs(2 * y[k] - y[k - 1] - y[k + 1]) || 0);
    if (x[k] < low || x[k] > high) continue;
    if (y[k] > y[k - 1] && y[k] >= y[k + 1]) tops.push([y[k] - Math.max(lowestNear(k, -1), lowestNear(k, 1)), k]);
  }
  tops.sort((a, b) => b[0] - a[0]);
  // Noise alone stands up to four times the median second difference above its surroundings.
  const least = Math.max(4 * jumps.sort((a, b) => a - b)[jumps.length >> 1], tops[0]?.[0] / 10);
  const chosen = [];
  for (const [prominence, k] of tops) {
    if (prominence > least && chosen.length < 8 && chosen.every((j) => Math.abs(x[j] - x[k]) > apart)) chosen.push(k);
  }
  return chosen;
}
