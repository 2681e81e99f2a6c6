"""The particles in the report's explorer."""

from dataclasses import replace

import numpy as np

from specloom.report.layers import Curve, Exploration, layers_of
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result
from specloom.tasks.particles.measuring import BATCH
from specloom.tasks.particles.report import OTHERS, shades_of

_HELD = 150  # mean spectra, of the largest


def exploration(result: Result, record: Record) -> Exploration:
    if not record["stages"]["particles"]["substances"]:
        return Exploration()
    shades, (labels,) = shades_of(record), layers_of(result, "particles/label", ["Particles"])
    numbers = {name: k + 1 for k, name in enumerate(shades)}
    kind_of = np.array([0, *(numbers.get(name, len(shades) + 1) for name in result.read("particles/substance"))])
    kinds = [("none", "#f2f4f7"), *shades.items(), ("other or unknown", OTHERS)][: kind_of.max() + 1]
    largest, axis = (
        np.argsort(-result.read("particles/diameter"), kind="stable")[:_HELD],
        result.coordinate("particles/spectral"),
    )
    stored = result.array("particles/spectra")
    means = {
        int(first + k) + 1: Curve("Measured", axis, row)
        for first in np.unique(largest // BATCH * BATCH).tolist()
        for k, row in enumerate(stored.read(slice(first, first + BATCH)))
        if first + k in largest
    }
    return Exploration([replace(labels, kinds=kinds, kind_of=kind_of)], means=means)
