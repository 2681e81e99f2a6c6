"""Cosmic rays in a spectrum that has no neighbours. A narrow band looks the same, so the caller must check."""

from specloom.kernels.jit import Array, kernel


@kernel
def cut_ray(spectra: Array) -> Array:
    """Bridge the five channels about each spectrum's sharpest top, in place. At an end, they take the nearest value."""
    last = spectra.shape[1] - 1
    for spectrum in spectra[: len(spectra) if last > 5 else 0]:
        top, sharpest = 0, 0.0
        for j in range(last + 1):
            excess = spectrum[j] - max(
                spectrum[j - 2 if j >= 2 else j + 2], spectrum[j + 2 if j + 2 <= last else j - 2]
            )
            if excess > sharpest:
                top, sharpest = j, excess
        left, right = spectrum[top - 3 if top >= 3 else top + 3], spectrum[top + 3 if top + 3 <= last else top - 3]
        for j in range(max(top - 2, 0), min(top + 2, last) + 1):
            spectrum[j] = left + (right - left) * (j - top + 3) / 6
    return spectra
