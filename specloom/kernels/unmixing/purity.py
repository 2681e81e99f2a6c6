"""Taking one substance's bands out of another's spectrum, where the mixtures alone cannot tell how much.

A facet is held only by spectra that lack its substance. Where there are none, the pure spectrum is taken to be the
one that is flat over the most channels: the least sum of square roots of its slopes.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from specloom.kernels.jit import Array
from specloom.kernels.unmixing.sample import peakedness, skewness
from specloom.kernels.unmixing.variation import band_width

# The share by which that sum must fall. Between unrelated measured spectra it falls by under 1%.
CLEAR_FALL = 0.02
# Substances that are merely alike each hold the other's bands, so the fall the other way must be under this share.
ONE_WAY = 0.35
_NEVER_ABSENT = 0.1  # the matrix's 5th percentile over its 95th


@dataclass(frozen=True)
class Admixture:
    amount: float
    fall: float  # the share by which taking it out lowers the sum
    reverse: float  # the fall from taking the spectrum out of its admixture instead


@dataclass(frozen=True)
class Matrix:
    component: int
    amounts: Array  # of it in each spectrum
    fall: float  # the median
    reverse: float  # the falls the other way round, over these
    chance: float  # the fall that overlapping bands may give, which is larger the fewer bands fit on the axis

    @property
    def is_clear(self) -> bool:
        return self.fall > max(CLEAR_FALL, self.chance) and self.reverse < ONE_WAY


def admixture(spectrum: Array, other: Array) -> Admixture:
    """How much of `other` is in `spectrum`. Both are without their smooth part."""
    blur = max(0.1 * band_width(other), 0.7)
    own, theirs = np.diff(gaussian_filter1d([spectrum, other], blur, mode="nearest"))
    amount, fall = _flattest(own, theirs)
    if fall < CLEAR_FALL / 4:
        return Admixture(0.0, 0.0, 0.0)
    back, reverse = _flattest(theirs, own)
    # A spectrum that is nearly all matrix can be taken out of the matrix too, but that leaves its bands upside down.
    rest = spectrum - amount * other
    if peakedness(rest, 2 * blur) > 0.3 and skewness(rest) > 0.7 and skewness(other - back * spectrum) < 0:
        reverse = 0.0
    return Admixture(amount, fall, reverse)


def _flattest(slopes: Array, other: Array) -> tuple[float, float]:
    """The amount of `other` whose removal leaves the least sum, by a search on ever finer steps, and the fall."""
    floor = (0.02 * np.linalg.norm(slopes)) ** 2 / len(slopes)
    step = np.linalg.norm(slopes) / np.linalg.norm(other) / 20
    before, amounts = np.sum((slopes**2 + floor) ** 0.25), np.arange(25) * step
    for _ in range(3):
        sums = np.sqrt(np.sqrt((slopes - amounts[:, None] * other) ** 2 + floor)).sum(axis=1)
        amount, step = float(amounts[sums.argmin()]), step / 5
        amounts = np.maximum(amount + np.arange(-5, 6) * step, 0)
    return amount, float(1 - sums.min() / before)


def crowding(spectra: Array) -> float:
    """Mean roughness (the sum of square roots of slopes) of unit-norm spectra. Purer spectra are less rough."""
    slopes = np.diff(gaussian_filter1d(spectra, 1.0, mode="nearest"))
    return float(np.mean((slopes**2 / np.maximum((slopes**2).mean(axis=1, keepdims=True), 1e-300) + 4e-4) ** 0.25))


def find_matrix(spectra: Array, amounts: Array, weights: Array) -> Matrix | None:
    """The likeliest component that would never be absent if it were taken out of the others.

    `amounts` (spectrum, component) are those of a sample, each of whose spectra stands for `weights` of the map.
    """
    found = []
    for k, matrix in enumerate(spectra):
        pairs = [Admixture(0, 0, 0) if j == k else admixture(other, matrix) for j, other in enumerate(spectra)]
        shares, falls, reverses = np.array([(pair.amount, pair.fall, pair.reverse) for pair in pairs]).T
        low, high = np.quantile(amounts[:, k] + amounts @ shares, [0.05, 0.95], weights=weights, method="inverted_cdf")
        if shares.any() and low > _NEVER_ABSENT * high:
            fall, reverse = float(np.median(falls[shares > 0])), float(reverses.sum() / falls.sum())
            found.append(Matrix(k, shares, fall, reverse, 3 * band_width(matrix) / len(matrix)))
    return max(found, key=lambda matrix: (matrix.is_clear, matrix.fall * (1 - matrix.reverse)), default=None)


def purify(spectra: Array, which: Array) -> Array:
    """The matrix that takes every clear admixture of the others out of the spectra that `which` marks."""
    mixing = np.eye(len(spectra))
    for _ in range(3):
        before = mixing.copy()
        for k in np.flatnonzero(which):
            for j in np.delete(np.arange(len(spectra)), k):
                found = admixture(mixing[k] @ spectra, mixing[j] @ spectra)
                if found.fall > CLEAR_FALL / 2 and found.reverse < 2 * ONE_WAY * found.fall:
                    mixing[k] -= found.amount * mixing[j]
        if np.array_equal(before, mixing):
            break
    return mixing


def is_upside_down(spectrum: Array) -> bool:
    return bool(skewness(spectrum) < 0 and peakedness(spectrum, max(0.2 * band_width(spectrum), 1.4)) < 0)


def fill_dips(spectra: Array) -> Array:
    """The matrix that takes one spectrum's bands, upside down, out of another. Stray pixels widen a cone so."""
    mixing = np.eye(len(spectra))
    for _ in range(2):
        for k, j in itertools.permutations(range(len(spectra)), 2):
            spectrum, other = mixing[k] @ spectra, mixing[j] @ spectra
            found = admixture(spectrum, -other)
            if found.fall > CLEAR_FALL and found.reverse < found.fall and skewness(other) > skewness(spectrum):
                mixing[k] += found.amount * mixing[j]
        if np.array_equal(mixing, np.eye(len(spectra))):
            break
    return mixing


def hosts_in(spectrum: Array, hosts: Array) -> Array:
    """How much of each of `hosts` to take out together, of either sign, or zeros if that gains little.

    The sum is lowered by reweighted least squares, first as one of absolute slopes, which has no false minima.
    """
    slopes = np.diff(
        gaussian_filter1d(np.vstack([spectrum, hosts]), max(0.1 * band_width(spectrum), 0.7), mode="nearest")
    )
    own, theirs, amounts = slopes[0], slopes[1:], np.zeros(len(hosts))
    floor = 0.05**2 * np.mean(own**2)
    for power in [0.5] * 15 + [0.75] * 25:
        root = ((own - amounts @ theirs) ** 2 + floor) ** (-power / 2)
        amounts = np.linalg.lstsq((theirs * root).T, own * root)[0]
    before, after = (np.sum((left**2 + floor) ** 0.25) for left in (own, own - amounts @ theirs))
    return amounts if after < (1 - 2 * CLEAR_FALL) * before else 0 * amounts
