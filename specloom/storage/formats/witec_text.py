"""WITec's text exports that are no table: a graph in three files, and TrueMatch's list of spectra."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from specloom.declarations.reader import Reader
from specloom.storage.arrays.stored import Array
from specloom.storage.files.location import Location
from specloom.storage.files.text import decode, text_lines
from specloom.storage.formats.common.acquisition import MOST_CHANNELS, Acquisition, Spectrum, Unreadable, spectral_axis
from specloom.storage.formats.common.labels import standard_units
from specloom.storage.formats.common.raw import RawArray, Spool
from specloom.storage.formats.common.resampling import series_of
from specloom.storage.formats.common.source_file import SourceFile
from specloom.storage.formats.delimited import placed_by_witec
from specloom.storage.formats.tables.dialect import Dialect

_PARTS = ("Header", "X-Axis", "Y-Axis")
_PART = re.compile(rf"(.*)\(({'|'.join(_PARTS)})\)(\.\w+)")
_TRUEMATCH = "[WITEC_TRUEMATCH_ASCII_HEADER]"
_BATCH = 2**16  # lines


def is_companion(name: str) -> bool:
    """Whether it is the header or the axis of a graph, which is known by its intensities."""
    return bool((part := _PART.fullmatch(name)) and part[2] != "Y-Axis")


def find_files(location: Location) -> list[Location] | None:
    if not (part := _PART.fullmatch(location.name)):
        return None
    files = [location.parent / f"{part[1]}({name}){part[3]}" for name in _PARTS]
    if missing := [file.name for file in files if not file.is_file()]:
        raise Unreadable(f"it is one of the three files of a WITec graph, and {missing[0]} is not beside it")
    return files


def _numbers(lines: Iterable[str]) -> Array:
    words = " ".join(lines).replace(",", ".").split()
    try:
        return np.array(words, float)
    except ValueError as error:
        raise Unreadable(f"it has text among its numbers ({str(error).rpartition(': ')[2][:40]})") from None


def _settings(lines: Iterable[str]) -> dict[str, str]:
    pairs = (line.partition("=") for line in lines)
    return {key.strip(): value.strip() for key, sign, value in pairs if sign and value.strip()}


def _read_graph(file: SourceFile, files: list[Location]) -> Acquisition:
    header, across, intensities = (text_lines(file.open(part), file.options.encoding) for part in files)
    settings, axis = _settings(itertools.islice(header, 500)), _numbers(itertools.islice(across, MOST_CHANNELS + 1))
    spool, lines = Spool(1), 0
    while batch := list(itertools.islice(filter(str.strip, intensities), _BATCH)):
        spool.add(_numbers(batch))
        lines += len(batch)
    width, height, channels = (settings.get(key, "1")[:9] for key in ("SizeX", "SizeY", "SizeGraph"))
    count = int(width) * int(height) if (width + height).isdecimal() else 0
    if not count or spool.count != count * len(axis) or ("SizeGraph" in settings and channels != str(len(axis))):
        raise Unreadable(
            f"its header calls for {width} × {height} spectra of {channels} channels, but there are {len(axis):,} "
            f"on its axis and {spool.count:,} intensities. Is a file truncated?"
        )
    dimensions = ("spectral", "sample") if lines == len(axis) else ("sample", "spectral")  # a column for each spectrum
    shape = tuple(count if name == "sample" else len(axis) for name in dimensions)
    coordinates = spectral_axis(axis, standard_units(settings.get("XAxisUnit", "")))
    found = Acquisition(
        RawArray(spool.file, 0, shape, np.dtype(float)), dimensions, coordinates, settings | {"format": "WITec text"}
    )
    y, x = np.divmod(np.arange(count, dtype=float), int(width))
    dialect = Dialect("\t", "," if "," in settings.get("ScanWidth", "") + settings.get("ScanHeight", "") else ".")
    return placed_by_witec(found, x, y, settings, dialect) if count > 1 else found


def _sections(lines: Iterator[str]) -> Iterator[tuple[str, list[str]]]:
    name, body = "", list[str]()
    for line in map(str.strip, lines):
        if line.startswith("[") and line.endswith("]"):
            yield name, body
            name, body = line[1:-1], []
        elif line:
            body.append(line)
    yield name, body


def _read_truematch(file: SourceFile) -> Acquisition:
    headers: list[dict[str, str]] = []

    def spectra() -> Iterator[Spectrum]:
        for name, body in _sections(file.lines()):
            if name == "SpectrumHeader":
                headers.append(_settings(body))
            elif name == "SpectrumData" and headers:
                numbers, title = _numbers(body), headers[-1].get("Title", f"spectrum {len(headers)}")
                if len(numbers) != 2 * len(body) or headers[-1].get("SpectrumSize", str(len(body))) != str(len(body)):
                    raise Unreadable(f"it is truncated: {title!r} is not of the size that its header gives")
                yield Spectrum(title, numbers[::2], numbers[1::2], standard_units(headers[-1].get("XDataKind", "")))

    series = series_of(spectra())
    if series.sizes["sample"] != len(headers):
        raise Unreadable("it is truncated: one of its spectra has a header and no data")
    shared = {key: value for key, value in headers[0].items() if all(own.get(key) == value for own in headers)}
    return replace(series, metadata=series.metadata | shared | {"format": "WITec TrueMatch"})


def read(file: SourceFile) -> Acquisition:
    files = find_files(file.location)
    return _read_graph(file, files) if files else _read_truematch(file)


READER = Reader(
    name="WITec text",
    endings=(),
    reads="A graph exported as `(Header)`, `(X-Axis)` and `(Y-Axis)` files, given any of them; TrueMatch exports",
    recognises=lambda file: bool(_PART.fullmatch(file.name)) or _TRUEMATCH in decode(file.start)[:100],
    read=read,
    files=find_files,
)
