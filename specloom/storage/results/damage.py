"""Whether a finished result still holds all that it was written with."""

import json
import math
from collections import Counter
from typing import Any

from specloom.storage.arrays.groups import Record
from specloom.storage.files.location import naming_faults
from specloom.storage.results.result import Result


def damaged_stages(result: Result, record: Record) -> list[str]:
    """Those that have lost their group, an array or a chunk. The root lists every array, so one listing tells."""
    with naming_faults("read", result.location):
        root = json.loads((result.location / "zarr.json").read())
        files = {name for name, _, _ in result.location.files()}
    members: dict[str, Any] = {name: {} for name in record["stages"]}
    members |= (root.get("consolidated_metadata") or {}).get("metadata", {})
    chunks = Counter(name.partition("/c/")[0] for name in files if name[-1:].isdigit())
    lost = {
        path.partition("/")[0]
        for path, document in members.items()
        if f"{path}/zarr.json" not in files or chunks[path] < _chunk_count(document)
    }
    return [name for name in record["stages"] if name in lost]


def _chunk_count(document: dict[str, Any]) -> int:
    if not document.get("shape"):
        return 0
    steps = document["chunk_grid"]["configuration"]["chunk_shape"]
    return math.prod(-(-size // step) for size, step in zip(document["shape"], steps))
