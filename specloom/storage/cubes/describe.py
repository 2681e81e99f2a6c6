"""What a path holds, as plain JSON."""

import math
from typing import Any

from specloom.declarations.preprocessing import Read
from specloom.storage.cubes.ingest import cube_coordinates
from specloom.storage.files.location import Location
from specloom.storage.formats import NeedsDataset, entries_of, open_acquisition
from specloom.storage.results.result import Result


def describe(location: Location, options: Read) -> dict[str, Any]:
    location.check_reachable()
    if record := Result(location).record():
        return record
    entries = entries_of(location, options) if location.is_file() else []
    listed = {"entries": [{"name": entry.name, "shape": list(entry.shape)} for entry in entries]} if entries else {}
    try:
        return _describe_cube(location, options) | listed
    except NeedsDataset:
        if not entries:
            raise
        return {"kind": "project"} | listed


def _describe_cube(location: Location, options: Read) -> dict[str, Any]:
    with open_acquisition(location, options) as found:
        coordinates, orders = cube_coordinates(found)
        shape = [len(order) for order in orders.values()]
        ends = {
            name: [str(end) if end != end else end for end in c.values[[0, -1]].tolist()]
            for name, c in coordinates.items()
        }
        return {
            "kind": "cube",
            "dimensions": list(orders),
            "shape": shape,
            "dtype": found.values.dtype.name,
            "spectra": math.prod(shape[:-1]),
            "bytes": math.prod(shape) * found.values.dtype.itemsize,
            "coordinates": {
                name: {"size": len(c.values), "first": ends[name][0], "last": ends[name][1], "units": c.units}
                for name, c in coordinates.items()
            },
            "metadata": found.metadata,
            "warnings": list(found.warnings),
        }
