"""Horiba LabSpec 6 files: a tree of 24-byte records, whose long values follow each run of records.

The tree's own links are not documented. So the arrays are found by their key, and every size is checked.
"""

import itertools
import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from specloom.declarations.reader import Reader
from specloom.geometry.coordinates import Coordinate
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable, per_sample, spectral_axis
from specloom.storage.formats.common.labels import coordinate_name, standard_units
from specloom.storage.formats.common.raw import RawArray, read_exactly

_RECORD = struct.Struct("<I4x4s4x8s")  # type, key, value
_VALUES, _KIND, _UNITS, _NAME, _SHOWN, _EXACT = b"\xdb\xd4l}", b"typm", b"uni|", b"namm", b"\xdbal}", b"pos\x08"
_DOUBLE, _TEXT, _WIDE_TEXT, _FLOATS, _LONG = 5, 7, 8, 0x1006, 0x1000
_INTEGERS = (2, 3, 4)
_TYPES = {*range(2, 10), *range(0x1006, 0x100A), *range(0x9006, 0x900A)}
_SEARCHED = 2**22  # bytes of records and settings between two arrays

Record = tuple[int, bytes, bytes]


@dataclass(frozen=True)
class _Array:
    kind: str
    units: str
    offset: int
    count: int

    def values(self, file: IO[bytes]) -> Any:
        return RawArray(file, self.offset, (self.count,), np.dtype("<f4"))[(slice(None),)].astype(float)


def read(file: IO[bytes]) -> Acquisition:
    if struct.unpack("<12xI", read_exactly(file, 0, 16, "its header"))[0] not in (0, 8):
        raise Unreadable("it is an encrypted LabSpec 6 file, which Specloom does not read. Export it as text")
    arrays = itertools.dropwhile(lambda array: array.kind != "Intens", _arrays(file))
    data, spectral = next(arrays, None), next(arrays, None)
    if data is None or spectral is None or spectral.kind != "Spectr":
        raise Unreadable("it is truncated, or is a LabSpec 6 image without spectra")
    count, spare = divmod(data.count, spectral.count)
    axes: list[_Array] = []
    while math.prod(axis.count for axis in axes) < count and (axis := next(arrays, None)) and axis.kind != "Intens":
        axes.append(axis)
    if spare or math.prod(axis.count for axis in axes) != count:
        raise Unreadable(f"it is truncated, or its axes do not match its {data.count:,} values. Export it as text")
    if count > 1 and len(axes) == 1 and (other := next(arrays, None)) and other.kind == "Y" and other.count == count:
        axes.append(other)  # a list of points

    coordinates = spectral_axis(spectral.values(file), standard_units(spectral.units))
    last = [spectral, *axes][-1]
    metadata = {"format": "LabSpec 6", "intensity_units": data.units} | _settings(file, last.offset + 4 * last.count)
    steps = {coordinate_name(axis.kind) or "coordinate": axis.values(file) for axis in axes}
    units = dict(zip(steps, (standard_units(axis.units) for axis in axes)))
    is_grid = math.prod(map(len, steps.values())) == count
    if is_grid and set(steps) == {"x", "y"} and all(len(np.unique(line)) == len(line) > 1 for line in steps.values()):
        fast, slow = steps  # the first axis changes fastest
        values = RawArray(file, data.offset, (len(steps[slow]), len(steps[fast]), spectral.count), np.dtype("<f4"))
        coordinates |= {name: Coordinate(name, line, units[name]) for name, line in steps.items()}
        return Acquisition(values, (slow, fast, "spectral"), coordinates, metadata)
    places = np.meshgrid(*reversed(steps.values()), indexing="ij")[::-1] if is_grid else steps.values()
    coordinates |= {name: per_sample(values.ravel(), units[name]) for name, values in zip(steps, places)}
    values = RawArray(file, data.offset, (count, spectral.count), np.dtype("<f4"))
    return Acquisition(values, ("sample", "spectral"), coordinates, metadata)


def _arrays(file: IO[bytes]) -> Iterator[_Array]:
    start, size = 16, file.seek(0, 2)
    while True:
        file.seek(start)
        window, at = file.read(_SEARCHED), 7
        while (at := window.find(_VALUES, at + 1)) >= 0 and not window.startswith(struct.pack("<I", _FLOATS), at - 8):
            pass
        if at < 0:
            return
        # It is named by the records after it, or else by those before it.
        run, before = _run(window, at - 8), _run(window, at - 56)[:2] if at >= 56 else []
        records = run if any(key == _KIND for _, key, _ in run) else before + run
        if not run or not _length(run[0]):
            raise Unreadable("it is truncated or damaged: an array is empty")
        fields = _fields(window, records, at - 8 + _RECORD.size * len(run))
        array = _Array(
            str(fields.get(_KIND, "")), str(fields.get(_UNITS, "")), start + fields[_VALUES], _length(run[0]) // 4
        )
        start = array.offset + 4 * array.count
        if start > size:
            raise Unreadable("it is truncated: an array lies beyond its end. Copy it again")
        file.seek(start)
        has_more_text = any(kind & _LONG and kind & 15 != 9 for kind, _, _ in run[1:])
        if start < size and not has_more_text and not _run(file.read(_RECORD.size), 0):
            raise Unreadable("it is damaged, or in a LabSpec 6 layout that Specloom does not read. Export it as text")
        yield array


def _run(content: bytes, start: int) -> list[Record]:
    """The records from `start` on."""
    records: list[Record] = []
    while start + _RECORD.size <= len(content) and len(records) < 64:
        kind, key, value = _RECORD.unpack_from(content, start)
        if kind not in _TYPES and (kind, key) != (0, _UNITS):
            break
        records.append((kind, key, value))
        start += _RECORD.size
    return records


def _length(record: Record) -> int:
    """In bytes, of a value that follows the run."""
    kind, _, value = record
    return {_FLOATS: 4, _LONG | _TEXT: 1, _LONG | _WIDE_TEXT: 2}.get(kind, 0) * int(struct.unpack("<4xI", value)[0])


def _fields(content: bytes, records: list[Record], after: int) -> dict[bytes, Any]:
    """The value under each key; for an array, its offset. Long values lie in order from `after` on."""
    fields: dict[bytes, Any] = {}
    for record in records:
        kind, key, value = record
        if kind == _FLOATS:
            fields.setdefault(key, after)
        elif kind == _DOUBLE:
            fields.setdefault(key, struct.unpack("<d", value)[0])
        elif kind in _INTEGERS:
            fields.setdefault(key, struct.unpack("<i4x", value)[0])
        elif (kind | _LONG) in (_LONG | _TEXT, _LONG | _WIDE_TEXT):
            text = content[after : after + min(_length(record), 2000)] if kind & _LONG else value
            encoding = "cp1252" if kind & 15 == _TEXT else "utf-16-le"
            fields.setdefault(key, text.decode(encoding, errors="replace").partition("\0")[0].strip())
        after += _length(record)
    return fields


def _settings(file: IO[bytes], start: int) -> dict[str, Any]:
    """Each is a few records, with its name before or after its value. It ends where a key comes again."""
    file.seek(start)
    content, settings, done = file.read(2**18), dict[str, Any](), 0
    while (at := content.find(_NAME, done + 8) - 8) >= 0 and len(settings) < 200:
        if at - _RECORD.size >= done and content.startswith(_SHOWN, at - 16):
            at -= _RECORD.size
        run = _run(content, at)
        keys = [key for _, key, _ in run]
        run = run[: next((k for k, key in enumerate(keys) if key in keys[:k]), len(run))]
        fields = _fields(content, run, at + _RECORD.size * len(run))
        done = at + _RECORD.size * max(len(run), 2)
        name = str(fields.get(_NAME, ""))
        value = fields.get(_EXACT if name.startswith("Laser (") and _EXACT in fields else _SHOWN, "")
        if name and name.isprintable() and value != "" and str(value).isprintable():
            settings.setdefault(name, value)
    return settings


READER = Reader(
    name="Horiba LabSpec 6",
    endings=(".l6s", ".l6m"),
    reads="Spectra, series and maps. Not encrypted files",
    recognises=lambda file: file.start.startswith(b"LabSpec6"),
    read=lambda file: read(file.stream),
)
