"""The drifting peaks in the report's explorer."""

from functools import partial

import numpy as np

from specloom.geometry.blocks import shape_of
from specloom.report.layers import Exploration, Layer, layers_of
from specloom.report.parts import colour
from specloom.storage.arrays.groups import Record
from specloom.storage.arrays.stored import Array
from specloom.storage.results.result import Result


def exploration(result: Result, record: Record) -> Exploration:
    names = [f"Peak {k + 1}" for k in range(len(result.read("peaks/fwhm")))]
    found = Exploration(layers_of(result, "peaks/position", [f"{name}: position" for name in names], "coolwarm"))
    found.layers += layers_of(result, "peaks/height", [f"{name}: height" for name in names], from_zero=True)
    constants, width = ["lorentzian", "fwhm"], "fwhm"
    if record["stages"]["peaks"].get("widths_change"):
        constants, width = ["lorentzian"], "local_fwhm"
        found.layers += layers_of(result, "peaks/local_fwhm", [f"{name}: FWHM" for name in names])
    for key in constants:
        for k, value in enumerate(result.read(f"peaks/{key}")):
            found.layers.append(Layer(f"peaks/{key}/{k}", "", found.layers[0].shape, partial(_everywhere, value)))
    for k, name in enumerate(names):
        parameters = {key: f"peaks/{key}/{k}" for key in ("position", "height", "lorentzian")}
        found.lines.append({"name": name, "colour": colour(k), "fwhm": f"peaks/{width}/{k}"} | parameters)
    return found


def _everywhere(value: float, *block: slice) -> Array:
    return np.full(shape_of(block), value)
