"""The evidence that a map holds crystals, each grain of which is turned its own way.

Two mixtures of the same substances also have the same bands at other heights. But a mixture changes from pixel to
pixel, and a crystal only from grain to grain.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.unmixing.grains import change_in_grains, grain_spectra
from specloom.kernels.unmixing.kinship import Kinship
from specloom.kernels.unmixing.orientations import evidence_of_turning, kinship_of_grains
from specloom.kernels.unmixing.sample import Sample
from specloom.models.unmixing.mixture import Mixture
from specloom.models.unmixing.sampling import SampledMap

_EVEN = 0.04  # the most change within a grain. A measured emulsion has twice this, and cells and waxes far more


@dataclass(frozen=True)
class Crystals:
    mixture: Mixture  # of the forms as they were measured in their grains
    is_speck: Array  # (form,) whether it is too rare to be measured without its host
    kinship: Kinship
    turning: float  # from 1 up, some forms have the same bands at other heights
    beside_unlike: bool  # whether those lie beside a form that is unlike them, and so owe their likeness to no matrix
    in_grains: bool

    @classmethod
    def among(cls, edges: Mixture, sampled: SampledMap) -> Self | None:
        """Among the edges of a cone. None if no two forms are alike enough."""
        sample, space = sampled.sample, sampled.space
        signals = edges.free_amounts(sample) * np.linalg.norm(edges.vertices, axis=1)
        grains = grain_spectra(edges.without_fringes(sample), edges.beside(sample), signals, sample.stands_for)
        turning, beside_unlike = evidence_of_turning(grains @ space.basis)
        if turning < 1:
            return None
        is_speck = edges.with_rarity(sample).rarity > 0
        # The cone's edges may be differences of orientations, and purifying would push them further apart.
        mixture = edges.mixed(np.where(is_speck[:, None], np.eye(len(grains)), grains @ edges.amounts), space)
        kinship = kinship_of_grains(grains @ space.basis, ~is_speck)
        in_grains = _largest_change(mixture, kinship.groups(), sample, space.score_noise) < _EVEN
        return cls(mixture, is_speck, kinship, turning, beside_unlike >= 1, in_grains)

    @property
    def substances(self) -> int:
        return int(self.kinship.groups().max()) + 1


def _largest_change(mixture: Mixture, groups: Array, sample: Sample, noise: Array) -> float:
    """Within the grains of any group of forms. 0 in a series, where no spectrum has a neighbour."""
    parts = [mixture.amounts[:, groups == k] @ mixture.vertices[groups == k] for k in range(groups.max() + 1)]
    own, beside, changes = mixture.without_fringes(sample), mixture.beside(sample), [0.0]
    chief = np.linalg.norm([[own @ part, beside @ part] for part in parts], axis=-1).argmax(axis=0)
    for k in np.unique(chief[0, inside := (chief[0] == chief[1]) & beside.any(axis=1)]):
        rows, part = inside & (chief[0] == k), parts[k]
        across = np.trace(part.T @ noise @ part) * (1 - 1 / np.count_nonzero(groups == k))  # less its brightness
        pairs = own[rows] @ part, beside[rows] @ part
        changes.append(change_in_grains(*pairs, across * sample.noise_level[rows] + 1e-20, sample.stands_for[rows]))
    return max(changes)
