"""Spectra reduced to their bands: what is much broader or narrower than the library's bands is filtered out."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from specloom.kernels.jit import Array

_NARROW, _BROAD = 0.2, 8.0  # the deviation of the low-pass and the length of the high-pass, in band widths


@dataclass(frozen=True)
class BandFilter:
    width: float  # of a typical band at half height, in channels

    @property
    def cell(self) -> int:
        """The channels in one cell of `cell_sums`."""
        return max(round(self.width), 2)

    def __call__(self, rows: Array, blur: float = 0.0) -> Array:
        """`blur` is a further deviation, in channels."""
        rows = np.asarray(rows, np.float32)
        smooth = ndimage.gaussian_filter1d(rows, np.hypot(_NARROW * self.width, blur), mode="nearest", truncate=3)
        broad, length = smooth, int(_BROAD * self.width) | 1
        for _ in range(2):
            broad = ndimage.uniform_filter1d(broad, length, mode="nearest")
        return np.subtract(smooth, broad, out=smooth)


def filter_for(entries: Array) -> BandFilter:
    """From the tallest band of some entries, which have no baseline."""
    widths = []
    for entry in entries[:: len(entries) // 50 + 1]:
        tops, found = signal.find_peaks(entry, prominence=np.ptp(entry) / 5, width=0)
        widths += [np.median(found["widths"])] if len(tops) else []
    channels = entries.shape[1]
    return BandFilter(float(max(min(np.median(widths or [np.inf]), channels / 40), 2.5, channels / 400)))


def cell_sums(rows: Array, cell: int) -> Array:
    """Sums over cells of so many channels, each with half of both neighbours, so that no band falls between two."""
    sums = np.add.reduceat(rows, np.arange(0, rows.shape[-1], cell), axis=-1)
    return ndimage.convolve1d(sums, [0.5, 1, 0.5], mode="constant")
