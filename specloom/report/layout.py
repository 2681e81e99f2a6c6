"""How to show one number for each spectrum: as a map, or along a series."""

from dataclasses import dataclass

import numpy as np

from specloom.report.pictures import Extent, bin_factor
from specloom.report.plots import axis_label
from specloom.storage.arrays import Array
from specloom.storage.result import Result


@dataclass(frozen=True)
class Layout:
    extent: Extent | None  # None for a series
    position: Array  # of each point of a series' preview
    label: str
    factor: int  # spectra averaged along each side of a preview's pixel


def layout_of(result: Result, path: str) -> Layout:
    array, group = result.array(path).open(), path.partition("/")[0]
    if array.metadata.dimension_names[-1] == "x":
        extent = Extent.of(result.coordinate(f"{group}/y"), result.coordinate(f"{group}/x"))
        return Layout(extent, np.zeros(0), "", bin_factor(array.shape[-2:]))
    factor = bin_factor(array.shape[-1:])
    for name in [*array.attrs.get("coordinates", "").split(), "sample"]:
        coordinate = result.coordinate(f"{group}/{name}")
        if coordinate.values.dtype.kind in "iuf":
            steps = np.diff(coordinate.values.astype(float))
            if (steps > 0).all() or (steps < 0).all():
                return Layout(None, coordinate.values[::factor], axis_label(coordinate, name.capitalize()), factor)
    return Layout(None, np.arange(0, array.shape[-1], factor), "Sample", factor)
