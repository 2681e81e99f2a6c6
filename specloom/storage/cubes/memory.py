"""Arrays and DataArrays from Python, laid out as cubes."""

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from specloom.errors import InputError
from specloom.geometry.blocks import cube_grid
from specloom.geometry.coordinates import Array, Coordinate, unlabelled
from specloom.geometry.geometry import Geometry
from specloom.storage.cubes.cube import Cube
from specloom.storage.cubes.dimensions import (
    check_holds_spectra,
    cube_order,
    free_name,
    geometry_of,
)
from specloom.storage.cubes.lazy import computed
from specloom.storage.cubes.writer import new_cube
from specloom.storage.files.location import Location

if TYPE_CHECKING:
    import xarray

IN_MEMORY = "an array in memory"  # what messages and records call such a source


@dataclass(frozen=True)
class ArraySource:
    values: Any  # with the spectral axis last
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

    @property
    def location(self) -> Location:
        return Location(IN_MEMORY)

    def read(self, *index: slice) -> Array:
        return np.array(self.values[index], order="C")  # a copy, since blocks are cleaned in place

    def as_cube(self) -> Cube:
        """Without writing it. It has the blocks that it would have if it were written."""
        geometry = Geometry.of_coordinates(self.coordinates)
        spectral, order = ascending(self.coordinates["spectral"])
        return Cube(
            location=self.location,
            array=self,
            geometry=geometry,
            chunks=cube_grid(geometry.shape, len(order)).block_shape,
            dtype=self.values.dtype,
            spectral=spectral,
            stored_axes=tuple(range(self.values.ndim)),
            stored_channels=order,
        )


def ascending(axis: Coordinate) -> tuple[Coordinate, Array]:
    """Also where each of its channels was."""
    if axis.values.dtype.kind not in "iuf" or not np.isfinite(axis.values).all() or len(np.unique(axis.values)) < 2:
        raise InputError("the axis must be a list of finite numbers, one for each channel")
    order = np.argsort(axis.values, kind="stable")
    return Coordinate("spectral", axis.values[order].astype(float), axis.units), order


def labelled_array(source: Any) -> "xarray.DataArray":
    """Masked values become NaN, and a Dask array is computed."""
    import xarray

    if isinstance(source, np.ma.MaskedArray):
        source = np.ma.filled(source.astype(np.result_type(source, np.float32)), np.nan)
    labelled = source if isinstance(source, xarray.DataArray) else xarray.DataArray(source)
    return labelled.copy(deep=False, data=computed(labelled.data)) if labelled.chunks else labelled


def order_of(labelled: "xarray.DataArray") -> dict[str, Hashable]:
    """Its own name for each of a cube's dimensions, in that order."""
    units = [str(labelled[name].attrs.get("units", "")) for name in labelled.dims]
    return {name: labelled.dims[k] for name, k in cube_order(list(map(str, labelled.dims)), units).items()}


def array_source(source: Any) -> ArraySource:
    if hasattr(source, "dtype"):  # before a lazy array is computed
        check_holds_spectra("the array", source)
    labelled = labelled_array(source)
    check_holds_spectra("the array", labelled)
    if labelled.ndim == 1:
        labelled = labelled.expand_dims("sample")
    spectral = (order := order_of(labelled)).pop("spectral")
    geometry = geometry_of({new: labelled.sizes[old] for new, old in order.items()})
    spatial = [order.get(name, "_row") for name in geometry.dimensions]
    labelled = labelled.expand_dims([name for name in spatial if name not in labelled.dims])
    renamed = dict(zip([*spatial, spectral], (*geometry.dimensions, "spectral")))

    def coordinate(name: Any, dimension: str) -> Coordinate:
        if name not in labelled.coords:
            return unlabelled(dimension, labelled.sizes[name])
        values, units = labelled[name].values, str(labelled[name].attrs.get("units", ""))
        if values.dtype.kind in "mM" and dimension == "time":
            return Coordinate(dimension, (values - values[0]) / np.timedelta64(1, "s"), "s")
        return Coordinate(dimension, values if values.dtype.kind in "iuf" else values.astype(str), units)

    coordinates = {new: coordinate(old, new) for old, new in renamed.items()}
    if geometry.is_series:
        further = [name for name, c in labelled.coords.items() if c.dims == tuple(spatial) and name not in spatial]
        coordinates |= {free_name(str(name)): coordinate(name, "sample") for name in further if name not in coordinates}
    return ArraySource(labelled.transpose(*spatial, spectral).data, coordinates)
