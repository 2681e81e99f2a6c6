"""Ward's tree over clusters."""

import itertools

import numpy as np

from specloom.kernels.jit import Array


def ward_tree(centres: Array, sizes: Array) -> Array:
    """As SciPy's `linkage` gives it, for clusters that have sizes already. SciPy's own starts from single points."""
    live = {k: (centre, float(size), 1) for k, (centre, size) in enumerate(zip(centres, sizes))}

    def distance(pair: tuple[int, int]) -> float:
        (a, m, _), (b, n, _) = (live[k] for k in pair)
        return float(np.sqrt(2 * m * n / (m + n)) * np.linalg.norm(a - b))

    tree: list[tuple[float, ...]] = []
    while len(live) > 1:
        height = distance(pair := min(itertools.combinations(live, 2), key=distance))
        (a, m, i), (b, n, j) = (live.pop(k) for k in pair)
        live[len(centres) + len(tree)] = (a * m + b * n) / (m + n), m + n, i + j
        tree.append((*pair, height, i + j))
    return np.array(tree, float)
