"""What the choice of substances works on: a sample of a map's scores, and the subspace in which they lie."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from specloom.kernels.jit import Array
from specloom.kernels.subspace.noise import noise_covariance
from specloom.kernels.white_noise import noise_deviation

ROUNDING = 1e-8  # of the signal's energy: what single precision alone can leave unexplained
BAND_LIKE = 0.7  # skewness. Bands point up, and a ripple both ways
LIT = 3.0  # times the noise in the scores, which noise itself hardly ever reaches
_FEET = 0.3  # of a spike's height, in its two neighbours together. A line two channels wide has 1.8
_CLEAR_SPIKE = 8.0  # noise deviations
_BROAD = 0.8  # of its deviation: what a very broad band keeps when it is blurred by a hundredth of the axis


@dataclass(frozen=True)
class Space:
    """A spectrum is close to `scores @ basis + background @ smooth_curves`."""

    basis: Array  # (pc, channel)
    weights: Array  # (channel,) of every fit
    smooth_curves: Array  # (curve, channel): what was projected out; perhaps no rows
    noise: Array  # (channel,) variance of the weighted spectra
    axis: Array
    correlation: Array | None = None  # (lag,) of the noise between channels

    @cached_property
    def frame(self) -> Array:
        """The basis as orthonormal rows, among weighted spectra."""
        return self.basis * self.weights

    @cached_property
    def score_noise(self) -> Array:
        """The covariance (pc, pc) of the noise in the scores."""
        return noise_covariance(self.frame, self.noise, self.correlation)

    @property
    def channel_step(self) -> float:
        return float(np.median(np.diff(self.axis)))

    def projected(self, spectra: Array) -> Array:
        """Spectra as the fits see them: without their smooth part, and weighted."""
        return (spectra - (spectra @ self.smooth_curves.T) @ self.smooth_curves) * self.weights


@dataclass(frozen=True)
class Sample:
    scores: Array  # (spectrum, pc)
    background: Array  # (spectrum, curve): how much of each smooth curve was projected out
    remainder: Array  # (spectrum,) the distance from the subspace, which is mostly noise
    stands_for: Array  # (spectrum,) how many spectra of the map each one represents
    neighbour: Array  # (spectrum, pc + curve): scores and background of an adjacent pixel; zero in a series
    place: Array  # (spectrum, dimension)

    @cached_property
    def noise_level(self) -> Array:
        """Each spectrum's noise variance over the typical one. Shot noise makes bright spectra noisier."""
        typical = self.mean(self.remainder**2)
        if typical <= ROUNDING * self.mean((self.scores**2).sum(axis=1)):
            return np.ones(len(self.remainder))
        return np.maximum(self.remainder**2 / typical, 0.1)

    @property
    def is_of_map(self) -> bool:
        return bool(self.neighbour.any())

    def mean(self, values: Array) -> Array:
        """Over the whole map."""
        return self.stands_for @ values / self.stands_for.sum()

    def taken(self, rows: Array) -> "Sample":
        return Sample(**{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    def lit(self, channels: int) -> "Sample":
        """Without the empty spectra, unless nearly all are."""
        rows = are_lit(self.scores, self.remainder, channels)
        return self.taken(rows) if rows.sum() > self.scores.shape[1] else self

    def thinned(self, features: Array, count: int) -> "Sample":
        """About `count` spectra that stand for the same map, drawn mostly by their leverage among `features`."""
        if len(features) <= count:
            return self
        leverage = ((features @ np.linalg.pinv(features.T @ features, hermitian=True)) * features).sum(axis=1)
        chance = np.minimum(count * (0.25 / len(features) + 0.75 * leverage / leverage.sum()), 1)
        rows = np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0  # at even steps, so with no seed
        return replace(self.taken(rows), stands_for=(self.stands_for / chance)[rows])


def empty_energy(scores: Array, remainder: Array, channels: int) -> Array:
    """For each spectrum, the sum of squared scores below which it holds little but noise."""
    return np.asarray(LIT**2 * remainder**2 * scores.shape[1] / max(channels - scores.shape[1], 1))


def are_lit(scores: Array, remainder: Array, channels: int) -> Array:
    """Which spectra are not empty. An empty one lies on every facet and lacks the matrix, but tells of neither."""
    return np.asarray((scores**2).sum(axis=1) > empty_energy(scores, remainder, channels))


def skewness(spectra: Array) -> Array:
    """Bands on a flat floor give 1 or more. Fringes and noise give about 0, and dips less."""
    centred = spectra - spectra.mean(axis=-1, keepdims=True)
    scaled = centred / np.maximum(centred.std(axis=-1, keepdims=True), 1e-300)
    return (scaled**3).mean(axis=-1)


def is_noise(spectra: Array) -> Array:
    """Whether most of each is noise from channel to channel."""
    return np.asarray(noise_deviation(spectra, 2) ** 2 > np.mean(spectra**2, axis=-1) / 2)


def lone_spikes(spectra: Array) -> Array:
    """How far each channel stands alone, up or down, as a hot or cold pixel's does, and 0 elsewhere.

    Any optics spread a line over several channels, so that its neighbours move too.
    """
    padded = np.pad(spectra, [(0, 0), (2, 2)], "edge")
    before, left, right, after = padded[:, :-4], padded[:, 1:-3], padded[:, 3:-1], padded[:, 4:]
    height = np.maximum(spectra - np.maximum(left, right), np.minimum(left, right) - spectra)
    feet = np.abs(left - before) + np.abs(right - after)
    return np.asarray(height * (height > np.maximum(feet / _FEET, _CLEAR_SPIKE * noise_deviation(spectra, 2)[:, None])))


def peakedness(spectrum: Array, blur: float) -> float:
    """The skewness of the curvature. Bands are sharp at the top and not at the foot, even where they crowd."""
    return float(skewness(-np.diff(gaussian_filter1d(spectrum, blur, mode="nearest"), 2)))


def lacks_bands(spectrum: Array) -> bool:
    """Whether it has dips, a step or a ripple instead. A very broad band, as water's, dips only from the baseline."""
    is_broad = gaussian_filter1d(spectrum, 0.01 * len(spectrum)).std() > _BROAD * spectrum.std()
    return bool(skewness(spectrum) + peakedness(spectrum, 2) < 0 and not is_broad)
