"""Telling reflectance, broad absorbance or luminescence from spectra of bands.

Derivatives of a continuum resemble other substances, and a baseline takes most of it away.
"""

import numpy as np

from specloom.kernels.jit import Array
from specloom.kernels.unmixing.sample import skewness
from specloom.kernels.unmixing.variation import band_width

_FEWEST_CHANNELS = 24  # fewer are a camera's colours, and resolve no band
_NOISE_WIDTH = 2.0  # channels
# Axes, in widths of a typical feature. With no baseline, a continuum's is short, or middling and on a high floor.
_SHORT, _MIDDLING, _HIGH_FLOOR = 16, 30, 0.45
# What a baseline leaves of a continuum is narrower. Below the first it may be one, and above the second it is not.
_LEFT_SHORT, _LEFT_LONG = 65, 75
_SKEWED_FIRST, _SKEWED_LATER = 0.6, 1.5  # from which a principal component has bands. Later ones are skewed by chance
_RIPPLE = 15  # the background over what the baseline leaves, from which that may be the splines' own ripple


def is_continuum(basis: Array, background: float | None) -> bool:
    """Judged by the principal components. `background` is the norm of what was projected out, over that of the rest."""
    first = basis[0]
    widths = len(first) / band_width(first)
    if background is None:
        is_floor = widths < _MIDDLING and np.median(first) > _HIGH_FLOOR * first.max()
        return bool(len(first) < _FEWEST_CHANNELS or widths < _SHORT or is_floor)
    # Water's one broad band may lead, with a cell's narrow ones behind it.
    usual = np.median([len(row) / band_width(row) for row in basis[:3]]) if len(basis) > 2 else 0
    if skewness(first) > _SKEWED_FIRST or max(widths, usual) > _LEFT_LONG or band_width(first) < _NOISE_WIDTH:
        return False
    # Fringes, or the ripple that splines leave, may come before the bands. But they are a small part of the background.
    return bool((widths < _LEFT_SHORT and background < _RIPPLE) or (skewness(basis[1:3]) < _SKEWED_LATER).all())
