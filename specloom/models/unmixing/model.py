"""What unmixing learns: the components' spectra, and all that turns a recorded spectrum into their amounts."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.models.saving import Model
from specloom.models.subspace.model import Subspace
from specloom.models.subspace.scores import Tile
from specloom.models.unmixing.mixture import Mixture
from specloom.models.unmixing.variants import Variants

# What becomes of a band that shifts: it adds components, stays with its substance, or splits that in two.
Form = Literal["linear", "substances", "phases"]

_FAR_WORSE = 2.0  # noise alone would need a quarter of the light to double the lack of fit


@dataclass(frozen=True)
class Misfit:
    """Means over spectra, of the squared norm of what the fit leaves and of the cleaned spectrum."""

    left: float
    energy: float

    @property
    def lack_of_fit(self) -> float:
        return float(np.sqrt(self.left / max(self.energy, 1e-300)))

    def far_exceeds(self, usual: "Misfit") -> bool:
        """Both in itself and beside the signal: faint spectra raise only the second, and bright ones only the first."""
        return self.left > _FAR_WORSE**2 * usual.left and self.lack_of_fit > _FAR_WORSE * usual.lack_of_fit


@dataclass(frozen=True)
class Unmixing(Model):
    kind = "unmixer"

    subspace: Subspace
    mixture: Mixture
    spectra: Array  # (component, channel), in the input's units
    form: Form = "linear"
    names: tuple[str, ...] = ()  # of the first components, if those were given
    gain: Array | None = None  # (channel,) fringes and uneven pixels, as a share of the light
    artefacts: Array | None = None  # (pattern, channel): spikes, ripples and steps of the detector
    variations: Array | None = None  # (pattern, channel): shifts of single bands, and nonlinear responses
    matrix: int | None = None  # the component that is never absent, and was taken out of the other spectra
    parents: Array | None = None  # (component,) if substances were split into phases: the number of each one's
    misfit: Misfit | None = None  # of the spectra to which it was fitted
    variants: Variants | None = None
    of_crystals: bool = False  # whether bands were allowed to shift, but not to broaden

    def apply(self, values: Array) -> tuple[Tile, Array, Array]:
        """Unmix a block (..., channel) of single precision, which is overwritten.

        Returns its usable spectra, their concentrations (spectrum, component) and their squared misfits.
        """
        tile = self.subspace.apply(values).tile(tuple(slice(0, size) for size in values.shape[:-1]))
        return tile, *self.mixture.solve(tile)

    def scaled(self, order: Array, scale: Array) -> Self:
        """With its components in `order`, and their concentrations then divided by `scale`."""
        return replace(
            self,
            mixture=self.mixture.scaled(order, scale),
            spectra=self.spectra[order] * scale[:, None],
            matrix=None if self.matrix is None else order.tolist().index(self.matrix),
            parents=None if self.parents is None else self.parents[order],
            variants=self.variants and self.variants.scaled(order, scale),
        )
