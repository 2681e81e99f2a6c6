"""What a path holds, as plain JSON."""

from typing import Any

from specloom.storage.cube import open_cube
from specloom.storage.location import Location
from specloom.storage.result import Result


def describe(location: Location) -> dict[str, Any]:
    location.check_reachable()
    if record := Result(location).record():
        return record
    cube = open_cube(location)
    spans = {
        name: {
            "size": len(c.values),
            "first": c.values[:1].tolist()[0],
            "last": c.values[-1:].tolist()[0],
            "units": c.units,
        }
        for name, c in (cube.coordinates | {"spectral": cube.spectral}).items()
    }
    return {
        "kind": "cube",
        "dimensions": [*cube.dimensions, "spectral"],
        "shape": [*cube.shape, len(cube.spectral.values)],
        "dtype": cube.dtype.name,
        "spectra": cube.count,
        "bytes": cube.nbytes,
        "coordinates": spans,
        "absent_chunks": cube.absent_chunks,
        "metadata": cube.metadata,
    }
