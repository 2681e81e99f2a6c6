"""The subspace that holds the signal, and the scores of spectra in it."""

from dataclasses import dataclass

from specloom.geometry.coordinates import Array
from specloom.kernels.subspace.reduction import score_spectra
from specloom.models.saving import Model
from specloom.models.subspace.scores import ScoredBlock


@dataclass(frozen=True)
class Subspace(Model):
    kind = "subspace"

    basis: Array  # (pc, channel): a cleaned spectrum is close to its scores times this
    projection: Array  # what the scores are taken on: `basis`, or the estimate of it that a sample gave
    weights: Array  # (channel,) of every fit; ones, except under MNF
    eigenvalues: Array  # the whole scree
    noise: Array  # (channel,) variance of the weighted spectra
    misfit: float  # the variance beyond the noise along the strongest direction that is left out
    above_noise: int  # directions
    clean_gap: bool  # whether the scree falls from the signal to the noise in one clear step
    leading: int  # directions that a linear model would keep
    keeps_variation: bool  # whether it has every direction above the noise
    is_continuum: bool  # whether the spectra are broad, like reflectances, and have no bands
    sampled: int = 0  # the spectra in the sample that gave it; 0 if all did
    correlation: Array | None = None  # (lag,) of the noise between channels 1, 2, ... apart, if they share any

    def __post_init__(self) -> None:
        """The kernels check no bounds, and a model may come from a file."""
        shapes = {self.projection.shape, self.basis.shape, (len(self.basis), len(self.weights))}
        if shapes != {(len(self.basis), len(self.chain.axis))}:
            raise ValueError("its arrays do not fit together")

    def apply(self, values: Array) -> ScoredBlock:
        """Clean and score a block (..., channel) of single precision, which is overwritten."""
        cleaned = self.chain.clean(values, self.projection)
        scores, remainder, roughness = score_spectra(cleaned.spectra, self.projection * self.weights, self.weights)
        return ScoredBlock(**vars(cleaned), scores=scores, remainder=remainder, roughness=roughness)
