"""A sample of a map's scores that is small enough for one worker, and misses no rare component."""

from dataclasses import dataclass, replace

import numpy as np

from specloom.geometry.blocks import Block, map_grid, random_for, shape_of
from specloom.kernels.unmixing.sample import Sample, Space
from specloom.models.subspace.scores import Scores, Tile
from specloom.runtime.job import Job
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array
from specloom.tasks.scan.work import usable_count

_SAMPLE = 16_000


@dataclass(frozen=True)
class Drawn:
    """The sample, and what is known of the whole map."""

    sample: Sample
    space: Space
    scores: Scores
    is_whole: bool  # whether the sample holds every usable spectrum
    misfit: float  # the variance beyond the noise along the strongest direction outside the subspace
    largest: float  # the first eigenvalue
    remainder: float  # the typical distance from the subspace
    seed: int


def draw_sample(job: Job) -> Drawn:
    plan, scan, reduce = job.plan, job.summary("scan"), job.summary("reduce")
    basis, weights, noise, eigenvalues = (
        job.result.read(f"reduce/{n}") for n in ("basis", "weights", "noise", "eigenvalues")
    )
    removed = plan.preprocessing.removed if reduce["is_wide"] else None
    space = Space(basis, weights, np.zeros((0, len(plan.axis))) if removed is None else removed, noise, plan.axis)
    if reduce["is_wide"]:  # noisy spectra were weighted down when the noise was measured
        room = np.maximum(1 - (space.frame**2).sum(axis=0) - (space.removed**2).sum(axis=0), 0)
        space = replace(space, noise=noise * np.clip(scan["remainder"] ** 2 / max(noise @ room, 1e-300), 1, 10))

    scores, usable = Scores.of(job.result, background=removed is not None), usable_count(job)
    shared = (scores, np.maximum(scan["power"], 1e-12 * eigenvalues[0]), _SAMPLE / usable, plan.recipe.seed)
    tiles = list(job.each("sample", "Sampling", _sample_tile, shared, map_grid(plan.cube.shape)))
    sample = Sample(**{name: np.concatenate([tile[name] for tile in tiles]) for name in tiles[0]})
    is_whole = len(sample.scores) == usable
    return Drawn(sample, space, scores, is_whole, reduce["misfit"], eigenvalues[0], scan["remainder"], plan.recipe.seed)


def _sample_tile(shared: tuple[Scores, Array, float, int], block: Block) -> BlockResult:
    """Draw mostly by leverage, so that a rare component is as well represented as a common one."""
    scores, power, rate, seed = shared
    tile = scores.read(block)
    leverage = (tile.scores**2 / power).mean(axis=1)  # 1 on average
    chance = np.minimum(rate * (0.25 + 0.75 * leverage), 1) if rate < 1 else np.ones(len(leverage))
    rows = np.flatnonzero(random_for(block, seed).random(len(tile.usable))[tile.usable] < chance)
    return {
        "scores": tile.scores[rows],
        "background": tile.background[rows],
        "remainder": tile.remainder[rows],
        "stands_for": 1 / chance[rows],
        "neighbour": _neighbours(tile, rows),
        "place": tile.places[rows],
    }


def _neighbours(tile: Tile, rows: Array) -> Array:
    """The scores and background of the pixel diagonally next to each, which shares no line of the scan with it."""
    shape = shape_of(tile.block)
    if len(shape) == 1 or min(shape) < 2:
        return np.zeros((len(rows), tile.scores.shape[1] + tile.background.shape[1]))
    y, x = np.divmod(np.flatnonzero(tile.usable)[rows], shape[1])
    beside = np.abs(y - 1) * shape[1] + np.abs(x - 1)
    found = np.maximum(np.cumsum(tile.usable)[beside] - 1, 0)
    return np.hstack([tile.scores[found], tile.background[found]]) * tile.usable[beside, None]
