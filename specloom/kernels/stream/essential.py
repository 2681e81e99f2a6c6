"""The essential spectra, and the order in which KF-OSU's protocol P2 takes them (Algorithm 5)."""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2

from specloom.kernels.jit import Array

ESSENTIAL, _CLUSTERS = 400, 50


def peel_hull(points: Array, rng: np.random.Generator) -> Array:
    """Indices of the outer layers of a cloud.

    A layer is its extremes along many directions. Unlike an exact hull, that is cheap in any dimension.
    """
    if len(points) <= ESSENTIAL:
        return np.arange(len(points))
    directions = rng.normal(size=(points.shape[1], 256)) / np.maximum(points.std(axis=0), 1e-300)[:, None]
    reach, chosen = (points @ directions).T.copy(), np.zeros(0, int)
    while len(chosen) < ESSENTIAL:
        layer = np.unique(reach.argmax(axis=1))
        reach[:, layer], chosen = -np.inf, np.r_[chosen, layer]
    return chosen


def essential_order(points: Array, rng: np.random.Generator) -> Array:
    """Round after round, the essential point nearest to the centre of each cluster, shuffled within the round."""
    outer = peel_hull(points, rng)
    with warnings.catch_warnings(action="ignore"):  # an empty cluster does no harm
        centres = kmeans2(points[outer], min(_CLUSTERS, len(outer)), minit="points", rng=rng)[0]
    distances = np.linalg.norm(centres[:, None] - points[outer], axis=2)
    order: list[int] = []
    while len(order) < len(outer):
        taken = []
        for row in distances[: len(outer) - len(order)]:
            taken.append(int(row.argmin()))
            distances[:, taken[-1]] = np.inf
        order += rng.permutation(taken).tolist()
    return outer[order]
