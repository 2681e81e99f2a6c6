"""An axis correction from a standard's lines, and an intensity correction from a lamp."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from scipy import ndimage, signal, stats

from specloom.errors import InputError
from specloom.kernels.jit import Array
from specloom.kernels.white_noise import noise_deviation

_CLEAR = 8.0  # noise deviations
_DARKEST = 0.02  # of a lamp's brightest part; below that a correction would only magnify noise


@dataclass(frozen=True)
class Bands:
    position: Array
    fwhm: Array
    height: Array


def find_bands(axis: Array, spectrum: Array) -> Bands:
    """Each band's position is the top of a parabola through its upper third, so a shoulder barely moves it."""
    noise = noise_deviation(spectrum, 2)
    smooth, reach = ndimage.gaussian_filter1d(spectrum, 0.8), max(len(axis) // 10, 31)
    tops, found = signal.find_peaks(smooth, prominence=_CLEAR * noise + 1e-4 * np.ptp(smooth), width=1, wlen=reach)
    tallest = found["prominences"].max(initial=0)
    bands = []
    for top, height, width in zip(tops, found["prominences"], found["widths"]):
        half = max(round(0.35 * width), 1)
        part = slice(max(top - half, 0), top + half + 1)
        curvature, slope, _ = np.polyfit(axis[part] - axis[top], smooth[part], 2)
        if curvature < 0 and height > 0.005 * tallest:
            bands.append((axis[top] - slope / curvature / 2, width * np.gradient(axis)[top], height))
    return Bands(*np.array(bands).reshape(-1, 3).T)


def pair_lines(bands: Bands, lines: Array, limit: float) -> Array:
    """For each line its band, or -1: under the shift and stretch, up to `limit`, that pair them best."""
    along = (lines - lines.mean()) / max(np.ptp(lines) / 2, limit) * (len(lines) > 2)
    trials = np.linspace(-limit, limit, 241)
    moved = lines + trials[:, None, None] + trials[::4, None] * along
    near = np.searchsorted((bands.position[1:] + bands.position[:-1]) / 2, moved)
    distance = np.abs(moved - bands.position[near]) / np.maximum(bands.fwhm[near] / 2, limit / 15)
    merit = (np.exp(-(distance**2)) * bands.height[near] ** 0.25).sum(axis=-1)
    best = np.unravel_index(merit.argmax(), merit.shape)
    paired = np.where(distance[best] < 1.2, near[best], -1)
    # Two lines that the instrument does not resolve say nothing exact.
    return np.where(np.bincount(paired + 1)[paired + 1] > 1, -1, paired)


def fit_correction(measured: Array, lines: Array, degree: int | None, span: float) -> tuple[Polynomial, Array]:
    """What to add to the axis, and which lines it rests on. By default the degree is the lowest that fits."""
    used, errors = np.ones(len(lines), bool), lines - measured
    if degree is not None and degree >= len(lines):
        raise InputError(f"a correction of degree {degree} needs {degree + 1} lines, and {len(lines)} were found")

    def fitted(rows: Array, order: int) -> tuple[Polynomial, float]:
        curve = Polynomial.fit(measured[rows], errors[rows], order, domain=(measured.min() - 1, measured.max() + 1))
        return curve, float(((errors - curve(measured))[rows] ** 2).sum()) + 1e-12

    def chosen(rows: Array) -> int:
        if degree is not None:
            return degree
        order = int(rows.sum() > 2 and np.ptp(measured[rows]) > span / 4)
        for higher in range(2, min(rows.sum() // 3, 3) + 1):
            left, more = rows.sum() - higher - 1, higher - order
            ratio = (fitted(rows, order)[1] / fitted(rows, higher)[1] - 1) * left / more
            order = higher if stats.f.sf(ratio, more, left) < 0.01 else order
        return order

    for _ in range(len(lines) // 5):  # a blended or misplaced line is left out
        order = chosen(used)
        trials = {k: fitted(used & (np.arange(len(used)) != k), order)[1] for k in np.flatnonzero(used)}
        worst, left = min(trials, key=trials.__getitem__), used.sum() - order - 2
        if left < 2 or (fitted(used, order)[1] / trials[worst] - 1) * left < stats.f.isf(0.01 / len(used), 1, left):
            break
        used[worst] = False
    return fitted(used, chosen(used))[0], used


def response_factors(axis: Array, lamp: Array, certified: Array) -> tuple[Array, Array]:
    """Where a lamp's spectrum is bright enough, and what makes it the `certified` (point, 2) curve, with median 1."""
    known, values = certified[np.argsort(certified[:, 0])].T
    smooth = signal.savgol_filter(ndimage.median_filter(lamp, 5, mode="nearest"), max(len(axis) // 40, 5) | 1, 2)
    true = np.interp(axis, known, values, left=0, right=0)
    usable = np.flatnonzero((true > 0) & (smooth > _DARKEST * smooth.max()))
    if len(usable) < len(axis) / 10:
        raise InputError(
            f"the certified curve runs from {known[0]:g} to {known[-1]:g}, and the lamp's spectrum from {axis[0]:g} to "
            f"{axis[-1]:g}: the lamp is bright on too little that they share. Give the curve in the axis's units"
        )
    factors = true[usable] / smooth[usable]
    return axis[usable], factors / np.median(factors)
