"""Maps as an OME-Zarr image. Version 0.4 is the one that both napari and Fiji open."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import zarr

from specloom.errors import InputError
from specloom.geometry.blocks import Grid, shape_of
from specloom.geometry.coordinates import Coordinate
from specloom.geometry.geometry import Geometry
from specloom.storage.arrays.stored import Array
from specloom.storage.arrays.stores import zarr_store
from specloom.storage.files.identity import DESKTOP_LITTER
from specloom.storage.files.location import Location, naming_faults
from specloom.storage.formats.common.labels import standard_units
from specloom.storage.formats.common.raw import View

_CHUNK = 512
_SMALLEST = 64  # the pyramid ends at the first level that is no larger
_UNITS = {"um": "micrometer", "nm": "nanometer", "mm": "millimeter", "cm": "centimeter", "m": "meter"}
_UNITS |= {"angstrom": "angstrom", "s": "second", "ms": "millisecond", "min": "minute", "h": "hour"}


def write_ome_zarr(
    location: Location, maps: View, labels: Sequence[str], colours: Sequence[str], geometry: Geometry
) -> None:
    """`maps` is (channel, *), and `colours` are like `#e6402e`."""
    names = () if location.is_file() else set(location.names()) - set(DESKTOP_LITTER)
    if location.is_file() or not all(name.isdecimal() or name.startswith(".z") for name in names):
        raise InputError(f"{location} is not an image that Specloom wrote, so it is never replaced")
    dimensions = ["c", *geometry.dimensions]
    order = sorted(range(len(dimensions)), key=lambda k: dimensions[k] != "time")  # the standard has time first
    with naming_faults("write", location):
        location.remove()
        group = zarr.open_group(zarr_store(location, read_only=False), mode="w", zarr_format=2)
        shape = tuple(maps.shape[k] for k in order)
        levels = [_write_level(group, 0, shape, lambda *part: maps[tuple(part[k] for k in order)].transpose(order))]
        while max(shape[-2:]) > _SMALLEST:
            shape = (*shape[:-2], *(-(-size // 2) for size in shape[-2:]))
            levels.append(_write_level(group, len(levels), shape, partial(_halved, levels[-1])))
        # Written last, since they make it an image.
        channels = [_channel(maps, k, label, colour) for k, (label, colour) in enumerate(zip(labels, colours))]
        axes = [geometry.coordinates.get(dimensions[k]) for k in order]
        pyramid = _pyramid(location.name.partition(".")[0], len(levels), axes)
        group.update_attributes(
            {"multiscales": [pyramid], "omero": {"channels": channels, "rdefs": {"model": "color"}}}
        )


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (*[1] * (len(shape) - 2), *(min(size, _CHUNK) for size in shape[-2:]))


def _write_level(group: Any, number: int, shape: tuple[int, ...], read: Any) -> Any:
    keys = {"name": "v2", "separator": "/"}
    array = group.create_array(
        str(number), shape=shape, dtype="<f4", chunks=_chunks(shape), fill_value=np.nan, chunk_key_encoding=keys
    )
    for part in Grid(shape, _chunks(shape)):
        array[part] = read(*part)
    return array


def _halved(finer: Any, *part: slice) -> Array:
    """Means of two by two pixels, without those that were not measured."""
    values = finer[(*(own.start for own in part[:-2]), *(slice(2 * own.start, 2 * own.stop) for own in part[-2:]))]
    values = np.pad(values, [(0, size % 2) for size in values.shape], constant_values=np.nan)
    fours = values.reshape(len(values) // 2, 2, -1, 2)
    counts = np.isfinite(fours).sum(axis=(1, 3))
    return np.where(counts, np.nansum(fours, axis=(1, 3)) / np.maximum(counts, 1), np.nan).reshape(shape_of(part))


def _channel(maps: View, index: int, label: str, colour: str) -> dict[str, Any]:
    low, high = np.inf, -np.inf
    for part in Grid(maps.shape[1:], _chunks(maps.shape[1:])):
        known = (values := maps[(slice(index, index + 1), *part)])[np.isfinite(values)]
        low, high = min(low, float(known.min(initial=np.inf))), max(high, float(known.max(initial=-np.inf)))
    low, high = (low, high) if low < high else (0.0, 1.0)
    window = {"min": low, "max": high, "start": low, "end": high}
    return {"label": label, "color": colour.strip("#").upper(), "active": True, "window": window}


def _pyramid(name: str, levels: int, coordinates: list[Coordinate | None]) -> dict[str, Any]:
    """The channels have no coordinate."""
    axes = []
    for own in coordinates:
        label, kind = (
            ("c", "channel") if not own else ("t", "time") if own.dimension == "time" else (own.dimension, "space")
        )
        unit = own and _UNITS.get(standard_units(own.units))
        axes.append({"name": label, "type": kind} | ({"unit": unit} if unit else {}))
    steps = np.array([abs(own.step) or 1.0 if own else 1.0 for own in coordinates])
    first = np.array([own.values[0] if own and own.step > 0 else 0 for own in coordinates], float)
    growth = np.where(np.arange(len(axes)) < len(axes) - 2, 1, 2)
    datasets = [
        {
            "path": str(level),
            "coordinateTransformations": [
                {"type": "scale", "scale": (steps * growth**level).tolist()},
                {"type": "translation", "translation": (first + steps * (growth**level - 1) / 2).tolist()},
            ],
        }
        for level in range(levels)
    ]
    return {"version": "0.4", "name": name, "axes": axes, "datasets": datasets, "type": "mean"}
