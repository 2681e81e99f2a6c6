"""Spectra that the user leaves out: those outside a region, and those that are too faint."""

from dataclasses import dataclass

import numpy as np

from specloom.geometry.blocks import Block
from specloom.geometry.coordinates import Array
from specloom.geometry.geometry import Geometry
from specloom.kernels.cleaning.quality import LEFT_OUT, signal_to_noise
from specloom.preprocessing.cleaned_cube import Spectra
from specloom.preprocessing.masking import OUTSIDE
from specloom.preprocessing.step import Draft, Step


@dataclass(frozen=True)
class Within:
    """A source that gives nothing outside a region. A block that lies wholly outside is not read."""

    source: Spectra
    inside: Array

    @property
    def geometry(self) -> Geometry:
        return self.source.geometry

    def read(self, block: Block, channels: Array) -> Array:
        inside = self.inside[block]
        values = self.source.read(block, channels) if inside.any() else np.empty((*inside.shape, len(channels)), "f4")
        values[~inside] = OUTSIDE
        return values


@dataclass(frozen=True)
class LeastSignal(Step):
    kind = "least signal"

    ratio: float

    def apply(self, block: Draft) -> None:
        block.mask(signal_to_noise(block.spectra) < self.ratio, LEFT_OUT)
