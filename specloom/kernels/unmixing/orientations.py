"""Telling the orientations of one crystal from different substances.

Turning a crystal changes the heights of its bands, and not their places. So spectra are compared by their marks:
their curvature over its own local size, in which a weak band counts nearly like a strong one.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from specloom.kernels.angles import unit_rows
from specloom.kernels.jit import Array
from specloom.kernels.unmixing.kinship import Group, Kinship
from specloom.kernels.unmixing.variation import band_width

# The weights of fine marks, coarse marks and plain curvature, and the sum from which two groups are one crystal.
# They are from a logistic regression on 460 rocks that were made of measured minerals.
_WEIGHTS, _ONE_CRYSTAL = (0.66, 0.27, 0.07), 0.315
_UNLIKE = 0.22  # likeness: hardly any two minerals reach it
_TURNED = 0.36  # turning, summed over pairs: related polymers or lipids, and strained bands, stay below it
_TURNED_PURE = 0.46  # of one pair. What purifying leaves of a neighbour has that one's bands too, so more is asked
_ALL_TURNED = 0.1  # of each form with its nearest. Biomolecules that kept some of their matrix stay below it
_FAINT_BAND = 0.1  # of the strongest curvature; fainter bands count for less, since they may be noise


def kinship_of_grains(spectra: Array, may_join: Array) -> Kinship:
    """For spectra (form, channel) as they were measured, in a map that is known to hold crystals.

    One orientation may lack a band that the next has, so a group is known by all the bands that any of its forms has.
    Fine marks tell slightly shifted bands apart, coarse ones see lattice bands, and the plain curvature keeps apart
    those that meet only in weak bands.
    """
    blur = _blur(spectra)
    sharp = _curvature(spectra, blur)
    tops = np.maximum([_marks(spectra, width * blur) for width in (2 / 3, 5)], 0)

    def strength(first: Group, second: Group) -> float:
        if not may_join[[*first, *second]].all():
            return 0.0
        shared = unit_rows(sharp[list(first)].sum(axis=0)) * unit_rows(sharp[list(second)].sum(axis=0))
        elsewhere = _beside_tallest(shared, blur)
        one, other = (unit_rows(unit_rows(tops[:, group] * elsewhere).max(axis=1)) for group in (first, second))
        # The more forms are pooled, the more of the axis their bands fill, and so meet by chance.
        pooled = (one * other).sum(axis=1) / (len(first) * len(second)) ** 0.25
        return float(np.dot(_WEIGHTS, [*pooled, shared.sum()]) / _ONE_CRYSTAL)

    return Kinship.of(len(spectra), strength)


def kinship_of_purified(spectra: Array) -> Kinship:
    """For spectra (form, channel) from any map."""
    table = turning(spectra) / _TURNED_PURE
    return Kinship.of(len(spectra), lambda first, second: float(table[np.ix_(first, second)].mean()))


def holds_turned(spectra: Array) -> bool:
    """Whether spectra (form, channel) hold orientations of a crystal: one clear pair, or several fainter ones."""
    clearest = -np.sort(-np.triu(turning(spectra)), axis=None)[:3]
    return bool(clearest @ 0.5 ** np.arange(len(clearest)) > _TURNED)


def are_all_turned(spectra: Array) -> bool:
    """Whether purified spectra (form, channel) could all be one crystal. A matrix would by now have left them."""
    return bool(_by_heights(_likeness(spectra), spectra).max(axis=1).min() > _ALL_TURNED)


def turning(spectra: Array) -> Array:
    """For each pair: their likeness, times the share of their difference that lies in the heights of shared bands.

    A host with a guest is like the host alone too, but what differs is the guest's own bands.
    """
    table = _likeness(spectra)
    # A solvent or matrix makes all forms alike, so a pair counts only beside a form that is unlike both.
    is_beside_unlike = np.maximum(table[:, None], table).min(axis=2) < _UNLIKE
    return _by_heights(table * is_beside_unlike, spectra)


def _by_heights(likeness: Array, spectra: Array) -> Array:
    """The turning of the pairs that are alike, and 0 for the others."""
    table = np.zeros(likeness.shape)
    for i, j in np.argwhere(np.triu(likeness > _UNLIKE, 1)):
        table[i, j] = table[j, i] = likeness[i, j] * _height_share(spectra[[i, j]])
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


def _likeness(spectra: Array) -> Array:
    """For each pair: 1 if their bands lie in the same places, and about 0 if they are unrelated."""
    blur = _blur(spectra)
    sharp = _curvature(spectra, blur)
    elsewhere = _beside_tallest(sharp[:, None] * sharp, blur)
    # Seen more coarsely, related polymers are alike too.
    marks = [unit_rows(_marks(spectra, width * blur)[:, None] * elsewhere) for width in (1, 2)]
    return np.einsum("wijc,wjic->ij", marks, marks) / len(marks)


def _beside_tallest(shared: Array, blur: float) -> Array:
    """Leaves out the tallest band that two forms share, since polymorphs such as calcite and aragonite share one."""
    tallest = gaussian_filter1d(shared, blur).argmax(axis=-1)
    return np.abs(np.arange(shared.shape[-1]) - tallest[..., None]) > 6 * blur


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
