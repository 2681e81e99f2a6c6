"""Princeton Instruments SPE: a header of fixed layout, the frames, and from version 3 a footer of XML."""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from defusedxml import ElementTree

from specloom.declarations.reader import Reader
from specloom.geometry.coordinates import Coordinate
from specloom.storage.arrays.stored import Array
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable, spectral_axis
from specloom.storage.formats.common.entries import Entry, choose_entry
from specloom.storage.formats.common.frames import from_frames
from specloom.storage.formats.common.raw import RawArray, View, read_exactly
from specloom.storage.formats.common.source_file import SourceFile

_HEADER, _LARGEST_FOOTER = 4100, 2**26
_MARK_AT, _MARK = 2996, b"\x67\x45\x23\x01"
_TYPES = {0: "<f4", 1: "<i4", 2: "<i2", 3: "<u2", 5: "<f8", 6: "u1", 8: "<u4"}
_UNITS = {3: "1/cm", 4: "nm", 5: "1/cm", 6: "eV"}  # of the calibration; 3 is absolute, and 5 is the Raman shift


@dataclass(frozen=True)
class _Region:
    """A part of the detector that was read out."""

    rows: int
    channels: int
    start: int  # bytes into each frame
    axis: dict[str, Coordinate]


def _field(header: bytes, offset: int, code: str) -> Any:
    return struct.unpack_from("<" + code, header, offset)[0]


def _entries(file: SourceFile) -> tuple[list[Entry], int, int, dict[str, Any]]:
    """The regions, the number of frames, the bytes from one frame to the next, and the metadata."""
    header = read_exactly(file.stream, 0, _HEADER, "its header")
    describe = _version_3 if _field(header, 1992, "f") >= 3 else _version_2
    regions, count, stride, metadata = describe(file, header)
    entries = [Entry(f"region {k}", (count * one.rows, one.channels), one) for k, one in enumerate(regions, 1)]
    return entries, count, stride, metadata


def _dtype(file: SourceFile) -> np.dtype:
    if (kind := _field(file.start, 108, "h")) not in _TYPES:
        raise Unreadable(f"it is damaged: {kind} is no type of number")
    return np.dtype(_TYPES[kind])


def _version_2(file: SourceFile, header: bytes) -> tuple[list[_Region], int, int, dict[str, Any]]:
    channels, rows, count = _field(header, 42, "H"), _field(header, 656, "H"), _field(header, 1446, "i")
    first, last, binning = struct.unpack_from("<3H", header, 1512)
    pixels = np.arange(1.0, channels + 1)
    if binning and (last - first + 1) // binning == channels:  # the calibration counts the detector's own pixels
        pixels = first + (binning - 1) / 2 + binning * np.arange(channels)
    coefficients = np.frombuffer(header, "<f8", 6, 3263)[: min(header[3101], 5) + 1]
    axis = np.polynomial.polynomial.polyval(pixels, coefficients)
    is_calibrated = coefficients[1:].any() and not np.allclose(axis, pixels, atol=1)
    metadata = {"exposure_s": _field(header, 10, "f"), "date": header[20:29].decode("ascii", "ignore").strip("\0")}
    metadata |= {"laser": laser} if (laser := _field(header, 3311, "d")) else {}
    region = _Region(rows, channels, 0, spectral_axis(axis, _UNITS.get(header[3100], "")) if is_calibrated else {})
    return [region], count, rows * channels * _dtype(file).itemsize, metadata


def _version_3(file: SourceFile, header: bytes) -> tuple[list[_Region], int, int, dict[str, Any]]:
    start = _field(header, 678, "Q")
    footer = read_exactly(file.stream, start, min(file.stream.seek(0, 2) - start, _LARGEST_FOOTER), "its footer")
    try:
        root = ElementTree.fromstring(footer)
    except ElementTree.ParseError:
        raise Unreadable("it is truncated or damaged: its footer is not whole") from None
    if (frame := root.find("{*}DataFormat/{*}DataBlock")) is None:
        raise Unreadable("it is damaged: its footer describes no frames")
    calibrations = {element.get("id"): element for element in root.iterfind("{*}Calibrations/*")}
    regions, offset, metadata = [], 0, dict[str, Any]()
    for block in frame:
        own = [calibrations.get(key) for part in (frame, block) for key in part.get("calibrations", "").split(",")]
        found = {element.tag.rpartition("}")[2]: element for element in own if element is not None}
        rows, channels, axis = _whole(block, "height"), _whole(block, "width"), {}
        if (mapping := found.get("WavelengthMapping")) is not None:
            axis = spectral_axis(_wavelengths(mapping, found.get("SensorMapping"), channels), "nm")
            metadata |= {"laser": mapping.get("laserLine")} if mapping.get("laserLine") else {}
        regions.append(_Region(rows, channels, offset, axis))
        offset += _whole(block, "stride")
    return regions, _whole(frame, "count"), _whole(frame, "stride"), metadata


def _whole(element: Any, name: str) -> int:
    if not (text := element.get(name, "")[:15]).isdecimal():
        raise Unreadable(f"it is damaged: its footer gives no {name}")
    return int(text)


def _wavelengths(mapping: Any, sensor: Any, channels: int) -> Array:
    """The mapping may list every pixel of the detector, of which a region has some, and those binned."""
    if listed := mapping.findtext("{*}Wavelength"):
        values = np.array(listed.split(","), float)
    else:  # pairs of a wavelength and its error
        values = np.array(
            [pair.partition(",")[0] for pair in mapping.findtext("{*}WavelengthError", "").split()], float
        )
    if len(values) == channels or sensor is None:
        return values
    first, binning = _whole(sensor, "x"), _whole(sensor, "xBinning")
    if not binning or first + binning * channels > len(values):
        raise Unreadable("it is damaged: a region lies beyond its wavelengths")
    return values[first : first + binning * channels].reshape(channels, binning).mean(axis=1)


def read(file: SourceFile) -> Acquisition:
    (entries, count, stride, metadata), dtype = _entries(file), _dtype(file)
    region = choose_entry(entries, file.options.dataset).key
    raw = RawArray(file.stream, _HEADER, (count, stride), np.dtype("u1"))
    end = region.start + region.rows * region.channels * dtype.itemsize
    if end > stride:
        raise Unreadable("it is damaged: a region lies beyond the end of its frame")

    def compute(frames: slice, *parts: slice) -> Array:
        values = raw[frames, region.start : end].view(dtype).reshape(-1, region.rows, region.channels)
        return values[:, parts[0], parts[1]]

    frames = View((count, region.rows, region.channels), dtype, compute)
    return from_frames(frames, region.axis, metadata | {"format": "Princeton SPE"}, file.options)


def _recognises(file: SourceFile) -> bool:
    if len(file.start) < 1024 or file.start.count(0) < 256:
        return False
    stream = file.stream
    stream.seek(_MARK_AT)
    return stream.read(4) == _MARK or file.name.lower().endswith(".spe")


READER = Reader(
    name="Princeton SPE",
    endings=(".spe",),
    reads="Versions 2 and 3. Each row of each frame is a spectrum, and each region an entry",
    recognises=_recognises,
    read=read,
    entries=lambda file: found if len(found := _entries(file)[0]) > 1 else [],
)
