"""What a step of the chain is, and the block on which it works."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.cleaning.quality import USABLE


class Draft:
    """A block on its way through the chain. Each step changes `spectra` in place, and notes here what it did."""

    def __init__(self, values: Array, basis: Array | None) -> None:
        self.shape, self.spectra = values.shape[:-1], values.reshape(-1, values.shape[-1])
        count, channels = self.spectra.shape
        self.basis = basis  # (pc, channel) of the signal, if that is known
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

    @property
    def usable(self) -> Array:
        return self.quality == USABLE


@dataclass(frozen=True)
class Step:
    """One step, worked out for one spectral axis. Its fields are saved with a model, so their names must stay."""

    kind: ClassVar[str]  # names it in a saved model
    is_linear: ClassVar[bool] = True  # whether a mixture of sound spectra stays the same mixture
    keeps_nonnegative: ClassVar[bool] = True  # whether bands still stand on a floor at zero
    removes_background: ClassVar[bool] = False

    def apply(self, block: Draft) -> None:
        raise NotImplementedError

    def treat_references(self, spectra: Array) -> int:
        """Make reference spectra comparable with the data, in place. Returns how many fits did not converge.

        A step that only mends faults of the measurement leaves references as they are.
        """
        return 0

    def on_part(self, channels: slice) -> Self:
        """The same step for part of the axis."""
        return self
