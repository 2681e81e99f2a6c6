"""ENVI: a text header beside a file of raw numbers."""

import re
from functools import partial
from typing import Any

import numpy as np

from specloom.declarations.reader import Reader
from specloom.geometry.coordinates import Coordinate
from specloom.storage.arrays.stored import Array
from specloom.storage.files.location import Location
from specloom.storage.files.text import decode
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable, spectral_axis
from specloom.storage.formats.common.infrared import signal_of
from specloom.storage.formats.common.labels import split_label, standard_units
from specloom.storage.formats.common.raw import RawArray, View
from specloom.storage.formats.common.source_file import SourceFile
from specloom.storage.formats.common.white import references_beside

NUMBER_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_INTERLEAVES = {"bsq": ("spectral", "y", "x"), "bil": ("y", "spectral", "x"), "bip": ("y", "x", "spectral")}
_DATA_SUFFIXES = ("", ".dat", ".img", ".raw", ".bin", ".bsq", ".bil", ".bip", ".cube", ".envi", ".sli")
_SPELLINGS = {
    "wavelengths": "wavelength",
    "wavelengths units": "wavelength units",
    "wavelength unit": "wavelength units",
}
_LARGEST_HEADER = 2**25
_BRACKETS = re.compile(r"(=[ \t]*)\[([-+\d\s.,;eE]*)\]")  # around a list of numbers, as MATLAB writes it
# No measurement is this large, so an ignore value beyond it is matched although the header has rounded it.
_SENTINEL, _ROUNDING = 1e20, 0.01
_FIELD = re.compile(r"^[ \t]*([^=\n{};]+?)[ \t]*=[ \t]*(?:\s*\{([^}]*)(\}?)|([^\n]*))", re.MULTILINE)


def find_pair(location: Location) -> list[Location] | None:
    """The header and the data, given either."""
    name = location.name
    stem, suffix = (name[: name.rindex(".")], name[name.rindex(".") :].lower()) if "." in name else (name, "")
    if suffix != ".hdr":
        headers = [location.parent / f"{base}.{end}" for base in (name, stem) for end in ("hdr", "HDR")]
        header = next(filter(Location.is_file, headers), None) if suffix in _DATA_SUFFIXES else None
        return [header, location] if header else None
    for end in _DATA_SUFFIXES:
        for data in (location.parent / f"{stem}{end}", location.parent / f"{stem}{end.upper()}"):
            if data.is_file():
                return [location, data]
    raise Unreadable(f"its data file is missing; expected {stem} beside it, perhaps ending in .dat, .img or .raw")


def _files(location: Location) -> list[Location] | None:
    """With those of any white and dark frames that lie beside it."""
    pair = find_pair(location)
    return pair and [
        *pair,
        *(file for header in references_beside(pair[0]).values() for file in find_pair(header) or ()),
    ]


def read(file: SourceFile) -> Acquisition:
    header, data = map(file.open, find_pair(file.location) or ())
    fields = _parse(decode(header.read(_LARGEST_HEADER)))
    sizes = {"y": _whole(fields, "lines"), "x": _whole(fields, "samples"), "spectral": _whole(fields, "bands")}
    kind, interleave = _whole(fields, "data type"), fields.get("interleave", "").lower()
    if kind not in NUMBER_TYPES:
        raise Unreadable(f"data type = {kind} is not a type of real number")
    if interleave not in _INTERLEAVES:
        raise Unreadable(f"interleave must be bsq, bil or bip, not {interleave!r}")
    if _whole(fields, "file compression", 0):
        raise Unreadable("its data file is compressed. Unpack it, and remove `file compression` from the header")
    dimensions = _INTERLEAVES[interleave]
    layout = partial(RawArray, data, _whole(fields, "header offset", 0), tuple(sizes[name] for name in dimensions))
    little, big = (layout(np.dtype(order + NUMBER_TYPES[kind])) for order in "<>")
    stated = _whole(fields, "byte order", -1)
    raw = big if stated == 1 or (stated != 0 and _roughness(big) < 0.8 * _roughness(little)) else little
    warnings = []
    if stated not in (0, 1) and raw is big:
        warnings.append("The header gives no byte order. The numbers look big-endian, and were read so.")
    if spare := data.seek(0, 2) - raw.offset - int(np.prod(raw.shape)) * raw.dtype.itemsize:
        warnings.append(f"The data file is {spare:,} bytes longer than its header says. Check the header's sizes.")

    metadata = {"format": "ENVI"} | {key: text for key, text in fields.items() if len(text) < 500}
    metadata |= signal_of(fields.get("z plot titles", "").partition(",")[2])
    if "spectral library" in fields.get("file type", "").lower() and sizes["spectral"] == 1:
        rows = RawArray(data, raw.offset, (sizes["y"], sizes["x"]), raw.dtype)
        names = [name.strip() for name in fields.get("spectra names", "").split(",")]
        named = {"name": Coordinate("sample", np.array(names))} if len(names) == sizes["y"] else {}
        coordinates = _axis(fields, sizes["x"]) | named
        return Acquisition(_decoded(rows, fields, 1), ("sample", "spectral"), coordinates, metadata, tuple(warnings))
    coordinates = _axis(fields, sizes["spectral"]) | _pixel_coordinates(fields, sizes)
    values = _decoded(raw, fields, dimensions.index("spectral"))
    return Acquisition(values, dimensions, coordinates, metadata, tuple(warnings), in_place=interleave == "bip")


def _parse(header: str) -> dict[str, str]:
    text = "\n".join(line for line in header.splitlines() if not line.lstrip().startswith(";"))
    if not text.lstrip().upper().startswith("ENVI"):
        raise Unreadable("it is not an ENVI header, which begins with the word ENVI")
    text = _BRACKETS.sub(r"\1{\2}", text)
    fields = {}
    for key, braced, closed, plain in _FIELD.findall(text):
        if braced and not closed:
            raise Unreadable(f"it is truncated: the braces of `{key}` never close")
        if value := " ".join((braced or plain.partition(";")[0]).split()):
            name = " ".join(key.lower().replace("_", " ").split())
            fields[_SPELLINGS.get(name, name)] = value
    return fields


def _whole(fields: dict[str, str], key: str, default: int | None = None) -> int:
    if key not in fields and default is not None:
        return default
    if not re.fullmatch(r"\d{1,18}(\.0*)?", fields.get(key, ""), re.ASCII):
        raise Unreadable(f"`{key}` must be a whole number, and is {fields.get(key, 'missing')}")
    return int(fields[key].partition(".")[0])


def _numbers(fields: dict[str, str], key: str, count: int | None = None) -> Array | None:
    if key not in fields:
        return None
    try:
        numbers = np.array(re.sub("[,;]", " ", fields[key]).split(), float)
    except ValueError:
        raise Unreadable(f"`{key}` holds something that is not a number") from None
    if count is not None and len(numbers) != count:
        raise Unreadable(f"`{key}` has {len(numbers)} values, not {count}")
    return numbers


def _roughness(raw: RawArray) -> float:
    """How much neighbouring numbers leap in size, as they do when read in the wrong byte order."""
    middle = raw.shape[0] // 2
    with np.errstate(all="ignore"):
        values = np.abs(raw[middle : middle + 1, :256, :1024].astype(float))
        sizes = np.log(values[values != 0]) if raw.dtype.kind == "f" else values.ravel()
        return float(np.nan_to_num(np.abs(np.diff(sizes)), nan=100, posinf=100).sum())


def _decoded(raw: RawArray, fields: dict[str, str], spectral: int) -> Any:
    """The values after their gains and offsets, with NaN for the ignore value and in the bad bands."""

    def for_each_band(key: str, default: float) -> Array:
        numbers = _numbers(fields, key)
        if numbers is not None and len(numbers) not in (1, raw.shape[spectral]):
            raise Unreadable(f"`{key}` has {len(numbers)} values, not {raw.shape[spectral]}")
        return np.broadcast_to(default if numbers is None else numbers, raw.shape[spectral])

    ignore, good = _numbers(fields, "data ignore value", 1), for_each_band("bbl", 1)
    gains, offsets = for_each_band("data gain values", 1), for_each_band("data offset values", 0)
    if ignore is None and good.all() and (gains == 1).all() and not offsets.any():
        return raw
    dtype = np.result_type(raw.dtype, np.float32)

    def compute(*index: slice) -> Array:
        values, bands = raw[index].astype(dtype, copy=False), index[spectral]
        with np.errstate(over="ignore", invalid="ignore"):
            if ignore is not None:
                values[values == ignore.astype(dtype)] = np.nan
                if abs(ignore[0]) > _SENTINEL:
                    values[np.abs(values / ignore - 1) < _ROUNDING] = np.nan
                elif raw.dtype.kind == "f":  # the header may have the digits of either precision
                    values[values.astype("f4") == ignore.astype("f4")] = np.nan
            spectra = np.moveaxis(values, spectral, -1)
            spectra *= np.where(good[bands], gains[bands], np.nan).astype(dtype)
            spectra += offsets[bands].astype(dtype)
        return values

    return View(raw.shape, dtype, compute)


def _axis(fields: dict[str, str], count: int) -> dict[str, Coordinate]:
    values = _numbers(fields, "wavelength", count)
    if values is None:  # band names often begin with the wavelength
        starts = [re.match(r"\s*(\d+\.?\d*)(\s|$)", name, re.ASCII) for name in fields.get("band names", "").split(",")]
        if len(starts) != count or not all(starts):
            return {}
        values = np.array([match[1] for match in starts if match], float)
    titled = split_label(fields.get("z plot titles", "").partition(",")[0])[1]
    return spectral_axis(values, standard_units(fields.get("wavelength units", "")) or titled)


def _pixel_coordinates(fields: dict[str, str], sizes: dict[str, int]) -> dict[str, Coordinate]:
    """Coordinates from the corner of the image, so that its rows stay in the order in which they are shown."""
    cells = [cell.strip() for cell in (fields.get("pixel size") or fields.get("map info", "")).split(",")]
    stated = [standard_units(cell.partition("=")[2]) for cell in cells if cell.lower().startswith("units")]
    units = (stated or ["degree" if cells[0].lower().startswith("geographic") else "m"])[0]
    try:
        steps = np.abs(np.array(cells[:2] if "pixel size" in fields else cells[5:7], float))
    except ValueError:
        return {}
    if len(steps) != 2 or not (np.isfinite(steps) & (steps > 0)).all():
        return {}
    if units.lower() in ("m", "meters", "metres"):
        steps, units = (steps * 1e6, "um") if steps.max() < 1e-3 else (steps, "m")
    return {name: Coordinate(name, np.arange(sizes[name]) * step, units) for name, step in zip("xy", steps)}


READER = Reader(
    name="ENVI",
    endings=(".hdr",),
    reads="BSQ, BIL, BIP; all real types; either byte order; gains and offsets; spectral libraries",
    recognises=lambda file: find_pair(file.location) is not None,
    read=read,
    revision=4,
    files=_files,
)
