"""Which spectra can be used."""

import numpy as np

from specloom.kernels.jit import Array, inner, kernel, pasted
from specloom.kernels.white_noise import noise_deviation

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
    spectra = np.ascontiguousarray(spectra, np.result_type(np.asarray(spectra), np.float32))
    quality, highest = np.zeros(len(spectra), np.uint8), np.empty(len(spectra), spectra.dtype)
    bits = np.dtype(f"i{spectra.itemsize}")
    as_bits = spectra.view(bits), highest.view(bits), bits.type(np.iinfo(bits).max)
    _classify(spectra, highest, *as_bits, float(ceiling), quality)
    return quality


def masked_counts(counts: Array) -> dict[str, int]:
    """By name, from the count of each code. Those that only some recipes can give are listed if they occur."""
    return {QUALITY_NAMES[code]: int(n) for code, n in enumerate(counts) if code != USABLE and (n or code < LEFT_OUT)}


def signal_to_noise(spectra: Array) -> Array:
    """The highest mean of three adjacent channels, over the deviation of the noise. Noise alone gives about 2."""
    sums = spectra[:, :-2] + spectra[:, 1:-1] + spectra[:, 2:]
    return np.asarray(sums.max(axis=1) / 3 / np.maximum(noise_deviation(spectra, 2), 1e-30))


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


@inner
def _classify(
    spectra: Array, tops: Array, bits: Array, top_bits: Array, flip: int, ceiling: float, quality: Array
) -> None:
    """Fills `quality`. `bits` and `top_bits` are the same memory as `spectra` and `tops`, taken as integers."""
    for row in range(len(spectra)):
        spectrum, top_bits[row] = spectra[row], _highest_bits(bits[row], flip)
        highest, at_top, is_finite = tops[row], np.int32(0), True
        for j in range(len(spectrum)):
            at_top = np.int32(at_top + (spectrum[j] == highest))
            is_finite &= abs(spectrum[j]) < np.inf
        if not is_finite:
            quality[row] = MISSING
        elif highest == 0 and at_top == len(spectrum):
            quality[row] = ZERO
        elif (at_top >= 3 or highest >= ceiling) and _is_saturated(spectrum, min(highest, ceiling), highest >= ceiling):
            quality[row] = SATURATED


@pasted
def _highest_bits(bits: Array, flip: int) -> int:
    """The highest of some floats, by their bits. Unlike floats, integers can be searched many at a time.

    They are in the floats' order once the negative ones are flipped.
    """
    integer, highest = bits.dtype.type, bits.dtype.type(~flip)
    for j in range(len(bits)):
        highest = max(highest, integer(bits[j] ^ flip) if bits[j] < 0 else bits[j])
    return highest ^ flip if highest < 0 else highest


@inner
def _is_saturated(spectrum: Array, level: float, reaches_ceiling: bool) -> bool:
    run = longest = repeats = at_top = 0
    quantum, travel = np.inf, 0.0
    for channel in range(len(spectrum)):
        run = run + 1 if spectrum[channel] >= level else 0
        longest, at_top = max(longest, run), at_top + (run > 0)
        step = abs(np.float64(spectrum[channel]) - spectrum[max(channel - 1, 0)])
        repeats += run == 0 and channel > 0 and step == 0
        quantum, travel = min(quantum, step) if step > 0 else quantum, travel + step
    # A repeat shows whole counts. Noisy ones repeat once in pi times their mean step, however few this spectrum has.
    others = max(len(spectrum) - at_top, 1)
    expected = quantum * others**2 / (np.pi * travel) if repeats else 0.0
    chance_of_repeat = max(repeats + 0.3, expected) / others
    return longest >= 3 and (reaches_ceiling or chance_of_repeat ** (longest - 1) < _CHANCE)
