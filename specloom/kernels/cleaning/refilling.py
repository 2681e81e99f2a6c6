"""Putting bridged channels on the fit of the others, once the signal's subspace is known."""

import numpy as np

from specloom.kernels.jit import Array, kernel
from specloom.kernels.linear import leave_residual, solve_positive

_NEAR = 4  # channels on each side of a repair, in which its own noise is measured


@kernel
def refill(spectra: Array, taken: Array, unknown: Array, frame: Array, threshold: float) -> Array:
    """Refit, in place, the channels that were bridged, and say which rows really held a spike.

    `taken` is what bridging took from each row, and `unknown` marks channels that were never measured. If nothing
    taken stands `threshold` deviations above the fit by the orthonormal rows of `frame`, it is all given back.
    """
    confirmed, channels = np.zeros(len(spectra), np.bool_), np.empty(spectra.shape[1], np.int64)
    for row in range(len(spectra)):
        count = 0
        for j in range(len(channels)):
            channels[count] = j
            count += taken[row, j] != 0 or unknown[row, j]
        change, noise = _fit_channels(spectra[row], channels[:count], frame)
        for n, j in enumerate(channels[:count]):
            confirmed[row] |= not unknown[row, j] and taken[row, j] - change[n] > threshold * noise
        for n, j in enumerate(channels[:count]):
            spectra[row, j] += change[n] if confirmed[row] or unknown[row, j] else taken[row, j]
    return confirmed


@kernel
def _fit_channels(spectrum: Array, channels: Array, frame: Array) -> tuple[Array, float]:
    """What to add to `channels` to put them on the fit of the others, and the noise deviation about that fit."""
    count, residual, amounts = len(channels), spectrum.copy(), np.empty(len(frame))
    leave_residual(frame, frame, residual, amounts)
    matrix, change = np.zeros((count, count)), np.empty(count)
    for n in range(count):
        change[n] = -residual[channels[n]]
        matrix[n, n] = 1.001  # damped, so that a curve which lives wholly in these channels is left as it was bridged
        for k in range(len(frame)):
            for m in range(count):
                matrix[n, m] -= frame[k, channels[n]] * frame[k, channels[m]]
    solve_positive(matrix, change, count)

    near = np.zeros(len(spectrum), np.bool_)
    for n in range(count):
        residual[channels[n]] += change[n]
        near[max(channels[n] - _NEAR, 0) : channels[n] + _NEAR + 1] = True
    leave_residual(frame, frame, residual, amounts)
    for j in channels:
        near[j] = False
    overall = beside = neighbours = 0.0
    for j in range(len(residual)):
        overall += abs(residual[j])
        beside += near[j] * residual[j] ** 2
        neighbours += near[j]
    # Shot noise is larger on a band than in the spectrum as a whole.
    return change, max(1.25 * overall / len(residual), np.sqrt(beside / max(neighbours, 1)))
