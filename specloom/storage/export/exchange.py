"""Files for other programs: CSV for spreadsheets, TIFF for Fiji, and ENVI."""

import csv
import io
import math
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from specloom.geometry.coordinates import Coordinate
from specloom.storage.cubes.cube import Cube
from specloom.storage.files.location import Location
from specloom.storage.formats.common.labels import standard_units
from specloom.storage.formats.common.raw import View
from specloom.storage.formats.envi import NUMBER_TYPES

_ENVI_UNITS = {"1/cm": "Wavenumber", "nm": "Nanometers", "um": "Micrometers", "channel": "Index", "": "Unknown"}
_ENVI_TYPES = {kind: number for number, kind in NUMBER_TYPES.items()}


def safe_cell(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str):
        is_formula = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
        return f"'{value}" if is_formula else value
    if isinstance(value, float):
        return f"{value:.10g}" if math.isfinite(value) else ""
    return value


def write_csv(location: Location, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with location.writing() as file:
        buffer = io.StringIO("\ufeff")  # without the mark, Excel misreads UTF-8
        buffer.seek(1)
        writer = csv.writer(buffer)
        writer.writerow(map(safe_cell, header))
        for row in rows:
            writer.writerow(map(safe_cell, row))
            if buffer.tell() > 2**20:
                file.write(buffer.getvalue().encode(errors="replace"))
                buffer.truncate(buffer.seek(0))
        file.write(buffer.getvalue().encode(errors="replace"))


def _pixel_size(coordinate: Coordinate) -> float:
    return abs(coordinate.step) or 1.0


def write_tiff(location: Location, maps: View, leading: tuple[int, ...], y: Coordinate, x: Coordinate) -> None:
    """One map in 32-bit floats, with the pixel size where ImageJ looks for it."""
    import tifffile

    shape, step = maps.shape[-2:], 256

    def rows() -> Iterator[bytes]:
        for top in range(0, shape[0], step):
            yield (
                maps[(*(slice(k, k + 1) for k in leading), slice(top, top + step), slice(None))].astype("<f4").tobytes()
            )

    # ImageJ's description is plain ASCII, and it knows no ångström.
    units, scale = ("nm", 0.1) if standard_units(x.units) == "angstrom" else (standard_units(x.units), 1)
    units = "".join(c for c in units if c.isascii() and c.isalnum()) or "pixel"
    with tempfile.TemporaryFile() as scratch:  # TIFF is written with seeks, which S3 lacks
        handle = tifffile.FileHandle(scratch, name=location.name)
        with tifffile.TiffWriter(handle, imagej=True, byteorder="<") as writer:
            resolution = 1 / (scale * _pixel_size(x)), 1 / (scale * _pixel_size(y))
            writer.write(
                rows(), shape=shape, dtype="<f4", rowsperstrip=step, resolution=resolution, metadata={"unit": units}
            )
        scratch.seek(0)
        with location.writing() as file:
            shutil.copyfileobj(scratch, file)


def write_envi(data: Location, header: Location, cube: Cube) -> None:
    """Write a cube as ENVI, band-interleaved by pixel. A series becomes an image one pixel wide."""
    kind = cube.dtype.str[1:] if cube.dtype.str[1:] in _ENVI_TYPES and not cube.is_packed else "f4"
    lines, samples = (*cube.geometry.shape, 1)[:2]
    channels = len(cube.spectral.values)
    step = max(min(cube.chunks[0], 2**26 // (samples * channels)), 1)
    with data.writing() as file:
        for top in range(0, lines, step):
            block = (slice(top, min(top + step, lines)), *cube.geometry.whole[1:])
            file.write(cube.read(block, dtype=f"<{kind}").data.cast("B"))

    def plain(text: str) -> str:
        return "".join(c for c in text if c.isprintable() and c not in "{},;=")

    fields = {"samples": samples, "lines": lines, "bands": channels, "header offset": 0, "file type": "ENVI Standard"}
    fields |= {"data type": _ENVI_TYPES[kind], "interleave": "bip", "byte order": 0}
    if cube.geometry.is_map and (units := cube.geometry.plane[1].units) not in ("", "pixel"):
        y, x = map(_pixel_size, cube.geometry.plane)
        fields["pixel size"] = f"{{{x:.10g}, {y:.10g}, units={_ENVI_UNITS.get(units, plain(units))}}}"
    fields["wavelength units"] = _ENVI_UNITS.get(cube.spectral.units, plain(cube.spectral.units))
    fields["wavelength"] = "{\n" + ",\n".join(map(repr, np.asarray(cube.spectral.values).tolist())) + "}"
    header.write("".join(["ENVI\n", *(f"{key} = {value}\n" for key, value in fields.items())]).encode())
