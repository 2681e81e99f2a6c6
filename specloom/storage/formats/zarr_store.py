"""A Zarr cube as an acquisition, so that it can be rechunked or have its axis converted."""

from typing import Any

import numpy as np

from specloom.storage.arrays import Array
from specloom.storage.cube import Cube
from specloom.storage.formats.common.acquisition import Acquisition
from specloom.storage.formats.common.raw import View


def read(cube: Cube) -> Acquisition:
    dtype = np.result_type(cube.dtype, np.float32) if cube.is_packed else cube.dtype

    def compute(*parts: slice) -> Array:
        return cube.read(parts[:-1], dtype=dtype.str)[..., parts[-1]]

    absent = (
        f"{cube.absent_chunks} of the source's {cube.total_chunks} chunks are absent, and were read as its fill value."
    )
    return Acquisition(
        View((*cube.shape, len(cube.spectral.values)), dtype, compute),
        (*cube.dimensions, "spectral"),
        cube.coordinates | {"spectral": cube.spectral},
        _with_substance(cube.metadata),
        (*cube.warnings, absent) if cube.absent_chunks else cube.warnings,
    )


def _with_substance(metadata: dict[str, Any]) -> dict[str, Any]:
    """Version 0.1 stored the substance of these two formats only as the title."""
    is_named = metadata.get("format") in ("RRUFF text", "JCAMP-DX") and "title" in metadata
    return {"substance": metadata["title"]} | metadata if is_named else metadata
