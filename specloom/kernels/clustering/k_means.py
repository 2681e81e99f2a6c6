"""K-means, and the nearest of some centres."""

import numpy as np

from specloom.kernels.jit import Array, kernel

_ROUNDS = 50


def nearest(points: Array, centres: Array, squares: Array | None = None) -> Array:
    """`squares` are the centres' squared lengths, if they reach out of the points' space."""
    return _highest(centres @ points.T, (centres**2).sum(axis=1) / 2 if squares is None else squares / 2)


@kernel
def _highest(products: Array, offsets: Array) -> Array:
    """For each column, the row that is highest above its offset. NumPy's `argmax` is slow over so few."""
    best, rows = np.full(products.shape[1], -np.inf), np.zeros(products.shape[1], np.int64)
    for k in range(len(products)):
        for j in range(len(best)):
            value = products[k, j] - offsets[k]
            rows[j], best[j] = (k, value) if value > best[j] else (rows[j], best[j])
    return rows


def k_means(points: Array, centres: Array, rounds: int = _ROUNDS) -> Array:
    """Lloyd's iteration. A centre that loses all its points stays where it is."""
    centres, labels = centres.copy(), np.zeros(0, int)
    for _ in range(rounds):
        if np.array_equal(labels, labels := nearest(points, centres)):
            break
        sizes = np.bincount(labels, minlength=len(centres))
        sums = np.array([np.bincount(labels, column, len(centres)) for column in points.T]).T
        centres[sizes > 0] = sums[sizes > 0] / sizes[sizes > 0, None]
    return centres


def spread_seeds(points: Array, count: int, rng: np.random.Generator) -> Array:
    """By k-means++. There are fewer if there are no more different points."""
    seeds, squares = [int(rng.integers(len(points)))], np.full(len(points), np.inf)
    while len(seeds) < count:
        steps = points - points[seeds[-1]]
        if not (squares := np.minimum(squares, np.einsum("ij,ij->i", steps, steps))).any():
            break
        seeds.append(rng.choice(len(points), p=squares / squares.sum()))
    return points[seeds]
