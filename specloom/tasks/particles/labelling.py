"""Numbering the particles. Each tile is cut into pieces by itself, and pieces that meet across borders are joined.

Only a few numbers for each piece come to the client, so a map of any size fits. Here a map is a stack of one layer.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from specloom.geometry.blocks import Block, Grid, shape_of
from specloom.kernels.particles.domains import REACH, claim, fill_pinholes, moves_to, touching
from specloom.runtime.job import Job, KeptBlocks
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array, StoredArray
from specloom.tasks.particles.sources import Maps

_NOTICED = 4.0**2  # the evidence that any pixel must have to be noticed, so that only the rest counts
_LAYERS_BEYOND = 8  # a tile's margin in depth. Layers lie further apart than pixels, and the memory grows with it


@dataclass(frozen=True)
class Found:
    """For each particle, in pixels."""

    kind: Array
    pixels: Array
    centre: Array  # (particle, 3): layer, row and column
    box: Array  # (particle, 2, 3): where it starts, and where it ends
    touches_gap: Array
    is_faint: Array  # so that some of its pixels may have been missed


@dataclass(frozen=True)
class _Tiling:
    tiles: Grid
    joins_layers: bool
    pieces: KeptBlocks

    @property
    def layered(self) -> Grid:
        return Grid((1, *self.tiles.shape)[-3:], (1, *self.tiles.block_shape)[-3:])

    def stored(self, block: Block) -> Block:
        return block[-len(self.tiles.shape) :]


def label_particles(job: Job, maps: Maps, tiles: Grid, least_pixels: float, arrays: dict[str, StoredArray]) -> Found:
    tiling, numbers = _Tiling(tiles, job.plan.geometry.is_volume, job.shelf("piece-maps")), range(len(tiles))
    entries = list(job.each("pieces", "Finding the particles", _cut, (maps, tiling, arrays["signal"]), numbers))
    column = {name: np.concatenate([entry[name] for entry in entries]) for name in entries[0]}
    starts, pairs = np.cumsum([0, *(len(entry["kind"]) for entry in entries)]), np.zeros((0, 2), int)
    if len(tiles) > 1:
        pairs = np.vstack(
            [entry["pairs"] for entry in job.each("seams", "Joining them", _seams, (tiling, starts), numbers)]
        )
    first, second = pairs[column["kind"][pairs[:, 0]] == column["kind"][pairs[:, 1]]].T
    links = sparse.coo_array((np.ones(len(first)), (first, second)), (starts[-1], starts[-1]))
    count, owners = connected_components(links, directed=False)

    pixels, evidence, gaps, *sums = (np.bincount(owners, values, count) for values in column["sums"].T)
    kinds, box = np.zeros(count, int), np.tile([tiling.layered.shape, (0, 0, 0)], (count, 1, 1))
    kinds[owners] = column["kind"]
    np.minimum.at(box[:, 0], owners, column["box"][:, 0])
    np.maximum.at(box[:, 1], owners, column["box"][:, 1])
    # The more pixels a map has, the more its luckiest noise looks like a particle.
    kept = (evidence > 2 * np.log(np.prod(tiles.shape)) + 15) & (pixels >= least_pixels)
    labels = (np.cumsum(kept) * kept)[owners].astype("u4")
    items = [(index, labels[start:end]) for index, (start, end) in enumerate(pairwise(starts))]
    job.store_each("labels", "Numbering them", _number, (tiling, arrays["label"]), items)
    found = (
        kinds,
        pixels.astype(int),
        np.transpose(sums) / pixels[:, None],
        box,
        gaps > 0,
        evidence < _NOTICED * pixels,
    )
    return Found(*(values[kept] for values in found))


def _cut(shared: tuple[Maps, _Tiling, StoredArray], index: int) -> BlockResult:
    maps, tiling, signal = shared
    block, neighbours = tiling.layered[index], touching(tiling.joins_layers)
    margins = (_LAYERS_BEYOND * tiling.joins_layers, 2 * REACH, 2 * REACH)
    wide = tuple(
        slice(max(part.start - margin, 0), min(part.stop + margin, size))
        for part, margin, size in zip(block, margins, tiling.layered.shape)
    )
    inner = tuple(slice(part.start - outer.start, part.stop - outer.start) for part, outer in zip(block, wide))
    field, shape = maps.read(tiling.stored(wide)), shape_of(wide)
    measured, leaders, evidence, strength = (
        a.reshape(shape) for a in (field.measured, field.leaders, field.evidence, field.signal)
    )
    kinds, shares = np.full(shape, -1), np.zeros(shape, "f4")
    for kind, heights in field.heights:
        known = np.where(measured, heights.reshape(shape), np.nan).astype("f4")
        claim(known, moves_to(neighbours), leaders == kind, evidence > 4 * _NOTICED, kind, kinds, shares)
    kinds = np.where(measured, [fill_pinholes(layer) for layer in kinds], -1)[inner]
    stored = tiling.stored(block)
    signal.write(stored, np.where(measured, strength, np.nan)[inner].astype("f4").reshape(shape_of(stored)))

    pieces = np.zeros(kinds.shape, np.int32)
    kind_of: list[int] = []
    for kind in np.unique(kinds[kinds >= 0]).tolist():
        own, count = ndimage.label(kinds == kind, neighbours)
        pieces += np.where(own > 0, own + len(kind_of), 0)
        kind_of += [kind] * count
    pieces = pieces.astype(np.min_scalar_type(len(kind_of)))
    tiling.pieces.save(index, {"pieces": pieces})

    inside, corner = np.nonzero(pieces), [part.start for part in block]
    near_gap = ~measured if measured.all() else ndimage.binary_dilation(~measured, neighbours)
    weights = (
        None,
        np.maximum(evidence[inner][inside] - _NOTICED, 0),
        near_gap[inner][inside],
        *map(np.add, inside, corner),
    )
    boxes = [([part.start for part in box], [part.stop for part in box]) for box in ndimage.find_objects(pieces)]
    return {
        "sums": np.transpose([np.bincount(pieces[inside] - 1, values, len(kind_of)) for values in weights]),
        "kind": np.array(kind_of, int),
        "box": np.array(boxes, int).reshape(-1, 2, 3) + corner,
    }


def _seams(shared: tuple[_Tiling, Array], index: int) -> BlockResult:
    """The pairs of a tile's pieces and of earlier tiles' that touch. `starts` has the number of each tile's first."""
    (tiling, starts), pairs = shared, [np.zeros((0, 2), int)]
    counts, moves = tiling.layered.counts, moves_to(touching(tiling.joins_layers))

    def numbered(tile: int) -> Array:
        pieces = tiling.pieces.load(tile)["pieces"].astype(int)
        return np.where(pieces > 0, pieces + starts[tile] - 1, -1)

    own = numbered(index)
    around = np.full(np.add(own.shape, 2), -1)  # a rim of the earlier tiles' pieces
    for move in moves[: len(moves) // 2]:
        if ((place := np.unravel_index(index, counts) + move) >= 0).all() and (place < counts).all():
            theirs = tuple((slice(-1, None), slice(None), slice(1))[step + 1] for step in move)
            rim = tuple((slice(1), slice(1, -1), slice(-1, None))[step + 1] for step in move)
            around[rim] = numbered(int(np.ravel_multi_index(tuple(place), counts)))[theirs]
    for move in moves:
        beside = around[tuple(slice(1 + step, 1 + step + size) for step, size in zip(move, own.shape))]
        both = (own >= 0) & (beside >= 0)
        pairs.append(np.c_[own[both], beside[both]])
    return {"pairs": np.unique(np.vstack(pairs), axis=0)}


def _number(shared: tuple[_Tiling, StoredArray], item: tuple[int, Array]) -> BlockResult:
    (tiling, label), (index, numbers) = shared, item
    block = tiling.tiles[index]
    label.write(block, np.insert(numbers, 0, 0)[tiling.pieces.load(index)["pieces"]].reshape(shape_of(block)))
    return {}
