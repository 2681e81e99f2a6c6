"""Once the signal's subspace is known, bridged spikes and gaps are replaced by each spectrum's fit in it."""

from dataclasses import dataclass

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.cleaning.projection import project_out
from specloom.kernels.cleaning.refilling import refill
from specloom.kernels.subspace.reduction import orthonormal_rows
from specloom.preprocessing.step import Draft, Step


@dataclass(frozen=True)
class Refilling(Step):
    kind = "refill"

    threshold: float  # noise deviations above the fit, below which a suspected spike is signal and is put back

    def leaves_alone(self, spectra: Array) -> bool:
        return True

    def apply(self, block: Draft) -> None:
        if block.basis is None:
            return
        # A gap that every spectrum has is bridged in the basis too, so a fit has nothing to add.
        own_gaps = block.lacking & (block.lacking.sum(axis=0) < block.usable.sum())
        has_own, spiked = own_gaps.any(axis=1), np.flatnonzero(block.spikes)
        rows = np.union1d(spiked, block.filled[has_own])
        if not len(rows):
            return
        suspects = block.spectra[rows].astype(float)
        heights, unknown = np.zeros(suspects.shape, block.spectra.dtype), np.zeros(suspects.shape, bool)
        heights[np.searchsorted(rows, spiked)] = block.spike_heights
        unknown[np.searchsorted(rows, block.filled[has_own])] = own_gaps[has_own]
        frame = np.ascontiguousarray(orthonormal_rows(np.vstack([block.smooth_curves, block.basis])))
        block.spikes[rows] *= refill(suspects, heights, unknown, frame, self.threshold)
        if len(block.smooth_curves):
            project_out(suspects, block.smooth_curves)
        block.spectra[rows] = suspects
