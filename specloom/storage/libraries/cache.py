"""Libraries as they were read, kept in memory and in the user's cache until one of their files changes."""

import hashlib
import json
import os
from contextlib import suppress
from functools import lru_cache

import numpy as np

from specloom.declarations import registry
from specloom.errors import RunError
from specloom.storage.arrays.checkpoints import BlockResult, Checkpoints
from specloom.storage.files.identity import identity
from specloom.storage.files.location import Location
from specloom.storage.formats import files_of
from specloom.storage.libraries.library import Library, Reference, read_library
from specloom.version import __version__

_REVISION = 2  # of what is kept


def kept_library(location: Location, ignored: Location | None = None) -> Library:
    readers = [(name, reader.revision) for name, reader in registry.readers().items()]
    return _kept(
        location, ignored, json.dumps([__version__, _REVISION, readers, str(ignored), identity(files_of(location))])
    )


@lru_cache(2)
def _kept(location: Location, ignored: Location | None, version: str) -> Library:
    root = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    name = hashlib.sha256(location.address.encode(errors="replace")).hexdigest()[:24]
    cache = Checkpoints(Location.of(f"{root}/specloom/libraries/{name}"))
    with suppress(RunError, KeyError):
        if (stored := cache.load(0)) and stored["version"] == version:
            return _unpacked(location, stored)
    library = read_library(location, ignored, merges_maps=True)
    with suppress(RunError):  # a cache that cannot be written only costs time
        cache.save(0, _packed(library) | {"version": version})
    return library


def _packed(library: Library) -> BlockResult:
    axes = {id(entry.axis): entry.axis for entry in library.entries}  # the entries of one table share theirs
    numbers = {key: k for k, key in enumerate(axes)}
    entries = [
        (e.name, numbers[id(e.axis)], e.units, e.folder, e.is_transmittance, e.technique) for e in library.entries
    ]
    return {
        "described": np.frombuffer(json.dumps([library.units, library.skipped, entries]).encode(), "u1"),
        "sizes": np.array([len(axis) for axis in axes.values()]),
        "axes": np.concatenate(list(axes.values())),
        "values": np.concatenate([entry.values for entry in library.entries]),
    }


def _unpacked(location: Location, stored: BlockResult) -> Library:
    units, skipped, described = json.loads(stored["described"].tobytes())
    axes = np.split(stored["axes"], np.cumsum(stored["sizes"])[:-1])
    values = np.split(stored["values"], np.cumsum([len(axes[entry[1]]) for entry in described])[:-1])
    entries = [Reference(name, axes[k], own, *rest) for (name, k, *rest), own in zip(described, values)]
    return Library(location, entries, units, skipped)
