"""Numbering the particles. Each tile is cut into pieces by itself, and pieces that meet across borders are joined.

Only the tiles' borders and a few numbers for each piece come to the client, so a map of any size fits.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from specloom.geometry.blocks import Block, Grid
from specloom.kernels.particles.domains import REACH, claim, fill_pinholes
from specloom.runtime.job import Job, KeptBlocks
from specloom.storage.arrays.checkpoints import BlockResult, Checkpoints
from specloom.storage.arrays.stored import Array, StoredArray
from specloom.tasks.particles.sources import Maps

_TOUCHING = np.ones((3, 3), bool)  # pixels that share a corner are joined
_NOTICED = 4.0**2  # the evidence that any pixel must have to be noticed, so that only the rest counts
_SUMS = ("pixels", "sum_y", "sum_x", "evidence", "gaps")


@dataclass(frozen=True)
class Found:
    """For each particle, in pixels."""

    kind: Array
    pixels: Array
    centre: Array  # (particle, 2)
    box: Array  # (particle, 4): first row and column, and the ends of both
    touches_gap: Array
    is_faint: Array  # so that some of its pixels may have been missed


def label_particles(job: Job, maps: Maps, tiles: Grid, least_pixels: float, arrays: dict[str, StoredArray]) -> Found:
    pieces = job.checkpoints("piece-maps")
    table: dict[str, list[Array]] = {name: [] for name in (*_SUMS, "kind", "box")}
    starts, seams = [0], _Seams(tiles.shape[1])
    entries = job.each(
        "pieces", "Finding the particles", _cut, (maps, tiles, pieces, arrays["signal"]), range(len(tiles))
    )
    for block, entry in zip(tiles, entries):
        seams.add(block, entry, starts[-1])
        starts.append(starts[-1] + len(entry["kind"]))
        for name, parts in table.items():
            parts.append(entry[name])
    column = {name: np.concatenate(parts) for name, parts in table.items()}
    count, owners = seams.join(column["kind"])
    total = {name: np.bincount(owners, column[name], count) for name in _SUMS}
    kinds, box = np.zeros(count, int), np.tile([*tiles.shape, 0, 0], (count, 1))
    kinds[owners] = column["kind"]
    np.minimum.at(box[:, :2], owners, column["box"][:, :2])
    np.maximum.at(box[:, 2:], owners, column["box"][:, 2:])
    # The more pixels a map has, the more its luckiest noise looks like a particle.
    kept = (total["evidence"] > 2 * np.log(np.prod(tiles.shape)) + 15) & (total["pixels"] >= least_pixels)
    numbers = (np.cumsum(kept) * kept)[owners].astype("u4")
    items = [(index, numbers[start:end]) for index, (start, end) in enumerate(pairwise(starts))]
    job.store_each("labels", "Numbering them", _number, (KeptBlocks(pieces), tiles, arrays["label"]), items)
    centre = np.c_[total["sum_y"], total["sum_x"]] / total["pixels"][:, None]
    pixels, is_faint = total["pixels"].astype(int), total["evidence"] < _NOTICED * total["pixels"]
    return Found(*(values[kept] for values in (kinds, pixels, centre, box, total["gaps"] > 0, is_faint)))


class _Seams:
    """Pairs of pieces that touch across a border. Tiles must come row by row."""

    def __init__(self, columns: int) -> None:
        # The last line of the row of tiles above, and of this one.
        self.above, self.below = np.full((2, columns + 2), -1)
        self.left = np.zeros(0, int)
        self.pairs = [np.zeros((0, 2), int)]

    def add(self, block: Block, entry: BlockResult, start: int) -> None:
        top, bottom, left, right = (
            np.where(entry[side] > 0, entry[side].astype(int) + start - 1, -1)
            for side in ("top", "bottom", "left", "right")
        )
        first, end = block[1].start, block[1].stop
        if first == 0:
            self.above, self.below, self.left = self.below, np.full_like(self.below, -1), np.full(len(left) + 2, -1)
        for own, others in ((top, self.above[first : end + 2]), (left, self.left)):
            pairs = np.vstack([np.c_[own, others[shift : shift + len(own)]] for shift in range(3)])
            self.pairs.append(np.unique(pairs[(pairs >= 0).all(axis=1)], axis=0))
        self.below[first + 1 : end + 1], self.left = bottom, np.pad(right, 1, constant_values=-1)

    def join(self, kinds: Array) -> tuple[int, Array]:
        """The number of particles, and which of them each piece is part of."""
        pairs = np.vstack(self.pairs)
        first, second = pairs[kinds[pairs[:, 0]] == kinds[pairs[:, 1]]].T
        links = sparse.coo_array((np.ones(len(first)), (first, second)), (len(kinds), len(kinds)))
        count, owners = connected_components(links, directed=False)
        return int(count), owners


def _cut(shared: tuple[Maps, Grid, Checkpoints, StoredArray], index: int) -> BlockResult:
    maps, tiles, piece_maps, signal = shared
    block, margin = tiles[index], 2 * REACH
    wide = tuple(
        slice(max(part.start - margin, 0), min(part.stop + margin, size)) for part, size in zip(block, tiles.shape)
    )
    inner = tuple(slice(part.start - outer.start, part.stop - outer.start) for part, outer in zip(block, wide))
    field = maps.read(wide)
    kinds, shares = np.full(field.leaders.shape, -1), np.zeros(field.leaders.shape, "f4")
    for kind, heights in field.heights:
        known = np.where(field.measured, heights, np.nan).astype("f4")
        claim(known, field.leaders == kind, field.evidence > 4 * _NOTICED, kind, kinds, shares)
    kinds = np.where(field.measured, fill_pinholes(kinds), -1)[inner]
    signal.write(block, np.where(field.measured, field.signal, np.nan)[inner].astype("f4"))

    pieces = np.zeros(kinds.shape, np.int32)
    kind_of: list[int] = []
    for kind in np.unique(kinds[kinds >= 0]).tolist():
        own, count = ndimage.label(kinds == kind, _TOUCHING)
        pieces += np.where(own > 0, own + len(kind_of), 0)
        kind_of += [kind] * count
    pieces = pieces.astype(np.min_scalar_type(len(kind_of)))
    piece_maps.save(index, {"pieces": pieces})

    inside, corner = np.nonzero(pieces), [part.start for part in block]
    near_gap = ~field.measured if field.measured.all() else ndimage.binary_dilation(~field.measured, _TOUCHING)
    weights = (
        None,
        inside[0] + corner[0],
        inside[1] + corner[1],
        np.maximum(field.evidence[inner][inside] - _NOTICED, 0),
        near_gap[inner][inside],
    )
    boxes = [(y.start, x.start, y.stop, x.stop) for y, x in ndimage.find_objects(pieces)]
    return {name: np.bincount(pieces[inside] - 1, values, len(kind_of)) for name, values in zip(_SUMS, weights)} | {
        "kind": np.array(kind_of, int),
        "box": np.array(boxes, int).reshape(-1, 4) + np.tile(corner, 2),
        "top": pieces[0],
        "bottom": pieces[-1],
        "left": pieces[:, 0],
        "right": pieces[:, -1],
    }


def _number(shared: tuple[KeptBlocks, Grid, StoredArray], item: tuple[int, Array]) -> BlockResult:
    (piece_maps, tiles, label), (index, numbers) = shared, item
    label.write(tiles[index], np.insert(numbers, 0, 0)[piece_maps.load(index)["pieces"]])
    return {}
