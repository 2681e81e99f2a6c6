"""Bounding hyperplanes: the facets of the cone that mixtures fill.

After Winterauer et al., Applied Spectroscopy 74 (2020), with a facet fit that holds beyond two components.
`points` are scores (point, pc) scaled so that their error is 1 in every direction. `normals` (facet, pc) are
unit vectors that point inward, so `points @ normals.T` are concentrations, up to a factor for each component.
"""

from dataclasses import dataclass, replace

import numpy as np

from specloom.kernels.angles import unit_rows
from specloom.kernels.jit import Array, kernel
from specloom.kernels.unmixing.sample import ROUNDING

_TOLERANCE = 1.3  # points up to this far inside a facet are taken to lie on it
_OUTLIER = 3.0  # points further outside than this pull no harder
_AS_FLAT = 10.0  # times the least scatter. An axis with no more holds mostly noise, and may be part of the normal
_STARTS = 4
_MOST_REFITS = 300
_SETTLED = 2e-3


@dataclass(frozen=True)
class Cone:
    normals: Array
    anchors: Array  # (vertex, pc): the purest measured points
    anchor_weight: float
    converged: bool = True

    @property
    def vertices(self) -> Array:
        """Rows such that `points == (points @ normals.T) @ vertices`."""
        return np.linalg.inv(self.normals).T


def error_whitener(noise: Array, misfit: float, largest: float) -> tuple[Array, float]:
    """The matrix that gives scores an error of 1 in every direction, and the share of that error which is misfit.

    `noise` is the scores' covariance under noise, and `largest` the first eigenvalue.
    """
    variances, directions = np.linalg.eigh(noise + (misfit + ROUNDING * largest) * np.eye(len(noise)))
    return (directions / np.sqrt(variances)) @ directions.T, misfit / (misfit + np.trace(noise) / len(noise) + 1e-300)


def point_errors(remainder: Array, typical: float, largest: float) -> Array:
    """Each spectrum's relative error within the subspace, judged by its distance from the subspace."""
    if typical**2 <= ROUNDING * largest:  # then the remainders say nothing
        return np.ones(len(remainder))
    return np.maximum(remainder / typical, 0.3)


def fit_cone(points: Array, misfit_share: float = 0.0, seed: int = 0, guess: Array | None = None) -> Cone:
    """Fit the hyperplanes that bound a cloud of mixtures, whose edges are the pure spectra.

    Of the cones reached from several starts, the smallest that holds the points is kept.

    Parameters
    ----------
    points : (point, pc)
        Scores, scaled so that their error is 1 in every direction.
    misfit_share
        The part of that error's variance which is not noise. Noise averages out over many points and misfit does
        not, so the more misfit there is, the closer the facets stay to the purest points.
    seed
        Decides the starts.
    guess : (pc, pc)
        Points thought to lie near the edges, as one more start.

    Returns
    -------
    Cone
        Its inward `normals`, its `vertices`, and whether it `converged`.

    References
    ----------
    Winterauer et al., Applied Spectroscopy 74 (2020), doi:10.1177/0003702820920688.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> pure = np.array([[500.0, 100], [100, 500]])
    >>> points = rng.dirichlet([0.3, 0.3], 2000) @ pure + rng.normal(size=(2000, 2))
    >>> vertices = kernels.fit_cone(points).vertices
    >>> np.sort(vertices[:, 0] / vertices[:, 1]).round(1).tolist()
    [0.2, 5.0]
    """
    points = np.ascontiguousarray(points, float)
    if points.shape[1] == 1:
        direction = np.array([[1.0 if points.sum() >= 0 else -1.0]])
        return Cone(direction, direction, 0.0)
    rng = np.random.default_rng(seed)
    weight = 1 + 100 * misfit_share
    best, lowest = None, np.inf
    starts: list[set[int]] = []
    for attempt in range(_STARTS + (guess is not None)):
        corners, anchors = purest_points(points, rng if attempt else None, guess if attempt == _STARTS else None)
        if set(corners) in starts:
            continue
        starts.append(set(corners))
        start = Cone(unit_rows(np.linalg.pinv(anchors).T), anchors, weight)
        cone = _settle(points, start)
        if _log_volume(points, cone.normals) > _log_volume(points, start.normals) + len(anchors):
            cone = replace(start, converged=False)  # two facets fell together
        score = _score(points, cone.normals)
        if best is None or score < lowest - 0.02:  # a tie goes to the first, so rounding cannot change the choice
            best, lowest = cone, score
    assert best is not None
    return best


def facet_scatter(points: Array, normals: Array, weights: Array) -> tuple[Array, Array]:
    """For each facet, the scatter matrix and number of the points on or outside it. Both add over blocks."""
    return _scatter(np.ascontiguousarray(points, float), points @ normals.T, weights)


def refit_facets(cone: Cone, scatter: Array, support: Array) -> tuple[Cone, float]:
    """One least-squares refit of every facet, and the most that one moved at its own points.

    The normal is the axis of least scatter. Nearly all points also lie on the facet of a faint, rare component, so
    several axes may tie. Then it is that blend of them which points most towards the facet's own vertex.
    """
    is_held, counts = support > 1e-3, np.maximum(support, 1e-3)
    sizes, axes = np.linalg.eigh(scatter / counts[:, None, None] + _pulls(cone))
    excess = sizes / np.maximum(sizes[:, :1], 1e-12 * sizes[:, -1:] + 1e-300) - 1
    blend = np.einsum("ki,kij->kj", cone.anchors, axes) / (1 + np.maximum(excess / _AS_FLAT, 0) ** 4)
    normals = unit_rows(np.einsum("kij,kj->ki", axes, blend))
    normals *= np.where((normals * cone.normals).sum(axis=1, keepdims=True) < 0, -1, 1)
    steps = (normals - cone.normals) * is_held[:, None]
    moved = np.sqrt(np.abs(np.einsum("ki,kij,kj->k", steps, scatter, steps) / counts).max())
    return replace(cone, normals=cone.normals + steps), float(moved)


def _pulls(cone: Cone) -> Array:
    """(facet, pc, pc): a scatter that holds each facet near the other anchors, the more so the lower its own stands."""
    heights = np.abs((unit_rows(np.linalg.pinv(cone.anchors).T) * cone.anchors).sum(axis=1))
    weights = cone.anchor_weight / np.maximum(heights, 1e-6)[:, None] ** 2 * (1 - np.eye(len(heights)))
    return np.asarray(cone.anchors.T * weights[:, None] @ cone.anchors)


def _settle(points: Array, cone: Cone) -> Cone:
    weights = np.ones(len(points))
    for _ in range(_MOST_REFITS):
        cone, moved = refit_facets(cone, *facet_scatter(points, cone.normals, weights))
        if moved < _SETTLED:
            break
    return replace(cone, converged=moved < 10 * _SETTLED)


def purest_points(
    points: Array, rng: np.random.Generator | None, guess: Array | None = None
) -> tuple[list[int], Array]:
    """The points that span the largest volume, and the mean of the few most like each of them."""
    count, rank = points.shape
    # Bright points count by direction alone. Faint ones, whose direction is noise, are drawn in.
    directions = points / (np.linalg.norm(points, axis=1, keepdims=True) + 12 * np.sqrt(rank))
    left, corners = directions.copy(), []
    for _ in range(rank):
        reach = np.einsum("ij,ij->i", left, left) if rng is None else np.abs(left @ rng.normal(size=rank))
        corners.append(int(np.argmax(reach)))
        axis = unit_rows(left[corners[-1:]])[0]
        left -= np.outer(left @ axis, axis)
    if guess is not None:
        corners = np.argmax(unit_rows(guess) @ directions.T, axis=1).tolist()
    for _ in range(4):
        before = corners.copy()
        for k in range(rank):
            corners[k] = int(np.argmax(np.abs(directions @ np.linalg.pinv(directions[corners])[:, k])))
        if corners == before:
            break
    vertices, most = directions[corners], max(1, count // (100 * rank))
    for _ in range(3):
        shares = directions @ np.linalg.pinv(vertices)
        groups = [np.argpartition(-share, most - 1)[:most] for share in shares.T]
        # A component may fill fewer points than a group holds.
        groups = [group[share[group] >= 0.5 * share.max()] for group, share in zip(groups, shares.T)]
        vertices = np.stack([directions[group].mean(axis=0) for group in groups])
    return corners, np.stack([points[group].mean(axis=0) for group in groups])


def _log_volume(points: Array, normals: Array) -> float:
    heights = np.maximum(points @ normals.T, 0).mean(axis=0) + 1
    return float(np.log(heights).sum() - np.linalg.slogdet(normals)[1])


def _score(points: Array, normals: Array) -> float:
    """The negative log-likelihood of exponential concentrations with heavy-tailed errors; lower is better."""
    outside = np.maximum(-points @ normals.T, 0)
    near = np.minimum(outside, _OUTLIER)
    return _log_volume(points, normals) + float((near * (outside - near / 2)).sum() / len(points))


@kernel
def _scatter(points: Array, distances: Array, weights: Array) -> tuple[Array, Array]:
    count, rank = points.shape
    scatter, support = np.zeros((rank, rank, rank)), np.zeros(rank)
    for n in range(count):
        for k in range(rank):
            distance = distances[n, k]
            # A soft edge makes the fit a continuous function of the data.
            ramp = min((_TOLERANCE - distance) / 1.5 + 0.5, 1.0)
            if ramp > 0:
                weight = weights[n] * ramp * ramp * (3 - 2 * ramp) / max(1.0, -distance / _OUTLIER)
                support[k] += weight
                for i in range(rank):
                    scaled = weight * points[n, i]
                    for j in range(rank):
                        scatter[k, i, j] += scaled * points[n, j]
    return scatter, support
