"""Noise that could pass for signal: what neighbouring channels share after smoothing, and a few very loud channels."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from specloom.kernels.jit import Array

_LEAST_CORRELATION = 0.1  # below this, the estimate is no better than its bias
_CHANNELS_PER_LAG = 25  # what stays correlated over more of the axis is signal
_AROUND = 21  # channels over which noise is judged: more than a narrow line has
_LOUD = 100.0  # times the usual variance. Shot noise grows so much only under a band on a dark floor
_WHITE = 0.5  # roughness over steepness, from which channels hold no bands


def noise_correlation(matrix: Array, values: Array, vectors: Array, variances: Array) -> Array:
    """The correlation at lags 1, 2, ... of what the signal's eigenvectors leave of `matrix`. Empty for plain noise."""
    found, deviations = [1.0], np.sqrt(np.maximum(variances, 1e-300))
    for lag in range(1, len(matrix) // _CHANNELS_PER_LAG):
        left = np.diagonal(matrix, lag) - values @ (vectors[:, lag:] * vectors[:, :-lag])
        # The median, since a faint substance that is still in there correlates only the channels of its bands.
        correlation = float(np.median(left / (deviations[lag:] * deviations[:-lag])))
        if not _LEAST_CORRELATION < correlation < found[-1]:
            break
        found.append(correlation)
    return np.array(found[1:])


def noise_covariance(rows: Array, variances: Array, correlation: Array | None) -> Array:
    """Of the products of noise with each of `rows` (row, channel)."""
    scaled = rows * np.sqrt(variances)
    if correlation is None or not len(correlation):
        return scaled @ scaled.T
    size = len(variances) + len(correlation)
    density = 2 * np.fft.rfft(np.r_[0.5, correlation], size).real
    # Signal is no rougher than its noise, so a rough direction is not credited with less than the mean.
    filtered = np.fft.irfft(np.fft.rfft(scaled, size) * np.sqrt(np.maximum(density, 1)), size)
    return filtered @ filtered.T


def loud_channels(power: Array, beside: Array, apart: Array) -> tuple[Array, Array]:
    """Where all but the end channels hold only loud noise, and also where that tapers off to single wild channels.

    From the mean products of each channel with itself, the next, and the one after.
    Where no light gets through a solvent or a window, absorbance is noise of any size.
    """
    # Mean squares of first and second differences, scaled to be alike for noise. A band has far more of the first.
    steep = (power[:-2] + power[2:] - 2 * apart) / 2
    rough = (power[:-2] + 4 * power[1:-1] + power[2:] - 4 * beside[:-1] - 4 * beside[1:] + 2 * apart) / 6
    if len(rough) < 3 * _AROUND:
        return np.zeros(len(rough), bool), np.zeros(len(rough), bool)
    usual = np.median(rough)

    def is_noise(running: Callable[..., Array], times: float) -> Array:
        near = running(rough, _AROUND, mode="mirror")
        return np.asarray((near > times * usual) & (near > _WHITE * running(steep, _AROUND, mode="mirror")))

    loud = is_noise(ndimage.median_filter, _LOUD)  # which no row of narrow lines passes
    return loud, loud | is_noise(ndimage.uniform_filter1d, np.sqrt(_LOUD))


def quiet_stretch(products: Array, held: Array) -> slice | None:
    """The longest run of sound channels, if a subspace holds mostly the noise of others. From second moments.

    `held` (pc, channel) is the subspace, with each row as long as the deviation along it.
    """
    loud, tapering = loud_channels(*(np.diagonal(products, lag) for lag in range(3)))
    # Counts of photons are loudest under a band, but what the subspace holds of that is smooth.
    if np.sum(np.diff(held, 2)[:, loud] ** 2) / 6 <= np.sum(held**2) / 2:
        return None
    bounds = np.flatnonzero(np.r_[True, tapering, True])
    longest = np.diff(bounds).argmax()
    return slice(bounds[longest] + 1, bounds[longest + 1])
