"""The noise of a spectrum, from that spectrum alone."""

import math

import numpy as np

from specloom.kernels.jit import Array

_MEDIAN_SIZE = 0.6745  # of Gaussian values, over their deviation


def noise_deviation(spectra: Array, order: int, axis: int | None = -1) -> Array:
    """From differences of this `order` between channels. The higher it is, the less the bands reach them.

    Their median passes over lines, however narrow, and over gaps. With no `axis`, all spectra give one deviation.
    """
    sizes = np.abs(np.diff(spectra, order))
    median = np.nanmedian if np.isnan(sizes).any() else np.median  # the first is far slower
    return np.asarray(median(sizes, axis) / (_MEDIAN_SIZE * math.comb(2 * order, order) ** 0.5))
