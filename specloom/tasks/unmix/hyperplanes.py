"""Fitting the bounding hyperplanes to a map of any size: on a sample first, then on every block."""

from dataclasses import dataclass

import numpy as np

from specloom.kernels.unmixing.cone import Cone, error_whitener, facet_scatter, fit_cone, point_errors, refit_facets
from specloom.runtime.job import Job
from specloom.storage.arrays import Array
from specloom.storage.blocks import Block, map_grid, random_for
from specloom.storage.checkpoints import BlockResult
from specloom.tasks.scan.scores import Scores, Tile
from specloom.tasks.scan.work import usable_count

_SAMPLE = 16_000
_MOST_ROUNDS = 30
_SETTLED = 0.02  # noise deviations


@dataclass(frozen=True)
class _Points:
    """Turns stored scores into points whose error is 1 in every direction."""

    scores: Scores
    whitener: Array
    typical_remainder: float
    largest: float

    def of(self, tile: Tile) -> Array:
        return tile.scores @ self.whitener / point_errors(tile.remainder, self.typical_remainder, self.largest)[:, None]


def score_noise(job: Job) -> Array:
    """The covariance (pc, pc) of the noise in the scores."""
    frame = job.result.read("reduce/basis") * job.result.read("reduce/weights")
    return (frame * job.result.read("reduce/noise")) @ frame.T


def find_vertices(job: Job) -> tuple[Array, bool]:
    """The scores (component, pc) of the pure spectra, and whether the fit settled."""
    scan, reduce = job.summary("scan"), job.summary("reduce")
    noise, eigenvalues = score_noise(job), job.result.read("reduce/eigenvalues")
    whitener, share = error_whitener(noise, reduce["misfit"], eigenvalues[0])
    points = _Points(Scores.of(job.result), whitener, scan["remainder"], eigenvalues[0])

    tiles, seed = map_grid(job.plan.cube.shape), job.plan.recipe.seed
    usable = usable_count(job)
    shared = (points, np.maximum(scan["power"], 1e-12 * eigenvalues[0]), _SAMPLE / usable, seed)
    sample = np.vstack([entry["points"] for entry in job.each("sample", "Sampling", _sample_tile, shared, tiles)])
    fitted = job.once("cone", "Fitting the cone", _fit, (sample, share, seed))
    cone = Cone(fitted["normals"], fitted["anchors"], float(fitted["anchor_weight"]), bool(fitted["converged"]))

    settled = len(sample) == usable or len(noise) == 1 or not cone.converged
    for attempt in range(_MOST_ROUNDS):
        if settled:
            break
        sums = job.total(f"facets-{attempt}", "Refitting the cone", _scatter_tile, (points, cone.normals), tiles)
        cone, moved = refit_facets(cone, sums["scatter"], sums["support"])
        settled = moved < _SETTLED
    return np.linalg.pinv(cone.normals @ whitener).T, settled and cone.converged


def _sample_tile(shared: tuple[_Points, Array, float, int], block: Block) -> BlockResult:
    """Draw mostly by leverage, so that a rare component is as well represented as a common one."""
    points, power, rate, seed = shared
    tile = points.scores.read(block)
    leverage = (tile.scores**2 / power).mean(axis=1)  # 1 on average
    chance = random_for(block, seed).random(len(tile.usable))[tile.usable]
    return {"points": points.of(tile)[(chance < rate * (0.25 + 0.75 * leverage)) | (rate >= 1)]}


def _fit(shared: tuple[Array, float, int], _: None) -> BlockResult:
    return vars(fit_cone(*shared))


def _scatter_tile(shared: tuple[_Points, Array], block: Block) -> BlockResult:
    points, normals = shared
    scatter, support = facet_scatter(points.of(points.scores.read(block)), normals)
    return {"scatter": scatter, "support": support}
