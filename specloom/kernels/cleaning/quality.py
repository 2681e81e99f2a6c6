"""Which spectra can be used."""

import numpy as np

from specloom.kernels.jit import Array, kernel

USABLE, MISSING, ZERO, SATURATED, LEFT_OUT, FAILED = range(6)
QUALITY_NAMES = ("usable", "missing", "all zero", "saturated", "left out", "failed a step")

_CHANCE = 1e-5  # a flat top less likely than this is the detector's ceiling


def classify_spectra(spectra: Array, ceiling: float = np.inf) -> Array:
    """Find the spectra that are incomplete, empty or saturated.

    A spectrum is saturated if three adjacent channels reach `ceiling`, or if its top is flat over more channels
    than its own share of equal neighbours makes plausible.

    Parameters
    ----------
    spectra : (spectrum, channel)
        The measured spectra.
    ceiling
        The level at which the detector saturates.

    Returns
    -------
    quality : (spectrum,)
        0 usable, 1 with missing channels, 2 all zero, 3 saturated.

    Examples
    --------
    >>> spectra = np.array([[1, 4, 2, 3], [1, np.nan, 2, 3], [0, 0, 0, 0], [9, 9, 9, 3]])
    >>> kernels.classify_spectra(spectra, ceiling=9).tolist()
    [0, 1, 2, 3]
    """
    spectra = np.ascontiguousarray(spectra)
    return _classify(spectra, spectra.max(axis=1), float(ceiling))


def masked_counts(counts: Array) -> dict[str, int]:
    """By name, from the count of each code. Those that only some recipes can give are listed if they occur."""
    return {QUALITY_NAMES[code]: int(n) for code, n in enumerate(counts) if code != USABLE and (n or code < LEFT_OUT)}


def signal_to_noise(spectra: Array) -> Array:
    """The highest mean of three adjacent channels, over the deviation of the noise. Noise alone gives about 2."""
    sums = spectra[:, :-2] + spectra[:, 1:-1] + spectra[:, 2:]
    # The median absolute second difference of noise is 0.6745 times the root of 6 of its deviation.
    noise = np.median(np.abs(sums - 3 * spectra[:, 1:-1]), axis=1) / 1.652
    return np.asarray(sums.max(axis=1) / 3 / np.maximum(noise, 1e-30))


@kernel
def bridge_gaps(spectra: Array, lacking: Array) -> None:
    """Interpolate the channels that `lacking` marks, in place. Each spectrum needs one measured channel."""
    channels = spectra.shape[1]
    for row in range(len(spectra)):
        known = -1
        for channel in range(channels + 1):
            if channel < channels and lacking[row, channel]:
                continue
            if channel > known + 1:
                left = spectra[row, known if known >= 0 else channel]
                right = spectra[row, channel if channel < channels else known]
                for gap in range(known + 1, channel):
                    spectra[row, gap] = left + (right - left) * (gap - known) / (channel - known)
            known = channel


@kernel
def _classify(spectra: Array, highest: Array, ceiling: float) -> Array:
    quality = np.zeros(len(spectra), np.uint8)
    for row in range(len(spectra)):
        level, at_top, finite = min(highest[row], ceiling), 0, 0
        for j in range(spectra.shape[1]):
            at_top += spectra[row, j] >= level
            finite += spectra[row, j] > -np.inf
        if finite < spectra.shape[1] or highest[row] == np.inf:
            quality[row] = MISSING
        elif highest[row] == 0 and not spectra[row].any():
            quality[row] = ZERO
        elif at_top >= 3 and _is_saturated(spectra[row], level, at_top, highest[row] >= ceiling):
            quality[row] = SATURATED
    return quality


@kernel
def _is_saturated(spectrum: Array, level: float, at_top: int, reaches_ceiling: bool) -> bool:
    run = longest = repeats = 0
    for channel in range(len(spectrum)):
        run = run + 1 if spectrum[channel] >= level else 0
        longest = max(longest, run)
        repeats += run == 0 and channel > 0 and spectrum[channel] == spectrum[channel - 1]
    chance_of_repeat = (repeats + 0.3) / max(len(spectrum) - at_top, 1)
    return longest >= 3 and (reaches_ceiling or chance_of_repeat ** (longest - 1) < _CHANCE)
