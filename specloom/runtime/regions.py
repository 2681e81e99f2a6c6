"""The part of a map that a recipe keeps: a crop in x and y, and a region of any shape."""

import numpy as np

from specloom.declarations.preprocessing import Crop
from specloom.errors import InputError
from specloom.geometry.blocks import Block, shape_of
from specloom.geometry.coordinates import Array
from specloom.storage.cubes.cube import Cube
from specloom.storage.files.pictures import read_picture


def cropped_part(cube: Cube, crop: Crop) -> Block:
    parts = dict(zip(cube.geometry.dimensions, cube.geometry.whole))
    for name, span in {"y": crop.y, "x": crop.x}.items():
        if span is None:
            continue
        if name not in parts:
            raise InputError(f"crop.{name} needs a map, and {cube.location} is a series. mask.region can pick from one")
        places = cube.geometry.coordinates[name]
        slack = 1e-3 * np.ptp(places.values) / len(places.values)  # positions are often stored in single precision
        if not len(kept := np.flatnonzero((places.values >= min(span) - slack) & (places.values <= max(span) + slack))):
            extent = f"{places.values.min():g} to {places.values.max():g} {places.units}".strip()
            raise InputError(f"crop.{name} leaves nothing of the map, whose {name} runs from {extent}")
        parts[name] = slice(int(kept[0]), int(kept[-1]) + 1)
    return tuple(parts.values())


def read_region(path: str, cube: Cube, part: Block) -> Array:
    """Which spectra of the `part` are kept. The file has the whole's shape or the part's. One map serves all layers."""
    values = read_picture("mask.region", path)
    if values.dtype.kind not in "biuf":
        raise InputError(f"mask.region: {path} holds no numbers")
    if values.shape in (cube.geometry.shape, cube.geometry.flat.shape):
        values = values[part[-values.ndim :]]
    elif values.shape not in (shape_of(part), shape_of(part[-2:])):
        shapes = (" × ".join(map(str, shape)) for shape in (values.shape, cube.geometry.shape))
        raise InputError("mask.region is {}, and the map {}. Draw it on one of the exported maps".format(*shapes))
    if not (inside := np.nan_to_num(values) != 0).any():
        raise InputError(f"mask.region: {path} is zero everywhere, which leaves out every spectrum")
    return np.broadcast_to(inside, shape_of(part))
