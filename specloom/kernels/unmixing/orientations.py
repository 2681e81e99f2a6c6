"""Telling the orientations of one crystal from different substances.

Turning a crystal changes the heights of its bands, and not their places. So spectra are compared by their marks:
their curvature over its own local size, in which a weak band counts nearly like a strong one.
"""

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.ndimage import gaussian_filter1d

from specloom.kernels.angles import unit_rows
from specloom.kernels.jit import Array
from specloom.kernels.unmixing.variation import band_width

ALIKE = 0.22  # likeness: hardly any two minerals reach it, and hardly any two orientations of one fall below it
# Turning: related polymers or lipids stay below the first. What purifying leaves of a neighbour has that one's bands
# too, so more is asked of purified spectra.
TURNED, TURNED_PURE = 0.25, 0.46
_FAINT_BAND = 0.1  # of the strongest curvature; fainter bands count for less, since they may be noise


def likeness(spectra: Array, widths: tuple[float, float] = (2 / 3, 3)) -> Array:
    """For each pair of spectra (form, channel): 1 if their bands lie in the same places, and about 0 if unrelated.

    The tallest band that a pair shares is left out, since polymorphs such as calcite and aragonite share one too.
    Marks are taken at two `widths`: the fine tell slightly shifted bands apart, and the coarse see lattice bands.
    """
    blur = _blur(spectra)
    sharp = _curvature(spectra, blur)
    tallest = gaussian_filter1d(sharp[:, None] * sharp, blur).argmax(axis=-1)
    elsewhere = np.abs(np.arange(spectra.shape[1]) - tallest[..., None]) > 6 * blur
    marks = [unit_rows(_marks(spectra, width * blur)[:, None] * elsewhere) for width in widths]
    return np.einsum("wijc,wjic->ij", marks, marks) / len(marks)


def turning(spectra: Array) -> Array:
    """For each pair: their likeness, times the share of their difference that lies in the heights of shared bands.

    A host with a guest is like the host alone too, but what differs is the guest's own bands.
    """
    table = likeness(spectra, (1, 2))  # seen more coarsely, related polymers are alike too
    # A solvent or matrix makes all forms alike, so a pair counts only beside a form that is unlike both.
    table *= (table > ALIKE) & (np.maximum(table[:, None], table).min(axis=2) < ALIKE) & ~np.eye(len(table), dtype=bool)
    for i, j in np.argwhere(np.triu(table)):
        table[i, j] = table[j, i] = table[i, j] * _height_share(spectra[[i, j]])
    return table


def group_forms(table: Array, least: float = ALIKE, count: int | None = None) -> Array:
    """Number each form by its group: `count` groups, or those whose mean in the `table` is at `least` so much."""
    if len(table) == 1:
        return np.zeros(1, int)
    tree = linkage(1 - table[np.triu_indices(len(table), 1)], "average")
    return cut_tree(tree, count or 1 + np.count_nonzero(1 - tree[:, 2] < least)).ravel()


def grain_spectra(scores: Array, neighbours: Array, signals: Array, weights: Array) -> Array:
    """For each form, the mean scores of the spectra that hold it most purely, inside grains and not at their borders.

    The cone's own edges may be differences of orientations. `signals` are (spectrum, form), in the units of `scores`.
    """
    signals = np.maximum(signals, 0)
    shares = signals / (signals.sum(axis=1, keepdims=True) + 0.05 * np.quantile(np.linalg.norm(scores, axis=1), 0.99))
    change = np.linalg.norm(unit_rows(scores) - unit_rows(neighbours), axis=1)
    inside = 1 / (1 + (change / max(np.quantile(change, 0.3), 1e-9)) ** 8)
    return unit_rows((shares / np.maximum(shares.max(axis=0), 1e-300)).T ** 12 * (weights * inside) @ scores)


def _blur(spectra: Array) -> float:
    return max(2.0, 0.15 * float(np.median([band_width(spectrum) for spectrum in spectra])))


def _curvature(spectra: Array, blur: float) -> Array:
    return -gaussian_filter1d(spectra, blur, order=2, mode="nearest")


def _marks(spectra: Array, blur: float) -> Array:
    curvature = _curvature(spectra, blur)
    size = np.sqrt(gaussian_filter1d(curvature**2, 4 * blur))
    return curvature / (size + _FAINT_BAND * size.max(axis=1, keepdims=True) + 1e-300)


def _height_share(pair: Array) -> float:
    first, second = _curvature(pair, blur := _blur(pair))
    return min(_along_bands(first, second, blur), _along_bands(second, first, blur))


def _along_bands(host: Array, other: Array, blur: float) -> float:
    """Once `host` is taken out of `other` as cleanly as can be, the share of the rest that has its bands' shapes."""
    rests = other - np.linspace(0, 1.5, 61)[:, None] * np.linalg.norm(other) * unit_rows(host[None])
    rest = rests[np.sqrt(np.abs(rests)).sum(axis=1).argmin()]
    both, of_rest, of_host = gaussian_filter1d([rest * host, rest**2, host**2], 3 * blur)
    return float(np.average(both**2 / (of_rest * of_host + 1e-300), weights=np.sqrt(of_rest) + 1e-300))
