"""OME-Zarr images whose channels are a spectrum (OME-NGFF 0.1 to 0.5)."""

from typing import Any

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.geometry.coordinates import Coordinate
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable
from specloom.storage.formats.common.band_names import axis_from_names
from specloom.storage.formats.common.entries import Entry, choose_entry, distinct
from specloom.storage.formats.common.groups import member, members
from specloom.storage.formats.common.labels import standard_units
from specloom.storage.formats.common.navigation import from_axes

_TYPES = {"t": "time", "z": "space", "y": "space", "x": "space"}  # before version 0.4, axes had only names


def _description(node: Any) -> dict[str, Any]:
    attributes = dict(node.attrs)
    return dict(attributes.get("ome", attributes))


def is_ome(root: Any) -> bool:
    return bool({"multiscales", "bioformats2raw.layout", "plate"} & set(_description(root)))


def read(root: Any, options: Read) -> Acquisition:
    if "plate" in _description(root):
        raise Unreadable("it is an OME-Zarr plate. Give the path of one of its images")
    images = {"image": root} if "multiscales" in _description(root) else members(root)
    entries = []
    for name, group in images.items():
        for pyramid in _description(group).get("multiscales", ())[:1]:
            if (finest := member(group, pyramid["datasets"][0]["path"])) is not None:
                entries.append(Entry(name, finest.shape, (group, pyramid, finest)))
    group, pyramid, array = choose_entry(distinct(entries), options.dataset).key

    described = [axis if isinstance(axis, dict) else {"name": axis} for axis in pyramid.get("axes", "tczyx")]
    kinds = [axis.get("type") or _TYPES.get(axis["name"].lower()) for axis in described]
    places = [np.arange(size, dtype=float) for size in array.shape]
    for step in (
        *pyramid["datasets"][0].get("coordinateTransformations", ()),
        *pyramid.get("coordinateTransformations", ()),
    ):
        factors, offsets = step.get("scale", [1] * len(places)), step.get("translation", [0] * len(places))
        places = [values * factor + offset for values, factor, offset in zip(places, factors, offsets, strict=True)]
    axes: list[Coordinate | None] = [
        Coordinate(axis["name"], values, standard_units(axis.get("unit", "")) or "pixel" * (kind == "space"))
        for axis, kind, values in zip(described, kinds, places)
    ]
    others = [k for k, kind in enumerate(kinds) if kind not in ("space", "time") and array.shape[k] > 1]
    if options.spectral_dimension is not None:
        others = [options.spectral_dimension % len(axes)]
    if len(others) != 1:
        raise Unreadable(
            f"it is an OME-Zarr image of shape {array.shape} without channels. If another dimension is spectral, "
            "set read.spectral_dimension"
        )
    channels = _description(group).get("omero", {}).get("channels", ())
    labelled = axis_from_names([channel.get("label", "") for channel in channels], array.shape[others[0]])
    axes[others[0]] = labelled or (axes[others[0]] if described[others[0]].get("unit") else None)
    return from_axes(array, axes, others[0], {"format": "OME-Zarr", "title": str(pyramid.get("name") or "")})
