"""Zarr arrays, read and written so that a fault is an error that names its place."""

import itertools
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np
import zarr
from numpy.typing import DTypeLike, NDArray
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from specloom.errors import InputError
from specloom.geometry.coordinates import Coordinate
from specloom.geometry.geometry import Geometry
from specloom.storage.arrays.chunks import COMPRESSOR, LEVEL, Chunks, encoded, plain_chunks
from specloom.storage.arrays.stores import zarr_store
from specloom.storage.files.location import Location, is_storage_fault, naming_faults

Array = NDArray[Any]


@dataclass(frozen=True)
class Header:
    """What an array of a result says of itself."""

    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    attrs: dict[str, Any]

    @property
    def geometry(self) -> Geometry:
        return Geometry.of_sizes(dict(zip(self.dimensions, self.shape)))

    @property
    def place_chunks(self) -> tuple[int, ...]:
        """Its chunks along the dimensions of its geometry."""
        return tuple(self.chunks[self.dimensions.index(name)] for name in self.geometry.dimensions)


@dataclass
class StoredArray:
    """An array by its address. It opens on first use, and goes to a worker unopened."""

    location: Location
    whole: bool = True
    zarr_format: Any = 3
    _opened: dict[bool, Any] = field(default_factory=dict, repr=False, compare=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredArray, (self.location, self.whole, self.zarr_format)

    def open(self, writable: bool = False) -> Any:
        if writable not in self._opened:
            store = zarr_store(self.location, read_only=not writable, whole=self.whole and not writable)
            with naming_faults("open", self.location):
                if writable:
                    config: Any = {"write_empty_chunks": True}
                    self._opened[True] = zarr.open_array(store, mode="r+", zarr_format=3).with_config(config)
                else:
                    self._opened[False] = zarr.open_array(store, mode="r", zarr_format=self.zarr_format)
        return self._opened[writable]

    @cached_property
    def header(self) -> Header:
        """Read without Zarr, whose opening of each array took a tenth of a small map's time."""
        with naming_faults("open", self.location):
            found = json.loads((self.location / "zarr.json").read())
        chunks = found["chunk_grid"]["configuration"]["chunk_shape"]
        return Header(tuple(found["dimension_names"]), tuple(found["shape"]), tuple(chunks), found["attributes"])

    @cached_property
    def _chunks(self) -> Chunks | None:
        return plain_chunks(self.location) if self.zarr_format == 3 else None

    def read(self, *index: Any) -> Array:
        if self._chunks and (values := self._chunks.read(index)) is not None:
            return values
        array = self.open()
        with naming_faults("read", self.location):
            try:
                return np.asarray(array[index or ...])
            except Exception as error:
                if isinstance(error, InputError | MemoryError) or is_storage_fault(error):
                    raise
                place = self.location / _first_unreadable(array, index)
                raise InputError(f"the chunk {place} is damaged ({error}). Restore it from a copy") from error

    def write(self, index: Any, values: Array) -> None:
        if self._chunks and self._chunks.write(index if isinstance(index, tuple) else (index,), np.asarray(values)):
            return
        with naming_faults("write", self.location):
            self.open(writable=True)[index] = values


def _first_unreadable(array: Any, index: tuple[Any, ...]) -> str:
    steps = array.shards or array.chunks
    spans = [np.arange(size)[part] for size, part in zip(array.shape, (*index, *[slice(None)] * array.ndim))]
    for chunk in itertools.product(*(np.unique(span // step).tolist() for span, step in zip(spans, steps))):
        try:
            array[tuple(slice(place * step, (place + 1) * step) for place, step in zip(chunk, steps))]
        except Exception:
            return str(array.metadata.encode_chunk_key(chunk))
    return ""


def create_array(
    location: Location,
    dimensions: tuple[str, ...],
    shape: tuple[int, ...],
    dtype: DTypeLike = "f4",
    chunks: tuple[int, ...] | None = None,
    attributes: Mapping[str, Any] | None = None,
) -> StoredArray:
    """Write an array's metadata, and leave alone any chunks that an interrupted run has written."""
    document = _document(np.dtype(dtype).str) | {
        "shape": [int(size) for size in shape],
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(int(n), 1) for n in chunks or shape]}},
        "attributes": dict(attributes or {}),
        "dimension_names": dimensions,
    }
    (location / "zarr.json").write(json.dumps(document).encode())
    return StoredArray(location)


@cache
def _document(dtype: str) -> dict[str, Any]:
    """Zarr's metadata for an array of this type. Asking it for each array was a fifth of a small map's time."""
    files: dict[str, Any] = {}
    _in_memory(files, ("any",), (1,), dtype, (1,), {})
    return dict(json.loads(files["zarr.json"].to_bytes()))


def write_array(location: Location, dimensions: tuple[str, ...], values: Array, **attributes: Any) -> None:
    """Write a small array whole."""
    if values.dtype.kind in "iuf" and values.dtype.isnative and values.size and values.ndim:
        create_array(location, dimensions, values.shape, values.dtype, attributes=attributes)
        (location / "/".join("c" + "0" * values.ndim)).write(b"".join(encoded(np.ascontiguousarray(values))))
        return
    files: dict[str, Any] = {}
    _in_memory(files, dimensions, values.shape, values.dtype, values.shape, attributes)[...] = values
    for name, content in files.items():
        (location / name).write(content.to_bytes())


def _in_memory(
    files: dict[str, Any],
    dimensions: tuple[str, ...],
    shape: tuple[int, ...],
    dtype: DTypeLike,
    chunks: tuple[int, ...],
    attributes: Mapping[str, Any],
) -> Any:
    """Create an array in memory. In place it would cost a dozen requests to S3, and could not be atomic."""
    kind = np.dtype(dtype).kind
    return zarr.create_array(
        MemoryStore(files),
        shape=shape,
        dtype=str if kind in "UTO" else np.dtype(dtype),
        chunks=tuple(max(size, 1) for size in chunks),
        # Without the checksum, a flipped bit reads back as a wrong number.
        compressors=[BloscCodec(cname=COMPRESSOR, clevel=LEVEL, shuffle="shuffle"), Crc32cCodec()],
        fill_value=np.nan if kind == "f" else None,
        dimension_names=dimensions,
        attributes=dict(attributes),
        config={"write_empty_chunks": True},
    )


def write_coordinates(group: Location, coordinates: Mapping[str, Coordinate]) -> None:
    for name, coordinate in coordinates.items():
        write_array(group / name, (coordinate.dimension,), coordinate.values, units=coordinate.units)


def further_coordinates(coordinates: Mapping[str, Coordinate], dimensions: tuple[str, ...]) -> dict[str, str]:
    """The attribute by which xarray knows an array's coordinates that are not named after a dimension."""
    names = [name for name, c in coordinates.items() if name != c.dimension and c.dimension in dimensions]
    return {"coordinates": " ".join(names)} if names else {}


def with_dimensions(coordinates: Mapping[str, Coordinate], own: Mapping[str, Coordinate]) -> dict[str, Coordinate]:
    """A cube's coordinates and a stage's `own`. A series' further coordinate of the same name gives way."""
    return {f"sample_{name}" if name in own else name: c for name, c in coordinates.items()} | dict(own)


def flags(meanings: Iterable[str]) -> dict[str, Any]:
    """The attribute by which the CF conventions name the codes 0, 1, 2 and so on."""
    return {"flag_meanings": " ".join(meaning.replace(" ", "_") for meaning in meanings)}
