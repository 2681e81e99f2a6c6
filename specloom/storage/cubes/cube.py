"""Reading a cube store, ours or anyone's, as a map, a stack or a series with an ascending axis."""

import math
import re
import warnings
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import zarr

from specloom.errors import InputError
from specloom.geometry.blocks import Block
from specloom.geometry.coordinates import Coordinate, unlabelled
from specloom.geometry.dimensions import MOST_DIMENSIONS, dimensions_for
from specloom.geometry.geometry import Geometry
from specloom.storage.arrays.groups import Record, read_record
from specloom.storage.arrays.packing import Packing
from specloom.storage.arrays.shards import chunks_in_shards
from specloom.storage.arrays.stored import Array, StoredArray
from specloom.storage.arrays.stores import zarr_store
from specloom.storage.cubes.dimensions import check_holds_spectra, cube_order, free_name, geometry_of
from specloom.storage.files.location import Location, is_storage_fault, naming_faults

_CHUNK_KEY = re.compile(r"(c[/.])?\d+([/.]\d+)*")
_PATCHES = 16
PICTURE = "picture_file"  # an array of its bytes, beside the intensities


class Intensities(Protocol):
    @property
    def location(self) -> Location: ...

    def read(self, *index: slice) -> Array: ...


@dataclass(frozen=True)
class Cube:
    location: Location
    array: Intensities
    geometry: Geometry
    chunks: tuple[int, ...]
    dtype: np.dtype
    spectral: Coordinate
    stored_axes: tuple[int, ...]  # where each of our dimensions lies in the stored array
    stored_channels: Array  # where each channel of the ascending axis is stored
    packing: Packing = field(default_factory=Packing)
    metadata: dict[str, Any] = field(default_factory=dict)  # of the acquisition
    warnings: tuple[str, ...] = ()  # from when it was read from its file
    readers: dict[str, int] = field(default_factory=dict)  # the revision of each reader that was used then
    recorded_dead: tuple[int, ...] | None = None  # the channels that are NaN throughout, if its writer noted them
    absent_chunks: int = 0
    total_chunks: int = 1
    fill_value: Any = None  # of the absent ones
    origin: tuple[int, ...] = ()  # where its first spectrum lies in the stored array, if it is a crop of that

    @property
    def nbytes(self) -> int:
        return self.geometry.count * len(self.spectral.values) * self.dtype.itemsize

    @property
    def scanned_by_columns(self) -> bool:
        return self.geometry.is_map and self.metadata.get("scan") == "by columns"

    @property
    def is_transmittance(self) -> bool:
        return self.metadata.get("quantity") == "transmittance"

    @property
    def is_packed(self) -> bool:
        """Whether the stored numbers stand for other values, which `read` then gives."""
        return self.packing != Packing()

    @property
    def ceiling(self) -> float:
        """The largest value that the number type can hold."""
        if self.dtype.kind not in "iu" or self.packing.scale < 0:
            return math.inf
        return float(np.iinfo(self.dtype).max * self.packing.scale + self.packing.offset)

    def read(self, block: Block, channels: Array | None = None, dtype: str = "f4") -> Array:
        """A block as a new C-ordered array of floats; `channels` index the ascending axis."""
        wanted = self.stored_channels if channels is None else self.stored_channels[channels]
        span = slice(int(wanted.min()), int(wanted.max()) + 1)
        if self.origin:
            block = tuple(slice(part.start + start, part.stop + start) for part, start in zip(block, self.origin))
        lacks = self.geometry.has_implied_dimension(len(self.stored_axes))
        index = (*block[: self.geometry.is_stack], *block[self.geometry.is_stack + lacks :], span)
        stored = self.array.read(*(index[place] for place in np.argsort(self.stored_axes)))
        values = stored.transpose(self.stored_axes)
        values = np.expand_dims(values, int(self.geometry.is_stack)) if lacks else values
        steps = np.diff(wanted)
        if not (steps == 1).all():
            values = values[..., ::-1] if (steps == -1).all() else values.take(wanted - span.start, axis=-1)
        return self.packing.unpack(values, dtype)

    def absence_warnings(self) -> list[str]:
        if not self.absent_chunks:
            return []
        return [
            f"{self.absent_chunks} of the source's {self.total_chunks} chunks are absent, and were read as its fill "
            f"value ({self.fill_value}). Check that the store was copied whole."
        ]

    def picture(self) -> bytes:
        """The file of the microscope's picture, if its metadata give one's extent."""
        if in_place := getattr(self.array, PICTURE, None):
            return bytes(in_place())
        return StoredArray(self.array.location.parent / PICTURE).read().tobytes()

    def cropped(self, part: Block) -> "Cube":
        if part == self.geometry.whole:
            return self
        slices = dict(zip(self.geometry.dimensions, part))
        coordinates = {
            n: replace(c, values=c.values[slices[c.dimension]]) for n, c in self.geometry.coordinates.items()
        }
        return replace(self, geometry=Geometry.of_coordinates(coordinates), origin=tuple(side.start for side in part))

    def find_dead_channels(self) -> tuple[int, ...]:
        """Those that are NaN throughout. In other people's stores, that is judged from patches across the map."""
        if self.recorded_dead is not None or (self.dtype.kind != "f" and not self.packing.missing):
            return self.recorded_dead or ()
        is_dead = np.isnan(self.read(self.geometry.first)).ravel()  # one whole spectrum settles it
        for shares in np.modf(np.outer(np.arange(_PATCHES), [0.755, 0.57, 0.43]))[0]:  # evenly scattered
            starts = [int(share * size) for share, size in zip(shares, self.geometry.shape)]
            ends = np.minimum(np.add(starts, self.geometry.in_plane(32)), self.geometry.shape).tolist()
            patch = tuple(map(slice, starts, ends))
            if is_dead.any():
                is_dead &= np.isnan(self.read(patch)).reshape(-1, len(is_dead)).all(axis=0)
        return () if is_dead.all() else tuple(np.flatnonzero(is_dead).tolist())


def is_zarr(location: Location) -> bool:
    return not location.is_file() and any((location / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def open_cube(location: Location) -> Cube:
    location.check_reachable()
    with naming_faults("read", location):
        if not is_zarr(location):
            raise InputError(f"{location} is not a Zarr store" if location.exists() else f"{location} does not exist")
        record = read_record(location) or {}
        if record.get("kind") == "result":
            raise InputError(f"{location} is a Specloom result, not a cube. Give the cube that it was made from")
        if record and record.get("status") != "complete":
            raise InputError(f"{location} was not written to its end. Make it again")
        try:
            with warnings.catch_warnings(action="ignore"):
                return _describe(location, record)
        except Exception as error:
            if isinstance(error, InputError) or is_storage_fault(error):
                raise
            raise InputError(f"{location} cannot be read as a cube: {error}") from error


def _describe(location: Location, record: Record) -> Cube:
    node = zarr.open(zarr_store(location), mode="r")
    can_list = location.can_list()
    members = _members(node, can_list) if isinstance(node, zarr.Group) else {}
    name = _intensity_name(location, members) if isinstance(node, zarr.Group) else ""
    array: Any = members.get(name, node)
    check_holds_spectra(location, array)
    names = _dimension_names(array)
    places = cube_order(names, [str(members[n].attrs.get("units", "")) if n in members else "" for n in names])
    last, spatial = places.pop("spectral"), list(places.values())
    geometry = geometry_of({name: array.shape[k] for name, k in places.items()})
    dimensions, shape = geometry.dimensions, geometry.shape

    def coordinate(dimension: str, stored: str, size: int) -> Coordinate:
        member = members.get(stored)
        if member is not None and member.shape == (size,):
            values = StoredArray(location / stored, bool(record), member.metadata.zarr_format).read()
            if values.dtype.kind in "iuf" and (packing := Packing.of(member)) != Packing():
                values = packing.unpack(values, float)
            return Coordinate(dimension, values, str(member.attrs.get("units", "")))
        return unlabelled(dimension, size)

    stored_names = [names[places[name]] if name in places else "" for name in dimensions]
    coordinates = {new: coordinate(new, old, size) for new, old, size in zip(dimensions, stored_names, shape)}
    if geometry.is_series:
        for other, member in sorted(members.items()):
            along_samples = member.shape == shape and _dimension_names(member) == (stored_names[0] or "sample",)
            if along_samples and other not in (name, "sample"):
                coordinates[free_name(other)] = coordinate("sample", other, shape[0])
    axis = coordinate("spectral", names[last], array.shape[last])
    if axis.values.dtype.kind not in "iuf" or not np.isfinite(axis.values).all():
        raise InputError(f"{location}: the spectral axis {names[last]!r} holds values that are not finite numbers")
    if len(axis.values) > 1 and np.ptp(axis.values) == 0:
        raise InputError(f"{location}: the spectral axis {names[last]!r} has the same value in every channel")
    order = np.argsort(axis.values, kind="stable")

    place = location / name if name else location
    total = math.prod(-(-size // step) for size, step in zip(array.shape, array.chunks))
    # Without a listing, a chunk that is absent cannot be told from one that is forbidden, so either is an error.
    present = _chunks_present(place, array) if can_list else total
    if record and present < total:
        raise InputError(f"{place} has lost {total - present} of its {total} chunks. Restore it from a copy")
    return Cube(
        location=location,
        array=StoredArray(place, present >= total, array.metadata.zarr_format),
        geometry=Geometry.of_coordinates(coordinates),
        chunks=tuple(array.chunks[places[name]] if name in places else 1 for name in dimensions),
        dtype=array.dtype,
        spectral=Coordinate("spectral", axis.values[order].astype(float), axis.units),
        stored_axes=(*spatial, last),
        stored_channels=order,
        packing=Packing.of(array),
        metadata=record.get("metadata", {}),
        warnings=tuple(record.get("warnings", ())),
        readers=record.get("readers", {}),
        recorded_dead=tuple(record["dead_channels"]) if "dead_channels" in record else None,
        absent_chunks=max(total - present, 0),
        total_chunks=total,
        fill_value=array.fill_value,
    )


def _chunks_present(place: Location, array: Any) -> int:
    keys = [key for key, _, _ in place.files() if _CHUNK_KEY.fullmatch(key)]
    return chunks_in_shards(place, array, keys) if array.shards else len(keys)


def _members(group: Any, can_list: bool) -> dict[str, Any]:
    """Its arrays; or, if they cannot be listed, the intensities and the coordinates that those name."""
    if can_list or group.metadata.consolidated_metadata:
        return dict(group.arrays())
    if (array := group.get("intensity")) is None:
        return {}
    names = (*_dimension_names(array), *str(array.attrs.get("coordinates", "")).split())
    return {"intensity": array} | {name: member for name in names if (member := group.get(name)) is not None}


def _intensity_name(location: Location, members: dict[str, Any]) -> str:
    most = max([2, *(member.ndim for member in members.values())])
    candidates = ["intensity"] if "intensity" in members else [n for n, m in members.items() if m.ndim == most]
    if len(candidates) != 1:
        found = f"; give the path of one of {', '.join(sorted(candidates))}" if candidates else ""
        raise InputError(f"{location} has no array called 'intensity'{found}")
    return candidates[0]


def _dimension_names(array: Any) -> tuple[str, ...]:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    if names:
        return tuple(map(str, names))
    is_cube = 1 <= array.ndim <= MOST_DIMENSIONS + 1
    return (*dimensions_for(array.ndim - 1), "spectral")[-array.ndim :] if is_cube else ()
