"""Cosmic rays that despiking let through, since resampling or smoothing gave them the shape of a line.

Unlike a substance, such a ray is one narrow peak and nothing else, in one spectrum and no other.
"""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from specloom.kernels.jit import Array
from specloom.kernels.unmixing.sample import Sample, Space

_BLUR = 1.5  # channels. A direction that one spectrum defines holds that spectrum's noise too, which this takes out
_WINDOW = 11  # channels, which hold a blurred peak of up to seven at half height
_FEWEST_WINDOWS = 10  # along the axis. On a shorter one, any band is that narrow
_NARROW = 0.9  # of its energy, at the least. The rest may be noise
_BESIDE = 0.005  # of its energy, beyond the noise. Even quartz and calcite have more in their other bands and wings
_NOISE_KEPT = 0.5  # of a spectrum's noise energy: twice what the blur leaves of white noise
_BLEED = 0.03  # of a particle's signal shows in some other spectrum, unless that is lost in their scatter
_BEYOND_BLEED = 12  # the rank of a spectrum that is too far from any particle: more than a pixel has neighbours


def scores_of_rays(sample: Sample, space: Space) -> Array:
    """(spectrum, pc), and zero for nearly all."""
    if len(sample.scores) <= _BEYOND_BLEED or len(space.axis) < _FEWEST_WINDOWS * _WINDOW:
        return np.zeros(sample.scores.shape)
    scores, noise = sample.scores.copy(), _NOISE_KEPT * sample.mean(sample.remainder**2)
    for peak, beside in _narrow_peaks(space):
        row = int(_amounts(peak, scores, sample.stands_for).argmax())
        amounts = _amounts(peak, scores, sample.stands_for * (np.arange(len(scores)) != row))
        others = -np.sort(-np.abs(np.delete(amounts, row)))
        usual = 2 * others[min(_BEYOND_BLEED, len(others) // 2)]
        is_lone = 2 * usual < amounts[row] and others[0] < max(_BLEED * amounts[row], usual)
        if is_lone and (beside - _BESIDE) * amounts[row] ** 2 < noise:
            scores[row] -= amounts[row] * peak
    return np.asarray(sample.scores - scores)


def _narrow_peaks(space: Space) -> Iterator[tuple[Array, float]]:
    """The scores of each mixture of principal components that is a narrow peak, and the share of energy beside it."""
    rows = np.vstack([space.frame, space.smooth_curves * space.weights])
    frame, triangle = np.linalg.qr(gaussian_filter1d(rows, _BLUR).T)
    windows = np.lib.stride_tricks.sliding_window_view(frame, _WINDOW, axis=0)  # (start, direction, channel)
    windows = windows * ((windows**2).sum(axis=(1, 2), keepdims=True) > _NARROW)
    shares = np.linalg.eigvalsh(windows.mT @ windows)[:, -1]
    for start in np.flatnonzero((shares > _NARROW) & (shares == maximum_filter1d(shares, _WINDOW))):
        turn = np.linalg.svd(windows[start], full_matrices=False)[0][:, 0]
        peak = np.linalg.lstsq(triangle, turn * np.sign(turn @ windows[start].sum(axis=1)))[0]
        yield peak[: len(space.frame)], 1 - shares[start]


def _amounts(peak: Array, scores: Array, weights: Array) -> Array:
    """How much of it each spectrum has, beyond what the rest of that spectrum foretells."""
    moments = (scores.T * weights) @ scores
    probe = np.linalg.solve(moments + 1e-12 * np.trace(moments) * np.eye(len(peak)), peak)
    return np.asarray(scores @ probe / max(float(peak @ probe), 1e-300))
