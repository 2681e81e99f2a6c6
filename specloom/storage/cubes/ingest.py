"""Writing an acquisition as a cube, a strip at a time."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.geometry.blocks import Block, Grid, cube_grid, shape_of
from specloom.geometry.coordinates import Coordinate, unlabelled
from specloom.geometry.dimensions import MAP, PLACE_DIMENSIONS
from specloom.geometry.geometry import Geometry
from specloom.storage.arrays.stored import Array, StoredArray, write_array
from specloom.storage.cubes.cube import PICTURE
from specloom.storage.cubes.writer import new_cube
from specloom.storage.files.location import Location
from specloom.storage.formats import naming_file, open_acquisition
from specloom.storage.formats.common.acquisition import Acquisition

_STRIP_BYTES = 2**26

Reporter = Callable[[int], Callable[[], None]]  # told the number of strips, gives what to call after each


def unreported(strips: int) -> Callable[[], None]:
    return lambda: None


def cube_coordinates(found: Acquisition) -> tuple[dict[str, Coordinate], dict[str, Array]]:
    """The coordinates as a cube has them, and for each dimension where its values lie in the file."""
    coordinates: dict[str, Coordinate] = {}
    orders: dict[str, Array] = {}
    for name in (name for name in (*PLACE_DIMENSIONS, "spectral") if name in found.sizes):
        numbers = np.arange(found.sizes[name])
        coordinate = found.coordinates.get(name) or unlabelled(name, len(numbers))
        orders[name] = numbers if name == "sample" else np.argsort(coordinate.values, kind="stable")
        coordinates[name] = replace(coordinate, values=coordinate.values[orders[name]])
    return coordinates | {name: c for name, c in found.coordinates.items() if name not in coordinates}, orders


def ingest(source: Location, cube: Location, options: Read, overwrite: bool, reporter: Reporter) -> None:
    with open_acquisition(source, options) as found:
        write_acquisition(found, source, cube, overwrite, reporter)


def write_acquisition(
    found: Acquisition, source: Location, cube: Location, overwrite: bool, reporter: Reporter
) -> None:
    coordinates, orders = cube_coordinates(found)
    dtype = np.dtype(found.values.dtype).newbyteorder("=")
    strips, chunks = plan_strips(found, dtype)
    notes: dict[str, Any] = {"metadata": found.metadata, "warnings": list(found.warnings), "readers": found.readers}
    with (
        new_cube(cube, coordinates, dtype, notes, overwrite, chunks) as (array, _),
        ThreadPoolExecutor(2) as writers,
    ):
        writing: list[Future[None]] = []
        advance, dead = reporter(len(strips)), np.arange(found.sizes["spectral"] if dtype.kind == "f" else 0)
        for strip in strips:
            wanted = {name: order[part] for (name, order), part in zip(orders.items(), (*strip, slice(None)))}
            with naming_file(source):
                values = read_places(found, wanted)
            for future in writing:  # the strip before, which was being written while this one was read
                future.result()
            writing = [writers.submit(_write, array, strip, values, part) for part in Grid(shape_of(strip), chunks)]
            dead = dead[np.isnan(values[(0,) * len(strip)][dead])]
            dead = dead[np.isnan(values[..., dead]).all(axis=tuple(range(len(strip))))]
            advance()
        for future in writing:
            future.result()
        notes["dead_channels"] = dead.tolist()
        if "picture_extent" in found.metadata:
            with naming_file(source):
                write_array(cube / PICTURE, ("byte",), np.frombuffer(found.picture(), "u1"))


def _write(array: StoredArray, strip: Block, values: Array, chunk: Block) -> None:
    """Write one chunk of a strip. Given several, Zarr would hold three copies of each at once."""
    place = tuple(slice(outer.start + part.start, outer.start + part.stop) for outer, part in zip(strip, chunk))
    array.write(place, spectra_together(values[chunk]))


def spectra_together(values: Array) -> Array:
    """Turn images into spectra, line by line. NumPy's own copy would miss the cache at every number."""
    steps = np.abs(values.strides)
    if values.ndim < 3 or steps[-1] == steps.min():
        return values
    if values.ndim > 3:
        return np.array([spectra_together(layer) for layer in values])
    turned, slow = np.empty(values.shape, values.dtype), int(steps[1] > steps[0])
    # Padded, since rows that lie a power of two apart evict each other.
    staging = np.empty((values.shape[2], values.shape[1 - slow] + 16), values.dtype)[:, :-16].T
    for target, line in zip(np.moveaxis(turned, slow, 0), np.moveaxis(values, slow, 0)):
        staging[...] = line
        target[...] = staging
    return turned


def plan_strips(found: Acquisition, dtype: np.dtype) -> tuple[Grid, tuple[int, ...]]:
    """Strips that run the way the file does, so that reads are long, and chunks that fit in them whole."""
    channels, sizes = found.sizes["spectral"], found.sizes
    most = max(_STRIP_BYTES // (channels * dtype.itemsize), 1)
    if (geometry := Geometry.of_sizes(sizes)).is_series:
        grid = cube_grid(geometry.shape, channels)
        return Grid(grid.shape, (grid.block_shape[0] * max(most // grid.block_shape[0], 1),)), grid.block_shape
    slow, fast = (name for name in found.dimensions if name in MAP)
    square = shape_of(cube_grid((sizes[slow], sizes[fast]), channels)[0])
    lines = min(square[0], 2 ** (max(most // sizes[fast], 1).bit_length() - 1))
    width = min(square[0] * square[1] // lines, sizes[fast])
    strip, chunk = {slow: lines, fast: width * max(most // (lines * width), 1)}, {slow: lines, fast: width}
    if lines * sizes[fast] <= most:
        strip[fast] = sizes[fast]
    order = geometry.dimensions
    if geometry.is_stack:  # small layers go several to a chunk
        is_whole = (chunk[slow], chunk[fast]) == (sizes[slow], sizes[fast])
        strip[order[0]] = chunk[order[0]] = cube_grid(geometry.shape, channels).block_shape[0] if is_whole else 1
    return Grid(geometry.shape, tuple(strip[name] for name in order)), tuple(chunk[name] for name in order)


def read_places(found: Acquisition, wanted: dict[str, Array]) -> Array:
    values = found.read(**{name: slice(int(places.min()), int(places.max()) + 1) for name, places in wanted.items()})
    for axis, places in enumerate(wanted.values()):
        steps = np.diff(places)
        if not (steps == 1).all():
            values = np.flip(values, axis) if (steps == -1).all() else values.take(places - places.min(), axis)
    return values
