"""Bands that shift or broaden, as part of their substance.

A spectrum shifted by d is  s - d s' + d^2/2 s'' - ..., and a broadened one is  s + w s'' + .... So the data are
regressed on the substances' spectra and on their derivatives together, and only the first are concentrations.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import correlate1d, gaussian_filter1d

from specloom.kernels.angles import unit_rows
from specloom.kernels.jit import Array
from specloom.kernels.unmixing.sample import Space

PATTERNS = 5  # for each spectrum
AMORPHOUS = 1.5  # times as wide as its crystal's bands. Strain, heat and a poor focus widen them by less
_RIDGE = 1e-3  # on derivatives of unit norm: one that the spectra themselves nearly span is not used
_MOST_WINDOWS = 12


@dataclass(frozen=True)
class Regression:
    """Matrices that multiply scores (spectrum, pc)."""

    amounts: Array  # (pc, component)
    variation: Array  # (pc, pattern): the amount of each pattern
    misfit: Array  # (pc, pc): the squared residual is the quadratic form of this

    @property
    def misfit_root(self) -> Array:
        """Scores times this have the squared residual as their squared norm."""
        sizes, axes = np.linalg.eigh(self.misfit)
        return axes * np.sqrt(np.maximum(sizes, 0))


def band_width(spectrum: Array) -> float:
    """About the full width of a typical band, in channels."""
    smooth = gaussian_filter1d(spectrum, 1.0)
    return float(np.linalg.norm(smooth) / max(np.linalg.norm(np.diff(smooth)), 1e-3 * np.linalg.norm(smooth), 1e-300))


def derivatives(spectrum: Array, axis: Array) -> Array:
    """The first four, and a strong broadening. The first is the change for a shift of one unit up the axis."""
    width = band_width(spectrum)
    smooth = gaussian_filter1d(spectrum, max(0.12 * width, 0.1), mode="nearest")
    first, second = (correlate1d(smooth, taps, mode="nearest") for taps in ([0.5, 0, -0.5], [1, -2, 1]))
    third, fourth = correlate1d([first, second], [1, -2, 1], mode="nearest")
    step = np.maximum(np.gradient(axis), 0.1 * np.ptp(axis) / len(axis))
    return np.array(
        [first / step, second, third, fourth, gaussian_filter1d(smooth, 0.6 * width, mode="nearest") - smooth]
    )


def shift_patterns(spectra: Array, space: Space, count: int = PATTERNS) -> Array:
    """The first `count` derivatives of each spectrum, given as scores: (count * component, channel)."""
    patterns = [derivatives(spectrum, space.axis)[:count] for spectrum in spectra @ space.basis]
    return space.projected(np.reshape(patterns, (-1, len(space.axis))))


def band_patterns(scores: Array, space: Space) -> Array:
    """Shift and broadening within each of several windows, since strain moves each band by an amount of its own."""
    spectrum = scores @ space.basis
    count = int(np.clip(len(spectrum) / (4 * band_width(spectrum)), 1, _MOST_WINDOWS))
    windows = np.maximum(1 - np.abs(np.linspace(0, count - 1, len(spectrum)) - np.arange(count)[:, None]), 0)
    return space.projected((derivatives(spectrum, space.axis)[:2, None] * windows).reshape(-1, len(spectrum)))


def tilt_pattern(scores: Array, space: Space) -> Array:
    """A coloured sample or a poor focus dims one end of a spectrum more than the other."""
    return space.projected(scores @ space.basis * np.linspace(-1, 1, len(space.axis)))[None]


def split(targets: Array, spectra: Array, patterns: Array) -> tuple[Array, Array, Array]:
    """Fit rows of channels by `spectra` and `patterns`: the amounts of each, and the residuals."""
    norms = np.maximum(np.linalg.norm(patterns, axis=1), 1e-300)
    inverse, unit = np.linalg.pinv(spectra), unit_rows(patterns)
    own = unit - (unit @ inverse) @ spectra
    varied = np.linalg.solve(own @ own.T + _RIDGE * np.eye(len(own)), own @ targets.T).T
    rest = targets - varied @ unit
    amounts = rest @ inverse
    return amounts, varied / norms, rest - amounts @ spectra


def regress(spectra: Array, patterns: Array, space: Space) -> Regression:
    """For `spectra` (component, pc), beside `patterns` (pattern, channel) that are no substances."""
    amounts, variation, residuals = split(space.frame, spectra @ space.frame, patterns)
    return Regression(amounts, variation, residuals @ residuals.T)


def shift_filter(spectra: Array, artefacts: Array, space: Space) -> Array:
    """The matrix (pc, component) that gives each component's amount times its shift."""
    patterns = np.vstack([shift_patterns(spectra, space), artefacts])
    return regress(spectra, patterns, space).variation[:, : PATTERNS * len(spectra) : PATTERNS]
