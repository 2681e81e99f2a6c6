"""The best, the median and the worst fit of a window, for the report."""

import numpy as np

from specloom.kernels.bands.integral import under_band
from specloom.kernels.bands.window import WindowFit, line_curves, polynomials
from specloom.storage.arrays.stored import Array
from specloom.tasks.bands.windows import Window

CURVES = ("measured", "background", "line", "fitted")
_MOST_MEDIANS = 1024


def of_block(spectra: Array, residual: Array, numbers: Array) -> Array:
    """The block's own three, as rows of their residual, their place, the number of fits, and the spectrum."""
    fitted = np.flatnonzero(np.isfinite(residual))
    rows = fitted[np.argsort(residual[fitted], kind="stable")[[0, len(fitted) // 2, -1] if len(fitted) else []]]
    return np.c_[residual[rows], numbers[rows], np.full(len(rows), len(fitted)), spectra[rows]]


class Candidates:
    """The examples of all blocks. The median is that of the blocks' medians."""

    def __init__(self) -> None:
        self.extremes: list[Array] = []
        self.medians: list[Array] = []
        self.channels = 0

    def add(self, rows: Array) -> None:
        self.channels = rows.shape[1] - 3
        if len(rows):
            ranked = sorted([*self.extremes, rows[0], rows[2]], key=lambda row: row[0])
            self.extremes = [ranked[0], ranked[-1]]
            self.medians = [*self.medians[:: 1 + len(self.medians) // _MOST_MEDIANS], rows[1]]

    def chosen(self) -> tuple[Array, Array]:
        """Their places, counted row by row, and their spectra. There are none if the band is absent."""
        if not self.medians:
            return np.zeros(0, int), np.zeros((0, self.channels))
        medians = np.array(sorted(self.medians, key=lambda row: row[0]))
        middle = np.searchsorted(np.cumsum(medians[:, 2]), medians[:, 2].sum() / 2)
        rows = np.array([self.extremes[0], medians[middle], self.extremes[1]])
        return rows[:, 1].astype(int), rows[:, 3:]


def curves_of(window: Window, spectra: Array, fit: WindowFit, order: int) -> Array:
    """(curve, line, spectrum, channel), in the order of `CURVES`."""
    curves = np.full((len(CURVES), len(window.bands), *spectra.shape), np.nan)
    for row, spectrum in enumerate(spectra):
        known = np.isfinite(spectrum)
        axis, measured = window.axis[known], spectrum[known]
        if window.shape == "integral":
            ends, ramps = under_band(axis)
            background = (ends @ measured) @ ramps
            lines = (measured - background)[None]
        else:
            lines, basis = line_curves(axis, fit.values[row], fit.share[row]), polynomials(axis, order)
            background = (basis @ (measured - lines.sum(axis=0))) @ basis
        for curve, values in zip(curves, (measured, background, lines, background + lines.sum(axis=0))):
            curve[:, row, known] = values
    return curves
