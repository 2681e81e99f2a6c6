"""Galactic SPC in the layout of GRAMS: a header of 512 bytes, then each spectrum with a header of 32."""

import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np

from specloom.declarations.reader import Reader
from specloom.geometry.coordinates import Coordinate
from specloom.storage.arrays.stored import Array
from specloom.storage.formats.common.acquisition import (
    MOST_CHANNELS,
    Acquisition,
    Spectrum,
    Unreadable,
    per_sample,
    spectral_axis,
)
from specloom.storage.formats.common.infrared import signal_of
from specloom.storage.formats.common.labels import coordinate_name, split_label, standard_units
from specloom.storage.formats.common.raw import read_exactly
from specloom.storage.formats.common.resampling import series_of
from specloom.storage.formats.common.source_file import SourceFile

_SHORT, _MANY, _RANDOM_Z, _UNEVEN_Z, _OWN_AXES, _LISTED_AXIS = 1, 4, 8, 16, 64, 128
_FLOATS = -128  # in place of an exponent
_SIGNALS = {2: "absorbance", 10: "absorbance", 128: "transmittance", 129: "reflectance"}
_TIMES = (4, 5, 23)
_INFRARED = (4, 5)  # kinds of experiment
_UNITS = {1: "1/cm", 2: "um", 3: "nm", 4: "s", 5: "min", 6: "Hz", 10: "ppm", 13: "1/cm", 14: "eV", 21: "K", 23: "ms"}


def read(file: IO[bytes]) -> Acquisition:
    if read_exactly(file, 0, 2, "its header")[1] == 0x4D:
        return _read_old(file)
    header = read_exactly(file, 0, 512, "its header")
    order = ">" if header[1] == 0x4C else "<"
    flags, _, _, exponent, points, first, last, count, x_kind, y_kind, z_kind = struct.unpack_from(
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
            own_exponent, depth, following, own_points, level = struct.unpack_from(
                f"{order}xb2xff4xI4xf", take("u1", 32)
            )
            depths.append((depth, following, level))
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

    found, metadata = series_of(spectra()), _metadata(file, header, order)
    places = _positions(header, order, np.array(depths), z_kind) if count > 1 else _stage_position(metadata)
    metadata |= found.metadata | signal_of(_SIGNALS.get(y_kind, ""), header[2] in _INFRARED and x_kind != 13)
    return replace(found, coordinates={"spectral": found.coordinates["spectral"]} | places, metadata=metadata)


def _positions(header: bytes, order: str, stated: Array, z_kind: int) -> dict[str, Coordinate]:
    """The format's Z runs within a plane, and its W across planes. `stated` has each spectrum's Z, next Z and W."""
    z_step, planes, w_step, w_kind = struct.unpack_from(f"{order}fIfB", header, 312)
    count = len(stated)
    if planes > 1 and count % planes:
        raise Unreadable(f"its {count} spectra do not fill its {planes} planes")
    plane, within = np.divmod(np.arange(count), count // max(planes, 1))
    z_step = z_step or stated[0, 1] - stated[0, 0]
    z = stated[:, 0] if header[0] & (_RANDOM_Z | _UNEVEN_Z) else stated[0, 0] + z_step * within
    w = stated[0, 2] + w_step * plane if w_step else stated[plane * (count // max(planes, 1)), 2]

    def along(values: Array, kind: int, numbers: Array) -> Coordinate:
        is_given = np.isfinite(values).all() and np.ptp(values)
        return per_sample(values, _UNITS.get(kind, "")) if is_given else per_sample(numbers, "pixel")

    if 1 < planes < count and not {z_kind, w_kind} & set(_TIMES):
        return {"x": along(z, z_kind, within), "y": along(w, w_kind, plane)}
    both = {"time" if z_kind in _TIMES else "z": along(z, z_kind, within)}
    both |= {"time" if w_kind in _TIMES and "z" in both else "w": along(w, w_kind, plane)} if planes > 1 else {}
    return {name: coordinate for name, coordinate in both.items() if coordinate.units != "pixel"}


def _stage_position(metadata: dict[str, Any]) -> dict[str, Coordinate]:
    """From the log of a single spectrum, so that a folder of them becomes a map."""
    return {
        name: per_sample([float(number[1])], split_label(key)[1] or standard_units(number[2]))
        for key, text in metadata.items()
        if (name := coordinate_name(key)) in ("x", "y", "z")
        and (number := re.fullmatch(r"([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?) ?(\D*)", text.replace(",", "."), re.ASCII))
    }


def _read_old(file: IO[bytes]) -> Acquisition:
    """Lab Calc's layout: a header of 256 bytes, then integers whose two halves are swapped."""
    flags, exponent, points, first, last, x_kind, y_kind = struct.unpack(
        "<BxhfffBB", read_exactly(file, 0, 18, "its header")
    )
    if flags & (_SHORT | _MANY | _OWN_AXES | _LISTED_AXIS) or not 1 < points <= MOST_CHANNELS or abs(exponent) > 127:
        raise Unreadable("it is in Lab Calc's old SPC layout, and is not one plain spectrum. Save it again from GRAMS")
    halves = np.frombuffer(read_exactly(file, 256, 4 * int(points), "its spectrum"), "<u2").reshape(-1, 2)
    values = np.ascontiguousarray(halves[:, ::-1]).view("<i4").T * 2.0 ** (exponent - 32)
    axis = spectral_axis(np.linspace(first, last, int(points)), _UNITS.get(x_kind, ""))
    metadata = {"format": "Galactic SPC"} | signal_of(_SIGNALS.get(y_kind, ""))
    return Acquisition(values, ("sample", "spectral"), axis, metadata)


def _metadata(file: IO[bytes], header: bytes, order: str) -> dict[str, Any]:
    def text(content: bytes) -> str:
        return content.partition(b"\0")[0].decode("cp1252", errors="replace").strip()

    metadata = {"format": "Galactic SPC", "title": text(header[88:218]), "instrument": text(header[45:54])}
    if log := struct.unpack_from(f"{order}I", header, 248)[0]:
        file.seek(log + struct.unpack(f"{order}8xI", read_exactly(file, log, 12, "its log"))[0])
        pairs = (line.partition("=") for line in text(file.read(2**16)).splitlines())
        metadata |= {key.strip(): value.strip() for key, _, value in pairs}
    return {key: value for key, value in metadata.items() if value}


def _recognises(file: SourceFile) -> bool:
    """Whether the header fits. One version byte is a weak sign, so the name must agree too."""
    has_header = file.start[1:2] in (b"K", b"L", b"M") and b"\0" in file.start[4:32]
    return has_header and file.name.lower().endswith((".spc", ".cgm"))


READER = Reader(
    name="Galactic SPC",
    endings=(".spc",),
    reads="One or many spectra, integer or float, shared or own axes, maps in planes; single spectra of Lab Calc",
    revision=2,
    recognises=_recognises,
    read=lambda file: read(file.stream),
)
