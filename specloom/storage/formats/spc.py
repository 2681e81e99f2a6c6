"""Galactic SPC in the layout of GRAMS: a header of 512 bytes, then each spectrum with a header of 32."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np

from specloom.declarations.reader import Reader
from specloom.storage.formats.common.acquisition import MOST_CHANNELS, Acquisition, Spectrum, Unreadable, per_sample
from specloom.storage.formats.common.raw import read_exactly
from specloom.storage.formats.common.resampling import series_of
from specloom.storage.formats.common.source_file import SourceFile

_SHORT, _MANY, _RANDOM_Z, _UNEVEN_Z, _OWN_AXES, _LISTED_AXIS = 1, 4, 8, 16, 64, 128
_FLOATS = -128  # in place of an exponent
_UNITS = {1: "1/cm", 2: "um", 3: "nm", 4: "s", 5: "min", 6: "Hz", 10: "ppm", 13: "1/cm", 14: "eV", 21: "K", 23: "ms"}


def read(file: IO[bytes]) -> Acquisition:
    if read_exactly(file, 0, 2, "its header")[1] == 0x4D:
        raise Unreadable(
            "it is in the old SPC layout of Lab Calc, which Specloom does not read. Save it again from GRAMS"
        )
    header = read_exactly(file, 0, 512, "its header")
    order = ">" if header[1] == 0x4C else "<"
    flags, _, _, exponent, points, first, last, count, x_kind, _, z_kind = struct.unpack_from(
        f"{order}BBBbIddIBBB", header
    )
    count = count if flags & _MANY else 1
    if not flags & _OWN_AXES and not (0 < points <= MOST_CHANNELS and count):
        raise Unreadable(f"its header counts {count} spectra of {points} points")
    if 512 + count * (32 + (0 if flags & _OWN_AXES else 2 * points)) > file.seek(0, 2):
        raise Unreadable(f"it is truncated: it is too short for the {count:,} spectra in its header")
    offset, depths = 512, []

    def take(kind: str, size: int) -> Any:
        nonlocal offset
        content = read_exactly(file, offset, size * np.dtype(kind).itemsize, "a spectrum")
        offset += len(content)
        return np.frombuffer(content, order + kind)

    def spectra() -> Iterator[Spectrum]:
        if not flags & _OWN_AXES:
            axis = take("f4", points).astype(float) if flags & _LISTED_AXIS else np.linspace(first, last, points)
        for k in range(count):
            own_exponent, depth, following, own_points = struct.unpack_from(f"{order}xb2xff4xI", take("u1", 32))
            depths.append((depth, following))
            if flags & _OWN_AXES:
                axis = take("f4", own_points).astype(float)
            power = own_exponent if flags & _MANY and exponent != _FLOATS else exponent
            kind, bits = ("f4", power) if power == _FLOATS else ("i2", 16) if flags & _SHORT else ("i4", 32)
            yield Spectrum(
                f"spectrum {k + 1}",
                axis,
                take(kind, len(axis)).astype(float) * 2.0 ** (power - bits),
                _UNITS.get(x_kind, ""),
            )

    found = series_of(spectra())
    coordinates = {"spectral": found.coordinates["spectral"]}
    if count > 1:
        step = struct.unpack_from(f"{order}f", header, 312)[0] or depths[0][1] - depths[0][0]
        values = np.array(depths)[:, 0] if flags & (_RANDOM_Z | _UNEVEN_Z) else depths[0][0] + step * np.arange(count)
        if np.isfinite(values).all() and np.ptp(values):
            coordinates["time" if z_kind in (4, 5, 23) else "z"] = per_sample(values, _UNITS.get(z_kind, ""))
    return replace(found, coordinates=coordinates, metadata=_metadata(file, header, order))


def _metadata(file: IO[bytes], header: bytes, order: str) -> dict[str, Any]:
    def text(content: bytes) -> str:
        return content.partition(b"\0")[0].decode("cp1252", errors="replace").strip()

    metadata = {"format": "Galactic SPC", "title": text(header[88:218]), "instrument": text(header[45:54])}
    if log := struct.unpack_from(f"{order}I", header, 248)[0]:
        file.seek(log + struct.unpack(f"{order}8xI", read_exactly(file, log, 12, "its log"))[0])
        metadata |= dict(line.split("=", 1) for line in text(file.read(2**16)).splitlines() if "=" in line)
    return {key: value for key, value in metadata.items() if value}


def _recognises(file: SourceFile) -> bool:
    """Whether the header fits. One version byte is a weak sign, so the name must agree too."""
    has_header = file.start[1:2] in (b"K", b"L", b"M") and b"\0" in file.start[4:32]
    return has_header and file.name.lower().endswith((".spc", ".cgm"))


READER = Reader(
    name="Galactic SPC",
    endings=(".spc",),
    reads="One or many spectra, integer or float, shared or own axes. Not the old Lab Calc layout",
    recognises=_recognises,
    read=lambda file: read(file.stream),
)
