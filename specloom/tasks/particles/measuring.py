"""Each particle's shape, from the map of labels, and its mean spectrum, from the blocks of the cube that it lies in."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from specloom.geometry.blocks import Grid, shape_of
from specloom.kernels.particles.shape import Shape, measure, row_ends
from specloom.preprocessing.chain import Chain
from specloom.preprocessing.cleaned_cube import CleanedCube
from specloom.runtime.job import Job, KeptBlocks
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array, StoredArray
from specloom.tasks.particles.labelling import Found
from specloom.tasks.particles.naming import Namer

BATCH = 256  # particles in a task, and in a chunk of their spectra
_LARGEST_MASK, _MOST_PIXELS = 2**22, 2**17  # beyond these a particle is binned to find its centre line
_FIELDS = (*Shape._fields, "area")  # the last in pixels


@dataclass(frozen=True)
class _Measuring:
    label: StoredArray
    spectra: StoredArray
    sums: KeptBlocks
    chain: Chain
    steps: tuple[float, float]
    namer: Namer


@dataclass(frozen=True)
class _Batch:
    first: int
    kind: Array
    pixels: Array
    box: Array
    sums: Array  # the entries that hold part of their spectra


def measure_particles(
    job: Job, found: Found, steps: tuple[float, float], namer: Namer, arrays: dict[str, StoredArray]
) -> BlockResult:
    """The fields of `Shape`, and each particle's substance, status and score."""
    cube = job.plan.cleaned
    parts = [slice(first, first + BATCH) for first in range(0, len(found.kind), BATCH)]
    needed = [_blocks_under(found.box[part], cube.grid) for part in parts]
    blocks = np.unique(np.concatenate([np.zeros(0, int), *needed]))
    job.store_each("sums", "Averaging their spectra", _sum_block, (cube, arrays["label"]), blocks.tolist())
    batches = [
        _Batch(part.start, found.kind[part], found.pixels[part], found.box[part], np.searchsorted(blocks, own))
        for part, own in zip(parts, needed)
    ]
    sums = job.shelf("sums")
    shared = _Measuring(arrays["label"], arrays["spectra"], sums, cube.chain, steps, namer)
    entries = list(job.each("shapes", "Measuring them", _measure_batch, shared, batches))
    kinds = dict.fromkeys((*_FIELDS, "score"), "f8") | {"substance": "U1", "status": "u1"}
    return {name: np.concatenate([np.zeros(0, kind), *(e[name] for e in entries)]) for name, kind in kinds.items()}


def _blocks_under(boxes: Array, grid: Grid) -> Array:
    spans = np.unique((boxes - [[0], [1]])[..., -len(grid.shape) :] // grid.block_shape, axis=0)
    numbers = [
        np.ravel(np.ravel_multi_index(np.ix_(*map(np.arange, first, last + 1)), grid.counts)) for first, last in spans
    ]
    return np.unique(np.concatenate(numbers))


def _sum_block(shared: tuple[CleanedCube, StoredArray], index: int) -> BlockResult:
    cube, label = shared
    labels = label.read(*cube.grid[index]).ravel()
    inside = np.flatnonzero(labels)
    numbers, owners = np.unique(labels[inside], return_inverse=True)
    if not len(inside):
        return {"numbers": numbers, "sums": np.zeros((0, len(cube.chain.axis)), "f4")}
    members = sparse.csr_array((np.ones(len(inside), "f4"), (owners, inside)), (len(numbers), len(labels)))
    return {"numbers": numbers, "sums": members @ cube.clean(cube.grid[index]).spectra}


def _measure_batch(shared: _Measuring, batch: _Batch) -> BlockResult:
    count = len(batch.kind)
    means = np.zeros((count, shared.spectra.header.shape[1]))
    for entry in map(shared.sums.load, batch.sums.tolist()):
        rows = entry["numbers"].astype(int) - 1 - batch.first
        own = (rows >= 0) & (rows < count)
        means[rows[own]] += entry["sums"][own]
    means = (means / batch.pixels[:, None]).astype("f4")
    shared.spectra.write((slice(batch.first, batch.first + count),), shared.chain.baseline_free(means)[0])
    shapes = [
        _shape(shared.label, batch.first + k + 1, box, pixels, shared.steps)
        for k, (box, pixels) in enumerate(zip(batch.box, batch.pixels.tolist()))
    ]
    return dict(zip(_FIELDS, np.array(shapes).T)) | shared.namer(means, batch.kind)


def _shape(label: StoredArray, number: int, box: Array, pixels: int, steps: tuple[float, float]) -> tuple[float, ...]:
    """Of its outline from above. It may be as large as the map, so it is read in parts."""
    (first, top, left), (layers, rows, columns) = box[0].tolist(), (box[1] - box[0]).tolist()
    binned = math.ceil(math.sqrt(max(rows * columns / _LARGEST_MASK, min(pixels, rows * columns) / _MOST_PIXELS)))
    mask, covered = np.zeros((-(-rows // binned), -(-columns // binned)), bool), 0
    ends = np.tile(row_ends(np.zeros((1, 1), bool)), (rows, 1))
    for y, x in Grid((rows, columns), (-(-1024 // binned) * binned,) * 2):
        place = slice(top + y.start, top + y.stop), slice(left + x.start, left + x.stop)
        part = np.zeros(shape_of(place), bool)
        for start in range(0, layers, step := max(_LARGEST_MASK // part.size, 1)):
            depth = [slice(first + start, first + min(start + step, layers))] * label.header.geometry.is_stack
            part |= (label.read(*depth, *place) == number).reshape(-1, *part.shape).any(axis=0)
        own = row_ends(part) + x.start
        ends[y, 0], ends[y, 1] = np.minimum(ends[y, 0], own[:, 0]), np.maximum(ends[y, 1], own[:, 1])
        inside, covered = np.nonzero(part), covered + int(part.sum())
        mask[(inside[0] + y.start) // binned, (inside[1] + x.start) // binned] = True
    return (*measure(ends, mask, binned, covered, steps), covered)
