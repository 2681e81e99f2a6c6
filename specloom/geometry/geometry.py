"""Where the spectra of a cube lie. Code asks this type, and counts no dimensions for itself."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from specloom.geometry.blocks import Block, Grid, shape_of
from specloom.geometry.coordinates import Array, Coordinate
from specloom.geometry.dimensions import MAP, SERIES, VOLUME, dimensions_among, dimensions_for

_TILE_SPECTRA = 2**16


@dataclass(frozen=True)
class Geometry:
    """The dimensions before `spectral`: a map of (y, x), a stack of such maps, or a series of samples."""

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
        """Whether it is a map, or a stack of them, of more than one row and more than one column."""
        return not self.is_series and min(self.shape[-2:]) > 1

    @property
    def is_stack(self) -> bool:
        """Of maps, in depth or in time."""
        return len(self.dimensions) > len(MAP)

    @property
    def is_volume(self) -> bool:
        return self.dimensions == VOLUME

    @property
    def layers(self) -> Coordinate | None:
        """A stack's z or time."""
        return self.coordinates[self.dimensions[0]] if self.is_stack else None

    @property
    def flat(self) -> "Geometry":
        """Of one layer of a stack, and otherwise itself."""
        return Geometry(self.dimensions[-2:], self.shape[-2:])

    def in_plane(self, value: int, layers: int = 1) -> tuple[int, ...]:
        """`value` for each dimension, but `layers` for that of a stack's layers."""
        return (layers, value, value) if self.is_stack else (value,) * len(self.shape)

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
        return float(spectra ** (1 / len(self.flat.shape)))

    def tiles(self, spectra: int = _TILE_SPECTRA) -> Grid:
        """For arrays with a few numbers for each spectrum. Tiles do not depend on the chunks of the source."""
        tile = tuple(min(size, round(self.side(spectra))) for size in self.flat.shape)
        return Grid(self.shape, (min(max(spectra // math.prod(tile), 1), self.shape[0]),) * self.is_stack + tile)

    def has_implied_dimension(self, stored_dimensions: int) -> bool:
        """The array of a lone spectrum lacks the dimension of samples, and that of a line in time lacks y."""
        return stored_dimensions == len(self.shape)

    def numbers(self, block: Block) -> Array:
        """The place of each of a block's spectra in the whole, counted row by row."""
        return np.asarray(np.ravel_multi_index(tuple(np.mgrid[block]), self.shape))

    def diagonal_neighbours(self, block: Block) -> Array | None:
        """For each spectrum of a block, the row of an adjacent one that shares no line of the scan with it.

        None in a series, whose samples need have nothing to do with each other.
        """
        shape = shape_of(block)
        if self.is_series or min(shape[-2:]) < 2:
            return None
        *layer, y, x = np.indices(shape)
        return np.asarray(np.ravel_multi_index((*layer, np.abs(y - 1), np.abs(x - 1)), shape)).ravel()

    def beside(self, marked: Array) -> Array:
        """Which pixels of a part of a map share an edge with a `marked` one."""
        found = np.zeros_like(marked)
        for axis in range(len(self.shape)):
            source, target = np.moveaxis(marked, axis, 0), np.moveaxis(found, axis, 0)
            target[1:] |= source[:-1]
            target[:-1] |= source[1:]
        return found


def place_words(place: Sequence[Any]) -> str:
    """Such as `row 3, column 4`."""
    names = ("layer", "row", "column")[-len(place) :] if len(place) > 1 else SERIES
    return ", ".join(f"{name} {index}" for name, index in zip(names, place))
