"""Renishaw WiRE files: a chain of blocks, each with a four-letter name and its length."""

import io
import struct
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import IO, Any

import numpy as np

from specloom.declarations.reader import Reader
from specloom.geometry.coordinates import Coordinate
from specloom.storage.arrays.stored import Array
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable, per_sample, spectral_axis
from specloom.storage.formats.common.raw import RawArray, read_exactly

_UNITS = {1: "1/cm", 2: "1/cm", 3: "nm", 4: "eV", 5: "um", 6: "counts", 8: "mm", 9: "m", 10: "K", 11: "Pa", 12: "s"}
_UNITS |= {13: "ms", 14: "h", 16: "pixel", 19: "degree", 21: "degC"}
_ORIGINS = {3: "x", 4: "y", 5: "z", 6: "radius", 7: "theta", 8: "phi", 9: "temperature", 10: "pressure", 11: "time"}
_FILETIME = 24  # tenths of a microsecond since 1601
_WIDTH, _HEIGHT, _SIZE_UNITS, _CORNER = 0xA20E, 0xA20F, 0xA210, 0xFEA0  # tags of the white-light picture

Blocks = dict[bytes, tuple[int, int]]
Origins = dict[str, tuple[RawArray, int]]


def read(file: IO[bytes]) -> Acquisition:
    header, blocks = read_exactly(file, 0, 512, "its header"), _blocks(file)
    channels, planned, count, accumulations = struct.unpack_from("<IQQI", header, 60)
    if not 0 < count <= planned:
        raise Unreadable(f"its header counts {count} spectra of {planned} planned")
    data = _array(file, blocks, b"DATA", 16, (count, channels), "<f4")
    axis = _array(file, blocks, b"XLST", 24, (channels,), "<f4")[(slice(None),)]
    units = struct.unpack("<I", read_exactly(file, blocks[b"XLST"][0] + 20, 4, "its axis"))[0]
    coordinates, origins = spectral_axis(axis, _UNITS.get(units, "")), _origins(file, blocks, planned, count)
    picture = partial(_picture, file, blocks)
    metadata = _metadata(header, accumulations) | (_picture_extent(picture) if b"WHTL" in blocks else {})
    warnings = (f"The acquisition was interrupted after {count} of {planned} spectra.",) if count < planned else ()

    if raster := _raster(origins, count):
        shape = tuple(len(coordinate.values) for coordinate in raster.values())
        metadata |= {"scan": "by columns"} if next(iter(raster)) == "x" else {}
        values = RawArray(file, data.offset, (*shape, channels), data.dtype)
        return Acquisition(values, (*raster, "spectral"), coordinates | raster, metadata, warnings, {}, True, picture)
    for name, (stored, unit) in origins.items():
        positions = stored[(slice(None),)]
        if unit == _FILETIME:
            positions = (positions - positions[0]) / 1e7
        coordinates[name] = per_sample(positions, "s" if unit == _FILETIME else _UNITS.get(unit, ""))
    return Acquisition(data, ("sample", "spectral"), coordinates, metadata, warnings, {}, True, picture)


def _picture(file: IO[bytes], blocks: Blocks) -> bytes:
    offset, size = blocks[b"WHTL"]
    return read_exactly(file, offset + 16, min(size, file.seek(0, 2) - offset) - 16, "its picture")


def _picture_extent(picture: Callable[[], bytes]) -> dict[str, list[float]]:
    """From the JPEG's EXIF tags. A picture that cannot be placed is no reason to refuse the spectra."""
    from PIL import Image

    try:
        exif = Image.open(io.BytesIO(picture())).getexif()
        tags = {**exif, **exif.get_ifd(0x8769)}
        (left, top), width, height = map(float, tags[_CORNER]), float(tags[_WIDTH]), float(tags[_HEIGHT])
    except Exception:
        return {}
    is_placed = (
        _UNITS.get(tags.get(_SIZE_UNITS, 5)) == "um" and np.isfinite(left + top + width + height) and width * height
    )
    return {"picture_extent": [left, left + width, top, top + height]} if is_placed else {}


def _blocks(file: IO[bytes]) -> Blocks:
    blocks: Blocks = {}
    offset, end = 0, file.seek(0, 2)
    for _ in range(10_000):
        if offset >= end:
            break
        name, _, size = struct.unpack("<4siq", read_exactly(file, offset, 16, "a block"))
        # Some versions of WiRE overstate the last block by a few bytes. It holds settings, which are not read.
        if not 16 <= size <= end - offset + (0 if name in (b"DATA", b"XLST", b"ORGN") else 16):
            raise Unreadable(f"it is truncated or damaged: the block at byte {offset:,} does not fit. Copy it again")
        blocks.setdefault(name, (offset, size))
        offset += size
    return blocks


def _array(file: IO[bytes], blocks: Blocks, name: bytes, skip: int, shape: tuple[int, ...], dtype: str) -> RawArray:
    if name not in blocks:
        raise Unreadable(f"it is truncated: it has no {name.decode()} block. Copy it again")
    array = RawArray(file, blocks[name][0] + skip, shape, np.dtype(dtype))
    if skip + int(np.prod(shape)) * array.dtype.itemsize > blocks[name][1]:
        raise Unreadable(f"its header calls for more than its {name.decode()} block holds")
    return array


def _origins(file: IO[bytes], blocks: Blocks, planned: int, count: int) -> Origins:
    """The coordinate lists. Each has room for the planned spectra, whether or not they were measured."""
    if b"ORGN" not in blocks:
        if b"WMAP" in blocks or struct.unpack("<I", read_exactly(file, 92, 4, "its header"))[0]:
            raise Unreadable("it is truncated: the positions of its spectra are missing. Copy it again")
        return {}
    origins = {}
    for k in range(min(struct.unpack("<I", read_exactly(file, blocks[b"ORGN"][0] + 16, 4, "its positions"))[0], 64)):
        skip = 20 + k * (24 + 8 * planned)
        kind, unit = struct.unpack("<II", read_exactly(file, blocks[b"ORGN"][0] + skip, 8, "its positions"))
        if name := _ORIGINS.get(kind & 0xFFFF):
            origins[name] = (
                _array(file, blocks, b"ORGN", skip + 24, (count,), "<i8" if unit == _FILETIME else "<f8"),
                unit,
            )
    return origins


def _raster(origins: Origins, count: int) -> dict[str, Coordinate] | None:
    """The slow and fast coordinate of a full, exact raster. Checking in parts keeps memory flat for huge maps."""
    if not {"x", "y"} <= set(origins):
        return None
    for slow, fast in ("yx", "xy"):
        start = origins[slow][0][(slice(2**16),)]
        length = int(np.argmax(start != start[0]))
        if length < 2 or count % length:
            continue
        line, steps = origins[fast][0][(slice(length),)], []
        batch = max(2**16 // length, 1) * length
        for first in range(0, count, batch):
            along, across = (origins[n][0][(slice(first, first + batch),)].reshape(-1, length) for n in (fast, slow))
            if (along != line).any() or (across != across[:, :1]).any():
                return None
            steps.append(across[:, 0].copy())
        found: dict[str, Array] = {slow: np.concatenate(steps), fast: line}
        if all(abs(np.sign(np.diff(values)).sum()) == len(values) - 1 for values in found.values()):
            return {name: Coordinate(name, values, _UNITS.get(origins[name][1], "")) for name, values in found.items()}
    return None


def _metadata(header: bytes, accumulations: int) -> dict[str, Any]:
    def text(start: int, size: int) -> str:
        return header[start : start + size].partition(b"\0")[0].decode(errors="replace")

    started, _, units, laser = struct.unpack_from("<QQIf", header, 136)
    metadata: dict[str, Any] = {"format": "Renishaw WDF", "title": text(240, 160), "user": text(208, 32)}
    metadata |= {"software": text(96, 24), "accumulations": accumulations, "intensity_units": _UNITS.get(units)}
    if 1e3 < laser < 1e6:
        metadata["laser_nm"] = round(1e7 / laser, 3)
    if 0 < started < 2 * 10**17:
        metadata["started"] = (datetime(1601, 1, 1, tzinfo=UTC) + timedelta(seconds=started // 10**7)).isoformat()
    return {key: value for key, value in metadata.items() if value}


READER = Reader(
    name="Renishaw WiRE",
    endings=(".wdf",),
    reads="Maps, StreamLine, lines, time and depth series, single spectra, interrupted acquisitions, the picture",
    recognises=lambda file: file.start.startswith(b"WDF1"),
    read=lambda file: read(file.stream),
)
