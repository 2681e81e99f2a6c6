"""The spectral axis: what the user says of it, what the file says of the laser, and the checks on both."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.geometry.coordinates import Coordinate
from specloom.storage.files.location import Location
from specloom.storage.formats.common.acquisition import MOST_CHANNELS, Acquisition, Unreadable, give
from specloom.storage.formats.common.labels import standard_units
from specloom.storage.formats.tables.matrix import read_matrix

_LASER_KEY = re.compile(r"(laser|excitation)([ _]?(wavelength|line))?([ _]?[(\[]?nm[)\]]?)?", re.IGNORECASE)


def settle_axis(found: Acquisition, options: Read) -> Acquisition:
    count, warnings = found.sizes["spectral"], found.warnings
    if not 1 <= count <= MOST_CHANNELS or 0 in found.values.shape:
        raise Unreadable(
            f"its spectra have the shape {found.values.shape}; a spectrum has 1 to {MOST_CHANNELS:,} channels"
        )
    axis = found.coordinates.get("spectral")
    if options.axis and (axis is None or "dataset" not in found.metadata):
        axis = Coordinate("spectral", read_matrix(Location.of(options.axis)).ravel(), axis.units if axis else "")
    if axis is None:
        axis = Coordinate("spectral", np.arange(count, dtype=float), "channel")
        warnings += (
            f"The file has no spectral axis, so its channels are numbered. To supply one, {give('axis', 'FILE')}.",
        )
    axis = replace(axis, values=axis.values.astype(float), units=standard_units(options.units or axis.units))
    coordinates = found.coordinates | {"spectral": axis}
    for name, coordinate in coordinates.items():
        if coordinate.values.shape != (size := found.sizes[coordinate.dimension],):
            raise Unreadable(f"its {name} axis has {coordinate.values.size} values, and its spectra have {size}")
    if not np.isfinite(axis.values).all() or (count > 1 and axis.values.min() == axis.values.max()):
        raise Unreadable("its spectral axis holds values that are not numbers, or only one value")

    laser = options.laser or _laser(found.metadata)
    if options.raman_shift and axis.units != "1/cm":
        if axis.units != "nm" or axis.values.min() <= 0:
            raise Unreadable(f"its axis is in {axis.units or 'unknown units'}. If that is nm, {give('units', 'nm')}")
        if not laser:
            raise Unreadable(f"it does not record the laser's wavelength; {give('laser', '532')}")
        coordinates["spectral"] = Coordinate("spectral", 1e7 / laser - 1e7 / axis.values, "1/cm")
    # JSON has no NaN.
    metadata = {
        key: str(value) if isinstance(value, float) and not np.isfinite(value) else value
        for key, value in found.metadata.items()
    }
    return replace(
        found, coordinates=coordinates, metadata=metadata | ({"laser_nm": laser} if laser else {}), warnings=warnings
    )


def _laser(metadata: dict[str, Any]) -> float | None:
    for key, value in metadata.items():
        number = re.search(r"\d{3,4}([.,]\d+)?", str(value), re.ASCII) if _LASER_KEY.fullmatch(key.strip("$")) else None
        if number and 150 < (laser := float(number[0].replace(",", "."))) < 2500:
            return laser
    return None
