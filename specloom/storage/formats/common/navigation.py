"""An array whose dimensions each have a name and values, as a map, a stack or a series."""

from dataclasses import replace
from typing import Any

import numpy as np

from specloom.geometry.coordinates import Coordinate
from specloom.geometry.dimensions import MAP, MOST_DIMENSIONS
from specloom.storage.cubes.dimensions import free_name, places_called
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable, per_sample
from specloom.storage.formats.common.labels import coordinate_name
from specloom.storage.formats.common.named_arrays import squeezed
from specloom.storage.formats.common.raw import View


def from_axes(array: Any, axes: list[Coordinate | None], spectral: int, metadata: dict[str, Any]) -> Acquisition:
    """`axes` has one for each dimension, or None. Each one's `dimension` is what the file calls it."""
    if np.dtype(array.dtype).kind not in "iuf" or len(axes) != len(array.shape) or array.shape[spectral] < 2:
        raise Unreadable(f"its array of {array.dtype} and shape {array.shape} holds no spectra of real numbers")
    spatial = [k for k, size in enumerate(array.shape) if size > 1 and k != spectral]
    if len(spatial) > MOST_DIMENSIONS:
        raise Unreadable(
            f"it has the shape {array.shape}, with {len(spatial)} dimensions beside the spectral one. Save one stack"
        )
    names = [coordinate_name(axis.dimension) if axis else "" for axis in axes]
    called = places_called([names[k] for k in spatial], [axis.units if (axis := axes[k]) else "" for k in spatial])
    if set(called) == set(MAP):
        called = list(MAP[:: -1 if names[spatial[0]] == "x" or names[spatial[1]] == "y" else 1])
    dimensions = dict(zip(spatial, called)) | {spectral: "spectral"}
    coordinates = {}
    for k, dimension in dimensions.items():
        if (axis := axes[k]) and dimension == "sample":
            name = free_name(names[k]) if names[k] not in ("", "spectral") else "coordinate"
            coordinates[name] = per_sample(axis.values, axis.units)
        elif axis:
            coordinates[dimension] = replace(axis, dimension=dimension)
    values, order = squeezed(array), tuple(dimensions[k] for k in sorted(dimensions))
    if not spatial:
        row = values
        values, order = View((1, *row.shape), row.dtype, lambda _, part: row[(part,)][None]), ("sample", "spectral")
    return Acquisition(values, order, coordinates, metadata)
