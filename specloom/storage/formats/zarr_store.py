"""A Zarr store as an acquisition, so that it can be rechunked or have its axis converted."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import zarr

from specloom.declarations.preprocessing import Read
from specloom.storage.arrays.stored import Array
from specloom.storage.arrays.stores import zarr_store
from specloom.storage.cubes.cube import Cube, open_cube
from specloom.storage.files.location import Location
from specloom.storage.formats import hyperspy, ome_zarr
from specloom.storage.formats.common.acquisition import Acquisition
from specloom.storage.formats.common.raw import View


def has_own_layout(location: Location) -> bool:
    """Whether a store is OME-Zarr or HyperSpy's, and so must be converted to a cube."""
    return _own_reader(location) is not None


def read(location: Location, options: Read) -> Acquisition:
    own = _own_reader(location)
    return own(options) if own else _from_cube(open_cube(location))


def _own_reader(location: Location) -> Callable[[Read], Acquisition] | None:
    try:
        root = zarr.open_group(zarr_store(location), mode="r", use_consolidated=False)
    except Exception:  # a bare array; or else `open_cube` will say what is wrong
        return None
    if hyperspy.is_hyperspy(root):
        return partial(hyperspy.read, root)
    return partial(ome_zarr.read, root) if ome_zarr.is_ome(root) else None


def _from_cube(cube: Cube) -> Acquisition:
    dtype = np.result_type(cube.dtype, np.float32) if cube.is_packed else cube.dtype

    def compute(*parts: slice) -> Array:
        return cube.read(parts[:-1], dtype=dtype.str)[..., parts[-1]]

    absent = (
        f"{cube.absent_chunks} of the source's {cube.total_chunks} chunks are absent, and were read as its fill value."
    )
    return Acquisition(
        View((*cube.geometry.shape, len(cube.spectral.values)), dtype, compute),
        (*cube.geometry.dimensions, "spectral"),
        cube.geometry.coordinates | {"spectral": cube.spectral},
        _with_substance(cube.metadata),
        (*cube.warnings, absent) if cube.absent_chunks else cube.warnings,
        picture=cube.picture,
    )


def _with_substance(metadata: dict[str, Any]) -> dict[str, Any]:
    """Version 0.1 stored the substance of these two formats only as the title."""
    is_named = metadata.get("format") in ("RRUFF text", "JCAMP-DX") and "title" in metadata
    return {"substance": metadata["title"]} | metadata if is_named else metadata
