"""Files for other programs: CSV for spreadsheets, TIFF for Fiji, and ENVI."""

import csv
import io
import math
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from specloom.geometry.blocks import Grid
from specloom.geometry.coordinates import Coordinate
from specloom.geometry.geometry import Geometry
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


def write_tiff(location: Location, maps: View, leading: tuple[int, ...], geometry: Geometry) -> None:
    """One map or stack in 32-bit floats, with the pixel size where ImageJ looks for it."""
    import tifffile

    shape, step, (y, x) = geometry.shape, 256, geometry.plane

    def rows() -> Iterator[bytes]:
        for block in Grid(shape, (1, step, shape[-1])[-len(shape) :]):
            yield maps[(*(slice(k, k + 1) for k in leading), *block)].astype("<f4").tobytes()

    # ImageJ's description is plain ASCII, and it knows no ångström.
    units, scale = ("nm", 0.1) if standard_units(x.units) == "angstrom" else (standard_units(x.units), 1)
    units = "".join(c for c in units if c.isascii() and c.isalnum()) or "pixel"
    metadata: dict[str, Any] = {"unit": units}
    if layers := geometry.layers:
        of_depth = {"axes": "ZYX", "spacing": _pixel_size(layers) * (scale if layers.units == x.units else 1)}
        metadata |= of_depth if geometry.is_volume else {"axes": "TYX", "finterval": _pixel_size(layers)}
    with tempfile.TemporaryFile() as scratch:  # TIFF is written with seeks, which S3 lacks
        handle = tifffile.FileHandle(scratch, name=location.name)
        with tifffile.TiffWriter(handle, imagej=True, byteorder="<") as writer:
            resolution = 1 / (scale * _pixel_size(x)), 1 / (scale * _pixel_size(y))
            writer.write(rows(), shape=shape, dtype="<f4", rowsperstrip=step, resolution=resolution, metadata=metadata)
        scratch.seek(0)
        with location.writing() as file:
            shutil.copyfileobj(scratch, file)


def write_envi(data: Location, header: Location, cube: Cube) -> None:
    """Write a cube as ENVI, band-interleaved by pixel. A series is one pixel wide, and a stack one tall map."""
    kind = cube.dtype.str[1:] if cube.dtype.str[1:] in _ENVI_TYPES and not cube.is_packed else "f4"
    geometry, channels = cube.geometry, len(cube.spectral.values)
    samples = 1 if geometry.is_series else geometry.shape[-1]
    lines, step = geometry.count // samples, max(min(cube.chunks[-2:][0], 2**26 // (samples * channels)), 1)
    with data.writing() as file:
        for block in Grid(
            geometry.shape, (step,) if geometry.is_series else (1, step, samples)[-len(geometry.shape) :]
        ):
            file.write(cube.read(block, dtype=f"<{kind}").data.cast("B"))

    def plain(text: str) -> str:
        return "".join(c for c in text if c.isprintable() and c not in "{},;=")

    fields = {"samples": samples, "lines": lines, "bands": channels, "header offset": 0, "file type": "ENVI Standard"}
    fields |= {"data type": _ENVI_TYPES[kind], "interleave": "bip", "byte order": 0}
    if not geometry.is_series and (units := cube.geometry.plane[1].units) not in ("", "pixel"):
        y, x = map(_pixel_size, cube.geometry.plane)
        fields["pixel size"] = f"{{{x:.10g}, {y:.10g}, units={_ENVI_UNITS.get(units, plain(units))}}}"
    fields["wavelength units"] = _ENVI_UNITS.get(cube.spectral.units, plain(cube.spectral.units))
    fields["wavelength"] = "{\n" + ",\n".join(map(repr, np.asarray(cube.spectral.values).tolist())) + "}"
    header.write("".join(["ENVI\n", *(f"{key} = {value}\n" for key, value in fields.items())]).encode())
