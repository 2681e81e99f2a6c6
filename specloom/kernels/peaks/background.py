"""A background that is too stiff to take the peaks with it."""

import numpy as np

from specloom.kernels.bands.window import polynomials
from specloom.kernels.cleaning.projection import spline_basis
from specloom.kernels.jit import Array
from specloom.kernels.peaks.fitting import PeakFit, fit_peaks

_WIDTHS_FOR_A_CURVE = 4.0  # the axis holds one curve, beyond a straight line, for this many widths of the main peak
_SPECTRA = 12


def smooth_curves(axis: Array, count: int) -> Array:
    return spline_basis(axis, count) if count >= 4 else polynomials(axis, count - 1)


def curves_for_width(axis: Array, fwhm: float) -> int:
    return 2 + int(np.ptp(axis) / fwhm / _WIDTHS_FOR_A_CURVE - 0.5)


def suited_background(axis: Array, spectra: Array, most: int) -> Array:
    """Up to `most` curves: fewer where the axis is only a few times as long as the main peak is wide.

    Too many curves make a peak look narrow, so its width is measured again under each stiffer background.
    """
    strongest = np.sort(np.argsort(-np.nanstd(spectra, axis=1))[: max(len(spectra) // 2, _SPECTRA)])
    sample = spectra[strongest[:: max(len(strongest) // _SPECTRA, 1)]]

    def main_peak(count: int) -> PeakFit:
        return fit_peaks(axis, sample, 1, "voigt", 0, smooth_curves(axis, count))

    count, fit, stiff = most, main_peak(most), main_peak(2)
    if stiff.misfit < 1.5 * fit.misfit and stiff.fwhm[0] < np.ptp(axis) / 2:  # the curves took the peak whole
        return smooth_curves(axis, min(curves_for_width(axis, stiff.fwhm[0]), most))
    while (allowed := curves_for_width(axis, fit.fwhm[0])) < count:
        fit = main_peak(count := max(allowed, count // 2))
    return smooth_curves(axis, count)
