"""The conventions by which stored numbers stand for other values, as xarray writes them."""

import base64
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from specloom.storage.arrays.stored import Array


@dataclass(frozen=True)
class Packing:
    scale: float = 1.0
    offset: float = 0.0
    missing: tuple[float, ...] = ()

    @classmethod
    def of(cls, array: Any) -> "Packing":
        """From a Zarr array."""
        attributes = dict(array.attrs)
        scale, offset = float(attributes.get("scale_factor", 1)), float(attributes.get("add_offset", 0))
        marks = [attributes.get("_FillValue"), *np.ravel(attributes.get("missing_value", [])).tolist()]
        # In version 2, xarray's mark is the array's own fill value. A plain 0 there is only Zarr's default.
        if "_ARRAY_DIMENSIONS" in attributes and array.dtype.kind in "iuf" and (array.fill_value or scale != 1):
            marks.append(array.metadata.fill_value)
        numbers = (_decoded(mark) for mark in marks if mark is not None)
        return cls(scale, offset, tuple(number for number in numbers if number == number))

    def unpack(self, stored: Array, dtype: Any) -> Array:
        """As a C-ordered array, which may be `stored` itself."""
        with np.errstate(over="ignore"):
            marks = np.array(self.missing).astype(stored.dtype) if stored.dtype.kind == "f" else self.missing
            is_missing = np.isin(stored, marks) if self.missing else None
            values = np.require(stored, dtype, ["C", "W"])
        if is_missing is not None:
            values[is_missing] = np.nan
        return values * self.scale + self.offset if (self.scale, self.offset) != (1, 0) else values


def _decoded(mark: Any) -> float:
    """In version 3, xarray writes a floating-point mark as the Base64 of its eight bytes."""
    if not isinstance(mark, str):
        return mark.item() if isinstance(mark, np.generic) else mark
    try:
        return float(mark)
    except ValueError:
        return float(struct.unpack("<d", base64.b64decode(mark))[0])
