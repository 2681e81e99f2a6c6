"""Spectral super-resolution: IPLS on one spectrum, as a map of one row."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from specloom.kernels.jit import Array
from specloom.kernels.superres.blur import Blur
from specloom.kernels.superres.superresolution import choose_ridge, ipls

_GAP = 3  # channels; where more are missing, nothing counts as measured


@dataclass(frozen=True)
class Sharpened:
    spectrum: Array  # on the fine axis; NaN in gaps
    refit: Array  # blurred again, on the measured axis
    ridge: float
    converged: bool


def even_axis(axis: Array) -> Array:
    """The same range in equal steps, since a spectrometer's channels seldom are."""
    return np.linspace(axis[0], axis[-1], round(np.ptp(axis) / np.median(np.diff(axis))) + 1)


def fine_axis(axis: Array, upsample: int) -> Array:
    even = even_axis(axis)
    return even[0] + (even[1] - even[0]) * ((np.arange(len(even) * upsample) + 0.5) / upsample - 0.5)


def line_blur(offsets: Array, signal: Array, axis: Array, upsample: int) -> Blur:
    """From the `signal` at closely spaced `offsets` from an infinitely narrow line, in the axis's units."""
    step = np.diff(even_axis(axis))[0]
    margin, parts = int(np.ceil(np.abs(offsets).max() / step)), 8
    channels = (np.arange((2 * margin + 1) * upsample * parts) + 0.5) / (upsample * parts) - margin - 0.5
    taps = np.interp(-channels * step, offsets, signal, 0, 0).reshape(-1, parts).sum(axis=1)
    return Blur(np.full((1, upsample), 1 / upsample), taps[None] / taps.sum(), upsample)


def sharpen(spectrum: Array, axis: Array, blur: Blur, ridge: float | None = None) -> Sharpened:
    """Without a `ridge`, it is chosen from the spectrum's noise."""
    even = even_axis(axis)
    above = np.clip(np.searchsorted(axis, even), 1, len(axis) - 1)
    in_gap = axis[above] - axis[above - 1] > (_GAP + 1.5) * (even[1] - even[0])
    row = np.where(in_gap & (even > axis[above - 1]) & (even < axis[above]), np.nan, CubicSpline(axis, spectrum)(even))
    ridge = choose_ridge(row[None], blur) if ridge is None else ridge
    restored = ipls(row[None], blur, ridge)
    refit = CubicSpline(even, restored.refit[0])(axis)
    return Sharpened(restored.fine.mean(axis=0), refit, ridge, restored.converged)
