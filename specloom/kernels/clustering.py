"""Clusters of points: k-means, started so that small classes are kept, and their number from the gaps between them."""

import itertools
import math

import numpy as np

from specloom.kernels.jit import Array, kernel

_PIECES = 32  # into which the points are first cut
_ROUNDS = 50
_DIP, _SURE = 0.5, 2.5  # two clusters are apart if the density between them falls to this share, by so many deviations
_MOST_CUTS = 8  # of points that have no gap


class _Part:
    def __init__(self, points: Array) -> None:
        self.points, self.centre = points, points.mean(axis=0)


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


def find_centres(points: Array, count: int | None, rng: np.random.Generator) -> tuple[Array, bool]:
    """Of `count` clusters, or of as many as lie apart. Also says whether there is a gap between any."""
    points = np.asfortranarray(points)  # NumPy sums short rows far faster if they lie by columns
    parts = _parts_apart(points, rng)
    has_gaps = len(parts) > 1
    if count is None and not has_gaps:
        tried = [_centres_of(points, parts, cuts) for cuts in range(2, _MOST_CUTS + 1)]
        return max(tried, key=lambda centres: _silhouette(points, centres)), False
    return _centres_of(points, parts, count or len(parts)), has_gaps


def _parts_apart(points: Array, rng: np.random.Generator) -> list[Array]:
    """Many small pieces, seeded by k-means++, are joined wherever no gap parts them."""
    seeds, gaps = [int(rng.integers(len(points)))], np.full(len(points), np.inf)
    while len(seeds) < min(_PIECES, len(points) // 4 + 1):
        steps = points - points[seeds[-1]]
        if not (gaps := np.minimum(gaps, np.einsum("ij,ij->i", steps, steps))).any():
            break
        seeds.append(rng.choice(len(points), p=gaps / gaps.sum()))
    labels = nearest(points, k_means(points, points[seeds], 10))
    parts = {int(label): _Part(points[labels == label]) for label in np.unique(labels)}
    closeness = {pair: _closeness(*(parts[k] for k in pair)) for pair in itertools.combinations(parts, 2)}
    while closeness and closeness[pair := max(closeness, key=lambda pair: closeness[pair])] > 0:
        kept, gone = pair
        parts[kept] = _Part(np.vstack([parts[kept].points, parts.pop(gone).points]))
        closeness = {
            other: _closeness(*(parts[k] for k in other)) if kept in other else value
            for other, value in closeness.items()
            if gone not in other
        }
    return [part.points for part in parts.values()]


def _closeness(first: _Part, second: _Part) -> float:
    """0 if the two lie apart along the line between them. Otherwise their spread along it, over its length."""
    step, counts = second.centre - first.centre, np.zeros(5, np.int64)
    squared = float(step @ step)
    along = step / max(squared, 1e-300)
    spread = _tally(first.points @ along, counts, 0) + _tally(second.points @ along, counts, 1)
    start, *between, end = counts.tolist()
    peak, dip = min(start, end), min(between)
    is_apart = dip < _DIP * peak and peak - dip > _SURE * math.sqrt(peak + dip)
    return 0.0 if is_apart else spread + 1e-9 / (1 + squared)


@kernel
def _tally(places: Array, counts: Array, end: int) -> float:
    """Count points by the nearest quarter of a line, at whose `end` (0 or 1) their mean is. Returns their deviation."""
    mean = squares = 0.0
    for place in places:
        mean += place / len(places)
    for place in places:
        squares += (place - mean) ** 2
        quarter = 4 * (place - mean + end) + 0.5
        if 0 <= quarter < 5:
            counts[int(quarter)] += 1
    return math.sqrt(squares / len(places))


def _centres_of(points: Array, parts: list[Array], count: int) -> Array:
    parts = list(parts)

    def cost(pair: tuple[int, int]) -> float:
        """Ward's, with the roots of the sizes, so that a small class is not the first to go."""
        a, b = (parts[k] for k in pair)
        return float(np.sum((a.mean(axis=0) - b.mean(axis=0)) ** 2) / (len(a) ** -0.5 + len(b) ** -0.5))

    while len(parts) > count:
        kept, gone = min(itertools.combinations(range(len(parts)), 2), key=cost)
        parts[kept] = np.vstack([parts[kept], parts.pop(gone)])
    while len(parts) < count:
        axes = [np.linalg.eigh((own := part - part.mean(axis=0)).T @ own) for part in parts]
        widest = int(np.argmax([spread[-1] for spread, _ in axes]))
        part, (spread, directions) = parts[widest], axes[widest]
        reach = directions[:, -1] * np.sqrt(max(spread[-1], 0) / len(part))
        side = nearest(part, k_means(part, part.mean(axis=0) + np.outer([-1, 1], reach))) == 1
        if side.all() or not side.any():  # there are no more different points
            break
        parts[widest : widest + 1] = part[side], part[~side]
    return k_means(points, np.array([part.mean(axis=0) for part in parts]))


def _silhouette(points: Array, centres: Array) -> float:
    """The simplified one, from the distances to the nearest two centres."""
    squares = np.maximum((points**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1) - 2 * points @ centres.T, 1e-300)
    return float(1 - np.mean(np.sqrt(np.divide(*np.sort(squares, axis=1)[:, :2].T)))) if len(centres) > 1 else 0.0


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
