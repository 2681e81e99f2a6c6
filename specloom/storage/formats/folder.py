"""A folder of files with one spectrum in each."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np

from specloom.errors import InputError
from specloom.geometry.coordinates import Coordinate
from specloom.geometry.dimensions import MAP
from specloom.storage.files.location import Location
from specloom.storage.formats.common.acquisition import Acquisition, Spectrum, Unreadable, per_sample
from specloom.storage.formats.common.resampling import series_of
from specloom.storage.formats.common.white import is_reference
from specloom.storage.formats.witec_text import is_companion

_EXPORTS = (".spc", ".jdx", ".dx", ".xlsx", ".dpt", ".asc", ".txt", ".tsv", ".csv")  # those that keep more come first
_ROUNDING = 0.002  # of the tallest value: an export has three digits or more

Opener = Callable[[Location, ExitStack], Acquisition]


def natural_key(name: str) -> tuple[list[Any], str]:
    """Sorts `a2` before `a10`."""
    return [int(part) if k % 2 else part.casefold() for k, part in enumerate(re.split(r"(\d+)", name))], name


def is_visible(name: str) -> bool:
    return not name.startswith((".", "~$")) and name not in ("Thumbs.db", "desktop.ini")


def is_note(name: str) -> bool:
    return bool(re.match(r"readme|licen[cs]e|notes?\b", name, re.IGNORECASE))


def visible_files(folder: Location) -> list[str]:
    return sorted((name for name in folder.names() if is_visible(name) and (folder / name).is_file()), key=natural_key)


def plain_stem(name: str) -> str:
    return PurePath(re.sub(r"\.(gz|bz2|xz|zip)$", "", name, flags=re.IGNORECASE)).stem


def _originals(names: list[str]) -> dict[str, list[str]]:
    """For each file, those of which it may be an export: `a.spc` for `a.csv`, and `a.0` for `a.0.dpt`."""

    def rank(name: str) -> int:
        return max((k for k, ending in enumerate(_EXPORTS) if ending in PurePath(name.lower()).suffixes), default=-1)

    namesakes = defaultdict(list)
    for name in names:
        namesakes[plain_stem(name)].append(name)
        namesakes[name].append(name)
    return {name: [other for other in namesakes[plain_stem(name)] if rank(other) < rank(name)] for name in names}


def _first_readable(files: list[Location], opener: Opener, stack: ExitStack) -> Acquisition | None:
    for file in files:
        with suppress(InputError):
            return opener(file, stack)
    return None


def _is_same(export: Acquisition, original: Acquisition) -> bool:
    if export.sizes != original.sizes:
        return False
    a, b = (found.read()[0][..., np.argsort(found.coordinates["spectral"].values)] for found in (export, original))
    return bool(np.allclose(a, b, rtol=0, atol=_ROUNDING * np.nanmax(np.abs(b)), equal_nan=True))


def maps_in(folder: Location, opener: Opener, files_of: Callable[[Location], list[Location]]) -> list[Location]:
    """In natural name order. None if its first readable file is no map; a damaged one of their kind is an error."""
    maps, seen = list[Location](), set[Location]()
    for name in sorted(filter(is_visible, folder.names()), key=natural_key):
        if folder / name in seen or is_note(name) or is_reference(name) or is_companion(name):
            continue
        with ExitStack() as stack:
            try:
                if set(opener(folder / name, stack).sizes) != {*MAP, "spectral"} and not maps:
                    return []
            except InputError:
                if sum(PurePath(other).suffix == PurePath(name).suffix for other in folder.names()) > 2:
                    raise
                continue
        seen.update(files_of(folder / name))
        maps.append(folder / name)
    return maps


def read_folder(folder: Location, opener: Opener) -> Acquisition:
    """A series in natural name order, with any positions that all files give.

    Notes beside the spectra are skipped, but a damaged spectrum is an error.
    """
    names, skipped = [name for name in visible_files(folder) if not is_companion(name)], []
    originals, copies = _originals(names), dict[str, bool]()
    metadata: dict[str, Any] = {}
    readers: dict[str, int] = {}
    places: dict[str, list[Coordinate]] = {}
    notes: dict[str, None] = {}  # the files' own warnings, each once
    kinds = Counter(PurePath(name).suffix.lower() for name in names)

    def spectra() -> Iterator[Spectrum]:
        for name in names:
            with ExitStack() as stack:
                try:
                    found = opener(folder / name, stack)
                except InputError:
                    if not is_note(name) and kinds[PurePath(name).suffix.lower()] == max(kinds.values()) > 1:
                        raise
                    skipped.append(name)
                    continue
                if original := _first_readable([folder / other for other in originals[name]], opener, stack):
                    copies[name] = _is_same(found, original)
                    continue
                if found.sizes.get("sample") != 1:
                    raise Unreadable(
                        f"{name} holds several spectra, so the folder is not one series. "
                        "Give that file itself, or give the folder to `specloom campaign`. For layers, give --volume"
                    )
                metadata.update({} if metadata else found.metadata)
                readers.update(found.readers)
                for label in {"x", "y", "z", "time"} & set(found.coordinates):
                    places.setdefault(label, []).append(found.coordinates[label])
                notes.update(dict.fromkeys(found.warnings))
                axis = found.coordinates["spectral"]
                yield Spectrum(plain_stem(name), axis.values, found.read()[0], axis.units)

    series = series_of(spectra())
    note = f"{len(skipped)} files are not spectra, and were skipped: {', '.join(skipped[:10])}."
    warnings = (*series.warnings, *list(notes)[:5], *[note] * bool(skipped))
    if differing := [name for name, is_same in copies.items() if not is_same]:
        warnings += (
            f"{len(differing)} files were left out as exports of their namesakes, but hold other values: "
            f"{', '.join(differing[:10])}. To read those, put them in a folder of their own.",
        )
    metadata |= {"left out as exports": len(copies)} if copies else {}
    for label, each in places.items():
        values = np.concatenate([coordinate.values for coordinate in each])
        if len(each) == series.sizes["sample"] and len({c.units for c in each}) == 1 and len(set(values.tolist())) > 1:
            series.coordinates[label] = per_sample(values, each[0].units)
    metadata |= series.metadata | {"format": "folder of spectra"}
    return replace(series, metadata=metadata, warnings=warnings, readers=readers)
