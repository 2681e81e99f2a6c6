"""What the training spectra have in common, by which a stranger is told."""

from dataclasses import replace

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.models.predicting.model import Familiar

_MOST_COMPONENTS = 12
_ALONE = 0.9  # a leverage: so much of some component is that one spectrum's, as a cosmic ray's would be


def fit_familiar(spectra: Array, folds: Array) -> tuple[Familiar, Array, Array]:
    """Also their centre, and each one's distance over its limit.

    Limits and distances are of spectra that were left out, since components fit their own too well.
    """
    scores, strength, _ = np.linalg.svd(spectra - spectra.mean(axis=0), full_matrices=False)
    is_common = (scores[:, : _count(strength, len(spectra))] ** 2).sum(axis=1) < _ALONE
    (whole, centre), distances = _of(spectra[is_common]), np.empty((len(spectra), 3))
    for fold in np.unique(folds):
        others = spectra[folds != fold]
        familiar, mean = _of(others[own] if (own := is_common[folds != fold]).any() else others, len(whole.basis))
        distances[folds == fold] = familiar.distances(spectra[folds == fold], mean, others[:0])[0]
    # As far again beyond the highest twentieth as that lies beyond the median, by ratio. A few outliers move neither.
    middle, high = (
        np.quantile(distances, [0.5, 0.95], axis=0) + 1e-6 * whole.deviations[0] * np.array([0, 1, 1]) + 1e-300
    )
    limits = high * np.clip(high / middle, 1.1, 2)
    return replace(whole, limits=limits), centre, (distances / limits).max(axis=1)


def _of(spectra: Array, count: int | None = None) -> tuple[Familiar, Array]:
    _, strength, basis = np.linalg.svd(spectra - (centre := spectra.mean(axis=0)), full_matrices=False)
    count = count or min(_count(strength, len(spectra)), _MOST_COMPONENTS)
    deviations = np.maximum(strength[:count], 1e-9 * strength[0] + 1e-300) / np.sqrt(len(spectra))
    return Familiar(basis[:count], deviations, np.ones(3)), centre


def _count(strength: Array, spectra: int) -> int:
    """The components above the noise, of which each needs five spectra."""
    return int(np.clip(np.sum(strength > 3 * np.median(strength)), 1, min(spectra // 5, len(strength) // 2 + 1)))
