"""Noise that neighbouring channels share, as after smoothing or resampling. It gathers in smooth directions."""

import numpy as np

from specloom.kernels.jit import Array

_LEAST_CORRELATION = 0.1  # below this, the estimate is no better than its bias
_CHANNELS_PER_LAG = 25  # what stays correlated over more of the axis is signal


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
