"""Photothermal's PTIR Studio 5 documents: HDF5 with a group for each measurement."""

import re
from typing import Any

import numpy as np

from specloom.declarations.reader import Reader
from specloom.geometry.coordinates import Coordinate
from specloom.storage.formats.common.acquisition import MOST_CHANNELS, Acquisition, Unreadable, per_sample
from specloom.storage.formats.common.entries import Entry, choose_entry, distinct
from specloom.storage.formats.common.groups import attributes, is_hdf5, member, members, open_hdf5
from specloom.storage.formats.common.infrared import signal_of
from specloom.storage.formats.common.labels import standard_units
from specloom.storage.formats.common.navigation import from_axes
from specloom.storage.formats.common.source_file import SourceFile

_SPECTRA = re.compile(r"(OPTIR|Raman|PTSRS)(Spectrum|Hyperspectra)")


def entries(file: SourceFile) -> list[Entry]:
    root = open_hdf5(file)
    if attributes(root).get("DocType") != "PTIR5":
        raise Unreadable("it is from PTIR Studio 4 or earlier, which Specloom does not read. Save it from version 5")
    found = []
    for group in members(member(root, "MEASUREMENTS")).values():
        fields, shape = attributes(group), list(getattr(member(group, "DATA"), "shape", ()))
        if _SPECTRA.fullmatch(str(fields.get("TYPE"))) and len(shape) in (1, 3):
            found.append(Entry(str(fields.get("Label", "")), (*(shape[1:] or (1,)), shape[0]), group))
    return distinct(found)


def read(file: SourceFile) -> Acquisition:
    entry = choose_entry(entries(file), file.options.dataset)
    fields, data = attributes(entry.key), member(entry.key, "DATA")
    if not {"XStart", "XIncrement"} <= set(fields) or data.shape[0] > MOST_CHANNELS:
        raise Unreadable(f"its entry {entry.name!r} has no spectral axis")
    wavenumbers = fields["XStart"] + fields["XIncrement"] * np.arange(data.shape[0])
    axes: list[Coordinate | None] = [Coordinate("spectral", wavenumbers, standard_units(fields.get("XUnits", "1/cm")))]
    axes += [_line(name, size, fields) for name, size in zip("yx", data.shape[1:])]
    metadata = {"format": "Photothermal PTIR", "title": entry.name} | fields
    found = from_axes(data, axes, 0, metadata | signal_of("", fields["TYPE"].startswith("OPTIR")))
    if len(data.shape) == 1:
        places = {name: fields.get(f"Position{name.upper()}") for name in "xy"}
        found.coordinates.update(
            {name: per_sample([place], "um") for name, place in places.items() if place is not None}
        )
    return found


def _line(name: str, size: int, fields: dict[str, Any]) -> Coordinate | None:
    """Counted from the image's corner, so that its rows stay in the order in which they are shown."""
    extent = fields.get({"y": "ImageHeight", "x": "ImageWidth"}[name])
    return Coordinate(name, np.arange(size) * extent / size, "um") if extent else None


def _recognises(file: SourceFile) -> bool:
    if not is_hdf5(file):
        return False
    is_old = file.name.lower().endswith(".ptir") and not file.options.dataset  # its arrays can still be named
    return is_old or attributes(open_hdf5(file)).get("DocType") == "PTIR5"


READER = Reader(
    name="Photothermal",
    endings=(".ptir",),
    reads="Each O-PTIR or Raman spectrum and map of PTIR Studio 5, as an entry. Not earlier versions",
    recognises=_recognises,
    read=read,
    entries=entries,
)
