"""The default baseline: each spectrum's projection on a few smooth curves is taken out."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.cleaning.projection import take_out
from specloom.preprocessing.step import Draft, Step


@dataclass(frozen=True)
class Projection(Step):
    kind = "project"
    treats_references = removes_background = is_repeatable = True

    curves: Array  # (curve, channel), orthonormal

    def apply(self, block: Draft) -> None:
        block.smooth_curves, block.background = self.curves, take_out(block.spectra, self.curves)

    def on_part(self, channels: slice) -> Self:
        _, strength, rows = np.linalg.svd(self.curves[:, channels], full_matrices=False)
        return replace(self, curves=rows[strength > 1e-6])  # a curve may lie wholly outside the part
