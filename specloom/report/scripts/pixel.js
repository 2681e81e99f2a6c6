// The curves of a picked pixel or region, and the words that say where each comes from.
import { unpack } from "./data.js";
import { figure, GREY, INK } from "./dom.js";
import { sizeOf } from "./state.js";

const MOSTLY_NOISE = 0.9; // a residual

function weightedSum(curves, weights) {
  const sum = new Float64Array(curves[0].length);
  for (const [j, curve] of curves.entries()) {
    for (let k = 0; k < sum.length; k++) sum[k] += weights[j] * curve[k];
  }
  return sum;
}

// What the page itself holds of a box: each layer's mean, and the measured spectrum if all of its pixels are kept.
export function heldOf(result, box) {
  const kept = [];
  for (let y = box.top; y < box.bottom && sizeOf(box) <= result.kept.length && !box.particle; y++) {
    for (let x = box.left; x < box.right; x++) kept.push(result.keptAt.get(String([result.level, y, x])));
  }
  // A masked spectrum is never kept, and so is not missed.
  const usable =
    result.factor === 1 ? [...result.layers.values()].find((layer) => layer.is_share)?.sums(box)[1] : undefined;
  const held = kept.filter(Boolean);
  const isKept = held.length > 0 && held.length >= (usable || kept.length);
  const own = isKept && kept.length === 1 ? held[0].values : {};
  return {
    usable,
    particle: box.particle && result.means[box.particle],
    meanOf: (key) => (key in own ? (own[key] ?? NaN) : result.layers.get(key).mean(box)),
    isBinned: result.factor > 1 && sizeOf(box) === 1,
    axis: isKept && result.axes[held[0].axis],
    cleaned:
      isKept &&
      weightedSum(
        held.map((item) => unpack(item.y)),
        held.map(() => 1 / held.length),
      ),
  };
}

export async function servedOf(result, box) {
  const { values, spectra, usable } = await result.ask("pixel", box);
  const read = Object.fromEntries(Object.entries(spectra).map(([name, packed]) => [name, unpack(packed)]));
  const held = heldOf(result, box);
  return {
    ...(read.axis ? read : held),
    usable: usable ?? held.usable,
    isBinned: false,
    meanOf: (key) => values[key] ?? NaN,
  };
}

function lineCurve(line, meanOf) {
  const [position, fwhm, height, share] = ["position", "fwhm", "height", "lorentzian"].map((key) => meanOf(line[key]));
  const offsets = Array.from({ length: 161 }, (_, k) => (k - 80) / 20);
  const shape = (u) => share / (1 + 4 * u * u) + (1 - share) * 2 ** (-4 * u * u);
  const note = ` at ${figure(position, 10 * fwhm)}, ${figure(fwhm, 10 * fwhm)} wide`;
  const y = offsets.map((u) => height * shape(u));
  return Number.isNaN(y[0] + position + fwhm)
    ? []
    : [
        {
          name: line.name,
          dashes: "1 4",
          width: 2.2,
          colour: line.colour,
          note,
          x: offsets.map((u) => position + u * fwhm),
          y,
        },
      ];
}

export function curvesOf(result, { meanOf, isBinned, axis, cleaned, recorded, particle }) {
  const amounts = result.parts.map((part) => meanOf(part.amount));
  const parts = amounts.some(Number.isNaN) ? [] : result.parts.map((part) => result.curve(part));
  // The default baseline takes a smooth curve from each component too. Putting that back sets all on one floor.
  const smooth =
    parts.length &&
    result.parts[0].smooth &&
    weightedSum(
      result.parts.map((part) => unpack(part.smooth)),
      amounts,
    );
  const lifted = (y) => (smooth?.length === y.length ? weightedSum([y, smooth], [1, 1]) : y);
  const [curves, notes] = [[], []];
  if (particle) {
    curves.push({ ...result.curve(particle), colour: GREY, width: 1 });
    notes.push("The measured curve is the particle's mean, without its baseline.");
  }
  if (cleaned) {
    curves.push({ name: "Measured", colour: GREY, x: axis, y: lifted(cleaned), width: 1 });
    notes.push("The measured curve is shown as the recipe cleaned it.");
  }
  const scores = isBinned ? [NaN] : result.scores.map((score) => meanOf(score.amount));
  if (scores.length && !scores.some(Number.isNaN)) {
    const bases = result.scores.map((score) => result.curve(score));
    const y = lifted(
      weightedSum(
        bases.map((base) => base.y),
        scores,
      ),
    );
    curves.push({
      name: "Rebuilt from scores",
      colour: cleaned || particle ? "#8c6d31" : GREY,
      x: bases[0].x,
      y,
      hidden: Boolean(cleaned || particle),
    });
    if (!cleaned && !particle)
      notes.push("The rebuilt curve is not measured: it lacks the noise, and any band that the scores do not hold.");
  }
  if (parts.length) {
    const signals = parts.map(
      (part, j) => Math.max(amounts[j], 0) * part.y.reduce((sum, value) => sum + Math.abs(value), 0),
    );
    const total = signals.reduce((a, b) => a + b);
    const isNoise = result.layers.has("unmix/residual") && meanOf("unmix/residual") > MOSTLY_NOISE;
    const own = parts.map((part, j) => {
      const share = signals[j] / total || 0;
      return {
        ...part,
        y: part.y.map((value) => amounts[j] * value),
        note: isNoise ? "" : ` ${Math.round(100 * share)}%`,
        share,
      };
    });
    const fit = {
      name: "Fit",
      dashes: "4 3",
      colour: INK,
      x: parts[0].x,
      y: weightedSum(
        parts.map((part) => part.y),
        amounts,
      ),
      width: 1,
    };
    curves.push(fit, ...own.filter((part) => part.share >= 0.005 || own.length <= 6));
    const shares = isNoise
      ? "It explains next to nothing here, so no shares are given."
      : "Each percentage is a share of its signal.";
    notes.push("The fit is the sum of the solid coloured curves, unshifted.", shares);
  }
  const lines = result.lines.flatMap((line) => lineCurve(line, meanOf));
  if (lines.length) notes.push("Fitted lines are drawn without their background.");
  curves.push(...lines);
  if (recorded)
    curves.push({ name: "As recorded", colour: "#7b3294", x: axis, y: recorded, width: 1, hidden: Boolean(cleaned) });
  if (!cleaned && !particle && !result.served)
    notes.push("The command “specloom view” shows the measured spectrum of any pixel.");
  if (!curves.length) notes.unshift("There is no curve here: the spectrum was masked, or the page does not hold it.");
  return { curves, notes };
}

// What the fit leaves of a kept spectrum beyond its noise. The relative misfit alone is highest where nothing is.
export function misfitBeyondNoise({ y, values }, key) {
  const spectrum = unpack(y);
  const energy = spectrum.reduce((sum, value) => sum + value * value, 0);
  const bends = spectrum.subarray(2).map((value, k) => Math.abs(value - 2 * spectrum[k + 1] + spectrum[k]));
  const noise = (bends.sort()[bends.length >> 1] / 1.652) ** 2 * spectrum.length;
  return key ? ((values[key] ?? 0) ** 2 * energy) / (noise + 1e-6 * energy) : energy;
}
