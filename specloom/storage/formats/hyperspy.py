"""HyperSpy's signals. The same groups lie in an HDF5 file (.hspy) or a Zarr store (.zspy)."""

from typing import Any

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.declarations.reader import Reader
from specloom.geometry.coordinates import Coordinate
from specloom.storage.formats.common.acquisition import MOST_CHANNELS, Acquisition, Unreadable
from specloom.storage.formats.common.entries import Entry, choose_entry, distinct
from specloom.storage.formats.common.groups import attributes, is_hdf5, member, members, open_hdf5
from specloom.storage.formats.common.infrared import signal_of
from specloom.storage.formats.common.labels import standard_units
from specloom.storage.formats.common.navigation import from_axes

_UNSET = ("_None_", "<undefined>", "")


def is_hyperspy(root: Any) -> bool:
    return attributes(root).get("file_format") == "HyperSpy"


def read(root: Any, options: Read) -> Acquisition:
    signals = {
        name: group for name, group in members(member(root, "Experiments")).items() if member(group, "data") is not None
    }
    entries = distinct(Entry(name, member(group, "data").shape, group) for name, group in signals.items())
    group = choose_entry(entries, options.dataset).key
    data = member(group, "data")
    described = [member(group, f"axis-{k}") for k in range(len(data.shape))]
    signal = [k for k, axis in enumerate(described) if not attributes(axis).get("navigate", k < len(described) - 1)]
    if len(signal) != 1:
        raise Unreadable(f"it is a HyperSpy signal of {len(signal)} dimensions, and a spectrum has one")
    metadata = {"format": "HyperSpy"}
    for path in (
        "General",
        "Sample",
        "Signal",
        "Acquisition_instrument/Spectrometer",
        "Acquisition_instrument/Detector",
    ):
        metadata |= {k: v for k, v in attributes(member(group, f"metadata/{path}")).items() if v not in _UNSET}
    metadata |= signal_of(metadata.pop("quantity", ""))
    if laser := attributes(member(group, "metadata/Acquisition_instrument/Laser")).get("wavelength"):
        metadata["laser_nm"] = laser
    return from_axes(data, [_axis(axis, size) for axis, size in zip(described, data.shape)], signal[0], metadata)


def _axis(group: Any, size: int) -> Coordinate | None:
    fields = {key: value for key, value in attributes(group).items() if value not in _UNSET}
    if "expression" in fields:
        raise Unreadable("it has a functional axis, whose formula is never run. Convert it to a non-uniform axis")
    listed = member(group, "axis")
    if listed is not None:
        values = listed[:]
    elif group is not None and "axis" in group.attrs:
        values = group.attrs["axis"]
    elif "scale" in fields and size <= MOST_CHANNELS * 64:
        values = fields.get("offset", 0) + fields["scale"] * np.arange(size)
    else:
        return None
    return Coordinate(
        str(fields.get("name", "")), np.asarray(values, float), standard_units(str(fields.get("units", "")))
    )


READER = Reader(
    name="HyperSpy",
    endings=(".hspy",),
    reads="Signals of one dimension, with up to three of navigation. A `.zspy` store too",
    recognises=lambda file: is_hdf5(file) and is_hyperspy(open_hdf5(file)),
    read=lambda file: read(open_hdf5(file), file.options),
)
