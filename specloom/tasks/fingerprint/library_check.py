"""What a library holds, and which of its entries are too alike to tell apart."""

from typing import Any

import numpy as np

from specloom.declarations.preprocessing import Baseline
from specloom.kernels.fingerprint.matching import nearest_entries
from specloom.models.naming.overlap import find_overlap
from specloom.models.naming.settings import Fingerprint
from specloom.preprocessing.planning import baseline_chain
from specloom.storage.files.location import Location
from specloom.tasks.fingerprint.inputs import load_library


def describe_library(location: Location, alike: float) -> dict[str, Any]:
    """List a library's entries, and the pairs whose cosine is at least `alike` after the default baseline."""
    library = load_library(Fingerprint(library=location.address), "any", keeps_transmittance=True)
    axis = max((entry.axis for entry in library.entries), key=np.ptp)
    overlap = find_overlap(library, axis, library.units)
    axis, (substances, owners) = axis[overlap.channels], overlap.substances
    entries = np.array([np.interp(axis, entry.axis, entry.values) for entry in overlap.entries], np.float32)
    baseline_chain(axis, Baseline()).treat_references(entries)
    entries /= np.maximum(np.linalg.norm(entries.astype(float), axis=1, keepdims=True), 1e-30)
    nearest, cosines = nearest_entries(entries, owners)
    pairs: dict[frozenset[int], list[Any]] = {}
    for k in np.argsort(-cosines, kind="stable")[: int((cosines >= alike).sum())]:
        first, second = owners[k], owners[nearest[k]]
        pairs.setdefault(frozenset((first, second)), [substances[first], substances[second], float(cosines[k])])
    return {
        "entries": len(entries),
        "substances": dict(zip(substances, np.bincount(owners).tolist())),
        "range": [float(axis[0]), float(axis[-1])],
        "units": library.units,
        "coherence": float(cosines.max()),
        "alike": list(pairs.values()),
        "warnings": overlap.warnings,
    }
