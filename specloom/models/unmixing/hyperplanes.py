"""Fitting the bounding hyperplanes to a map of any size: on a sample first, then on every tile."""

from dataclasses import dataclass

import numpy as np

from specloom.geometry.blocks import Block
from specloom.geometry.coordinates import Array
from specloom.kernels.subspace.rank import noise_edge
from specloom.kernels.unmixing.cone import Cone, error_whitener, facet_scatter, fit_cone, point_errors, refit_facets
from specloom.kernels.unmixing.sample import Sample, are_lit
from specloom.kernels.unmixing.typical import typical_vertices
from specloom.models.passes import Passes
from specloom.models.subspace.scores import Scores, Tile
from specloom.models.unmixing.mixture import Mixture, least_squares
from specloom.models.unmixing.sampling import Draw, SampledMap

_MOST_ROUNDS = 30
_VARIES = 100  # the variance that is left out over the noise, from which the materials themselves vary
_SETTLED = 0.02  # noise deviations by which the facets still move


@dataclass(frozen=True)
class _Whitening:
    """Turns scores into points whose error is 1 in every direction."""

    span: Mixture
    whitener: Array
    typical_misfit: float
    first_eigenvalue: float

    def points(self, spectra: Tile | Sample) -> Array:
        scores = self.span.without_fringes(spectra)
        misfits = np.sqrt(self.span.squared_misfit(scores, spectra))
        errors = point_errors(misfits, self.typical_misfit, self.first_eigenvalue)
        return scores @ self.span.amounts @ self.whitener / errors[:, None]


def find_vertices(sampled: SampledMap, passes: Passes, span: Mixture, attempt: str = "") -> tuple[Array, bool]:
    """The pure spectra as mixtures (component, component) of the rows of `span`, and whether the fit settled.

    `attempt` tells the steps of several fits apart.
    """
    sample, noise, first_eigenvalue = sampled.sample, sampled.space.score_noise, sampled.subspace.eigenvalues[0]
    left = span.without_fringes(sample) @ span.unexplained
    variances, directions = np.linalg.eigh((left.T * sample.stands_for) @ left / sample.stands_for.sum())
    edge = noise_edge(int(sample.stands_for.sum()), len(sampled.space.axis))
    strongest = span.unexplained @ directions[:, -1]
    misfit = max(variances[-1] / edge - strongest @ noise @ strongest, sampled.subspace.misfit)
    whitener, share = error_whitener(span.amounts.T @ noise @ span.amounts, misfit, first_eigenvalue)
    typical_misfit = float(np.sqrt(sampled.typical_remainder**2 + variances.sum()))
    whitening = _Whitening(span, whitener, typical_misfit, first_eigenvalue)

    points = whitening.points(sample.lit(channels := len(sampled.space.axis)))
    cone = passes.once(f"cone{attempt}", "Fitting the cone", _fit, (points, share, sampled.seed))
    settled = sampled.is_whole or len(whitener) == 1 or not cone.converged
    for turn in range(_MOST_ROUNDS):
        if settled:
            break
        shared = (span.needed_of(sampled.scores), whitening, cone.normals, sampled.draw, channels)
        sums = passes.total(
            f"facets{attempt}-{turn}", "Refitting the cone", _scatter_tile, shared, sampled.geometry.tiles()
        )
        cone, moved = refit_facets(cone, sums["scatter"], sums["support"])
        settled = moved < _SETTLED
    return np.linalg.pinv(cone.normals @ whitener).T, settled and cone.converged


def principal_vertices(sampled: SampledMap, passes: Passes) -> tuple[Array, bool]:
    """The same for one component to each principal component."""
    return find_vertices(sampled, passes, least_squares(np.eye(len(sampled.space.basis)), sampled.space))


def linear_vertices(sampled: SampledMap, passes: Passes) -> tuple[Array, bool]:
    """Those, or the typical spectra of materials that vary far beyond the noise."""
    vertices, settled = principal_vertices(sampled, passes)
    subspace, sample = sampled.subspace, sampled.sample
    if subspace.is_continuum and not sampled.geometry.is_series and subspace.misfit > _VARIES * np.mean(subspace.noise):
        vertices = typical_vertices(sample.scores, sample.stands_for, vertices)
    return vertices, settled


def _fit(shared: tuple[Array, float, int], _: None) -> Cone:
    return fit_cone(*shared)


def _scatter_tile(shared: tuple[Scores, _Whitening, Array, Draw, int], block: Block) -> dict[str, Array]:
    """Spectra count as they do in the sample, or the few that hold a rare component could not tilt a facet."""
    scores, whitening, normals, draw, channels = shared
    tile = scores.read(block)
    weights = draw.chances(tile.scores) * are_lit(tile.scores, tile.remainder, channels)
    scatter, support = facet_scatter(whitening.points(tile), normals, weights)
    return {"scatter": scatter, "support": support}
