"""Horiba LabSpec 5: a matrix of floats, then its axes, then tables of settings, in Microsoft's MFC serialisation."""

import math
import struct
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np

from specloom.declarations.reader import Reader
from specloom.geometry.coordinates import Coordinate
from specloom.storage.arrays.stored import Array
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable
from specloom.storage.formats.common.labels import standard_units
from specloom.storage.formats.common.navigation import from_axes
from specloom.storage.formats.common.raw import RawArray, read_exactly
from specloom.storage.formats.common.source_file import SourceFile

_MARK, _SETTINGS = b"NGSNextGen", b"\x05Table\x03Acq\x03Acq"
_SETTINGS_WITHIN = 2**20  # bytes after the axes


@dataclass
class _Cursor:
    file: IO[bytes]
    at: int

    def take(self, size: int) -> bytes:
        self.at += size
        return read_exactly(self.file, self.at - size, size, "a part of its description")

    def count(self, codes: str = "HI") -> int:
        """In the narrowest of these types. The largest value of one says that the next follows."""
        size = struct.calcsize("<" + codes[0])
        value = int.from_bytes(self.take(size), "little")
        return self.count(codes[1:]) if value == 256**size - 1 and codes[1:] else value

    def text(self) -> str:
        return self.take(self.count("BHI")).decode("cp1252", "replace")

    def texts(self) -> list[str]:
        return [self.text() for _ in range(self.count())]

    def numbers(self, dtype: str) -> Array:
        return np.frombuffer(self.take(self.count() * np.dtype(dtype).itemsize), dtype)


def read(file: SourceFile) -> Acquisition:
    cursor = _Cursor(file.stream, len(_MARK) + 8)
    if (kind := cursor.text()) != "DataMatrix":
        raise Unreadable(f"it is a LabSpec 5 file of the kind {kind[:30]!r}, which holds no spectra")
    _, title = cursor.text(), cursor.text()
    cursor.take(20)
    shape, size = tuple(cursor.numbers("<u4").tolist()), cursor.count()
    if not 1 <= len(shape) <= 8 or size != 4 * math.prod(shape):
        raise Unreadable(f"it is damaged, or its {size:,} bytes of intensities are not 32-bit floats")
    values = RawArray(cursor.file, cursor.at, shape, np.dtype("<f4"))
    cursor.at += size
    axes = _axes(cursor, shape)
    spectral = [k for k, axis in enumerate(axes) if axis and axis.dimension.lower().startswith("spectr")]
    if not spectral:
        raise Unreadable("it has no spectral axis, so it is a picture or a map of one band")
    found = from_axes(values, axes, spectral[0], {})
    return replace(found, metadata=_settings(cursor) | {"format": "LabSpec 5", "title": title})


def _axes(cursor: _Cursor, shape: tuple[int, ...]) -> list[Coordinate | None]:
    """One for each dimension. An axis is given by its two ends, unless its values are listed."""
    names, units, _ = cursor.texts(), cursor.texts(), cursor.numbers("u1")
    dimensions, ends, are_listed = cursor.numbers("<u4").tolist(), cursor.numbers("<f4"), cursor.numbers("<u4")
    if len({len(names), len(units), len(dimensions), len(ends) / 2, len(are_listed)}) > 1:
        raise Unreadable("it is damaged: the lists that describe its axes differ in length")
    axes: list[Coordinate | None] = [None] * len(shape)
    for k, dimension in enumerate(dimensions):
        listed = cursor.take(cursor.count()) if are_listed[k] else b""
        if dimension < len(shape):  # the intensity is described as an axis too
            values = np.linspace(ends[2 * k], ends[2 * k + 1], shape[dimension])
            if listed and len(listed) != 4 * len(values):
                raise Unreadable(f"it is damaged: its axis {names[k][:30]!r} is not as long as its data")
            values = np.frombuffer(listed, "<f4") if listed else values
            axes[dimension] = Coordinate(names[k], values.astype(float), standard_units(units[k]))
    return axes


def _settings(cursor: _Cursor) -> dict[str, Any]:
    """The table of the acquisition: its rows' names, its columns' names, and then each column. It may be missing."""
    cursor.file.seek(cursor.at)
    if (found := cursor.file.read(_SETTINGS_WITHIN).find(_SETTINGS)) < 0:
        return {}
    cursor.at += found + len(_SETTINGS) + 4
    try:
        names, _, _ = cursor.texts(), cursor.texts(), cursor.numbers("<u4")
        return {name: value for name, value in zip(names, cursor.texts()) if value}
    except Unreadable:
        return {}


READER = Reader(
    name="Horiba LabSpec 5",
    endings=(".ngc", ".ngs"),
    reads="Spectra, series and maps",
    recognises=lambda file: file.start.startswith(_MARK),
    read=read,
)
