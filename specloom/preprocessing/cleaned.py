"""What the chain makes of a block."""

from dataclasses import dataclass, field

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.cleaning import polynomial
from specloom.kernels.cleaning.quality import USABLE

LARGEST_GAP = 0.2  # a spectrum that lacks a larger share of its channels is no longer whole


@dataclass(frozen=True)
class CleanedBlock:
    """A block's spectra after cropping, masking, despiking, the baseline and the recipe's steps.

    Attributes
    ----------
    spectra
        (spectrum, channel), row by row, and zero where masked. Other stages share them, so leave them unchanged.
        Under the default baseline each averages zero; `baseline_free` gives them on a flat floor, and `measured`
        with their background.
    usable
        Which of them are not masked.
    """

    spectra: Array
    quality: Array
    missing: Array  # the share of its channels that each spectrum lacked
    spikes: Array  # how many were removed from each spectrum
    background: Array  # (spectrum, curve): how much of each smooth curve was projected out
    unconverged: int  # baselines that stopped at their cap
    gaps: Array  # for each channel, the partly measured spectra that lack it
    filled: Array  # the spectra whose missing channels were filled in
    lacking: Array  # (filled, channel): which those were
    shape: tuple[int, ...]  # of the block, in pixels
    smooth_curves: Array  # (curve, channel): what was projected out; no rows if nothing was
    is_centred: bool = field(default=False, kw_only=True)  # whether SNV followed that

    def baseline_free(self) -> tuple[Array, int]:
        """The spectra with their background at zero, and how many of those fits stopped at the iteration limit."""
        return lift_to_zero(self.spectra, self.smooth_curves)

    def measured(self, channels: slice = slice(None)) -> Array:
        """The spectra with what the default baseline took put back, and NaN wherever nothing was measured."""
        spectra = self.spectra[:, channels].copy()
        if len(self.smooth_curves):
            spectra += self.background @ self.smooth_curves[:, channels].astype(spectra.dtype)
        spectra[self.filled] = np.where(self.lacking[:, channels], np.nan, spectra[self.filled])
        spectra[~self.usable] = np.nan
        return spectra

    def corrected(self) -> tuple[Array, int]:
        """As `baseline_free`, with NaN wherever nothing was measured."""
        spectra, unconverged = lift_to_zero(self.spectra, self.smooth_curves, self.is_centred)
        spectra = np.where(self.usable[:, None], spectra, np.nan)
        spectra[self.filled] = np.where(self.lacking, np.nan, spectra[self.filled])
        return spectra, unconverged

    def as_map(self, values: Array) -> Array:
        """A value for each spectrum, in the shape of the block, with NaN where a spectrum is masked."""
        return np.where(self.usable, values, np.nan).reshape(self.shape)

    @property
    def usable(self) -> Array:
        return self.quality == USABLE

    @property
    def partial(self) -> Array:
        """The spectra that were measured, but lack too many channels to count as whole."""
        return (self.missing > LARGEST_GAP) & (self.missing < 1)

    @property
    def unrepaired(self) -> Array:
        """The usable spectra that needed no repair."""
        unrepaired = self.usable & (self.spikes == 0)
        unrepaired[self.filled] = False
        return unrepaired


def lift_to_zero(spectra: Array, smooth_curves: Array, is_centred: bool = False) -> tuple[Array, int]:
    """A projected spectrum dips below zero, so the curves are fitted to it from below, and that fit is subtracted.

    Also returns how many of the fits stopped at their iteration limit.
    """
    if not len(smooth_curves):
        return spectra, 0
    baselines, converged = polynomial.mazet(spectra, smooth_curves)
    if is_centred:
        baselines -= baselines.mean(axis=1, keepdims=True)
    return spectra - baselines, int((~converged & spectra.any(axis=1)).sum())
