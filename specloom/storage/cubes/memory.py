"""Arrays and DataArrays from Python, laid out as cubes."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from specloom.geometry.blocks import cube_grid
from specloom.storage.arrays.stored import Coordinate
from specloom.storage.cubes.dimensions import check_holds_spectra, cube_order, free_name, unlabelled
from specloom.storage.cubes.writer import new_cube
from specloom.storage.files.location import Location


@dataclass(frozen=True)
class ArraySource:
    values: Any  # NumPy or Dask, with the spectral axis last
    coordinates: dict[str, Coordinate]

    def identity(self) -> str:
        digest = hashlib.sha256(repr((self.values.shape, self.values.dtype.str)).encode())
        for coordinate in self.coordinates.values():
            digest.update(repr((coordinate.units, coordinate.values.tolist())).encode())
        for block in cube_grid(self.values.shape[:-1], self.values.shape[-1]):
            digest.update(np.ascontiguousarray(self.values[block]).data)
        return digest.hexdigest()[:32]

    def write(self, location: Location, notes: dict[str, Any] | None = None) -> None:
        dtype = self.values.dtype.newbyteorder("=")
        with new_cube(location, self.coordinates, dtype, notes, overwrite=True) as (array, grid):
            for block in grid:
                array.write(block, np.asarray(self.values[block]))


def array_source(source: Any) -> ArraySource:
    import xarray

    if isinstance(source, np.ma.MaskedArray):
        source = np.ma.filled(source.astype(np.result_type(source, np.float32)), np.nan)
    labelled = source if isinstance(source, xarray.DataArray) else xarray.DataArray(source)
    check_holds_spectra("the array", labelled)
    if labelled.ndim == 1:
        labelled = labelled.expand_dims("sample")
    units = [str(labelled[name].attrs.get("units", "")) for name in labelled.dims]
    *spatial, spectral = (labelled.dims[k] for k in cube_order(list(map(str, labelled.dims)), units))
    renamed = dict(zip([*spatial, spectral], ("y", "x", "spectral") if len(spatial) == 2 else ("sample", "spectral")))

    def coordinate(name: Any, dimension: str) -> Coordinate:
        if name not in labelled.coords:
            return unlabelled(dimension, labelled.sizes[name])
        values, units = labelled[name].values, str(labelled[name].attrs.get("units", ""))
        return Coordinate(dimension, values if values.dtype.kind in "iuf" else values.astype(str), units)

    coordinates = {new: coordinate(old, new) for old, new in renamed.items()}
    if len(spatial) == 1:
        further = [name for name, c in labelled.coords.items() if c.dims == tuple(spatial) and name not in spatial]
        coordinates |= {free_name(str(name)): coordinate(name, "sample") for name in further if name not in coordinates}
    return ArraySource(labelled.transpose(*spatial, spectral).data, coordinates)
