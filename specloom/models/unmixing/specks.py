"""Specks of a substance that is too rare to stand above the noise of a whole map, and so is in no component."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import nnls

from specloom.geometry.coordinates import Array
from specloom.geometry.geometry import Geometry
from specloom.kernels.unmixing.sample import Sample, Space
from specloom.models.subspace.scores import Tile

_EXCESS = 4.0  # of the squared distance from the subspace, over what noise gives


@dataclass(frozen=True)
class NoiseLaw:
    """A spectrum's squared distance from the subspace, as it grows with its background and its bands."""

    levels: Array  # (curve,) the mean height of each smooth curve
    factors: Array  # of a constant, the background and its square, and the bands and their square

    @classmethod
    def fit(cls, sample: Sample, space: Space) -> Self:
        levels = space.smooth_curves.mean(axis=1)
        terms, root = _terms(sample, levels), np.sqrt(sample.stands_for / np.maximum(sample.noise_level, 1))
        sizes = np.maximum(np.abs(terms).max(axis=0), 1e-300)
        return cls(levels, nnls(terms / sizes * root[:, None], sample.remainder**2 * root)[0] / sizes)

    def specks(self, tile: Tile, geometry: Geometry) -> Array:
        """The places (pixel, dimension) of adjacent pixels that far exceed the law. A lone one may be a cosmic ray."""
        odd = tile.spread(tile.remainder**2 / np.maximum(_terms(tile, self.levels) @ self.factors, 1e-300)) > _EXCESS
        return np.argwhere(odd & geometry.beside(odd)) + [part.start for part in tile.block]


def _terms(spectra: Sample | Tile, levels: Array) -> Array:
    light, bands = np.abs(spectra.background @ levels), np.linalg.norm(spectra.scores, axis=1)
    return np.column_stack([np.ones(len(light)), light, light**2, bands, bands**2])
