"""The grains of a map: patches in which the spectrum stays the same from pixel to pixel."""

import numpy as np

from specloom.kernels.angles import unit_rows
from specloom.kernels.jit import Array

_INSIDE = 0.3  # of the pixels, at the least, lie inside a grain and not at its border


def grain_spectra(scores: Array, neighbours: Array, signals: Array, weights: Array) -> Array:
    """For each form, the mean scores of the spectra that hold it most purely, inside grains and not at their borders.

    The cone's own edges may be differences of orientations. `signals` are (spectrum, form), in the units of `scores`.
    """
    signals = np.maximum(signals, 0)
    shares = signals / (signals.sum(axis=1, keepdims=True) + 0.05 * np.quantile(np.linalg.norm(scores, axis=1), 0.99))
    change = np.linalg.norm(unit_rows(scores) - unit_rows(neighbours), axis=1)
    inside = 1 / (1 + (change / max(np.quantile(change, _INSIDE), 1e-9)) ** 8)
    return unit_rows((shares / np.maximum(shares.max(axis=0), 1e-300)).T ** 12 * (weights * inside) @ scores)


def change_in_grains(own: Array, beside: Array, noise: Array, weights: Array) -> float:
    """How far a spectrum turns from one pixel to the next where that is least, over how far it does across the map.

    `own` and `beside` (spectrum, pc) are one substance's part of adjacent pixels, and `noise` is an energy.
    Pixels count by their distance from the mean, or an even matrix would pass for one large grain.
    """
    apart, step = (_beyond(own, other) for other in (unit_rows(weights @ own[None]), unit_rows(beside)))
    least = np.quantile(step - 2 * noise, _INSIDE, weights=weights * apart + 1e-300, method="inverted_cdf")
    return float(np.sqrt(max(least, 0) / (np.average(apart, weights=weights) + 1e-300)))


def _beyond(rows: Array, directions: Array) -> Array:
    """The energy of each row that does not lie along its direction."""
    return np.asarray(((rows - (rows * directions).sum(axis=1, keepdims=True) * directions) ** 2).sum(axis=1))
