"""Agilent's focal-plane arrays: a header file, and for each tile its images one after another, bottom row first."""

import re
import struct
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from specloom.declarations.reader import Reader
from specloom.geometry.coordinates import Coordinate
from specloom.storage.arrays.stored import Array
from specloom.storage.files.location import Location
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable, spectral_axis
from specloom.storage.formats.common.raw import RawArray, View, read_exactly
from specloom.storage.formats.common.readout import COMPOUND_FILE, metadata_of, open_path, traces, translating
from specloom.storage.formats.common.source_file import SourceFile

_MARK, _PREAMBLE, _LARGEST_HEADER = b"\x00rG\x00", 1020, 2**26
_MEMBER = re.compile(r"(.*?)(?:_(\d{4})_(\d{4})\.d[mr]d|\.(?:bsp|dat|seq|dmt|dms))", re.IGNORECASE)


def find_files(location: Location) -> list[Location] | None:
    """The header and then the data, given any of them. The instrument's computer ignores case."""
    if location.name.lower().endswith(".hdr"):  # the ENVI header that is saved beside them omits that rows run upwards
        beside = (location.parent / f"{location.name[:-4]}.{end}" for end in ("dmt", "bsp", "DMT", "BSP"))
        return next((find_files(header) for header in beside if header.is_file()), None)
    if not (member := _MEMBER.fullmatch(location.name)):
        return None
    with location.open() as file:
        if file.read(4) not in (_MARK, COMPOUND_FILE):
            return None
    stem, names = member[1].lower(), {name.lower(): location.parent / name for name in location.parent.names()}
    tiles = [names[name] for name in sorted(names) if re.fullmatch(rf"{re.escape(stem)}_\d{{4}}_\d{{4}}\.dmd", name)]
    is_mosaic = f"{stem}.dmt" in names and not location.name.lower().endswith(".bsp")
    header = names.get(f"{stem}.dmt" if is_mosaic else f"{stem}.bsp")
    if header is None and f"{stem}.hdr" in names:
        return None  # ENVI's reader can still read it
    if header is None:
        raise Unreadable(f"its header is missing; expected {member[1]}.bsp or {member[1]}.dmt beside it")
    whole = [names[name] for name in (f"{stem}.dms", f"{stem}.dat") if name in names]
    if not (data := tiles if is_mosaic and tiles else whole[:1]):
        raise Unreadable("no .dat, .dms or .dmd file of spectra lies beside it. Interferograms alone are not read")
    return [header, *data]


def read(file: SourceFile) -> Acquisition:
    header, *data = find_files(file.location) or [file.location]
    places = {_place(location): location for location in data}
    rows, columns = (1 + max(numbers) for numbers in zip(*places))
    if len(places) < rows * columns:
        raise Unreadable(f"it has {len(places)} of the {rows} × {columns} tiles of its mosaic. Copy it again")
    channels, height, width = shape = _tile(file.open(data[0])).shape
    axis, step, metadata = _settings(file, header, data[0])

    def compute(bands: slice, down: slice, across: slice) -> Array:
        values = np.empty([part.stop - part.start for part in (bands, down, across)], "f4")
        for row in range(down.start // height, -(-down.stop // height)):
            for column in range(across.start // width, -(-across.stop // width)):
                (own_y, y), (own_x, x) = _overlap(down, row, height), _overlap(across, column, width)
                with places[row, column].open() as stream:  # a mosaic may have more tiles than can be open at once
                    if (tile := _tile(stream)).shape != shape:
                        raise Unreadable(f"its tile {places[row, column].name} differs in size from the first")
                    values[:, y, x] = tile[bands, height - own_y.stop : height - own_y.start, :][:, ::-1, own_x]
        return values

    sizes = {"y": rows * height, "x": columns * width}
    coordinates = {name: Coordinate(name, np.arange(size) * step, "um") for name, size in sizes.items() if step}
    values = View((channels, *sizes.values()), np.dtype("f4"), compute)
    return Acquisition(values, ("spectral", "y", "x"), coordinates | axis, metadata)


def _place(location: Location) -> tuple[int, int]:
    """A tile's row from the top, and its column."""
    member = _MEMBER.fullmatch(location.name)
    return (int(member[3]), int(member[2])) if member and member[2] else (0, 0)


def _overlap(part: slice, number: int, size: int) -> tuple[slice, slice]:
    """What of `part` lies in a tile: counted within the tile, and within the part."""
    start, stop = max(part.start, number * size), min(part.stop, (number + 1) * size)
    return slice(start - number * size, stop - number * size), slice(start - part.start, stop - part.start)


def _tile(stream: Any) -> RawArray:
    channels, width, height = struct.unpack("<9xI11xHH", read_exactly(stream, 0, 28, "a tile's header"))
    return RawArray(stream, _PREAMBLE, (channels, height, width), np.dtype("<f4"))


def _settings(
    file: SourceFile, header: Location, first: Location
) -> tuple[dict[str, Coordinate], float, dict[str, Any]]:
    """The axis, the pixel size and the metadata.

    The library decodes the header only beside a local data file, so it is given a copy of it, and a hollow tile.
    """
    with tempfile.TemporaryDirectory() as folder, translating():
        tile, source = Path(folder, "tile.dat"), file.open(first)
        with tile.open("wb") as hollow:
            hollow.write(read_exactly(source, 0, _PREAMBLE, "a tile's header"))
            hollow.truncate(source.seek(0, 2))
        tile.with_suffix(".bsp").write_bytes(file.open(header).read(_LARGEST_HEADER))
        with open_path(tile) as opened:
            found = [entry.key for entry in traces(opened) if entry.key["extra"]["axis"].get("unit") == "1/cm"]
            if not found:
                raise Unreadable(f"its header {header.name} is damaged, or gives no wavenumbers")
            step = opened.info["images"][0].get("physical_size", {}).get("x") or 0.0
            return spectral_axis(opened.trace_axis(0), "1/cm"), step, metadata_of(opened, found[0], "Agilent FPA")


READER = Reader(
    name="Agilent FPA",
    endings=(".bsp", ".dmt"),
    reads="A tile (`.dat`) or a mosaic (`.dmd`, `.dms`), given any of its files. Not interferograms",
    recognises=lambda file: find_files(file.location) is not None,
    read=read,
    revision=2,
    files=find_files,
)
