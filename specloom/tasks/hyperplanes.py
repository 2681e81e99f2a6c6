"""Fitting the bounding hyperplanes to a map of any size: on a sample first, then on every block."""

from dataclasses import dataclass

import numpy as np

from specloom.kernels.cone import Cone, facet_scatter, fit_cone, refit_facets
from specloom.storage.arrays import Array
from specloom.storage.blocks import Block, map_grid
from specloom.storage.ledger import Entry
from specloom.tasks.scores import Scores, Tile
from specloom.tasks.stage import Job

_SAMPLE = 16_000
_MOST_ROUNDS = 30
_SETTLED = 0.02  # noise deviations


@dataclass(frozen=True)
class _Points:
    """Turns stored scores into points whose error is 1 in every direction."""

    scores: Scores
    whitener: Array
    typical_remainder: float

    def of(self, tile: Tile) -> Array:
        # A spectrum far from the subspace is, by the same cause, uncertain within it.
        error = np.maximum(tile.remainder / self.typical_remainder, 0.3) if self.typical_remainder else np.ones(1)
        return tile.scores @ self.whitener / error[:, None]


def score_noise(job: Job) -> Array:
    """The covariance (pc, pc) of the noise in the scores."""
    frame = job.result.read("reduce/basis") * job.result.read("reduce/weights")
    return (frame * job.result.read("reduce/noise")) @ frame.T


def find_vertices(job: Job) -> tuple[Array, bool]:
    """The scores (component, pc) of the pure spectra, and whether the fit settled."""
    scan, reduce = job.summary("scan"), job.summary("reduce")
    noise, eigenvalues = score_noise(job), job.result.read("reduce/eigenvalues")
    rank, misfit = len(noise), reduce["misfit"]
    variances, directions = np.linalg.eigh(noise + (misfit + 1e-8 * eigenvalues[0]) * np.eye(rank))
    whitener = (directions / np.sqrt(variances)) @ directions.T
    exact = scan["remainder"] ** 2 < 1e-8 * eigenvalues[0]  # then the remainders are rounding, and say nothing
    points = _Points(Scores.of(job.result), whitener, 0.0 if exact else scan["remainder"])

    tiles, seed = map_grid(job.plan.cube.shape), job.plan.recipe.seed
    usable = scan["spectra"] - sum(scan["masked"].values())
    shared = (points, np.maximum(scan["power"], 1e-12 * eigenvalues[0]), _SAMPLE / usable, seed)
    sample = np.vstack([entry["points"] for entry in job.each("sample", "Sampling", _sample_tile, shared, tiles)])
    fitted = job.once(
        "cone", "Fitting the cone", _fit, (sample, misfit / (misfit + np.trace(noise) / rank + 1e-300), seed)
    )
    cone = Cone(fitted["normals"], fitted["anchors"], float(fitted["anchor_weight"]), bool(fitted["converged"]))

    settled = len(sample) == usable or rank == 1 or not cone.converged
    for attempt in range(_MOST_ROUNDS):
        if settled:
            break
        sums = job.total(f"facets-{attempt}", "Refitting the cone", _scatter_tile, (points, cone.normals), tiles)
        cone, moved = refit_facets(cone, sums["scatter"], sums["support"])
        settled = moved < _SETTLED
    return np.linalg.pinv(cone.normals @ whitener).T, settled and cone.converged


def _sample_tile(shared: tuple[_Points, Array, float, int], block: Block) -> Entry:
    """Draw mostly by leverage, so that a rare component is as well represented as a common one."""
    points, power, rate, seed = shared
    tile = points.scores.read(block)
    leverage = (tile.scores**2 / power).mean(axis=1)  # 1 on average
    chance = np.random.default_rng([seed, *(part.start for part in block)]).random(len(tile.usable))[tile.usable]
    return {"points": points.of(tile)[(chance < rate * (0.25 + 0.75 * leverage)) | (rate >= 1)]}


def _fit(shared: tuple[Array, float, int], _: None) -> Entry:
    return vars(fit_cone(*shared))


def _scatter_tile(shared: tuple[_Points, Array], block: Block) -> Entry:
    points, normals = shared
    scatter, support = facet_scatter(points.of(points.scores.read(block)), normals)
    return {"scatter": scatter, "support": support}
