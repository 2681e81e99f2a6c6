"""The typical spectrum of a material that varies from place to place, as leaves and soils do."""

import numpy as np

from specloom.kernels.angles import unit_rows
from specloom.kernels.jit import Array

_PURE = 0.75  # the share of one material from which a spectrum is taken to be of it
_ROUNDS = 20


def typical_vertices(scores: Array, weights: Array, vertices: Array) -> Array:
    """Move the cone's edges, which are each material's extremes, to the mean direction of its pure spectra.

    That needs areas of pure materials, so the edges stay unless a third of the spectra, by `weights`, are pure.
    """
    directions, typical = unit_rows(scores), unit_rows(vertices)
    for _ in range(_ROUNDS):
        amounts = np.maximum(directions @ np.linalg.pinv(typical), 0)
        pure = (amounts > _PURE * amounts.sum(axis=1, keepdims=True)).T * weights
        typical = np.where(pure.any(axis=1)[:, None], unit_rows(pure @ directions), typical)
    return typical if pure.sum() > weights.sum() / 3 else vertices
