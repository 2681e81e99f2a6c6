"""Replay: a stored cube goes through the streaming filter, as a chain of tasks that each leave a checkpoint."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.geometry.blocks import LARGEST_BLOCK_VALUES, Block, Grid
from specloom.geometry.geometry import Geometry
from specloom.kernels.angles import match_spectra
from specloom.kernels.stream.essential import essential_order, peel_hull
from specloom.models.subspace.scores import Scores
from specloom.preprocessing.cleaned_cube import CleanedCube
from specloom.recipe import Recipe
from specloom.runtime.job import Job, KeptBlocks
from specloom.runtime.plan import Plan
from specloom.storage.arrays.checkpoints import BlockResult, Checkpoints
from specloom.storage.arrays.stored import Array
from specloom.tasks.reduce.output import load_subspace
from specloom.tasks.scan.output import load_scores
from specloom.tasks.stream.scan_order import in_scan_order
from specloom.tasks.stream.streamer import Streamer, check_stream, write_stream

SEGMENT_VALUES = LARGEST_BLOCK_VALUES
_BATCH = 4096


@dataclass(frozen=True)
class _Replay:
    cube: CleanedCube
    recipe: Recipe
    by_columns: bool  # whether the map was scanned so
    checkpoints: Checkpoints
    first: Array  # the essential spectra's numbers, in their order


def check(plan: Plan) -> None:
    check_stream(plan.chain, plan.recipe)


def run(job: Job) -> Outcome:
    plan, checkpoints = job.plan, job.checkpoints("replay")
    first = _essential(job) if plan.recipe.stream.order == "essential" else np.zeros(0, int)
    segments = _segments(plan)
    if len(first):
        segments.insert(0, [])
    replay, start = (
        _Replay(plan.cleaned, plan.recipe, plan.cube.scanned_by_columns, checkpoints, first),
        max(checkpoints.done(), default=-1) + 1,
    )
    job.progress.start("Replaying", len(segments), start)
    for index in range(start, len(segments)):
        job.engine.call(_advance, replay, (index, segments[index]))
        job.confirm_lock()
        checkpoints.place(index - 1).remove()
        job.progress.advance()
    streamer = Streamer(plan.chain, plan.recipe, KeptBlocks(checkpoints).load(len(segments) - 1))
    outcome = write_stream(job.result, streamer, plan.units)
    if job.result.finished_stage("unmix"):
        streamed = job.result.read("stream/spectra")[: outcome.summary["seen"]]
        pairs = zip(*match_spectra(job.result.read("unmix/spectra"), streamed))
        outcome = replace(
            outcome, summary=outcome.summary | {"batch": [[int(a) + 1, int(b) + 1, float(c)] for a, b, c in pairs]}
        )
    return outcome


def _segments(plan: Plan) -> list[list[Block]]:
    """The blocks that each task reads. A random order mixes as many blocks at a time as memory allows."""
    geometry, grid, most = plan.geometry, plan.grid, max(SEGMENT_VALUES // len(plan.axis), 1)
    if plan.recipe.stream.order == "random":
        order = np.random.default_rng(plan.recipe.seed).permutation(len(grid)).tolist()
        size = max(most // int(np.prod(grid.block_shape)), 1)
        return [[grid[k] for k in order[start : start + size]] for start in range(0, len(order), size)]
    slow = int(plan.cube.scanned_by_columns)
    line = geometry.count // geometry.shape[slow]
    lines, chunk = max(most // line, 1), min(plan.cube.chunks[slow], grid.block_shape[slow])
    shape = list(geometry.shape)
    has_long_lines = geometry.is_map and lines < chunk  # then `in_scan_order` keeps the memory low
    shape[slow] = chunk if has_long_lines else lines - lines % chunk or lines
    return [[block] for block in Grid(geometry.shape, tuple(shape))]


def _advance(replay: _Replay, segment: tuple[int, list[Block]]) -> None:
    index, blocks = segment
    if replay.checkpoints.load(index):
        return  # a retry, after the work was done
    streamer = Streamer(
        replay.cube.chain, replay.recipe, KeptBlocks(replay.checkpoints).load(index - 1) if index else None
    )
    for spectra, order in _in_order(replay, index, blocks):
        for start in range(0, len(order), _BATCH):
            streamer.feed(spectra[order[start : start + _BATCH]])
    replay.checkpoints.save(index, streamer.save())


def _in_order(replay: _Replay, index: int, blocks: list[Block]) -> Iterator[tuple[Array, Array]]:
    """Spectra, and the rows of them to feed."""
    cube, channels = replay.cube, len(replay.cube.chain.axis)
    if not blocks:
        yield _gather(cube, replay.first), np.arange(len(replay.first))
    elif replay.recipe.stream.order == "random":
        spectra = np.vstack([cube.recorded(block).reshape(-1, channels) for block in blocks])
        yield spectra, np.random.default_rng([replay.recipe.seed, index]).permutation(len(spectra))
    else:
        for spectra, numbers in in_scan_order(cube, replay.by_columns, blocks[0], max(SEGMENT_VALUES // channels, 1)):
            yield spectra, np.flatnonzero(~np.isin(numbers, replay.first))


def _gather(cube: CleanedCube, numbers: Array) -> Array:
    spectra, grid = np.empty((len(numbers), len(cube.chain.axis)), np.float32), cube.grid
    places = np.array(np.unravel_index(numbers, grid.shape))
    block_of, within = np.divmod(places, np.array(grid.block_shape)[:, None])
    owners = np.asarray(np.ravel_multi_index(tuple(block_of), grid.counts))
    for owner in np.unique(owners).tolist():
        block = cube.recorded(grid[owner])
        spectra[owners == owner] = block[tuple(within[:, owners == owner])]
    return spectra


def _essential(job: Job) -> Array:
    geometry, seed = job.plan.geometry, job.plan.recipe.seed
    numbers, points = np.zeros(0, int), np.zeros((0, count := load_subspace(job).leading))
    shared = (load_scores(job), count, geometry, seed)
    for entry in job.each("hulls", "Finding the essential spectra", _peel_tile, shared, geometry.tiles()):
        numbers, points = np.r_[numbers, entry["numbers"]], np.vstack([points, entry["points"]])
        if len(numbers) > 50_000:
            outer = peel_hull(points, np.random.default_rng(seed))
            numbers, points = numbers[outer], points[outer]
    return numbers[essential_order(points, np.random.default_rng(seed))]


def _peel_tile(shared: tuple[Scores, int, Geometry, int], block: Block) -> BlockResult:
    scores, count, geometry, seed = shared
    tile = scores.read(block)
    outer = peel_hull(tile.scores[:, :count], np.random.default_rng(seed))
    return {"numbers": geometry.numbers(block).ravel()[tile.usable][outer], "points": tile.scores[outer, :count]}
