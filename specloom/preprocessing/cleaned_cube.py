"""A cube as models see it: blocks that are cleaned each time that they are read."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from specloom.errors import InputError
from specloom.geometry.blocks import Block, Grid
from specloom.geometry.coordinates import Array
from specloom.geometry.geometry import Geometry
from specloom.preprocessing.chain import Chain
from specloom.preprocessing.cleaned import CleanedBlock


class Spectra(Protocol):
    """Measured spectra on an ascending axis, in a store, a file or memory."""

    @property
    def geometry(self) -> Geometry: ...

    def read(self, block: Block, channels: Array) -> Array:
        """A new C-ordered array (..., channel) of single precision."""


@dataclass(frozen=True)
class CleanedCube:
    name: str  # for messages
    source: Spectra
    chain: Chain
    grid: Grid

    @property
    def geometry(self) -> Geometry:
        return self.source.geometry

    def recorded(self, block: Block) -> Array:
        """The kept channels of a block, before any step."""
        return self.source.read(block, self.chain.channels)

    def clean(self, block: Block) -> CleanedBlock:
        return self.chain.clean(self.recorded(block))

    def nothing_usable(self, gaps: Array) -> InputError:
        """The error for a cube whose every spectrum is masked. `gaps` counts the spectra that lack each channel."""
        axis, message = self.chain.axis, f"{self.name} has no usable spectrum: each is NaN, all zero or saturated"
        if gaps.any():
            dead = np.flatnonzero(gaps == gaps.max())
            runs, pad = np.split(dead, np.flatnonzero(np.diff(dead) > 1) + 1), np.median(np.diff(axis)) / 3
            spans = ",".join(f"[{axis[run[0]] - pad:.6g},{axis[run[-1]] + pad:.6g}]" for run in runs)
            cure = f"leave them out with --set 'crop.exclude=[{spans}]'"
            return InputError(f"{message}. {len(dead)} channels are NaN in most spectra; {cure}")
        if causes := {"least signal", "emsc", "mie", "normalise"} & {step.kind for step in self.chain.steps}:
            cause = "is below mask.least_snr" if "least signal" in causes else f"fails the step {min(causes)}"
            return InputError(f"{message}, or {cause}")
        first = self.recorded(self.grid[0]).reshape(-1, len(axis))
        if len(tops := first[np.ptp(first, axis=1) > 0].argmax(axis=1)):
            message += (
                f". They are cut off flat near {np.median(axis[tops]):.4g}, as by the laser's own line "
                "or total absorption; leave that part out with --crop"
            )
        return InputError(message)
