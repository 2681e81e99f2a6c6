"""What a step of the chain is, and the block on which it works."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.cleaning.projection import take_out
from specloom.kernels.cleaning.quality import FAILED, USABLE
from specloom.preprocessing.cleaned import lift_to_zero


class Draft:
    """A block on its way through the chain. Each step changes `spectra` in place, and notes here what it did."""

    def __init__(self, values: Array, basis: Array | None, of_references: bool = False) -> None:
        self.shape, self.spectra = values.shape[:-1], values.reshape(-1, values.shape[-1])
        count, channels = self.spectra.shape
        self.basis = basis  # (pc, channel) of the signal, if that is known
        self.of_references = of_references
        # Masking
        self.quality = np.zeros(count, np.uint8)
        self.missing = np.zeros(count)
        self.gaps = np.zeros(channels, int)
        self.filled = np.zeros(0, int)
        self.lacking = np.zeros((0, channels), bool)
        # Despiking
        self.spikes = np.zeros(count, np.uint8)
        self.spike_heights = np.zeros((0, channels), self.spectra.dtype)  # a row for each spectrum that has spikes
        # The baseline
        self.smooth_curves = np.zeros((0, channels))
        self.background = np.zeros((count, 0), np.float32)
        self.unconverged = 0
        self.is_centred = False  # whether projected spectra are to be shown about their mean, and not on their floor

    @property
    def usable(self) -> Array:
        return self.quality == USABLE

    @property
    def is_projected(self) -> bool:
        return len(self.smooth_curves) > 0

    def outcome(self) -> Array:
        """The spectra as a user would see them now. Unless they are projected, that is `spectra` itself."""
        return lift_to_zero(self.spectra, self.smooth_curves, self.is_centred)[0]

    def project_again(self) -> None:
        """After a step that may have let some of the smooth curves back in."""
        if self.is_projected:
            self.background += take_out(self.spectra, self.smooth_curves)

    def end_projection(self) -> None:
        self.smooth_curves, self.background, self.is_centred = self.smooth_curves[:0], self.background[:, :0], False

    def divide(self, sizes: Array) -> None:
        """A spectrum whose size is not positive is masked. Such a reference stays as it is."""
        factors = (1 / np.where(is_sound := sizes > 1e-30, sizes, 1)).astype(self.spectra.dtype)[:, None]
        self.spectra *= factors
        self.background *= factors
        self.mask(~is_sound, FAILED)

    def mask(self, marked: Array, quality: int) -> None:
        if self.of_references or not (marked := marked & self.usable).any():
            return
        self.spike_heights, kept = self.spike_heights[~marked[self.spikes > 0]], ~marked[self.filled]
        self.filled, self.lacking = self.filled[kept], self.lacking[kept]
        self.quality[marked], self.spectra[marked], self.background[marked], self.spikes[marked] = quality, 0, 0, 0


@dataclass(frozen=True)
class Step:
    """One step, worked out for one spectral axis. Its fields are saved with a model, so their names must stay."""

    kind: ClassVar[str]  # names it in a saved model
    treats_references: ClassVar[bool] = False  # one that only mends faults of the measurement does not
    removes_rays: ClassVar[bool] = False
    removes_background: ClassVar[bool] = False
    ends_projection: ClassVar[bool] = False  # whether the smooth curves that were taken out cannot be given back
    is_signed: ClassVar[bool] = False  # whether bands no longer point up from a floor
    centres: ClassVar[bool] = False  # whether it takes off each spectrum's mean
    rescales: ClassVar[bool] = False  # whether it divides each spectrum by a number of its own
    is_repeatable: ClassVar[bool] = False  # whether it can be fitted again to part of the axis

    def apply(self, block: Draft) -> None:
        raise NotImplementedError

    def leaves_alone(self, spectra: Array) -> bool:
        """Whether it is sure to change none of them, provided that no earlier step has."""
        return False

    def on_part(self, channels: slice) -> Self:
        """The same step for part of the axis."""
        return self
