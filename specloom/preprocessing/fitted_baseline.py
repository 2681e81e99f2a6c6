"""The baselines that are fitted to each spectrum from below: polynomials and Whittaker smoothers."""

from dataclasses import dataclass, replace
from typing import Literal, Self

from specloom.geometry.coordinates import Array
from specloom.kernels.cleaning import polynomial, whittaker
from specloom.preprocessing.step import Draft, Step


@dataclass(frozen=True)
class FittedBaseline(Step):
    kind = "fitted baseline"
    treats_references = removes_background = True

    method: Literal["mazet", "imodpoly", "arpls", "airpls", "asls"]
    axis: Array
    order: int
    smoothness: float | None
    asymmetry: float

    def apply(self, block: Draft) -> None:
        if (usable := block.usable).any():
            block.unconverged += self._subtract(block.spectra, slice(None) if usable.all() else usable)

    def on_part(self, channels: slice) -> Self:
        return replace(self, axis=self.axis[channels])

    def _subtract(self, spectra: Array, rows: Array | slice) -> int:
        if self.method in ("mazet", "imodpoly"):
            basis = polynomial.polynomial_basis(self.axis, self.order)
            baselines, converged = getattr(polynomial, self.method)(spectra[rows], basis)
        else:
            options = {"smoothness": self.smoothness} if self.smoothness else {}
            options |= {"asymmetry": self.asymmetry} if self.method == "asls" else {}
            baselines, converged = getattr(whittaker, self.method)(spectra[rows], **options)
        spectra[rows] -= baselines
        return int((~converged).sum())
