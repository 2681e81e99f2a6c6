"""A library of reference spectra: a table, a cube, or a folder of files."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.errors import InputError
from specloom.storage.cube import is_zarr
from specloom.storage.formats import files_of, open_acquisition
from specloom.storage.formats.common.acquisition import Spectrum
from specloom.storage.formats.folder import plain_stem, visible_files
from specloom.storage.location import Location

MOST_ENTRIES = 100_000


@dataclass(frozen=True)
class Library:
    location: Location
    entries: list[Spectrum]  # each on an ascending axis of its own, with no gaps
    units: str
    skipped: list[str]  # what could not be used, and why


def read_library(location: Location) -> Library:
    files_of(location)
    entries: list[Spectrum] = []
    skipped: list[str] = []
    if location.is_file() or is_zarr(location):
        entries += _entries_of(location, skipped)
    else:
        for name in visible_files(location):
            try:
                entries += _entries_of(location / name, skipped)
            except InputError as error:
                skipped.append(str(error).replace(f"cannot read {location}/", ""))
    if not entries:
        raise InputError(f"the library {location} holds no usable spectrum" + "".join(f"; {s}" for s in skipped[:3]))
    units = sorted({entry.units for entry in entries} - {""})
    if len(units) > 1:
        examples = (f"{next(e.name for e in entries if e.units == kind)} is in {kind}" for kind in units)
        raise InputError(f"the library {location} mixes units: {', '.join(examples)}")
    return Library(location, entries, "".join(units), skipped)


def _entries_of(location: Location, skipped: list[str]) -> Iterator[Spectrum]:
    with open_acquisition(location, Read()) as found:
        count = int(np.prod(found.values.shape)) // found.sizes["spectral"]
        if count > MOST_ENTRIES:
            raise InputError(f"the library {location} holds {count:,} spectra; the limit is {MOST_ENTRIES:,}")
        spectral, stem = found.coordinates["spectral"], plain_stem(location.name)
        order = np.argsort(spectral.values, kind="stable")
        axis, rows = spectral.values[order], found.read().reshape(count, -1)
        texts = [
            c.values
            for name, c in sorted(found.coordinates.items(), key=lambda item: item[0] != "name")
            if c.values.dtype.kind in "UTO"
        ]
        names = [str(name) for name in texts[0]] if texts else [""] * count
        if count == 1:  # a column's heading says less than the file's name, unless the format names the substance
            names = [str(found.metadata.get("substance", ""))]
    for k, (name, row) in enumerate(zip(names, rows)):
        name = " ".join(name.split()) or (stem if count == 1 else f"{stem} {k + 1}")
        values = row[order].astype(np.float32)
        known = np.isfinite(values)
        if known.sum() < 4 or np.ptp(values[known]) == 0:
            skipped.append(f"{name}: it is empty or flat")
        else:
            yield Spectrum(name, *((axis, values) if known.all() else (axis[known], values[known])), spectral.units)
