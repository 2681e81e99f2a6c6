"""A sample of a map's scores that is small enough for one worker, and misses no rare component."""

from dataclasses import dataclass, fields, replace

import numpy as np

from specloom.geometry.blocks import Block, random_for
from specloom.geometry.coordinates import Array
from specloom.geometry.geometry import Geometry
from specloom.kernels.unmixing.rays import scores_of_rays
from specloom.kernels.unmixing.sample import ROUNDING, Sample, Space
from specloom.models.passes import Passes
from specloom.models.subspace.model import Subspace
from specloom.models.subspace.scores import Scores, Tile

_SAMPLE = 16_000  # spectra


@dataclass(frozen=True)
class Draw:
    """Mostly by leverage, so that a rare component is as well represented as a common one."""

    power: Array  # (pc,) the mean squared scores
    rate: float

    def chances(self, scores: Array) -> Array:
        leverage = (scores**2 / self.power).mean(axis=1)  # 1 on average
        return np.minimum(self.rate * (0.25 + 0.75 * leverage), 1) if self.rate < 1 else np.ones(len(scores))


@dataclass(frozen=True)
class ScoredMap:
    """A whole map or series in its subspace. Unmixing needs nothing more of a cube."""

    subspace: Subspace
    scores: Scores
    geometry: Geometry
    usable: int  # spectra
    power: Array  # (pc,) the mean squared scores
    typical_remainder: float  # the root mean square distance from the subspace

    @property
    def draw(self) -> Draw:
        return Draw(np.maximum(self.power, 1e-12 * self.subspace.eigenvalues[0]), _SAMPLE / self.usable)


@dataclass(frozen=True)
class SampledMap(ScoredMap):
    sample: Sample
    space: Space
    seed: int

    @property
    def is_whole(self) -> bool:
        """Whether the sample holds every usable spectrum."""
        return len(self.sample.scores) == self.usable

    @property
    def has_noise(self) -> bool:
        """Spectra that were denoised by PCA have none outside their subspace."""
        return bool(np.median(self.sample.remainder) ** 2 > ROUNDING * self.subspace.eigenvalues[0])

    @property
    def clean_gap(self) -> bool:
        """Whether the scree falls to the noise in one step. Where it was cut off, that says nothing."""
        return self.subspace.clean_gap and self.has_noise


def draw_sample(scored: ScoredMap, seed: int, passes: Passes) -> SampledMap:
    subspace, chain = scored.subspace, scored.subspace.chain
    space = Space(
        subspace.basis, subspace.weights, chain.smooth_curves, subspace.noise, chain.axis, subspace.correlation
    )
    if subspace.keeps_variation:  # noisy spectra were weighted down when the noise was measured, so it is too low
        room = np.maximum(1 - (space.frame**2).sum(axis=0) - (space.smooth_curves**2).sum(axis=0), 0)
        excess = scored.typical_remainder**2 / max(space.noise @ room, 1e-300)
        space = replace(space, noise=space.noise * np.clip(excess, 1, 10))
    else:  # a linear model makes no use of the background
        space = replace(space, smooth_curves=space.smooth_curves[:0])
        scored = replace(scored, scores=replace(scored.scores, background=None))

    shared = (scored.scores, scored.geometry, scored.draw, seed)
    parts = list(passes.each("sample", "Sampling", _sample_tile, shared, scored.geometry.tiles()))
    sample = Sample(**{f.name: np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Sample)})
    sampled = SampledMap(**vars(scored), sample=sample, space=space, seed=seed)
    return _without_rays(sampled) if subspace.keeps_variation and chain.removes_rays else sampled


def _without_rays(sampled: SampledMap) -> SampledMap:
    """A ray that matters stands so far out that its spectrum is in the sample."""
    sample, rays = sampled.sample, scores_of_rays(sampled.sample, sampled.space)
    scores = replace(sampled.scores, rays=tuple((sample.place[k], rays[k]) for k in np.flatnonzero(rays.any(axis=1))))
    return replace(sampled, scores=scores, sample=replace(sample, scores=sample.scores - rays))


def _sample_tile(shared: tuple[Scores, Geometry, Draw, int], block: Block) -> Sample:
    scores, geometry, draw, seed = shared
    tile = scores.read(block)
    chance = draw.chances(tile.scores)
    rows = np.flatnonzero(random_for(block, seed).random(len(tile.usable))[tile.usable] < chance)
    return Sample(
        scores=tile.scores[rows],
        background=tile.background[rows],
        remainder=tile.remainder[rows],
        stands_for=1 / chance[rows],
        neighbour=_neighbours(tile, rows, geometry),
        place=tile.places[rows],
    )


def _neighbours(tile: Tile, rows: Array, geometry: Geometry) -> Array:
    """The scores and background of a pixel next to each of `rows`. Zero where there is none, or it is masked."""
    if (neighbours := geometry.diagonal_neighbours(tile.block)) is None:
        return np.zeros((len(rows), tile.scores.shape[1] + tile.background.shape[1]))
    beside = neighbours[tile.usable][rows]
    found = np.maximum(np.cumsum(tile.usable)[beside] - 1, 0)
    return np.hstack([tile.scores[found], tile.background[found]]) * tile.usable[beside, None]
