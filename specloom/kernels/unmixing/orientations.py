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

ALIKE = 0.38  # likeness. Most pairs of orientations are above it, and related polymers such as PET and PC just below
ALIKE_AMONG_CRYSTALS = 0.3  # where turning is known to occur, less will do. Hardly any two minerals reach this
UNLIKE = 0.2  # hardly any pair of orientations is below it
# The share of a difference that lies in the heights of shared bands: about this for a host with a guest, and twice it
# for orientations. More is asked of purified spectra, since what purifying leaves of a neighbour has its bands too.
_WITH_GUEST, _TURNED_PURE = 0.2, 0.47
# The excess over a guest's share, summed over pairs. One group alone may be a polymer and its copolymers.
_EVIDENCE, _EVIDENCE_ALONE = 0.1, 0.4
_FAINT_BAND = 0.1  # of the strongest curvature; fainter bands count for less, since they may be noise
_ONE_BAND = 0.55  # the likeness that one strong band can give
_SAME_BAND = np.cos(np.radians(15))  # a band that has moved by a tenth of its width is further from itself than this


def likeness(spectra: Array) -> Array:
    """For each pair of spectra (form, channel): 1 if their bands lie in the same places, and about 0 if unrelated."""
    blur, channels = _blur(spectra), np.arange(spectra.shape[1])
    curvature, sharp = _curvature(spectra, blur), _curvature(spectra, blur / 2)
    size = np.sqrt(gaussian_filter1d(curvature**2, 4 * blur))
    marks = unit_rows(curvature / (size + _FAINT_BAND * size.max(axis=1, keepdims=True) + 1e-300))
    table = marks @ marks.T
    for i, j in np.argwhere(np.triu(table > _ONE_BAND, 1)):
        # Polymorphs such as calcite and aragonite share one tall band and no other, and that one not exactly.
        distance = np.abs(channels - gaussian_filter1d(sharp[i] * sharp[j], blur).argmax()) / blur
        others, band = unit_rows(marks[[i, j]] * (distance > 6)), unit_rows(sharp[[i, j]] * np.exp(-(distance**2) / 8))
        if others[0] @ others[1] < UNLIKE and band[0] @ band[1] < _SAME_BAND:
            table[i, j] = table[j, i] = others[0] @ others[1]
    return table


def group_forms(table: Array, count: int | None = None, least: float = ALIKE) -> Array:
    """Number each form by its group, from a `table` of likeness: `count` groups, or as many as there are."""
    if len(table) == 1:
        return np.zeros(1, int)
    if count is None:  # a solvent or matrix makes all forms alike, so a pair counts only beside a form unlike both
        table = np.where(np.maximum(table[:, None], table).min(axis=2) < UNLIKE, table, 0)
    tree = linkage(1 - table[np.triu_indices(len(table), 1)], "average")
    return cut_tree(tree, count or 1 + np.count_nonzero(1 - tree[:, 2] < least)).ravel()


def are_turned(grains: Array, groups: Array) -> bool:
    """Whether the spectra within groups differ in the heights of their bands.

    A host with a guest is like the host alone too, but what differs is the guest's own bands.
    """
    pairs = np.argwhere(np.triu(groups == groups[:, None], 1))
    evidence = sum(_height_share(grains[pair]) - _WITH_GUEST for pair in pairs)
    return evidence > (_EVIDENCE if np.count_nonzero(np.bincount(groups) > 1) > 1 else _EVIDENCE_ALONE)


def likeness_of_pure(spectra: Array) -> Array:
    """Purifying pushes orientations apart, so these count as alike just where they differ in heights alone."""
    table = likeness(spectra)
    for i, j in np.argwhere(np.triu(table > ALIKE_AMONG_CRYSTALS, 1)):
        is_turned = _height_share(spectra[[i, j]]) > _TURNED_PURE
        table[i, j] = table[j, i] = 1 if is_turned else UNLIKE * (table[i, j] > ALIKE)
    return table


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


def _height_share(pair: Array) -> float:
    first, second = _curvature(pair, blur := _blur(pair))
    return min(_along_bands(first, second, blur), _along_bands(second, first, blur))


def _along_bands(host: Array, other: Array, blur: float) -> float:
    """Once `host` is taken out of `other` as cleanly as can be, the share of the rest that has its bands' shapes."""
    rests = other - np.linspace(0, 1.5, 61)[:, None] * np.linalg.norm(other) * unit_rows(host[None])
    rest = rests[np.sqrt(np.abs(rests)).sum(axis=1).argmin()]
    both, of_rest, of_host = gaussian_filter1d([rest * host, rest**2, host**2], 3 * blur)
    return float(np.average(both**2 / (of_rest * of_host + 1e-300), weights=np.sqrt(of_rest) + 1e-300))
