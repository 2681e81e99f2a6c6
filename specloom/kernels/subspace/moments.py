"""Second moments of spectra, in a form that blocks can add up."""

from dataclasses import dataclass

import numpy as np

from specloom.kernels.jit import Array, inlined, kernel


@dataclass(frozen=True)
class Moments:
    count: int
    total: Array  # (channel,) sum of the spectra
    products: Array  # (channel, channel) sum of their outer products
    highest: Array  # (channel,) the largest value seen
    background: float = 0.0  # the sum of squares that baseline projection took from these spectra
    ends: Array | None = None  # (channel,) where a filter's window is off centre, and so makes much more of the noise

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(
            self.count + other.count,
            self.total + other.total,
            self.products + other.products,
            np.maximum(self.highest, other.highest),
            self.background + other.background,
        )


def second_moments(spectra: Array, include: Array | None = None, overwrite: bool = False) -> Moments:
    """Sum spectra and their outer products, for `pca`, `mnf` or `dft`.

    Parameters
    ----------
    spectra : (spectrum, channel)
        The measured spectra.
    include : (spectrum,)
        Which of them to count. By default, all.
    overwrite
        Whether `spectra` may be used as scratch.

    Returns
    -------
    Moments
        Those of several blocks can be added with ``+``.

    Examples
    --------
    >>> spectra = np.arange(12.0).reshape(4, 3)
    >>> moments = kernels.second_moments(spectra[:2]) + kernels.second_moments(spectra[2:])
    >>> np.allclose(moments.products, spectra.T @ spectra)
    True
    """
    spectra = np.array(spectra, np.result_type(spectra, np.float32), order="C", copy=None if overwrite else True)
    include = np.ones(len(spectra), bool) if include is None else include
    count = int(include.sum())
    # Centred and scaled, single precision holds the weak components too, whatever the data's units.
    total, highest, centre, scale = _centre(spectra, include)
    return Moments(count, total, _uncentre(spectra.T @ spectra, scale, centre, total, count), highest)


def noise_weights(roughness: Array, channels: int, include: Array, ratio: float) -> Array:
    """Factors that scale down spectra over `ratio` times as noisy as most, such as burnt or glowing spots.

    Scaling leaves a mixture in the same subspace. Without it, each such spectrum's noise is a component of its own.
    Among few spectra less is allowed, since there is then little noise of others for one's own to hide in.
    """
    weights, ranked = include.astype(float), np.sort(roughness[include])
    if not len(ranked):
        return weights
    quiet, usual = np.interp([0.25, 0.5], np.linspace(0, 1, len(ranked)), ranked)  # `quantile` is many times slower
    edge = 1 + np.sqrt(len(ranked) / channels)  # Marchenko and Pastur's, as a deviation
    limit = min(ratio * usual, edge * quiet)
    noisy = np.flatnonzero(include & (roughness > limit))
    weights[noisy] = np.maximum(limit / roughness[noisy], 0.03)
    return weights


@kernel
def roughness_of(spectra: Array) -> Array:
    """A measure of each spectrum's noise: the sum of its absolute second differences."""
    roughness = np.empty(len(spectra))
    for row in range(len(spectra)):
        roughness[row] = roughness_of_one(spectra[row])
    return roughness


@inlined
def roughness_of_one(spectrum: Array) -> float:
    before, centre, after = spectrum[:-2], spectrum[1:], spectrum[2:]
    total = spectrum.dtype.type(0)
    for j in range(len(before)):
        total += abs(before[j] + after[j] - centre[j] - centre[j])
    return float(total)


@kernel
def _centre(spectra: Array, include: Array) -> tuple[Array, Array, Array, float]:
    real, channels = spectra.dtype.type, spectra.shape[1]
    total, highest, centre = np.zeros(channels), np.full(channels, -np.inf), np.zeros(channels, real)
    count, size = 0, 0.0
    for row in range(len(spectra)):
        if include[row]:
            count += 1
            for j in range(channels):
                value = np.float64(spectra[row, j])
                total[j] += value
                highest[j] = value if value > highest[j] else highest[j]
    for j in range(channels if count else 0):
        centre[j] = total[j] / count
        size = max(size, abs(highest[j]), abs(centre[j]))
    scale = 2.0 ** np.ceil(np.log2(size)) if size > 0 else 1.0
    gain = real(1 / scale)
    for row in range(len(spectra)):
        for j in range(channels):
            spectra[row, j] = (spectra[row, j] - centre[j]) * gain if include[row] else real(0)
    return total, highest, centre.astype(np.float64), scale


@kernel
def _uncentre(scatter: Array, scale: float, centre: Array, total: Array, count: int) -> Array:
    products = np.empty(scatter.shape)
    for i in range(len(centre)):
        left_over = total[i] - count * centre[i]
        for j in range(len(centre)):
            products[i, j] = scatter[i, j] * scale**2 + centre[i] * total[j] + left_over * centre[j]
    return products
