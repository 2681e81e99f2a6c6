"""Masking: spectra that cannot be used become zero, and the gaps of the others are bridged."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.cleaning.quality import LEFT_OUT, MISSING, SATURATED, USABLE, bridge_gaps, classify_spectra
from specloom.preprocessing.cleaned import LARGEST_GAP
from specloom.preprocessing.step import Draft, Step

OUTSIDE = -np.inf  # fills the spectra that lie outside a region
_FEWEST_KNOWN = 6  # channels: fewer cannot hold one line and its background


def masked_warnings(masked: int, count: int) -> list[str]:
    return [f"{masked:,} of {count:,} spectra were masked: NaN, all zero or saturated."] if masked else []


@dataclass(frozen=True)
class Masking(Step):
    kind = "mask"

    ceiling: float | None  # the level at which the detector saturates, if it is known
    takes_gaps: bool = False  # whether spectra that are not whole are kept too
    shared: Array | None = None  # (channel,) the part of the axis that all windows cover, if the spectra's differ
    heeded: Array | None = None  # (channel,) where saturation counts, if the laser's line is among the channels

    def apply(self, block: Draft) -> None:
        spectra = block.spectra
        block.quality = quality = self._classified(spectra)
        marked = np.flatnonzero(spectra[:, 0] == OUTSIDE)
        quality[marked[(spectra[marked] == OUTSIDE).all(axis=1)]] = LEFT_OUT
        if len(rows := np.flatnonzero(quality == MISSING)):
            lacking = ~np.isfinite(spectra[rows])
            block.gaps = lacking[~lacking.all(axis=1)].sum(axis=0)
            block.missing[rows] = (lacking if self.shared is None else lacking[:, self.shared]).mean(axis=1)
            kept = block.missing[rows] <= LARGEST_GAP
            if self.takes_gaps:
                kept |= (~lacking).sum(axis=1) >= _FEWEST_KNOWN
            rows, lacking = rows[kept], lacking[kept]
            if len(rows):
                bridged = spectra[rows]
                bridge_gaps(bridged, lacking)
                spectra[rows], quality[rows] = bridged, self._classified(bridged)
            block.filled, block.lacking = rows[quality[rows] == USABLE], lacking[quality[rows] == USABLE]
        spectra[quality != USABLE] = 0

    def leaves_alone(self, spectra: Array) -> bool:
        return bool((self._classified(spectra) == USABLE).all())

    def on_part(self, channels: slice) -> Self:
        shared, heeded = (None if mask is None else mask[channels] for mask in (self.shared, self.heeded))
        return replace(self, shared=shared, heeded=heeded)

    def _classified(self, spectra: Array) -> Array:
        ceiling = np.inf if self.ceiling is None else self.ceiling
        quality = classify_spectra(spectra, ceiling)
        if self.heeded is not None and self.heeded.any() and (saturated := quality == SATURATED).any():
            quality[saturated] = classify_spectra(spectra[saturated][:, self.heeded], ceiling)
        return quality


@dataclass(frozen=True)
class Blanking(Step):
    """Sets some channels to zero, so that a trained model can ignore them and still share its axis with others."""

    kind = "blank"

    channels: Array  # (channel,) whether each is blanked

    def apply(self, block: Draft) -> None:
        block.spectra[:, self.channels] = 0
