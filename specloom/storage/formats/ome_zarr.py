"""OME-Zarr images whose channels are a spectrum (OME-NGFF 0.1 to 0.5)."""

import re
from typing import Any

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.geometry.coordinates import Coordinate
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable
from specloom.storage.formats.common.entries import Entry, choose_entry, distinct
from specloom.storage.formats.common.groups import member, members
from specloom.storage.formats.common.labels import standard_units
from specloom.storage.formats.common.navigation import from_axes

_LABEL = re.compile(r"\D*?(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)\s*(.*)")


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
    places = [np.arange(size, dtype=float) for size in array.shape]
    for step in (
        *pyramid["datasets"][0].get("coordinateTransformations", ()),
        *pyramid.get("coordinateTransformations", ()),
    ):
        factors, offsets = step.get("scale", [1] * len(places)), step.get("translation", [0] * len(places))
        places = [values * factor + offset for values, factor, offset in zip(places, factors, offsets, strict=True)]
    axes: list[Coordinate | None] = [
        Coordinate(axis["name"], values, standard_units(axis.get("unit", "")) or "pixel" * (axis["name"] in "zyx"))
        for axis, values in zip(described, places)
    ]
    others = [k for k, axis in enumerate(described) if axis["name"] not in "tzyx" and array.shape[k] > 1]
    if options.spectral_dimension is not None:
        others = [options.spectral_dimension % len(axes)]
    if len(others) != 1:
        raise Unreadable(
            f"it is an OME-Zarr image of shape {array.shape} without channels. If another dimension is spectral, "
            "set read.spectral_dimension"
        )
    labelled = _labelled_axis(_description(group), array.shape[others[0]])
    axes[others[0]] = labelled or (axes[others[0]] if described[others[0]].get("unit") else None)
    return from_axes(array, axes, others[0], {"format": "OME-Zarr", "title": str(pyramid.get("name") or "")})


def _labelled_axis(description: dict[str, Any], size: int) -> Coordinate | None:
    """From channel names such as `1001.4 cm-1`. Names that only count the channels are no axis."""
    labels = [
        _LABEL.fullmatch(str(channel.get("label", ""))) for channel in description.get("omero", {}).get("channels", ())
    ]
    found = [label for label in labels if label]
    if len(found) != size or len({label[2] for label in found}) > 1:
        return None
    values = np.array([float(label[1]) for label in found])
    counts = values[0] in (0, 1) and (np.diff(values) == 1).all()
    return None if counts or len(set(values)) < size else Coordinate("spectral", values, standard_units(found[0][2]))
