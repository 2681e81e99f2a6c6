"""A short cut to the chunks of a local array that is coded as Specloom codes its own.

Zarr takes every request through one event loop and copies each chunk several times, which cost more than cleaning
the spectra. Here the calling thread does the work. Whatever is unusual, a damaged chunk included, is left to Zarr.
"""

import itertools
import json
import math
import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Final

import google_crc32c
import numpy as np
from numcodecs import blosc
from numpy.typing import NDArray

from specloom.geometry.blocks import Block, shape_of
from specloom.storage.files.location import Location

COMPRESSOR: Final = "lz4"  # within Blosc, after its byte shuffle
LEVEL = 5

_NUMBERS = {np.dtype(code).name for code in "?bhiqBHIQfd"}
_BYTES = ({"name": "bytes"}, {"name": "bytes", "configuration": {"endian": "little"}})
_SLASHED_KEYS = ({"name": "default"}, {"name": "default", "configuration": {"separator": "/"}})
_PIECE_BYTES = 2**21
_INTACT = 0x48674BC7  # the CRC32C of any bytes that end in their own CRC32C


@dataclass(frozen=True)
class Chunks:
    location: Location
    shape: tuple[int, ...]
    chunk_shape: tuple[int, ...]
    dtype: np.dtype
    checked: bool

    def read(self, index: tuple[Any, ...]) -> NDArray[Any] | None:
        """The values, or None if Zarr must read them."""
        if (selection := self._select(index)) is None:
            return None
        box, shape = selection
        values = np.empty(shape_of(box), self.dtype)
        for place, within_chunk, within_box in self._overlaps(box):
            is_all = values.shape == self.chunk_shape == shape_of(within_box)
            chunk = values if is_all else np.empty(self.chunk_shape, self.dtype)
            if not self._load(place, chunk):
                return None
            if not is_all:
                values[within_box] = chunk[within_chunk]
        return values.reshape(shape)

    def write(self, index: tuple[Any, ...], values: NDArray[Any]) -> bool:
        """Write whole chunks. False, with nothing written, if Zarr must do it."""
        if (selection := self._select(index)) is None or selection[1] != values.shape or not self.checked:
            return False
        box = selection[0]
        for part, step, size in zip(box, self.chunk_shape, self.shape):
            if part.start % step or (part.stop % step and part.stop < size):
                return False
        values = values.reshape(shape_of(box))
        for place, _, within_box in self._overlaps(box):
            chunk = np.ascontiguousarray(values[within_box], self.dtype)
            if chunk.shape != self.chunk_shape:  # at the array's edge
                lacking = [(0, step - size) for step, size in zip(self.chunk_shape, chunk.shape)]
                chunk = np.pad(chunk, lacking, constant_values=np.nan if self.dtype.kind == "f" else 0)
            with place.writing() as file:
                file.writelines(encoded(chunk))
        return True

    def _select(self, index: tuple[Any, ...]) -> tuple[Block, tuple[int, ...]] | None:
        """The box that plain slices and numbers pick, and the shape that NumPy would give it."""
        at = next((k for k, part in enumerate(index) if part is ...), len(index))
        before, after = index[:at], index[at + 1 :]
        index = (*before, *[slice(None)] * (len(self.shape) - len(before) - len(after)), *after)
        box, shape = [], []
        for part, size in zip(index, self.shape, strict=True):
            if type(part) is int and 0 <= part < size:
                box.append(slice(part, part + 1))
            elif isinstance(part, slice) and (span := range(size)[part]) and span.step == 1:
                box.append(slice(span.start, span.stop))
                shape.append(len(span))
            else:
                return None
        return tuple(box), tuple(shape)

    def _overlaps(self, box: Block) -> Iterator[tuple[Location, Block, Block]]:
        """Each chunk that `box` touches: its file, and where the shared part lies in the chunk and in the box."""
        spans = (range(part.start // step, math.ceil(part.stop / step)) for part, step in zip(box, self.chunk_shape))
        for numbers in itertools.product(*spans):
            within_chunk, within_box = [], []
            for number, part, step in zip(numbers, box, self.chunk_shape):
                start, stop = max(number * step, part.start), min((number + 1) * step, part.stop)
                within_chunk.append(slice(start - number * step, stop - number * step))
                within_box.append(slice(start - part.start, stop - part.start))
            yield self.location / "/".join(["c", *map(str, numbers)]), tuple(within_chunk), tuple(within_box)

    def _load(self, place: Location, chunk: NDArray[Any]) -> bool:
        try:
            content, checksum = _read_with_checksum(place.address)
            packed = content.data[: -4 if self.checked else None]
            size, _, packed_size = struct.unpack_from("<3I", packed, 4)  # Blosc trusts its header, so check that
            if (size, packed_size) != (chunk.nbytes, len(packed)):
                return False
            if self.checked and checksum != _INTACT:
                return False
            blosc.decompress(packed, chunk)
        except (OSError, RuntimeError, struct.error):
            return False
        return True


def _read_with_checksum(path: str) -> tuple[NDArray[np.uint8], int]:
    """Each piece is summed while it is still in the processor's cache, which takes half as long."""
    with open(path, "rb") as file:  # noqa: PTH123 (making a Path costs as much as reading a small chunk)
        content, checksum = np.empty(os.fstat(file.fileno()).st_size, np.uint8), 0  # on huge pages, unlike bytes
        for start in range(0, len(content), _PIECE_BYTES):
            piece = content[start : start + _PIECE_BYTES]
            if file.readinto(piece.data) < len(piece):
                raise OSError(f"{path} became shorter while it was read")
            checksum = google_crc32c.extend(checksum, piece)
    return content, checksum


def encoded(chunk: NDArray[Any]) -> tuple[bytes, bytes]:
    """The compressed numbers, and their checksum."""
    packed = blosc.compress(chunk, COMPRESSOR.encode(), LEVEL, blosc.SHUFFLE)
    return packed, struct.pack("<I", google_crc32c.value(packed))


def plain_chunks(location: Location) -> Chunks | None:
    """None unless this is a local Zarr v3 array of numbers, under Blosc and perhaps a checksum."""
    if location.is_s3:  # there, Zarr's concurrent requests matter more
        return None
    try:
        document = json.loads((location / "zarr.json").read())
        first, *others = document["codecs"]
        names = [codec["name"] for codec in others]
        if not (
            first in _BYTES
            and names in (["blosc"], ["blosc", "crc32c"])
            and document["data_type"] in _NUMBERS
            and document["chunk_key_encoding"] in _SLASHED_KEYS
            and document["chunk_grid"]["name"] == "regular"
            and not document.get("storage_transformers")
        ):
            return None
        chunk_shape = tuple(document["chunk_grid"]["configuration"]["chunk_shape"])
        dtype = np.dtype(document["data_type"]).newbyteorder("<")
        return Chunks(location, tuple(document["shape"]), chunk_shape, dtype, checked="crc32c" in names)
    except (OSError, ValueError, KeyError, TypeError):
        return None
