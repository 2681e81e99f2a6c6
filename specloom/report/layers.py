"""What a stage gives the report's explorer: maps to pick from, and what to draw for a pixel."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from specloom.geometry.blocks import Block, Grid, shape_of
from specloom.geometry.coordinates import Coordinate
from specloom.geometry.geometry import Geometry
from specloom.report.parts import colour
from specloom.report.pictures import pretty_units
from specloom.report.stages import maps_in, stages_of
from specloom.storage.arrays.groups import Record
from specloom.storage.arrays.stored import Array
from specloom.storage.results.result import Result

_MOST_OF_ONE_ARRAY = 32
_TILE_SPECTRA = 2**18


@dataclass(frozen=True)
class Layer:
    """One number for each spectrum."""

    key: str  # such as unmix/concentrations/0
    title: str  # a layer with none is not offered
    shape: tuple[int, ...]
    read: Callable[..., Array]  # given a slice for each dimension
    units: str = ""
    palette: str = "viridis"
    from_zero: bool = False
    colour: str = ""
    is_share: bool = False  # whether it is shown in per cent
    kinds: Sequence[tuple[str, str]] = ()  # if its values are codes: the label and colour of each kind
    kind_of: Array | None = None  # if the codes number things of those kinds, such as particles
    is_partition: bool = False  # whether no kind is a mere backdrop to the others, as among clusters


@dataclass(frozen=True)
class Curve:
    name: str
    axis: Coordinate
    values: Array
    colour: str = ""
    match: "Curve | None" = None  # from the library


@dataclass(frozen=True)
class Part:
    """Its curve, times a layer, is its share of a pixel's fit."""

    curve: Curve
    amount: str
    smooth: Array | None = None  # what the baseline takes from the curve


@dataclass(frozen=True)
class KeptSpectra:
    """Cleaned spectra that a result holds, most telling first."""

    axis: Coordinate
    spectra: Array
    numbers: Array  # their places, counted row by row


@dataclass
class Exploration:
    layers: list[Layer] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)
    lines: list[dict[str, str]] = field(default_factory=list)  # a name, a colour, and the layers of a line's parameters
    spectra: list[Curve] = field(default_factory=list)  # to look at by themselves
    scores: list[Part] = field(default_factory=list)  # these add up to a pixel's spectrum, less noise and baseline
    kept: KeptSpectra | None = None
    means: dict[int, Curve] = field(default_factory=dict)  # of particles, by their numbers
    backdrop: str = ""  # the address of a picture that covers just the map
    places: str = ""  # the path of an array with a value for each spectrum, whose group has the cube's coordinates


def layers_of(
    result: Result, path: str, titles: Sequence[str], palette: str = "viridis", from_zero: bool = False
) -> list[Layer]:
    """A stored map, or one for each place along its leading dimension."""
    array = result.array(path)
    stored, units = array.header, pretty_units(array.header.attrs.get("units", ""))
    shape = stored.geometry.shape
    if shape == stored.shape:
        return [Layer(path, titles[0], shape, array.read, units, palette, from_zero)]

    @lru_cache(1)  # a chunk holds all of them
    def together(*ends: tuple[int, int]) -> Array:
        return array.read(slice(len(titles)), *(slice(*pair) for pair in ends))

    def reader(k: int) -> Callable[..., Array]:
        return lambda *block: together(*((part.start, part.stop) for part in block))[k]

    return [
        Layer(f"{path}/{k}", title, shape, reader(k), units, palette, from_zero, colour(k))
        for k, title in enumerate(titles)
    ]


def explore(result: Result, record: Record) -> Exploration:
    """The stages' layers together. A pixel's fit is that of the first stage that has one."""
    whole = Exploration()
    for name, stage in stages_of(record):
        if stage and stage.explore:
            own = stage.explore(result, record)
        else:
            own = Exploration([] if stage and stage.report else list(_plain_layers(result, name)))
        whole.layers += own.layers
        whole.parts, whole.scores = whole.parts or own.parts, whole.scores or own.scores
        whole.kept, whole.places = whole.kept or own.kept, whole.places or own.places
        whole.means, whole.backdrop = whole.means or own.means, whole.backdrop or own.backdrop
        whole.lines += own.lines
        whole.spectra += own.spectra
    return whole


def _plain_layers(result: Result, stage: str) -> Iterator[Layer]:
    for name, labels in maps_in(result, stage).items():
        titles = (
            [f"{stage} {name}: {label}" for label in labels[:_MOST_OF_ONE_ARRAY]] if labels else [f"{stage} {name}"]
        )
        yield from layers_of(result, f"{stage}/{name}", titles)


def _tiles(layers: Sequence[Layer], block: Block, factors: tuple[int, ...]) -> Iterator[tuple[int, Block, Array]]:
    """Each layer's number, place in `block` and values. A tile at a time, since layers share chunks."""
    tiles = Geometry.of_shape(shape_of(block)).tiles(_TILE_SPECTRA)
    sides = (-(-side // factor) * factor for side, factor in zip(tiles.block_shape[-2:], factors[-2:]))
    for tile in Grid(tiles.shape, (*tiles.block_shape[:-2], *sides)):
        place = [slice(outer.start + part.start, outer.start + part.stop) for outer, part in zip(block, tile)]
        for k, layer in enumerate(layers):
            yield k, tile, np.asarray(layer.read(*place), "f4")


def binned(layers: Sequence[Layer], block: Block, factors: tuple[int, ...]) -> Array:
    """Means over so many along each dimension, for each layer. Of codes the highest, so that small things stay.

    Of a partition the commonest. Only other codes may be binned across a stack's layers, and then across all of them.
    """
    small = np.full(
        [len(layers), *(-(-size // factor) for size, factor in zip(shape_of(block), factors))], np.nan, "f4"
    )
    for k, tile, values in _tiles(layers, block, factors):
        place = tuple(slice(part.start // factor, -(-part.stop // factor)) for part, factor in zip(tile, factors))
        small[k][place] = np.fmax(small[k][place], _reduced(values, factors, layers[k]))
    return small


def means(layers: Sequence[Layer], block: Block) -> list[float]:
    totals = np.zeros((2, len(layers)))
    for k, _, values in _tiles(layers, block, (1,) * len(block)):
        known = values[np.isfinite(values)]
        totals[:, k] += known.sum(dtype=float), known.size
    with np.errstate(invalid="ignore"):
        return list((totals[0] / totals[1]).tolist())


def _reduced(values: Array, factors: tuple[int, ...], layer: Layer) -> Array:
    def fold(operation: np.ufunc, part: Array) -> Array:
        for axis, factor in enumerate(factors):
            part = np.moveaxis(part, axis, 0)
            total = part[::factor].copy()
            for offset in range(1, min(factor, len(part))):
                some = part[offset::factor]
                operation(total[: len(some)], some, out=total[: len(some)])
            part = np.moveaxis(total, 0, axis)
        return part

    if max(factors) == 1:
        return values
    known = np.isfinite(values)
    if layer.is_partition and len(codes := np.unique(values[known])):
        counts = np.array([fold(np.add, (values == code).astype("i4")) for code in codes])
        return np.where(counts.any(axis=0), codes[counts.argmax(axis=0)], np.nan)
    if layer.kinds:
        return fold(np.fmax, values)
    with np.errstate(invalid="ignore"):
        return fold(np.add, values if known.all() else np.where(known, values, 0)) / fold(np.add, known.astype("f4"))
