"""The data behind the report's explorer, as JSON that fits the room which the page has left."""

import base64
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from specloom.geometry.coordinates import Coordinate
from specloom.geometry.dimensions import MAP, SERIES
from specloom.geometry.geometry import Geometry
from specloom.report.charts import axis_label
from specloom.report.layers import Curve, Exploration, Layer, Part, binned
from specloom.report.layout import layout_of
from specloom.report.palettes import ramp
from specloom.report.parts import colour
from specloom.report.pictures import pretty_units
from specloom.storage.arrays.groups import Record
from specloom.storage.arrays.stored import Array
from specloom.storage.results.result import Result

_LEVELS = 65534  # and one more for NaN
LONGEST_SIDE = {SERIES: 20_000, MAP: 1024}  # of a layer as it is sent to the page
_KEPT_SHARE = 0.3  # of the room, at most


@dataclass(frozen=True)
class _Axes:
    """Curves name their axis by its place in a list, since most share one."""

    listed: list[Array]

    def number(self, axis: Coordinate) -> int:
        known = [np.array_equal(axis.values, other) for other in self.listed]
        if not any(known):
            self.listed.append(axis.values)
        return [*known, True].index(True)


def packed(values: Array, kind: str = "u2") -> dict[str, Any]:
    """As 16 bits between the least and the greatest, or as `f4` or `f8`."""
    values, scale = np.asarray(values).ravel(), {}
    if kind == "u2":
        known = np.isfinite(values)
        low, high = (float(end(values[known])) for end in (np.min, np.max)) if known.any() else (0.0, 0.0)
        scale = {"low": low, "step": (high - low) / _LEVELS or 1.0}
        values = np.where(known, (values - low) / scale["step"] + 0.5, _LEVELS + 1)
    return {"kind": kind, "bytes": base64.b64encode(values.astype(f"<{kind}").tobytes()).decode()} | scale


def explorer_data(result: Result, record: Record, found: Exploration, room: int) -> dict[str, Any] | None:
    """`room` is in characters."""
    if not any(layer.title for layer in found.layers):
        return None
    axes, geometry = _Axes([]), Geometry.of_sizes(record["source"]["sizes"])
    curves = [part.curve for part in (*found.parts, *found.scores)] + found.spectra
    kept, axis = _kept(found, geometry, axes, int(room * _KEPT_SHARE))
    axis = axis or (curves[0].axis if curves else None)
    data = {
        "shape": geometry.shape,
        "parts": [_part(part, axes) for part in found.parts],
        "scores": [_part(part, axes) for part in found.scores],
        "spectra": [_curve(curve, axes) for curve in found.spectra],
        "lines": found.lines,
        "means": {number: _curve(curve, axes) for number, curve in found.means.items()},
        "backdrop": found.backdrop,
        "kept": kept,
        "axisLabel": axis_label(axis) if axis else "",
        "palettes": {layer.palette: ramp(layer.palette, 13).tolist() for layer in found.layers},
    }
    data["axes"] = [packed(values, "f8") for values in axes.listed]
    room -= len(str(data)) + sum(
        400 + (0 if layer.kind_of is None else 3 * len(layer.kind_of)) for layer in found.layers
    )
    factor = _factor(found.layers, geometry, room)
    small: dict[str, Array] = {}
    for own in {layer.shape for layer in found.layers}:
        alike = [layer for layer in found.layers if layer.shape == own]
        small |= zip(
            (layer.key for layer in alike),
            binned(alike, tuple(slice(0, size) for size in own), geometry.in_plane(factor)),
        )
    layers = [_layer(layer, small[layer.key]) for layer in found.layers]
    return data | {"factor": factor, "layers": layers} | _places(result, found.places, factor)


def _factor(layers: list[Layer], geometry: Geometry, room: int) -> int:
    factor = -(-max(geometry.flat.shape) // LONGEST_SIDE[geometry.flat.dimensions])

    def characters(layer: Layer) -> float:
        return (
            4
            / 3
            * (4 if layer.kinds else 2)
            * math.prod(-(-size // step) for size, step in zip(layer.shape, geometry.in_plane(factor)))
        )

    while sum(map(characters, layers)) > room and factor < max(geometry.flat.shape):
        factor += 1 + factor // 8
    return factor


def _layer(layer: Layer, values: Array) -> dict[str, Any]:
    known = values[np.isfinite(values)] if layer.title else values[:0]
    low, high = np.percentile(known[:: known.size // 20_000 | 1], [0.5, 99.5]) if known.size else (0, 1)
    described = {
        name: getattr(layer, name)
        for name in ("key", "title", "shape", "units", "palette", "colour", "kinds", "is_share")
    }
    return described | {
        "limits": [0, float(known.max(initial=0))] if layer.from_zero else [float(low), float(high)],
        "range": [float(known.min()), float(known.max())] if known.size else [0, 1],
        "kindOf": None if layer.kind_of is None else layer.kind_of.tolist(),
        "values": packed(values, "f4" if layer.kinds else "u2"),
    }


def _curve(curve: Curve, axes: _Axes) -> dict[str, Any]:
    described = {"name": curve.name, "colour": curve.colour, "axis": axes.number(curve.axis), "y": packed(curve.values)}
    return described | {"match": _curve(curve.match, axes) if curve.match else None}


def _part(part: Part, axes: _Axes) -> dict[str, Any]:
    return _curve(part.curve, axes) | {
        "amount": part.amount,
        "smooth": None if part.smooth is None else packed(part.smooth),
    }


def _kept(found: Exploration, geometry: Geometry, axes: _Axes, room: int) -> tuple[list[Any], Coordinate | None]:
    """The measured spectra that the result holds. In a binned map, each needs its own amounts too."""
    if not found.kept:
        return [], None
    axis, spectra, number = found.kept.axis, found.kept.spectra, axes.number(found.kept.axis)
    places = np.array(np.unravel_index(found.kept.numbers, geometry.shape)).T
    needed = {part.amount for part in found.parts} | {key for line in found.lines for key in line.values()}
    needed |= {layer.key for layer in found.layers if layer.is_share}  # the misfit, by which they are ranked
    count = room // (3 * spectra.shape[1] + 200 + 40 * len(needed))
    kept: list[Any] = [
        {"place": place.tolist(), "axis": number, "y": packed(y)} for place, y in zip(places[:count], spectra)
    ]
    layers = [layer for layer in found.layers if layer.key in needed]
    for item, values in zip(kept, _values_at(layers, places[:count], geometry).tolist()):
        item["values"] = {
            layer.key: float(f"{v:.6g}") if math.isfinite(v) else None for layer, v in zip(layers, values)
        }
    return kept, axis


def _values_at(layers: list[Layer], places: Array, geometry: Geometry) -> Array:
    """(place, layer), with one read for each tile that holds some of the places."""
    values, side = np.empty((len(places), len(layers))), np.array(geometry.tiles().block_shape)
    tiles, owners = np.unique(places // side, axis=0, return_inverse=True)
    for k, tile in enumerate(tiles):
        inside = owners.ravel() == k
        for column, layer in enumerate(layers):
            block = map(slice, (tile * side).tolist(), np.minimum((tile + 1) * side, layer.shape).tolist())
            values[inside, column] = layer.read(*block)[tuple((places[inside] % side).T)]
    return values


def _places(result: Result, path: str, factor: int) -> dict[str, Any]:
    layout, named = layout_of(result, path, factor), f"{path.partition('/')[0]}/name"
    if not layout.extent:
        size = result.array(path).header.shape[0]
        along = np.arange(0, size, factor) if layout.points else layout.position
        has_names = factor == 1 and (result.location / named).exists()
        names = [str(name)[:100] for name in result.read(named)] if has_names and size <= 5000 else []
        labels = layout.labels and [layout.labels.names, [*map(colour, range(24))], layout.labels.numbers.tolist()]
        order = {"isOrdered": layout.is_ordered, "labels": labels}
        return {"along": packed(along, "f8"), "alongLabel": layout.label or "Sample", "names": names} | order
    coordinates = result.geometry(path).coordinates
    return {
        "extent": [layout.extent.height, layout.extent.width, pretty_units(layout.extent.units)],
        "coordinates": {
            name: [
                packed(c.values if c.values.dtype.kind in "iuf" else np.arange(len(c.values)), "f8"),
                pretty_units(c.units),
            ]
            for name, c in coordinates.items()
        },
    }
