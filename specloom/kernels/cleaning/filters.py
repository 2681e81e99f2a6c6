"""Savitzky-Golay filters, on any ascending axis."""

import math
from dataclasses import dataclass

import numpy as np

from specloom.kernels.jit import Array, kernel

_GAP = 5  # in usual steps of the axis. No window reaches across a wider one


@dataclass(frozen=True)
class Windows:
    starts: Array  # (channel,) where the window of each begins
    weights: Array  # (place in the window, channel)

    @property
    def is_off_centre(self) -> Array:
        return np.asarray(self.starts != np.arange(len(self.starts)) - len(self.weights) // 2)

    def apply(self, spectra: Array) -> None:
        """In place."""
        odd = np.flatnonzero(self.is_off_centre)
        _filter(spectra, self.starts, np.ascontiguousarray(self.weights, spectra.dtype), odd)

    def reached_by(self, marked: Array) -> Array:
        """The channels (spectrum, channel) whose window holds a `marked` one."""
        counts = np.pad(np.cumsum(marked, axis=1), ((0, 0), (1, 0)))
        return np.asarray(counts[:, self.starts + len(self.weights)] > counts[:, self.starts])


def windows_for(axis: Array, window: int, degree: int, order: int) -> Windows:
    """A polynomial is fitted against the axis itself. At an end the window stays inside, and is read off centre."""
    if not order <= degree < window <= len(axis) or window % 2 == 0:
        raise ValueError("the window must be odd, larger than the degree, and no longer than the axis")
    steps, channel = np.abs(np.diff(axis)), np.arange(len(axis))
    borders = np.r_[0, np.flatnonzero(steps > _GAP * np.median(steps)) + 1, len(axis)]
    run = np.searchsorted(borders, channel, "right")
    starts = np.clip(np.clip(channel - window // 2, borders[run - 1], borders[run] - window), 0, len(axis) - window)
    offsets = axis[starts[:, None] + np.arange(window)] - axis[:, None]
    reach = np.maximum(np.abs(offsets).max(axis=1, keepdims=True), 1e-30)
    fits = np.linalg.pinv((offsets / reach)[:, :, None] ** np.arange(degree + 1))
    return Windows(starts, (fits[:, order] * math.factorial(order) / reach**order).T)


def smooth(spectra: Array, axis: Array, window: int = 9, degree: int = 2) -> Array:
    """Smooth spectra with a Savitzky-Golay filter.

    Parameters
    ----------
    spectra : (..., channel)
        With no gaps.
    axis : (channel,)
        It may be uneven.
    window, degree
        The odd number of channels in each fit, and the degree of its polynomial.

    Returns
    -------
    smoothed : (..., channel)

    References
    ----------
    Savitzky and Golay, Analytical Chemistry 36 (1964), doi:10.1021/ac60214a047.

    Examples
    --------
    >>> axis = np.arange(20.0) ** 1.2
    >>> np.allclose(kernels.smooth(axis**2, axis), axis**2)
    True
    """
    return derivative(spectra, axis, 0, window, degree)


def derivative(spectra: Array, axis: Array, order: int = 1, window: int = 9, degree: int = 2) -> Array:
    """Differentiate spectra with a Savitzky-Golay filter.

    Parameters
    ----------
    spectra : (..., channel)
        With no gaps.
    axis : (channel,)
        It may be uneven.
    order
        Which derivative.
    window, degree
        The odd number of channels in each fit, and the degree of its polynomial.

    Returns
    -------
    derivative : (..., channel)
        Per unit of the axis.

    Examples
    --------
    >>> axis = np.arange(20.0) ** 1.2
    >>> np.allclose(kernels.derivative(axis**2, axis), 2 * axis)
    True
    """
    rows = as_rows(spectra, axis)
    windows_for(np.asarray(axis, float), window, degree, order).apply(rows)
    return rows.reshape(np.shape(spectra))


def as_rows(spectra: Array, axis: Array | None = None) -> Array:
    """A copy (spectrum, channel), of floats. Kernels check no bounds, so its length is checked here."""
    spectra = np.asarray(spectra)
    if axis is not None and spectra.shape[-1:] != np.shape(axis):
        raise ValueError(f"the spectra have the shape {spectra.shape}, and the axis {np.shape(axis)}")
    return np.array(spectra, "f4" if spectra.dtype == "f4" else "f8", order="C").reshape(-1, spectra.shape[-1])


@kernel
def _filter(spectra: Array, starts: Array, weights: Array, off_centre: Array) -> None:
    window, channels = weights.shape
    half, inner, before = window // 2, channels - window + 1, np.empty(channels, spectra.dtype)
    for spectrum in spectra:
        for j in range(channels):
            before[j], spectrum[j] = spectrum[j], 0
        for k in range(window):
            target, own, source = spectrum[half:], weights[k, half:], before[k:]
            for j in range(inner):
                target[j] += own[j] * source[j]
        for j in off_centre:
            spectrum[j] = 0
            for k in range(window):
                spectrum[j] += weights[k, j] * before[starts[j] + k]
