"""Cosmic rays in a spectrum that has no neighbours. A narrow band looks the same, so the caller must check."""

import numpy as np

from specloom.kernels.jit import Array, kernel

_SHARE = 0.5  # of the sharpest top, from which another is cut too


@kernel
def cut_rays(spectra: Array) -> Array:
    """Bridge the five channels about each spectrum's sharpest tops, in place."""
    channels = spectra.shape[1]
    excess = np.zeros(channels, spectra.dtype)
    for spectrum in spectra:
        top = 0.0
        for j in range(2, channels - 2):
            excess[j] = spectrum[j] - max(spectrum[j - 2], spectrum[j + 2])
            top = max(top, excess[j])
        for j in range(3, channels - 3):
            if excess[j] > _SHARE * top and spectrum[j] >= max(spectrum[j - 1], spectrum[j + 1]):
                for k in range(1, 6):
                    spectrum[j - 3 + k] = (spectrum[j - 3] * (6 - k) + spectrum[j + 3] * k) / 6
    return spectra
