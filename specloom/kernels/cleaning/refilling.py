"""Putting bridged channels on the fit of the others, once the signal's subspace is known."""

import numpy as np

from specloom.kernels.jit import Array, kernel, pasted
from specloom.kernels.linear import leave_residual, solve_positive

_NEAR = 4  # channels on each side of a repair, in which its own noise is measured
_TRACK = 3.0  # noise deviations above the fit
_LONGEST_TRACK = 10  # channels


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
        count, change, noise = _fit_with_track(spectra[row], taken[row], channels, count, frame)
        for n in range(count):
            confirmed[row] |= not unknown[row, channels[n]] and taken[row, channels[n]] - change[n] > threshold * noise
        for n in range(count):
            j = channels[n]
            spectra[row, j] += change[n] if confirmed[row] or unknown[row, j] else taken[row, j]
    return confirmed


@pasted
def _fit_with_track(
    spectrum: Array, taken: Array, channels: Array, count: int, frame: Array
) -> tuple[int, Array, float]:
    """A ray's head often has a lower track. Channels beside it that stand above the fit are added to `channels`."""
    is_ray, amounts = np.zeros(len(spectrum) + 2, np.bool_), np.empty(len(frame))  # with a margin at each end
    for j in range(len(spectrum)):
        is_ray[j + 1] = taken[j] != 0
    change, noise = _fit_channels(spectrum, channels[:count], frame)
    for _ in range(_LONGEST_TRACK):
        residual, before = spectrum.copy(), count
        for n in range(count):
            residual[channels[n]] += change[n]
        leave_residual(frame, frame, residual, amounts)
        total = 0.0
        for j in range(len(residual)):
            total += abs(residual[j])
        for n in range(count):
            residual[channels[n]] = 0
        for j in range(len(residual)):
            if residual[j] > _TRACK * 1.25 * total / len(residual) and (is_ray[j] or is_ray[j + 2]):
                channels[count] = j
                count += 1
        if count == before:
            break
        for n in range(before, count):
            is_ray[channels[n] + 1] = True
        change, noise = _fit_channels(spectrum, channels[:count], frame)
    return count, change, noise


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
