"""Telling the orientations of one crystal from different substances.

Turning a crystal changes the heights of its bands, and not their places. So spectra are compared by their marks:
their curvature over its own local size, in which a weak band counts nearly like a strong one.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from specloom.kernels.angles import unit_rows
from specloom.kernels.jit import Array
from specloom.kernels.unmixing.kinship import Group, Kinship
from specloom.kernels.unmixing.variation import AMORPHOUS, band_width

# The weights of fine marks, coarse marks and plain curvature, and the sum from which two groups are one crystal.
# They are from a logistic regression on 460 rocks that were made of measured minerals.
_WEIGHTS, _ONE_CRYSTAL = (0.66, 0.27, 0.07), 0.315
_UNLIKE = 0.22  # likeness: hardly any two minerals reach it
_TURNED = 0.36  # turning, summed over pairs: related polymers or lipids, and strained bands, stay below it
_TURNED_PURE = 0.4  # of one pair. A measured wax has 0.38 to 0.54, and so has a blend until it is purified
_STILL_TURNED = 0.1  # of a form with its nearest. Biomolecules that kept some of their matrix stay below it
_FAINT_BAND = 0.1  # of the strongest curvature; fainter bands count for less, since they may be noise


def kinship_of_grains(spectra: Array, may_join: Array) -> Kinship:
    """For spectra (form, channel) as they were measured, in a map that is known to hold crystals.

    One orientation may lack a band that the next has, so a group is known by all the bands that any of its forms has.
    Fine marks tell slightly shifted bands apart, coarse ones see lattice bands, and the plain curvature keeps apart
    those that meet only in weak bands. Turning leaves the widths of bands as they are, which tells an amorphous form.
    """
    blur = _blur(spectra)
    sharp = _curvature(spectra, blur)
    tops = np.maximum([_marks(spectra, width * blur) for width in (2 / 3, 5)], 0)
    slopes = gaussian_filter1d(spectra, blur, order=1, mode="nearest")
    log_widths = np.log(np.linalg.norm(slopes, axis=1) / np.linalg.norm(sharp, axis=1)) / np.log(AMORPHOUS)

    def strength(first: Group, second: Group) -> float:
        if not may_join[[*first, *second]].all():
            return 0.0
        shared = unit_rows(sharp[list(first)].sum(axis=0)) * unit_rows(sharp[list(second)].sum(axis=0))
        elsewhere = _beside_tallest(shared, blur)
        one, other = (unit_rows(unit_rows(tops[:, group] * elsewhere).max(axis=1)) for group in (first, second))
        # The more forms are pooled, the more of the axis their bands fill, and so meet by chance.
        pooled = (one * other).sum(axis=1) / (len(first) * len(second)) ** 0.25
        widening = log_widths[list(first)].mean() - log_widths[list(second)].mean()
        return float(np.dot(_WEIGHTS, [*pooled, shared.sum()]) / _ONE_CRYSTAL / (1 + widening**4))

    return Kinship.of(len(spectra), strength)


def kinship_of_purified(spectra: Array) -> Kinship:
    """For spectra (form, channel) from any map."""
    turning, to_others = _turning(spectra)
    table = turning * (to_others < turning) / _TURNED_PURE  # or a matrix may have been left in them all
    return Kinship.of(len(spectra), lambda first, second: float(table[np.ix_(first, second)].mean()))


def evidence_of_turning(spectra: Array) -> tuple[float, float]:
    """From 1 up, spectra (form, channel) hold orientations of a crystal: one clear pair, or several fainter ones.

    The second counts only the pairs that lie beside a form that is unlike both.
    """
    turning, to_others = _turning(spectra)
    clearest = -np.sort(-np.triu([turning, turning * (to_others < _UNLIKE)]).reshape(2, -1))[:, :3]
    return tuple(clearest @ 0.5 ** np.arange(clearest.shape[1]) / _TURNED)


def are_most_turned(spectra: Array) -> bool:
    """Whether four in five purified spectra (form, channel) are turned. A matrix would by now have left them."""
    return bool(np.quantile(_turning(spectra)[0].max(axis=1), 0.25, method="lower") > _STILL_TURNED)


def _turning(spectra: Array) -> tuple[Array, Array]:
    """For each pair: their likeness, times the share of their difference that lies in the heights of shared bands.

    A host with a guest is like the host alone too, but what differs is the guest's own bands. A solvent or matrix
    makes all forms alike, so a second table has each pair's likeness to the form that is least like them.
    """
    likeness, table = _likeness(spectra), np.zeros((len(spectra),) * 2)
    for i, j in np.argwhere(np.triu(likeness > _UNLIKE, 1)):
        table[i, j] = table[j, i] = likeness[i, j] * _height_share(spectra[[i, j]])
    return table, np.maximum(likeness[:, None], likeness).min(axis=2)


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
