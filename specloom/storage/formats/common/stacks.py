"""Stacks of maps in depth or in time: from a folder of maps, or from samples whose positions fill a grid."""

import itertools
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.geometry.coordinates import Coordinate, unlabelled
from specloom.geometry.dimensions import LAYERS, MAP
from specloom.storage.arrays.stored import Array
from specloom.storage.files.location import Location
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable
from specloom.storage.formats.common.placement import gather, readings
from specloom.storage.formats.common.raw import View

_FILLED = 0.8  # the share of a grid that must have been measured


def settle_layers(found: Acquisition, options: Read) -> Acquisition:
    """What the user says of the layers. A line that was scanned again and again is a stack of maps of one row."""
    if options.volume and "sample" in found.sizes:
        found = _from_positions(found, options)
    if not (name := next((name for name in LAYERS if name in found.sizes), None)):
        return found
    values, dimensions, coordinates = found.values, found.dimensions, dict(found.coordinates)
    if "y" not in dimensions:
        line, dimensions = values, ("y", *dimensions)
        values = View((1, *line.shape), line.dtype, lambda _, *parts: np.asarray(line[parts])[None])
    along = name if options.layers == "auto" else options.layers
    layers = coordinates.pop(name, None) or unlabelled(name, found.sizes[name])
    if options.layer_step:
        units = "s" if along == "time" else coordinates.get("x", unlabelled("x", 0)).units
        layers = Coordinate(along, options.layer_step * np.arange(found.sizes[name]), units)
    coordinates[along] = replace(layers, dimension=along)
    dimensions = tuple(along if own == name else own for own in dimensions)
    return replace(found, values=values, dimensions=dimensions, coordinates=coordinates)


def _from_positions(found: Acquisition, options: Read) -> Acquisition:
    numeric = {
        name: c for name, c in found.coordinates.items() if c.values.dtype.kind in "iuf" and np.isfinite(c.values).all()
    }
    count, has_depth = (
        found.sizes["sample"],
        "z" in numeric and np.ptp(numeric["z"].values) > 0 and options.layers != "time",
    )
    names = ("z", *MAP) if has_depth else MAP
    for lines in itertools.product(
        *(list(readings(numeric[name].values)) if name in numeric else [] for name in names)
    ):
        grid = {name: Coordinate(name, own.positions, numeric[name].units) for name, own in zip(names, lines)}
        places = [own.index(numeric[name].values) for name, own in zip(names, lines)]
        if not has_depth:
            places.insert(0, layer := _visits(places[0] * len(grid["x"].values) + places[1]))
            times, firsts = numeric.get("time"), np.unique(layer, return_index=True)[1]
            grid = {
                "time": Coordinate("time", times.values[firsts], times.units)
                if times
                else unlabelled("time", len(firsts))
            } | grid
        shape = tuple(len(coordinate.values) for coordinate in grid.values())
        if shape[0] < 2 or count < _FILLED * np.prod(shape, dtype=float):
            continue
        owner = np.full(shape, -1)
        owner[tuple(places)] = np.arange(count)
        if np.count_nonzero(owner >= 0) == count:
            dtype = np.result_type(found.values.dtype, np.float32)
            values = View((*shape, found.sizes["spectral"]), dtype, partial(gather, found, owner, dtype))
            coordinates = grid | {"spectral": found.coordinates["spectral"]}
            return replace(found, values=values, dimensions=tuple(coordinates), coordinates=coordinates)
    raise Unreadable(
        "--volume needs spectra whose x and y fill a grid, at several z or again and again, and these do not"
    )


def _visits(pixels: Array) -> Array:
    """How often each spectrum's pixel had been measured before."""
    order, visits = np.argsort(pixels, kind="stable"), np.empty(len(pixels), int)
    visits[order] = np.arange(len(pixels)) - np.searchsorted(pixels[order], pixels[order])
    return visits


def stack_maps(
    files: list[Location], opener: Callable[[Location, ExitStack], Acquisition], stack: ExitStack
) -> Acquisition:
    """One layer from each file. Only one is open at a time, so there may be any number."""
    in_hand, opened = stack.enter_context(ExitStack()), dict[int, Acquisition]()

    def layer(index: int) -> Acquisition:
        if index not in opened:
            opened.clear()
            in_hand.close()
            opened[index] = opener(files[index], in_hand)
        return opened[index]

    first, warnings = layer(0), dict[str, None]()
    axis, sizes = first.coordinates["spectral"].values, first.sizes

    def ways(found: Acquisition) -> list[bool]:
        return [name in found.coordinates and found.coordinates[name].step < 0 for name in MAP]

    for index, file in enumerate(files):
        own = (found := layer(index)).coordinates["spectral"].values
        if (
            found.sizes != sizes
            or np.abs(own - axis).max() > np.ptp(axis) / len(axis) / 2
            or ways(found) != ways(first)
        ):
            raise Unreadable(
                f"{file.name} has another size, direction or spectral axis than {files[0].name}, so they are no stack"
            )
        warnings |= dict.fromkeys(found.warnings)
    dtype = np.result_type(first.values.dtype, np.float32)

    def compute(some: slice, y: slice, x: slice, spectral: slice) -> Array:
        return np.array([layer(index).read(y=y, x=x, spectral=spectral) for index in range(len(files))[some]], dtype)

    dimensions = ("z", *MAP, "spectral")
    values = View((len(files), *(sizes[name] for name in dimensions[1:])), dtype, compute)
    metadata = {key: value for key, value in first.metadata.items() if key != "scan"} | {"format": "folder of maps"}
    return replace(
        first, values=values, dimensions=dimensions, metadata=metadata, warnings=tuple(warnings)[:5], in_place=False
    )
