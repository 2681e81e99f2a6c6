"""Fitting the bounding hyperplanes to a map of any size: on a sample first, then on every block."""

from dataclasses import dataclass

import numpy as np

from specloom.geometry.blocks import Block, map_grid
from specloom.kernels.subspace.rank import noise_edge
from specloom.kernels.unmixing.cone import Cone, error_whitener, facet_scatter, fit_cone, point_errors, refit_facets
from specloom.kernels.unmixing.sample import Sample
from specloom.models.subspace.scores import Scores, Tile
from specloom.models.unmixing.mixture import Model, plain_model
from specloom.models.unmixing.sampling import Drawn
from specloom.runtime.job import Job
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array

_MOST_ROUNDS = 30
_SETTLED = 0.02  # noise deviations


@dataclass(frozen=True)
class _Points:
    """Turns stored scores into points whose error is 1 in every direction."""

    model: Model
    whitener: Array
    typical_remainder: float
    largest: float

    def of(self, spectra: Tile | Sample) -> Array:
        scores = self.model.without_fringes(spectra)
        errors = point_errors(np.sqrt(self.model.squared_misfit(scores, spectra)), self.typical_remainder, self.largest)
        return scores @ self.model.amounts @ self.whitener / errors[:, None]


def find_vertices(job: Job, drawn: Drawn, span: Model | None = None, guess: Array | None = None) -> tuple[Array, bool]:
    """The pure spectra as mixtures (component, component) of the rows of `span`, and whether the fit settled.

    By default those rows are the principal components. `guess` holds the scores of spectra thought to be nearly pure.
    """
    sample, noise = drawn.sample, drawn.space.score_noise
    span = span or plain_model(np.eye(len(noise)), drawn.space)
    left = span.without_fringes(sample) @ span.unexplained
    variances, directions = np.linalg.eigh((left.T * sample.stands_for) @ left / sample.stands_for.sum())
    edge = noise_edge(int(sample.stands_for.sum()), len(drawn.space.axis))
    strongest = span.unexplained @ directions[:, -1]
    misfit = max(variances[-1] / edge - strongest @ noise @ strongest, drawn.misfit)
    whitener, share = error_whitener(span.amounts.T @ noise @ span.amounts, misfit, drawn.largest)
    points = _Points(span, whitener, float(np.sqrt(drawn.remainder**2 + variances.sum())), drawn.largest)

    start = None if guess is None else guess @ span.amounts @ whitener
    fitted = job.once("cone", "Fitting the cone", _fit, (points.of(sample), share, drawn.seed, start))
    cone = Cone(fitted["normals"], fitted["anchors"], float(fitted["anchor_weight"]), bool(fitted["converged"]))
    settled, tiles = drawn.is_whole or len(whitener) == 1 or not cone.converged, map_grid(job.plan.cube.shape)
    for attempt in range(_MOST_ROUNDS):
        if settled:
            break
        shared = (span.reading(drawn.scores), points, cone.normals)
        sums = job.total(f"facets-{attempt}", "Refitting the cone", _scatter_tile, shared, tiles)
        cone, moved = refit_facets(cone, sums["scatter"], sums["support"])
        settled = moved < _SETTLED
    return np.linalg.pinv(cone.normals @ whitener).T, settled and cone.converged


def _fit(shared: tuple[Array, float, int, Array | None], _: None) -> BlockResult:
    return vars(fit_cone(*shared))


def _scatter_tile(shared: tuple[Scores, _Points, Array], block: Block) -> BlockResult:
    scores, points, normals = shared
    scatter, support = facet_scatter(points.of(scores.read(block)), normals)
    return {"scatter": scatter, "support": support}
