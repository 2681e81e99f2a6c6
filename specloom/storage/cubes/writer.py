"""Writing a cube store."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from numpy.typing import DTypeLike

from specloom.errors import InputError, SpecloomError
from specloom.geometry.blocks import Grid, cube_grid
from specloom.geometry.coordinates import Coordinate
from specloom.geometry.geometry import Geometry
from specloom.storage.arrays.groups import FORMAT, Record, read_record, write_record
from specloom.storage.arrays.stored import StoredArray, create_array, further_coordinates, write_coordinates
from specloom.storage.files.location import Location
from specloom.version import __version__


def check_cube_destination(location: Location, overwrite: bool) -> None:
    """Refuse a place that holds anything but an unfinished cube of ours, or with `overwrite` a finished one."""
    location.check_reachable()
    record = read_record(location) or {}
    if record.get("kind") == "cube":
        if record["status"] == "complete" and not overwrite:
            raise InputError(f"{location} already holds a cube. Give --overwrite to replace it")
    elif location.is_file() or any(not name.endswith(".partial") for name in location.names()):
        raise InputError(f"{location} exists and is not a Specloom cube. Choose another path")


@contextmanager
def new_cube(
    location: Location,
    coordinates: Mapping[str, Coordinate],
    dtype: DTypeLike = "f4",
    notes: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    chunks: tuple[int, ...] | None = None,
) -> Iterator[tuple[StoredArray, Grid]]:
    """The empty intensity array and its chunks, all of which the caller fills. A failure leaves nothing behind.

    `notes` go into the cube's record at the end, so the caller may add to them meanwhile.
    """
    check_cube_destination(location, overwrite)
    geometry, channels = Geometry.of_coordinates(coordinates), len(coordinates["spectral"].values)
    dimensions, grid = geometry.dimensions, cube_grid(geometry.shape, channels)
    grid = Grid(grid.shape, chunks or grid.block_shape)
    record = {"format": FORMAT, "kind": "cube", "version": __version__}
    try:
        _clear(location, record)
        write_coordinates(location, coordinates)
        shape, chunks = (*grid.shape, channels), (*grid.block_shape, channels)
        attributes = further_coordinates(coordinates, dimensions)
        yield create_array(location / "intensity", (*dimensions, "spectral"), shape, dtype, chunks, attributes), grid
        write_record(location, record | dict(notes or {}) | {"status": "complete"}, consolidate=True)
    except BaseException:
        with suppress(SpecloomError):
            _clear(location, None)
            (location / "zarr.json").remove()
            if not location.names():
                location.remove()
        raise


def _clear(location: Location, record: Record | None) -> None:
    """Remove the arrays and groups that we wrote, and nothing that a user has put beside them."""
    if record:
        write_record(location, record | {"status": "writing"})
    for name in location.names():
        if (location / name / "zarr.json").is_file() and (read_record(location / name) or {}).get("kind") != "result":
            (location / name).remove()
