"""The correction of the instrument's response, from a calibration."""

from dataclasses import dataclass, replace
from typing import Self

from specloom.geometry.coordinates import Array
from specloom.preprocessing.step import Draft, Step


@dataclass(frozen=True)
class Response(Step):
    kind = "response"

    factors: Array  # (channel,) by which the intensities are multiplied

    def apply(self, block: Draft) -> None:
        block.spectra *= self.factors

    def on_part(self, channels: slice) -> Self:
        return replace(self, factors=self.factors[channels])
