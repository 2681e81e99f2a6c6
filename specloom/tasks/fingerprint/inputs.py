"""Reading the library that a recipe names, with its classes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from specloom.errors import InputError
from specloom.geometry.coordinates import Array
from specloom.models.naming.overlap import Entry, Library
from specloom.models.naming.settings import Fingerprint
from specloom.storage.files.location import Location
from specloom.storage.formats.common.infrared import technique_of
from specloom.storage.libraries.cache import kept_library
from specloom.storage.libraries.library import Reference, as_absorbance
from specloom.tasks.fingerprint.classes import classes_of


def load_library(settings: Fingerprint, technique: str, keeps_transmittance: bool = False) -> Library:
    """Of a library with both Raman and infrared entries, those of `technique` are kept. That may be `any`."""
    read = kept_library(Location.of(settings.library or ""), _table(settings))
    spectra = read.entries if keeps_transmittance else [as_absorbance(entry) for entry in read.entries]
    kinds = {entry.technique for entry in spectra} - {""}
    if len(kinds) > 1 and technique in kinds:
        spectra, kinds = [entry for entry in spectra if entry.technique in ("", technique)], {technique}
    elif len(kinds) > 1 and technique != "any":
        examples = (f"{next(e.name for e in spectra if e.technique == kind)} is {kind}" for kind in sorted(kinds))
        raise InputError(
            f"the library {read.location} mixes techniques: {', '.join(examples)}. The data do not say which they "
            "are, so set read.technique to infrared, or to other for Raman"
        )
    kind = kinds.pop() if len(kinds) == 1 else ""
    return Library(str(read.location), _classed(spectra, settings), read.units, tuple(read.skipped), kind)


def technique_wanted(setting: str, metadata: dict[str, Any]) -> str:
    """Which entries suit the data, from `read.technique` and from what their file says."""
    return {"auto": technique_of(metadata), "infrared": "infrared", "other": "Raman"}.get(setting, "")


def library_in_memory(spectra: Mapping[str, Any], axis: Array, settings: Fingerprint) -> Library:
    """Each name has its values on `axis`, or a pair of its own axis and its values."""
    references = []
    for name, given in spectra.items():
        own, values = (
            np.asarray(part, float)
            for part in (given if hasattr(given, "__len__") and len(given) == 2 else (axis, given))
        )
        if own.ndim != 1 or own.shape != values.shape:
            raise InputError(f"the library's {name!r} has {values.size} values, and its axis has {own.size}")
        order = np.argsort(own, kind="stable")
        known = order[np.isfinite(own + values)[order]]
        if len(known) < 4 or not np.ptp(values[known]):
            raise InputError(f"the library's {name!r} is empty or flat")
        references.append(Reference(str(name), own[known], values[known].astype(np.float32)))
    if not references:
        raise InputError("the library holds no spectrum")
    return Library("in memory", _classed(references, settings))


def _table(settings: Fingerprint) -> Location | None:
    return Location.of(settings.classes) if settings.classes else None


def _classed(references: list[Reference], settings: Fingerprint) -> list[Entry]:
    classes = classes_of(references, _table(settings), settings.class_folders)
    return [Entry(own.name, substance, own.axis, own.values) for own, substance in zip(references, classes)]
