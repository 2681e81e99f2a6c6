"""The groups of points that gaps part, however small they are.

Many small pieces are compared in pairs, nearest first. A pair with no valley between them is joined, and any other
is cut anew along its valley. Magland's ISO-SPLIT works much so, with another test for a valley.
"""

import numpy as np

from specloom.kernels.clustering.k_means import k_means, nearest, spread_seeds
from specloom.kernels.jit import Array, kernel

_PIECES, _ROUNDS = 32, 3  # into which the points are first cut, and the rounds of k-means that do that
_BINS = 6  # between two centres. Coarser ones would blur a sharp peak with the blends beside it
_DIP, _SURE = 0.4, 2.5  # in a valley the count falls to this share of the lower peak, and by so many deviations
_SHRINKAGE = 4  # the ridge on a pair's scatter, in mean squared spreads. Without it, few points always lie apart
_PASSES = 3  # over all pairs, since a new cut may close an earlier valley


class Part:
    def __init__(self, points: Array) -> None:
        self.points, self.centre = np.asfortranarray(points), np.full(len(points), 1 / len(points)) @ points
        offsets = self.points - self.centre
        self.scatter = offsets.T @ offsets

    def __len__(self) -> int:
        return len(self.points)

    def __add__(self, other: "Part") -> "Part":
        return Part(np.vstack([self.points, other.points]))

    def cut(self, side: Array) -> tuple["Part", "Part"]:
        return Part(self.points[~side]), Part(self.points[side])


def parts_apart(whole: Part, rng: np.random.Generator) -> list[Part]:
    parts = _pieces(whole, rng)
    for _ in range(_PASSES):
        if len(parts) == len(parts := _compared(parts)):
            break
    return parts


def _pieces(whole: Part, rng: np.random.Generator) -> list[Part]:
    """Weak directions are stretched, halfway to whitening, so that a small class in one gets a piece of its own."""
    variances, directions = np.linalg.eigh(whole.scatter)
    stretch = np.maximum(variances, 1e-12 * variances[-1] + 1e-300) ** -0.25
    stretched = ((directions * stretch / stretch[-1]).T @ whole.points.T).T
    seeds = spread_seeds(stretched, min(_PIECES, len(whole) // 4 + 1), rng)
    labels = nearest(stretched, k_means(stretched, seeds, _ROUNDS))
    return [Part(whole.points[labels == label]) for label in np.unique(labels)]


def _compared(pieces: list[Part]) -> list[Part]:
    """After each pair was either joined or cut anew."""
    parts, centres = dict(enumerate(pieces)), np.array([piece.centre for piece in pieces])
    is_open = ~np.eye(len(parts), dtype=bool)
    while is_open.any():
        distances = np.where(is_open, np.linalg.norm(centres[:, None] - centres, axis=-1), np.inf)
        a, b = divmod(int(distances.argmin()), len(centres))
        both = parts[a] + parts[b]
        if (side := _beyond_valley(parts[a], parts[b], both.points)) is None:
            del parts[b]
            parts[a], others = both, [k for k in parts if k != a]
            is_open[b], is_open[:, b], is_open[a, others], is_open[others, a] = False, False, True, True
        else:
            parts[a], parts[b] = both.cut(side)
            is_open[a, b] = is_open[b, a] = False
        centres[list(parts)] = [part.centre for part in parts.values()]
    return list(parts.values())


def _beyond_valley(first: Part, second: Part, points: Array) -> Array | None:
    """Which of their points lie beyond the clearest valley, if there is one.

    It is sought along the line between them, and along Fisher's direction, in which blends at borders count less.
    """
    step, scatter = second.centre - first.centre, first.scatter + second.scatter
    ridge = _SHRINKAGE * np.trace(scatter) / len(points) + 1e-30
    clearest, side = _SURE, None
    for direction in (step, np.linalg.solve(scatter + ridge * np.eye(len(step)), step)):
        places = (points @ direction - first.centre @ direction) / max(float(step @ direction), 1e-300)
        depth, place = _valley(places)
        if depth > clearest:
            clearest, side = depth, places > place
    return side


@kernel
def _valley(places: Array) -> tuple[float, float]:
    """Its depth in deviations, and its place. The two centres are at 0 and 1, and either peak may lie beyond them."""
    counts = np.zeros(3 * _BINS + 1)
    for place in places:
        position = (place + 1) * _BINS + 0.5
        if 0 <= position < len(counts):
            counts[int(position)] += 1
    deepest, at = 0.0, 0.0
    for k in range(1, len(counts) - 1):
        before = after = 0.0
        for other in range(len(counts)):
            before, after = max(before, counts[other] * (other < k)), max(after, counts[other] * (other > k))
        peak, place = min(before, after), k / _BINS - 1
        if counts[k] < _DIP * peak:
            depth = (peak - counts[k]) / np.sqrt(peak + counts[k]) - 1e-3 * abs(place - 0.5)  # a tie goes to the middle
            deepest, at = (depth, place) if depth > deepest else (deepest, at)
    return deepest, at
