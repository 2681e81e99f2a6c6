"""What all spectra of an acquisition share, judged from a sample: the gain, the usual lines, and so on."""

from itertools import combinations

import numpy as np

from specloom.kernels.bands.window import WindowFit
from specloom.kernels.jit import Array

SAMPLE = 400  # spectra


def benefit_of_doubt(fit: WindowFit) -> float:
    """Where nearly every spectrum has the band, a faint one is likely real. This is those odds, as a chi-square."""
    found = np.isfinite(fit.values[:, 3]).any(axis=1).sum()
    return float(np.clip(2 * np.log((found + 1) / (np.isfinite(fit.variance).sum() - found + 1)) - 3, 0, 8))


def pooled_gain(fit: WindowFit) -> float:
    """The variance that one unit of light adds."""
    own, weight, most = fit.gain[np.isfinite(fit.gain).all(axis=1) & (fit.gain[:, 1] > 0)].T
    if not len(own):
        return 0.0
    # A faint band says little of the gain: its estimate scatters by about the most that it could be.
    weight = weight / np.maximum(most, np.quantile(most, 0.25) + 1e-150) ** 2
    return max(float(np.average(own, weights=weight)), 0.0)


def usual_positions(fit: WindowFit) -> Array | None:
    """Where the lines lie, in ascending order, in the spectra that show them all. None if none does."""
    positions = fit.values[:, 0]
    whole = np.sort(positions[np.isfinite(positions).all(axis=1)], axis=1)
    return np.asarray(np.median(whole, axis=0)) if len(whole) else None


def in_order(fit: WindowFit, ranges: Array, usual: Array | None) -> WindowFit:
    """Give each line to a range. Where some are absent, the rest go to the nearest `usual` positions."""
    positions, count = fit.values[:, 0], len(ranges)
    if count == 1:
        return fit
    expected, present = ranges.mean(axis=1) if usual is None else usual, np.isfinite(positions).sum(axis=1)
    order = np.argsort(positions, axis=1)  # NaN last
    for found in range(1, count):
        rows, choices = np.flatnonzero(present == found), np.array(list(combinations(range(count), found)))
        places = np.sort(positions[rows], axis=1)[:, None, :found]
        is_outside = (places < ranges[choices, 0]) | (places > ranges[choices, 1])
        costs = np.abs(places - expected[choices]) + is_outside * count * np.ptp(ranges)
        sources = np.array([np.argsort([*choice, *sorted(set(range(count)) - set(choice))]) for choice in choices])
        order[rows] = np.take_along_axis(order[rows], sources[costs.sum(axis=2).argmin(axis=1)], axis=1)

    def both_ways(covariance: Array) -> Array:
        return np.take_along_axis(np.take_along_axis(covariance, order[:, None, :, None], 2), order[:, None, None], 3)

    values, share = np.take_along_axis(fit.values, order[:, None], 2), np.take_along_axis(fit.share, order, 1)
    return fit._replace(values=values, share=share, even=both_ways(fit.even), shot=both_ways(fit.shot))


def covariances(fit: WindowFit, gain: float) -> Array:
    """(spectrum, quantity, line, line), under shot noise."""
    own_gain = np.minimum(gain, fit.gain[:, 2])  # so that no channel's variance is negative
    return fit.variance[:, None, None, None] * fit.even + own_gain[:, None, None, None] * fit.shot


def standard_errors(covariance: Array) -> Array:
    return np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0))
