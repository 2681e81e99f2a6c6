"""The centres of clusters: from the parts that gaps leave, joined or cut to their number, and settled by k-means."""

import itertools

import numpy as np

from specloom.kernels.clustering.gaps import Part, parts_apart
from specloom.kernels.clustering.k_means import k_means, nearest
from specloom.kernels.jit import Array

_MOST_CUTS = 7  # where there is no gap
_ALIKE = np.radians(10) ** 2  # the squared spread of one kind of spectrum, as points of unit length


def find_centres(points: Array, count: int | None, rng: np.random.Generator, noise: float = 0.0) -> tuple[Array, bool]:
    """Of `count` clusters, or of as many as lie apart. Also says whether gaps describe the points.

    `noise` is a point's mean squared error.
    """
    parts = parts_apart(whole := Part(points), rng)
    if (has_gaps := _are_kinds(parts, whole, noise)) or count:
        return _centres_of(whole.points, parts, count or len(parts)), has_gaps
    tried = [_centres_of(whole.points, parts, len(parts) + cuts + 1) for cuts in range(_MOST_CUTS)]
    return max(tried, key=lambda centres: _silhouette(whole.points, centres)), False


def _are_kinds(parts: list[Part], whole: Part, noise: float) -> bool:
    """Whether parts differ more from each other than within. A rare one beside a wide range of blends is not enough."""
    within = sum(np.trace(part.scatter) for part in parts) / len(whole)
    of_centres = np.var([part.centre for part in parts], axis=0).sum()
    of_points = np.trace(whole.scatter) / len(whole) - within
    return len(parts) > 1 and bool(within - noise < min(of_centres, max(of_points, _ALIKE)))


def _centres_of(points: Array, apart: list[Part], count: int) -> Array:
    parts = _joined(apart, count) if count <= len(apart) else _cut(apart, count)
    means = k_means(points, np.array([part.centre for part in parts]))
    if len(apart) == 1:
        return means
    # Blends at borders pull a large class's mean off its peak, and can draw a small class's centre away altogether.
    medians = np.array([np.median(part.points, axis=0) for part in parts])
    return max(means, medians, key=lambda centres: _agreement(parts, centres))


def _joined(parts: list[Part], count: int) -> list[Part]:
    parts = list(parts)

    def cost(pair: tuple[int, int]) -> float:
        """Ward's, with the roots of the sizes, so that a small class is not the first to go."""
        a, b = (parts[k] for k in pair)
        return float(np.sum((a.centre - b.centre) ** 2) / (len(a) ** -0.5 + len(b) ** -0.5))

    while len(parts) > count:
        kept, gone = min(itertools.combinations(range(len(parts)), 2), key=cost)
        parts[kept] += parts.pop(gone)
    return parts


def _cut(parts: list[Part], count: int) -> list[Part]:
    """The widest is halved each time."""
    parts = list(parts)
    while len(parts) < count:
        axes = [np.linalg.eigh(part.scatter) for part in parts]
        widest = int(np.argmax([spread[-1] for spread, _ in axes]))
        part, (spread, directions) = parts[widest], axes[widest]
        reach = directions[:, -1] * np.sqrt(max(spread[-1], 0) / len(part))
        side = nearest(part.points, k_means(part.points, part.centre + np.outer([-1, 1], reach))) == 1
        if side.all() or not side.any():  # there are no more different points
            break
        parts[widest : widest + 1] = part.cut(side)
    return parts


def _agreement(parts: list[Part], centres: Array) -> float:
    """Jaccard's index between each part and the points nearest to its centre. A small part counts like a large one."""
    table = np.array([np.bincount(nearest(part.points, centres), minlength=len(centres)) for part in parts])
    return float(np.mean(np.diag(table) / (table.sum(axis=0) + table.sum(axis=1) - np.diag(table))))


def _silhouette(points: Array, centres: Array) -> float:
    """The simplified one, from the distances to the nearest two centres."""
    squares = np.maximum((points**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1) - 2 * points @ centres.T, 1e-300)
    return float(1 - np.mean(np.sqrt(np.divide(*np.sort(squares, axis=1)[:, :2].T)))) if len(centres) > 1 else 0.0
