"""The Kalman filter of KF-OSU, one spectrum at a time.

Kouakou et al., "On-the-fly spectral unmixing based on Kalman filtering", Chemom. Intell. Lab. Syst.
The covariance of all the spectra is always a small matrix (component, component) times the identity, so only
that is kept, in units of the noise variance.
"""

from typing import NamedTuple

import numpy as np

from specloom.kernels.jit import Array, inner, kernel
from specloom.kernels.linear import add_curves, analyse
from specloom.kernels.unmixing.constrained import solve_nonnegative

MEAN, VARIANCE, SEEN, ALARM = range(4)  # the entries of `surprise`
_SURPRISING = 4.0  # deviations
_ALARM_LEVEL = 2.5  # about three surprises in quick succession


class Scratch(NamedTuple):
    gram: Array
    target: Array
    closure: Array
    work: Array
    free: Array
    gain: Array
    residual: Array


def make_scratch(components: int, channels: int, sum_to_one: bool) -> Scratch:
    return Scratch(
        np.empty((components, components)),
        np.empty(components),
        np.full(components, float(sum_to_one)),
        np.empty((components + 3, components)),
        np.empty(components, np.int64),
        np.empty(components),
        np.empty(channels),
    )


@inner
def innovation(spectrum: Array, spectra: Array, concentrations: Array, scratch: Scratch, out: Array) -> float:
    """out = spectrum - concentrations @ spectra; returns its sum of squares."""
    for j in range(len(out)):
        out[j] = spectrum[j]
    for k in range(len(spectra)):
        scratch.gain[k] = -concentrations[k]
    add_curves(spectra, scratch.gain, out)
    total = 0.0
    for j in range(len(out)):
        total += out[j] * out[j]
    return total


@inner
def unmix_one(spectrum: Array, spectra: Array, scratch: Scratch, concentrations: Array) -> float:
    """Equation 10, solved exactly. Leaves the residual in `scratch`, and returns its sum of squares."""
    analyse(spectra, spectrum, scratch.target)
    for k in range(len(spectra)):
        analyse(spectra[k:], spectra[k], scratch.gram[k, k:])
        scratch.gram[k, k] = scratch.gram[k, k] * (1 + 1e-12) + 1e-300
        for other in range(k):
            scratch.gram[k, other] = scratch.gram[other, k]
    solve_nonnegative(scratch.gram, scratch.target, scratch.closure, concentrations, scratch.work, scratch.free)
    return innovation(spectrum, spectra, concentrations, scratch, scratch.residual)


@inner
def update(mean: Array, covariance: Array, concentrations: Array, residual: Array, drift: float, gain: Array) -> None:
    """Algorithm 1. `drift` is the process noise over the observation noise."""
    count, spread = len(mean), 1.0
    for k in range(count):
        covariance[k, k] += drift
    analyse(covariance, concentrations, gain)
    for k in range(count):
        spread += gain[k] * concentrations[k]
    for k in range(count):
        for other in range(count):
            covariance[k, other] -= gain[k] * gain[other] / spread
        step = gain[k] / spread
        for j in range(len(residual)):
            mean[k, j] += step * residual[j]


@inner
def is_surprising(misfit: float, surprise: Array) -> bool:
    """Whether a misfit is far above the recent ones, which this also updates."""
    level = np.log(misfit + 1e-300)
    surprise[SEEN] += 1
    excess, limit = level - surprise[MEAN], _SURPRISING * np.sqrt(surprise[VARIANCE])
    found = surprise[SEEN] > 15 and excess > limit
    rate = max(1 / surprise[SEEN], 0.005)
    excess = limit if found else excess
    surprise[MEAN] += rate * excess
    surprise[VARIANCE] = (1 - rate) * (surprise[VARIANCE] + rate * excess * excess)
    surprise[ALARM] = 0.95 * surprise[ALARM] + found
    return found


@kernel
def filter_direct(
    batch: Array,
    spectra: Array,
    covariance: Array,
    drift: float,
    scratch: Scratch,
    surprise: Array,
    listening: bool,
    out: Array,
    surprising: Array,
) -> tuple[int, bool]:
    """Filter all channels, with no reduction. Stops early at an alarm if `listening`: (spectra taken, alarm)."""
    for row in range(len(batch)):
        surprising[row] = is_surprising(unmix_one(batch[row], spectra, scratch, out[row]), surprise)
        update(spectra, covariance, out[row], scratch.residual, drift, scratch.gain)
        if listening and is_alarmed(surprise):
            return row + 1, True
    return len(batch), False


@inner
def is_alarmed(surprise: Array) -> bool:
    return surprise[ALARM] > _ALARM_LEVEL
