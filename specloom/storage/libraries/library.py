"""A library of reference spectra: a table, a cube, or a tree of folders in any mix of formats."""

import re
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from specloom.declarations import registry
from specloom.declarations.preprocessing import Read
from specloom.errors import InputError
from specloom.storage.cubes.cube import is_zarr
from specloom.storage.files.location import Location
from specloom.storage.formats import files_of, naming_file, open_acquisition, zipped_envi, zipped_store
from specloom.storage.formats.common.acquisition import Spectrum
from specloom.storage.formats.common.infrared import technique_of
from specloom.storage.formats.common.source_file import SourceFile
from specloom.storage.formats.common.zips import open_zip, zipped_names
from specloom.storage.formats.folder import is_note, is_visible, natural_key, plain_stem
from specloom.storage.libraries.open_specy import read_open_specy

MOST_ENTRIES = 100_000


@dataclass(frozen=True)
class Reference(Spectrum):
    """A library's spectrum, on an ascending axis of its own and with no gaps."""

    folder: str = ""  # below the library's
    is_transmittance: bool = False
    technique: str = ""


@dataclass(frozen=True)
class Library:
    location: Location
    entries: list[Reference]
    units: str
    skipped: list[str]  # what could not be used, and why


def read_library(location: Location, ignored: Location | None = None, merges_maps: bool = False) -> Library:
    """If it `merges_maps`, a file of a folder that holds many unnamed spectra gives one entry: their median."""
    files_of(location)
    skipped: list[str] = []
    if _is_zipped_folder(location):
        with ExitStack() as stack, naming_file(location):
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            open_zip(SourceFile(location, Read(), stack)).extractall(folder)
            entries = list(_entries_below(Location.of(folder), "", skipped, set(), merges_maps))
    elif location.name.lower().endswith(".rds") and location.is_file():
        entries = list(_open_specy_entries(location, skipped))
    elif location.is_file() or is_zarr(location):
        entries = list(_entries_of(location, "", skipped))
    else:
        entries = list(_entries_below(location, "", skipped, {ignored, location}, merges_maps))
    if not entries:
        raise InputError(f"the library {location} holds no usable spectrum" + "".join(f"; {s}" for s in skipped[:3]))
    if len(entries) > MOST_ENTRIES:
        raise InputError(f"the library {location} holds {len(entries):,} spectra; the limit is {MOST_ENTRIES:,}")
    counts = Counter(entry.units for entry in entries if entry.units).most_common()
    if len(counts) > 1 and counts[0][1] == counts[1][1]:
        examples = (f"{next(e.name for e in entries if e.units == kind)} is in {kind}" for kind, _ in counts)
        raise InputError(f"the library {location} mixes units: {', '.join(examples)}")
    units = counts[0][0] if counts else ""
    skipped += [f"{e.name}: it is in {e.units}, and most are in {units}" for e in entries if e.units not in ("", units)]
    return Library(location, [entry for entry in entries if entry.units in ("", units)], units, skipped)


def _is_zipped_folder(location: Location) -> bool:
    """As RRUFF's are downloaded. A zipped store or ENVI pair has a reader of its own."""
    if not (location.name.lower().endswith(".zip") and location.is_file()):
        return False
    with ExitStack() as stack, naming_file(location):
        file = SourceFile(location, Read(), stack)
        is_one = zipped_store.READER.recognises(file) or zipped_envi.READER.recognises(file)
        return len(zipped_names(file)) > 1 and not is_one


def as_absorbance(entry: Reference) -> Reference:
    if not entry.is_transmittance:
        return entry
    values = -np.log10(np.maximum(entry.values / (100 if entry.values.max() > 2 else 1), 1e-6))
    return replace(entry, values=values, is_transmittance=False)


def _entries_below(
    root: Location, folder: str, skipped: list[str], seen: set[Location | None], merges_maps: bool
) -> Iterator[Reference]:
    """The spectra in a folder and below it. `seen` has what was read as the second of a pair, or by a link."""
    here = root / folder if folder else root
    for name, is_folder in sorted(here.children(), key=lambda child: natural_key(child[0])):
        place = here / name
        if not is_visible(name) or name == "__MACOSX" or Location.of(place.address) in seen:
            continue
        if is_folder and not is_zarr(place):
            seen.add(Location.of(place.address))
            yield from _entries_below(root, f"{folder}/{name}".lstrip("/"), skipped, seen, merges_maps)
            continue
        try:
            yield from list(_entries_of(place, folder, skipped, merges_maps))
            seen.update(files_of(place))
        except InputError as error:
            if looks_like_a_spectrum(name):
                skipped.append(str(error).replace(f"cannot read {root}/", ""))


def looks_like_a_spectrum(name: str) -> bool:
    endings = tuple(ending for reader in registry.readers().values() for ending in reader.endings)
    return re.sub(r"\.(gz|bz2|xz)$", "", name.lower()).endswith(endings) and not is_note(name)


def _entries_of(location: Location, folder: str, skipped: list[str], merges_maps: bool = False) -> Iterator[Reference]:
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
        if merges_maps and count > 1 and not any(names):
            with warnings.catch_warnings(action="ignore"):  # a channel may be NaN throughout
                rows, count = np.nanmedian(rows, axis=0, keepdims=True), 1  # no cosmic ray moves a median
        if count == 1:  # a column's heading says less than the file's name, unless the format names the substance
            names = [str(found.metadata.get("substance", ""))]
        is_transmittance = found.metadata.get("quantity") == "transmittance"
        technique = technique_of(found.metadata)
    for k, (name, row) in enumerate(zip(names, rows)):
        name = " ".join(name.split()) or (stem if count == 1 else f"{stem} {k + 1}")
        entry = Reference(name, axis, row[order].astype("f4"), spectral.units, folder, is_transmittance, technique)
        yield from _without_gaps(entry, skipped)


def _open_specy_entries(location: Location, skipped: list[str]) -> Iterator[Reference]:
    for k, column in enumerate(read_open_specy(location)):
        name = " ".join(column.name.split()) or f"{plain_stem(location.name)} {k + 1}"
        folder = column.material_class.replace("/", ", ")  # so that entries can be grouped by it
        entry = Reference(name, column.axis, column.values, "1/cm", folder, technique=column.technique)
        yield from _without_gaps(entry, skipped)


def _without_gaps(entry: Reference, skipped: list[str]) -> Iterator[Reference]:
    known = np.isfinite(entry.values)
    if known.sum() < 4 or np.ptp(entry.values[known]) == 0:
        skipped.append(f"{entry.name}: it is empty or flat")
    else:
        yield entry if known.all() else replace(entry, axis=entry.axis[known], values=entry.values[known])
