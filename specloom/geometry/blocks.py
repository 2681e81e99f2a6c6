"""How a map or a series is cut into blocks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from specloom.geometry.coordinates import Array

Block = tuple[slice, ...]

BLOCK_VALUES = 2**22  # 16 MB in single precision
LARGEST_BLOCK_VALUES = 2**25
_MOST_SPECTRA = 2**16


@dataclass(frozen=True)
class Grid(Sequence[Block]):
    """The blocks that tile `shape`, row by row. They are computed on demand, so a grid is always small."""

    shape: tuple[int, ...]
    block_shape: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-size // step) for size, step in zip(self.shape, self.block_shape))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __getitem__(self, index: Any) -> Any:
        if not 0 <= index < len(self):
            raise IndexError(index)
        block: list[slice] = []
        for size, step, count in reversed(list(zip(self.shape, self.block_shape, self.counts))):
            index, place = divmod(index, count)
            block.insert(0, slice(place * step, min((place + 1) * step, size)))
        return tuple(block)

    def __iter__(self) -> Iterator[Block]:
        return (self[index] for index in range(len(self)))


def shape_of(block: Block) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in block)


def places_in(block: Block) -> Array:
    """(spectrum, dimension): where each of a block's spectra lies in the whole, row by row."""
    return np.mgrid[block].reshape(len(block), -1).T


def random_for(block: Block, seed: int) -> np.random.Generator:
    """Numbers that depend on the block's place, and not on which worker has it or when."""
    return np.random.default_rng([seed, *(part.start for part in block)])


def cube_grid(shape: tuple[int, ...], channels: int, chunks: tuple[int, ...] | None = None) -> Grid:
    """Blocks of whole spectra. Each is made of whole `chunks` if memory allows, so no chunk is read twice."""
    block = [min(size, step) for size, step in zip(shape, chunks or (1,) * len(shape))]
    while math.prod(block) * channels > LARGEST_BLOCK_VALUES and max(block) > 1:
        longest = block.index(max(block))
        block[longest] = -(-block[longest] // 2)
    while room := [axis for axis in range(len(shape)) if block[axis] < shape[axis]]:
        axis = min(room, key=lambda axis: (axis < len(shape) - 2, block[axis]))  # a stack's layers are filled first
        grown = [*block[:axis], min(2 * block[axis], shape[axis]), *block[axis + 1 :]]
        if math.prod(grown) > min(BLOCK_VALUES * 1.25 / channels, _MOST_SPECTRA):
            break
        block = grown
    return Grid(shape, tuple(block))
