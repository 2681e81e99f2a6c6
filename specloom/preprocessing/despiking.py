"""Cosmic rays are found against the neighbouring spectra, and bridged."""

import math
from dataclasses import dataclass

import numpy as np

from specloom.kernels.cleaning.spikes import bridge_spikes, find_spikes
from specloom.preprocessing.step import Draft, Step


@dataclass(frozen=True)
class Despiking(Step):
    kind = "despike"
    removes_rays = True

    threshold: float  # noise deviations
    width: int  # channels

    def apply(self, block: Draft) -> None:
        spectra = block.spectra
        spikes = find_spikes(
            spectra.reshape(math.prod(block.shape[:-1] or block.shape), -1, spectra.shape[1]),
            block.usable,
            self.threshold,
            self.width,
        )
        block.spikes = np.bincount(spikes[:, 0], minlength=len(spectra)).astype(np.uint8)
        rows = np.flatnonzero(block.spikes)
        block.spike_heights = spectra[rows]
        bridge_spikes(spectra, spikes)
        block.spike_heights -= spectra[rows]
