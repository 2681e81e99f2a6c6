"""Maps as an OME-Zarr image. Version 0.4 is the one that both napari and Fiji open."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import zarr

from specloom.errors import InputError
from specloom.geometry.blocks import Grid
from specloom.geometry.coordinates import Coordinate
from specloom.storage.arrays.stored import Array
from specloom.storage.arrays.stores import zarr_store
from specloom.storage.files.identity import DESKTOP_LITTER
from specloom.storage.files.location import Location, naming_faults
from specloom.storage.formats.common.labels import standard_units
from specloom.storage.formats.common.raw import View

_CHUNK = 512
_SMALLEST = 64  # the pyramid ends at the first level that is no larger
_UNITS = {"um": "micrometer", "nm": "nanometer", "mm": "millimeter", "cm": "centimeter", "m": "meter"}


def write_ome_zarr(
    location: Location, maps: View, labels: Sequence[str], colours: Sequence[str], y: Coordinate, x: Coordinate
) -> None:
    """`maps` is (channel, y, x), and `colours` are like `#e6402e`."""
    names = () if location.is_file() else set(location.names()) - set(DESKTOP_LITTER)
    if location.is_file() or not all(name.isdecimal() or name.startswith(".z") for name in names):
        raise InputError(f"{location} is not an image that Specloom wrote, so it is never replaced")
    with naming_faults("write", location):
        location.remove()
        group = zarr.open_group(zarr_store(location, read_only=False), mode="w", zarr_format=2)
        levels = [_write_level(group, 0, maps.shape, lambda *part: maps[part])]
        while max(levels[-1].shape[1:]) > _SMALLEST:
            finer = levels[-1]
            shape = (len(labels), *(-(-size // 2) for size in finer.shape[1:]))
            levels.append(_write_level(group, len(levels), shape, lambda *part, finer=finer: _halved(finer, *part)))
        # Written last, since they make it an image.
        channels = [_channel(levels[0], k, label, colour) for k, (label, colour) in enumerate(zip(labels, colours))]
        pyramid = _pyramid(location.name.partition(".")[0], len(levels), y, x)
        group.update_attributes(
            {"multiscales": [pyramid], "omero": {"channels": channels, "rdefs": {"model": "color"}}}
        )


def _write_level(group: Any, number: int, shape: tuple[int, ...], read: Any) -> Any:
    chunks, keys = (1, *(min(size, _CHUNK) for size in shape[1:])), {"name": "v2", "separator": "/"}
    array = group.create_array(
        str(number), shape=shape, dtype="<f4", chunks=chunks, fill_value=np.nan, chunk_key_encoding=keys
    )
    for part in Grid(shape, chunks):
        array[part] = read(*part)
    return array


def _halved(finer: Any, channel: slice, rows: slice, columns: slice) -> Array:
    """Means of two by two pixels, without those that were not measured."""
    values = finer[channel, 2 * rows.start : 2 * rows.stop, 2 * columns.start : 2 * columns.stop][0]
    values = np.pad(values, [(0, size % 2) for size in values.shape], constant_values=np.nan)
    fours = values.reshape(len(values) // 2, 2, -1, 2)
    counts = np.isfinite(fours).sum(axis=(1, 3))
    return np.where(counts, np.nansum(fours, axis=(1, 3)) / np.maximum(counts, 1), np.nan)[None]


def _channel(array: Any, index: int, label: str, colour: str) -> dict[str, Any]:
    low, high = np.inf, -np.inf
    for part in Grid(array.shape[1:], array.chunks[1:]):
        known = (values := array[(index, *part)])[np.isfinite(values)]
        low, high = min(low, float(known.min(initial=np.inf))), max(high, float(known.max(initial=-np.inf)))
    low, high = (low, high) if low < high else (0.0, 1.0)
    window = {"min": low, "max": high, "start": low, "end": high}
    return {"label": label, "color": colour.strip("#").upper(), "active": True, "window": window}


def _pyramid(name: str, levels: int, y: Coordinate, x: Coordinate) -> dict[str, Any]:
    axes = [{"name": "c", "type": "channel"}]
    for label, coordinate in zip("yx", (y, x)):
        units = standard_units(coordinate.units)
        unit = "angstrom" if units == "angstrom" else _UNITS.get(units)
        axes.append({"name": label, "type": "space"} | ({"unit": unit} if unit else {}))
    steps = np.array([abs(coordinate.step) or 1.0 for coordinate in (y, x)])
    first = np.array([c.values[0] if c.step > 0 else 0 for c in (y, x)], float)
    datasets = [
        {
            "path": str(level),
            "coordinateTransformations": [
                {"type": "scale", "scale": [1.0, *(steps * 2**level).tolist()]},
                {"type": "translation", "translation": [0.0, *(first + steps * (2**level - 1) / 2).tolist()]},
            ],
        }
        for level in range(levels)
    ]
    return {"version": "0.4", "name": name, "axes": axes, "datasets": datasets, "type": "mean"}
