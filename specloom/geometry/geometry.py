"""Where the spectra of a cube lie. Code asks this type, and counts no dimensions for itself."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from specloom.geometry.blocks import Block, Grid, shape_of
from specloom.geometry.coordinates import Array, Coordinate
from specloom.geometry.dimensions import MAP, SERIES, dimensions_among, dimensions_for

_TILE_SPECTRA = 2**16


@dataclass(frozen=True)
class Geometry:
    """The dimensions before `spectral`: a map of (y, x), or a series of samples."""

    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    # One for each dimension, and any further ones of a series. Empty where only the sizes are known.
    coordinates: dict[str, Coordinate] = field(default_factory=dict, compare=False)

    @classmethod
    def of_shape(cls, shape: Iterable[int]) -> Self:
        sizes = tuple(shape)
        return cls(dimensions_for(len(sizes)), sizes or (1,))

    @classmethod
    def of_sizes(cls, sizes: Mapping[str, int]) -> Self:
        """From the lengths of an array's dimensions. Others than those of places are passed over."""
        dimensions = dimensions_among(sizes)
        return cls(dimensions, tuple(sizes[name] for name in dimensions))

    @classmethod
    def of_coordinates(cls, coordinates: Mapping[str, Coordinate]) -> Self:
        dimensions = dimensions_among(coordinates)
        own = {name: coordinate for name, coordinate in coordinates.items() if coordinate.dimension in dimensions}
        return cls(dimensions, tuple(len(own[name].values) for name in dimensions), own)

    @property
    def is_series(self) -> bool:
        return self.dimensions == SERIES

    @property
    def is_map(self) -> bool:
        return self.dimensions == MAP

    @property
    def has_area(self) -> bool:
        """Whether it is a map of more than one row and more than one column."""
        return self.is_map and min(self.shape) > 1

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dimensions, self.shape))

    @property
    def plane(self) -> tuple[Coordinate, Coordinate]:
        """A map's y and x."""
        y, x = (self.coordinates[name] for name in MAP)
        return y, x

    @property
    def whole(self) -> Block:
        return tuple(slice(0, size) for size in self.shape)

    @property
    def first(self) -> Block:
        """The block of the first spectrum alone."""
        return (slice(0, 1),) * len(self.shape)

    def side(self, spectra: float) -> float:
        """The length along each dimension of a square, or a run, that holds so many spectra."""
        return float(spectra ** (1 / len(self.shape)))

    def tiles(self, spectra: int = _TILE_SPECTRA) -> Grid:
        """For arrays with a few numbers for each spectrum. Tiles do not depend on the chunks of the source."""
        return Grid(self.shape, tuple(min(size, round(self.side(spectra))) for size in self.shape))

    def numbers(self, block: Block) -> Array:
        """The place of each of a block's spectra in the whole, counted row by row."""
        return np.asarray(np.ravel_multi_index(tuple(np.mgrid[block]), self.shape))

    def diagonal_neighbours(self, block: Block) -> Array | None:
        """For each spectrum of a block, the row of an adjacent one that shares no line of the scan with it.

        None in a series, whose samples need have nothing to do with each other.
        """
        shape = shape_of(block)
        if self.is_series or min(shape) < 2:
            return None
        return np.asarray(np.ravel_multi_index(tuple(np.abs(np.indices(shape) - 1)), shape)).ravel()

    def beside(self, marked: Array) -> Array:
        """Which pixels of a part of a map share an edge with a `marked` one."""
        found = np.zeros_like(marked)
        for axis in range(len(self.shape)):
            source, target = np.moveaxis(marked, axis, 0), np.moveaxis(found, axis, 0)
            target[1:] |= source[:-1]
            target[:-1] |= source[1:]
        return found
