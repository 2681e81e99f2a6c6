"""How alike spectra are in where their bands lie, whatever their heights.

A crystal's orientation, an instrument's response and ATR's depth all change heights, and leave positions alone.
So the likeness is the correlation of the square roots of the bands, with all that is broader than a band taken off.
"""

import numpy as np
from scipy import ndimage

from specloom.kernels.jit import Array

_SMOOTHING = 0.2  # in band widths. It also takes out the fine lines of water vapour
# Another specimen's bands may lie a little to one side. These are the steps in band widths, and what each is worth.
_SHIFTS = {step: 1 - 0.6 * step**2 for step in (-0.5, -0.25, 0.0, 0.25, 0.5)}
_LEVELLING = 0.5  # of their local mean is taken off the roots, so that a crowded range does not resemble every other


def profiles(rows: Array, width: float, broadest: float, ignored: Array, blur: float = 0.0) -> Array:
    """Rows of zero mean and unit norm. `width` and `broadest`, the widest band that is kept, are in channels."""
    smooth = ndimage.gaussian_filter1d(
        rows.astype("f4"), np.hypot(_SMOOTHING * width, blur), mode="nearest", truncate=3
    )
    under = ndimage.grey_opening(smooth, (1, int(broadest) | 1), mode="nearest")
    roots = np.sqrt(np.maximum(smooth - ndimage.uniform_filter1d(under, int(broadest / 2) | 1, mode="nearest"), 0))
    roots[:, ignored] = 0
    roots -= _LEVELLING * ndimage.gaussian_filter1d(roots, 0.4 * broadest, mode="nearest", truncate=2)
    roots[:, ignored] = 0
    roots -= roots.sum(axis=1, keepdims=True) / np.float32(max(int(np.count_nonzero(~ignored)), 1))
    roots[:, ignored] = 0
    return roots / np.maximum(np.linalg.norm(roots, axis=1, keepdims=True), np.float32(1e-30))


def likeness(spectra: Array, others: Array, width: float) -> Array:
    """Of each profile (spectrum, channel) to its own few (spectrum, other, channel), at the best of some shifts."""
    moved = np.stack(
        [np.roll(spectra, round(step * width), 1) * np.float32(worth) for step, worth in _SHIFTS.items()], 2
    )
    return (others @ moved).max(axis=2)


def norms_within(spectra: Array, spans: Array) -> Array:
    """(spectrum, span): the norm of each profile about its mean there, for entries of a shorter range."""
    sums, squares = (np.pad(np.cumsum(part, axis=1, dtype=float), ((0, 0), (1, 0))) for part in (spectra, spectra**2))
    first, stop = spans.T
    energies = (
        squares[:, stop] - squares[:, first] - (sums[:, stop] - sums[:, first]) ** 2 / np.maximum(stop - first, 1)
    )
    return np.sqrt(np.maximum(energies, 1e-12)).astype("f4")
