"""NeXus files, such as NXraman: an entry's NXdata group names its signal and its axes."""

import re
from typing import Any

import numpy as np

from specloom.declarations.reader import Reader
from specloom.geometry.coordinates import Coordinate
from specloom.storage.cubes.dimensions import spectral_dimension
from specloom.storage.formats.common.acquisition import Acquisition
from specloom.storage.formats.common.entries import Entry, choose_entry, distinct
from specloom.storage.formats.common.groups import attributes, is_hdf5, member, members, open_hdf5, plain
from specloom.storage.formats.common.infrared import signal_of
from specloom.storage.formats.common.labels import standard_units
from specloom.storage.formats.common.navigation import from_axes
from specloom.storage.formats.common.source_file import SourceFile

_NANOMETRES = {"nm": 1, "um": 1e3, "m": 1e9, "angstrom": 0.1}


def _of_class(group: Any, kind: str) -> dict[str, Any]:
    return {name: node for name, node in members(group).items() if attributes(node).get("NX_class") == kind}


def _entries(root: Any) -> list[Entry]:
    """Each entry's default data, or else all its data."""
    found = []
    for name, entry in _of_class(root, "NXentry").items():
        groups, default = _of_class(entry, "NXdata"), attributes(entry).get("default")
        for title, group in groups.items():
            signal = member(group, str(attributes(group).get("signal", "")))
            if hasattr(signal, "shape") and (title == default or default not in groups):
                found.append(Entry(f"{name}/{title}", signal.shape, (entry, group, signal)))
    return distinct(found)


def _recognises(file: SourceFile) -> bool:
    """Unless `--dataset` names a plain array, which the HDF5 reader then takes."""
    names = [entry.name for entry in _entries(open_hdf5(file))] if is_hdf5(file) else []
    return bool(names) and file.options.dataset in (None, *names)


def read(file: SourceFile) -> Acquisition:
    entry, group, signal = choose_entry(_entries(open_hdf5(file)), file.options.dataset).key
    listed = [str(plain(name)) for name in np.ravel(group.attrs.get("axes", []))]
    names = [name for text in listed for name in re.split(r"[:,]\s*", text)]
    axes: list[Coordinate | None] = [None] * len(signal.shape)
    for place, name in enumerate(names):
        stated = attributes(group).get(f"{name}_indices", place if len(names) == len(axes) else len(axes) - 1)
        node = member(group, name)
        if stated in range(len(axes)) and getattr(node, "shape", None) == (signal.shape[stated],):
            axes[stated] = Coordinate(name, node[:], standard_units(str(attributes(node).get("units", ""))))
    spectral = spectral_dimension(
        [axis.dimension if axis else "" for axis in axes], [a.units if a else "" for a in axes]
    )

    fields = {name: plain(node[()]) for name, node in members(entry).items() if getattr(node, "shape", None) == ()}
    metadata: dict[str, Any] = {"format": "NeXus"} | {
        name: value for name, value in fields.items() if isinstance(value, str)
    }
    metadata |= {"intensity_units": units} if (units := str(attributes(signal).get("units", ""))) else {}
    laser = member(entry, "instrument/beam_incident/wavelength")
    if (
        getattr(laser, "size", 0) == 1
        and (units := standard_units(attributes(laser).get("units", "nm"))) in _NANOMETRES
    ):
        metadata["laser_nm"] = float(plain(laser[()])) * _NANOMETRES[units]
    return from_axes(signal, axes, spectral, metadata | signal_of(str(attributes(signal).get("long_name", ""))))


READER = Reader(
    name="NeXus",
    endings=(".nxs",),
    reads="`NXraman`, and any other entry whose `NXdata` names its signal",
    recognises=_recognises,
    read=read,
)
