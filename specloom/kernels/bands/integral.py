"""A band with no fit: its integral above the straight line through both ends of its window."""

import numpy as np

from specloom.kernels.bands.window import QUANTITIES, WindowFit, empty_fit
from specloom.kernels.jit import Array

FEWEST_CHANNELS = 7
_ENDS = 0.1  # the share of the window, at each end, that fixes the background
_PRESENT = 4.0  # standard errors


def under_band(axis: Array) -> tuple[Array, Array]:
    """The background is `(spectrum @ ends.T) @ ramps`."""
    count = max(round(_ENDS * len(axis)), 2)
    ends = np.zeros((2, len(axis)))
    ends[0, :count] = ends[1, -count:] = 1 / count
    low, high = ends @ axis
    return ends, np.array([high - axis, axis - low]) / (high - low)


def integrate_window(axis: Array, spectra: Array) -> WindowFit:
    """The area, and the centre of gravity as the position. There is no width and no height."""
    fit, known = empty_fit(len(spectra), 1), np.isfinite(spectra)
    patterns = np.packbits(known, axis=1)
    _, firsts, owners = np.unique(
        patterns.view(f"V{patterns.shape[1]}").ravel(), return_index=True, return_inverse=True
    )
    for k, channels in enumerate(known[firsts]):
        if channels.sum() >= FEWEST_CHANNELS:
            rows = np.flatnonzero(owners == k)
            _integrate(axis[channels], spectra[np.ix_(rows, channels)].astype(float), fit, rows)
    return fit


def _integrate(axis: Array, spectra: Array, fit: WindowFit, rows: Array) -> None:
    ends, ramps = under_band(axis)
    steps, offset = np.diff(np.r_[axis[0], (axis[1:] + axis[:-1]) / 2, axis[-1]]), axis - axis.mean()
    by_area, by_moment = (weights - (ramps @ weights) @ ends for weights in (steps, steps * offset))
    area = spectra @ by_area
    # With no model to subtract, the noise comes from fourth differences, which a band of some width barely reaches.
    squares = np.pad(np.diff(spectra, 4) ** 2 / 70, [(0, 0), (2, 2)], "edge")
    variance, light = squares[:, 2:-2].mean(axis=1), spectra - spectra[:, 2:-2].mean(axis=1, keepdims=True)
    # The ends weigh much and are dark, so an absent band is judged by the variance of the whole window.
    present = area > _PRESENT * np.sqrt(variance * (by_area @ by_area)) + 1e-6 * np.abs(spectra) @ steps
    fit.variance[rows], fit.freedom[rows], fit.whiteness[rows] = variance, len(axis) - 4, 1
    rows, area, light, squares, variance = (values[present] for values in (rows, area, light, squares, variance))
    centre, spread = spectra[present] @ by_moment / area, (light[:, 2:-2] ** 2).sum(axis=1) + 1e-300
    own = (light * squares)[:, 2:-2].sum(axis=1) / spread
    fit.gain[rows] = np.c_[own, np.ones(len(rows)), variance / np.maximum(-light.min(axis=1), 1e-300)]
    by_centre = (by_moment - centre[:, None] * by_area) / area[:, None]
    for name, values, influence in [("position", centre + axis.mean(), by_centre), ("area", area, by_area)]:
        place = (rows, QUANTITIES.index(name), 0)
        fit.values[place] = values
        fit.even[..., 0][place] = (influence**2).sum(axis=-1)
        fit.shot[..., 0][place] = (influence**2 * light).sum(axis=1)
