"""The spectra that an estimator is given: an array of any shape, or the path of a cube."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from specloom.errors import InputError
from specloom.geometry.coordinates import Coordinate, unlabelled
from specloom.geometry.dimensions import MAP
from specloom.geometry.geometry import Geometry
from specloom.storage.cubes.cube import Cube, is_zarr, open_cube
from specloom.storage.cubes.dimensions import check_holds_spectra, spectral_dimension
from specloom.storage.cubes.memory import ArraySource, ascending, labelled_array
from specloom.storage.cubes.source import is_path
from specloom.storage.files.location import Location
from specloom.storage.formats.zarr_store import has_own_layout


@dataclass(frozen=True)
class Given:
    cube: Cube
    axis: Coordinate  # in the order in which the channels were given
    shape: tuple[int, ...]  # of the other dimensions, as they were given


def given_spectra(spectra: Any, axis: Any = None, is_checked: bool = False) -> Given:
    """`axis` takes the place of their own spectral coordinate. If it `is_checked`, the two must agree, in any order."""
    return (_of_store if is_path(spectra) else _of_array)(spectra, axis, is_checked)


def _of_store(path: Any, axis: Any, is_checked: bool) -> Given:
    (location := Location.of(path)).check_reachable()
    if location.exists() and (not is_zarr(location) or has_own_layout(location)):
        raise InputError(f"{location} is not a cube. Make one of it with `specloom ingest`")
    cube = open_cube(location)
    stored = replace(cube.spectral, values=cube.spectral.values[np.argsort(cube.stored_channels)])
    has_own = not np.array_equal(stored.values, np.arange(len(stored.values)))
    spectral, order = ascending(used := _axis_to_use(stored, has_own, axis, is_checked))
    dead = cube.recorded_dead if np.array_equal(order, cube.stored_channels) else None
    return Given(replace(cube, spectral=spectral, stored_channels=order, recorded_dead=dead), used, cube.geometry.shape)


def _of_array(spectra: Any, axis: Any, is_checked: bool) -> Given:
    is_labelled = hasattr(spectra, "dims")
    labelled = labelled_array(np.asarray(spectra) if hasattr(spectra, "columns") else spectra)
    if not labelled.ndim:
        check_holds_spectra("the array", labelled)
    units = [str(labelled[name].attrs.get("units", "")) for name in labelled.dims]
    spectral = labelled.dims[spectral_dimension(list(map(str, labelled.dims)), units) if is_labelled else -1]
    values = labelled.transpose(..., spectral).data
    own = unlabelled("spectral", values.shape[-1])
    if has_own := spectral in labelled.coords and is_labelled:
        own = Coordinate("spectral", labelled[spectral].values, str(labelled[spectral].attrs.get("units", "")))
    used, shape = _axis_to_use(own, has_own, axis, is_checked), values.shape[:-1]
    if shape[: -len(MAP)]:  # a stack of maps is taken as one tall map
        values = values.reshape(-1, *values.shape[-len(MAP) :])
    check_holds_spectra("the array", values)
    geometry = Geometry.of_shape(values.shape[:-1])
    coordinates = {name: unlabelled(name, size) for name, size in geometry.sizes.items()} | {"spectral": used}
    return Given(ArraySource(values.reshape(*geometry.shape, -1), coordinates).as_cube(), used, shape)


def _axis_to_use(own: Coordinate, has_own: bool, axis: Any, is_checked: bool) -> Coordinate:
    if axis is None:
        return own
    axis = np.asarray(axis)
    if axis.shape != own.values.shape:
        raise InputError(f"the spectra have {len(own.values)} channels, and the axis has {axis.size}")
    if not (is_checked and has_own):
        return Coordinate("spectral", axis, own.units if has_own else "")
    if not np.allclose(np.sort(own.values), np.sort(axis), 0, 0.01 * np.ptp(axis) / len(axis)):
        raise InputError("the spectra lie on another axis than the model's. Interpolate them onto its `axis`")
    return own
